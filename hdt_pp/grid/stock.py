"""Freezes solved devices into stock elements.

A series part becomes a new bus at the host's end, behind a transformer whose complex ratio gives that bus
the solved voltage. The ratio allows for the transformer's own small reactance, and a shunt hands back the
power that the series part would not have taken from the bus. A shunt part becomes a shunt, since pandapower
would apply the voltage dependence of the bus's loads to any element of constant power.
"""

import copy
import warnings
from typing import Any

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from hdt_pp.devices import DEVICE_TABLES
from hdt_pp.devices.hosts import TAG
from hdt_pp.devices.rows import FORMAT_KEY
from hdt_pp.errors import HdtWarning
from hdt_pp.grid.attach import Attached, shunt_nodes
from hdt_pp.grid.model import GridModel
from hdt_pp.grid.results import series_voltages

OPTIONS_KEY = "_hdt_pp_options"
_LEAKAGE_SHARE = 0.1  # of the host's impedance
_FLAGS = {"trafo": ["oltc", "power_station_unit", "tap_dependency_table"], "shunt": ["step_dependency_table"]}
_END_COLUMNS = {
    "trafo": ("hv_bus", "lv_bus"),
    "line": ("from_bus", "to_bus"),
    "impedance": ("from_bus", "to_bus"),
}


def _plain_flags(net: pandapowerNet) -> None:
    """Converters leave gaps and nullable types in columns of flags, to which pandapower cannot add a row."""
    for table, columns in _FLAGS.items():
        for column in net[table].columns.intersection(columns):
            net[table][column] = net[table][column].astype("boolean").fillna(False).astype(bool)


def _add_shunt(stock: pandapowerNet, bus: int, power: complex, vm: float, name: str) -> None:
    pp.create_shunt(stock, bus, p_mw=power.real / vm**2, q_mvar=power.imag / vm**2, name=name)


def _freeze_series(
    stock: pandapowerNet, table: str, host: int, at_to_end: bool, record: np.void, ends: tuple, label: str
) -> tuple[int, complex]:
    """Returns the new bus and its voltage. `ends` are the near, the series and the far voltage."""
    v_near, series, v_far = ends
    column = _END_COLUMNS[table][int(at_to_end)]
    bus = stock[table].at[host, column]
    vn_kv = stock.bus.at[bus, "vn_kv"]
    inner = pp.create_bus(stock, vn_kv, name=f"{label} series part")
    stock[table].at[host, column] = inner
    kind = {"line": "l", "trafo": "t"}.get(table)
    switches = (stock.switch.et == kind) & (stock.switch.element == host) & (stock.switch.bus == bus)
    stock.switch.loc[switches, "bus"] = inner

    current = record["y_nn"] * (v_near + series) + record["y_nf"] * v_far
    leakage = _LEAKAGE_SHARE / abs(record["y_nn"])
    behind_leakage = v_near + series + 1j * leakage * current
    ratio = v_near / behind_leakage
    sn_mva = 2 * max(record["i_series"], abs(current))
    pp.create_transformer_from_parameters(
        stock, bus, inner, sn_mva, vn_hv_kv=vn_kv * abs(ratio), vn_lv_kv=vn_kv, vkr_percent=0.0,
        vk_percent=100 * leakage * sn_mva, pfe_kw=0.0, i0_percent=0.0, name=f"{label} series part",
        # A tap's angle acts even with calculate_voltage_angles=False, which shift_degree does not.
        tap_changer_type="Ideal", tap_side="hv", tap_neutral=0, tap_pos=1, tap_min=0, tap_max=1,
        tap_step_degree=np.angle(ratio, deg=True),
    )  # fmt: skip
    _add_shunt(
        stock, bus, (v_near - behind_leakage) * current.conjugate(), abs(v_near), f"{label} series part"
    )
    return inner, v_near + series


def _solves_to(stock: pandapowerNet, expected: dict[int, complex]) -> bool:
    try:
        pp.runpp(stock, numba=False)
    except pp.LoadflowNotConverged:
        return False
    solved = stock.res_bus.loc[list(expected)]
    return np.allclose(
        solved.vm_pu * np.exp(1j * np.deg2rad(solved.va_degree)), list(expected.values()), 0, 1e-6
    )


def frozen_copy(
    net: pandapowerNet, grid: GridModel, attached: Attached, voltage: np.ndarray, options: dict[str, Any]
) -> pandapowerNet:
    stock = copy.deepcopy(net)
    stock["impedance"] = grid.net.impedance.copy()
    for key in (*DEVICE_TABLES, *(f"res_{name}" for name in DEVICE_TABLES), FORMAT_KEY, OPTIONS_KEY):
        stock.pop(key, None)
    for table in ("bus", *_END_COLUMNS):
        stock[table] = stock[table].drop(columns=TAG, errors="ignore")
    _plain_flags(stock)
    if len(stock.controller):
        objects = stock.controller["object"]
        stock["controller"] = stock.controller[
            [getattr(c, "element", None) not in DEVICE_TABLES for c in objects]
        ]

    expected = {bus: voltage[node] for bus, node in grid.node_of_bus.items() if node >= 0}
    records = attached.records
    series, shunt_vm = series_voltages(records, voltage), np.abs(voltage[shunt_nodes(records)])
    for name, positions in attached.positions.items():
        table = DEVICE_TABLES[name].host
        for index, k in positions[positions >= 0].items():
            if records["shunt"][k]:
                power = records["shunt"][k] * shunt_vm[k]
                _add_shunt(stock, attached.shunt_buses[k], power, shunt_vm[k], f"{name} {index} shunt part")
            if series[k]:
                ends = voltage[records["near"][k]], series[k], voltage[records["far"][k]]
                host = int(grid.devices[name].at[index, table])
                inner, v_inner = _freeze_series(
                    stock, table, host, attached.at_to_end[k], records[k], ends, f"{name} {index}"
                )
                expected[inner] = v_inner

    soft = grid.is_supplied("ext_grid") & (grid.y_source[grid.nodes(net.ext_grid.bus)] != 0)
    at_terminals = voltage[grid.nodes(net.ext_grid.bus[soft])]
    stock.ext_grid.loc[soft, ["vm_pu", "va_degree"]] = np.column_stack(
        [np.abs(at_terminals), np.angle(at_terminals, deg=True)]
    )

    dropped = ("source_impedance", "init", "init_vm_pu", "init_va_degree", "max_iteration", "run_control")
    stock["user_pf_options"] = {
        k: v for k, v in {**net.user_pf_options, **options}.items() if k not in dropped
    }
    if not _solves_to(stock, expected):  # from its usual first guess pandapower misses the solution
        known = np.array([expected.get(bus, 1.0) for bus in stock.bus.index])
        stock.user_pf_options.update(
            init_vm_pu=np.abs(known).tolist(), init_va_degree=np.angle(known, deg=True).tolist()
        )
        if not _solves_to(stock, expected):
            warnings.warn(
                "pandapower.runpp does not find hdt_pp's solution for the frozen net. With enforce_q_lims, "
                "other generators may reach their limits first.",
                HdtWarning,
                stacklevel=3,
            )
    return stock
