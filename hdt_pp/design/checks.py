"""Checks on the arguments of the design functions and on the room between bounds."""

import math
from collections.abc import Collection
from numbers import Real

from hdt_pp.design.errors import ConflictingBounds
from hdt_pp.errors import InputError, suggestion

ASSUMED_SHORT_CIRCUIT_RATIO = 20.0


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and not math.isnan(value)


def within(low: float, high: float, /, *, ends: str = "[]", **values: float | None) -> None:
    """Refuse each named value outside the interval; `ends` is "[]", "(]", "[)" or "()". None passes."""
    for name, value in values.items():
        if value is None:
            continue
        if not _is_number(value):
            raise InputError(f"{name} is {value!r}. Give a number.")
        above = value > low if ends[0] == "(" else value >= low
        below = value < high if ends[1] == ")" else value <= high
        if not (above and below):
            limits = [f"{'above' if ends[0] == '(' else 'at least'} {low:g}"] if low > -math.inf else []
            limits += [f"{'below' if ends[1] == ')' else 'at most'} {high:g}"] if high < math.inf else []
            number = "a finite number" if math.isinf(value) else "a number"
            raise InputError(f"{name} is {value:g}. Give {number} {' and '.join(limits)}".rstrip() + ".")


def finite(**values: float | None) -> None:
    """Refuse each named value that is not a finite number. None passes."""
    within(-math.inf, math.inf, ends="()", **values)


def positive(**values: float | None) -> None:
    """Refuse each named value that is not finite and above zero. None passes."""
    within(0.0, math.inf, ends="()", **values)


def non_negative(**values: float | None) -> None:
    """Refuse each named value that is not finite and at least zero. None passes."""
    within(0.0, math.inf, ends="[)", **values)


def whole(minimum: int, /, **values: float | None) -> None:
    """Refuse each named value that is not a whole number of at least `minimum`. None passes."""
    within(minimum, math.inf, ends="[)", **values)
    for name, value in values.items():
        if value is not None and value != int(value):
            raise InputError(f"{name} is {value:g}. Give a whole number.")


def one_of(choices: Collection[str], /, **values: str | None) -> None:
    """Refuse each named value that is not among `choices`. None passes."""
    for name, value in values.items():
        if value is not None and not (isinstance(value, str) and value in choices):
            raise InputError(f"{name} is {value!r}. {suggestion(value, choices)}")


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
