"""Even steps from clock readings: their order, their length, the clock changes and the gaps."""

import datetime
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from hdt_pp.errors import InputError
from hdt_pp.files.profiles.cells import Cells
from hdt_pp.files.profiles.layout import Layout
from hdt_pp.files.profiles.options import ReadOptions
from hdt_pp.files.profiles.times import DAY_S, Stamps
from hdt_pp.limits import check_table

# One zone for each widespread rule on when the clocks change. They are tried on a file that names no zone.
_CLOCK_RULES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Helsinki",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
    "America/Santiago",
)
_SECOND, _MINUTE, _DAY = 10**6, 60 * 10**6, DAY_S * 10**6  # times are whole microseconds
_SNAP_SHARE = 0.1  # of a step


@dataclass
class Timeline:
    """Row `rows[i]` of the values belongs at `index[slots[i]]`."""

    index: pd.Index
    rows: np.ndarray
    slots: np.ndarray
    step_minutes: float | None
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)


@dataclass
class _Placement:
    """The start of each row's interval in UTC, if the clock followed `zone`."""

    zone: str
    instants: np.ndarray
    skipped: np.ndarray  # the clock never showed this time


def whole_microseconds(minutes: float) -> int:
    """The length of a step. One such as 0.1667 minutes means whole seconds."""
    seconds = 60 * minutes
    is_whole = seconds >= 60 or (seconds > 0.75 and abs(seconds - round(seconds)) <= 0.021)
    return round(seconds) * _SECOND if is_whole else round(seconds * _SECOND)


def _place(clock_us: np.ndarray, zone: str, before_us: int, after_us: int) -> _Placement:
    """Of two rows with the same reading, the first is in summer time."""
    clock = pd.to_datetime(clock_us - before_us, unit="us")
    local = clock.tz_localize(zone, ambiguous=~clock.duplicated(), nonexistent="NaT")
    return _Placement(zone, np.where(local.isna(), 0, local.as_unit("us").asi8) - after_us, local.isna())


def _usual_step_us(clock_us: np.ndarray) -> int:
    steps, counts = np.unique(np.diff(np.unique(clock_us)), return_counts=True)
    return int(steps[counts.argmax()]) if len(steps) else 0


def build_timeline(
    cells: Cells, layout: Layout, stamps: Stamps, values: np.ndarray, options: ReadOptions
) -> Timeline:
    """Put the rows in order of time, one slot a step."""
    return _Builder(cells, layout, stamps, values, options).build()


class _Builder:
    def __init__(
        self, cells: Cells, layout: Layout, stamps: Stamps, values: np.ndarray, options: ReadOptions
    ) -> None:
        self.cells, self.layout, self.options = cells, layout, options
        self.notes: list[str] = [stamps.note] if stamps.note else []
        self.cautions: list[str] = []
        self.order = np.arange(len(values))
        if np.sign(np.diff(stamps.seconds)).sum() < 0:
            self.order = self.order[::-1]
            self.notes.append("newest row first")
        self.clock_us = np.round(stamps.seconds[self.order] * _SECOND).astype(np.int64)
        self.offsets_us = None if stamps.offsets_s is None else stamps.offsets_s[self.order] * _SECOND
        self.blank = np.isnan(values).all(axis=1)[self.order]
        self.idle = (np.nan_to_num(values) == 0).all(axis=1)[self.order]
        self.step_us = _usual_step_us(self.clock_us)
        if (self.clock_us % _SECOND).any():
            self.even_out()
        if options.step_minutes:
            self.step_us = whole_microseconds(options.step_minutes)
            self.snap()
        self.shift_us = (
            self.step_us if (options.stamps or stamps.marks or self.marks_by_span()) == "end" else 0
        )
        if self.shift_us:
            self.notes.append("each time ends its interval, and is moved to its start")

    def error(self, position: int, complaint: str) -> InputError:
        column = self.layout.time_columns[-1]
        row = self.layout.rows[self.order[position]]
        return self.cells.error(row, column, self.layout.names[column], complaint)

    def lines(self, chosen: np.ndarray) -> str:
        lines = np.sort(self.cells.lines[self.layout.rows[self.order[chosen]]])
        runs = np.split(lines, np.flatnonzero(np.diff(lines) > 2) + 1)
        spans = [f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
        return f"line{'s' if len(lines) > 1 else ''} {', '.join(spans)}"

    def even_out(self) -> None:
        """A step such as 1/60 s is printed rounded, so it is taken from the whole span."""
        elapsed, gaps = self.clock_us - self.clock_us[0], np.diff(self.clock_us, prepend=self.clock_us[0])
        counts = np.cumsum(np.round(gaps / (self.step_us or 1))).astype(np.int64)
        step = elapsed[-1] / counts[-1] if counts[-1] > 0 else 0
        if step and np.abs(elapsed - counts * step).max() <= _SNAP_SHARE * step:
            stated = whole_microseconds(self.options.step_minutes or 0)
            self.step_us = stated if abs(stated - step) <= 0.01 * step else round(step)
            self.clock_us = self.clock_us[0] + counts * self.step_us

    def snap(self) -> None:
        """Move the readings of a logger that is a few seconds off onto the stated step."""
        nearest = np.round(self.clock_us / self.step_us).astype(np.int64) * self.step_us
        if np.abs(nearest - self.clock_us).max() <= _SNAP_SHARE * self.step_us:
            self.clock_us = nearest
        found_us = _usual_step_us(self.clock_us)
        if found_us and found_us != self.step_us:
            raise self.error(
                1,
                f"and the other times are {found_us / _MINUTE:g} minutes apart. "
                "Correct step_minutes, or leave it out.",
            )

    def marks_by_span(self) -> str:
        """Whole days that run from one step past midnight to midnight are stamped at the intervals' ends."""
        first, last = self.clock_us.min() % _DAY, self.clock_us.max() % _DAY
        return "end" if 0 < self.step_us == first and last == 0 else "start"

    def placements(self, zone: str) -> list[_Placement]:
        """Around a clock change, meters write an interval's end in either the old time or the new."""
        ways = {(self.shift_us, 0), (0, self.shift_us)}
        return [_place(self.clock_us, zone, *way) for way in sorted(ways)]

    def faults(self, placement: _Placement) -> int:
        """How many rows and steps are left unexplained."""
        kept = ~placement.skipped
        distinct = np.unique(placement.instants[kept])
        if not len(distinct):
            return len(kept)
        absent = (distinct[-1] - distinct[0]) // (self.step_us or 1) + 1 - len(distinct)
        return int(
            abs(absent) + kept.sum() - len(distinct) + self.blank[kept].sum() + 2 * (~kept & ~self.idle).sum()
        )

    def placement(self) -> _Placement:
        none_skipped = np.zeros(len(self.clock_us), bool)
        if self.offsets_us is not None:
            return _Placement("UTC", self.clock_us - self.offsets_us - self.shift_us, none_skipped)
        steady = _Placement("UTC", self.clock_us - self.shift_us, none_skipped)
        if not self.layout.has_dates:
            return steady
        if self.options.timezone and self.step_us < _DAY:
            return min(self.placements(self.options.timezone), key=self.faults)
        if self.step_us >= _DAY:
            return steady
        ruled = [placement for zone in _CLOCK_RULES for placement in self.placements(zone)]
        best = min([steady, *ruled], key=self.faults) if self.faults(steady) else steady
        for placement in ruled if best is steady else [best]:
            if self.filled_with_zeros(placement.skipped):
                fate = "They are kept as values" if best is steady else "They are dropped"
                self.cautions.append(
                    f"{self.cells.source}, {self.lines(placement.skipped)}: zeros fill the hour that "
                    f"the clock change skips, and would pass for minimum load. {fate}. "
                    f'Set timezone, such as "{placement.zone}", to drop them without this warning.'
                )
                break
        return best

    def filled_with_zeros(self, skipped: np.ndarray) -> bool:
        """Whether the skipped hour is zero while the rows beside it are not, as they would be for PV."""
        beside = (np.roll(skipped, 1) | np.roll(skipped, -1)) & ~skipped
        return bool(
            skipped.any() and (self.idle & ~self.blank)[skipped].all() and not self.idle[beside].any()
        )

    def build(self) -> Timeline:
        placement = self.placement()
        if (real := placement.skipped & ~self.idle).any() or placement.skipped.all():
            raise self.error(
                int(real.argmax()),
                f"has a value, but the clock change skips that time in {placement.zone}. If the file keeps "
                'winter time all year, set timezone to a fixed one, such as "Etc/GMT-1" for UTC+1.',
            )
        if placement.skipped.any():
            self.notes.append(f"dropped {self.lines(placement.skipped)}, which the clock change skips")
        kept = np.flatnonzero(~placement.skipped)
        if np.any(np.diff(placement.instants[kept]) < 0):
            kept = kept[np.argsort(placement.instants[kept], kind="stable")]
            self.notes.append("rows sorted by time")
        instants = placement.instants[kept]
        self.check_steps(kept, np.diff(instants))
        slots = (instants - instants[0]) // (self.step_us or 1)
        check_table(self.cells.source, slots[-1] + 1, (slots[-1] + 1) * len(self.layout.value_columns))
        index = self.index(instants[0] + self.step_us * np.arange(slots[-1] + 1), placement.zone)
        return Timeline(
            index, self.order[kept], slots, self.step_us / _MINUTE or None, self.notes, self.cautions
        )

    def check_steps(self, kept: np.ndarray, steps_us: np.ndarray) -> None:
        def refuse(wrong: np.ndarray, complaint: str) -> None:
            if wrong.any():
                at = int(wrong.argmax())
                facts = {"before": self.lines(kept[at : at + 1]), "minutes": steps_us[at] / _MINUTE}
                raise self.error(kept[at + 1], complaint.format(**facts))

        step = self.step_us / _MINUTE
        usual = f"comes {{minutes:g}} minutes after {{before}}, while the step is {step:g} minutes."
        refuse(
            steps_us == 0,
            "repeats the time of {before}. Remove one of the rows, or set timezone if the clock changed. "
            "Each element needs a column of its own.",
        )
        refuse(
            steps_us % (self.step_us or 1) != 0,
            f"{usual} Steps must be even; step_minutes rounds times that are a little off.",
        )
        if self.options.gaps in ("refuse", "skip"):
            refuse(
                steps_us > self.step_us,
                f'{usual} Fill the gap, or set gaps to "interpolate", "previous" or "zero"; '
                + (
                    "if the clock changed, set timezone."
                    if self.layout.has_dates
                    else 'time_column="none" takes the rows as they come.'
                ),
            )

    def index(self, instants: np.ndarray, zone: str) -> pd.Index:
        if not self.layout.has_dates:
            self.notes.append("times without a year" if self.layout.split else "clock times without dates")
            return pd.RangeIndex(len(instants), name="step")
        index = pd.to_datetime(instants, unit="us", utc=True).rename("time")
        wanted = self.options.timezone or self.cells.timezone
        if self.offsets_us is not None:
            fixed = datetime.timezone(datetime.timedelta(microseconds=int(self.offsets_us[0])))
            return index.tz_convert(wanted or (fixed if np.ptp(self.offsets_us) == 0 else "UTC"))
        if wanted and self.step_us >= _DAY:
            return index.tz_localize(None).tz_localize(wanted, ambiguous=True, nonexistent="shift_forward")
        if wanted:
            return index.tz_convert(wanted)
        if zone != "UTC":
            self.notes.append(f"local time, with clock changes as in {zone}")
        return index.tz_convert(zone).tz_localize(None)
