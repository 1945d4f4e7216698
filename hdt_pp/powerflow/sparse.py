"""Sparse LU for Newton's method, with a matrix of its own in each lane.

An unknown is a pair of reals, held as a complex number z. An entry is a real 2 x 2 block, held as its two
columns a and b in adjacent rows of a lanes array: block * z = a * Re z + b * Im z. The order of elimination
is fixed beforehand, so that all lanes take the same path.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hdt_pp._jit import inner_kernel
from hdt_pp._jit.references import by_reference
from hdt_pp.powerflow.lanes import Lanes, conj, imag, load, real, rectangular, store


@by_reference
class Elimination(NamedTuple):
    """The plan. Block k is the diagonal of unknown k; link m joins a pivot to a later unknown, and has
    the blocks size + 2m (below the diagonal) and size + 2m + 1 (above it)."""

    order: np.ndarray
    first_link: np.ndarray  # by place in the order
    later: np.ndarray  # by link
    updated: np.ndarray  # for each pivot and each pair of its links, the block that they change


class BlockIndex:
    """Finds the block of a row and a column."""

    def __init__(self, order: np.ndarray, first_link: np.ndarray, later: np.ndarray) -> None:
        self._size = len(order)
        self._place = np.argsort(order)
        pivots = np.repeat(np.arange(self._size), np.diff(first_link))
        self._keys = pivots * self._size + self._place[later]
        self.count = self._size + 2 * len(later)

    def __call__(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        row, column = self._place[rows], self._place[columns]
        link = np.searchsorted(self._keys, np.minimum(row, column) * self._size + np.maximum(row, column))
        return np.where(rows == columns, rows, self._size + 2 * link + (row < column)).astype(np.int32)


def plan_elimination(pattern: sparse.csr_array, order: np.ndarray) -> tuple[Elimination, BlockIndex]:
    """Find the fill of a symmetric pattern: a pivot's later neighbours pass to the first of them."""
    upper = sparse.triu(pattern[order][:, order], 1, format="csr")
    indices, bounds = upper.indices.tolist(), upper.indptr.tolist()
    neighbours = [set(indices[bounds[pivot] : bounds[pivot + 1]]) for pivot in range(len(order))]
    links = []
    for later_places in neighbours:
        links.append(sorted(later_places))
        if len(later_places) > 1:
            neighbours[links[-1][0]].update(links[-1][1:])
    counts = np.array([len(places) for places in links])
    first_link = np.concatenate([[0], np.cumsum(counts)]).astype(np.int32)
    later = order[[place for places in links for place in places]].astype(np.int32)
    index = BlockIndex(order, first_link, later)

    pivot = np.repeat(np.arange(len(order)), counts**2)
    pair = np.arange(len(pivot)) - np.repeat(np.cumsum(counts**2) - counts**2, counts**2)
    row, column = np.divmod(pair, counts[pivot])
    updated = index(later[first_link[pivot] + row], later[first_link[pivot] + column])
    return Elimination(order.astype(np.int32), first_link, later, updated), index


@inner_kernel
def _times(a: Lanes, b: Lanes, z: Lanes) -> Lanes:
    return a * real(z) + b * imag(z)


@inner_kernel
def solve_in_place(plan: Elimination, blocks: np.ndarray, x: np.ndarray) -> None:
    """Replace the right-hand side `x` by the solution. The blocks are used up."""
    size = len(plan.order)
    update = 0
    for place in range(size):
        pivot, first, last = plan.order[place], plan.first_link[place], plan.first_link[place + 1]
        a, b = load(blocks, 2 * pivot), load(blocks, 2 * pivot + 1)
        scale = 1.0 / imag(conj(a) * b)
        a, b = rectangular(imag(b), -imag(a)) * scale, rectangular(-real(b), real(a)) * scale
        solved = _times(a, b, load(x, pivot))
        store(x, pivot, solved)
        for link in range(first, last):
            above = 2 * (size + 2 * link + 1)
            store(blocks, above, _times(a, b, load(blocks, above)))
            store(blocks, above + 1, _times(a, b, load(blocks, above + 1)))
        for link in range(first, last):
            below = 2 * (size + 2 * link)
            a, b = load(blocks, below), load(blocks, below + 1)
            store(x, plan.later[link], load(x, plan.later[link]) - _times(a, b, solved))
            for other in range(first, last):
                above, target = 2 * (size + 2 * other + 1), 2 * plan.updated[update]
                store(blocks, target, load(blocks, target) - _times(a, b, load(blocks, above)))
                store(blocks, target + 1, load(blocks, target + 1) - _times(a, b, load(blocks, above + 1)))
                update += 1
    for place in range(size - 1, -1, -1):
        solved = load(x, plan.order[place])
        for link in range(plan.first_link[place], plan.first_link[place + 1]):
            above = 2 * (size + 2 * link + 1)
            solved -= _times(load(blocks, above), load(blocks, above + 1), load(x, plan.later[link]))
        store(x, plan.order[place], solved)
