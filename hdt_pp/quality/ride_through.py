"""The ITIC and SEMI F47 curves, and whether a load that just meets one of them rides through an event.

Each curve is a staircase: the rms voltage may stay beyond each level for so long and no longer. The worst
phase counts. The figures are those that textbooks quote for the two standards, not checked against the
standards themselves. SEMI F47 sets no upper limit, and says nothing of events under 50 ms: here it allows
20 ms below 0.5 pu, as ITIC does below 0.7 pu.
"""

from typing import Any, NamedTuple

import numpy as np

from hdt_pp.errors import InputError, suggestion

_ROUNDING = 1e-9


class Curve(NamedTuple):
    """Pairs of a level in per unit and the seconds for which the voltage may be beyond it."""

    label: str
    below: tuple[tuple[float, float], ...]
    above: tuple[tuple[float, float], ...]


CURVES = {
    "itic": Curve("ITIC", ((0.7, 0.02), (0.8, 0.5), (0.9, 10.0)), ((2.0, 0.001), (1.2, 0.003), (1.1, 0.5))),
    "semi_f47": Curve("SEMI F47", ((0.5, 0.02), (0.7, 0.2), (0.8, 0.5), (0.9, 1.0)), ()),
}


def named_curve(name: Any) -> Curve:
    if not isinstance(name, str) or name not in CURVES:
        raise InputError(f"There is no curve {name!r}. {suggestion(name, CURVES)}")
    return CURVES[name]


def outline(curve: str, upper: bool = False, end_s: float = 100.0) -> tuple[list[float], list[float]]:
    """The durations and voltages of the corners of one limit, for drawing it. Empty where it has none."""
    steps = named_curve(curve).above if upper else named_curve(curve).below
    if not steps:
        return [], []
    levels = [level for level, _ in steps]
    before = [levels[0] if upper else 0.0, *levels[:-1]]
    voltages = [value for pair in zip(before, levels, strict=True) for value in pair]
    return [*(seconds for _, seconds in steps for _ in range(2)), end_s], [*voltages, levels[-1]]


def flat_margin(lowest_pu: Any, highest_pu: Any, duration_s: Any, curve: str = "itic") -> np.ndarray:
    """How far events of constant depth are inside the curve, in per unit. Negative: the load trips.

    Infinite for an event that is too short for the curve to set any limit.
    """
    limits = named_curve(curve)
    room = np.full(np.broadcast(lowest_pu, highest_pu, duration_s).shape, np.inf)
    for sign, voltage, steps in ((1, lowest_pu, limits.below), (-1, highest_pu, limits.above)):
        for level, seconds in steps:
            applies = np.asarray(duration_s) > seconds + _ROUNDING
            room = np.where(applies, np.minimum(room, sign * (np.asarray(voltage) - level)), room)
    return room + _ROUNDING


def margin(time_s: Any, rms_pu: Any, curve: str = "itic") -> float:
    """The same for a recording: `rms_pu` is [time] or [time, phase] at the evenly spaced `time_s`.

    Samples without a number, as at the start of a sliding rms, are left out. An event that outlasts the
    recording is judged by the part that was recorded.
    """
    from scipy.ndimage import maximum_filter1d

    limits, time = named_curve(curve), np.asarray(time_s, float)
    rms = np.asarray(rms_pu, float).reshape(len(time), -1)
    rms = rms[np.isfinite(rms).all(axis=1)]
    if len(rms) < 2:
        raise InputError("The recording has no rms voltage to judge. Run for at least two cycles.")
    sample_s, room = (time[-1] - time[0]) / (len(time) - 1), np.inf
    for sign, worst, steps in ((1, rms.min(axis=1), limits.below), (-1, -rms.max(axis=1), limits.above)):
        for level, seconds in steps:
            too_long = int(seconds / sample_s + 1e-6) + 1
            if too_long <= len(worst):
                sustained = maximum_filter1d(worst, too_long, mode="constant", cval=np.inf).min()
                room = min(room, sustained - sign * level)
    return float(room + _ROUNDING)


def rides_through(time_s: Any, rms_pu: Any, curve: str = "itic") -> bool:
    """Whether the recording stays inside the curve; see `margin`."""
    return margin(time_s, rms_pu, curve) >= 0.0
