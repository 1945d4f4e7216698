"""Derives the recorded columns from what the kernel kept of a span, by pandapower's rules."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from hdt_pp.devices import DEVICE_TABLES
from hdt_pp.devices.laws import REPORTED
from hdt_pp.grid.attach import Attached
from hdt_pp.grid.branches import RATED_TABLES, Side, side_names, sides
from hdt_pp.grid.model import GridModel
from hdt_pp.timeseries.drivable import demand_sign
from hdt_pp.timeseries.inputs import element_powers
from hdt_pp.timeseries.profiles import Key, Profile, column_values
from hdt_pp.timeseries.recorder import Watch, picked
from hdt_pp.timeseries.setup import Cell

_PARTS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "p": np.real,
    "q": np.imag,
    "vm": np.abs,
    "va": lambda v: np.angle(v, deg=True),
}
_CONSUMERS, _SOURCES = ("load", "sgen", "storage"), ("ext_grid", "gen")
_OTHER_BUS_ELEMENTS = ("shunt", "ward", "xward", "motor", "dcline", "asymmetric_load", "asymmetric_sgen")


class Span(NamedTuple):
    start: int
    stop: int
    page: np.ndarray  # [row, step]
    reports: np.ndarray  # [record, REPORTED, step]
    by_table: dict[str, np.ndarray]  # the same for every row of each device table
    states: np.ndarray


Column = Callable[[Span], np.ndarray]  # gives [element, step]


def _complex(rows: np.ndarray, missing: float) -> Column:
    return lambda span: picked(span.page, rows, missing) + 1j * picked(span.page, rows + (rows >= 0), missing)


def _part(name: str, whole: Column) -> Column:
    return lambda span: _PARTS[name](whole(span))


class Columns:
    """Makes the function for each recorded column, and has the watch keep what it needs."""

    def __init__(
        self,
        grid: GridModel,
        attached: Attached,
        watch: Watch,
        profiles: Mapping[Key, Profile],
        carried: tuple[Cell, ...],
    ) -> None:
        self._grid, self._attached, self._watch = grid, attached, watch
        self._profiles, self._carried = profiles, carried

    def make(self, key: Key) -> Column | None:
        """None if only pandapower's own result routines can give it."""
        table, column = key[0].removeprefix("res_"), key[1]
        if not len(self._grid.net[table]):
            return lambda span: np.zeros((0, span.stop - span.start))
        if table == key[0]:
            return self._input(key)
        if table in DEVICE_TABLES:
            return lambda span: span.by_table[table][:, REPORTED.index(column)]
        if side_names(table):
            return self._of_branches(table, column)
        if table == "bus":
            return self._of_buses(column)
        if table in _CONSUMERS:
            return self._of_consumers(table, column)
        return self._of_sources(table, column) if table in _SOURCES else None

    def _input(self, key: Key) -> Column:
        net = self._grid.net
        rows = [row for row, cell in enumerate(self._carried) if (cell.table, cell.column) == key]
        positions = net[key[0]].index.get_indexer([self._carried[row].element for row in rows])

        def values(span: Span) -> np.ndarray:
            cells = column_values(net, self._profiles, key, span.start, span.stop).copy()
            cells[positions] = span.states[rows]
            return cells

        return values

    def _voltage(self, nodes: np.ndarray, missing: float = np.nan) -> Column:
        return _complex(self._watch.keep_phasors(nodes), missing)

    def _terminal_voltage(self, side: Side) -> Column:
        """The voltage at the winding or conductor: behind the series part, where there is one."""
        records, at_bus = self._attached.records, self._voltage(side.node)
        here = (records["branch"] >= 0) & (self._attached.at_to_end == side.end) & records["in_service"]
        element, device = np.nonzero((side.branch[:, None] == records["branch"]) & here)

        def voltage(span: Span) -> np.ndarray:
            size, angle = (
                span.reports[device, REPORTED.index(name)] for name in ("vm_series_pu", "va_series_degree")
            )
            values = at_bus(span)
            values[element] += size * np.exp(1j * np.deg2rad(angle))
            return values

        return voltage

    def _power(self, side: Side) -> Column:
        return _complex(self._watch.keep_flows(side.branch, side.end), 0.0)

    def _current(self, side: Side) -> Column:
        power, voltage = self._power(side), self._terminal_voltage(side)
        return lambda span: np.abs(power(span)) / np.abs(voltage(span)) * side.ka_per_pu[:, None]

    def _of_branches(self, table: str, column: str) -> Column | None:
        terminals = sides(self._grid, table)
        if column == "loading_percent" and table in RATED_TABLES:
            rows, idle = self._watch.keep_loadings(table)
            return lambda span: picked(span.page, rows, idle)
        if column in ("pl_mw", "ql_mvar"):
            powers = [self._power(side) for side in terminals.values()]
            return _part(column[0], lambda span: np.sum([power(span) for power in powers], axis=0))
        if column == "i_ka":
            currents = [self._current(side) for side in terminals.values()]
            return lambda span: np.maximum(*(current(span) for current in currents))
        match = re.fullmatch(rf"(p|q|i|vm|va)_({'|'.join(terminals)})_[a-z]+", column)
        if not match:
            return None
        quantity, side = match[1], terminals[match[2]]
        if quantity == "i":
            return self._current(side)
        return _part(quantity, self._power(side) if quantity in "pq" else self._terminal_voltage(side))

    def _of_consumers(self, table: str, column: str) -> Column:
        grid, rows = self._grid, self._grid.net[table]

        def nominal(span: Span) -> np.ndarray:
            return element_powers(grid, self._profiles, (table, column), span.start, span.stop)

        if table != "load" or not grid.options["voltage_depend_loads"]:
            return nominal
        voltage = self._voltage(grid.nodes(rows.bus), 0.0)
        current, impedance = (rows[[f"const_{kind}_{column[0]}_percent"]].to_numpy() / 100 for kind in "iz")

        def at_voltage(span: Span) -> np.ndarray:
            vm = np.abs(voltage(span))
            return nominal(span) * (1 + current * (vm - 1) + impedance * (vm**2 - 1))

        return at_voltage

    def _of_sources(self, table: str, column: str) -> Column | None:
        grid, net = self._grid, self._grid.net
        nodes = {name: np.where(grid.is_supplied(name), grid.nodes(net[name].bus), -1) for name in _SOURCES}
        if column in ("vm_pu", "va_degree"):
            return _part(column[:2], self._voltage(nodes[table], 0.0))
        held = np.concatenate([node[node >= 0] for node in nodes.values()])
        if len(np.unique(held)) < len(held) or len(net.dcline):  # pandapower shares a node's power out
            return None
        return _part(column[0], _complex(self._watch.keep_supply(nodes[table]), 0.0))

    def _of_buses(self, column: str) -> Column | None:
        grid, net = self._grid, self._grid.net
        if column == "vm_pu":
            rows = self._watch.keep_magnitudes()
            return lambda span: picked(span.page, rows)
        if column == "va_degree":
            return _part("va", self._voltage(grid.node_of_bus.to_numpy()))
        shunt = REPORTED.index(column.replace("_", "_shunt_"))
        terms: list[tuple[np.ndarray, float, Column | None]] = [
            (self._attached.shunt_buses, 1.0, lambda span: span.reports[:, shunt]),
            *((net[name].bus, demand_sign(name), self.make((f"res_{name}", column))) for name in _CONSUMERS),
            *((net[name].bus, -1.0, self.make((f"res_{name}", column))) for name in _SOURCES),
        ]
        if any(len(net[name]) for name in _OTHER_BUS_ELEMENTS) or any(term[2] is None for term in terms):
            return None
        buses = net.bus.index.get_indexer(np.concatenate([term[0] for term in terms]))
        signs = np.concatenate([np.full(len(term[0]), term[1]) for term in terms])
        gather = sparse.csr_array((signs, (buses, np.arange(len(buses)))), shape=(len(net.bus), len(buses)))
        unknown = np.where(net.bus.in_service.to_numpy(dtype=bool), 0.0, np.nan)[:, None]
        return lambda span: gather @ np.concatenate([power(span) for _, _, power in terms if power]) + unknown
