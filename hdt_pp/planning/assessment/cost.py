"""What a scenario builds, and what that costs each year.

The equipment is found by comparing the edited net with the one before, so a function is priced like data.
"""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, make_dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from hdt_pp.devices import DEVICE_TABLES, KINDS, read_devices
from hdt_pp.devices.columns import Column
from hdt_pp.errors import HdtWarning
from hdt_pp.planning.elements import has_placeholder_length
from hdt_pp.planning.scenarios.equipment import BYPASS, has_on_load_taps, tap_controllers
from hdt_pp.planning.settings import read_settings
from hdt_pp.quality.en50160 import LV_UP_TO_KV, MV_UP_TO_KV

_Money = Annotated[float, Column("In any one currency.", at_least=0)]
_Percent = Annotated[float, Column("Of the investment, each year.", at_least=0, at_most=100)]
_Years = Annotated[float, Column("Over which the investment is paid off.", at_least=1, at_most=1000)]

# Equipment that has no price, with the columns whose change makes it another piece.
UNPRICED_TABLES: dict[str, list[str]] = {
    "trafo3w": ["sn_hv_mva", "sn_mv_mva", "sn_lv_mva", "vk_hv_percent", "vk_mv_percent", "vk_lv_percent"],
    "shunt": ["q_mvar", "max_step"],
    "storage": ["max_e_mwh", "sn_mva", "p_mw", "scaling"],
    "impedance": ["rft_pu", "xft_pu", "sn_mva"],
    "gen": ["sn_mva", "min_q_mvar", "max_q_mvar"],
    **{table: [] for table in ("ext_grid", "switch", "dcline", "svc", "ssc", "tcsc")},
}
COMPARED_TABLES = ("line", "trafo", *DEVICE_TABLES, *UNPRICED_TABLES)
_LINE_BUILD = ["r_ohm_per_km", "x_ohm_per_km", "max_i_ka", "length_km"]
_TRAFO_BUILD = ["sn_mva", "vk_percent", "vkr_percent", "pfe_kw", "vn_hv_kv", "vn_lv_kv"]


@dataclass(frozen=True)
class _CommonPrices:
    """With those that the devices declare, the keys of `prices`.

    Every default is a placeholder: a round figure in euros, from no source.
    """

    loss_per_mwh: _Money = 100.0
    interest_percent: _Percent = 5.0
    converter_life_years: _Years = 20.0
    converter_upkeep_percent: _Percent = 2.0
    grid_life_years: _Years = 40.0
    grid_upkeep_percent: _Percent = 0.5
    storage_per_mwh: _Money = 400_000.0
    tap_changer_each: _Money = 12_000.0
    tap_changer_per_mva: _Money = 4_000.0
    trafo_each: _Money = 8_000.0
    trafo_per_mva: _Money = 20_000.0
    lv_line_per_km: _Money = 80_000.0
    mv_line_per_km: _Money = 140_000.0
    hv_line_per_km: _Money = 600_000.0


_OF_DEVICES = [(key, _Money, price) for kind in KINDS.values() for key, price in kind.prices.items()]
Prices = make_dataclass(
    "Prices", _OF_DEVICES, bases=(_CommonPrices,), frozen=True, namespace={"__module__": __name__}
)


class Item(NamedTuple):
    """One piece of equipment."""

    kind: str
    table: str
    element: int
    quantities: dict[str, float]  # key of `Prices` -> how many of it; empty where there is no price


def annuity(interest_percent: float, years: float) -> float:
    """The share of an investment that pays it off each year: i / (1 - (1 + i)^-n)."""
    interest = interest_percent / 100
    return interest / (1 - (1 + interest) ** -years) if interest > 1e-12 else 1 / years


class PriceList:
    """The user's prices over the placeholders. It notes which placeholders a figure has rested on."""

    def __init__(self, given: Mapping[str, float] | None) -> None:
        self._prices: Any = read_settings(Prices, given, "prices")
        self._given = set(given or ())
        self._placeholders: set[str] = set()

    def __getitem__(self, key: str) -> float:
        if key not in self._given:
            self._placeholders.add(key)
        return getattr(self._prices, key)

    def investment(self, item: Item) -> float:
        return float(sum(self[key] * amount for key, amount in item.quantities.items() if amount))

    def yearly_share(self, kind: str) -> float:
        """Annuity and upkeep, as a share of the investment."""
        group = "converter" if kind in DEVICE_TABLES else "grid"
        upkeep = self[f"{group}_upkeep_percent"] / 100
        return annuity(self["interest_percent"], self[f"{group}_life_years"]) + upkeep

    def notes(self) -> list[str]:
        if not self._placeholders:
            return []
        listed = ", ".join(f"{key} = {getattr(self._prices, key):,g}" for key in sorted(self._placeholders))
        return [f"The costs rest on placeholder prices. Give your own in prices: {listed}."]


def device_quantities(net: pandapowerNet, kind: str, row: Mapping[str, Any]) -> dict[str, float]:
    """What is paid for in one device. Empty where its kind has no prices."""
    quantities = KINDS[kind].quantities
    return quantities(net, row) | {"storage_per_mwh": row.get("storage_mwh", 0.0)} if quantities else {}


def _devices(net: pandapowerNet) -> dict[tuple[str, int], dict[str, float]]:
    return {
        (kind, index): device_quantities(net, kind, row)
        for kind, rows in read_devices(net).items()
        for index, row in rows[rows.in_service].to_dict("index").items()
    }


def _added_to_device(kind: str, now: dict[str, float], before: dict[str, float]) -> dict[str, float]:
    """Storage and modules are added to a device that stays. Any other larger rating takes a new one."""
    grown = {key: now[key] - before[key] for key in now if now[key] > before[key] * (1 + 1e-9)}
    if grown.keys() <= {"storage_per_mwh", *KINDS[kind].extensible}:
        return grown
    return now | {"storage_per_mwh": grown.get("storage_per_mwh", 0.0)}


def _tap_range(row: pd.Series) -> np.ndarray:
    """The number of steps, and the percent that they span."""
    low, high, percent = row.reindex(["tap_min", "tap_max", "tap_step_percent"]).to_numpy(
        float, na_value=np.nan
    )
    return (high - low) * np.array([1, abs(percent)])


class Inventory:
    """The equipment of a net before a scenario. It is paid for already."""

    def __init__(self, net: pandapowerNet) -> None:
        self._builds = {
            "line": net.line[[*_LINE_BUILD, "parallel"]].astype(float),
            "trafo": net.trafo[[*_TRAFO_BUILD, "parallel"]].astype(float),
        }
        for table, columns in UNPRICED_TABLES.items():
            if len(net.get(table, ())):
                self._builds[table] = net[table].reindex(columns=columns).astype(float)
        self._devices = _devices(net)
        self._controlled = set(tap_controllers(net))
        self._trafos = {table: net[table].copy() for table in ("trafo", "trafo3w")}

    def additions(self, net: pandapowerNet, origins: Mapping[str, pd.Series]) -> list[Item]:
        """What `net` has beyond this inventory. `origins` gives, by table, each old row's earlier index."""
        items = []
        for (kind, index), quantities in _devices(net).items():
            before = self._devices.get((kind, origins[kind].get(index)))
            if before is None:
                items.append(Item(kind, kind, index, quantities))
            elif added := _added_to_device(kind, quantities, before):
                items.append(Item(kind, kind, index, added))
        unmeasured = has_placeholder_length(net.line)
        for index, count in self._new_units(net, "line", origins["line"]):
            if unmeasured[index]:
                items.append(Item("line whose length of 1 km is a placeholder", "line", index, {}))
                continue
            vn_kv = net.bus.vn_kv.at[net.line.from_bus.at[index]]
            level = "lv" if vn_kv <= LV_UP_TO_KV else "mv" if vn_kv <= MV_UP_TO_KV else "hv"
            km = count * net.line.length_km.at[index]
            items.append(Item("line", "line", index, {f"{level}_line_per_km": km}))
        new_trafos = dict(self._new_units(net, "trafo", origins["trafo"]))
        for index, count in new_trafos.items():
            items.append(Item("trafo", "trafo", index, _sized("trafo", count, net.trafo.sn_mva.at[index])))
        for table, index in tap_controllers(net):
            if index in net[table].index:
                row = net[table].loc[index]
                count = new_trafos.get(index, 0) if table == "trafo" else 0
                if not self._had_tap_changer(table, origins[table].get(index), row, is_replaced=count > 0):
                    count = row.get("parallel", 1)
                if count:
                    size = _sized("tap_changer", count, row.get("sn_mva", row.get("sn_hv_mva")))
                    items.append(Item("tap_changer", table, index, size))
        return items + list(self._unpriced(net, origins))

    def _had_tap_changer(self, table: str, origin: int | None, row: pd.Series, is_replaced: bool) -> bool:
        """Whether this transformer had an on-load tap changer of at least its present range."""
        if origin is None:
            return False
        before = self._trafos[table].loc[origin]
        if (_tap_range(row) > _tap_range(before) * (1 + 1e-9)).any():
            return False
        if (table, origin) in self._controlled or has_on_load_taps(before):
            return True
        is_assumed = bool(before.vn_hv_kv > MV_UP_TO_KV and _tap_range(before)[0] > 0)
        if is_assumed and not is_replaced:
            warnings.warn(
                f"The taps of transformers above {MV_UP_TO_KV:g} kV are assumed to move on load already, so "
                "a controller for them costs nothing. If they do not, give the scenario an investment.",
                HdtWarning,
                stacklevel=2,
            )
        return is_assumed

    def _unpriced(self, net: pandapowerNet, origins: Mapping[str, pd.Series]) -> Iterator[Item]:
        dvrs = read_devices(net)["dvr"] if len(net.get("dvr", ())) else None
        for table in [table for table in UNPRICED_TABLES if len(net.get(table, ()))]:
            rows, origin = net[table], origins[table]
            before = self._builds[table].loc[origin].to_numpy() if len(origin) else 0.0
            now = rows.loc[origin.index].reindex(columns=UNPRICED_TABLES[table]).to_numpy(dtype=float)
            kept = origin.index[np.isclose(now, before, rtol=1e-9, atol=0, equal_nan=True).all(axis=1)]
            filters = dvrs.impedance.tolist() if table == "impedance" and dvrs is not None else []
            bypasses = rows.index[rows["type"].isin([BYPASS])] if table == "switch" and "type" in rows else []
            for index in rows.index.difference([*kept, *filters, *bypasses]):
                yield Item(table, table, index, {})

    def _new_units(self, net: pandapowerNet, table: str, origin: pd.Series) -> Iterator[tuple[int, float]]:
        """Each row with how many of its parallel units are new: all of them where its data have changed."""
        rows, builds = net[table], self._builds[table]
        now = np.column_stack([rows[column].to_numpy(dtype=float) for column in builds])
        before = builds.reindex(origin.reindex(rows.index)).to_numpy()
        equal = np.isclose(now, before, rtol=1e-9, atol=0, equal_nan=True)
        equal |= (builds.columns == "max_i_ka") & (now < before)  # a line is derated, not replaced
        same = equal[:, :-1].all(axis=1) & rows.index.isin(origin.index)
        count = np.where(same, now[:, -1] - before[:, -1], now[:, -1]) * rows.in_service.to_numpy(dtype=bool)
        return zip(rows.index[count > 0], count[count > 0], strict=True)


def _sized(kind: str, count: float, sn_mva: float) -> dict[str, float]:
    return {f"{kind}_each": count, f"{kind}_per_mva": count * sn_mva}


def priced(items: list[Item], quoted: float | None, prices: PriceList) -> list[dict[str, Any]]:
    """A row for each item, with its investment and yearly cost.

    A `quoted` investment replaces the prices. It is paid off like a converter if any item is a device.
    """
    if quoted is not None:
        kind = next((item.kind for item in items if item.kind in DEVICE_TABLES), "grid")
        amounts = [(Item("quoted", "", -1, {}), quoted, prices.yearly_share(kind) if quoted else 0.0)]
    else:
        amounts = [
            (item, prices.investment(item), prices.yearly_share(item.kind))
            if item.quantities
            else (item, np.nan, np.nan)
            for item in items
        ]
    return [
        {
            "item": item.kind,
            "table": item.table or None,
            "element": item.element if item.table else None,
            "investment": investment,
            "yearly_cost": investment * share,
        }
        for item, investment, share in amounts
    ]
