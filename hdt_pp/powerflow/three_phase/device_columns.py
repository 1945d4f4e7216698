"""The columns of res_hdt_3ph, res_dvr_3ph, res_statcom_3ph and res_dpfc_3ph."""

import numpy as np
import pandas as pd

from hdt_pp.devices import DEVICE_TABLES
from hdt_pp.devices.laws import REPORTED
from hdt_pp.devices.phase_laws import PHASE_REPORTED
from hdt_pp.grid.results import absent_report

_ADDED = PHASE_REPORTED[len(REPORTED) :]
_OF_BUS = [column for column in _ADDED if column in ("vm_a_pu", "vm_b_pu", "vm_c_pu", "unbalance_percent")]
_OF_SERIES = [column for column in _ADDED if "_series_" in column]
_OF_SHUNT = ["i_shunt_a_ka", "i_shunt_b_ka", "i_shunt_c_ka"]
_OWN = {
    "hdt": _ADDED,
    "dvr": (*_OF_BUS, *_OF_SERIES, "p_oscillating_mw"),
    "statcom": (*_OF_BUS, *_OF_SHUNT, "p_oscillating_mw"),
    "dpfc": (),
}
DEVICE_COLUMNS = {name: [*table.results, *_OWN[name]] for name, table in DEVICE_TABLES.items()}


def all_reports(
    rows: pd.DataFrame, positions: np.ndarray, reports: np.ndarray, soc: np.ndarray
) -> np.ndarray:
    """[row, PHASE_REPORTED, step] for a device table, those that are not energised included."""
    table = np.zeros((len(rows), *reports.shape[1:]))
    table[:, : len(REPORTED)] = absent_report(rows.in_service, soc)[:, :, None]
    table[:, [PHASE_REPORTED.index(column) for column in _OF_BUS]] = np.nan
    table[positions >= 0] = reports[positions[positions >= 0]]
    return table
