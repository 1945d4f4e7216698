"""A net with its profiles and limits, ready to run, and the violations that a run shows.

"Year" stands for all the steps of the profiles, however many they are.
"""

import dataclasses
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from hdt_pp._workers import threads_per_task
from hdt_pp.devices import DEVICE_TABLES, read_devices
from hdt_pp.timeseries import FactoredProfile, TimeSeriesResult, run_timeseries
from hdt_pp.timeseries.arguments import device_state
from hdt_pp.timeseries.sources import Given, as_factored

VIOLATION_COLUMNS = ["limit", "table", "element", "value", "allowed", "steps"]
# A series converter carries its host's current whatever its rating. A shunt converter stops at 100 %.
SERIES_DEVICES = [name for name, table in DEVICE_TABLES.items() if table.host != "bus"]
DEVICE_OVERLOAD_PERCENT = 100.01
CUSTOMERS = ("load", "sgen", "gen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")
BALANCED = "The runs are balanced, and this net is not: a single phase may break a limit unseen."
_PHRASES = {
    "voltage_low": "{name} falls to {value:.4f} pu",
    "voltage_high": "{name} rises to {value:.4f} pu",
    "overload": "{name} is loaded to {value:.2f} %",
    "energy": "{name} would need {value:.0f} % of its capacity",
    "unsupplied": "{name} has no supply",
    "no_solution": "the load flow has no solution",
}


def in_words(limit: str, table: Any, element: Any, value: float) -> str:
    """One violation as a clause."""
    return _PHRASES[limit].format(name=f"{table} {element}", value=value)


def _without_labels(profile: Any) -> Any:
    if isinstance(profile, FactoredProfile):
        return dataclasses.replace(profile, shapes=profile.shapes.reset_index(drop=True))
    return profile.reset_index(drop=True)


@dataclass(frozen=True, eq=False)
class Year:
    """Its net holds no profiles of its own, and must not be changed."""

    net: pandapowerNet
    profiles: Given
    step_minutes: float
    options: dict[str, Any]  # further keywords of `run_timeseries`
    dead_buses: tuple[int, ...] = ()  # had no supply to begin with

    @property
    def steps(self) -> int:
        return len(next(iter(self.profiles.values())).index)

    @property
    def has_memory(self) -> bool:
        """Whether a step depends on those before it, through a controller or stored energy."""
        return bool(self.net.controller.in_service.any() or device_state(read_devices(self.net)))

    def cells(self, table: str, column: str, elements: Any) -> pd.DataFrame:
        """Steps by element: what a profile gives, or else the net."""
        given = self.net[table].reindex(index=elements, columns=[column]).to_numpy(dtype=float).T
        cells = pd.DataFrame(np.repeat(given, self.steps, axis=0), columns=elements)
        if (table, column) in self.profiles:
            profile = as_factored(self.profiles[table, column])
            shape_of = profile.shape_of[profile.shape_of.index.isin(cells.columns)]
            cells[shape_of.index] = dataclasses.replace(profile, shape_of=shape_of).to_frame().to_numpy(float)
        return cells

    def caveats(self) -> list[str]:
        """What these runs cannot show of this net."""
        sources = self.net.ext_grid
        uneven = self.cells("ext_grid", "vm_negative_pu", sources.index).fillna(0).any(axis=None)
        for table in ("asymmetric_load", "asymmetric_sgen"):
            if len(elements := self.net[table].index):
                active = self.cells(table, "in_service", elements) * self.cells(table, "scaling", elements)
                for power in ("p_{}_mw", "q_{}_mvar"):
                    a, b, c = (active * self.cells(table, power.format(phase), elements) for phase in "abc")
                    uneven |= not (np.allclose(a, b, atol=1e-12) and np.allclose(a, c, atol=1e-12))
        return [f"{BALANCED} Check the answer with run_timeseries(three_phase=True)."] if uneven else []

    def at(self, positions: Any) -> "Year":
        """These steps alone, in this order. They may repeat."""
        taken = {key: _without_labels(profile.take(positions)) for key, profile in self.profiles.items()}
        return dataclasses.replace(self, profiles=taken)

    def _series_devices(self) -> list[str]:
        return [table for table in SERIES_DEVICES if len(self.net.get(table, ()))]

    def run(self, record: Iterable[tuple] = (), **more: Any) -> TimeSeriesResult:
        loadings = [(f"res_{table}", "loading_percent") for table in self._series_devices()]
        return run_timeseries(
            self.net,
            self.profiles,
            step_minutes=self.step_minutes,
            record=[*record, *loadings],
            threads=threads_per_task(),
            progress=False,
            **self.options,
            **more,
        )

    def _device_overloads(self, result: TimeSeriesResult) -> dict[str, pd.DataFrame]:
        tables = self._series_devices()
        return {
            table: result[f"res_{table}", "loading_percent"] > DEVICE_OVERLOAD_PERCENT for table in tables
        }

    def violated_steps(self, result: TimeSeriesResult) -> np.ndarray:
        """Whether each step breaks a limit or has no solution."""
        steps = result.steps
        violated = (
            ~steps.converged | (steps.buses_outside_band > 0) | (steps.branches_overloaded > 0)
        ).to_numpy()
        for overloaded in self._device_overloads(result).values():
            violated = violated | overloaded.to_numpy().any(axis=1)
        return violated

    def _customers(self, buses: pd.Index) -> dict[str, pd.Series]:
        """By table, the bus of each customer at one of these buses."""
        tables = {table: self.net[table].bus for table in CUSTOMERS if len(self.net[table])}
        return {table: bus[bus.isin(buses)] for table, bus in tables.items()}

    def _without_voltage(self, result: TimeSeriesResult) -> pd.DataFrame:
        """By solved step, for the buses that have no supply in some of them."""
        solved = np.flatnonzero(result.converged)
        never = result.buses.vm_min_pu.isna()
        dead = pd.DataFrame(True, solved, never.index[never])
        counted = (never & self.net.bus.in_service.astype(bool)).sum()
        if result.steps.buses_unsupplied.max() > counted or ("bus", "in_service") in self.profiles:
            buses = np.unique(np.concatenate([dead.columns, *self._customers(never.index).values()]))
            key = "res_bus", "vm_pu"
            dead = self.run([(*key, buses.tolist())])[key].isna().iloc[solved].set_axis(solved)
        return dead.loc[:, dead.any()]

    def _cut_off(self, result: TimeSeriesResult) -> dict[int, int]:
        """Bus -> the steps in which a customer there has lost the supply."""
        if not result.converged.any():
            return {}
        dead = self._without_voltage(result)
        dead = dead[dead.columns.difference(self.dead_buses)]
        if dead.empty:
            return {}
        served = pd.DataFrame(False, dead.index, dead.columns)
        for table, buses in self._customers(dead.columns).items():
            in_service = self.cells(table, "in_service", buses.index).loc[dead.index]
            for element, bus in buses.items():
                served[bus] |= in_service[element] != 0
        steps = (dead & served).sum()
        return steps[steps > 0].to_dict()

    def violations(self, result: TimeSeriesResult, with_supply: bool = True) -> pd.DataFrame:
        """A row for each limit that an element breaks, the gravest first."""
        buses, branches = result.buses, result.branches
        rows: list[tuple] = []
        if failed := int((~result.converged).sum()):
            rows.append(("no_solution", None, None, np.nan, np.nan, failed))
        if with_supply:
            rows += [
                ("unsupplied", "bus", bus, np.nan, np.nan, n) for bus, n in self._cut_off(result).items()
            ]
        graded: list[tuple] = []
        for limit, columns in (
            ("voltage_low", ["vm_min_pu", "min_vm_pu", "steps_below"]),
            ("voltage_high", ["vm_max_pu", "max_vm_pu", "steps_above"]),
        ):
            if buses[columns[-1]].any():
                graded += [
                    (limit, "bus", *row) for row in buses.loc[buses[columns[-1]] > 0, columns].itertuples()
                ]
        for row in branches[branches.steps_overloaded > 0].itertuples():
            graded.append(
                ("overload", *row.Index, row.max_loading_percent, row.limit_percent, row.steps_overloaded)
            )
        for table, overloaded in self._device_overloads(result).items():
            for element in overloaded.columns[overloaded.to_numpy().any(axis=0)]:
                highest = result.devices.max_loading_percent[table, element]
                graded.append(("overload", table, element, highest, 100.0, overloaded[element].sum()))
        rows += sorted(graded, key=lambda row: -severity(row[0], row[3], row[4]))
        table = pd.DataFrame(rows, columns=VIOLATION_COLUMNS)
        return table.astype({"element": "Int64", "value": float, "allowed": float, "steps": "int64"})

    def worst_steps(self, result: TimeSeriesResult, violations: pd.DataFrame) -> np.ndarray:
        """The position at which each of the result's violations is worst."""
        positions = np.arange(self.steps) if self.has_memory else np.flatnonzero(self.violated_steps(result))
        worst = np.full(len(violations), np.argmin(result.converged))
        graded = violations.reset_index(drop=True).dropna(subset="value")
        if graded.empty:
            return worst
        groups = [
            (limit, (f"res_{table}", "vm_pu" if table == "bus" else "loading_percent"), rows)
            for (limit, table), rows in graded.groupby(["limit", "table"])
        ]
        year = self if len(positions) == self.steps else self.at(positions)
        again = year.run([(*key, rows.element.tolist()) for _, key, rows in groups])
        for limit, key, rows in groups:
            values = again[key][rows.element.tolist()].to_numpy() * (-1 if limit == "voltage_low" else 1)
            worst[rows.index] = positions[np.nan_to_num(values, nan=-np.inf).argmax(axis=0)]
        return worst


def severity(limit: str, value: float, allowed: float) -> float:
    """How far beyond its limit a value is. 0.01 pu of voltage weighs like a tenth of a loading limit."""
    return value / allowed - 1 if limit == "overload" else 10 * abs(value - allowed)


def extreme_steps(steps: pd.DataFrame, among: np.ndarray | None = None, each: int = 2) -> np.ndarray:
    """The positions of the lowest and highest voltages and loadings in `result.steps`."""
    positions = np.arange(len(steps)) if among is None else np.flatnonzero(among)
    signs: Mapping[str, int] = {
        "vm_min_pu": 1,
        **dict.fromkeys(("vm_max_pu", "max_line_loading_percent", "max_trafo_loading_percent"), -1),
        **dict.fromkeys(("buses_outside_band", "branches_overloaded"), -1),
    }
    chosen = []
    for column, sign in signs.items():
        values = sign * steps[column].to_numpy()[positions]
        chosen.append(positions[np.argsort(values, kind="stable")[:each]])
    return np.unique(np.concatenate(chosen))
