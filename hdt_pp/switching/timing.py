"""Chooses the grid of steps for a run, and refuses a run that would not fit in memory."""

import math
from dataclasses import dataclass

from hdt_pp.errors import InputError
from hdt_pp.switching.circuit import Circuit
from hdt_pp.switching.elements import Arm

LONGEST_STEP_S = 25e-6  # bounds the errors of the sources' straight lines and of the links' coupling
FINE_STEP_S = 0.125e-6  # at least, and less than twice: the grid of the edge tables and of valve events
AUDIT_S = 30e-6  # roughly how often the powers are added up and the limits checked
SHORTEST_SAMPLE_S = 1e-7
SAMPLES_PER_RIPPLE = 8
STEPS_PER_RIPPLE = 3  # the fewest from which a mean over the ripple is taken
AVERAGED_SAMPLE_S = 1e-4
MOST_BYTES = 2e9  # of recorded signals
MOST_STEPS = 2e9


@dataclass(frozen=True)
class Timing:
    step_s: float
    sample_s: float
    samples: range  # number 0 is at t = 0
    window: float  # in steps: each sample is the mean over this time around it
    first_step: int  # negative if there is a run-in
    averaged: bool

    @property
    def levels(self) -> int:
        """A step is `2**levels` fine steps."""
        return max(math.floor(math.log2(self.step_s / FINE_STEP_S)), 1)

    @property
    def spacing(self) -> float:
        """Of the samples, in steps."""
        ratio = self.sample_s / self.step_s
        return round(ratio) if _whole(ratio) else ratio

    @property
    def last_step(self) -> int:
        return math.ceil(self.samples[-1] * self.spacing + self.window / 2) + 1

    @property
    def audit_every(self) -> int:
        """Odd, so that the audit does not always meet the ripple in the same phase."""
        return 2 * int(AUDIT_S / self.step_s / 2) + 1


def _whole(ratio: float) -> bool:
    return abs(ratio - round(ratio)) < 1e-9 * ratio


def _common_step(periods: list[float], longest: float, shortest: float) -> float | None:
    """The longest step between these bounds that divides every period."""
    first = math.ceil(periods[0] / longest - 1e-9)
    steps = (periods[0] / parts for parts in range(first, max(int(periods[0] / shortest), first) + 1))
    return next((step for step in steps if all(_whole(period / step) for period in periods)), None)


def _step(circuit: Circuit, longest: float, sample_s: float | None) -> float:
    """The longest step that meets the controllers' samples, and if it can the recording's too.

    Controllers without a common step sample at the nearest one, which is then an eighth of the shortest
    period or less.
    """
    periods = sorted(controller.sample_s for controller in circuit.controllers)
    longest = min([LONGEST_STEP_S, longest, *periods])
    step_s = _common_step([*periods, sample_s], longest, longest / 1.5) if sample_s else None
    if step_s is None and periods:
        fallback = periods[0] / max(8, math.ceil(periods[0] / longest))
        step_s = _common_step(periods, longest, min(longest / 2, fallback)) or fallback
    return step_s or longest


def _grid(
    circuit: Circuit, sample_s: float | None, averaged: bool, smooth: bool
) -> tuple[float, float, float]:
    """The step, the samples' interval and their window, in seconds.

    Samples that are too far apart for the ripple would alias it into the fundamental. If `smooth`, each is
    then the mean over a period of the ripple, or over the interval if that is shorter.
    """
    arms = [] if averaged else circuit.of_kind(Arm)
    ripples = [1 / sum(leg.carrier_hz for leg in arm.legs) for arm in arms]
    if sample_s is None:
        resolving = min(ripples) / SAMPLES_PER_RIPPLE if ripples else AVERAGED_SAMPLE_S
        step_s = _step(circuit, resolving, None)
        return step_s, step_s * math.floor(resolving / step_s + 1e-9), 0.0
    if smooth and ripples and sample_s > min(ripples) / STEPS_PER_RIPPLE:
        return _step(circuit, min(ripples) / STEPS_PER_RIPPLE, None), sample_s, min(max(ripples), sample_s)
    return _step(circuit, sample_s, sample_s), sample_s, 0.0


def _require_room(duration_s: float, lead_s: float, sample_s: float, step_s: float, signals: int) -> None:
    needed = 8.0 * (signals + 1) * (duration_s + lead_s) / sample_s
    if needed > MOST_BYTES:
        raise InputError(
            f"duration_s={duration_s:g} at sample_s={sample_s:.3g} needs {needed / 1e9:.3g} GB for {signals} "
            f"signals, and the limit is {MOST_BYTES / 1e9:g} GB. Keep duration_s below "
            f"{0.99 * (duration_s + lead_s) * MOST_BYTES / needed - lead_s:.3g}, or raise sample_s."
        )
    if duration_s / step_s > MOST_STEPS:
        raise InputError(
            f"duration_s={duration_s:g} takes {duration_s / step_s:.3g} steps, and the limit is "
            f"{MOST_STEPS:g}. Keep it below {MOST_STEPS * step_s:.3g}."
        )


def choose_timing(
    circuit: Circuit,
    duration_s: float,
    sample_s: float | None,
    settle_s: float,
    lead_s: float,
    averaged: bool,
    smooth: bool,
    signals: int,
) -> Timing:
    """The recording begins at least `lead_s` before t = 0, and the run at least `settle_s` before it."""
    if sample_s is not None and sample_s < SHORTEST_SAMPLE_S:
        raise InputError(f"sample_s is {sample_s:g} s, and the limit is {SHORTEST_SAMPLE_S:g} s. Raise it.")
    step_s, sample_s, window_s = _grid(circuit, sample_s, averaged, smooth)
    _require_room(duration_s, lead_s, sample_s, step_s, signals)
    samples = range(-math.ceil(lead_s / sample_s - 1e-6), math.floor(duration_s / sample_s + 1e-6) + 1)
    stride = max((round(c.sample_s / step_s) for c in circuit.controllers), default=1)
    run_in = max(settle_s, window_s / 2 - samples.start * sample_s) / step_s
    first_step = -stride * math.ceil(run_in / stride - 1e-9)  # on a sample of the controllers
    return Timing(step_s, sample_s, samples, window_s / step_s, first_step, averaged)
