"""What a study prints. Users' names pass through as plain text, never as markup or control codes."""

import contextlib
import numbers
import os
import re
import shutil
import sys
import textwrap
from typing import Any, TextIO

import pandas as pd

from hdt_pp.study.output import flat

SHOWN_ROWS = 40
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def write(text: str, stream: TextIO | None = None) -> None:
    """Print a text. The study goes on if the terminal lacks a letter, or nobody reads any more."""
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    try:
        print(_CONTROL.sub(" ", text).encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except BrokenPipeError:
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def heading(title: str) -> None:
    write(f"\n{title}\n{'=' * min(len(title), 100)}")


def paragraph(text: str) -> None:
    """Wrapped for a terminal, and on one line for a file or a pipe."""
    if sys.stdout.isatty():
        width = shutil.get_terminal_size().columns - 1
        wrap = textwrap.TextWrapper(
            width, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
        )
        text = "\n".join(wrap.fill(line) for line in text.splitlines())
    write(text)


def _cell(value: Any) -> str:
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return "-"
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if isinstance(value, numbers.Real):
        number = round(float(value), 9) + 0.0  # without rounding noise, or a sign on zero
        return f"{number:,.0f}" if abs(number) >= 1000 or number.is_integer() else f"{number:.4g}"
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d %H:%M:%S}".removesuffix(":00")
    return _CONTROL.sub(" ", str(value)).replace("\n", " ")


def _column(name: str, values: pd.Series, narrow: bool) -> tuple[list[str], list[str]]:
    """The lines of a column's header and of its cells, all of one width. Only the header is ever broken."""
    cells = [_cell(value) for value in values]
    header = re.findall(r"[^_]+_*|_+", _cell(name)) if narrow else [_cell(name)]
    width = max(map(len, [*cells, *header]))
    lines = header[:1]
    for part in header[1:]:
        lines[-1:] = [lines[-1] + part] if len(lines[-1] + part) <= width else [lines[-1], part]
    pad = str.rjust if all(isinstance(value, numbers.Real) for value in values.dropna()) else str.ljust
    return [pad(line, width) for line in lines], [pad(cell, width) for cell in cells]


def table(content: pd.DataFrame | pd.Series) -> None:
    """The first rows of a table that has some."""
    frame = flat(content)
    for narrow in (False, True):
        columns = [_column(str(name), values, narrow) for name, values in frame.head(SHOWN_ROWS).items()]
        if sum(len(cells[0]) + 2 for _, cells in columns) <= shutil.get_terminal_size((120, 0)).columns:
            break
    height = max(len(header) for header, _ in columns)
    stacked = [
        [" " * len(cells[0])] * (height - len(header)) + [*header, "-" * len(cells[0]), *cells]
        for header, cells in columns
    ]
    write("\n" + "\n".join("  ".join(row).rstrip() for row in zip(*stacked, strict=True)))
    if len(frame) > SHOWN_ROWS:
        write(f"... and {len(frame) - SHOWN_ROWS:,} more rows in the saved table.")
