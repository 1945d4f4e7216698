"""Whether the third harmonic, which is a zero-sequence current, can enter and leave a line.

It needs a transformer winding with an earthed neutral at each end of the line: a zigzag, or a wye opposite a
delta or another earthed winding.
"""

import re

import pandas as pd

from hdt_pp.grid.model import GridModel

GROUNDED, UNKNOWN, MISSING = "grounded", "unknown", "missing"
_SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
# A transmission model often shows one of these in place of a substation's transformers.
_EQUIVALENTS = ("ext_grid", "gen", "sgen", "load", "ward", "xward", "storage")


def winding_path(vector_group: object, side: int) -> str:
    """Of the winding at this place in a vector group such as "YNd11". An "a" is an autotransformer's tap."""
    windings = re.findall("yn|zn|[yzda]", vector_group.lower()) if isinstance(vector_group, str) else []
    if len(windings) <= max(side, 1):
        return UNKNOWN
    windings = [windings[0] if winding == "a" else winding for winding in windings]
    own = windings.pop(side)
    return GROUNDED if own == "zn" or (own == "yn" and {"d", "yn"} & set(windings)) else MISSING


def _node_paths(grid: GridModel) -> dict[int, set[str]]:
    net, found = grid.net, dict[int, set[str]]()
    for table, sides in _SIDES.items():
        rows, count = net[table], len(net[table])
        standard = rows.std_type.map(
            lambda name, table=table: net.std_types[table].get(name, {}).get("vector_group")
        )
        own = rows.get("vector_group", pd.Series(None, rows.index, object))
        groups = [
            mine if isinstance(mine, str) and mine != "nan" else other
            for mine, other in zip(own, standard, strict=True)
        ]
        branches = grid.branches(table)
        for side, name in enumerate(sides):
            legs = branches[side * count : (side + 1) * count] if table == "trafo3w" else branches
            for group, leg, node in zip(groups, legs, grid.nodes(rows[f"{name}_bus"]), strict=True):
                if leg >= 0 and node in grid.branch_nodes[leg]:
                    found.setdefault(node, set()).add(winding_path(group, side))
    for table in _EQUIVALENTS:
        for node in grid.nodes(net[table].bus[net[table].in_service.astype(bool)]):
            found.setdefault(node, set()).add(UNKNOWN)
    return found


def third_harmonic_paths(grid: GridModel, lines: pd.Index) -> pd.Series:
    """For each line, that of its worse end."""
    paths, line = _node_paths(grid), grid.net.line.loc[lines]
    order = [GROUNDED, UNKNOWN, MISSING]
    ends = zip(grid.nodes(line.from_bus), grid.nodes(line.to_bus), strict=True)
    worse = [
        max((min(paths.get(node, {MISSING}), key=order.index) for node in pair), key=order.index)
        for pair in ends
    ]
    return pd.Series(worse, lines, object)
