"""The bank of resonators that splits a signal into its mean and first harmonics within a cycle.

`design.dpfc.control.window` is its linear model.
"""

from typing import Any

import numpy as np

from hdt_pp._jit import inner_kernel
from hdt_pp.design.dpfc.control import WINDOW_HARMONICS

ORDERS = np.arange(-WINDOW_HARMONICS, WINDOW_HARMONICS + 1)
SIZE = 2 * WINDOW_HARMONICS + 1
MEAN, FUNDAMENTAL = WINDOW_HARMONICS, WINDOW_HARMONICS + 1  # positions among the orders

# The expected value of each harmonic at the next sample.
WINDOW = np.dtype([("expected", "c16", SIZE)])
TUNING = np.dtype([("turn", "c16", SIZE), ("gain", "f8")], align=True)


def tune(tuning: Any, f_hz: float, sample_s: float) -> None:
    tuning["turn"] = np.exp(2j * np.pi * f_hz * sample_s * ORDERS)
    tuning["gain"] = f_hz * sample_s


def start_window(window: Any, cycle: np.ndarray) -> None:
    """Start on a periodic signal, given evenly over one cycle from the first sample on."""
    window["expected"] = np.fft.fft(cycle)[ORDERS] / len(cycle)


@inner_kernel
def window_step(window: Any, tuning: Any, sample: complex, position: int) -> complex:
    """Take a sample, and return the present value of the harmonic at `position`."""
    error = sample
    for k in range(SIZE):
        error -= window.expected[k]
    correction = tuning.gain * error
    value = window.expected[position] + correction
    for k in range(SIZE):
        window.expected[k] = (window.expected[k] + correction) * tuning.turn[k]
    return value
