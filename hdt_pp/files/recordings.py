"""Reads three recorded phase voltages from a COMTRADE file, a CSV file or a DataFrame."""

import os
import re
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from hdt_pp.errors import InputError, suggestion

_VOLTS = {"v": 1.0, "volt": 1.0, "volts": 1.0, "kv": 1e3}
_TIME_UNITS = {"ms": 1e-3, "us": 1e-6, "µs": 1e-6}


def _read_comtrade(path: Path) -> tuple[pd.DataFrame, list[str]]:
    """The analog channels in primary values, and those that are voltages."""
    import comtrade

    try:
        for encoding in ("utf-8", "latin-1"):
            try:
                record = comtrade.load(
                    str(path), encoding=encoding, use_double_precision=True, ignore_warnings=True
                )
                break
            except UnicodeDecodeError:
                continue
    except (comtrade.ComtradeError, ValueError, IndexError, TypeError, struct.error) as error:
        raise InputError(f"{path} is no readable COMTRADE record ({error}). Export it again.") from error
    channels = record.cfg.analog_channels
    factors = [
        _VOLTS.get(channel.uu.strip().lower(), 1.0)
        * (
            channel.primary / channel.secondary
            if str(channel.pors).upper() == "S" and channel.secondary
            else 1.0
        )
        for channel in channels
    ]
    names, times = [channel.name.strip() for channel in channels], np.array(record.time)
    if len(record.cfg.sample_rates) > 1:  # the package restarts its clock at each change of rate
        rates, ends = np.array(record.cfg.sample_rates).T
        intervals = np.repeat(1 / rates, np.diff(ends, prepend=0).astype(int))
        times = np.cumsum(intervals)[: len(times)]
    frame = pd.DataFrame(np.array(record.analog).reshape(len(names), len(times)).T * factors, times, names)
    return frame, [name for name, c in zip(names, channels, strict=True) if c.uu.strip().lower() in _VOLTS]


def _read_csv(path: Path) -> pd.DataFrame:
    """Commas, tabs, or semicolons with either decimal mark. The first column is the time."""
    with path.open("rb") as file:
        head = file.read(4096)
    encoding = "utf-16" if head[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    header, _, body = head.decode(encoding, errors="replace").partition("\n")
    separator = next((mark for mark in ";\t" if mark in header), ",")
    decimal = "," if separator != "," and "," in body else "."
    try:
        frame = pd.read_csv(
            path, sep=separator, decimal=decimal, index_col=0, encoding=encoding, encoding_errors="replace"
        )
    except ValueError as error:
        raise InputError(
            f"{path} is no readable CSV file ({error}). Give a header, then time and voltages."
        ) from error
    return frame.rename(columns=lambda name: str(name).strip())


def _choose(frame: pd.DataFrame, voltages: Sequence[Any], channels: Any, place: str) -> list[Any]:
    if channels is None:
        grid = [f"v_grid_{phase}" for phase in "abc"]
        channels = grid if set(grid) <= set(frame.columns) else list(voltages)
        if len(channels) != 3:
            raise InputError(
                f"{place} has {len(channels)} channels that could be voltages: {channels[:20]}. Name "
                "phases a, b and c in `channels`."
            )
    if isinstance(channels, str) or not isinstance(channels, Sequence) or len(set(channels)) != 3:
        raise InputError(f"Replay, argument 'channels', is {channels!r}. Name three: phases a, b and c.")
    for name in channels:
        if (count := list(frame.columns).count(name)) != 1:
            hint = "Rename one." if count else suggestion(name, frame.columns)
            raise InputError(f"{place} has {count or 'no'} channel{'s' * (count > 1)} {name!r}. {hint}")
    return list(channels)


def _seconds(index: pd.Index) -> np.ndarray:
    """Numbers are seconds, unless their header names ms or us."""
    if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex):
        return ((index - index[0]) / pd.Timedelta(seconds=1)).to_numpy()
    unit = next((word for word in re.findall(r"[^\W_]+", str(index.name).lower()) if word in _TIME_UNITS), "")
    return pd.to_numeric(index, errors="coerce").to_numpy(dtype=float) * _TIME_UNITS.get(unit, 1.0)


def read_voltages(recording: Any, channels: Any) -> pd.DataFrame:
    """The three channels by time in seconds from the first sample."""
    voltages = None
    if isinstance(recording, pd.DataFrame):
        frame, place = recording, "The recording"
    elif isinstance(recording, str | os.PathLike):
        path, place = Path(recording), str(recording)
        if path.suffix.lower() == ".dat":
            path = path.with_suffix(".CFG" if path.suffix.isupper() else ".cfg")
        try:
            frame, voltages = (
                _read_comtrade(path) if path.suffix.lower() in (".cfg", ".cff") else (_read_csv(path), None)
            )
        except OSError as error:
            raise InputError(f"The recording cannot be read: {error}. Check the path.") from error
    else:
        raise InputError(
            f"Replay, argument 'recording', is {recording!r}. Give a file's path or a DataFrame."
        )
    names = _choose(frame, frame.columns if voltages is None else voltages, channels, place)
    if len(frame) < 2:
        raise InputError(f"{place} has {len(frame)} samples. It needs at least one cycle.")
    values, times = (
        frame[names].apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float),
        _seconds(frame.index),
    )
    for row, column in np.argwhere(~np.isfinite(np.column_stack([times, values]))):
        raise InputError(
            f"{place}, sample {row + 1}, {['time', *names][column]!r}, is no number. Fill or remove it."
        )
    for row in np.flatnonzero(np.diff(times) <= 0):
        raise InputError(
            f"{place}, sample {row + 2}: the time does not rise. The file may be cut short or out of order."
        )
    return pd.DataFrame(values, times - times[0], names)
