"""The waveforms of independent sources."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

Spectrum = Mapping[float, complex]  # harmonic order -> rms phasor


@dataclass(eq=False)
class Sinusoid:
    """A sum of harmonics, `sqrt(2) Re(X exp(j order w t))`, whose phasors may change at given times."""

    f_hz: float
    spectrum: Spectrum
    changes: list[tuple[float, Spectrum]] = field(default_factory=list)  # from this time on, in time order
    reshape: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None  # (times, values) -> values

    def spectrum_at(self, time_s: float) -> Spectrum:
        return next((new for start, new in reversed(self.changes) if start <= time_s), self.spectrum)

    def frequencies(self) -> set[float]:
        spectra = [self.spectrum, *(new for _, new in self.changes)]
        return {order * self.f_hz for spectrum in spectra for order in spectrum}


class Drive:
    """Samples several waveforms on the grid of steps, a stretch at a time, with one matrix product."""

    def __init__(self, waves: Sequence[Sinusoid], step_s: float, longest: int) -> None:
        self.waves, self.step_s = waves, step_s
        self.frequencies = sorted(set().union(*(wave.frequencies() for wave in waves)))
        self.omega = 2 * math.pi * np.array(self.frequencies)
        angles = np.outer(np.arange(longest) * step_s, self.omega)
        self.basis = np.hstack([np.cos(angles), -np.sin(angles)])

    def change_steps(self) -> set[int]:
        """The steps at whose start a waveform has taken on a new spectrum."""
        return {round(start / self.step_s) for wave in self.waves for start, _ in wave.changes}

    def sample(self, first: int, count: int) -> np.ndarray:
        """[step, wave] from step `first` on. No spectrum may change after the first of these steps."""
        phasors = np.zeros((len(self.omega), len(self.waves)), complex)
        for column, wave in enumerate(self.waves):
            for order, phasor in wave.spectrum_at((first + 0.5) * self.step_s).items():
                phasors[self.frequencies.index(order * wave.f_hz), column] = phasor
        phasors *= math.sqrt(2) * np.exp(1j * self.omega * first * self.step_s)[:, None]
        values = self.basis[:count] @ np.vstack([phasors.real, phasors.imag])
        for column, wave in enumerate(self.waves):
            if wave.reshape is not None:
                values[:, column] = wave.reshape((first + np.arange(count)) * self.step_s, values[:, column])
        return values
