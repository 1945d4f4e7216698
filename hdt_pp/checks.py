"""Checks on single arguments. Each message names the place and what is allowed there.

`number`, `index`, `flag` and `choice` check one value at a given place. The others check their keywords,
whose names are the places, and pass over None.
"""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from hdt_pp.errors import InputError, suggestion


def is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_infinite(value: Any) -> bool:
    return isinstance(value, Real) and math.isinf(value)


def is_index(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def number(
    value: Any,
    place: str,
    kind: type = float,
    *,
    above: float = -math.inf,
    at_least: float = -math.inf,
    below: float = math.inf,
    at_most: float = math.inf,
) -> Any:
    """The value as a float or an int, if it is a finite number of that kind within the bounds."""
    in_range = is_number(value) and above < value < below and at_least <= value <= at_most
    if in_range and (kind is float or value == int(value)):
        return kind(value)
    bounds = {"above": above, "at least": at_least, "below": below, "at most": at_most}
    limits = " and ".join(f"{word} {bound:g}" for word, bound in bounds.items() if math.isfinite(bound))
    sort = "whole " if kind is int else "finite " if _is_infinite(value) else ""
    shown = value.item() if isinstance(value, np.number) else value
    raise InputError(f"{place} is {shown!r}. Give a {sort}number{', ' if limits else ''}{limits}.")


def index(value: Any, place: str, table: str) -> None:
    if not is_index(value):
        raise InputError(f"{place} is {value!r}. Give an index of net.{table}.")


def flag(value: Any, place: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{place} is {value!r}. Give True or False.")


def choice(value: Any, choices: Collection[str], place: str) -> str:
    if not (isinstance(value, str) and value in choices):
        raise InputError(f"{place} is {value!r}. {suggestion(value, choices)}")
    return str(value)


def _each(values: dict[str, Any], kind: type = float, **bounds: float) -> None:
    for name, value in values.items():
        if value is not None:
            number(value, name, kind, **bounds)


def within(low: float, high: float, /, *, ends: str = "[]", **values: float | None) -> None:
    """`ends` is "[]", "(]", "[)" or "()". An infinite value passes at a closed end."""
    closed = [end for end, bracket in zip((low, high), ends, strict=True) if bracket in "[]"]
    inner = {name: value for name, value in values.items() if not (_is_infinite(value) and value in closed)}
    lower, upper = "above" if ends[0] == "(" else "at_least", "below" if ends[1] == ")" else "at_most"
    _each(inner, float, **{lower: low, upper: high})


def finite(**values: float | None) -> None:
    _each(values)


def positive(**values: float | None) -> None:
    _each(values, above=0)


def non_negative(**values: float | None) -> None:
    _each(values, at_least=0)


def whole(minimum: int, /, **values: float | None) -> None:
    _each(values, int, at_least=minimum)


def one_of(choices: Collection[str], /, **values: str | None) -> None:
    for name, value in values.items():
        if value is not None:
            choice(value, choices, name)
