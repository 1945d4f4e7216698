"""Puts the parts together for one configuration of the net."""

import threading
from collections.abc import Mapping

import numpy as np
from pandapower import pandapowerNet

from hdt_pp.devices import DEVICE_TABLES
from hdt_pp.devices.laws import REPORTED
from hdt_pp.devices.record import RECORD
from hdt_pp.grid.attach import attach_devices
from hdt_pp.grid.branches import is_unrated
from hdt_pp.grid.model import GridModel, build_model, stock_result_columns
from hdt_pp.grid.powers import refuse_moving_limits
from hdt_pp.grid.results import absent_report, initial_soc
from hdt_pp.grid.typical import stock_generators
from hdt_pp.powerflow import lanes
from hdt_pp.powerflow.balanced.loadflow import improve_start
from hdt_pp.powerflow.network import Block, build_network, new_block
from hdt_pp.timeseries import inputs as feed
from hdt_pp.timeseries.balanced import recording as observe
from hdt_pp.timeseries.balanced.recorder import Columns, Span
from hdt_pp.timeseries.drivable import drivable_columns
from hdt_pp.timeseries.profiles import Key, Profile
from hdt_pp.timeseries.recorder import Watch
from hdt_pp.timeseries.setup import Outcome, Setup
from hdt_pp.timeseries.statistics import device_figures
from hdt_pp.timeseries.stepping import SCRATCH_ROWS, Plan, Work, step_span
from hdt_pp.timeseries.taps import plan_taps


def _dc_line_loss(grid: GridModel) -> float:
    """pandapower models a DC line as two generators, whose sum is what it loses."""
    if not len(grid.net.dcline):
        return 0.0
    ends = grid.is_supplied("gen") & ~grid.net.gen.index.isin(stock_generators(grid))
    return -float(grid.net.gen.p_mw[ends].sum())


def _highest_loading(grid: GridModel, table: str, highest: np.ndarray) -> np.ndarray:
    """NaN, and not 0, where the table has rows but none has a rating."""
    if highest.all():
        return highest
    unrated = is_unrated(grid.net, table)
    return np.where((highest == 0) & unrated.any() & unrated.all(), np.nan, highest)


def step_figures(grid: GridModel, page: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of result.steps that come from the first rows of a page."""
    unsupplied = (grid.net.bus.in_service.to_numpy(dtype=bool) & (grid.node_of_bus.to_numpy() < 0)).sum()
    dc_loss = _dc_line_loss(grid)
    return {
        "vm_min_pu": page[observe.VM_MIN],
        "vm_max_pu": page[observe.VM_MAX],
        "buses_outside_band": page[observe.OUTSIDE],
        "buses_unsupplied": page[observe.CONVERGED] * unsupplied,
        "max_line_loading_percent": _highest_loading(grid, "line", page[observe.MAX_LOADING + observe.LINE]),
        "max_trafo_loading_percent": _highest_loading(
            grid, "trafo", page[observe.MAX_LOADING + observe.TRAFO]
        ),
        "branches_overloaded": page[observe.OVERLOADED],
        "p_ext_grid_mw": page[observe.P_SLACK],
        "p_load_mw": page[observe.P_DEMAND] + page[observe.P_SGEN] - page[observe.P_STORAGE],
        "p_generation_mw": page[observe.P_GEN] + page[observe.P_SGEN] + dc_loss,
        "p_storage_mw": page[observe.P_STORAGE],
        "pl_line_mw": page[observe.LOSS + observe.LINE],
        "pl_trafo_mw": page[observe.LOSS + observe.TRAFO],
        "pl_other_mw": page[observe.LOSS + observe.OTHER] + dc_loss,
    }


class BalancedEngine:
    """An `Engine` on the solvers of the balanced load flow."""

    feeds = staticmethod(feed.feeds)

    @staticmethod
    def default_record(net: pandapowerNet) -> list[Key]:
        tables = [table for name, table in DEVICE_TABLES.items() if len(net.get(name, ()))]
        return [
            ("res_bus", "vm_pu"),
            *((f"res_{table.name}", column) for table in tables for column in table.results),
        ]

    @staticmethod
    def recordable(net: pandapowerNet) -> dict[str, list[str]]:
        ours = {f"res_{name}": list(table.results) for name, table in DEVICE_TABLES.items() if name in net}
        return {**stock_result_columns(net), **ours, **drivable_columns(net)}

    def __init__(self, net: pandapowerNet, profiles: Mapping[Key, Profile], setup: Setup) -> None:
        self._setup, self._threads = setup, threading.local()
        grid = self._grid = build_model(net, **setup.options)
        refuse_moving_limits(grid, profiles)
        attached = self._attached = attach_devices(grid)
        attached.records["step_hours"] = setup.step_hours
        self._feeder = feed.Feeder(grid, attached, profiles, setup.carried)
        taps, varying = plan_taps(grid, attached, profiles, setup.carried, self._feeder.first_carried)
        self._network = build_network(grid, attached, varying)
        improve_start(grid, self._network, attached.records)

        self._watch = Watch(grid, attached, varying, setup)
        columns = Columns(grid, attached, self._watch, profiles, setup.carried)
        self._columns = {key: columns.make(key) for key in setup.record}
        stores = [
            (attached.positions[cell.table][cell.element], row)
            for row, cell in enumerate(setup.carried)
            if cell.column == "soc_percent"
        ]
        storing = np.array([pair for pair in stores if pair[0] >= 0], np.int64).reshape(-1, 2)
        self._plan = Plan(self._feeder.feed, taps, storing, self._watch.watched())
        self._positions = {name: positions.to_numpy() for name, positions in attached.positions.items()}

    def lacks(self) -> list[Key]:
        return [key for key, column in self._columns.items() if column is None]

    def _workspace(self) -> tuple[Block, Work]:
        """The calling thread's own."""
        if not hasattr(self._threads, "workspace"):
            records, taps = self._attached.records, len(self._plan.taps.changers)
            inputs = lanes.zeros(len(self._feeder.inputs))
            inputs[:] = self._feeder.inputs[:, None]
            block = new_block(self._grid, self._network, records, inputs)
            floats = block.devices.view(float).reshape(len(records), lanes.LANES, RECORD.itemsize // 8)
            scratch, tallies = lanes.zeros(SCRATCH_ROWS), self._watch.new_tallies(len(records))
            self._threads.workspace = (
                block,
                Work(inputs, floats, lanes.zeros(taps), lanes.zeros(taps), scratch, tallies),
            )
        return self._threads.workspace

    def _by_table(self, reports: np.ndarray, state: np.ndarray, failed: np.ndarray) -> dict[str, np.ndarray]:
        """[row, REPORTED, step] for each device table, those that are not energised included."""
        tables = {}
        for name, positions in self._positions.items():
            if (positions >= 0).all():
                tables[name] = reports[positions[0] : positions[-1] + 1]
                continue
            rows = self._grid.devices[name]
            soc = initial_soc(rows).copy()
            for cell, value in zip(self._setup.carried, state, strict=True):
                if cell.table == name:
                    soc[rows.index.get_loc(cell.element)] = value
            tables[name] = np.where(failed, np.nan, absent_report(rows.in_service, soc)[:, :, None])
            tables[name][positions >= 0] = reports[positions[positions >= 0]]
        return tables

    def solve(self, start: int, stop: int, state: np.ndarray) -> Outcome:
        steps, (block, work) = stop - start, self._workspace()
        blocks = -(-steps // lanes.LANES)
        states = np.repeat(state[:, None], steps + 1, axis=1)
        values = np.empty((self._watch.rows * blocks, lanes.LANES))
        reports = np.empty((len(self._attached.records), len(REPORTED), steps))
        self._watch.clear(work.tallies)
        step_span(
            self._network,
            block,
            self._plan,
            work,
            self._feeder.shapes(start, stop, blocks),
            states,
            values,
            reports,
        )

        page = values.reshape(self._watch.rows, -1)[:, :steps]
        failed = page[observe.CONVERGED] == 0
        if failed.any():
            page[:, failed] = reports[:, :, failed] = np.nan
        span = Span(start, stop, page, reports, self._by_table(reports, state, failed), states[:, 1:])
        with np.errstate(invalid="ignore", divide="ignore"):
            columns = {key: column(span) for key, column in self._columns.items() if column}
        if failed.any():
            columns = {key: np.where(failed, np.nan, cells) for key, cells in columns.items()}
        by_step, by_device = device_figures(span.by_table, failed, self._setup.step_hours)
        tallies = {**self._watch.by_element(work.tallies, not failed.all()), **by_device}
        return Outcome(~failed, {**step_figures(self._grid, page), **by_step}, tallies, columns, span.states)
