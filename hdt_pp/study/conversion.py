"""From the unit that a profile file states to that of the column it drives."""

import numpy as np
import pandas as pd

from hdt_pp.errors import InputError
from hdt_pp.files.profiles.reader import Reading
from hdt_pp.files.profiles.units import UNITS
from hdt_pp.study.schema import ProfileEntry

_UNIT_OF_ENDING = {"mw": "MW", "mvar": "Mvar", "mva": "MVA", "pu": "pu", "scaling": "pu", "percent": "%"}
_UNIT_OF_ENDING |= {"ka": "kA", "kv": "kV"}
_ROWS_THAT_SHOW_A_COUNTER = 20


def base_unit(column: str) -> str | None:
    """The unit that ends a column's name, if a file could state it."""
    return _UNIT_OF_ENDING.get(column.rpartition("_")[2])


def is_power(column: str) -> bool:
    return base_unit(column) in ("MW", "Mvar", "MVA")


def converted(
    reading: Reading, shapes: list[str | int], entry: ProfileEntry, column: str | None, place: str
) -> pd.DataFrame:
    """The chosen columns in the unit of `column`, or as shares if that is None."""
    values = reading.frame[shapes]
    if entry.cumulative:
        values = _increments(values, place)
    elif entry.cumulative is None:
        _refuse_counters(reading, values, place)
    if entry.normalise:
        return values / values.abs().max().replace(0, 1)
    for shape in shapes if entry.cumulative else ():
        if not _is_energy(reading.units[shape]):
            raise InputError(
                f"{place}: a running total is an energy, but {shape!r} has the unit "
                f'{reading.units[shape] or "left open"}. Set unit, such as "kWh".'
            )
    return values * [_factor(reading, shape, column, place) for shape in shapes]


def _is_energy(unit: str | None) -> bool:
    return unit is not None and UNITS[unit].energy


def _factor(reading: Reading, shape: str | int, column: str | None, place: str) -> float:
    stated, wanted = reading.units[shape], base_unit(column) if column else "pu"
    if stated is None:
        return 1.0
    unit = UNITS[stated]
    if column is None and unit.base != "pu":
        raise InputError(
            f"{place}: {shape!r} is in {stated}, and a relative profile is a share. Set normalise = true to "
            "divide it by its peak, or drive one column with relative = false."
        )
    if wanted is None or unit.base != UNITS[wanted].base:
        raise InputError(
            f"{place}: {shape!r} is in {stated}, which does not convert to {column}. Choose other columns, "
            "or correct column or unit."
        )
    if not unit.energy:
        return unit.factor / UNITS[wanted].factor
    if not reading.step_minutes:
        raise InputError(
            f"{place}: {stated} is an energy per step, and the file has no times. Set step_minutes in this "
            "[[profile]]."
        )
    return unit.factor * 60 / reading.step_minutes


def _refuse_counters(reading: Reading, values: pd.DataFrame, place: str) -> None:
    for shape in values:
        unit = reading.units[shape]
        if _is_energy(unit):
            rises = np.diff(values[shape].to_numpy())
            if (rises >= 0).all() and (rises > 0).sum() >= _ROWS_THAT_SHOW_A_COUNTER:
                raise InputError(
                    f"{place}: {shape!r} never falls, like a meter's reading. Set cumulative = true if it is "
                    f"one, or false if it is the {unit} of each step."
                )


def _increments(readings: pd.DataFrame, place: str) -> pd.DataFrame:
    """The energy of each step, from the readings at its start and at the start of the next."""
    increments = -readings.diff(-1).iloc[:-1]
    if increments.empty:
        raise InputError(f"{place}: one reading of a meter gives no energy. Give at least two.")
    if len(falls := np.argwhere(increments.to_numpy() < 0)):
        row, shape = falls[0]
        raise InputError(
            f"{place}: the reading of {readings.columns[shape]!r} falls at {readings.index[row + 1]}, "
            "as after a change of meter. Correct it, or set cumulative = false."
        )
    return increments
