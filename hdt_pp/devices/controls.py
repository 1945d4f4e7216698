"""Which control reads which set point, so that one that would have no effect does not pass unnoticed."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from hdt_pp.devices.columns import DeviceTable
from hdt_pp.errors import HdtWarning

_READ_BY = {
    "statcom": {
        "vm_set_pu": "voltage",
        "droop_percent": "voltage",
        "q_set_mvar": "q",
        "cos_phi_set": "power_factor",
    },
    "dpfc": {
        "p_set_mw": "flow",
        "q_set_mvar": "flow",
        "x_set_ohm": "reactance",
        "vm_series_set_pu": "voltage",
        "va_series_set_degree": "voltage",
        "max_loading_percent": "limit",
    },
}


def missing_control(table: str, column: str, controls: Iterable[Any]) -> str | None:
    """The control without which this column has no effect, if it is not among these."""
    needed = _READ_BY.get(table, {}).get(column)
    return None if needed is None or needed in set(controls) else needed


def warn_of_unread_set_points(table: DeviceTable, cells: Mapping[str, Any], place: str) -> None:
    """For a new device. In an edited table, the set points of an earlier control may stay."""
    for column, value in cells.items():
        needed = missing_control(table.name, column, [cells.get("control")])
        if needed and pd.notna(value) and value != table.columns[column].default:
            warnings.warn(
                f"{place}, column {column!r}, has no effect with control={cells['control']!r}. Pass "
                f"control={needed!r}, or leave it out.",
                HdtWarning,
                stacklevel=5,
            )
