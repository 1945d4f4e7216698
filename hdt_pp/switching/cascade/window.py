"""Sliding windows. A demodulated signal's mean over half a cycle is its phasor, free of odd harmonics."""

import math
from typing import Any

import numpy as np

from hdt_pp._jit import inner_kernel
from hdt_pp.switching.blocks import low_pass

LONGEST = 2048  # samples in a cycle
CALM_PU = 0.04  # a voltage that changes less than this within half a cycle is steady
_INNOVATION_CYCLES = 0.012  # time constant of the filter that keeps switching ripple out of that judgement

WINDOW = np.dtype(
    [
        ("mean", "c16"),
        ("change", "c16"),  # the newest value less the one that it replaced
        ("length", "i8"),
        ("place", "i8"),
        ("values", "c16", LONGEST),
    ],
    align=True,
)
WATCH = np.dtype(
    [
        ("innovation", "c16"),  # the filtered departure from the waveform of half a cycle ago
        ("share", "f8"),
        ("hold", "i8"),
        ("unsteady", "i8"),  # samples until the voltage counts as steady again
    ],
    align=True,
)


@inner_kernel
def slide(window: Any, value: complex) -> complex:
    """Take a value, and return the new mean."""
    window.change = value - window.values[window.place]
    window.values[window.place] = value
    window.place = window.place + 1 if window.place + 1 < window.length else 0
    window.mean += window.change * (1.0 / window.length)
    return window.mean


@inner_kernel
def watch_step(watch: Any, change: complex) -> None:
    """Judge from the change in a half-cycle window whether an event is still passing through it."""
    watch.innovation = low_pass(watch.innovation, change, watch.share)
    if watch.innovation.real**2 + watch.innovation.imag**2 > CALM_PU**2:
        watch.unsteady = watch.hold
    elif watch.unsteady > 0:
        watch.unsteady -= 1


def fill(window: Any, values: np.ndarray) -> None:
    """Start a window as if it had just taken these values, which also sets its length."""
    window["values"][: len(values)] = values
    window["mean"], window["length"], window["place"] = np.mean(values), len(values), 0


def start_watch(watch: Any, samples_per_cycle: int, hold_cycles: float) -> None:
    watch["share"] = -math.expm1(-1 / (_INNOVATION_CYCLES * samples_per_cycle))
    watch["hold"] = round(hold_cycles * samples_per_cycle)


def past_turns(omega: float, first_s: float, sample_s: float, count: int) -> np.ndarray:
    """`exp(j omega t)` at the last `count` samples before `first_s`."""
    return np.exp(1j * omega * (first_s + sample_s * np.arange(-count, 0)))
