"""Splits a net at its transformers into zones, and lists the devices worth trying in each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet, topology

from hdt_pp.planning.scenarios.equipment import hybrid_trafos, tap_controllers
from hdt_pp.planning.siting.search import Ladder, Option

SERIES_RATINGS_PU = (0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1)
# The R5 series. A zone takes those from 2 % to 100 % of its transformers' rating.
STATCOM_RATINGS_MVA = tuple(round(m * 10.0**e, 6) for e in range(-3, 3) for m in (1, 1.6, 2.5, 4, 6.3))
SMALLEST_STATCOM_SHARE = 0.02
# Set points of an HDT: off the middle of the band by these shares of half its width.
HDT_SET_POINTS = (0.0, -0.2, 0.2, -0.4, 0.4)
# A STATCOM reaches its rated current this far toward the band's edge. The first runs cooler.
STATCOM_DROOPS = (0.8, 0.0)
MOST_STATCOM_BUSES = 4


@dataclass
class Zone:
    """Buses that are joined without a transformer."""

    buses: pd.Index
    trafos: list[int] = field(default_factory=list)  # that feed it
    depth: int = 0  # transformers between it and the zones that nothing feeds
    below: set[int] = field(default_factory=set)  # the zones that it feeds, directly or not


class Zones:
    def __init__(self, net: pandapowerNet) -> None:
        self._net = net
        self._graph = topology.create_nxgraph(net, include_trafos=False, include_trafo3ws=False, multi=False)
        self.zones = [
            Zone(pd.Index(buses)) for buses in sorted(map(sorted, nx.connected_components(self._graph)))
        ]
        self.of_bus = {bus: number for number, zone in enumerate(self.zones) for bus in zone.buses}
        feeds = nx.DiGraph()
        feeds.add_nodes_from(range(len(self.zones)))
        switch = net.switch
        couplers = switch[(switch.et == "b") & switch.closed.astype(bool)]
        self._couplers = nx.Graph(zip(couplers.bus.tolist(), couplers.element.tolist(), strict=True))
        opened = set(switch.element[(switch.et == "t") & ~switch.closed.astype(bool)])
        for table, sides in (("trafo", ["lv_bus"]), ("trafo3w", ["mv_bus", "lv_bus"])):
            for side in sides:
                rows = net[table][net[table].in_service.astype(bool)]
                for index, hv_bus, bus in zip(rows.index, rows.hv_bus, rows[side], strict=True):
                    upper, lower = self.of_bus.get(hv_bus), self.of_bus.get(bus)
                    if upper is None or lower is None or (table == "trafo" and index in opened):
                        continue
                    if upper != lower:
                        feeds.add_edge(upper, lower)
                    if table == "trafo":
                        self.zones[lower].trafos.append(int(index))
        for number, zone in enumerate(self.zones):
            zone.below = nx.descendants(feeds, number)
            zone.depth = max(nx.shortest_path_length(feeds, target=number).values())

    def of(self, table: str, elements: Sequence[int]) -> np.ndarray:
        """The zone of each element; -1 for none. A transformer belongs to the zone that it feeds."""
        column = {"line": "from_bus", "trafo": "lv_bus", "trafo3w": "lv_bus"}.get(table)
        if table != "bus" and column is None:
            return np.full(len(elements), -1)
        buses = elements if column is None else self._net[table][column].loc[list(elements)]
        return np.array([self.of_bus.get(bus, -1) for bus in buses], dtype=int)

    def busbar(self, bus: int) -> int:
        """The first of the buses that closed switches join to this one."""
        return min(nx.node_connected_component(self._couplers, bus)) if bus in self._couplers else bus

    def worst_buses(self, zone: Zone, excess_pu: pd.Series) -> list[int]:
        """The zone's buses that are further outside their band than any neighbour, worst first."""
        own = excess_pu[excess_pu.index.isin(zone.buses)].sort_values(ascending=False, kind="stable")
        order = {bus: position for position, bus in enumerate(own.index)}
        return [
            int(bus)
            for bus, position in order.items()
            if all(order.get(neighbour, len(order)) >= position for neighbour in self._graph[bus])
        ]


@dataclass
class Candidates:
    """What the user lets the search try. None leaves the choice to the zone."""

    net: pandapowerNet
    devices: Sequence[str]
    trafos: Sequence[int] | None
    buses: Sequence[int] | None
    series_ratings_pu: Sequence[float]
    statcom_ratings_mva: Sequence[float] | None
    vm_set_pu: Sequence[float] | None
    investment: Callable[[Option], float]

    def __post_init__(self) -> None:
        self._hybrid = hybrid_trafos(self.net)
        self._regulated = {index for table, index in tap_controllers(self.net) if table == "trafo"}

    def _ladder(self, option: Option, ratings: Sequence[float]) -> Ladder:
        sized = [option._replace(rating=rating) for rating in ratings]
        return [one._replace(cost=self.investment(one)) for one in sized]

    def ladders(self, zones: Zones, zone: Zone, band: pd.DataFrame, excess_pu: pd.Series, own: bool) -> list:
        """The options in a zone. `own` tells whether it has violations itself, or only zones below it."""
        low, high = band.min_vm_pu[zone.buses].max(), band.max_vm_pu[zone.buses].min()
        low, high = (low, high) if 0.5 < low < high < 1.5 else (0.9, 1.1)
        middle, half = (low + high) / 2, (high - low) / 2
        ladders = []
        for hosts in self._trafo_groups(zones, zone):
            for set_point in self.vm_set_pu or [round(middle + share * half, 3) for share in HDT_SET_POINTS]:
                ladders.append(self._ladder(Option("hdt", hosts, 0, set_point, 0, 0), self.series_ratings_pu))
        ratings = self.statcom_ratings_mva or self._statcom_ratings(zone)
        for bus in self._statcom_buses(zones, zone, excess_pu, own):
            for set_point in self.vm_set_pu or [round(middle, 3)]:
                for share in STATCOM_DROOPS:
                    option = Option("statcom", (bus,), 0, set_point, round(100 * share * half, 1), 0)
                    ladders.append(self._ladder(option, ratings))
        return ladders

    def _trafo_groups(self, zones: Zones, zone: Zone) -> list[tuple[int, ...]]:
        """Those of each busbar, and all together. An HDT on one of two in parallel drives a loop flow."""
        free = [
            trafo
            for trafo in (zone.trafos if "hdt" in self.devices else ())
            if trafo not in self._hybrid
            and (trafo not in self._regulated if self.trafos is None else trafo in self.trafos)
        ]
        by_busbar: dict[int, list[int]] = {}
        for trafo in free:
            by_busbar.setdefault(zones.busbar(self.net.trafo.lv_bus.at[trafo]), []).append(trafo)
        return list(dict.fromkeys(tuple(group) for group in (*by_busbar.values(), free) if group))

    def _statcom_buses(self, zones: Zones, zone: Zone, excess_pu: pd.Series, own: bool) -> list[int]:
        if "statcom" not in self.devices:
            return []
        if self.buses is not None:
            return [bus for bus in self.buses if bus in zone.buses]
        supply = self.net.trafo.lv_bus[zone.trafos[:1]].tolist() if own else []
        held = {
            *self.net.ext_grid.bus[self.net.ext_grid.in_service],
            *self.net.gen.bus[self.net.gen.in_service],
        }
        buses = [*zones.worst_buses(zone, excess_pu)[:MOST_STATCOM_BUSES], *supply]
        return [bus for bus in dict.fromkeys(buses) if bus not in held]

    def _statcom_ratings(self, zone: Zone) -> list[float]:
        net = self.net
        supply_mva = (net.trafo.sn_mva * net.trafo.parallel)[zone.trafos].sum()
        if not supply_mva:
            lines = net.line[net.line.from_bus.isin(zone.buses)]
            vn_kv = net.bus.vn_kv[zone.buses].max()
            supply_mva = np.sqrt(3) * vn_kv * (lines.max_i_ka * lines.parallel).max()
        fitting = [one for one in STATCOM_RATINGS_MVA if SMALLEST_STATCOM_SHARE <= one / supply_mva <= 1]
        return fitting or list(STATCOM_RATINGS_MVA)
