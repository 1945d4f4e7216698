"""The grid's shape: which branches are radial, what an outage cuts off, and where cuts are."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from hdt_pp.grid.model import GridModel

_FLOW_STEPS = 1e6  # the flow algorithm counts in whole numbers: so many make up the power to be moved


class Topology:
    """The energised grid with all slacks as one node, so that a path between two of them counts as a loop.

    Each branch outside a spanning tree closes one loop and gets a random label. A tree branch gets the
    exclusive or of the loops through it. So a branch in no loop has the label 0, and two branches that lie
    in the very same loops, of which each is radial without the other, have equal labels.
    """

    def __init__(self, grid: GridModel) -> None:
        self._size = size = len(grid.slack)
        root = int(np.argmax(grid.slack))
        merged = np.where(grid.slack, root, np.arange(size))
        self._ends = ends = merged[grid.branch_nodes]
        graph = sparse.coo_array((np.ones(len(ends)), tuple(ends.T)), shape=(size, size)).tocsr()
        order, parent = csgraph.depth_first_order(graph, root, directed=False)
        to_parent = np.full(size, -1)
        for side in (0, 1):
            (upward,) = np.nonzero(parent[ends[:, side]] == ends[:, 1 - side])
            to_parent[ends[upward, side]] = upward

        self._label = np.random.default_rng(0).integers(1, 2**63, len(ends))
        self._label[to_parent[order[1:]]] = 0
        leaving, self._behind = np.zeros(size, np.int64), np.ones(size, int)
        np.bitwise_xor.at(leaving, ends, self._label[:, None])
        for node in order[:0:-1]:
            self._label[to_parent[node]] = leaving[node]
            leaving[parent[node]] ^= leaving[node]
            self._behind[parent[node]] += self._behind[node]
        place = np.zeros(size, int)
        place[order] = np.arange(len(order))
        self._place = place[merged]
        self._cuts: dict[tuple[int, bool], list[np.ndarray]] = {}

    def is_radial(self, branches: np.ndarray, outages: np.ndarray | int = -1) -> np.ndarray:
        """Whether each branch's power has no other path while the branch in `outages` (-1: none) is out."""
        label = self._label[branches]
        return (label == 0) | (np.asarray(outages) >= 0) & (label == self._label[outages])

    def cut_off(self, outage: int) -> np.ndarray:
        """For each node, whether it loses its supply with this branch."""
        if self._label[outage]:
            return np.zeros(self._size, bool)
        top = max(self._ends[outage], key=self._place.__getitem__)
        return (self._place >= self._place[top]) & (self._place < self._place[top] + self._behind[top])

    def lies_in_full_cut(self, branch: int, p_mw: np.ndarray, capacity_mw: np.ndarray) -> bool:
        """Whether all other paths together lack the room for what `branch` carries above its capacity."""
        excess, forward = abs(p_mw[branch]) - capacity_mw[branch], bool(p_mw[branch] > 0)
        source, sink = self._ends[branch][:: 1 if forward else -1]
        if excess <= 0 or source == sink:
            return False
        room = np.clip([capacity_mw - p_mw, capacity_mw + p_mw], 0, excess) * (_FLOW_STEPS / excess)
        room[:, branch] = 0
        room = np.ceil(room).astype(np.int32).ravel()
        known = self._cuts.setdefault((branch, forward), [])  # the same cut is full in many steps
        if any(room[arcs].sum() < _FLOW_STEPS for arcs in known):
            return True
        tail, head = self._ends.T.ravel(), self._ends.T[::-1].ravel()
        graph = sparse.coo_array((room, (tail, head)), shape=(self._size,) * 2).tocsr()
        most = csgraph.maximum_flow(graph, source, sink)
        if most.flow_value >= _FLOW_STEPS:
            return False
        reached = np.zeros(self._size, bool)
        reached[csgraph.breadth_first_order(graph - most.flow > 0, source, return_predecessors=False)] = True
        known.append(np.flatnonzero(reached[tail] & ~reached[head]))
        return True
