"""Takes the nodes that only pass current on out of the iteration, exactly (Kron reduction).

Most nodes of a detailed feeder are joints and dead ends. A stretch of them touches at most two other nodes,
so its voltages are a weighted sum of those two, and leaving it out adds at most one branch.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu


class Reduction(NamedTuple):
    """A node's voltage is the weighted sum of the voltages of its two anchors, which are kept nodes."""

    kept: np.ndarray  # the nodes, in rising order
    anchors: np.ndarray  # [node, 2], as places among the kept ones
    weights: np.ndarray  # [node, sequence, 2]


def _passing_nodes(links: np.ndarray, needed: np.ndarray) -> np.ndarray:
    """The nodes that are not needed, and that lie on a dead end or between exactly two neighbours."""
    while True:
        degree = np.bincount(links.ravel(), minlength=len(needed))
        ends = (degree == 1) & ~needed
        if not ends.any():
            return (degree <= 2) & ~needed
        links = links[~(ends[links[:, 0]] | ends[links[:, 1]])]


def _anchors(links: np.ndarray, passing: np.ndarray) -> np.ndarray:
    """For each node, the two kept nodes that its stretch touches. They may be the same."""
    size, inside = len(passing), passing[links].all(axis=1)
    count, stretch = connected_components(
        sparse.coo_array((np.ones(inside.sum()), tuple(links[inside].T)), (size, size))
    )
    crossing = np.concatenate([links, links[:, ::-1]])
    crossing = crossing[passing[crossing[:, 0]] & ~passing[crossing[:, 1]]]
    first, last = np.full(count, size), np.full(count, -1)
    np.minimum.at(first, stretch[crossing[:, 0]], crossing[:, 1])
    np.maximum.at(last, stretch[crossing[:, 0]], crossing[:, 1])
    return np.where(passing[:, None], np.column_stack([first, last])[stretch], np.arange(size)[:, None])


def reduce_network(
    matrices: list[sparse.csr_array], branch_nodes: np.ndarray, needed: np.ndarray
) -> tuple[Reduction, sparse.csr_array]:
    """Keep the `needed` nodes and the junctions between them.

    Returns the matrix of the three sequences on the kept nodes too, with the row 3 * place + sequence.
    """
    size, ends = len(needed), np.sort(branch_nodes, axis=1).astype(np.int64)
    links = np.column_stack(np.divmod(np.unique((ends @ [size, 1])[ends[:, 0] != ends[:, 1]]), size))
    passing = _passing_nodes(links, needed)
    kept, left_out = np.flatnonzero(~passing), np.flatnonzero(passing)
    place = np.where(passing, -1, np.cumsum(~passing) - 1)
    anchors = _anchors(links, passing)

    whole = sparse.block_diag(matrices, format="coo")
    (sequence, row), column = np.divmod(whole.row, size), whole.col % size
    weights = np.zeros((3, size, 2), complex)
    weights[:, kept, 0] = 1.0
    if len(left_out):
        outward = passing[row] & ~passing[column]
        second = (column != anchors[row, 0]).astype(int)
        np.subtract.at(weights, (sequence[outward], row[outward], second[outward]), whole.data[outward])
        rows = (np.arange(3)[:, None] * size + left_out).ravel()
        inner = splu(whole.tocsr()[rows][:, rows].tocsc())
        weights[:, left_out] = inner.solve(weights[:, left_out].reshape(-1, 2)).reshape(3, -1, 2)
    own = ~passing[row]
    sequence, row, column = sequence[own, None], row[own, None], column[own]
    values = whole.data[own, None] * weights[sequence[:, 0], column]
    entries = np.broadcast_arrays(3 * place[row] + sequence, 3 * place[anchors[column]] + sequence)
    reduced = sparse.coo_array((values.ravel(), tuple(x.ravel() for x in entries)), (3 * len(kept),) * 2)
    by_node = np.ascontiguousarray(weights.transpose(1, 0, 2))
    return Reduction(kept, place[anchors].astype(np.int32), by_node), reduced.tocsr()
