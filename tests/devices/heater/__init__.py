"""A storage heater: it draws its set power until it is full. `docs/architecture.md` walks through it."""

import math
from typing import Annotated, Any

import pandas as pd
from pandapower import pandapowerNet

from hdt_pp._jit import inner_kernel
from hdt_pp.devices import columns as shared
from hdt_pp.devices import parts
from hdt_pp.devices.columns import Column, DeviceTable
from hdt_pp.devices.kind import Kind
from hdt_pp.devices.record import Device, Powers, Record, Terminals
from hdt_pp.devices.rows import add_row, new_row


def create_heater(
    net: pandapowerNet,
    bus: Annotated[int, Column("Where it is connected.", refers_to="bus", varies="never")],
    p_set_mw: Annotated[float, Column("The power to draw.", above=0, varies="set_point")],
    max_heat_mwh: Annotated[float, Column("The heat that it can hold.", above=0)],
    heat_mwh: Annotated[float, Column("The heat at the start of a run.", at_least=0, varies="never")] = 0.0,
    name: shared.Name = None,
    index: int | None = None,
    in_service: shared.InService = True,
) -> int:
    return add_row(net, TABLE, *new_row(net, TABLE, locals()))


RESULTS = {"p_mw": "Power drawn.", "heat_mwh": "Heat at the end of the step.", **shared.COMMON_RESULTS}
TABLE = DeviceTable("heater", "bus", create_heater, shared.declared_columns(create_heater), RESULTS)


class Heater(Record):
    p_set_mw: float
    max_heat_mwh: float
    heat_mwh: float
    p_mw: float


def nameplates(net: pandapowerNet, rows: pd.DataFrame) -> dict[str, Any]:
    return {**dict.fromkeys(("near_bus", "far_bus", "control_bus"), rows.bus), "i_shunt": rows.p_set_mw}


@inner_kernel
def law(d: Device, heater: Heater, t: Terminals) -> tuple[complex, complex]:
    """P = min(P_set, room / step)."""
    room_mw = (heater.max_heat_mwh - heater.heat_mwh) / d.step_hours if d.step_hours else math.inf
    heater.p_mw = min(heater.p_set_mw, room_mw)
    d.status = parts.status_of(heater.p_mw < heater.p_set_mw)
    return 0j, complex(heater.p_mw / t.vm)


@inner_kernel
def advance(d: Device, heater: Heater) -> None:
    if d.in_service:
        heater.heat_mwh += heater.p_mw * d.step_hours


@inner_kernel
def report(d: Device, heater: Heater, powers: Powers, out: Any) -> None:
    out.p_mw, out.heat_mwh = powers.shunt.real, heater.heat_mwh


STATE = {"heat_mwh": lambda rows: True}
KIND = Kind(TABLE, Heater, nameplates, law, advance=advance, report=report, state=STATE)
