"""Reads three recorded phase voltages from a COMTRADE file, a CSV file or a DataFrame."""

import codecs
import os
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hdt_pp.checks import is_index
from hdt_pp.errors import InputError
from hdt_pp.files.channels import choose, to_phase_voltages
from hdt_pp.files.comtrade_reader import Channel, read_comtrade

_TIME_UNITS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6}


def read_csv(path: Path, encoding: str | None = None) -> pd.DataFrame:
    """Commas, tabs, or semicolons with either decimal mark. The first column is the time."""
    with path.open("rb") as file:
        head = file.read(4096)
    encoding = encoding or ("utf-16" if head[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    header, _, body = head.decode(encoding, errors="replace").partition("\n")
    separator = next((mark for mark in ";\t" if mark in header), ",")
    decimal = "," if separator != "," and "," in body else "."
    try:
        frame = pd.read_csv(
            path, sep=separator, decimal=decimal, index_col=0, encoding=encoding, encoding_errors="replace"
        )
    except ValueError as error:
        raise InputError(
            f"{path} is no readable CSV file ({error}). Give a header, then a row of numbers on each line."
        ) from error
    return frame.rename(columns=lambda name: str(name).strip())


def _seconds(index: pd.Index) -> np.ndarray:
    """Numbers are seconds, unless their header names ms or us."""
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return ((index - index[0]) / pd.Timedelta(seconds=1)).to_numpy()
    unit = next((word for word in re.findall(r"[^\W_]+", str(index.name).lower()) if word in _TIME_UNITS), "")
    return pd.to_numeric(index, errors="coerce").to_numpy(dtype=float) * _TIME_UNITS.get(unit, 1.0)


def _columns(frame: pd.DataFrame) -> list[Channel]:
    """Numbered from 1, unless their labels are numbers already."""
    numbered = all(map(is_index, frame.columns))
    return [Channel(name if numbered else k, name) for k, name in enumerate(frame.columns, 1)]


def _open(recording: Any, encoding: Any) -> tuple[pd.DataFrame, list[Channel], str]:
    """All channels, and what to call the recording in messages."""
    if isinstance(recording, pd.DataFrame):
        return recording, _columns(recording), "The recording"
    if not isinstance(recording, str | os.PathLike):
        raise InputError(
            f"Replay, argument 'recording', is {recording!r}. Give a file's path or a DataFrame."
        )
    try:
        if encoding is not None:
            b"a".decode(codecs.lookup(encoding).name, "replace")
    except (LookupError, TypeError):
        raise InputError(f"Replay, argument 'encoding', is {encoding!r}. Give such as 'cp1251'.") from None
    path = Path(recording)
    if path.suffix.lower() == ".dat":
        path = path.with_suffix(".CFG" if path.suffix.isupper() else ".cfg")
    try:
        if path.suffix.lower() in (".cfg", ".cff"):
            return *read_comtrade(path, encoding), str(recording)
        frame = read_csv(path, encoding)
    except OSError as error:
        raise InputError(f"The recording cannot be read: {error}. Check the path.") from error
    return frame, _columns(frame), str(recording)


def read_voltages(
    recording: Any, channels: Any, line_voltages: bool | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """The three phase voltages by time in seconds from the first sample, under their channels' names."""
    frame, known, place = _open(recording, encoding)
    positions = choose(known, frame.to_numpy(), channels, place)
    chosen = [known[k] for k in positions]
    names = [channel.name for channel in chosen]
    if len(frame) < 2:
        raise InputError(f"{place} has {len(frame)} samples. It needs at least one cycle.")
    values = np.column_stack(
        [pd.to_numeric(frame.iloc[:, k], errors="coerce").astype(float) for k in positions]
    )
    times = _seconds(frame.index)
    for row, column in np.argwhere(~np.isfinite(np.column_stack([times, values]))):
        raise InputError(
            f"{place}, sample {row + 1}, {['time', *names][column]!r}, is no number. Fill or remove it."
        )
    for row in np.flatnonzero(np.diff(times) <= 0):
        raise InputError(
            f"{place}, sample {row + 2}: the time does not rise. The file may be cut short or out of order."
        )
    for k, channel in enumerate(chosen):
        if late_s := channel.skew_s - min(other.skew_s for other in chosen):
            from scipy.interpolate import Akima1DInterpolator  # local, so a slow segment does not spoil it

            values[:, k] = Akima1DInterpolator(times + late_s, values[:, k])(times, extrapolate=True)
    return pd.DataFrame(values @ to_phase_voltages(chosen, line_voltages, place).T, times - times[0], names)
