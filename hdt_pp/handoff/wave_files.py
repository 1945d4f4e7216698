"""Stores the waves of a time series in its result's folder, and reads them back."""

import json
import zipfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from hdt_pp.handoff.wave import BusReconstruction, Wave
from hdt_pp.timeseries import store

LISTING = "transients.json"


def write_waves(waves: Sequence[Wave], folder: Path) -> None:
    listing = []
    for number, wave in enumerate(waves):
        wave.signals.to_parquet(folder / f"transient_{number}.parquet", use_dictionary=False)
        if wave._reconstruction is not None:
            np.savez(folder / f"transient_{number}.npz", **vars(wave._reconstruction))
        described = {name: getattr(wave, name) for name in ("devices", "f_hz", "nominal_v", "notes")}
        listing.append(
            {**described, "metrics": wave.metrics.to_dict(), "has_buses": wave._reconstruction is not None}
        )
    (folder / LISTING).write_text(json.dumps(listing, indent=1), encoding="utf-8")


def _reconstruction(path: Path) -> BusReconstruction:
    try:
        with np.load(path, allow_pickle=False) as arrays:
            return BusReconstruction(**arrays)
    except (zipfile.BadZipFile, EOFError) as error:
        raise ValueError(f"{path.name}: {error}") from error


def read_waves(folder: Path, verdicts: pd.DataFrame) -> list[Wave]:
    steps = dict(zip(verdicts.transient, verdicts.step, strict=True))
    return [
        Wave(
            signals=pd.read_parquet(folder / f"transient_{number}.parquet"),
            metrics=pd.Series(entry["metrics"], dtype=object),
            devices=[(table, index) for table, index in entry["devices"]],
            f_hz=entry["f_hz"],
            nominal_v=entry["nominal_v"],
            notes=entry["notes"],
            step=steps.get(number),
            _reconstruction=_reconstruction(folder / f"transient_{number}.npz")
            if entry["has_buses"]
            else None,
        )
        for number, entry in enumerate(json.loads((folder / LISTING).read_text(encoding="utf-8")))
    ]


store.WAVE_FILES.update(write=write_waves, read=read_waves)
