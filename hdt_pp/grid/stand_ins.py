"""Plain elements that stand for what only pandapower's solver has, once it has solved a net."""

from typing import Any

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from hdt_pp.grid.model import needs_stock_solver, working_copy

_STAND_INS = {"net.svc", "net.ssc", "net.tcsc", "distributed_slack=True", "tdpf=True"}


def can_stand_in(net: pandapowerNet, options: dict[str, Any]) -> list[str]:
    """What needs pandapower's solver, if all of it has a stand-in."""
    needs = needs_stock_solver(net, options)
    return needs if _STAND_INS.issuperset(needs) else []


def as_solved(
    net: pandapowerNet, options: dict[str, Any], solved: bool
) -> tuple[pandapowerNet, dict[str, Any]]:
    """A net and options that our solvers take, with the same solution. Without one, they lack those parts."""
    needs = can_stand_in(net, options)
    if not needs:
        return net, options
    work, off = working_copy(net), {"distributed_slack": False, "tdpf": False}
    for table in ("svc", "ssc", "tcsc"):
        work[table] = net[table].iloc[:0]
    work["user_pf_options"] = {key: value for key, value in net.user_pf_options.items() if key not in off}
    if not solved:
        return work, options | off
    work["shunt"], work["impedance"] = net.shunt.copy(), net.impedance.copy()
    for table in ("svc", "ssc"):
        for row in net[table][net[table].in_service].itertuples():
            result, vm_pu = net[f"res_{table}"].loc[row.Index], net.res_bus.vm_pu[row.bus]
            loss_mw = (
                row.r_ohm * (result.q_mvar / vm_pu / net.bus.vn_kv[row.bus]) ** 2 if table == "ssc" else 0.0
            )
            if np.isfinite(vm_pu):
                pp.create_shunt(work, row.bus, result.q_mvar / vm_pu**2, loss_mw / vm_pu**2)
    for row in net.tcsc[net.tcsc.in_service].itertuples():
        x_pu = net.res_tcsc.x_ohm[row.Index] / net.bus.vn_kv[row.from_bus] ** 2
        pp.create_impedance(work, row.from_bus, row.to_bus, 0.0, x_pu, 1.0)
    if "distributed_slack=True" in needs:
        work["gen"] = net.gen.assign(p_mw=net.res_gen.p_mw.fillna(0.0), scaling=1.0)
    if "tdpf=True" in needs:
        work["line"] = net.line.assign(r_ohm_per_km=net.res_line.r_ohm_per_km.fillna(net.line.r_ohm_per_km))
        off["consider_line_temperature"] = False
    return work, options | off
