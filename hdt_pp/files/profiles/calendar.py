"""Times that are split over columns such as Year, Month, Day and Hour, joined to a date and a clock time."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa

from hdt_pp.files.profiles.cells import Cells
from hdt_pp.files.profiles.spelling import Kind

_CLOCKS = ["clock", "hour", "period"]  # what may give the time of day, best first
# Each part's names, and the range of its numbers.
_PARTS = {
    "year": ("year|yr|yyyy|jahr|année|annee|año|anno", 1900, 2200),
    "month": ("month|mo|mon|monat|mois|mes|mese", 1, 12),
    "day": ("day|dy|tag|jour|día|dia|giorno", 1, 31),
    "hour": ("(hour|hr|stunde|heure|hora|ora)([ _](ending|beginning))?", 0, 24),
    "minute": ("minute|min|minuto", 0, 60),
    "second": ("second|sec|sekunde|seconde", 0, 59),
    "period": ("(settlement[ _]?)?period|interval", 1, 1440),
}


def find_parts(names: list[str], kinds: list[Kind], row: list[str]) -> dict[str, int]:
    """The column of each part, with "date" and "clock" for whole ones. Empty unless the time is split."""
    found: dict[str, int] = {}
    for column, (name, kind, cell) in enumerate(zip(names, kinds, row, strict=True)):
        if kind in (Kind.DATE, Kind.CLOCK):
            found.setdefault(kind.name.lower(), column)
        for part, (words, low, high) in _PARTS.items() if kind is Kind.NUMBER else ():
            if re.fullmatch(words, name, re.IGNORECASE) and cell.isdecimal() and low <= float(cell) <= high:
                found.setdefault(part, column)
    date = ["date"] if "date" in found else ["year", "month", "day"][("year" not in found) :]
    clock = [part for part in _CLOCKS if part in found][:1]
    if clock == ["hour"] and "minute" in found:
        clock += ["minute", "second"][: 1 + ("second" in found)]
    is_whole = date == ["date"] and clock in ([], ["clock"], ["hour"])
    if is_whole or Kind.STAMP in kinds or not found.keys() >= set(date):
        return {}
    return {part: found[part] for part in (*date, *clock)}


class SplitTimes:
    """The numbers in the columns that `find_parts` has found."""

    def __init__(self, cells: Cells, rows: np.ndarray, names: list[str], columns: dict[str, int]) -> None:
        self.text = {part: cells.column(column, rows) for part, column in columns.items()}
        self.numbers: dict[str, np.ndarray] = {}
        self.in_range = True
        for part in (part for part in columns if part in _PARTS):
            _, low, high = _PARTS[part]
            numbers = pd.to_numeric(self.text[part].to_pandas(), errors="coerce").to_numpy(float)
            if (wrong := ~(np.abs(numbers) < 1e9)).any():
                complaint = f'is no {part} from {low} to {high}. Correct it, or set time_column to "none".'
                raise cells.error(rows[wrong.argmax()], columns[part], names[columns[part]], complaint)
            self.in_range &= bool(np.isin(numbers, np.arange(low, high + 1)).all())
            self.numbers[part] = numbers.astype(np.int64)
        self.has_year = "date" in columns or ("year" in columns and not self._is_typical_year())

    def _is_typical_year(self) -> bool:
        """Weather files take each month from another year, or leave out the leap day."""
        year, month, day = (self.numbers[part] for part in ("year", "month", "day"))
        mixed = (np.diff(year) != 0) & (np.diff(month) == 1)
        leaps = (year[:-1] % 4 == 0) & (month[:-1] == 2) & (day[:-1] == 28) & (month[1:] == 3)
        return bool(mixed.any() or leaps.any())

    def texts(self) -> list[pa.Array]:
        """The dates, and the clock times if there are any, as a file with whole ones would spell them."""
        dates = self.text["date"] if "date" in self.text else self._dates()
        if "clock" in self.text:
            return [dates, self.text["clock"]]
        if "period" in self.numbers:
            seconds = self.numbers["period"] * 86_400 // self.numbers["period"].max()  # their ends
        elif "hour" in self.numbers:
            hour, minute, second = (self.numbers.get(part, 0) for part in ("hour", "minute", "second"))
            # Hours 1 to 24 alone are ends. With minutes, they number the hour that those lie in.
            from_one = np.min(hour) == 1 and np.max(hour) == 24 and np.any(minute)
            seconds = 3600 * (hour - from_one) + 60 * minute + second
        else:
            return [dates]
        return [dates, _spelt("{}:{:02}:{:02}", seconds // 3600, seconds // 60 % 60, seconds % 60)]

    def _dates(self) -> pa.Array:
        month, day = self.numbers["month"], self.numbers["day"]
        if self.has_year:
            return _spelt("{}-{}-{}", self.numbers["year"], month, day)
        # Any years will do that have a leap day only where the file has one.
        passed = np.cumsum(np.diff(month, prepend=month[0]) == -11)
        leap = passed[(month == 2) & (day == 29)]
        return _spelt("{}-{}-{}", passed + (2004 - leap[0] if len(leap) else 2097), month, day)

    @property
    def tells_times(self) -> bool:
        """Whether the numbers fit their names, and any periods are as many on all whole days."""
        period = self.numbers.get("period")
        if period is None or not self.in_range:
            return self.in_range
        ends = np.unique(period[:-1][np.diff(period) < 0])
        return len(ends) == 1 and ends[0] == period.max() and 86_400 % ends[0] == 0


def _spelt(form: str, *numbers: np.ndarray) -> pa.Array:
    """One text for each row. Few rows differ, so each is formatted once."""
    codes, distinct = pd.MultiIndex.from_arrays(numbers).factorize()
    return pa.array([form.format(*row) for row in distinct], pa.large_string()).take(codes)
