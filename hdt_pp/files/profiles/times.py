"""Clock readings from cells. A file has few distinct dates and clock times, so each is parsed once."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hdt_pp.files.profiles.cells import Cells
from hdt_pp.files.profiles.layout import END_WORD, Layout, matches
from hdt_pp.files.profiles.options import ReadOptions
from hdt_pp.files.profiles.spelling import CLOCK, MONTHS, STAMP, ZONE_HOURS

DAY_S = 86_400
_EPOCH = datetime.date(1970, 1, 1)
_SPREADSHEET_DAYS_AT_EPOCH = 25_569
_NO_TIME = "is not a time that is understood. Correct it, or set time_format, time_column or last_line."
_DAY_MONTH_YEAR = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d+)")


@dataclass
class Stamps:
    """What the clock showed in each row, in seconds since 1970."""

    seconds: np.ndarray
    offsets_s: np.ndarray | None = None  # from UTC, where the file states them
    marks: str | None = None  # "start" or "end" of the interval, where the file shows it
    note: str = ""


def read_stamps(cells: Cells, layout: Layout, options: ReadOptions) -> Stamps:
    """Read the time columns of `layout`."""
    stamps = _TimeColumns(cells, layout, options).read()
    stamps.seconds = _without_noise(stamps.seconds, options.step_minutes)
    if layout.has_dates and (closing := _closes_its_day(stamps.seconds)).any():
        stamps.seconds = stamps.seconds + DAY_S * closing
        stamps.note = "; ".join(filter(None, [stamps.note, "00:00 at the end of a date taken as 24:00"]))
    names = " ".join(layout.names[column] for column in layout.time_columns)
    if layout.has_end:
        stamps.marks = "start"
    elif stamps.marks is None and END_WORD.search(names):
        stamps.marks = "end"
    says_utc = re.search(r"(?<![a-z])(utc|gmt) ?([+-][\d:]+)?(?![a-z/])", names.lower())
    if says_utc and stamps.offsets_s is None and layout.has_dates:
        stamps.offsets_s = np.full(len(stamps.seconds), int(_offset_s(says_utc[2] or "z")))
    return stamps


def _without_noise(seconds: np.ndarray, step_minutes: float | None) -> np.ndarray:
    """Fractions of a second are a logger's or a spreadsheet's noise, unless the step itself has one."""
    steps = np.diff(np.unique(seconds))
    if step_minutes:
        step, is_steady = 60 * step_minutes, True
    else:
        step = float(np.median(steps)) if len(steps) else 1.0
        is_steady = len(steps) > 1 and float(np.mean(np.abs(steps - step) < 0.0015)) > 0.9
    has_fraction = step < 0.75 or (is_steady and step < 60 and abs(step - round(step)) > 0.021)
    return seconds if has_fraction else np.round(seconds)


def _each(text: pa.Array, parse: Callable[[str], float]) -> np.ndarray:
    """Parse every cell; NaN where `parse` raises a ValueError."""
    coded = text.dictionary_encode()
    parsed = np.full(len(coded.dictionary), np.nan)
    for position, word in enumerate(coded.dictionary.to_pylist()):
        try:
            parsed[position] = parse(word)
        except ValueError:
            continue
    return parsed[coded.indices.to_numpy()]


def _date_s(text: str, day_first: bool) -> float:
    numbers = re.findall(r"\d+", text)
    name = next((name for name in MONTHS if name in text), None)
    if name:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        month = str(MONTHS[name])
    elif len(numbers) == 1:
        year, month, day = text[:4], text[4:6], text[6:]
    elif numbers and len(numbers[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers
        day, month = (day, month) if day_first else (month, day)
    century = 0 if len(year) == 4 else 2000 if int(year) < 70 else 1900
    if not 1900 <= century + int(year) <= 2200:
        raise ValueError(text)
    return (datetime.date(century + int(year), int(month), int(day)) - _EPOCH).days * DAY_S


def _clock_s(text: str) -> float:
    parts = re.findall(r"\d\d?", text) if text.isdigit() else re.findall(r"\d+", text)
    hour, minute, second = map(int, [*parts, "0", "0", "0"][:3])
    if half := re.search(r"([ap])\.?m", text):
        if hour > 12:
            raise ValueError(text)
        hour = hour % 12 + 12 * (half[1] == "p")
    if minute > 59 or second > 59 or (hour, minute, second) > (24, 0, 0):
        raise ValueError(text)
    return 3600 * hour + 60 * minute + second + (float(f"0.{parts[3]}") if len(parts) > 3 else 0)


def _offset_s(text: str) -> float:
    if signed := re.search(r"([+-])(\d\d?):?(\d\d)?", text):
        return int(f"{signed[1]}1") * (3600 * int(signed[2]) + 60 * int(signed[3] or 0))
    return 3600 * ZONE_HOURS.get(text.strip("()"), np.nan)


def _moves(second_s: np.ndarray, clock_s: np.ndarray) -> bool:
    """Whether the time after a dash moves with the clock, as an interval's end does, unlike a UTC offset."""
    return len(np.unique(second_s)) > len(np.unique((second_s - clock_s) % DAY_S))


def _closes_its_day(seconds: np.ndarray) -> np.ndarray:
    """The rows of 00:00 that stand where 24:00 of their date is due, as a spreadsheet shows that time."""
    order = slice(None, None, -1 if np.sign(np.diff(seconds)).sum() < 0 else 1)
    steps, closes = np.diff(seconds[order]), np.zeros(len(seconds), bool)
    closes[2:] = (seconds[order][2:] % DAY_S == 0) & (steps[1:] < 0) & (steps[1:] + DAY_S == steps[:-1])
    return closes[order]


class _TimeColumns:
    def __init__(self, cells: Cells, layout: Layout, options: ReadOptions) -> None:
        self.cells, self.layout, self.options = cells, layout, options
        whole = (cells.column(column, layout.rows) for column in layout.time_columns)
        self.text = layout.split.texts() if layout.split else list(whole)

    def refuse(self, wrong: np.ndarray, complaint: str, which: int = 0) -> None:
        if wrong.any():
            column = self.layout.time_columns[which]
            raise self.cells.error(
                self.layout.rows[wrong.argmax()], column, self.layout.names[column], complaint
            )

    def parts(self, which: int, pattern: str) -> dict[str, pa.Array]:
        found = pc.extract_regex(self.text[which], f"^(?:{pattern})$")
        self.refuse(found.is_null().to_numpy(zero_copy_only=False), _NO_TIME, which)
        return {field.name: found.field(field.name) for field in found.type}

    def read(self) -> Stamps:
        if self.options.time_format:
            return self.by_format(self.options.time_format)
        if not self.layout.has_dates and not self.layout.split:
            stamps = self.with_clock(Stamps(np.zeros(len(self.layout.rows))), self.parts(0, CLOCK))
            stamps.seconds += DAY_S * np.cumsum(np.diff(stamps.seconds, prepend=0) < -DAY_S / 2)
            return Stamps(stamps.seconds, marks=stamps.marks)
        if len(self.text) == 2:  # a date may stand only in the first row of its day
            self.text[1] = pc.replace_substring_regex(self.text[1], r"^(\d\d?)$", r"\1:00")  # hour numbers
            dated = matches(self.text[0], ".")
            self.text[0] = self.text[0].take(np.maximum.accumulate(np.arange(len(dated)) * dated))
        if matches(self.text[0], r"^\d{12}(\d\d)?$").all():
            self.text[0] = pc.replace_substring_regex(self.text[0], r"^(\d{8})", r"\1 ")
        if matches(self.text[0], r"^(\d{5}|\d{10}|\d{13})([.,]\d+)?$").all():
            stamps, parts = self.counted(), None
        else:
            parts = self.parts(0, STAMP)
            stamps = self.dates(parts["date"])
        parts = self.parts(-1, CLOCK) if len(self.text) == 2 else parts
        return self.with_clock(stamps, parts)

    def by_format(self, time_format: str) -> Stamps:
        written = [self.cells.row(row) for row in self.layout.rows]
        joined = [" ".join("".join(row[c : c + 1]) for c in self.layout.time_columns) for row in written]
        try:
            times = pd.to_datetime(joined, format=time_format, errors="coerce", utc=True)
        except (ValueError, re.error):
            times = pd.DatetimeIndex([pd.NaT] * len(joined))
        self.refuse(times.isna(), f"does not fit time_format={time_format!r}.")
        seconds = times.as_unit("us").asi8 / 1e6
        return Stamps(seconds, np.zeros(len(seconds), int) if "%z" in time_format.lower() else None)

    def counted(self) -> Stamps:
        count = pc.replace_substring(self.text[0], ",", ".").cast(pa.float64()).to_numpy()
        if count[0] < 1e5:
            seconds = (count - _SPREADSHEET_DAYS_AT_EPOCH) * DAY_S
            if len(seconds) > 1 and abs(seconds[1] - seconds[0]) > 50:  # days are printed with few decimals
                seconds = np.round(seconds / 60) * 60
            return Stamps(seconds, note="times as spreadsheet day numbers")
        return Stamps(count / (1000 if count[0] > 1e11 else 1), np.zeros(len(count), int), note="Unix time")

    def dates(self, text: pa.Array) -> Stamps:
        """Midnight of each row's date, with day and month in the order that the file proves."""
        readings = {order: _each(text, lambda word, o=order: _date_s(word, o)) for order in (True, False)}  # type: ignore[misc]
        faults = {order: np.isnan(seconds).sum() for order, seconds in readings.items()}
        day_first, note = self.options.day_first, ""
        if not np.array_equal(readings[True], readings[False], equal_nan=True):
            if day_first is None and faults[True] != faults[False]:
                day_first = bool(faults[True] < faults[False])
            if day_first is None:
                day_first = self.order_by_calendar(text, readings)
            note = "day before month" if day_first else "month before day"
        seconds = readings[bool(day_first)]
        self.refuse(
            np.isnan(seconds),
            f"is not a date{' with the ' + note if note else ''}. Correct it, or set day_first.",
        )
        return Stamps(seconds, note=note)

    def order_by_calendar(self, text: pa.Array, readings: dict[bool, np.ndarray]) -> bool:
        differ = ~np.isclose(readings[True], readings[False], rtol=0, equal_nan=True)
        example = _DAY_MONTH_YEAR.match(text[differ.argmax()].as_py())
        if example and example[2] == ".":  # no country puts the month first with dots
            return True
        days = {order: np.unique(seconds) for order, seconds in readings.items()}
        unbroken = [order for order in days if np.all(np.diff(days[order]) == DAY_S)]
        if len(unbroken) == 1 and len(days[True]) < len(text):
            return unbroken[0]
        self.refuse(
            differ,
            "leaves the order of day and month open. "
            "Set day_first to true if the day comes first, else to false.",
        )
        return True

    def with_clock(self, stamps: Stamps, parts: dict[str, pa.Array] | None) -> Stamps:
        if parts is not None:
            clock_s = _each(parts["clock"], _clock_s)
            self.refuse(np.isnan(clock_s), _NO_TIME, -1)
            stamps.seconds = stamps.seconds + clock_s
            offsets_s = _each(parts["offset"], _offset_s)
            ends = matches(parts["end"], ".")
            end_s = _each(parts["end"], _clock_s) if len(self.text) == 2 and ends.all() else None
            if end_s is not None and not _moves(end_s, clock_s):
                offsets_s, ends = -end_s, ~ends  # 00:15-05:00, 00:30-05:00
            elif (offsets_s <= 0).all() and _moves(-offsets_s, clock_s):
                offsets_s, ends = offsets_s * np.nan, ~ends  # 00:15-00:30, 00:30-00:45
            stated = ~np.isnan(offsets_s)
            if stated.any():
                self.refuse(~stated, "has no UTC offset, as other rows do. Give one in all rows or none.", -1)
                stamps.offsets_s = offsets_s.astype(np.int64)
            stamps.marks = "start" if ends.any() else "end" if (clock_s == DAY_S).any() else None
        return stamps
