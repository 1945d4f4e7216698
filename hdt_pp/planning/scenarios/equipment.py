"""The edits that build the conventional way: thicker cables, larger transformers and tap changers."""

import math
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet
from pandapower.control import DiscreteTapControl
from pandapower.control.controller.trafo_control import TrafoController

from hdt_pp.checks import number
from hdt_pp.devices import read_devices
from hdt_pp.errors import InputError, suggestion
from hdt_pp.planning.elements import Elements
from hdt_pp.planning.settings import known_keys
from hdt_pp.quality.en50160 import LV_UP_TO_KV

_POSITIVE, _NOT_NEGATIVE = {"above": 0}, {"at_least": 0}
_COUNT = {"kind": int, "at_least": 1}
_LINE_NUMBERS: dict[str, dict[str, Any]] = {
    **dict.fromkeys(("r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"), _NOT_NEGATIVE),
    "max_i_ka": _POSITIVE,
    "parallel": _COUNT,
}
_TRAFO_NUMBERS: dict[str, dict[str, Any]] = {
    **dict.fromkeys(("sn_mva", "vk_percent"), _POSITIVE),
    **dict.fromkeys(("vkr_percent", "pfe_kw", "i0_percent"), _NOT_NEGATIVE),
    "parallel": _COUNT,
}
VOLTAGE_MISMATCH = 0.15  # between a winding and its bus, beyond which the type is surely the wrong one
LV_TAP_STEPS, LV_TAP_STEP_PERCENT = 4, 2.5  # assumed for a regulated distribution transformer
BAND_IN_STEPS = 0.8  # half the dead band


def selected(net: pandapowerNet, table: str, entry: dict[str, Any], place: str) -> list[int]:
    """The elements that the entry names under the key `table`."""
    if table not in entry:
        raise InputError(f"{place}: the key {table!r} is missing. Add it.")
    return Elements(net, table, f"{place}, {table}").select(entry[table])


def assign(rows: pd.DataFrame, index: Any, column: str, value: Any) -> None:
    """Set cells, widening the column's type where the value needs it."""
    chosen = rows.index.isin(index)
    present = rows[column] if column in rows else pd.Series(np.nan, rows.index)
    if isinstance(value, str | bool) and present.dtype != bool:
        present = present.astype(object)
    with pd.option_context("future.no_silent_downcasting", True):
        rows[column] = present.mask(chosen, value)


def _replacement(
    net: pandapowerNet, table: str, entry: Any, numbers: dict[str, dict[str, Any]], place: str
) -> tuple[list[int], dict[str, Any], dict[str, Any]]:
    """The elements, the new type's data if a type is named, and the numbers that are given."""
    entry = known_keys(entry, (table, "std_type", *numbers), place)
    elements = selected(net, table, entry, place)
    given = {key: number(entry[key], f"{place}, {key},", **numbers[key]) for key in numbers if key in entry}
    if "std_type" not in entry:
        if not given:
            raise InputError(f"{place}: give a std_type, or any of {', '.join(numbers)}.")
        return elements, {}, given
    name, library = entry["std_type"], net.std_types[table]
    if not isinstance(name, str) or name not in library:
        raise InputError(f"{place}: the net has no {table} type {name!r}. {suggestion(name, library)}")
    return elements, {**library[name], "std_type": name}, given


def _fit(rows: pd.DataFrame, elements: list[int], new_type: dict[str, Any], given: dict[str, Any]) -> None:
    for column, value in (new_type | given).items():
        if column in rows:
            assign(rows, elements, column, value)
    if given.keys() - {"parallel"}:
        assign(rows, elements, "std_type", None)


def replace_line(net: pandapowerNet, entry: Any, place: str) -> None:
    """Lay another cable along the same route, or more cables beside the old one."""
    lines, new_type, given = _replacement(net, "line", entry, _LINE_NUMBERS, place)
    vn_kv = net.bus.vn_kv.loc[net.line.from_bus.loc[lines]].to_numpy()
    if "voltage_rating" in new_type:
        is_lv = vn_kv <= LV_UP_TO_KV
        for line in np.array(lines)[is_lv != (new_type["voltage_rating"] == "LV")]:
            raise InputError(
                f"{place}: {new_type['std_type']!r} is an {new_type['voltage_rating']} type, and line {line} "
                "is not at that level. Select other lines, or another type."
            )
    _fit(net.line, lines, new_type, given)


def replace_trafo(net: pandapowerNet, entry: Any, place: str) -> None:
    """Put in another transformer. It keeps the phase shift and the taps, so only its size takes effect."""
    trafos, new_type, given = _replacement(net, "trafo", entry, _TRAFO_NUMBERS, place)
    for side in ("hv", "lv") if new_type else ():
        bus_kv = net.bus.vn_kv.loc[net.trafo.loc[trafos, f"{side}_bus"]].to_numpy()
        for trafo in np.array(trafos)[np.abs(new_type[f"vn_{side}_kv"] / bus_kv - 1) > VOLTAGE_MISMATCH]:
            raise InputError(
                f"{place}: the voltages of {new_type['std_type']!r} do not fit the buses of trafo {trafo}. "
                "Select other transformers, or another type."
            )
    if not new_type and "sn_mva" in given and "pfe_kw" not in given:
        grown = net.trafo.pfe_kw * given["sn_mva"] / net.trafo.sn_mva
        assign(net.trafo, trafos, "pfe_kw", grown)
    kept = ("tap_", "shift_degree", "vector_group")
    _fit(
        net.trafo, trafos, {key: value for key, value in new_type.items() if not key.startswith(kept)}, given
    )


def tap_controllers(net: pandapowerNet) -> dict[tuple[str, int], int]:
    """(table, index) of each transformer under a tap controller in service -> that controller."""
    return {
        (control.element, int(element)): index
        for index, control in net.controller.object[net.controller.in_service.astype(bool)].items()
        if isinstance(control, TrafoController)
        for element in np.atleast_1d(control.element_index)
    }


def hybrid_trafos(net: pandapowerNet) -> set[int]:
    """The transformers with an HDT in service."""
    hdts = read_devices(net).get("hdt")
    return set() if hdts is None else set(hdts.trafo[hdts.in_service])


def _own_taps(trafo: pd.Series) -> tuple[int, float]:
    """The range that a transformer gets unless one is given."""
    steps = min(trafo.tap_max - trafo.tap_neutral, trafo.tap_neutral - trafo.tap_min)
    if trafo.vn_lv_kv > LV_UP_TO_KV and steps >= 1 and trafo.tap_step_percent > 0:
        return int(steps), float(trafo.tap_step_percent)
    return LV_TAP_STEPS, LV_TAP_STEP_PERCENT


def tap_changer(net: pandapowerNet, entry: Any, place: str) -> None:
    """An on-load tap changer on the HV winding, under a stock controller that holds the LV bus in a band."""
    entry = known_keys(entry, ("trafo", "vm_set_pu", "band_pu", "steps", "step_percent"), place)
    vm_set_pu = number(entry.get("vm_set_pu", 1.0), f"{place}, vm_set_pu,", at_least=0.5, at_most=1.5)
    controlled = tap_controllers(net)
    for trafo in selected(net, "trafo", entry, place):
        if ("trafo", trafo) in controlled:
            raise InputError(
                f"{place}: trafo {trafo} has a tap controller already. Remove controller "
                f"{controlled['trafo', trafo]} first."
            )
        steps, step_percent = _own_taps(net.trafo.loc[trafo])
        steps = number(entry.get("steps", steps), f"{place}, steps,", int, at_least=1)
        step_percent = number(entry.get("step_percent", step_percent), f"{place}, step_percent,", above=0)
        step = step_percent / 100
        if steps * step > 0.5:
            raise InputError(f"{place}: {steps} steps of {step_percent:g} % are over 50 %. Give fewer.")
        narrowest = vm_set_pu * step / (1 - steps * step) / 2
        band = number(entry.get("band_pu", max(BAND_IN_STEPS * step, narrowest)), f"{place}, band_pu,")
        if band < narrowest:
            raise InputError(
                f"{place}: one step jumps over a band of +-{band:g} pu, so the taps would hunt. Set band_pu "
                f"to at least {math.ceil(narrowest * 1e4) / 1e4:g}."
            )
        taps = {"tap_min": -steps, "tap_max": steps, "tap_step_percent": step_percent}
        taps |= dict.fromkeys(("tap_neutral", "tap_pos", "tap_step_degree"), 0.0)
        taps |= {"tap_side": "hv", "tap_changer_type": "Ratio", "tap_dependency_table": False}
        for column, value in taps.items():
            assign(net.trafo, [trafo], column, value)
        DiscreteTapControl(net, trafo, vm_set_pu - band, vm_set_pu + band)


def switch(net: pandapowerNet, entry: Any, place: str, closed: bool) -> None:
    """Open or close switches, or whole branches. A branch that is closed has its switches closed too."""
    kinds = {"line": "l", "trafo": "t", "trafo3w": "t3"}
    entry = known_keys(entry, ("switch", *kinds), place)
    if not entry:
        raise InputError(f"{place}: name a line, a trafo or a switch.")
    for table in entry:
        elements = selected(net, table, entry, place)
        assign(net[table], elements, "closed" if table == "switch" else "in_service", closed)
        if closed and table != "switch":
            own = net.switch.index[(net.switch.et == kinds[table]) & net.switch.element.isin(elements)]
            assign(net.switch, own, "closed", True)
