"""What a study prints. Users' names pass through as plain text, never as markup or control codes."""

import contextlib
import io
import numbers
import os
import re
import shutil
import sys
import textwrap
from typing import Any, TextIO

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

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
    return _CONTROL.sub(" ", str(value))


def table(content: pd.DataFrame | pd.Series) -> None:
    """The first rows of a table."""
    frame = flat(content)
    grid = Table(box=box.SIMPLE_HEAD if "utf" in (sys.stdout.encoding or "") else box.ASCII2, show_edge=False)
    for name, column in frame.items():
        numeric = all(isinstance(value, numbers.Real) for value in column.head(SHOWN_ROWS).dropna())
        grid.add_column(Text(str(name)), justify="right" if numeric else "left", overflow="fold")
    for row in frame.head(SHOWN_ROWS).itertuples(index=False):
        grid.add_row(*(Text(_cell(value)) for value in row))
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 240
    page = io.StringIO()
    Console(file=page, width=width, color_system=None).print(grid)
    write("\n" + "\n".join(line.rstrip() for line in page.getvalue().splitlines()))
    if len(frame) > SHOWN_ROWS:
        write(f" ... and {len(frame) - SHOWN_ROWS:,} more rows in the saved table.")
