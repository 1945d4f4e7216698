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
AVERAGED_SAMPLE_S = 1e-4
MOST_BYTES = 2e9  # of recorded signals
MOST_STEPS = 2e9


@dataclass(frozen=True)
class Timing:
    step_s: float
    sample_s: float
    samples: range  # that are returned; number 0 is at t = 0
    first_step: int  # negative if there is a run-in
    record_every: int
    records: range  # that the kernel takes; they are the samples, unless those fall between the steps
    averaged: bool

    @property
    def levels(self) -> int:
        """A step is `2**levels` fine steps."""
        return max(math.floor(math.log2(self.step_s / FINE_STEP_S)), 1)

    @property
    def last_step(self) -> int:
        return self.records[-1] * self.record_every + 1

    @property
    def audit_every(self) -> int:
        """Odd, so that the audit does not always meet the ripple in the same phase."""
        return 2 * int(AUDIT_S / self.step_s / 2) + 1

    @property
    def samples_on_steps(self) -> bool:
        return _whole(self.sample_s / self.step_s)


def _whole(ratio: float) -> bool:
    return abs(ratio - round(ratio)) < 1e-9 * ratio


def _common_step(periods: list[float], longest: float, shortest: float) -> float | None:
    """The longest step between these bounds that divides every period."""
    first = math.ceil(periods[0] / longest - 1e-9)
    steps = (periods[0] / parts for parts in range(first, max(int(periods[0] / shortest), first) + 1))
    return next((step for step in steps if all(_whole(period / step) for period in periods)), None)


def _step_and_sample(circuit: Circuit, sample_s: float | None, averaged: bool) -> tuple[float, float]:
    """The longest step that meets the controllers' samples, and if it can the recording's too.

    Controllers without a common step sample at the nearest one, which is then an eighth of the shortest
    period or less.
    """
    periods = sorted(controller.sample_s for controller in circuit.controllers)
    ripple_hz = max((sum(leg.carrier_hz for leg in arm.legs) for arm in circuit.of_kind(Arm)), default=0.0)
    resolving = AVERAGED_SAMPLE_S if averaged or not ripple_hz else 1 / (SAMPLES_PER_RIPPLE * ripple_hz)
    longest = min([LONGEST_STEP_S, sample_s or resolving, *periods])
    step_s = _common_step([*periods, sample_s], longest, longest / 1.5) if sample_s else None
    if step_s is None and periods:
        fallback = periods[0] / max(8, math.ceil(periods[0] / longest))
        step_s = _common_step(periods, longest, min(longest / 2, fallback)) or fallback
    step_s = step_s or longest
    return step_s, sample_s or step_s * math.floor(resolving / step_s + 1e-9)


def choose_timing(
    circuit: Circuit,
    duration_s: float,
    sample_s: float | None,
    settle_s: float,
    lead_s: float,
    averaged: bool,
    signals: int,
) -> Timing:
    """The recording begins at least `lead_s` before t = 0, and the run at least `settle_s` before it."""
    if sample_s is not None and sample_s < SHORTEST_SAMPLE_S:
        raise InputError(f"sample_s is {sample_s:g} s, and the limit is {SHORTEST_SAMPLE_S:g} s. Raise it.")
    step_s, sample_s = _step_and_sample(circuit, sample_s, averaged)
    samples = range(-math.ceil(lead_s / sample_s - 1e-6), math.floor(duration_s / sample_s + 1e-6) + 1)
    on_steps = _whole(sample_s / step_s)
    every = round(sample_s / step_s) if on_steps else max(int(sample_s / step_s / 8), 1)
    first, last = (sample * sample_s / (every * step_s) for sample in (samples[0], samples[-1]))
    records = samples if on_steps else range(math.floor(first), math.ceil(last) + 1)
    rows = records.stop - records.start + (samples.stop - samples.start) * (not on_steps)
    needed = 8.0 * (signals + 1) * rows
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
    stride = max((round(c.sample_s / step_s) for c in circuit.controllers), default=1)
    run_in = max(settle_s / step_s, -records.start * every)
    first_step = -stride * math.ceil(run_in / stride - 1e-9)  # on a sample of the controllers
    return Timing(step_s, sample_s, samples, first_step, every, records, averaged)
