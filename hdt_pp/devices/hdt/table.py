"""The hybrid distribution transformer: a series part on one winding and a shunt part at the LV bus.

Source: A. Carreno's thesis on the hybrid distribution transformer (2024), chapter 4.
"""

from typing import Annotated, Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from hdt_pp._jit import inlined_kernel, inner_kernel
from hdt_pp.devices import columns as shared
from hdt_pp.devices import parts
from hdt_pp.devices.columns import Column, DeviceTable
from hdt_pp.devices.record import Terminals
from hdt_pp.devices.rows import add_row, new_row

IN_PHASE, QUADRATURE = range(2)
DEFAULT_SHUNT_SHARE = 0.2


@shared.known_keywords
def create_hdt(
    net: pandapowerNet,
    trafo: Annotated[int, Column("The two-winding transformer.", refers_to="trafo", varies="never")],
    *,
    vm_set_pu: shared.VoltageSetPoint = 1.0,
    max_series_pu: Annotated[float, Column("Largest series voltage.", at_least=0, at_most=1)] = 0.1,
    sn_shunt_mva: Annotated[
        float | None, Column("Rating of the shunt converter. None: 20 % of the transformer's.", above=0)
    ] = None,
    series_side: Annotated[
        str, Column("The winding that has the series part.", choices=("hv", "lv"), varies="never")
    ] = "hv",
    mode: Annotated[
        str,
        Column(
            "Inject in phase with the grid's voltage, or at right angles to the current.",
            choices=("in_phase", "quadrature"),
            varies="never",
        ),
    ] = "in_phase",
    control_bus: Annotated[
        int | None, Column("The bus to regulate. None: the LV bus.", refers_to="bus", varies="never")
    ] = None,
    q_compensation: Annotated[
        float,
        Column("Share of the LV side's reactive power to supply.", at_least=0, at_most=1, varies="set_point"),
    ] = 0.0,
    negative_compensation: Annotated[
        float, Column("Share of the LV side's negative-sequence current to supply.", at_least=0, at_most=1)
    ] = 0.0,
    zero_compensation: Annotated[
        float, Column("Share of the LV side's zero-sequence current to supply.", at_least=0, at_most=1)
    ] = 0.0,
    storage_mwh: shared.StorageSize = 0.0,
    soc_percent: shared.StateOfCharge = 100.0,
    charge_mw: shared.ChargePower = None,
    bypass_current_pu: Annotated[
        float, Column("Series current above which a switching run bypasses it.", above=0, varies="never")
    ] = 3.0,
    no_load_loss_percent: shared.NoLoadLoss = shared.NO_LOAD_LOSS_PERCENT,
    load_loss_percent: shared.LoadLoss = shared.LOAD_LOSS_PERCENT,
    name: shared.Name = None,
    index: int | None = None,
    in_service: shared.InService = True,
) -> int:
    """Make a transformer hybrid, and return the index of its new row in `net.hdt`.

    The series converter holds a voltage. The shunt converter supplies its power from the LV bus, and can
    compensate the LV side's currents with what is left of its rating.
    """
    return add_row(net, TABLE, *new_row(net, TABLE, locals()))


TABLE = DeviceTable(
    name="hdt",
    host="trafo",
    create=create_hdt,
    columns=shared.declared_columns(create_hdt),
    results={
        "vm_pu": "Voltage at the control bus.",
        "capf_mw": "Active power that circulates through the transformer; 0 with the series part at LV.",
        **shared.SERIES_RESULTS,
        **shared.STORAGE_RESULTS,
    },
)


def nameplates(net: pandapowerNet, rows: pd.DataFrame) -> dict[str, Any]:
    """The buses and the record fields of these HDTs."""
    trafo = net.trafo.loc[rows.trafo]
    at_hv = (rows.series_side == "hv").to_numpy()
    near_bus = np.where(at_hv, trafo.hv_bus, trafo.lv_bus)
    sn_mva = (trafo.sn_mva * trafo.parallel).to_numpy()
    winding_kv = np.where(at_hv, trafo.vn_hv_kv, trafo.vn_lv_kv)
    sn_shunt = np.where(rows.sn_shunt_mva.isna(), DEFAULT_SHUNT_SHARE * sn_mva, rows.sn_shunt_mva)
    return {
        "near_bus": near_bus,
        "far_bus": np.where(at_hv, trafo.lv_bus, trafo.hv_bus),
        "control_bus": np.where(rows.control_bus.isna(), trafo.lv_bus, rows.control_bus),
        "at_to_end": ~at_hv,
        "mode": np.where(rows["mode"] == "quadrature", QUADRATURE, IN_PHASE),
        "shunt_is_far": at_hv,
        "max_series": rows.max_series_pu,
        "sn_series": rows.max_series_pu * sn_mva,
        "i_series": sn_mva * net.bus.vn_kv.loc[near_bus].to_numpy() / winding_kv,
        "sn_shunt": sn_shunt,
        "i_shunt": sn_shunt,
    }


@inner_kernel
def _load_side(d: Any, t: Terminals) -> complex:
    """The voltage on that side of the series part which faces the load."""
    return t.vm + t.series if d.shunt_is_far else complex(t.vm)


@inlined_kernel
def _series_voltage(d: Any, t: Terminals, current: complex) -> tuple[complex, bool]:
    """The next series voltage within its rating, and whether that misses the set point."""
    if not d.has_target:
        return 0j, True
    boost = d.gain * (d.vm_set_pu - t.vm_control)
    towards_load = 1.0 if d.shunt_is_far else -1.0  # on the LV side, a boost lowers the winding's voltage
    if d.mode == IN_PHASE:
        wanted = t.series.real + towards_load * boost
        voltage = parts.clip(wanted, -d.max_series, d.max_series)
        return complex(voltage), abs(wanted - voltage) > parts.MISSED
    if d.side == 0:
        return 0j, False
    v_load = _load_side(d, t)
    vm_supply = t.vm if d.shunt_is_far else parts.magnitude(t.vm + t.series)
    wanted = parts.quadrature_voltage(vm_supply, parts.magnitude(v_load) + boost, v_load, current, d.side)
    voltage = parts.clip(wanted, -d.reach * d.max_series, d.reach * d.max_series)
    return 1j * towards_load * voltage * parts.direction(current), abs(boost) > 10 * parts.MISSED


@inner_kernel
def _lv_reactive_demand(d: Any, t: Terminals, current: complex, vm_lv: float) -> float:
    """The reactive power that leaves the LV bus for loads and feeders."""
    into_host = (
        t.v_far * parts.far_current(d, t).conjugate() if d.shunt_is_far else t.vm * current.conjugate()
    )
    return -into_host.imag - vm_lv * t.shunt.imag


@inner_kernel
def hdt_law(d: Any, t: Terminals) -> tuple[complex, complex]:
    """The next series voltage and shunt current.

    The DC link balances as P_shunt = P_series + losses - P_storage, which Carreno's eq. 4.2.21 states in
    terms of efficiencies. The shunt rating serves the link first, then recharging, then compensation.
    """
    current = parts.near_current(d, t)
    vm_lv = parts.shunt_voltage(d, t)
    series_loss = parts.book_losses(d, parts.magnitude(current), t.shunt)
    series, missed = _series_voltage(d, t, current)

    taken, given = parts.storage_window(d) if d.storage_mwh > 0.0 else (0.0, 0.0)
    given = 0.0 if d.charging else given
    capacity = d.i_shunt * vm_lv
    full_loss = series_loss + parts.converter_loss(d, d.sn_shunt, 1.0)
    spare = max(capacity - full_loss, 0.0)
    power = (series * current.conjugate()).real
    share = parts.share_within(power, -capacity - full_loss, spare + given)
    series, power = share * series, share * power
    if d.charging:
        d.storage_mw = -parts.clip(spare - power, 0.0, min(d.charge_mw, -taken))
    else:
        d.storage_mw = parts.clip(power, 0.0, given)

    reactive = 0.0
    if d.q_compensation > 0.0:
        wanted = -d.q_compensation * _lv_reactive_demand(d, t, current, vm_lv)
        link = power - d.storage_mw
        room = parts.reactive_room(d, vm_lv, link + series_loss) if share == 1.0 else 0.0
        reactive = parts.clip(wanted, -room, room) if link < spare - parts.TINY else 0.0
        missed = missed or abs(wanted - reactive) > parts.MISSED * d.sn_shunt
    d.status = parts.status_of(missed or share < 1.0)
    return series, complex(power - d.storage_mw + d.pl_mw, reactive) * (1.0 / vm_lv)


@inner_kernel
def hdt_decides(d: Any, t: Terminals) -> bool:
    """Once the network has settled: choose the quadrature branch, then whether to recharge."""
    current = parts.near_current(d, t)
    if d.mode == QUADRATURE and d.side == 0:
        d.side = parts.quadrature_side(_load_side(d, t), current)
        return True
    if d.charging or d.storage_mwh == 0.0 or parts.storage_window(d)[0] == 0.0:
        return False
    d.charging = (t.series * current.conjugate()).real <= parts.MISSED * d.sn_series
    return bool(d.charging)
