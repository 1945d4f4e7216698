"""The faults of a year: where they strike, how often, for how long, and whom their clearing cuts off."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from hdt_pp.checks import number
from hdt_pp.errors import InputError, suggestion
from hdt_pp.grid.model import GridModel
from hdt_pp.grid.typical import energised_rows
from hdt_pp.powerflow.faults import KINDS
from hdt_pp.powerflow.gains import bridges

DEFAULT_KINDS = {"1ph": 0.7, "2ph": 0.15, "2ph_ground": 0.1, "3ph": 0.05}  # an assumption
_OWN_BREAKERS_ABOVE_KV = 52.0


def checked_kinds(kinds: Any) -> dict[str, float]:
    """The share of each kind that occurs."""
    if not isinstance(kinds, Mapping):
        raise InputError(f"kinds is {kinds!r}. Give each kind's share, such as {DEFAULT_KINDS}.")
    for kind, share in kinds.items():
        if kind not in KINDS:
            raise InputError(f"kinds has {kind!r}. {suggestion(kind, KINDS)}")
        number(share, f"kinds[{kind!r}]", at_least=0, at_most=1)
    if abs(sum(kinds.values()) - 1) > 1e-3:
        raise InputError(f"The shares in kinds add up to {sum(kinds.values()):g}. Make them add up to 1.")
    return {kind: float(share) for kind, share in kinds.items() if share > 0}


def _level(key: Any, levels: np.ndarray, name: str) -> float:
    try:
        near = levels[np.isclose(levels, float(key), rtol=0.05)]
    except (TypeError, ValueError):
        near = levels[:0]
    if not len(near):
        known = ", ".join(f"{level:g}" for level in levels)
        raise InputError(f"{name} has the key {key!r}. Its keys are voltages in kV; the lines have {known}.")
    return near[np.argmin(np.abs(near - float(key)))]


def by_line(value: Any, grid: GridModel, lines: pd.DataFrame, name: str, **bound: Any) -> pd.Series:
    """From one number, a dict by kV or a Series by line. NaN for the lines that it leaves out."""
    if isinstance(value, pd.Series):
        for index in value.index[~value.index.isin(grid.net.line.index) | value.index.duplicated()]:
            raise InputError(f"{name} has line {index!r} twice, or net.line lacks it. Give each index once.")
        for index, one in value.dropna().items():
            number(one, f"{name} of line {index}", **bound)
        return value.reindex(lines.index).astype(float)
    if isinstance(value, Mapping):
        levels = np.unique(lines.level_kv)
        given = {
            _level(key, levels, name): number(one, f"{name}[{key!r}]", **bound) for key, one in value.items()
        }
        return lines.level_kv.map(given).astype(float)
    return pd.Series(number(value, name, **bound), lines.index)


def yearly_faults(
    grid: GridModel, faults_per_km: Any, clearing_s: Any, r_ohm: Any, kinds: dict[str, float], points: Any
) -> tuple[pd.DataFrame, list[str]]:
    """A row for each line, point and kind, and notes. Each point is the middle of an equal stretch."""
    points = number(points, "points_per_line", int, at_least=1, at_most=1000)
    lines = energised_rows(grid, "line")
    rate = by_line(faults_per_km, grid, lines, "faults_per_km", at_least=0)
    struck = lines[rate > 0]
    if not len(struck):
        raise InputError("No energised line has a fault rate above 0. Check faults_per_km and net.line.")
    given = {
        "duration_s": by_line(clearing_s, grid, lines, "clearing_s", above=0),
        "r_ohm": by_line(r_ohm, grid, lines, "r_ohm", at_least=0),
    }
    for name, values in zip(("clearing_s", "r_ohm"), given.values(), strict=True):
        for index in struck.index[values[struck.index].isna()]:
            raise InputError(
                f"{name} has no value for line {index} ({lines.level_kv.at[index]:g} kV), which has a fault "
                "rate. Give one."
            )
    positions = (np.arange(points) + 0.5) / points
    names = ["line", "position", "kind"]
    faults = pd.MultiIndex.from_product([struck.index, positions, list(kinds)], names=names).to_frame(
        index=False
    )
    for name, values in given.items():
        faults[name] = faults.line.map(values)
    faults["per_year"] = (
        faults.line.map(rate * lines.length_km * lines.parallel) * faults.kind.map(kinds) / points
    )
    unrated = lines[rate.isna()]
    levels = ", ".join(f"{level:g}" for level in np.unique(unrated.level_kv))
    note = (
        f"faults_per_km has no rate for {len(unrated):,} of the lines ({levels} kV), so they have no faults."
    )
    return faults, [note] if len(unrated) else []


def _supply_tree(grid: GridModel) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The nodes from the slacks outwards, the node before each, and the branch from there (-1 at a slack)."""
    size, slacks = len(grid.slack), np.flatnonzero(grid.slack)
    ends = np.vstack([grid.branch_nodes, np.column_stack([np.full(len(slacks), size), slacks])])
    graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), (size + 1,) * 2).tocsr()
    order, before = breadth_first_order(graph, size, directed=False)
    feeding = np.full(size, -1)
    for near, far in (grid.branch_nodes.T, grid.branch_nodes.T[::-1]):
        feeding[far[before[far] == near]] = np.flatnonzero(before[far] == near)
    return order[1:], before, feeding


def _only_paths(grid: GridModel) -> np.ndarray:
    """By branch: losing one circuit of it cuts something off."""
    only_path, lines = bridges(grid), grid.branches("line")
    only_path[lines[(lines >= 0) & (grid.net.line.parallel.to_numpy() > 1)]] = False
    return only_path


def _breakers(grid: GridModel, only_path: np.ndarray) -> tuple[set[int], set[int]]:
    """The branches that have a breaker of their own, and those behind which every branch has one."""
    net = grid.net
    marked = net.switch[(net.switch.et == "l") & (net.switch.type == "CB")]
    branch = grid.branches("line")[net.line.index.get_indexer(marked.element)]
    high = np.flatnonzero(grid.base_kv[grid.branch_nodes[:, 0]] > _OWN_BREAKERS_ABOVE_KV)
    own = {*branch[branch >= 0].tolist(), *high.tolist()}
    transformers = np.concatenate([grid.branches("trafo"), grid.branches("trafo3w")])
    return own, {-1, *transformers.tolist(), *np.flatnonzero(~only_path).tolist()}


def cut_off(grid: GridModel, lines: pd.Series, nodes: np.ndarray) -> np.ndarray:
    """[one of these lines, node]: whether the breaker that clears a fault there leaves the node dead.

    A radial line is cleared by the nearest breaker towards the source: a switch of type "CB", or the one that
    every line is taken to have where it leaves a transformer, an external grid or a mesh, and above 52 kV.
    """
    order, before, feeding = _supply_tree(grid)
    only_path, clearing = _only_paths(grid), np.full(len(grid.branch_y), -1)
    own, busbars = _breakers(grid, only_path)
    for node in order:
        branch = feeding[node]
        if branch >= 0 and only_path[branch]:
            upstream = feeding[before[node]]
            clearing[branch] = branch if branch in own or upstream in busbars else clearing[upstream]
    opened = clearing[grid.branches("line")[grid.net.line.index.get_indexer(lines)]]
    dead = np.zeros((len(lines), len(nodes)), bool)
    for k, node in enumerate(nodes):
        path = []
        while feeding[node] >= 0:
            path.append(feeding[node])
            node = before[node]
        dead[:, k] = np.isin(opened, path)
    return dead
