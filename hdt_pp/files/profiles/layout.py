"""Where the header, the times and the values are among the cells."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from hdt_pp.errors import HdtWarning, InputError, suggestion
from hdt_pp.files.profiles.calendar import SplitTimes, find_parts
from hdt_pp.files.profiles.cells import SAMPLE_ROWS, Cells
from hdt_pp.files.profiles.options import ReadOptions
from hdt_pp.files.profiles.spelling import NO_VALUE, Kind, kind_of
from hdt_pp.files.profiles.units import split_unit, unit_in_titles, unit_named
from hdt_pp.limits import check_table

TIME_KINDS = (Kind.STAMP, Kind.DATE, Kind.CLOCK)
END_WORD = re.compile(r"\b(end|ending|ende|to|until|bis|fin)\b|endzeit|end_?time|_end\b", re.IGNORECASE)
_TIME_WORD = re.compile(
    r"(utc|local|unix|start|end)?[ _]?(time|date|datum|zeit|uhrzeit|zeitstempel|zeitpunkt|epoch)"
    r"[ _/]?(time|stamp|zeit)?[ _]?(utc|[\[(].*)?",
    re.IGNORECASE,
)
_COUNTER_WORD = re.compile(
    r"|#|n[or]\.?|id|index|row|t|(time[ _]?)?steps?|hours?|minutes?|stunde|period|interval|unnamed: 0",
    re.IGNORECASE,
)
_HOUR_WORD = re.compile(r"(hour|hr|stunde|heure|hora|ora)([ _](ending|beginning))?|he|h", re.IGNORECASE)
_REMARK_WORD = re.compile(r"comment|remark|note|status|quality|flag|bemerkung|kommentar", re.IGNORECASE)
_NUMERIC = r"^[-+(]? ?[.,]?\d[-+\d.,' e)]*([kmg]?(w|va|var)h?|%|pu)?$"
_TOTAL_WORD = (
    r"^(grand |sub-?|annual |yearly |monthly |daily )?(total(s|e|es)?|totaal|sum(s|a)?|[a-z]*summen?|somme|"
    r"gesamt|averages?|avg|mean|mittelwert|moyenne|min|max|m..imum)\b"
)
_RESHAPE = "Reshape the table, so that each step has a row and each element a column."


@dataclass
class Layout:
    """Columns are positions in a row; rows are positions in `Cells`."""

    rows: np.ndarray
    names: list[str]  # one for each column; empty where the file gives none
    header_line: int | None
    time_columns: list[int]  # none, a column of stamps, one of dates and one of clock times, or `split`'s
    split: SplitTimes | None
    has_dates: bool
    has_end: bool  # a further column gives each interval's end
    value_columns: list[int]
    left_out: list[str]  # the names of columns that hold no number
    unit: str | None  # stated in the title rows or in a column of its own
    skipped_lines: list[int]  # totals and remarks among or below the values


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Which cells contain the pattern."""
    return pc.match_substring_regex(text, pattern).to_numpy(zero_copy_only=False)


def find_layout(cells: Cells, options: ReadOptions) -> Layout:
    """Judge each column by the later rows of a sample, then find the first row that looks like those."""
    sample = [cells.row(row) for row in range(min(SAMPLE_ROWS, len(cells.lines)))]
    width = int(cells.widths.max())
    check_table(cells.source, len(cells.lines), len(cells.lines) * width)
    sample = [row + [""] * (width - len(row)) for row in sample]
    kinds = _column_kinds(sample, options)
    first = _first_row(cells, sample, kinds, options)
    if options.time_column is None:
        _check_days_by_row(cells, sample[: first + 1], kinds, first)
    has_header = (
        options.header if options.header is not None else first > 0 and _is_header(sample[first - 1], kinds)
    )
    if has_header and first == 0:
        first = 1
    rows = np.arange(first, len(cells.lines))
    if not len(rows):
        raise InputError(f"{cells.source} holds no rows of values below its header.")
    names = _names(cells, sample[:first], kinds) if has_header else [""] * width

    header = sample[first - 1] if has_header else None
    rows_above_footer = rows[: _footer_start(cells, rows, names, kinds, options)]
    split, parts = None, {}
    if options.time_column is None and not options.time_format:
        parts = find_parts(names, kinds, sample[min(first, len(sample) - 1)])
    if parts:
        body = _without_remarks(cells, rows_above_footer, [], list(range(width)), header)
        split = SplitTimes(cells, body, names, parts)
        split = split if split.tells_times else None

    for column, name in enumerate(names):
        if (
            kinds[column] is Kind.NUMBER
            and _TIME_WORD.fullmatch(name)
            and _counts_time(sample[first][column])
        ):
            kinds[column] = Kind.STAMP if column == 0 or Kind.STAMP in kinds else Kind.DATE
        elif _HOUR_WORD.fullmatch(name) and _counts_hours(sample[first:], kinds, column):
            kinds[column] = Kind.CLOCK
    time_columns = list(parts.values()) if split else _time_columns(cells, names, kinds, options)
    others = [c for c in range(width) if c not in time_columns and kinds[c] not in TIME_KINDS]
    if not split:
        body = _without_remarks(cells, rows_above_footer, time_columns, others, header)
    value_columns, left_out, unit = _value_columns(cells, body, names, others, has_header, options)
    titles = [cell for row in sample[: first - has_header] for cell in row]
    return Layout(
        rows=body,
        names=names,
        header_line=int(cells.lines[first - 1]) if has_header else None,
        time_columns=time_columns,
        split=split,
        has_dates=split.has_year
        if split
        else bool(time_columns) and kinds[time_columns[0]] is not Kind.CLOCK,
        has_end=any(
            kinds[c] in TIME_KINDS and END_WORD.search(names[c]) for c in set(range(width)) - {*time_columns}
        ),
        value_columns=value_columns,
        left_out=left_out,
        unit=unit or unit_in_titles(titles),
        skipped_lines=cells.lines[np.setdiff1d(rows, body)].tolist(),
    )


def _column_kinds(sample: list[list[str]], options: ReadOptions) -> list[Kind]:
    later = sample[len(sample) // 2 :]
    kinds = []
    for column in zip(*later[:: 1 if len(sample[0]) < 50 else 1 + len(later) // 8], strict=True):
        count = Counter(kind_of(cell) for cell in column if cell not in options.missing)
        if count[Kind.STAMP]:  # spreadsheets leave out the time at midnight
            count[Kind.STAMP] += count.pop(Kind.DATE, 0)
        count[Kind.EMPTY], count[Kind.TEXT] = 0, min(count[Kind.TEXT], 1)  # text only if nothing else
        kinds.append(max(Kind, key=count.__getitem__))
    if kinds[:2] == [Kind.EMPTY, Kind.CLOCK] and any(kind_of(row[0]) is Kind.DATE for row in sample):
        kinds[0] = Kind.DATE  # written once a day
    if options.time_format and not set(kinds) & set(TIME_KINDS) and not options.time_column:
        kinds[0] = Kind.STAMP
    return kinds


def _first_row(cells: Cells, sample: list[list[str]], kinds: list[Kind], options: ReadOptions) -> int:
    """The first row of values. In doubt a row counts as values, where a fault in it will be noticed."""
    if cells.has_header:
        return 1
    if options.first_line and options.header is not None:
        return int(options.header)
    times = [c for c, kind in enumerate(kinds) if kind in TIME_KINDS and not options.time_format]
    numbers = [c for c, kind in enumerate(kinds) if kind is Kind.NUMBER]

    def fits(row: list[str]) -> bool:
        if times:
            return all(kind_of(row[c]) in TIME_KINDS for c in times if row[c] or c == times[-1])
        if options.time_format and not any(map(str.isdigit, row[0])):
            return False
        return bool(numbers) and all(kind_of(row[c]) is Kind.NUMBER for c in numbers)

    def is_faulty_values(row: list[str]) -> bool:
        if times and all(re.match(r"\d+\D+\d", row[c]) for c in times):
            return any(row[c] for c in range(len(row)) if c not in times)
        found = [row[c] for c in numbers if kind_of(row[c]) is Kind.NUMBER]
        if not times and any(row[c] for c in numbers):
            gaps = sum(kind_of(row[c]) is Kind.EMPTY or row[c] in options.missing for c in numbers)
            if gaps + len(found) == len(numbers) and (row[0] or not _could_be_indices(found)):
                return True
        return any(re.fullmatch(r"[-+]?[\d., ]*[.,]\d+", cell) for cell in found)

    fitting = [fits(row) for row in sample[:100]] + [True]
    first = next((i for i in range(len(fitting) - 1) if fitting[i] and fitting[i + 1]), None)
    if first is None and (first := next((i for i, fit in enumerate(fitting[:-1]) if fit), None)) is None:
        raise InputError(
            f"{cells.source}: no rows of numbers were found (read as {cells.form}). "
            "Set separator, or first_line to the line of the header."
        )
    while first > 0 and is_faulty_values(sample[first - 1]):
        first -= 1
    if first > 1 and not times and _is_header(sample[first - 2], kinds, whole=True) and len(numbers) > 1:
        first -= any(kind_of(sample[first - 1][c]) is Kind.NUMBER for c in numbers)
    if not times and options.header is None and first == 0 and not options.time_format:
        whole_rows = sum(all(row[c].isdigit() for c in numbers) for row in sample)
        if (
            len(numbers) > 1
            and _could_be_indices([sample[0][c] for c in numbers])
            and 4 * whole_rows < len(sample)
        ):
            if any(kind is Kind.TEXT for kind in kinds):
                return 1
            raise cells.error(
                0,
                0,
                "",
                "and the rest of its line may be element indices or values. Set header to true or false.",
            )
    return first


def _could_be_indices(row: list[str]) -> bool:
    return all(cell.isdecimal() for cell in row) and len(set(row)) == len(row)


def _is_header(row: list[str], kinds: list[Kind], whole: bool = False) -> bool:
    """Tell a header from a title, which stands alone in the first cell of its row."""
    if whole:
        return all(kind_of(row[c]) is Kind.TEXT for c, kind in enumerate(kinds) if kind is Kind.NUMBER)
    return any(row[1:]) or all(kind is Kind.EMPTY for kind in kinds[1:])


def _names(cells: Cells, above: list[list[str]], kinds: list[Kind]) -> list[str]:
    """The header. A row of units, or of repeated words, is joined with the row above it."""
    names = [" ".join(cell.lstrip("#\ufeff").split()) if len(cell) > 1 else cell for cell in above[-1]]
    numbers = [c for c, kind in enumerate(kinds) if kind is Kind.NUMBER]
    if cells.separator == " ":
        used = max(c for c, kind in enumerate(kinds) if kind is not Kind.EMPTY) + 1
        words = [name for name in names if name]
        if len(words) > used:
            raise cells.error(
                len(above) - 1, used, "", "is a word too many. Put names with spaces in quotes."
            )
        names = [""] * (used - len(words)) + words + [""] * (len(names) - used)
    if sum(kind_of(names[c]) in TIME_KINDS for c in numbers) > max(1, len(numbers) / 2):
        raise cells.error(
            len(above) - 1,
            numbers[-1],
            "",
            f"is a time, but times must run down the rows. {_RESHAPE} Rows of elements: transpose it.",
        )
    if len(above) < 2 or not numbers or not all(above[-2][c] for c in numbers):
        return names
    # With one column of values, "Meter;4711" above "time;kW" is a title and not a name.
    if any(_TIME_WORD.fullmatch(name) for name in names) and len({names[c] for c in numbers}) == len(numbers):
        return names
    lower = ["" if kind_of(name.strip("[]()")) is Kind.EMPTY else name for name in names]
    if all(not lower[c] or unit_named(lower[c].strip("[]()")) for c in numbers):
        lower = [f"[{name}]" if unit_named(name) else name for name in lower]
    elif len({names[c] for c in numbers}) == len(numbers):
        return names
    return [f"{top} {bottom}".strip() for top, bottom in zip(above[-2], lower, strict=True)]


def _check_days_by_row(cells: Cells, top: list[list[str]], kinds: list[Kind], first: int) -> None:
    """A header that counts through a day, beside a column of dates, has one meter's steps side by side."""
    numbers = [c for c, kind in enumerate(kinds) if kind is Kind.NUMBER]
    if len(numbers) not in (24, 48, 96, 144, 288) or set(kinds) & set(TIME_KINDS) != {Kind.DATE}:
        return
    for position, row in list(enumerate(top))[max(first - 1, 0) :]:
        found = [re.fullmatch(r"(?:h|he|hr|hour)? ?(\d+(?:[.,]\d+)?)", row[c].lower()) for c in numbers]
        counts = [float(match[1].replace(",", ".")) for match in found if match]
        if len(counts) < len(numbers) or counts[0] > 1 or kind_of(row[kinds.index(Kind.DATE)]) is Kind.DATE:
            continue
        if np.allclose(np.diff(counts), 1):  # or the indices of as many elements
            warnings.warn(
                f"{cells.source} is read as {len(numbers)} elements with one value a day. If its columns are "
                f"the times of a day, that is wrong. {_RESHAPE} If it is right, set time_column.",
                HdtWarning,
                stacklevel=5,
            )
        elif np.allclose(np.diff(counts), 24 / len(numbers), atol=0.01):
            raise cells.error(position, numbers[1], "", f"and its neighbours are hours of a day. {_RESHAPE}")


def _footer_start(
    cells: Cells, rows: np.ndarray, names: list[str], kinds: list[Kind], options: ReadOptions
) -> int:
    """How many rows stand above the legend or the totals: the last rows, if they start with words.

    Where the first column holds values, a word may stand for a lost one. Then it takes an empty line too.
    """
    if kinds[0] not in (Kind.NUMBER, *TIME_KINDS) or options.time_format:
        return len(rows)
    end = len(rows)
    while end > 1 and len(rows) - end < SAMPLE_ROWS:
        lead = cells.row(rows[end - 1])[0]
        if kind_of(lead) is not Kind.TEXT or lead in options.missing or re.match(r"\W*\d|.*\d:\d\d", lead):
            break
        end -= 1
    labels = (_COUNTER_WORD, _TIME_WORD, re.compile("year|month|day|jahr|monat|tag", re.IGNORECASE))
    if kinds[0] in TIME_KINDS or (names[0] and any(words.fullmatch(names[0]) for words in labels)):
        return end
    spacing = np.diff(cells.lines[rows])
    apart = np.flatnonzero(spacing[end - 1 :] > spacing[:1])
    return end + int(apart[0]) if len(apart) else len(rows)


def _counts_time(cell: str) -> bool:
    """Whether a number could be a spreadsheet's day count, Unix time, or digits such as 20240201."""
    return bool(re.fullmatch(r"[2-7]\d{4}([.,]\d+)?|\d{8}|\d{10}(\.\d+)?|\d{12,14}", cell))


def _counts_hours(rows: list[list[str]], kinds: list[Kind], column: int) -> bool:
    """Whether a column numbers the hours of a date that stands beside it, and repeats."""
    if kinds[column] is not Kind.NUMBER or Kind.DATE not in kinds or Kind.CLOCK in kinds:
        return False
    return 2 * len({row[kinds.index(Kind.DATE)] for row in rows}) <= len(rows)


def _named(cells: Cells, names: list[str], wanted: str, option: str) -> int:
    """The column with this header, with or without its unit; in a file without a header, at this place."""
    known = [name or str(column + 1) for column, name in enumerate(names)]
    for spellings in (known, [n.casefold() for n in known], [split_unit(n)[0].casefold() for n in known]):
        for word in (wanted, " ".join(wanted.split()).casefold()):
            if spellings.count(word) == 1:
                return spellings.index(word)
    raise InputError(
        f"{cells.source} has no single column {wanted!r}, which {option} names. {suggestion(wanted, known)}"
    )


def _time_columns(cells: Cells, names: list[str], kinds: list[Kind], options: ReadOptions) -> list[int]:
    def of_kind(kind: Kind) -> list[int]:
        found = [column for column in range(len(kinds)) if kinds[column] is kind]
        return sorted(found, key=lambda column: bool(END_WORD.search(names[column])))[:1]

    if options.time_column is not None:
        if options.time_column.lower() == "none":
            return []
        column = _named(cells, names, options.time_column, "time_column")
        if kinds[column] is Kind.CLOCK:
            return [*of_kind(Kind.DATE), column]
        return [column, *(of_kind(Kind.CLOCK) if kinds[column] is Kind.DATE else [])]
    if of_kind(Kind.CLOCK) and not of_kind(Kind.DATE) and of_kind(Kind.STAMP):
        # A date that is written with a time of 00:00, or as a number, beside the real clock time.
        stamps = cells.column(of_kind(Kind.STAMP)[0], np.arange(len(cells.lines)))
        if 2 * pc.count_distinct(stamps).as_py() < len(stamps):
            return of_kind(Kind.STAMP) + of_kind(Kind.CLOCK)
    return of_kind(Kind.STAMP) or of_kind(Kind.DATE) + of_kind(Kind.CLOCK)


def _without_remarks(
    cells: Cells, rows: np.ndarray, time_columns: list[int], others: list[int], header: list[str] | None
) -> np.ndarray:
    """Drop repeated headers, totals and remarks. A step lost that way would show as a gap in the times."""
    first_cells = cells.column(0, rows)
    drop = matches(first_cells, _TOTAL_WORD) | matches(first_cells, "^# ")
    if not time_columns and not any(c > 0 for c in others):
        drop &= False  # in a single column, a word stands where a value should be
    if time_columns:
        timed = matches(cells.column(time_columns[-1], rows), r"^(\w+\.?,? ){0,2}\d")
        for position in np.flatnonzero(~timed | (cells.widths[rows] <= min(others, default=0))):
            row = cells.row(rows[position])
            is_time = kind_of("".join(row[time_columns[-1] :][:1])) in TIME_KINDS
            drop[position] |= not is_time and not any(kind_of(c) is Kind.NUMBER for c in row if c)
    if header is not None:
        lead = next(column for column, name in enumerate([*header, "-"]) if name) % len(header)
        same = pc.equal(cells.column(lead, rows), header[lead].lower()).to_numpy(zero_copy_only=False)
        for position in np.flatnonzero(same) if kind_of(header[lead]) is Kind.TEXT else ():
            drop[position] |= [c for c in cells.row(rows[position]) if c] == [c for c in header if c]
    if drop.all():
        raise InputError(f"{cells.source} holds no rows of values.")
    return rows[~drop]


def _value_columns(
    cells: Cells,
    rows: np.ndarray,
    names: list[str],
    others: list[int],
    has_header: bool,
    options: ReadOptions,
) -> tuple[list[int], list[str], str | None]:
    """The columns with a number anywhere in them, the names of the rest, and a unit stated in those."""
    last_named = max((column for column, name in enumerate(names) if name), default=len(names))
    chosen = [_named(cells, names, name, "columns") for name in options.columns or ()]
    values, left_out, units = [], [], []
    for column in others:
        text = cells.column(column, rows)
        numeric = matches(text[:SAMPLE_ROWS], _NUMERIC)
        numeric = numeric if numeric.any() else matches(text, _NUMERIC)
        if not numeric.any():
            stated = pc.unique(text).to_pylist()
            if len(stated) == 1 and len(stated[0]) > 1 and unit_named(stated[0]):
                units.append(unit_named(stated[0]))
            elif names[column]:
                if not chosen and set(stated) <= NO_VALUE and not _REMARK_WORD.search(names[column]):
                    message = f"{cells.source}: column {names[column]!r} holds no values and is left out."
                    warnings.warn(message, HdtWarning, stacklevel=5)
                left_out.append(names[column])
        elif has_header and column > last_named:
            raise cells.error(
                rows[numeric.argmax()],
                column,
                "",
                "stands beyond the last column of the header. If a decimal or thousands comma has split "
                "a number, save the file with another separator; else name the column.",
            )
        elif not (has_header and len(others) > 1 and _is_counter(names[column], text, column)):
            values.append(column)
    values = list(dict.fromkeys(chosen)) or values
    if not values:
        raise InputError(f"{cells.source} has no column of numbers (read as {cells.form}). Set separator.")
    for name, count in Counter(names[column] for column in values if names[column]).items():
        if count > 1:
            raise InputError(f"{cells.source} has {count} columns named {name!r}. Give each its own name.")
    return values, [] if chosen else left_out, units[0] if len(set(units)) == 1 else None


def _is_counter(name: str, text: pa.Array, column: int) -> bool:
    """A column that numbers the rows, such as the index that pandas writes."""
    if not (_COUNTER_WORD.fullmatch(name) or _TIME_WORD.fullmatch(name)) or (not name and column > 0):
        return False
    if not matches(text, r"^\d+([.,]\d+)?$").all():
        return False
    steps = np.diff(pc.replace_substring(text, ",", ".").cast(pa.float64()).to_numpy())
    return bool(np.all(steps > 0) and np.allclose(steps, steps[:1], rtol=0.02))
