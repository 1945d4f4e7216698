"""Names the cell of a stock table that would otherwise only show as a load flow that does not converge."""

import numpy as np
from pandapower import pandapowerNet

from hdt_pp.errors import InputError

_NEEDED_NUMBERS = {
    "bus": ("vn_kv",),
    "load": ("p_mw", "q_mvar", "scaling"),
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling"),
    "gen": ("p_mw", "vm_pu", "scaling"),
    "ext_grid": ("vm_pu", "va_degree"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu", "sn_mva"),
}
_RATINGS = {"line": ("max_i_ka", "df"), "trafo": ("df", "parallel")}  # may be NaN, and then so is the loading
# pandapower multiplies these by in_service, so a NaN spoils the bus even when the element is off.
_ALWAYS_READ = ("load", "sgen", "storage", "shunt", "ward")


def refuse_missing_numbers(net: pandapowerNet) -> None:
    for name, columns in _RATINGS.items():
        for column in columns if len(net[name]) else ():
            if column not in net[name]:
                raise InputError(f"net.{name} has no column {column!r}. Add it.")
    for name, columns in _NEEDED_NUMBERS.items():
        table = net[name]
        for column in columns if len(table) else ():
            try:
                missing = ~np.isfinite(table[column].to_numpy(dtype=float, na_value=np.nan))
            except (TypeError, ValueError, KeyError):
                raise InputError(f"net.{name}, column {column!r}, must be there and hold numbers.") from None
            if name not in _ALWAYS_READ:
                missing &= table["in_service"].to_numpy(dtype=bool)
            if missing.any():
                index = table.index[missing][0]
                raise InputError(
                    f"{name} {index}, column {column!r}, is {table.at[index, column]}. Give a number."
                )
    line = net.line
    without_impedance = (line.length_km.values == 0) | (line.r_ohm_per_km.values == 0) & (
        line.x_ohm_per_km.values == 0
    )
    for index in line.index[without_impedance & line.in_service.values.astype(bool)]:
        raise InputError(
            f"line {index} has no impedance. Give it a length_km and x_ohm_per_km, or use a switch."
        )
