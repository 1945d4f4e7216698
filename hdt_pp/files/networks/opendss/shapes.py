"""Load shapes, as pandapower's ConstControls."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

from hdt_pp.errors import InputError
from hdt_pp.files.networks.opendss.circuit import Circuit
from hdt_pp.limits import check_table

_MODES = ("yearly", "daily", "duty")


class Shape(NamedTuple):
    p: str  # the name of its column
    q: str | None
    is_actual: bool


class Shapes:
    """The shapes of one solution mode: the script's, or else the first of `_MODES` that has any."""

    def __init__(self, circuit: Circuit, mode: str) -> None:
        used = [
            name
            for name in _MODES
            if any(
                circuit.text(name) for kind in ("load", "generator", "pvsystem") for _ in circuit.each(kind)
            )
        ]
        self.mode = next((name for name in used if mode and name.startswith(mode[:4])), (*used, "daily")[0])
        self.known: dict[str, Shape] = {}
        self.values: dict[str, tuple[float, np.ndarray]] = {}  # the step in seconds, and the points
        self.drives: dict[tuple[str, str], list[tuple[int, str, float]]] = defaultdict(list)

    def of_active(self, circuit: Circuit) -> Shape | None:
        """The active element's shape. Its daily one stands in for the others."""
        name = circuit.text(self.mode) or circuit.text("daily")
        if name and name not in self.known:
            element, api = circuit.element.Name, circuit.api.LoadShapes
            api.Name = name
            if not api.HrInterval > 0 or not api.Npts:
                raise InputError(f"LoadShape.{name} has no points in even steps. Give it an interval.")
            step_s, q = round(api.HrInterval * 3600, 6), np.array(api.Qmult)
            has_q = len(q) == api.Npts and (len(q) > 1 or q.any())
            self.values[name] = step_s, np.array(api.Pmult)
            if has_q:
                self.values[f"{name} (Q)"] = step_s, q
            self.known[name] = Shape(name, f"{name} (Q)" if has_q else None, api.UseActual)
            circuit.api.SetActiveElement(element)
        return self.known.get(name)

    def clipped(self, shape: str, owner: str, factor: float, least: float, most: float) -> str:
        """A new shape: `factor` times another, 0 below `least` and no more than `most`."""
        step_s, points = self.values[shape]
        check_table("The load shapes", len(points), len(points) * (len(self.values) + 1))
        name, power = f"{shape} ({owner})", factor * points
        self.values[name] = step_s, np.where(power < least, 0.0, np.minimum(power, most))
        return name

    def drive(self, table: str, column: str, index: int, shape: str, factor: float) -> None:
        self.drives[table, column].append((index, shape, factor))

    def add_controllers(self, net: pp.pandapowerNet) -> pd.Series:
        """Returns the net demand in MW of the driven elements, by each step's start.

        The shortest step and the longest span count. As in OpenDSS, a step takes the point nearest to its
        end, and a shorter shape repeats.
        """
        if not self.drives:
            return pd.Series(dtype=float)
        step_s = min(step for step, _ in self.values.values())
        count = round(max(step * len(points) for step, points in self.values.values()) / step_s)
        check_table("The load shapes", count, count * len(self.values))
        ends_s = step_s * np.arange(1, count + 1)
        frame = pd.DataFrame(
            {
                name: points[(np.round(ends_s / step).astype(int) - 1) % len(points)]
                for name, (step, points) in self.values.items()
            },
            pd.to_timedelta(ends_s - step_s, unit="s"),
        )
        weights = pd.Series(0.0, frame.columns)
        for (table, column), drives in self.drives.items():
            elements, names, factors = map(list, zip(*drives, strict=True))
            source = DFData(frame[list(dict.fromkeys(names))])
            ConstControl(net, table, column, elements, names, source, scale_factor=np.array(factors))
            if column.startswith("p"):
                total = pd.Series(factors).groupby(names).sum().reindex(frame.columns, fill_value=0.0)
                weights += -total if table.endswith("gen") else total
        return frame @ weights
