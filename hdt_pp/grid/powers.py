"""The limits within which pandapower keeps the powers of generators."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from pandapower.build_bus import _calculate_qmin_qmax_from_q_capability_characteristics

from hdt_pp.errors import InputError
from hdt_pp.grid.model import GridModel

_ENFORCED_BY = {
    ("sgen", "p_mw"): "enforce_p_lims",
    ("gen", "p_mw"): "enforce_p_lims",
    ("sgen", "q_mvar"): "enforce_q_lims",
}


def power_limits(grid: GridModel, table: str, column: str) -> np.ndarray | None:
    """[row, least or most] of a power column, or None if the options leave it as it is."""
    if not grid.options.get(_ENFORCED_BY.get((table, column), "")):
        return None
    limits = grid.net[table].reindex(columns=[f"min_{column}", f"max_{column}"]).astype(float)
    if column == "q_mvar" and "q_capability_characteristic" in grid.net:
        curves = _calculate_qmin_qmax_from_q_capability_characteristics(grid.net, table)
        limits.update(pd.DataFrame(curves))
    return np.where(limits.isna(), [-np.inf, np.inf], limits)


def refuse_moving_limits(grid: GridModel, driven: Iterable[tuple[str, str]]) -> None:
    """Refuse an enforced reactive limit that depends on an active power among the `driven` columns."""
    tables = (grid.net.gen, grid.net.sgen)
    used = any(
        rows["reactive_capability_curve"].eq(True).any()
        for rows in tables
        if "reactive_capability_curve" in rows
    )
    if used and grid.options["enforce_q_lims"] and {("gen", "p_mw"), ("sgen", "p_mw")}.intersection(driven):
        raise InputError(
            "A reactive_capability_curve cannot follow a profile of p_mw under enforce_q_lims. Use fixed "
            "min_q_mvar and max_q_mvar."
        )
