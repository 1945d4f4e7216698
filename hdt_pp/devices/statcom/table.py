"""The STATCOM: a shunt part alone, limited by its current."""

from typing import Annotated, Any

import pandas as pd
from pandapower import pandapowerNet

from hdt_pp._jit import inner_kernel
from hdt_pp.devices import columns as shared
from hdt_pp.devices import parts
from hdt_pp.devices.columns import Column, DeviceTable
from hdt_pp.devices.record import Terminals
from hdt_pp.devices.rows import add_row, new_row

CONTROLS = ("voltage", "q", "power_factor")
VOLTAGE, REACTIVE_POWER, POWER_FACTOR = range(3)


@shared.known_keywords
def create_statcom(
    net: pandapowerNet,
    bus: Annotated[int, Column("Where it is connected.", refers_to="bus", varies="never")],
    sn_mva: Annotated[float, Column("Its rating at 1 pu; the limit is the current.", above=0)],
    *,
    control: Annotated[str, Column("What it holds.", choices=CONTROLS, varies="never")] = "voltage",
    vm_set_pu: shared.VoltageSetPoint = 1.0,
    droop_percent: Annotated[
        float,
        Column(
            "How far the voltage may leave the set point at rated current.",
            at_least=0,
            at_most=100,
            varies="set_point",
        ),
    ] = 0.0,
    q_set_mvar: Annotated[float, Column('For "q": the reactive power to draw.', varies="set_point")] = 0.0,
    cos_phi_set: Annotated[
        float,
        Column(
            'For "power_factor": that of the net demand at its bus; positive is inductive.',
            at_least=-1,
            at_most=1,
            varies="set_point",
        ),
    ] = 1.0,
    negative_compensation: Annotated[
        float, Column("Share of its bus's negative-sequence voltage to remove.", at_least=0, at_most=1)
    ] = 0.0,
    no_load_loss_percent: shared.NoLoadLoss = shared.NO_LOAD_LOSS_PERCENT,
    load_loss_percent: shared.LoadLoss = shared.LOAD_LOSS_PERCENT,
    name: shared.Name = None,
    index: int | None = None,
    in_service: shared.InService = True,
) -> int:
    """Connect a STATCOM to a bus, and return the index of its new row in `net.statcom`."""
    return add_row(net, TABLE, *new_row(net, TABLE, locals()))


TABLE = DeviceTable(
    name="statcom",
    host="bus",
    create=create_statcom,
    columns=shared.declared_columns(create_statcom),
    results={
        "p_mw": "Active power drawn: its losses.",
        "q_mvar": "Reactive power drawn; negative raises the voltage.",
        "vm_pu": "Voltage at its bus.",
        **shared.COMMON_RESULTS,
    },
)


def nameplates(net: pandapowerNet, rows: pd.DataFrame) -> dict[str, Any]:
    """The buses and the record fields of these STATCOMs."""
    return {
        **dict.fromkeys(("near_bus", "far_bus", "control_bus"), rows.bus),
        "mode": rows.control.map(CONTROLS.index),
        "sn_shunt": rows.sn_mva,
        "i_shunt": rows.sn_mva,
    }


@inner_kernel
def correcting_power(d: Any, t: Terminals) -> float:
    """The reactive power that brings its share of the bus's demand, with its own loss, to cos_phi_set."""
    tan_phi = parts.remainder(1.0, d.cos_phi_set) / max(abs(d.cos_phi_set), parts.TINY)
    demand = d.demand_share * t.demand
    return abs(demand.real + d.pl_mw) * (tan_phi if d.cos_phi_set >= 0.0 else -tan_phi) - demand.imag


@inner_kernel
def statcom_law(d: Any, t: Terminals) -> tuple[complex, complex]:
    """The next shunt current; there is no series voltage."""
    parts.book_losses(d, 0.0, t.shunt)
    if d.mode == VOLTAGE:
        wanted = parts.holding_power(d, t)
    elif d.mode == REACTIVE_POWER:
        wanted = d.q_set_mvar
    else:
        wanted = correcting_power(d, t)
    room = parts.reactive_room(d, t.vm, 0.0)
    d.status = parts.status_of(abs(wanted) > room + parts.MISSED * d.sn_shunt)
    return 0j, complex(d.pl_mw, parts.clip(wanted, -room, room)) * (1.0 / t.vm)
