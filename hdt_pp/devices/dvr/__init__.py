"""The dynamic voltage restorer: a series part ahead of a protected load, fed by a rectifier or by storage.

Source: G. Chen, M. Zhu and X. Cai, Journal of Power Electronics 14(1), 2014, doi:10.6113/JPE.2014.14.1.165.
"""

from hdt_pp.devices.columns import BUS_BY_PHASE, SERIES_BY_PHASE, STORAGE_STATE
from hdt_pp.devices.dvr import law, phases, table
from hdt_pp.devices.kind import Kind

KIND = Kind(
    table.TABLE,
    law.Dvr,
    table.nameplates,
    law.law,
    begin=law.begin,
    decide=law.decide,
    back_off=law.back_off,
    phase_law=phases.phase_law,
    phase_decide=phases.phase_decide,
    state=STORAGE_STATE,
    phase_results=(*BUS_BY_PHASE, *SERIES_BY_PHASE, "p_oscillating_mw"),
    prices={"dvr_each": 10_000.0, "dvr_per_mva": 200_000.0},
    quantities=table.quantities,
    symbol="diamond-open",
    drawn_between=("to_bus", "to_bus"),
    host_cells=table.filter_cells,
    insert=table.insert_dvr,
)
