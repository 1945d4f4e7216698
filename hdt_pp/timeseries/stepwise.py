"""The slower path: one step at a time, inside pandapower's own control loop."""

import dataclasses
from collections.abc import Mapping

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.auxiliary import ControllerNotConverged, LoadflowNotConverged, NetCalculationNotConverged
from pandapower.control import run_control
from pandapower.control.run_control import prepare_run_ctrl

from hdt_pp.devices import DEVICE_TABLES
from hdt_pp.powerflow.balanced.loadflow import run_step
from hdt_pp.timeseries.engine import Engine
from hdt_pp.timeseries.profiles import Key, Profile
from hdt_pp.timeseries.setup import Setup, SolvedSpan, by_column, cells_at, detached, write_cells
from hdt_pp.timeseries.sources import is_profile_controller


def _as_failure(solved: SolvedSpan, state: np.ndarray) -> SolvedSpan:
    def cleared(name: str, values: np.ndarray) -> np.ndarray:
        return np.full(len(values), np.nan if {"min", "max"} & set(name.split("_")) else 0.0)

    return SolvedSpan(
        converged=np.zeros(1, bool),
        steps={name: np.full(1, np.nan) for name in solved.steps},
        statistics={key: cleared(key[1], values) for key, values in solved.statistics.items()},
        columns={key: np.full(values.shape, np.nan) for key, values in solved.columns.items()},
        states=state[:, None],
    )


class Stepwise:
    """Lets any controller act on a private copy of the net. Steps must be solved in order, and once."""

    def __init__(
        self, net: pandapowerNet, profiles: Mapping[Key, Profile], setup: Setup, steps: pd.Index
    ) -> None:
        acting = [
            row.Index
            for row in net.controller.itertuples()
            if row.in_service and not is_profile_controller(row.object)
        ]
        self._net, self._profiles, self._steps = detached(net, acting), profiles, steps
        # Here the controllers carry the taps, and pandapower's tables give the stock columns.
        ours = tuple(key for key in setup.record if key[0].removeprefix("res_") in DEVICE_TABLES)
        self._stock_columns = [key for key in setup.record if key not in ours]
        self._setup = dataclasses.replace(setup, record=ours)
        self._loop = prepare_run_ctrl(self._net, None, run=self._load_flow)
        self._loop["initial_run"] = True
        self._controllers = [
            controller for level in self._loop["controller_order"] for controller, _ in level
        ]

    def _load_flow(self, net: pandapowerNet, **_: object) -> None:
        """Unlike a single load flow, it knows how long the devices' storage must last."""
        run_step(net, self._setup.step_hours, self._setup.options)

    def _settles(self, label: object) -> bool:
        net = self._net
        for controller in self._controllers:
            controller.time_step(net, label)
        try:
            run_control(net, ctrl_variables=self._loop)
        except (LoadflowNotConverged, ControllerNotConverged, NetCalculationNotConverged):
            return False
        finally:
            for controller in self._controllers:
                controller.finalize_step(net, label)
        return True

    def solve(self, start: int, stop: int, state: np.ndarray) -> SolvedSpan:
        """Solve the one step `start`."""
        net = self._net
        write_cells(net, by_column(dict(zip(self._setup.carried, state, strict=True))))
        write_cells(net, cells_at(self._profiles, start))
        inputs = [name for name, rows in net.items() if isinstance(rows, pd.DataFrame) and len(rows)]
        before = {
            name: net[name].copy() for name in inputs if name != "controller" and not name.startswith("_")
        }
        settled = self._settles(self._steps[start])
        if not settled:  # what the controllers did on the way must not harm the next step
            net.update(before)
        solved = Engine(net, {}, self._setup).solve(0, 1, state)
        for table, column in self._stock_columns:
            rows = net[table.removeprefix("res_")].index
            solved.columns[table, column] = (
                net[table].reindex(index=rows, columns=[column]).to_numpy(dtype=float)
            )
        return solved if settled and solved.converged[0] else _as_failure(solved, state)
