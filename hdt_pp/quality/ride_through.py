"""Tolerance curves (ITIC, SEMI F47, the user's own), and whether a load that just meets one rides through.

Each curve is a staircase: the rms voltage may stay beyond each level for so long and no longer. The worst
phase counts. The figures are those that textbooks quote for the two standards, not checked against the
standards themselves. SEMI F47 sets no upper limit, and says nothing of events under 50 ms: here it allows
20 ms below 0.5 pu, as ITIC does below 0.7 pu.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from hdt_pp.checks import number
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


class Window(NamedTuple):
    """How a voltage was measured: over so many cycles, as an rms value or as a phasor."""

    f_hz: float
    cycles: float
    is_rms: bool

    def lengthening_s(self, before: float, level: float, extreme: float) -> float:
        """The most by which it lengthens the time beyond `level` of a step from `before` to `extreme`.

        The reading passes the level once the share x of the window's weight has changed. About a crest, a
        part u of a window of n half cycles holds the weight u + sin(n pi u) / (n pi). So the reading is
        beyond the level from u windows after the event's start until 1 - u windows after its end.
        """
        if not min(before, extreme) < level < max(before, extreme):
            return 0.0
        power, turn, parts = 1 + self.is_rms, 2 * np.pi * self.cycles, np.linspace(0, 0.5, 101)
        share = (before**power - level**power) / (before**power - extreme**power)
        part = np.interp(share, parts + np.sin(turn * parts) / turn, parts)
        return float(1 - 2 * part) * self.cycles / self.f_hz


def as_curve(curve: Any) -> Curve:
    """From a name, or from pairs (duration_s, level_pu): below a level for longer, the load trips."""
    if isinstance(curve, Curve):
        return curve
    if isinstance(curve, str):
        if curve not in CURVES:
            raise InputError(f"There is no curve {curve!r}. {suggestion(curve, CURVES)}")
        return CURVES[curve]
    try:
        pairs = [(seconds, level) for seconds, level in curve]
    except (TypeError, ValueError):
        pairs = []
    if not pairs:
        raise InputError(
            f"curve is {curve!r}. Give 'itic', 'semi_f47', or pairs of a duration in s and a level in per "
            "unit, such as [(0.02, 0.85)]."
        )
    checked = [
        (
            number(level, f"curve, pair {k}: the level in per unit", above=0, at_most=1),
            number(seconds, f"curve, pair {k}: the duration in s", at_least=0),
        )
        for k, (seconds, level) in enumerate(pairs, 1)
    ]
    steps: list[tuple[float, float]] = []
    for level, seconds in sorted(checked, key=lambda step: (step[1], -step[0])):
        if not steps or level > steps[-1][0]:  # any other pair adds no limit
            steps.append((level, seconds))
    return Curve("the given curve", tuple(steps), ())


def outline(curve: Any, upper: bool = False, end_s: float = 100.0) -> tuple[list[float], list[float]]:
    """The durations and voltages of the corners of one limit, for drawing it. Empty where it has none."""
    steps = as_curve(curve).above if upper else as_curve(curve).below
    if not steps:
        return [], []
    levels = [level for level, _ in steps]
    before = [levels[0] if upper else 0.0, *levels[:-1]]
    voltages = [value for pair in zip(before, levels, strict=True) for value in pair]
    return [*(seconds for _, seconds in steps for _ in range(2)), end_s], [*voltages, levels[-1]]


def flat_margin(lowest_pu: Any, highest_pu: Any, duration_s: Any, curve: Any = "itic") -> np.ndarray:
    """How far events of constant depth are inside the curve, in per unit. Negative: the load trips.

    Infinite for an event that is too short for the curve to set any limit.
    """
    limits = as_curve(curve)
    room = np.full(np.broadcast(lowest_pu, highest_pu, duration_s).shape, np.inf)
    for sign, voltage, steps in ((1, lowest_pu, limits.below), (-1, highest_pu, limits.above)):
        for level, seconds in steps:
            applies = np.asarray(duration_s) > seconds + _ROUNDING
            room = np.where(applies, np.minimum(room, sign * (np.asarray(voltage) - level)), room)
    return room + _ROUNDING


def margin(time_s: Any, rms_pu: Any, curve: Any = "itic", window: Window | None = None) -> float:
    """The same for a recording: `rms_pu` is [time] or [time, phase] at the evenly spaced `time_s`.

    Samples without a number, as at the start of a sliding rms, are left out. An event that outlasts the
    recording is judged by the part that was recorded. The time that the measuring `window` adds to an event
    does not count against it.
    """
    from scipy.ndimage import maximum_filter1d

    limits, time = as_curve(curve), np.asarray(time_s, float)
    rms = np.asarray(rms_pu, float).reshape(len(time), -1)
    rms = rms[np.isfinite(rms).all(axis=1)]
    if len(rms) < 2:
        raise InputError("The recording has no rms voltage to judge. Run for at least two cycles.")
    sample_s, room = (time[-1] - time[0]) / (len(time) - 1), np.inf
    for sign, worst, steps in ((1, rms.min(axis=1), limits.below), (-1, -rms.max(axis=1), limits.above)):
        for level, seconds in steps:
            added_s = window.lengthening_s(sign * worst[0], level, sign * worst.min()) if window else 0.0
            too_long = int(seconds / sample_s + 1e-6) + 1 + math.ceil(added_s / sample_s)
            if too_long <= len(worst):
                sustained = maximum_filter1d(worst, too_long, mode="constant", cval=np.inf).min()
                room = min(room, sustained - sign * level)
    return float(room + _ROUNDING)


def rides_through(time_s: Any, rms_pu: Any, curve: Any = "itic", window: Window | None = None) -> bool:
    """Whether the recording stays inside the curve; see `margin`."""
    return margin(time_s, rms_pu, curve, window) >= 0.0
