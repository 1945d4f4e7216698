"""The room between a design's bounds, and the grid that it assumes."""

import math

from hdt_pp.checks import non_negative, within
from hdt_pp.design.errors import ConflictingBounds

ASSUMED_SHORT_CIRCUIT_RATIO = 20.0


def require_room(
    quantity: str, unit: str, *, lower: tuple[str, float], upper: tuple[str, float], remedy: str
) -> None:
    """Raise `ConflictingBounds` if the lower bound, given as (constraint, value), exceeds the upper one."""
    if not lower[1] <= upper[1]:
        at_least, at_most = (f"{bound[1]:.4g} {unit}".rstrip() for bound in (lower, upper))
        raise ConflictingBounds(
            f"No {quantity} fits: {lower[0]} needs at least {at_least}, "
            f"but {upper[0]} allows at most {at_most}. {remedy}",
            (lower[0], upper[0]),
        )


def grid_notes(s_sc_va: float | None) -> list[str]:
    """A note if `grid_impedance` has to assume the grid's strength."""
    assumed = f"The short-circuit ratio is assumed to be {ASSUMED_SHORT_CIRCUIT_RATIO:g}."
    return [assumed] if s_sc_va is None else []


def grid_impedance(
    vn_v: float, sn_va: float, f_hz: float, s_sc_va: float | None, rx_ratio: float
) -> tuple[float, float]:
    """Resistance [ohm] and inductance [H] per phase of a grid with short-circuit power `s_sc_va`.

    `|Z| = vn_v² / s_sc_va`. None stands for `ASSUMED_SHORT_CIRCUIT_RATIO` times `sn_va`, infinity for a
    stiff grid.
    """
    within(0.0, math.inf, ends="(]", s_sc_va=s_sc_va)
    non_negative(rx_ratio=rx_ratio)
    power = ASSUMED_SHORT_CIRCUIT_RATIO * sn_va if s_sc_va is None else s_sc_va
    x_ohm = vn_v**2 / power / math.hypot(1.0, rx_ratio)
    return rx_ratio * x_ohm, x_ohm / (2 * math.pi * f_hz)
