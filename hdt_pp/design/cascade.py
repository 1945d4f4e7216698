"""The cells of a cascaded H-bridge (DVR and STATCOM), and the ratings and bounds that all designs share."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hdt_pp.design.checks import require_room
from hdt_pp.design.sheet import with_unit

# Assumed working voltages of cells built from 1.7, 3.3, 4.5 and 6.5 kV switches.
CELL_CLASSES_V = (950.0, 1800.0, 2800.0, 3600.0)
PREFERRED_MAX_CELLS = 12
MAX_CELLS = 24  # with more, each cell's carrier would fall to a few times the grid's frequency
_ROUNDING = 1.005  # a value printed with three digits may miss its own bound by this much


def phase_peak_v(vn_v: float) -> float:
    """Peak phase voltage [V] of an rms line-to-line voltage."""
    return vn_v * math.sqrt(2 / 3)


def rated_current_a(sn_va: float, vn_v: float) -> float:
    """Rms line current [A] at rated power."""
    return sn_va / (math.sqrt(3) * vn_v)


def resonant_partner(l_or_c: float, f_hz: float) -> float:
    """The capacitance that resonates with an inductance at `f_hz`, or the other way round."""
    return 1 / (l_or_c * (2 * math.pi * f_hz) ** 2)


def fewest_cells(dc_v: float) -> int:
    """Cells for a total DC voltage, in the lowest voltage class that needs at most `PREFERRED_MAX_CELLS`.

    Where even the highest class needs more than `MAX_CELLS`, the preferred number, behind a transformer.
    """
    counts = [math.ceil(dc_v / cell_v) for cell_v in CELL_CLASSES_V]
    otherwise = counts[-1] if counts[-1] <= MAX_CELLS else PREFERRED_MAX_CELLS
    return max(2, next((count for count in counts if count <= PREFERRED_MAX_CELLS), otherwise))


def cell_notes(cell_v: float) -> list[str]:
    """A note if no assumed class of switches bears this cell voltage."""
    if cell_v <= CELL_CLASSES_V[-1] * _ROUNDING:
        return []
    return [
        f"A cell has {with_unit(cell_v, 'V')}, more than the largest switches bear. So the converter needs a "
        "coupling transformer: its values are referred to the grid's side, and the leakage is in the filter."
    ]


def cell_capacitance_f(arm_va: float, f_hz: float, cells: int, cell_v: float, ripple_pu: float) -> float:
    """Capacitance [F] per cell for a peak-to-peak ripple.

    A single-phase arm of apparent power S swings S / ω of energy, which is `N C V ΔV`.
    """
    return arm_va / (2 * math.pi * f_hz) / (cells * cell_v**2 * ripple_pu)


def rotation(angle: float) -> NDArray:
    """The matrix that turns a vector (real, imaginary) forward by `angle` [rad]."""
    return np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]])


@dataclass(frozen=True)
class Bounds:
    """The range left for a component, and the constraints that set its ends."""

    lower: float
    lower_reason: str
    upper: float
    upper_reason: str

    @classmethod
    def tightest(cls, lower: dict[str, float], upper: dict[str, float]) -> "Bounds":
        """The range that satisfies every named constraint. It may be empty."""
        low, high = max(lower, key=lower.__getitem__), min(upper, key=upper.__getitem__)
        return cls(lower[low], low, upper[high], high)

    def nearest(self, wanted: float, quantity: str, unit: str, remedy: str) -> float:
        """The value in range that is nearest to `wanted`. Raises `ConflictingBounds` if there is none."""
        require_room(
            quantity,
            unit,
            lower=(self.lower_reason, self.lower / (1 + 1e-9)),
            upper=(self.upper_reason, self.upper),
            remedy=remedy,
        )
        return min(max(wanted, self.lower), self.upper)

    def breaches(self, value: float, name: str, unit: str) -> list[str]:
        """A note for each end of the range that a given value passes by more than rounding."""
        ends = [
            (value * _ROUNDING < self.lower, f"{self.lower_reason} needs at least", self.lower),
            (value > self.upper * _ROUNDING, f"{self.upper_reason} allows at most", self.upper),
        ]
        return [
            f"{name} is {with_unit(value, unit)} as given, but {words} {with_unit(bound, unit)}."
            for passed, words, bound in ends
            if passed
        ]
