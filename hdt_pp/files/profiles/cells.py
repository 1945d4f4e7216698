"""A file as rows of cells, whatever its format."""

import csv
import datetime
import itertools
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from hdt_pp.errors import InputError, suggestion
from hdt_pp.files.profiles.files import file_kind, read_text
from hdt_pp.files.profiles.options import ReadOptions
from hdt_pp.files.profiles.spelling import PLAIN, Kind, kind_of
from hdt_pp.limits import check_bytes, check_columns, check_steps, check_table

SAMPLE_ROWS = 200
_CHUNK_CELLS = 500_000
_NOT_READ = {
    "xls": "an old or password-protected Excel workbook. Save it as .xlsx or CSV.",
    "zip": "a zip archive or an OpenDocument file. Unpack it, or save it as .xlsx or CSV.",
    "gzip": "compressed. Unpack it first.",
    "pickle": "a pickle, which can run code when opened. If you trust it, convert it: "
    'pandas.read_pickle(path).to_parquet("profiles.parquet").',
}
_SEPARATOR_WORDS = {"\t": "tabs", " ": "spaces", ",": "commas", ";": "semicolons"}


@dataclass
class Cells:
    """The rows that are not blank. Cell `j` of row `i` is `flat[starts[i] + j]`."""

    source: str
    form: str  # the format in words
    flat: pa.Array
    starts: np.ndarray
    widths: np.ndarray
    lines: np.ndarray  # each row's line in the file, from 1
    blank_lines: np.ndarray  # the lines that could be a row of empty cells
    typed: np.ndarray | None = None  # per cell: stored as a number, so its mark is a point
    separator: str | None = None
    timezone: str | None = None
    has_header: bool = False
    shown_as_percent: frozenset[int] = frozenset()  # columns in which a workbook shows 0.5 as 50 %

    def row(self, position: int) -> list[str]:
        """The cells of one row as they are written."""
        return [
            cell.strip() for cell in self.flat.slice(self.starts[position], self.widths[position]).to_pylist()
        ]

    def column(self, column: int, rows: np.ndarray) -> pa.Array:
        """The cells of one column in lower case, with plain spaces and signs."""
        places = pa.array(self.starts[rows] + column, mask=self.widths[rows] <= column)
        text = self.flat.take(places).fill_null("")
        if not letters_in(text) - set(".,"):
            return text
        if pc.any(pc.match_substring_regex(text, r"""[^ -~]|  |['"]""")).as_py():
            for pattern, plain in PLAIN.items():
                text = pc.replace_substring_regex(text, pattern, plain)
        return pc.utf8_lower(pc.utf8_trim_whitespace(text))

    def typed_in(self, column: int, rows: np.ndarray) -> np.ndarray:
        """Which cells of one column the file stores as numbers."""
        if self.typed is None:
            return np.zeros(len(rows), bool)
        present = self.widths[rows] > column
        return present & self.typed[np.where(present, self.starts[rows] + column, 0)]

    def error(self, row: int, column: int, name: str, complaint: str) -> InputError:
        """An error about one cell, which `complaint` follows."""
        cell = "".join(self.row(row)[column : column + 1])[:60]
        place = f"{self.source}, line {self.lines[row]}, column {repr(name) if name else column + 1}"
        return InputError(f"{place}: {repr(cell) if cell else 'the empty cell'} {complaint}")


def letters_in(text: pa.Array) -> set[str]:
    """What the cells hold besides digits and minus signs. Far quicker than any pattern."""
    content = text.buffers()[2]
    return set((content.to_pybytes() if content else b"").translate(None, b"0123456789-").decode("latin-1"))


def read_cells(path: Path, options: ReadOptions) -> Cells:
    """Open a text file, a workbook or a Parquet file, by its content and not by its name."""
    kind = file_kind(path)
    if kind in _NOT_READ:
        raise InputError(f"{path} is {_NOT_READ[kind]}")
    if kind == "text":
        return _from_text(path, options)
    try:
        return _from_workbook(path, options) if kind == "xlsx" else _from_parquet(path, options)
    except InputError:
        raise
    except Exception as error:  # the two libraries raise many types on a damaged file
        raise InputError(f"{path} is not a readable {kind} file ({error}). Save it again.") from error


def _gather(source: str, form: str, rows: Iterable[tuple[int, Sequence[str]]], options: ReadOptions) -> Cells:
    """Pack numbered rows into one Arrow array, which takes a fifth of the memory of Python's strings."""
    pending: list[str] = []
    widths: list[int] = []
    chunks, lines, blank, cells = [], [], [], 0
    for line, row in rows:
        if line < (options.first_line or 1):
            continue
        if options.last_line and line > options.last_line:
            break
        if not any(map(str.strip, row)):
            if len(row) > 1 or not widths or widths[-1] == 1:
                blank.append(line)
                check_steps(source, len(blank))
            continue
        pending.extend(row)
        widths.append(len(row))
        lines.append(line)
        if len(pending) > _CHUNK_CELLS:
            cells += len(pending)
            check_table(source, len(lines), cells)
            chunks.append(pa.array(pending, pa.large_string()))
            pending = []
    check_table(source, len(lines), cells + len(pending))
    if not lines:
        raise InputError(f"{source} holds no rows of values. Check the file, and first_line and last_line.")
    flat = pa.concat_arrays([*chunks, pa.array(pending, pa.large_string())])
    starts = np.cumsum([0, *widths[:-1]])
    return Cells(source, form, flat, starts, np.array(widths), np.array(lines), np.array(blank, int))


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in re.finditer(r"[^\n]*\n|[^\n]+", text))


def _split(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    if separator == " ":
        lines = (re.sub(r"[ \t]+", " ", re.sub(r" (?=[AaPp][Mm]\b)", "", line.strip())) for line in lines)
    reader = csv.reader(lines, delimiter=separator or "\x1f", skipinitialspace=separator != "\t")
    return ((reader.line_num, row) for row in reader)


def _from_text(path: Path, options: ReadOptions) -> Cells:
    text, encoding = read_text(path, options.encoding)
    check_table(path, text.count("\n"), 0)
    for line in _lines(text) if len(text) > _CHUNK_CELLS else ():
        if len(line) > _CHUNK_CELLS:
            check_columns(path, max(map(line.count, options.separator or "\t;|,")) + 1)
    separator = options.separator
    if declared := re.match(r'"?sep=(.)"?[^\w\n]*(?=\n)', text, re.IGNORECASE):  # Excel's hint
        text, separator = text[declared.end() :], declared[1] if separator is None else separator
    try:
        if separator is None:
            chosen = itertools.islice(_lines(text), (options.first_line or 1) - 1, options.last_line)
            sample = list(itertools.islice(filter(str.strip, chosen), SAMPLE_ROWS))
            separator = _guess_separator(path, sample, options)
        words = (
            f"separated by {_SEPARATOR_WORDS.get(separator, repr(separator))}" if separator else "one column"
        )
        cells = _gather(str(path), f"{encoding} text, {words}", _split(_lines(text), separator), options)
    except csv.Error as error:
        raise InputError(f"{path} is not a table ({error}). Look for an unclosed quotation mark.") from None
    cells.separator = separator
    return cells


def _guess_separator(path: Path, sample: list[str], options: ReadOptions) -> str:
    """The separator that leaves the fewest digits in cells that are neither numbers nor times."""
    body = sample[len(sample) // 2 :][-30:]

    def stray_digits(separator: str) -> int:
        cells = [cell for _, row in _split(body, separator) for cell in row]
        fitting = set(Kind) - {Kind.TEXT} if separator else {Kind.NUMBER}
        return sum(sum(map(str.isdigit, cell)) for cell in cells if kind_of(cell) not in fitting)

    present = [mark for mark in "\t;|, " if 2 * sum(mark in line.strip("\n") for line in body) >= len(body)]
    candidates = [mark for mark in present if mark not in ", "] + [""] + [m for m in present if m in ", "]
    scores = {mark: stray_digits(mark) for mark in candidates}
    best = min(scores, key=scores.__getitem__)
    if best == " " and scores[" "] and len(present) > 1:  # the spaces lie within cells
        best = min(present[:-1], key=scores.__getitem__)
    if best == "" and scores.get(",") == scores[""] and not any('"' in line for line in body):
        return _comma_or_one_column(path, sample, options)
    return best


def _comma_or_one_column(path: Path, sample: list[str], options: ReadOptions) -> str:
    """Settle lines such as 12,5: one number or two."""
    numbers = [line.strip() for line in sample if kind_of(line) is Kind.NUMBER]
    titles = [line for line in sample[: len(sample) // 2 + 1] if kind_of(line) is Kind.TEXT]
    if options.decimal == "," or options.thousands == "," or not numbers:
        return ""
    if options.decimal == "." or any(re.search(r"\.\d*,.*\.", line) for line in sample):
        return ","
    if titles and not re.search(r",\s*[kMG]?Wh?\s*$", titles[-1]):
        return "," if len(next(_split(titles[-1:], ","))[1]) > 1 else ""
    if titles or any("," not in line or re.search(r",0\d", line) for line in numbers):
        return ""
    raise InputError(
        f"{path}, line 1: {numbers[0]!r} may be one number or two. "
        'Set decimal="," if it is one, or separator="," if there are two columns.'
    )


def _spelt(value: Any) -> str:
    """A workbook's cell as text."""
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, datetime.datetime):
        if value.year <= 1900:  # 24:00 in a column of clock times
            return f"{24 + value.hour}:{value:%M:%S}"
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return "" if value is None else str(value)


def _from_workbook(path: Path, options: ReadOptions) -> Cells:
    import openpyxl  # slow to import, and most runs never need it

    typed: list[bool] = []

    def rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
        values = sheet.iter_rows(min_row=options.first_line, max_row=options.last_line, values_only=True)
        for line, row in enumerate(values, options.first_line or 1):
            text = [_spelt(value) for value in row]
            if any(cell.strip() for cell in text):
                typed.extend(type(value) in (int, float) for value in row)
                yield line, text
            else:
                yield line, ["", ""]

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about styles and extensions that openpyxl drops
        sheet = _choose_sheet(path, openpyxl.load_workbook(file, read_only=True, data_only=True), options)
        cells = _gather(
            f"{path}, sheet {sheet.title!r}", f"workbook, sheet {sheet.title!r}", rows(sheet), options
        )
        sample = sheet.iter_rows(min_row=int(cells.lines[len(cells.lines[:SAMPLE_ROWS]) // 2]))
        cells.shown_as_percent = frozenset(
            column
            for row in itertools.islice(sample, 5)
            for column, cell in enumerate(row)
            if type(cell.value) in (int, float) and "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
        )
    cells.typed = np.array(typed)
    return cells


def _choose_sheet(path: Path, book: Any, options: ReadOptions) -> Any:
    """The named sheet, or else the only visible one that holds a table of numbers."""
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some exporters state a wrong extent
    if options.sheet is not None:
        for sheet in book.worksheets:
            if sheet.title.strip().casefold() == options.sheet.strip().casefold():
                return sheet
        raise InputError(
            f"{path} has no sheet {options.sheet!r}. {suggestion(options.sheet, book.sheetnames)}"
        )

    def rows_with_numbers(sheet: Any) -> int:
        rows = sheet.iter_rows(max_row=SAMPLE_ROWS, values_only=True)
        return sum(any(kind_of(_spelt(value)) is Kind.NUMBER for value in row) for row in rows)

    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    if len(visible) == 1:
        return visible[0]
    counts = [rows_with_numbers(sheet) for sheet in visible]
    tables = [sheet for sheet, count in zip(visible, counts, strict=True) if count >= min(12, max(counts))]
    if len(tables) > 1:
        names = ", ".join(repr(sheet.title) for sheet in tables)
        raise InputError(
            f"{path} has several sheets that could hold the profiles: {names}. Set sheet to one."
        )
    return tables[0]


def _text_bytes(chunk: pa.Array) -> int:
    """What a column of texts will take once each row has its own copy."""
    if not pa.types.is_dictionary(chunk.type):
        return 0
    lengths = pc.binary_length(chunk.dictionary.cast(pa.large_string()))
    return pc.sum(lengths.take(chunk.indices)).as_py() or 0


def _from_parquet(path: Path, options: ReadOptions) -> Cells:
    """Line 1 is the column names and line 2 the first row, as if the table were saved as CSV."""
    import pyarrow.parquet as pq

    file = pq.ParquetFile(path)
    check_table(path, file.metadata.num_rows, file.metadata.num_rows * file.metadata.num_columns)
    groups = map(file.metadata.row_group, range(file.num_row_groups))
    check_bytes(path, sum(group.total_byte_size for group in groups))
    table = pq.ParquetFile(path, read_dictionary=file.schema_arrow.names).read()
    check_bytes(path, sum(_text_bytes(chunk) for column in table.columns for chunk in column.chunks))
    stored_index = (table.schema.pandas_metadata or {}).get("index_columns", [])
    names = sorted(table.column_names, key=lambda name: name not in stored_index)
    columns, typed, timezone = [], [], None
    for name in names:
        column = table[name].combine_chunks()
        if pa.types.is_timestamp(column.type):
            timezone = timezone or column.type.tz
            column = pa.array(pd.DatetimeIndex(column.to_pandas()).astype(str))
        title = "" if name.startswith("__index_level") else name
        columns += [pa.array([title], pa.large_string()), column.cast(pa.large_string()).fill_null("")]
        typed.append(pa.types.is_floating(column.type) or pa.types.is_decimal(column.type))
    height, width = len(table) + 1, len(names)
    lines = np.arange(1, height + 1)
    lines = lines[
        (lines == 1) | ((lines >= (options.first_line or 1)) & (lines <= (options.last_line or height)))
    ]
    flat = pa.concat_arrays(columns).take((lines[:, None] - 1 + height * np.arange(width)).ravel())
    starts, widths = width * np.arange(len(lines)), np.full(len(lines), width)
    cells = Cells(str(path), "Parquet", flat, starts, widths, lines, lines[:0])
    cells.typed, cells.timezone, cells.has_header = np.tile(typed, len(lines)), timezone, True
    return cells
