"""Steps one configuration of the net through a span, in three phases."""

import threading
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from pandapower import pandapowerNet

from hdt_pp.devices import DEVICE_TABLES
from hdt_pp.devices.phase_laws import PHASE_REPORTED
from hdt_pp.errors import InputError
from hdt_pp.grid.attach import attach_devices
from hdt_pp.grid.branches import RATED_TABLES
from hdt_pp.grid.model import build_model
from hdt_pp.grid.phase_demand import GENERATING
from hdt_pp.grid.powers import refuse_moving_limits
from hdt_pp.grid.results import initial_soc
from hdt_pp.grid.sequences import build_sequences
from hdt_pp.grid.taps import is_tap_controller
from hdt_pp.grid.typical import assumption_notes
from hdt_pp.powerflow import lanes
from hdt_pp.powerflow.lanes import LANES
from hdt_pp.powerflow.three_phase.columns import STOCK_COLUMNS, PhaseColumns, Steps
from hdt_pp.powerflow.three_phase.device_columns import DEVICE_COLUMNS, all_reports
from hdt_pp.powerflow.three_phase.model import build_phase_model
from hdt_pp.powerflow.three_phase.solve import PhaseSolver
from hdt_pp.timeseries.balanced import recording as rows
from hdt_pp.timeseries.drivable import drivable_columns
from hdt_pp.timeseries.engine import step_figures
from hdt_pp.timeseries.profiles import Key, Profile, column_values
from hdt_pp.timeseries.recorder import picked
from hdt_pp.timeseries.setup import Outcome, Setup
from hdt_pp.timeseries.statistics import device_figures
from hdt_pp.timeseries.stepping import TOLERANCE
from hdt_pp.timeseries.three_phase import feed
from hdt_pp.timeseries.three_phase import recording as observe
from hdt_pp.timeseries.three_phase.recorder import PhaseWatch

_SAME_ENERGY = 1e-11  # as a share of the storage
_DERIVED_NUMBERS = 200_000  # nodes times steps from which recorded columns are derived at once
# The balanced tables' columns that keep a meaning: the positive sequence, or the worst phase.
_BALANCED_COLUMNS = {
    "res_bus": ["vm_pu", "va_degree"],
    **{f"res_{name}": ["loading_percent"] for name in RATED_TABLES},
}


class _Solved(NamedTuple):
    page: np.ndarray  # [row, step]
    reports: np.ndarray  # [record, PHASE_REPORTED, step]
    unknowns: np.ndarray  # [row, real or imaginary, step]; no rows unless a recorded column needs them
    states: np.ndarray
    tallies: observe.PhaseTallies


def _table_of(key: Key) -> str:
    return key[0].removeprefix("res_").removesuffix("_3ph")


def _refuse_unsupported(net: pandapowerNet) -> None:
    for row in net.controller.itertuples():
        if row.in_service and is_tap_controller(row.object):
            raise InputError(
                f"A three-phase time series does not support controller {row.Index}, a tap controller. Run "
                "the balanced time series with record=[('trafo', 'tap_pos')], take the controller out of "
                "service, and give those positions as a profile."
            )


class PhaseEngine:
    """An `Engine` on the solvers of the three-phase load flow."""

    feeds = staticmethod(feed.feeds)

    @staticmethod
    def default_record(net: pandapowerNet) -> list[Key]:
        present = [name for name in DEVICE_TABLES if len(net.get(name, ()))]
        return [
            ("res_bus", "vm_pu"),
            *(("res_bus_3ph", column) for column in observe.BUS_COLUMNS if column != "vm_pu"),
            *((f"res_{name}", column) for name in present for column in DEVICE_TABLES[name].results),
            *((f"res_{name}_3ph", column) for name in present for column in DEVICE_COLUMNS[name]),
        ]

    @staticmethod
    def recordable(net: pandapowerNet) -> dict[str, list[str]]:
        devices = [name for name in DEVICE_TABLES if name in net]
        return {
            **{f"res_{table}_3ph": columns for table, columns in STOCK_COLUMNS.items()},
            **{f"res_{name}_3ph": DEVICE_COLUMNS[name] for name in devices},
            **{f"res_{name}": list(DEVICE_TABLES[name].results) for name in devices},
            **_BALANCED_COLUMNS,
            **drivable_columns(net),
        }

    def __init__(self, net: pandapowerNet, profiles: Mapping[Key, Profile], setup: Setup) -> None:
        _refuse_unsupported(net)
        self._setup, self._profiles, self._threads = setup, profiles, threading.local()
        grid = self._grid = build_model(net, **setup.options)
        refuse_moving_limits(grid, profiles)
        attached = attach_devices(grid)
        attached.records["step_hours"] = setup.step_hours
        model = self._model = build_phase_model(build_sequences(grid, setup.typical_values), attached)
        self.notes = assumption_notes(model.sequences.assumed)
        self._feeder, self._watch = feed.PhaseFeeder(model, profiles), PhaseWatch(model, setup)
        self._from_page = {key: pick for key in setup.record if (pick := self._page_column(key))}
        self._derived = [
            key
            for key in setup.record
            if key not in self._from_page and key[0].startswith("res_") and _table_of(key) in STOCK_COLUMNS
        ]
        self._watched = self._watch.phases_watched()
        stores = [
            (attached.positions[cell.table][cell.element], row)
            for row, cell in enumerate(setup.carried)
            if cell.column == "soc_percent"
        ]
        self._storing = np.array([pair for pair in stores if pair[0] >= 0], np.int64).reshape(-1, 2).T

    def _page_column(self, key: Key) -> Callable[[np.ndarray], np.ndarray] | None:
        """For the columns that the kernel keeps as it goes."""
        table = _table_of(key)
        if table == "bus" and key[1] in observe.BUS_COLUMNS:
            kept = self._watch.keep_of_buses(key[1])
            in_a_row = np.array_equal(kept, kept[0] + np.arange(len(kept))) and kept[0] >= 0
            return lambda page: page[kept[0] : kept[-1] + 1] if in_a_row else picked(page, kept)
        if table in RATED_TABLES and key[1] == "loading_percent":
            kept, idle = self._watch.keep_loadings(table)
            return lambda page: picked(page, kept, idle)
        return None

    def lacks(self) -> list[Key]:
        return []

    def _solver(self) -> PhaseSolver:
        """The calling thread's own."""
        if not hasattr(self._threads, "solver"):
            self._threads.solver = PhaseSolver(self._model, self._model.new_block(), TOLERANCE)
        return self._threads.solver

    def _solve_block(self, solver: PhaseSolver, wanted: np.ndarray, states: np.ndarray) -> np.ndarray:
        """Solve a block, and again those steps that began with other stored energy than the last one left.

        `states` is [carried cell, 1 + step]. The first column is given, and the others are filled in.
        """
        records, cells = self._storing
        if not len(records):
            return solver.solve(wanted)
        devices, solved, count = solver.block.devices, np.zeros(LANES, bool), states.shape[1] - 1
        size = devices["storage_mwh"][records, 0]
        energy = np.repeat((states[cells, 0] / 100 * size)[:, None], LANES + 1, axis=1)
        while wanted.any():
            guess = devices["energy_mwh"][records] = energy[:, :-1].copy()
            solved = np.where(wanted, solver.solve(wanted), solved)
            spent = np.where(solved, devices["storage_mw"][records], 0.0) * self._setup.step_hours
            for lane in range(count):
                energy[:, lane + 1] = np.clip(energy[:, lane] - spent[:, lane], 0.0, size)
            wanted = (np.abs(energy[:, :-1] - guess) > _SAME_ENERGY * size[:, None]).any(axis=0)
            wanted[count:] = False
        states[cells, 1:] = 100 * energy[:, 1 : count + 1] / size[:, None]
        return solved

    def _step_through(self, start: int, stop: int, state: np.ndarray) -> _Solved:
        steps, solver, fed = stop - start, self._solver(), self._feeder.span(start, stop)
        blocks, block, mask = -(-steps // LANES), solver.block, lanes.zeros(1)
        states = np.repeat(state[:, None], steps + 1, axis=1)
        values, tallies = np.empty((self._watch.rows * blocks, LANES)), self._watch.phase_tallies()
        reports = np.empty((steps, len(block.devices), len(PHASE_REPORTED)))
        unknowns = np.empty((len(block.state) * bool(self._derived), 2, blocks * LANES))
        for number, first in enumerate(range(0, steps, LANES)):
            fed.into(block, first)
            wanted = np.arange(LANES) < steps - first
            mask[0] = self._solve_block(solver, wanted, states[:, first : first + LANES + 1])
            page = rows.Page(values, blocks, number)
            observe.observe_phases(self._watched, self._model.network.nodes, block, mask, tallies, page)
            reports[first : first + LANES] = solver.reports(wanted.sum())
            unknowns[:, :, first : first + LANES] = block.state[: len(unknowns)]
        kept = values.reshape(self._watch.rows, -1)[:, :steps]
        return _Solved(kept, reports.transpose(1, 2, 0), unknowns[:, :, :steps], states[:, 1:], tallies)

    def _derive(self, start: int, solved: _Solved) -> dict[Key, np.ndarray]:
        """The recorded columns of stock elements that the kernel does not keep, a few steps at a time."""
        parts: dict[Key, list[np.ndarray]] = {key: [] for key in self._derived}
        feeder, steps, size = (
            self._feeder,
            solved.page.shape[1],
            max(_DERIVED_NUMBERS // len(self._grid.slack), 1),
        )
        for first in range(0, steps if parts else 0, size):
            own, span = slice(first, first + size), (start + first, start + min(first + size, steps))
            generation = feeder.power("gen", "p_mw", *span) if len(self._grid.net.gen) else None
            state = solved.unknowns[:, 0, own] + 1j * solved.unknowns[:, 1, own]
            inputs = feeder.element_powers(*span), generation, feeder.v_negative(*span)
            columns = PhaseColumns(self._model, Steps(state, solved.reports[:, :, own], *inputs))
            for key, kept in parts.items():
                kept.append(columns.column(_table_of(key), key[1]))
        return {key: np.hstack(kept) for key, kept in parts.items()}

    def _by_table(self, reports: np.ndarray, state: np.ndarray, failed: np.ndarray) -> dict[str, np.ndarray]:
        tables = {}
        for name, devices in self._grid.devices.items():
            soc = initial_soc(devices).copy()
            for cell, value in zip(self._setup.carried, state, strict=True):
                if cell.table == name:
                    soc[devices.index.get_loc(cell.element)] = value
            tables[name] = all_reports(devices, self._model.attached.positions[name].to_numpy(), reports, soc)
            tables[name][:, :, failed] = np.nan
        return tables

    def _complete_powers(self, page: np.ndarray, reports: np.ndarray, start: int, stop: int) -> None:
        """What the external grids give is what the rest of the network takes."""
        page[rows.P_SGEN] = self._feeder.total(GENERATING, start, stop)
        page[rows.P_STORAGE] = self._feeder.total(("storage",), start, stop)
        shunt, series = (reports[:, PHASE_REPORTED.index(name)] for name in ("p_shunt_mw", "p_series_mw"))
        taken = page[rows.LOSS : rows.LOSS + 3].sum(axis=0) + (shunt - series).sum(axis=0)
        page[rows.P_SLACK] = page[rows.P_DEMAND] - page[rows.P_GEN] + taken

    def solve(self, start: int, stop: int, state: np.ndarray) -> Outcome:
        solved, net = self._step_through(start, stop, state), self._grid.net
        page, failed = solved.page, solved.page[rows.CONVERGED] == 0
        with np.errstate(all="ignore"):
            self._complete_powers(page, solved.reports, start, stop)
            page[:, failed] = np.nan
            columns = {key: pick(page) for key, pick in self._from_page.items()} | self._derive(start, solved)
        by_table = self._by_table(solved.reports, state, failed)
        for key in self._setup.record:
            if not key[0].startswith("res_"):
                columns[key] = (
                    column_values(net, self._profiles, key, start, stop) if len(net[key[0]]) else page[:0]
                )
            elif key not in columns:
                of_table = by_table.get(_table_of(key), solved.reports[:0])
                columns[key] = of_table[:, PHASE_REPORTED.index(key[1])]
        if failed.any():
            columns = {key: np.where(failed, np.nan, cells) for key, cells in columns.items()}
        by_step, by_device = device_figures(by_table, failed, self._setup.step_hours)
        figures = {
            **step_figures(self._grid, page),
            **by_step,
            "max_unbalance_percent": page[observe.MAX_UNBALANCE],
            "buses_unbalanced": page[observe.UNBALANCED],
            "max_i_n_ka": page[observe.MAX_NEUTRAL],
            "typical_values_used": np.full(stop - start, float(bool(self.notes))),
        }
        tallies = {**self._watch.phases_by_element(solved.tallies, not failed.all()), **by_device}
        states = solved.states
        for row, cell in enumerate(self._setup.carried):
            if cell.column == "tap_pos":
                states[row] = net[cell.table].at[cell.element, cell.column]
        return Outcome(~failed, figures, tallies, columns, states)
