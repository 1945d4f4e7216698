"""Names the cell of a stock table that would otherwise only show as a load flow that does not converge."""

from collections.abc import Iterable

import numpy as np
from pandapower import pandapowerNet

from hdt_pp.errors import InputError

_NEEDED_NUMBERS = {
    "bus": ("vn_kv",),
    "load": (
        "p_mw",
        "q_mvar",
        "scaling",
        *(f"const_{kind}_{part}_percent" for kind in "zi" for part in "pq"),
    ),
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling"),
    "gen": ("p_mw", "vm_pu", "scaling"),
    "ext_grid": ("vm_pu", "va_degree"),
    "shunt": ("p_mw", "q_mvar", "step"),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km", "parallel"),
    "trafo": (
        *("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent"),
        *("shift_degree", "parallel"),
    ),
    "xward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar", "r_ohm", "x_ohm", "vm_pu"),
    "motor": ("pn_mech_mw", "cos_phi", "efficiency_percent", "loading_percent", "scaling"),
    **dict.fromkeys(
        ("asymmetric_load", "asymmetric_sgen"),
        (
            "scaling",
            *(f"{part}_{phase}_{unit}" for part, unit in (("p", "mw"), ("q", "mvar")) for phase in "abc"),
        ),
    ),
    "trafo3w": tuple(
        name.format(side)
        for name in ("sn_{}_mva", "vn_{}_kv", "vk_{}_percent", "vkr_{}_percent")
        for side in ("hv", "mv", "lv")
    ),
    "dcline": ("p_mw", "loss_percent", "loss_mw", "vm_from_pu", "vm_to_pu"),
    "impedance": ("rft_pu", "xft_pu", "rtf_pu", "xtf_pu", "sn_mva"),
}
_RATINGS = {"line": ("max_i_ka", "df"), "trafo": ("df", "parallel")}  # may be NaN, and then so is the loading
# pandapower multiplies these by in_service, so a NaN spoils the bus even when the element is off.
_ALWAYS_READ = ("load", "sgen", "storage", "shunt", "ward")
_BUS_COLUMNS = {
    **dict.fromkeys(("load", "sgen", "storage", "gen", "ext_grid", "shunt", "ward", "xward"), ("bus",)),
    **dict.fromkeys(("motor", "asymmetric_load", "asymmetric_sgen"), ("bus",)),
    **dict.fromkeys(("line", "impedance", "dcline"), ("from_bus", "to_bus")),
    "trafo": ("hv_bus", "lv_bus"),
    "trafo3w": ("hv_bus", "mv_bus", "lv_bus"),
}
ELEMENT_TABLES = ("bus", "switch", *_BUS_COLUMNS)


def refuse_repeated_indices(net: pandapowerNet, tables: Iterable[str]) -> None:
    """For tables whose rows are named by their index. `pandas.concat` leaves such tables behind."""
    for name in tables:
        if not (index := net[name].index).is_unique:
            raise InputError(
                f"net.{name} has the index {index[index.duplicated()][0]} twice. Give each row its own, for "
                "example with ignore_index=True in pandas.concat."
            )


def refuse_lost_buses(net: pandapowerNet) -> None:
    """pandapower leaves out the power of an element whose bus was dropped, and says nothing."""
    buses = net.bus.index.to_numpy()
    for name, columns in _BUS_COLUMNS.items():
        table = net[name]
        for column in columns if len(table) else ():
            for position in np.flatnonzero(~table[column].isin(buses).to_numpy(dtype=bool))[:1]:
                raise InputError(
                    f"{name} {table.index[position]}, column {column!r}: net.bus has no index "
                    f"{table[column].iloc[position]}. Name one that exists, or drop the {name}."
                )


def refuse_foreign_types(net: pandapowerNet) -> None:
    """Once pandapower has failed: name a column whose type it may not have been able to read."""
    for name, columns in {"bus": (), **_BUS_COLUMNS}.items():
        for column in (*columns, "in_service") if len(net[name]) else ():
            dtype = net[name][column].dtype if column in net[name] else np.dtype(bool)
            if not (isinstance(dtype, np.dtype) and dtype.kind in "biu"):
                wanted = "bool" if column == "in_service" else "int"
                raise InputError(
                    f"net.{name}, column {column!r}, has the type {dtype}, which pandapower cannot read. "
                    f"Fill any gaps in it, and convert it with astype({wanted})."
                )


def refuse_missing_numbers(net: pandapowerNet) -> None:
    for name in ELEMENT_TABLES:
        flag = "closed" if name == "switch" else "in_service"
        if len(rows := net[name]) and flag in rows and rows[flag].dtype != bool:
            for index in rows.index[rows[flag].isna()]:
                raise InputError(f"{name} {index}, column {flag!r}, is empty. Give True or False.")
    for name, ratings in _RATINGS.items():
        for column in ratings if len(net[name]) else ():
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
