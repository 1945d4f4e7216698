"""Phasors, distortion and rms values of evenly sampled signals, which are Series or frames by time in s."""

import math
from typing import Any

import numpy as np
import pandas as pd

HIGHEST_ORDER = 50  # as in IEC 61000-4-7 and IEEE 519


def between(signals: Any, start_s: float, end_s: float = math.inf) -> Any:
    """As `signals.loc[start_s:end_s]`, which would first examine the whole index."""
    times = signals.index.to_numpy()
    return signals.iloc[np.searchsorted(times, start_s) : np.searchsorted(times, end_s, side="right")]


def spectrum(signals: Any, f_hz: float, start_s: float | None, cycles: float, orders: Any) -> np.ndarray:
    """The rms phasors [order, signal] over some cycles, which are the last ones if `start_s` is None.

    The window need not begin or end on a sample. Angles are those at t = 0.
    """
    times, span = signals.index.to_numpy(), cycles / f_hz
    start_s = times[-1] - span if start_s is None else start_s
    sample_s = times[1] - times[0]
    if start_s < times[0] - sample_s or start_s + span > times[-1] + sample_s:
        raise ValueError(f"The window from {start_s:g} s to {start_s + span:g} s is not within the signals.")
    first, last = np.searchsorted(times, [start_s - sample_s, start_s + span + sample_s])
    times, values = times[first:last], signals.to_numpy()[first:last]
    weights = _ramp_area((start_s + span - times) / sample_s) - _ramp_area((start_s - times) / sample_s)
    turn, rotation, parts = np.exp(-2j * math.pi * f_hz * times), weights.astype(complex), []
    for rise in np.diff(orders, prepend=0):
        rotation *= turn if rise == 1 else turn**rise
        parts.append(rotation.view(float).reshape(-1, 2).T @ values)
    real, imaginary = np.swapaxes(parts, 0, 1)
    return math.sqrt(2) / weights.sum() * (real + 1j * imaginary)


def _ramp_area(distance: np.ndarray) -> np.ndarray:
    """Under linear interpolation, the share of a sample's weight before a point so many samples on."""
    clipped = np.clip(distance, -1.0, 1.0)
    return 0.5 + clipped - clipped * np.abs(clipped) / 2


def phasor(
    signals: Any, f_hz: float, start_s: float | None = None, cycles: float = 1, order: float = 1
) -> Any:
    """The rms phasor of one harmonic: a number for a Series, an array for a frame."""
    return spectrum(signals, f_hz, start_s, cycles, [order])[0]


def _rotation(signals: Any, f_hz: float) -> np.ndarray:
    return math.sqrt(2) * np.exp(2j * math.pi * f_hz * signals.index.to_numpy())


def without(signals: Any, phasors: Any, f_hz: float) -> Any:
    """What is left of the signals when the sine waves of these rms phasors are taken away."""
    return signals - np.multiply.outer(_rotation(signals, f_hz), phasors).real


def highest_order(signals: Any, f_hz: float) -> int:
    """50, or as far as the sampling reaches."""
    return min(HIGHEST_ORDER, math.ceil(0.5 / (f_hz * (signals.index[1] - signals.index[0]))) - 1)


def thd_percent(signals: Any, f_hz: float, start_s: float | None = None, cycles: float = 1) -> Any:
    """Total harmonic distortion up to `highest_order`."""
    highest = highest_order(signals, f_hz)
    start_s = signals.index[-1] - cycles / f_hz if start_s is None else start_s
    signals = between(signals, start_s - 0.1 / f_hz, start_s + (cycles + 0.1) / f_hz)
    fundamental = phasor(signals, f_hz, start_s, cycles)
    rest = without(signals, fundamental, f_hz)  # or a window between samples would leak it
    sizes = np.abs(spectrum(rest, f_hz, start_s, cycles, range(2, max(highest, 2) + 1)))
    with np.errstate(invalid="ignore", divide="ignore"):
        return 100 * np.linalg.norm(sizes, axis=0) / np.abs(fundamental)


def sliding_mean(signals: Any, span_s: float, every: int = 1) -> Any:
    """The mean over the `span_s` before each `every`-th sample, from the first full window on."""
    times, values = signals.index.to_numpy(), signals.to_numpy()
    width = span_s / (times[1] - times[0])
    area = np.cumsum(values, axis=0) - values / 2
    ends = np.arange(math.ceil(width - 1e-6), len(times), every)
    starts = np.maximum(ends - width, 0.0)
    before = starts.astype(int)
    share = (starts - before).reshape(-1, *[1] * (values.ndim - 1))
    means = (area[ends] - area[before] * (1 - share) - area[before + 1] * share) / width
    index = signals.index[ends]
    if values.ndim == 1:
        return pd.Series(means, index=index, name=signals.name)
    return pd.DataFrame(means, index=index, columns=signals.columns)


def sliding_phasors(signals: pd.DataFrame, f_hz: float) -> pd.DataFrame:
    """As `phasor`, over the cycle before each sample, from the first full cycle on."""
    return sliding_mean(signals.mul(_rotation(signals, f_hz).conj(), axis=0), 1 / f_hz)


def sliding_rms(signals: Any, f_hz: float, cycles: float = 0.5, every: int = 1) -> Any:
    """The rms value over the `cycles` before each `every`-th sample, from the first full window on."""
    return np.sqrt(abs(sliding_mean(signals**2, cycles / f_hz, every)))


def refreshed_rms(signals: pd.DataFrame, f_hz: float) -> pd.DataFrame:
    """U_rms(1/2) of IEC 61000-4-30: over one cycle from a zero crossing, refreshed every half cycle.

    Each signal has its own crossings, those of its first cycle's fundamental, and holds its value in between.
    """
    sliding = sliding_rms(signals, f_hz, cycles=1)
    if sliding.empty:
        return sliding
    times, half_s = sliding.index.to_numpy(), 0.5 / f_hz
    crossings = (0.5 - np.angle(phasor(signals, f_hz, signals.index[0])) / math.pi) * half_s
    held = [
        np.interp(times - (times - crossing) % half_s, times, values)
        for crossing, values in zip(crossings, sliding.to_numpy().T, strict=True)
    ]
    return pd.DataFrame(np.column_stack(held), sliding.index, sliding.columns)
