"""Where the map draws each bus: at its coordinates, or else in a schematic layout."""

import json
import math
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from pandapower import pandapowerNet

BRANCH_ENDS = (
    ("line", "from_bus", "to_bus"),
    ("trafo", "hv_bus", "lv_bus"),
    ("trafo3w", "hv_bus", "mv_bus"),
    ("trafo3w", "hv_bus", "lv_bus"),
    ("impedance", "from_bus", "to_bus"),
    ("dcline", "from_bus", "to_bus"),
)
_LARGEST_FORCE_LAYOUT = 150  # buses; its cost grows faster than their square


def branches(net: pandapowerNet) -> pd.DataFrame:
    """Table, element and both buses of every branch in service and closed bus switch."""
    closed = net.switch[(net.switch.et == "b") & net.switch.closed]
    tables = [(table, net[table][net[table].in_service], one, other) for table, one, other in BRANCH_ENDS]
    found = [
        (table, index, start, end)
        for table, rows, one, other in [*tables, ("switch", closed, "bus", "element")]
        for index, start, end in zip(rows.index, rows[one], rows[other], strict=True)
    ]
    return pd.DataFrame(found, columns=["table", "element", "start", "end"])


def _point(geo: Any) -> complex:
    """A GeoJSON point as x + jy, or NaN."""
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return complex(float(x), float(y))
    except (TypeError, ValueError, KeyError):
        return complex(math.nan)


def _radial(graph: nx.Graph, roots: list[int]) -> dict[int, complex]:
    """Rings by distance from the supply. Each subtree has a sector as wide as its share of the leaves."""
    centre, rooted = object(), graph.copy()
    supplied = set(roots)
    rooted.add_edges_from((centre, min(part & supplied or part)) for part in nx.connected_components(graph))
    edges = list(nx.bfs_edges(rooted, centre))
    leaves = dict.fromkeys(rooted, 0)
    for parent, child in reversed(edges):
        leaves[child] = leaves[child] or 1
        leaves[parent] += leaves[child]
    depth, used, places = {centre: -1 if rooted.degree[centre] == 1 else 0}, {centre: 0}, {}
    for parent, child in edges:
        depth[child], used[child] = depth[parent] + 1, used[parent]
        used[parent] += leaves[child]
        places[child] = depth[child] * np.exp(2j * np.pi * (used[child] + leaves[child] / 2) / leaves[centre])
    return places


def _schematic(graph: nx.Graph, roots: list[int]) -> dict[int, complex]:
    places = _radial(graph, roots)
    if 2 < len(graph) <= _LARGEST_FORCE_LAYOUT and nx.is_connected(graph) and not nx.is_tree(graph):
        start = {bus: (z.real, z.imag) for bus, z in places.items()}
        return {bus: complex(*xy) for bus, xy in nx.kamada_kawai_layout(graph, pos=start).items()}
    return places


def bus_positions(net: pandapowerNet, links: pd.DataFrame) -> tuple[pd.Series, bool]:
    """Each bus's place as x + jy, and whether those are the net's own coordinates.

    They are if most buses have some; the others then join their nearest neighbour that has.
    """
    geo = net.bus.geo if "geo" in net.bus else [None] * len(net.bus)
    known = {bus: z for bus, z in zip(net.bus.index, map(_point, geo), strict=True) if np.isfinite(z)}
    geographic = len(known) > len(net.bus) / 2 and len(set(known.values())) > 1
    if len(known) < len(net.bus) or not geographic:
        graph = nx.Graph()
        graph.add_nodes_from(net.bus.index)
        graph.add_edges_from(zip(links.start, links.end, strict=True))
        if geographic:
            for layer in nx.bfs_layers(graph, list(known)):
                for bus in layer:
                    known.setdefault(bus, next((known[other] for other in graph[bus] if other in known), 0j))
        else:
            known = _schematic(graph, list(net.ext_grid.bus))
    return pd.Series(known, dtype=complex).reindex(net.bus.index), geographic
