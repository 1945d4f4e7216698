"""The HDT's table and ratings."""

from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from hdt_pp.devices import columns as shared
from hdt_pp.devices.columns import Column, DeviceTable
from hdt_pp.devices.record import SERIES
from hdt_pp.devices.rows import add_row, new_row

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
        "regulating_part": SERIES,
        "balancing_part": SERIES,
        "follows_current": rows["mode"] == "quadrature",
        "shunt_is_far": at_hv,
        "max_series": rows.max_series_pu,
        "sn_series": rows.max_series_pu * sn_mva,
        "i_series": sn_mva * net.bus.vn_kv.loc[near_bus].to_numpy() / winding_kv,
        "sn_shunt": sn_shunt,
        "i_shunt": sn_shunt,
    }


def quantities(net: pandapowerNet, row: Mapping[str, Any]) -> dict[str, float]:
    """The price per MVA is on both converters' ratings together."""
    sn_mva = net.trafo.sn_mva.at[row["trafo"]] * net.trafo.parallel.at[row["trafo"]]
    shunt = DEFAULT_SHUNT_SHARE * sn_mva if pd.isna(row["sn_shunt_mva"]) else row["sn_shunt_mva"]
    return {"hdt_each": 1.0, "hdt_per_mva": row["max_series_pu"] * sn_mva + shunt}
