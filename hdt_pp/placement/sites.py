"""The lines that could take modules: how many each can carry, and what one module does there."""

import copy
import dataclasses
import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from hdt_pp.devices.dpfc import table as dpfc
from hdt_pp.errors import HdtWarning
from hdt_pp.grid.attach import Attached, attach_devices
from hdt_pp.grid.model import GridModel
from hdt_pp.placement.hardware import DpfcHardware
from hdt_pp.planning.elements import has_placeholder_length

_CURRENT_MARGIN = 1.5  # assumed: over the highest current, for the modules of a line without a real rating


def is_cable(line: pd.DataFrame) -> pd.Series:
    return line.get("type", pd.Series(None, line.index)).isin(["cs"])


class Sites:
    """Lines of a grid with the hardware for them. `peak_ka` is the highest current that each carries."""

    def __init__(self, grid: GridModel, lines: pd.Index, hardware: DpfcHardware, peak_ka: np.ndarray) -> None:
        self._grid, self.lines, self.hardware = grid, lines, hardware
        line = grid.net.line.loc[lines]
        self.parallel, self.length_km = line.parallel.to_numpy(int), line.length_km.to_numpy(float)
        self.has_length = ~has_placeholder_length(grid.net.line).loc[lines].to_numpy()

        every_ka = (grid.net.line.max_i_ka * grid.net.line.df).astype(float)
        real_ka = every_ka[(every_ka > 0) & (every_ka <= dpfc.LARGEST_REAL_RATING_KA)]
        self.is_rated = lines.isin(real_ka.index) | (hardware.module_i_a is not None)
        assumed_ka = np.maximum(
            _CURRENT_MARGIN * peak_ka / self.parallel, real_ka.median() if len(real_ka) else 0.1
        )
        self.current_a = np.where(
            self.is_rated, hardware.module_i_a or 1e3 * every_ka[lines], np.ceil(1e3 * assumed_ka)
        )

        every = np.arange(len(lines))
        attached, positions = self.attach(every, np.ones_like(every), np.zeros_like(every))
        self.module = attached.records[positions]
        self.branches = grid.branches("line")[grid.net.line.index.get_indexer(lines)]

    def on(self, grid: GridModel) -> "Sites":
        """The same sites in another model of the same lines."""
        twin = copy.copy(self)
        twin._grid = grid
        return twin

    def columns(self, site: int) -> dict:
        """The arguments of `create_dpfc` for the hardware on this line."""
        assumed = {} if self.is_rated[site] else {"module_i_a": float(self.current_a[site])}
        return self.hardware.device_columns() | assumed

    def attach(
        self, sites: np.ndarray, installed: np.ndarray, failed: np.ndarray, **control: Any
    ) -> tuple[Attached, np.ndarray]:
        """The grid's devices with DPFCs on these sites, and their positions. They take voltage set points."""
        grid = self._grid
        if not len(sites):
            return attach_devices(grid), np.zeros(0, int)
        defaults = dpfc.TABLE.defaults
        cells = defaults | self.hardware.device_columns() | {"control": "voltage", "line": self.lines[sites]}
        cells |= {
            "modules_per_phase": installed,
            "failed_modules": failed,
            "module_i_a": self.current_a[sites],
            **control,
        }
        rows = pd.DataFrame({name: math.nan if value is None else value for name, value in cells.items()})
        if "dpfc" in grid.devices:
            rows = pd.concat([grid.devices["dpfc"], rows], ignore_index=True)
        with warnings.catch_warnings():  # those about the net's own devices have been given
            warnings.simplefilter("ignore", HdtWarning)
            attached = attach_devices(dataclasses.replace(grid, devices={**grid.devices, "dpfc": rows}))
        return attached, attached.positions["dpfc"].to_numpy()[-len(sites) :]

    def module_kg(self, site: int) -> float:
        return self.hardware.weight_and_length(float(self.current_a[site]), self._grid.net.f_hz)[0]

    def room(self) -> np.ndarray:
        """The most modules per phase that each line can carry, over all its circuits."""
        hardware = self.hardware
        most = np.floor(hardware.max_series_pu / self.module["max_series"] + 1e-9)
        for site in np.flatnonzero(self.has_length):
            length_km = self.length_km[site]
            spans = hardware.spans(length_km)
            fit = spans * hardware.most_per_span(
                float(self.current_a[site]), self._grid.net.f_hz, 1e3 * length_km / spans
            )
            if hardware.max_modules_per_km is not None:
                fit = min(fit, int(hardware.max_modules_per_km * length_km + 1e-9))
            most[site] = min(most[site], fit * self.parallel[site])
        return most.astype(np.int64)
