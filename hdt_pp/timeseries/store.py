"""Stores the result of a time series as a folder of Parquet files with a versioned manifest."""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from hdt_pp.errors import InputError
from hdt_pp.files.atomic import replacing_folder
from hdt_pp.timeseries.clock import Clock

MANIFEST = "result.json"
FORMAT, VERSION = "hdt_pp time series", 1
# "write" and "read" for the waves of hand-offs. The package that defines waves, above this one, fills it.
WAVE_FILES: dict[str, Callable[..., Any]] = {}
_FIGURES = ("steps", "buses", "branches", "devices")


def _write(fields: Mapping[str, Any], folder: Path) -> None:
    clock, index = fields["_clock"], fields["steps"].index
    for name in _FIGURES:
        fields[name].to_parquet(folder / f"{name}.parquet")
    for (table, column), frame in fields["_recorded"].items():
        frame.rename(columns=str).to_parquet(
            folder / f"{table}.{column}.parquet", use_dictionary=column == "status"
        )
    if clock.times is not None:
        pd.DataFrame({"time": clock.times}).to_parquet(folder / "times.parquet")
    if fields["handoffs"] is not None:
        fields["handoffs"].to_parquet(folder / "handoffs.parquet")
    if fields["transients"]:
        WAVE_FILES["write"](fields["transients"], folder)
    manifest = {
        "format": FORMAT,
        "version": VERSION,
        "step_minutes": clock.step_minutes,
        "step_is_assumed": clock.is_assumed,
        "frequency": index.freqstr if isinstance(index, pd.DatetimeIndex | pd.TimedeltaIndex) else None,
        "recorded": list(fields["_recorded"]),
        "transients": len(fields["transients"]),
        "notes": fields["notes"],
        "files": sorted(file.name for file in folder.iterdir()),
    }
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=1), encoding="utf-8")


def _manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / MANIFEST).read_text(encoding="utf-8"))
    except (OSError, ValueError):
        manifest = None
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise InputError(
            f"{folder} holds no saved time series: it has no readable {MANIFEST}. Name another folder."
        )
    return manifest


def _check_target(folder: Path, overwrite: bool) -> None:
    """Only an empty folder, or an earlier result with nothing else in it, may be replaced."""
    if not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    if not (folder / MANIFEST).exists():
        raise InputError(f"{folder} exists and is no saved result. Name a new or empty folder.")
    if not overwrite:
        raise InputError(f"{folder} already holds a result. Name another folder, or pass overwrite=True.")
    for stranger in sorted(
        {file.name for file in folder.iterdir()} - {MANIFEST, *_manifest(folder)["files"]}
    ):
        raise InputError(
            f"{folder} also holds {stranger}, which overwriting would lose. Move it, or name another folder."
        )


def save_fields(fields: Mapping[str, Any], path: str | os.PathLike[str], overwrite: bool) -> None:
    """The folder appears whole or not at all, and an earlier result goes only after the new one is there."""
    folder = Path(path).resolve()
    try:
        _check_target(folder, overwrite)
        with replacing_folder(folder) as draft:
            _write(fields, draft)
            _check_target(folder, overwrite)  # another run may have finished meanwhile
    except OSError as error:
        raise InputError(
            f"The result cannot be written to {folder}: {error}. Name another folder."
        ) from error


def _read(folder: Path, manifest: dict[str, Any]) -> dict[str, Any]:
    def table(name: str) -> pd.DataFrame | None:
        return pd.read_parquet(folder / f"{name}.parquet") if f"{name}.parquet" in manifest["files"] else None

    fields: dict[str, Any] = {name: pd.read_parquet(folder / f"{name}.parquet") for name in _FIGURES}
    index = fields["steps"].index
    if manifest["frequency"]:
        index.freq = manifest["frequency"]
    recorded = {}
    for name, column in manifest["recorded"]:
        frame = pd.read_parquet(folder / f"{name}.{column}.parquet")
        frame = frame.astype(object).where(frame.notna()) if column == "status" else frame
        frame = frame if frame.shape[1] else pd.DataFrame(index=index)
        recorded[name, column] = frame.set_axis(index).set_axis(frame.columns.astype("int64"), axis=1)
    times, verdicts = table("times"), table("handoffs")
    stamps = None if times is None else pd.DatetimeIndex(times["time"]).rename(None)
    clock = Clock(manifest["step_minutes"], manifest["step_is_assumed"], stamps)
    return {
        **fields,
        "_recorded": recorded,
        "_clock": clock,
        "handoffs": verdicts,
        "transients": WAVE_FILES["read"](folder, verdicts) if manifest.get("transients") else [],
        "notes": manifest["notes"],
    }


def load_fields(path: str | os.PathLike[str]) -> dict[str, Any]:
    folder = Path(path)
    manifest = _manifest(folder)
    try:
        if manifest["version"] > VERSION:
            raise InputError(
                f"{folder} is in format {manifest['version']}, and this hdt_pp reads up to {VERSION}. "
                "Upgrade hdt_pp."
            )
        return _read(folder, manifest)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"The result in {folder} is damaged ({error}). Copy it again, or repeat the run."
        ) from error
