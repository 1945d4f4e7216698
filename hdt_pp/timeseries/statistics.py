"""The figures that a run keeps of every element, whatever is recorded."""

from collections.abc import Iterable, Mapping

import numpy as np

from hdt_pp.devices.laws import REPORTED
from hdt_pp.devices.record import LIMITED, REGULATING
from hdt_pp.timeseries.profiles import Key


def device_figures(
    by_table: Mapping[str, np.ndarray], failed: np.ndarray, step_hours: float
) -> tuple[dict[str, np.ndarray], dict[Key, np.ndarray]]:
    """The devices' columns of result.steps and their tallies, from [row, REPORTED, step] of each table."""

    def column(name: str) -> np.ndarray:
        parts = [reports[:, REPORTED.index(name)] for reports in by_table.values()]
        return np.concatenate([np.zeros((0, len(failed))), *parts])

    loss, status, unknown = column("pl_mw"), column("status"), np.where(failed, np.nan, 0.0)
    by_step = {
        "pl_device_mw": loss.sum(axis=0) + unknown,
        "devices_limited": (status == LIMITED).sum(axis=0) + unknown,
    }
    by_device = {
        "max_loading_percent": np.fmax.reduce(column("loading_percent"), axis=1),
        "steps_regulating": (status == REGULATING).sum(axis=1),
        "steps_limited": (status == LIMITED).sum(axis=1),
        "loss_mwh": loss.sum(axis=1, where=~failed) * step_hours,
        "capf_mwh": np.abs(column("capf_mw")).sum(axis=1, where=~failed) * step_hours,
    }
    return by_step, {("devices", name): values for name, values in by_device.items()}


def combined(spans: Iterable[Mapping[Key, np.ndarray]]) -> dict[Key, np.ndarray]:
    """The tallies of several spans as one."""
    total: dict[Key, np.ndarray] = {}
    for tallies in spans:
        for key, values in tallies.items():
            words = key[1].split("_")
            join = np.fmin if "min" in words else np.fmax if "max" in words else np.add
            total[key] = join(total[key], values) if key in total else values
    return total
