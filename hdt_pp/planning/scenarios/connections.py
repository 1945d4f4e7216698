"""New generators and loads: at named buses, or scattered at random."""

import math
import warnings
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower import pandapowerNet

from hdt_pp.checks import choice, number
from hdt_pp.errors import HdtWarning, InputError, suggestion
from hdt_pp.limits import MAX_BUSES
from hdt_pp.planning.elements import Elements, joined_buses
from hdt_pp.planning.scenarios.case import Case
from hdt_pp.planning.scenarios.equipment import selected
from hdt_pp.planning.settings import known_keys, listed
from hdt_pp.timeseries import FactoredProfile
from hdt_pp.timeseries.sources import Given, as_factored, simbench_frames

_UNIT_KEYS = ("table", "p_mw", "cos_phi", "shape", "like", "name")


def reactive_share(cos_phi: Any, place: str) -> float:
    """Reactive power drawn for each MW. A positive `cos_phi` draws it, for a generator too."""
    cos_phi = number(cos_phi, place, at_least=-1, at_most=1)
    if abs(cos_phi) < 0.1:
        raise InputError(f"{place} is {cos_phi:g}; give a power factor such as 0.95.")
    return math.copysign(math.tan(math.acos(abs(cos_phi))), cos_phi)


def create_units(net: pandapowerNet, table: str, buses: Any, p_mw: Any, q_share: float, name: str) -> Any:
    """Add a load or an sgen at each bus, and return their indices."""
    if table == "load":
        return pp.create_loads(net, buses, p_mw, q_share * p_mw, name=name)
    return pp.create_sgens(net, buses, p_mw, -q_share * p_mw, name=name)


def voltage_dependent_buses(net: pandapowerNet) -> set[int]:
    """Where pandapower applies a ZIP load's shares to all the power of the bus, also to a new unit's."""
    shares = net.load.filter(regex=r"^const_[zi]_").fillna(0).to_numpy(dtype=float)
    buses = net.load.bus[shares.any(axis=1)]
    return joined_buses(net, buses) if len(buses) else set()


def customer_buses(net: pandapowerNet, dead_buses: Any) -> list[int]:
    """The supplied buses that have a load."""
    return sorted(set(net.load.bus[net.load.in_service.astype(bool)].tolist()).difference(dead_buses))


def _is_a_share(rows: pd.DataFrame, profile: FactoredProfile, name: str) -> bool:
    """Whether the shape is multiplied by a rating from the net, if it is used at all."""
    rating = profile.rating[profile.shape_of.index[profile.shape_of == name]]
    cells = rows.reindex(index=rating.index, columns=["p_mw", "sn_mva"]).to_numpy(dtype=float)
    return rating.empty or bool(np.isclose(cells, rating.to_numpy()[:, None], atol=0).any())


def _named_shape(net: pandapowerNet, profiles: Given, table: str, name: str, place: str) -> np.ndarray:
    """A shape of the table's factored profiles, or else of a SimBench net's in the same steps."""
    own = profiles.get((table, "p_mw"))
    known = dict(own.shapes.items()) if isinstance(own, FactoredProfile) else {}
    steps = next(iter(profiles.values())).index
    spare = simbench_frames(net).get("load" if table == "load" else "renewables")
    if spare is not None and pd.api.types.is_integer_dtype(steps):
        whole = steps.equals(spare.index)
        # A count from 0 that is shorter than SimBench's year may be any part of it.
        if whole or (known and spare.columns.isin(known).any() and steps.isin(spare.index).all()):
            names = [one for one in spare if one != "time" and not one.endswith("_qload")]
            known = {one: spare[one] for one in names} | known
    if isinstance(own, FactoredProfile) and name in own.shapes and not _is_a_share(net[table], own, name):
        raise InputError(
            f"{place}: {name!r} holds an element's power, not a share of it. Name that element in like."
        )
    known = {str(one).removesuffix("_pload"): values for one, values in known.items()}
    values = known.get(name.removesuffix("_pload"))
    if values is None:
        hint = suggestion(name, known) if known else "Use like to name an element, or give the values."
        raise InputError(f"{place}: the profiles of net.{table} have no shape {name!r}. {hint}")
    return (values if len(values) == len(steps) else values.loc[steps]).to_numpy(dtype=float)


def _shape_like(net: pandapowerNet, profiles: Given, table: str, like: Any, place: str) -> np.ndarray:
    """The element's active power, as a share of its peak."""
    elements = Elements(net, table, place)
    element = elements.one(like)
    factors = []
    for column in ("p_mw", "scaling"):
        profile = as_factored(profiles[table, column]) if (table, column) in profiles else None
        if profile is not None and element in profile.shape_of.index:
            factors.append(
                profile.shapes[profile.shape_of[element]].to_numpy(float) * profile.rating[element]
            )
    power = np.prod(factors, axis=0)
    if not factors or power.max() <= 0:
        raise InputError(
            f"{place}: {elements.label(element)} has no profile with a positive peak. Name another."
        )
    return power / power.max()


def read_shape(net: pandapowerNet, profiles: Given, table: str, shape: Any, like: Any, place: str) -> Any:
    """A new unit's power in each step, as a share of its rating. None is full power in every step."""
    if shape is not None and like is not None:
        raise InputError(f"{place}: give shape or like, not both.")
    if like is not None:
        return _shape_like(net, profiles, table, like, f"{place}, like")
    if shape is None:
        return None
    if isinstance(shape, str):
        return _named_shape(net, profiles, table, shape, f"{place}, shape")
    steps = next(iter(profiles.values())).index
    try:
        values = np.array(shape, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if values.shape != (len(steps),) or not np.isfinite(values).all():
        raise InputError(
            f"{place}, shape: give a shape's name, or a number for each of the {len(steps)} steps."
        )
    timed = isinstance(shape, pd.Series) and {type(shape.index), type(steps)} == {pd.DatetimeIndex}
    if timed and not shape.index.equals(steps):
        raise InputError(f"{place}, shape: its times are not those of the profiles. Give it their index.")
    return values


def _shapes(case: Case, table: str, entry: dict[str, Any], place: str) -> list[Any]:
    """One shape, or one for each of a list of names or elements."""
    shape, like = entry.get("shape"), entry.get("like")
    if shape is None and like is None:
        return [None]
    profiles = case.profiles()
    pairs: list[tuple[Any, Any]]
    if like is not None:
        pairs = [(shape, element) for element in Elements(case.net, table, f"{place}, like").select(like)]
    elif isinstance(shape, list) and shape and all(isinstance(name, str) for name in shape):
        pairs = [(name, None) for name in shape]
    else:
        pairs = [(shape, None)]
    return [read_shape(case.net, profiles, table, *pair, place) for pair in pairs]


def _required(entry: Any, keys: tuple[str, ...], needed: tuple[str, ...], place: str) -> dict[str, Any]:
    entry = known_keys(entry, (*_UNIT_KEYS, *keys), place)
    for key in ("table", "p_mw", *needed):
        if key not in entry:
            raise InputError(f"{place}: the key {key!r} is missing. Add it.")
    choice(entry["table"], ("sgen", "load"), f"{place}, table,")
    return entry


def _add(case: Case, entry: dict[str, Any], buses: list[int], shapes: list[Any], place: str) -> None:
    table, p_mw = entry["table"], number(entry["p_mw"], f"{place}, p_mw,", at_least=0)
    q_share = reactive_share(entry.get("cos_phi", 1.0), f"{place}, cos_phi,")
    for bus in set(buses).intersection(case.base.dead_buses):
        raise InputError(f"{place}: bus {bus} has no supply. Name another.")
    if voltage_dependent_buses(case.net).intersection(buses):
        warnings.warn(
            f"{place}: a new unit shares its bus with a ZIP load. pandapower gives all the power at a bus "
            "one voltage dependence, so each changes the other's.",
            HdtWarning,
            stacklevel=2,
        )
    if buses:
        name = str(entry.get("name", f"new {table}"))
        case.follow(table, create_units(case.net, table, buses, p_mw, q_share, name), shapes)
        case.connected += [{"table": table, "bus": bus, "p_mw": p_mw} for bus in buses]


def connect(case: Case, entry: Any, place: str) -> None:
    """One unit at each bus that is named."""
    entry = _required(entry, ("bus",), (), place)
    buses, shapes = selected(case.net, "bus", entry, place), _shapes(case, entry["table"], entry, place)
    if len(shapes) > 1:
        raise InputError(
            f"{place}: give one shape, or one element for like. Only scatter chooses among several."
        )
    _add(case, entry, buses, shapes * len(buses), place)


def scatter(case: Case, entry: Any, place: str) -> None:
    """Each unit lands on one of the buses, and takes one of the shapes, with equal chances.

    A larger count adds units and leaves the first ones where they were.
    """
    entry = _required(entry, ("buses", "count"), ("count",), place)
    count = number(entry["count"], f"{place}, count,", int, at_least=0, at_most=MAX_BUSES)
    if "buses" in entry:
        buses = Elements(case.net, "bus", f"{place}, buses").select(listed(entry["buses"]))
    elif not (buses := customer_buses(case.net, case.base.dead_buses)):
        raise InputError(f"{place}: the net has no load, so name the buses.")
    shapes = _shapes(case, entry["table"], entry, place)
    picks = (case.rng.random((count, 2)) * (len(buses), len(shapes))).astype(int)
    _add(case, entry, [buses[pick] for pick in picks[:, 0]], [shapes[pick] for pick in picks[:, 1]], place)
