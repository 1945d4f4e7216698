"""The external grids' source voltage during a run, and what it becomes at a port."""

import cmath
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hdt_pp.grid.sequences import NEGATIVE, POSITIVE, TO_PHASES, TO_SEQUENCES
from hdt_pp.switching.sources import Sinusoid

HEALTHY = TO_PHASES[:, POSITIVE]


@dataclass
class Supply:
    """Events fill the lists. Voltages are relative to the source's in the load flow, with phase a at angle 0."""

    f_hz: float
    angle: float  # of that voltage in the run's frame
    sags: list[tuple[Any, np.ndarray]] = field(default_factory=list)  # an event, and its three phasors
    distortions: list[tuple[Any, Mapping[int, float]]] = field(default_factory=list)  # shares by order
    # Times -> [phase, time], what a recording adds to the undisturbed waveform, whose peak is sqrt(2).
    deviation: Callable[[np.ndarray], np.ndarray] | None = None

    def change_times(self) -> list[float]:
        events = [event for event, _ in (*self.sags, *self.distortions)]
        return sorted({time for event in events for time in (event.start_s, event.end_s) if time < math.inf})

    def sequences_at(self, time_s: float) -> dict[int, np.ndarray]:
        """By harmonic order, the phasors of the zero, positive and negative sequence."""
        phases = HEALTHY.copy()
        for event, phasors in self.sags:
            if event.start_s <= time_s < event.end_s:
                phases *= phasors / HEALTHY
        spectrum = {1: TO_SEQUENCES @ phases}
        for event, shares in self.distortions:
            for order, share in shares.items() if event.start_s <= time_s < event.end_s else ():
                phasor = cmath.rect(share * abs(spectrum[1][POSITIVE]), (order - 1) * self.angle)
                spectrum[order] = spectrum.get(order, 0) + phasor * (np.arange(3) == order % 3)
        return spectrum

    def waves(self, ratios: np.ndarray, negative: complex, steady: np.ndarray) -> list[Sinusoid]:
        """A port's three source voltages.

        They are the supply's sequences times `ratios`, plus the grids' own `negative` sequence, which sags
        with them, plus the `steady` sequences of all other sources.
        """

        def spectra(time_s: float) -> list[dict[float, complex]]:
            supplied = self.sequences_at(time_s)
            own = {order: ratios * sequences for order, sequences in supplied.items()}
            own[1] = own[1] + steady + (np.arange(3) == NEGATIVE) * negative * abs(supplied[1][POSITIVE])
            return [{order: row @ sequences for order, sequences in own.items()} for row in TO_PHASES]

        changes = [(time_s, spectra(time_s)) for time_s in self.change_times()]
        transfer = TO_PHASES @ np.diag(ratios * cmath.rect(1, -self.angle)) @ TO_SEQUENCES
        return [
            Sinusoid(
                self.f_hz,
                first,
                [(time_s, new[phase]) for time_s, new in changes],
                self._replayed(transfer[phase]),
            )
            for phase, first in enumerate(spectra(-math.inf))
        ]

    def _replayed(self, transfer: np.ndarray) -> Callable[[np.ndarray, np.ndarray], np.ndarray] | None:
        """A delay of a quarter cycle stands for the factor -j, which is exact at the fundamental."""
        deviation, quarter = self.deviation, 0.25 / self.f_hz
        if deviation is None:
            return None
        return lambda t, values: (
            values + transfer.real @ deviation(t) - transfer.imag @ deviation(t - quarter)
        )

    def phase_values(self, times: np.ndarray) -> np.ndarray:
        """[phase, time]: the source voltage itself, without its harmonics."""
        starts = [-math.inf, *self.change_times()]
        phasors = np.array([TO_PHASES @ self.sequences_at(start)[1] for start in starts])
        turn = math.sqrt(2) * np.exp(1j * (2 * math.pi * self.f_hz * times + self.angle))
        values = (phasors[np.searchsorted(starts, times, side="right") - 1].T * turn).real
        return values if self.deviation is None else values + self.deviation(times)
