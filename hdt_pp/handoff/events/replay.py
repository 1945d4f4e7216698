"""A recorded waveform as the external grids' source voltage."""

import cmath
import math
import os
import warnings
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field

import numpy as np
import pandas as pd

from hdt_pp.errors import HdtWarning, InputError
from hdt_pp.files.recordings import read_voltages
from hdt_pp.grid.sequences import NEGATIVE, POSITIVE, TO_SEQUENCES
from hdt_pp.handoff.circuit_builder import CircuitBuilder
from hdt_pp.handoff.equivalent.supply import HEALTHY
from hdt_pp.handoff.events.basic import Event
from hdt_pp.phasors import TURN
from hdt_pp.quality import meters

FIT_SAMPLES = 200  # in the cycle that is fitted
MOST_SLIP = 0.05  # of the recording's frequency from the net's


@dataclass(frozen=True, eq=False)
class Replay(Event):
    """Replays three recorded phase voltages as each external grid's source voltage, from `start_s` on.

    `recording` is a COMTRADE file (.cfg or .cff), a CSV file with the time in its first column, or a
    DataFrame by time. `channels` names phases a, b and c. Without `vn_kv`, the recording's first cycle stands
    for the load flow's voltage; with it, this line voltage does, and the values must be in volts.
    """

    recording: str | os.PathLike[str] | pd.DataFrame = field(repr=False)
    start_s: float = 0.0
    _: KW_ONLY
    channels: Sequence[str] | None = None
    vn_kv: float | None = None
    duration_s: float = field(init=False)
    voltages: pd.DataFrame = field(init=False, repr=False)
    distorts = True

    def __post_init__(self) -> None:
        self._check("start_s", at_least=0)
        if self.vn_kv is not None:
            self._check("vn_kv", above=0)
        voltages = read_voltages(self.recording, self.channels)
        object.__setattr__(self, "voltages", voltages)
        object.__setattr__(self, "duration_s", float(voltages.index[-1]))

    @property
    def is_unbalanced_dip(self) -> bool:
        return True

    def _values(self, times: np.ndarray) -> np.ndarray:
        return np.array(
            [np.interp(times, self.voltages.index, column) for column in self.voltages.to_numpy().T]
        )

    def _cycle(self, f_hz: float, start_s: float) -> pd.DataFrame:
        times = start_s + np.arange(FIT_SAMPLES + 1) / (FIT_SAMPLES * f_hz)
        return pd.DataFrame(self._values(times).T, times)

    def first_phasor(self, f_hz: float) -> complex:
        """The positive sequence in the recording's first cycle, with its angle at the run's t = 0."""
        if self.duration_s * f_hz < 1:
            raise InputError(
                f"Replay: the recording lasts {self.duration_s:.3g} s. It needs at least one cycle."
            )
        cycle = self._cycle(f_hz, 0.0)
        sequences = TO_SEQUENCES @ meters.phasor(cycle, f_hz)
        if not abs(sequences[POSITIVE]) > 2 * abs(sequences[NEGATIVE]):
            raise InputError(
                f"Replay: in the first cycle, {list(self.voltages.columns)} are no three-phase voltage "
                "in the order a, b, c. Name the right ones in `channels`, and let the recording begin "
                "before the event."
            )
        turns = np.ptp(np.unwrap(np.angle(cycle.to_numpy() @ TURN ** np.arange(3)))) / (2 * math.pi)
        if abs(turns - 1) > MOST_SLIP:
            raise InputError(
                f"Replay: the recording's frequency is about {turns * f_hz:.3g} Hz, and the net's "
                f"{f_hz:g} Hz. Use one of the same frequency, with its time in seconds."
            )
        return complex(sequences[POSITIVE]) * cmath.rect(1, -2 * math.pi * f_hz * self.start_s)

    def apply(self, builder: CircuitBuilder) -> None:
        self._require_grid(builder)
        f_hz, angle, first = builder.f_hz, builder.supply.angle, abs(self.first_phasor(builder.f_hz))
        base = first if self.vn_kv is None else 1e3 * self.vn_kv / math.sqrt(3)
        if not 0.05 < first / base < 2:
            raise InputError(
                f"Replay: with vn_kv={self.vn_kv:g} the recording begins at {first / base:.3g} pu. "
                "Check vn_kv and its unit."
            )
        last = abs(
            TO_SEQUENCES[POSITIVE] @ meters.phasor(self._cycle(f_hz, self.duration_s - 1 / f_hz), f_hz)
        )
        if self.vn_kv is None and last > 1.1 * first:
            warnings.warn(
                f"Replay: the recording ends {last / first:.2f} times as high as it begins, and its first "
                "cycle is taken for the normal voltage. If it begins within a dip, give vn_kv.",
                HdtWarning,
                stacklevel=2,
            )

        def deviation(times: np.ndarray) -> np.ndarray:
            healthy = math.sqrt(2) * np.outer(HEALTHY, np.exp(1j * (2 * math.pi * f_hz * times + angle))).real
            inside = (times >= self.start_s) & (times <= self.end_s)
            return (self._values(times - self.start_s) / base - healthy) * inside

        builder.supply.deviation = deviation


def frame_for(events: Sequence[Event], f_hz: float, grid_angle: float) -> complex:
    """What turns the load flow's phasors so that they run into the replayed recording without a jump."""
    replays = [event for event in events if isinstance(event, Replay)]
    if len(replays) > 1:
        raise InputError("A run takes one Replay. Join the recordings, or make a run for each.")
    return cmath.rect(1, cmath.phase(replays[0].first_phasor(f_hz)) - grid_angle) if replays else 1
