"""Reads the analog channels of a COMTRADE record (IEEE C37.111), in the forms that recorders write."""

import math
import re
import struct
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from hdt_pp.errors import InputError

_VOLTS = {"v": 1.0, "volt": 1.0, "volts": 1.0, "kv": 1e3, "\u0432": 1.0, "\u043a\u0432": 1e3}  # and Cyrillic
_VALUE_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
_SECTION = re.compile(rb"(?im)^\s*--- *file type: *([a-z]+)[^\r\n]*---[ \t]*\r?\n")
_LEAST_PAUSE_S = 0.002  # by which time stamps must outrun the sample rate to show that the recorder paused


class Channel(NamedTuple):
    """One column of a recording."""

    number: int
    name: Any
    phase: str = ""
    is_voltage: bool = True
    skew_s: float = 0.0  # how much later than the sample's time it was taken
    latin_name: str | None = None  # its name's bytes, read as Latin-1


def _encoding_of(text: bytes) -> str:
    """Western texts have single bytes above 127, Russian ones runs from 0xC0 up, and Chinese ones pairs."""
    if text[:2] in (b"\xff\xfe", b"\xfe\xff"):
        return "utf-16"
    runs = re.findall(rb"[\x80-\xff]+", text)
    in_words = sum(len(run) > 2 for run in runs) > len(runs) / 5
    chinese = any(len(run) > 1 and re.search(rb"[\xa1-\xa7\xb0-\xb7\xba-\xbf]", run) for run in runs)
    for encoding in ["utf-8-sig", *["gb18030"] * chinese, *["cp1251"] * in_words]:
        try:
            text.decode(encoding)
        except UnicodeDecodeError:
            continue
        return encoding
    return "latin-1"


def _parts(path: Path) -> tuple[bytes, bytes]:
    """The configuration and the data, from one file or two."""
    if path.suffix.lower() == ".cff":
        _, *pieces = _SECTION.split(path.read_bytes().removeprefix(b"\xef\xbb\xbf"))
        sections = {name.upper(): body for name, body in zip(pieces[::2], pieces[1::2], strict=True)}
        return sections.get(b"CFG", b""), sections.get(b"DAT", b"")
    data = [path.with_suffix(suffix) for suffix in (".dat", ".DAT")]
    return path.read_bytes(), next((file for file in data if file.exists()), data[0]).read_bytes()


def _samples(config: Any, data: bytes, path: Path) -> tuple[Any, np.ndarray]:
    """The data of just the declared samples, and their time stamps in s. Missing ones would read as 0 V."""
    declared = config.sample_rates[-1][1]
    samples: Any
    if config.ft.upper() in _VALUE_BYTES:
        size = 8 + _VALUE_BYTES[config.ft.upper()] * config.analog_count
        size += 2 * math.ceil(config.status_count / 16)
        count = min(len(data) // size, declared)
        samples = data[: count * size]
        stamps = np.frombuffer(samples, np.dtype([("n", "<u4"), ("t", "<u4"), ("rest", f"V{size - 8}")]))["t"]
    else:
        lines = [line for line in data.decode("latin-1").replace("\x1a", "").splitlines() if line.strip()]
        rows = [line for line in lines[:declared] if line.count(",") > config.channels_count]
        count, samples = len(rows), "\n".join(rows)
        stamps = pd.to_numeric([row.split(",", 2)[1] for row in rows], errors="coerce")
    if count < declared:
        raise InputError(
            f"{path} declares {declared:,} samples, and its data hold {count:,} whole ones. The record is "
            "cut short; export it again."
        )
    return samples, np.asarray(stamps, float) * config.time_base * config.timemult


def _times(config: Any, stamps_s: np.ndarray) -> np.ndarray:
    """By the sample rates if there are any. Between two segments, the time stamps may show a pause."""
    rates, ends = np.array(config.sample_rates).T
    if config.timestamp_critical or not rates.all():
        return stamps_s
    intervals = np.repeat(1 / rates, np.diff(ends, prepend=0).astype(int))
    for first in ends[:-1][ends[:-1] < ends[-1]].astype(int):
        if (pause := stamps_s[first] - stamps_s[first - 1]) > intervals[first] + _LEAST_PAUSE_S:
            intervals[first] = pause
    return np.cumsum(intervals)


def read_comtrade(path: Path, encoding: str | None) -> tuple[pd.DataFrame, list[Channel]]:
    """The analog channels by time in s, in primary values; voltages in volts."""
    import comtrade

    written, data = _parts(path)
    encoding = encoding or _encoding_of(written)
    try:
        text = written.decode(encoding).replace("\x1a", "").replace("\r\n", "\n").replace("\r", "\n")
        config = comtrade.Cfg(ignore_warnings=True)
        config.read(text)
        samples, stamps_s = _samples(config, data, path)
        record = comtrade.Comtrade(use_double_precision=True, ignore_warnings=True)
        record.read(text, samples)
        times = _times(config, stamps_s)
    except InputError:
        raise
    except (comtrade.ComtradeError, ValueError, IndexError, TypeError, struct.error) as error:
        raise InputError(f"{path} is no readable COMTRADE record ({error}). Export it again.") from error
    channels, factors = [], []
    for own in config.analog_channels:
        unit, name = own.uu.strip().lower(), own.name.strip()
        ratio = own.primary / own.secondary if str(own.pors).upper() == "S" and own.secondary else 1.0
        factors.append(_VOLTS.get(unit, 1.0) * ratio)
        latin = name.encode(encoding).decode("latin-1").strip()
        channels.append(Channel(own.n, name, own.ph.strip(), unit in _VOLTS, 1e-6 * own.skew, latin))
    values = np.array(record.analog).reshape(len(channels), len(times)).T * factors
    return pd.DataFrame(values, times, [channel.name for channel in channels]), channels
