"""Writes signals as CSV and as COMTRADE (IEEE C37.111-1999)."""

import io
import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from hdt_pp.errors import InputError
from hdt_pp.files.atomic import write_files

FULL_SCALE = {"BINARY": 32767, "ASCII": 99998}
MISSING = {"BINARY": -32768, "ASCII": 99999}
_BY_ENDING = {"pu": "pu", "percent": "%", "mw": "MW", "mvar": "Mvar", "hz": "Hz", "degree": "deg", "ka": "kA"}
_BY_BEGINNING = {"v": "V", "i": "A", "p": "W", "q": "var", "flux": "Wb"}


def split_phase(name: str) -> tuple[str, str]:
    """The name of a signal's group, and its phase if it has one."""
    match = re.fullmatch(r"(.+)_([abc])", name)
    return (match[1], match[2]) if match else (name, "")


def unit_of(name: str) -> str:
    """The unit that a signal's name ends in, or else that of the quantity that it begins with."""
    words = split_phase(name)[0].rpartition(".")[2].split("_")
    return _BY_ENDING.get(words[-1]) or _BY_BEGINNING.get(words[0], "")


def _write_files(contents: Mapping[Path, bytes], overwrite: bool) -> None:
    for path in contents:
        if path.is_dir() or (path.exists() and not overwrite):
            raise InputError(
                f"{path} exists. Name another file{'' if path.is_dir() else ', or pass overwrite=True'}."
            )
    try:
        write_files(contents)
    except OSError as error:
        raise InputError(f"{next(iter(contents))} cannot be written: {error}. Name another place.") from error


def write_csv(signals: pd.DataFrame, path: str | os.PathLike[str], overwrite: bool) -> None:
    text = io.BytesIO()
    header = ",".join(["time_s", *signals.columns])
    formats = ["%.12g"] + ["%.9g"] * signals.shape[1]
    np.savetxt(text, np.column_stack([signals.index, signals]), formats, ",", header=header, comments="")
    _write_files({Path(path): text.getvalue()}, overwrite)


def _data(stamps: np.ndarray, counts: np.ndarray, binary: bool) -> bytes:
    numbers = np.arange(1, len(stamps) + 1)
    if binary:
        rows = np.zeros(
            len(stamps), [("number", "<u4"), ("stamp", "<u4"), ("counts", "<i2", counts.shape[1:])]
        )
        rows["number"], rows["stamp"], rows["counts"] = numbers, stamps, counts
        return rows.tobytes()
    text = io.BytesIO()
    np.savetxt(text, np.column_stack([numbers, stamps, counts]), "%d", ",", newline="\r\n")
    return text.getvalue() + b"\x1a"  # the standard's end-of-file mark


def write_comtrade(
    signals: pd.DataFrame,
    path: str | os.PathLike[str],
    f_hz: float,
    station: str,
    start: pd.Timestamp,
    binary: bool,
    overwrite: bool,
) -> None:
    """Each channel's range is spread over the format's integers. Time stamps count samples."""
    if len(signals) < 2:
        raise InputError("The wave has fewer than two samples, so there is nothing to write.")
    kind, values = "BINARY" if binary else "ASCII", signals.to_numpy()
    known, scale = np.isfinite(values), FULL_SCALE[kind]
    low, high = (np.nan_to_num(f.reduce(np.where(known, values, np.nan))) for f in (np.fmin, np.fmax))
    offsets, factors = (high + low) / 2, np.where(high > low, (high - low) / (2 * scale), 1.0)
    counts = np.where(known, np.clip(np.round((values - offsets) / factors), -scale, scale), MISSING[kind])
    sample_s = (signals.index[-1] - signals.index[0]) / (len(signals) - 1)
    lines = [f"{station[:64]},hdt_pp,1999", f"{len(factors)},{len(factors)}A,0D"]
    for number, (name, factor, offset) in enumerate(zip(signals.columns, factors, offsets, strict=True), 1):
        described = f"{name},{split_phase(name)[1].upper()},,{unit_of(name) or 'NONE'}"
        lines.append(f"{number},{described},{factor:.15g},{offset:.15g},0,{-scale},{scale},1,1,P")
    lines += [f"{f_hz:g}", "1", f"{1 / sample_s:.12g},{len(signals)}"]
    lines += [start.strftime("%d/%m/%Y,%H:%M:%S.%f")] * 2 + [kind, f"{1e6 * sample_s:.12g}", ""]
    base = re.sub(r"(?i)\.(cfg|dat)$", "", os.fspath(path))
    files = {"cfg": "\r\n".join(lines).encode(), "dat": _data(np.arange(len(signals)), counts, binary)}
    _write_files({Path(f"{base}.{ending}"): content for ending, content in files.items()}, overwrite)
