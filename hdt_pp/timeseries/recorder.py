"""Decides what `observe` looks at and keeps, and turns its tallies into those of the net's elements."""

import numpy as np

from hdt_pp.grid.attach import Attached
from hdt_pp.grid.branches import RATED_TABLES, loaded_by_power, sides
from hdt_pp.grid.model import GridModel
from hdt_pp.powerflow import lanes
from hdt_pp.timeseries.balanced.recording import BRANCH, BUS, LINE, OTHER, STEP_ROWS, TRAFO, Tallies, Watched
from hdt_pp.timeseries.profiles import Key
from hdt_pp.timeseries.setup import LOADING_MARGIN_PERCENT, VM_MARGIN_PU, Setup


def picked(values: np.ndarray, rows: np.ndarray, missing: float | np.ndarray = np.nan) -> np.ndarray:
    """These rows of `values`, and `missing` where the row is -1."""
    if not len(values):
        values = np.zeros((1, *values.shape[1:]), values.dtype)
    chosen, absent = values[rows], rows < 0
    if absent.any():
        chosen[absent] = missing if np.ndim(missing) == 0 else missing[absent]  # type: ignore[index]
    return chosen


class Watch:
    """The watched buses and branches of one grid. Rows of the page are handed out as columns ask for them."""

    def __init__(self, grid: GridModel, attached: Attached, varying: np.ndarray, setup: Setup) -> None:
        self.rows = STEP_ROWS
        self._grid, self._step_hours = grid, setup.step_hours
        self._phasor_row = self._supply_row = -1
        self._watch_buses(setup.band)
        self._watch_branches(attached, varying, setup.loading_limits)

    def _watch_buses(self, band: np.ndarray) -> None:
        node = self._grid.node_of_bus.to_numpy()
        alive = np.column_stack([node, band])[node >= 0]
        distinct, inverse, count = np.unique(alive, axis=0, return_inverse=True, return_counts=True)
        self._buses = np.zeros(len(distinct), BUS)
        self._buses["node"], self._buses["count"], self._buses["row"] = distinct[:, 0], count, -1
        self._buses["low"], self._buses["high"] = distinct[:, 1] - VM_MARGIN_PU, distinct[:, 2] + VM_MARGIN_PU
        self._watch_of_bus = np.full(len(node), -1)
        self._watch_of_bus[node >= 0] = inverse.ravel()

    def _watch_branches(self, attached: Attached, varying: np.ndarray, limits: np.ndarray) -> None:
        grid = self._grid
        branches = np.zeros(len(grid.branch_y), BRANCH)
        branches["y"], branches["nodes"], branches["kind"] = grid.branch_y, grid.branch_nodes, OTHER
        for field in ("varying", "device", "row", "loading_row"):
            branches[field] = -1
        branches["varying"][varying] = np.arange(len(varying))
        working = np.flatnonzero((attached.records["branch"] >= 0) & attached.records["in_service"])
        hosts = attached.records["branch"][working]
        branches["device"][hosts], branches["at_to_end"][hosts] = working, attached.at_to_end[working]

        rated = sum(len(grid.net[table]) for table in RATED_TABLES)
        owner, first = rated + np.arange(len(branches)), 0
        self._idle_loading = np.zeros(rated)  # NaN where pandapower gives no loading
        for table in RATED_TABLES:
            for side in sides(grid, table).values() if len(grid.net[table]) else ():
                alive = np.flatnonzero(side.branch >= 0)
                branch = side.branch[alive]
                owner[branch], branches["kind"][branch] = first + alive, LINE if table == "line" else TRAFO
                branches["weight"][branch, side.end] = side.percent_per_pu[alive] ** 2
                branches["limit"][branch] = limits[first + alive] + LOADING_MARGIN_PERCENT
                branches["by_power"][branch] = loaded_by_power(grid, table)
                unknown = np.isnan(side.percent_per_pu) | (
                    (side.node < 0) & (not loaded_by_power(grid, table))
                )
                self._idle_loading[first + np.flatnonzero(unknown)] = np.nan
            first += len(grid.net[table])
        order = np.argsort(owner, kind="stable")
        self._branches, self._place_of_branch = branches[order], np.argsort(order)
        self._branches["ends_element"] = np.diff(owner[order], append=-1) != 0
        self._last_legs = np.flatnonzero(self._branches["ends_element"])
        owners = owner[order][self._last_legs]
        self._element_of = np.full(rated, -1)  # for each line and transformer, its place in the tallies
        self._element_of[owners[owners < rated]] = np.flatnonzero(owners < rated)

    def _new_rows(self, count: int, each: int = 1) -> np.ndarray:
        self.rows += count * each
        return np.arange(self.rows - count * each, self.rows, each)

    def keep_magnitudes(self) -> np.ndarray:
        """The row of each bus's voltage magnitude, -1 if it is dead."""
        if (self._buses["row"] < 0).any():
            self._buses["row"] = self._new_rows(len(self._buses))
        return picked(self._buses["row"], self._watch_of_bus, -1)

    def keep_phasors(self, nodes: np.ndarray) -> np.ndarray:
        """The first of the two rows of each node's voltage."""
        if self._phasor_row < 0:
            self._phasor_row = int(self._new_rows(len(self._grid.slack), 2)[0])
        return np.where(nodes >= 0, self._phasor_row + 2 * nodes, -1)

    def keep_supply(self, nodes: np.ndarray) -> np.ndarray:
        """The first of the two rows of the power that each node's generators give."""
        if self._supply_row < 0:
            self._supply_row = int(self._new_rows(len(self._grid.slack), 2)[0])
        return np.where(nodes >= 0, self._supply_row + 2 * nodes, -1)

    def keep_flows(self, branches: np.ndarray, end: int) -> np.ndarray:
        """The first of the two rows of the power into this end of each branch."""
        places, rows = picked(self._place_of_branch, branches, -1), self._branches["row"]
        new = places[places >= 0][rows[places[places >= 0]] < 0]
        rows[new] = self._new_rows(len(new), 4)
        return picked(rows + 2 * end, places, -1)

    def keep_loadings(self, table: str) -> tuple[np.ndarray, np.ndarray]:
        """The row of each element's loading, and the value of those that have none."""
        first = sum(len(self._grid.net[name]) for name in RATED_TABLES[: RATED_TABLES.index(table)])
        own = slice(first, first + len(self._grid.net[table]))
        places = picked(self._last_legs, self._element_of[own], -1)
        places[np.isnan(self._idle_loading[own])] = -1
        self._branches["loading_row"][places[places >= 0]] = self._new_rows((places >= 0).sum())
        return picked(self._branches["loading_row"], places, -1), self._idle_loading[own, None]

    def watched(self) -> Watched:
        return Watched(self._buses, self._branches, self._phasor_row, self._supply_row)

    def new_tallies(self, devices: int) -> Tallies:
        buses, branches = lanes.zeros(4 * len(self._buses)), lanes.zeros(3 * len(self._last_legs))
        return Tallies(buses, branches, lanes.zeros(devices, complex_valued=True), lanes.zeros(devices))

    @staticmethod
    def clear(tallies: Tallies) -> None:
        tallies.buses.reshape(-1, 4, lanes.LANES)[:] = np.array([np.inf, -np.inf, 0, 0])[:, None]
        tallies.branches[:] = 0

    def by_element(self, tallies: Tallies, any_solved: bool) -> dict[Key, np.ndarray]:
        """The tallies of a span, for each bus, line and transformer of the net."""
        buses = np.ascontiguousarray(tallies.buses.reshape(-1, 4, lanes.LANES).T)
        branches = np.ascontiguousarray(tallies.branches.reshape(-1, 3, lanes.LANES).T)
        known = 0.0 if any_solved else np.nan
        return {
            ("buses", "vm_min_pu"): picked(buses[:, 0].min(axis=0), self._watch_of_bus) + known,
            ("buses", "vm_max_pu"): picked(buses[:, 1].max(axis=0), self._watch_of_bus) + known,
            ("buses", "steps_below"): picked(buses[:, 2].sum(axis=0), self._watch_of_bus, 0),
            ("buses", "steps_above"): picked(buses[:, 3].sum(axis=0), self._watch_of_bus, 0),
            ("branches", "max_loading_percent"): picked(branches[:, 0].max(axis=0), self._element_of, 0)
            + self._idle_loading
            + known,
            ("branches", "steps_overloaded"): picked(branches[:, 1].sum(axis=0), self._element_of, 0),
            ("branches", "loss_mwh"): picked(branches[:, 2].sum(axis=0), self._element_of, 0)
            * self._step_hours,
        }
