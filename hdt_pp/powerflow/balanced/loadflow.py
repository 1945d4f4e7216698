"""The single load flow: one lane of one block."""

import traceback
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet
from pandapower.control import run_control as run_stock_control

from hdt_pp.devices import KINDS, read_devices
from hdt_pp.errors import HdtWarning, NotConverged, require_net
from hdt_pp.grid.attach import Attached, attach_devices
from hdt_pp.grid.model import GridModel, build_model, has_source_impedance, known_options, needs_stock_solver
from hdt_pp.grid.results import clear_results, write_bypassed_devices, write_results
from hdt_pp.grid.stock import OPTIONS_KEY, frozen_copy
from hdt_pp.powerflow.balanced.model import BalancedModel

TOLERANCE = 1e-11  # pu of voltage


@dataclass(frozen=True)
class Solution:
    """A solved load flow, in the units of `GridModel` and `devices.record`."""

    grid: GridModel
    attached: Attached  # its records hold the solved state
    voltage: np.ndarray  # by node
    reports: np.ndarray  # [record, 1] of REPORT
    q_limited: np.ndarray  # by node: the reactive limit at which its generators stopped, else NaN

    @property
    def devices(self) -> np.ndarray:
        return self.attached.records


def solve_net(net: pandapowerNet, step_hours: float = 0.0, /, **options: Any) -> Solution:
    """Solve the net under pandapower's load-flow options, without changing it.

    The devices' storage gives no more power than it can keep up for `step_hours`.
    """
    grid = build_model(net, **known_options(options))
    attached = attach_devices(grid)
    attached.records["step_hours"] = step_hours
    model = BalancedModel(grid, attached)
    if len(attached.records):
        model.improve_start()
    if (solved := model.solve_once(TOLERANCE)) is None:
        raise NotConverged(
            "The load flow has no solution that could be found: the network probably cannot carry its load "
            "or generation. Check the powers' units and scaling, and the impedances."
        )
    block, state, reports = solved
    stopped = grid.pv & (block.holding[:, 0] == 0)
    return Solution(
        grid, attached, state[: len(grid.slack)], reports, np.where(stopped, block.at_limit[:, 1, 0], np.nan)
    )


def _run_stock_solver(net: pandapowerNet, options: dict[str, Any]) -> None:
    try:
        pp.runpp(net, **{"lightsim2grid": False, **options})
    except pp.LoadflowNotConverged as error:
        raise NotConverged(str(error)) from error
    write_bypassed_devices(net)


def run_step(net: pandapowerNet, step_hours: float, options: dict[str, Any]) -> None:
    """Solve a step of this length, and fill the result tables. A failure leaves NaN in them."""
    try:
        if (
            needs_stock_solver(net, options)
            and not has_source_impedance(net, options)
            and not any(rows.in_service.any() for rows in read_devices(net).values())
        ):
            _run_stock_solver(net, options)
        else:
            solution = solve_net(net, step_hours, **options)
            write_results(
                net, solution.grid, solution.attached, solution.voltage, solution.reports, solution.q_limited
            )
    except NotConverged:
        clear_results(net)
        raise


def _warn_of_unstepped_state(net: pandapowerNet) -> None:
    callers = (frame.f_globals.get("__name__") for frame, _ in traceback.walk_stack(None))
    for name, rows in read_devices(net).items() if "pandapower.timeseries.run_time_series" in callers else ():
        for column, first in KINDS[name].first_state(rows[rows.in_service]).items():
            if not np.isnan(first).all():
                warnings.warn(
                    f"pandapower's run_timeseries does not carry net.{name}'s {column} from step to step, so "
                    "its storage never empties. Use hp.run_timeseries.",
                    HdtWarning,
                    stacklevel=3,
                )


# pandapower's time series skips most of the work of any run function that is named "runpp".
def run_load_flow(net: pandapowerNet, **pandapower_options: Any) -> None:
    """Run a balanced load flow with the devices, and fill the stock result tables and theirs.

    It takes the options of `pandapower.runpp`, and can stand for it in pandapower's `run_control`,
    `run_timeseries` and `run_contingency`. With `source_impedance=True`, each external grid holds its vm_pu
    behind the impedance of its fault level. Raises `NotConverged` if there is no solution, and then leaves
    NaN in the result tables.
    """
    require_net(net)
    options = known_options(pandapower_options)
    if options.pop("run_control", False) and net.controller.in_service.any():
        loop = {key: value for key, value in pandapower_options.items() if key not in ("run", "run_control")}
        run_stock_control(net, run=run_load_flow, **loop)
        return
    run_step(net, 0.0, options)
    net[OPTIONS_KEY] = options
    if "recycle" in pandapower_options:  # pandapower's loops pass it
        _warn_of_unstepped_state(net)


def to_stock(net: pandapowerNet, **pandapower_options: Any) -> pandapowerNet:
    """A copy of the net in which the solved devices are frozen into stock elements.

    The net is solved afresh, by default with the options of its last `hp.runpp`. Plain `pandapower.runpp`
    gives the same voltages for the copy; after any change to it, the frozen devices no longer regulate.
    """
    require_net(net)
    options = known_options({**net.get(OPTIONS_KEY, {}), **pandapower_options})
    solution = solve_net(net, **options)
    return frozen_copy(net, solution.grid, solution.attached, solution.voltage, options)
