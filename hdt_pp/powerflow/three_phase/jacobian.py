"""The linear equations of one round of Newton's method on the three sequences and the devices.

A voltage's equation is its current balance, and a device's that its law leaves it where it is. The
derivatives of loads and devices are differences of the functions that the fast solver calls.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from hdt_pp._jit import inner_kernel, lean_kernel
from hdt_pp.devices import sequence_parts as sp
from hdt_pp.devices.phase_laws import next_phase_output
from hdt_pp.powerflow import lanes
from hdt_pp.powerflow.lanes import LANES, conj, imag, load, real, repeat, store, times_j, where
from hdt_pp.powerflow.network import ENTRY, PQ, SLACK, Rows, factorise
from hdt_pp.powerflow.nodes import add, increase
from hdt_pp.powerflow.sparse import Elimination, plan_elimination, solve_in_place
from hdt_pp.powerflow.three_phase.elements import load_currents, load_triple, measure
from hdt_pp.powerflow.three_phase.model import (
    GENERATION,
    INPUTS_PER_NODE,
    NEGATIVE_SOURCE,
    VM_SET,
    PhaseBlock,
)

_NUDGE = 2e-8


class PhaseJacobian(NamedTuple):
    plan: Elimination
    ybus: Rows
    first_in_row: np.ndarray
    row_blocks: np.ndarray
    node_blocks: np.ndarray  # [node, sequence, sequence]
    # [device, 13]: the unknowns at its near and far nodes, its own six, and its control bus's voltage.
    device_rows: np.ndarray
    device_blocks: np.ndarray  # [device, 13, 13]; -1 in a column that is there twice
    blocks: np.ndarray
    holding: np.ndarray  # mask by node: its generators still hold its voltage
    given: np.ndarray  # by node: the positive-sequence power that they would have to give beyond GENERATION


def _order(ybus: sparse.coo_array, device_rows: np.ndarray) -> np.ndarray:
    """The nodes by minimum degree, and each device's unknowns straight after the last of its nodes."""
    size, ports = ybus.shape[0] // 3, device_rows[:, [0, 3, 12]] // 3
    rows = np.concatenate([ybus.row // 3, np.repeat(ports, 3, axis=1).ravel()])
    columns = np.concatenate([ybus.col // 3, np.tile(ports, 3).ravel()])
    links = sparse.coo_array((np.ones(len(rows)), (rows, columns)), (size, size)).tocsr()
    dominant = sparse.csr_array(sparse.diags_array(links.sum(axis=1) + 1.0) + links, dtype=complex)
    place = np.argsort(factorise(dominant).order)
    return np.argsort(
        np.concatenate([np.repeat(place, 3), np.repeat(place[ports].max(axis=1), 6)]), kind="stable"
    )


def plan_jacobian(ybus: sparse.csr_array, records: np.ndarray) -> PhaseJacobian:
    """`records` are one lane of a block's devices."""
    size, entries, each = ybus.shape[0], ybus.tocoo(), np.arange(3)
    own = size + 6 * np.arange(len(records))[:, None] + np.arange(6)
    device_rows = np.column_stack(
        [
            3 * records["near"][:, None] + each,
            3 * records["far"][:, None] + each,
            own,
            3 * records["control"] + 1,
        ]
    )
    groups = [np.arange(size).reshape(-1, 3), device_rows]
    pairs = [np.broadcast_arrays(group[:, :, None], group[:, None, :]) for group in groups]
    rows = np.concatenate([entries.row, entries.col, *(pair[0].ravel() for pair in pairs)])
    columns = np.concatenate([entries.col, entries.row, *(pair[1].ravel() for pair in pairs)])
    pattern = sparse.coo_array((np.ones(len(rows)), (rows, columns))).tocsr()
    plan, block_of = plan_elimination(pattern, _order(entries, device_rows))
    y_entries = np.zeros(entries.nnz, ENTRY)
    y_entries["value"], y_entries["column"] = entries.data, entries.col
    y_entries["block"] = block_of(entries.row, entries.col)
    repeated = np.tril(pairs[1][0] == pairs[1][1], -1).any(axis=2)
    return PhaseJacobian(
        plan=plan,
        ybus=Rows(ybus.indptr.astype(np.int32), y_entries),
        first_in_row=pattern.indptr.astype(np.int32),
        row_blocks=block_of(pattern.tocoo().row, pattern.indices),
        node_blocks=np.ascontiguousarray(block_of(*pairs[0])),
        device_rows=np.ascontiguousarray(device_rows, np.int64),
        device_blocks=np.ascontiguousarray(np.where(repeated[:, None], -1, block_of(*pairs[1])), np.int32),
        blocks=lanes.zeros(2 * block_of.count, complex_valued=True),
        holding=lanes.zeros(size // 3),
        given=lanes.zeros(size // 3, complex_valued=True),
    )


@inner_kernel
def _branch_equations(jacobian: PhaseJacobian, block: PhaseBlock) -> None:
    blocks, ybus = jacobian.blocks, jacobian.ybus
    for row in range(len(blocks)):
        store(blocks, row, repeat(0j))
    for row in range(len(block.x)):
        store(block.x, row, repeat(0j))
    for row in range(len(ybus.first) - 1):
        for position in range(ybus.first[row], ybus.first[row + 1]):
            entry = ybus.entries[position]
            increase(block.x, row, -entry.value * load(block.state, entry.column))
            store(blocks, 2 * entry.block, repeat(entry.value))
            store(blocks, 2 * entry.block + 1, repeat(1j * entry.value))


@inner_kernel
def _load_equations(nodes: np.ndarray, jacobian: PhaseJacobian, block: PhaseBlock) -> None:
    for k in range(len(nodes)):
        increase(block.x, 3 * k + 2, load(block.inputs, INPUTS_PER_NODE * k + NEGATIVE_SOURCE))
        if not (nodes[k].has_star or nodes[k].has_delta):
            continue
        v = load_triple(block.state, 3 * k)
        drawn = load_currents(nodes[k], block.inputs, k, v)
        for row in range(3):
            increase(block.x, 3 * k + row, -drawn[row])
        for column in range(6):
            unknown, part = column // 2, column % 2
            nudge = _NUDGE * (1j if part else 1.0 + 0j)
            moved = (
                v[0] + nudge * (unknown == 0),
                v[1] + nudge * (unknown == 1),
                v[2] + nudge * (unknown == 2),
            )
            after = load_currents(nodes[k], block.inputs, k, moved)
            for row in range(3):
                slope = (after[row] - drawn[row]) * (1.0 / _NUDGE)
                increase(jacobian.blocks, 2 * jacobian.node_blocks[k, row, unknown] + part, slope)


@inner_kernel
def _device_balance(nodes: np.ndarray, block: PhaseBlock, k: int, lane: int, moves: bool) -> tuple:
    """The currents that a device draws at its two nodes, and how far each output is from its law."""
    d, u = block.devices[k, lane], block.unbalance[k, lane]
    t, frame = measure(nodes, block, k, lane)
    at_near, at_far = sp.drawn_by_device(d, u, t)
    series, shunt = next_phase_output(d, u, t)
    weight = 1.0 + 0j if moves else 0j
    off_series = sp.turned(sp.added(t.series, sp.turned(series, -1.0 + 0j)), weight)
    off_shunt = sp.turned(sp.added(t.shunt, sp.turned(shunt, -1.0 + 0j)), weight)
    return sp.turned(at_near, frame) + sp.turned(at_far, frame) + off_series + off_shunt


@inner_kernel
def _device_equations(
    nodes: np.ndarray,
    jacobian: PhaseJacobian,
    block: PhaseBlock,
    k: int,
    lane: int,
    moves: bool,
    inertia: float,
) -> None:
    rows, places, d = jacobian.device_rows[k], jacobian.device_blocks[k], block.devices[k, lane]
    balance = _device_balance(nodes, block, k, lane, moves)
    for column in range(26):
        unknown, part = column // 2, column % 2
        if places[0, unknown] < 0:
            continue
        size = _NUDGE * (max(d.i_shunt, d.i_series) if 9 <= unknown < 12 else 1.0)
        before = block.state[rows[unknown], part, lane]
        block.state[rows[unknown], part, lane] = before + size
        after = _device_balance(nodes, block, k, lane, moves)
        block.state[rows[unknown], part, lane] = before
        for row in range(12):
            add(
                jacobian.blocks,
                2 * places[row, unknown] + part,
                lane,
                (after[row] - balance[row]) * (1 / size),
            )
    balance = _device_balance(nodes, block, k, lane, moves)  # leaves the record as the true state gives it
    for row in range(12):
        add(block.x, rows[row], lane, -balance[row])
    for row in range(6, 12):
        add(jacobian.blocks, 2 * rows[row], lane, complex(inertia))
        add(jacobian.blocks, 2 * rows[row] + 1, lane, 1j * inertia)


@inner_kernel
def _positive_rows(nodes: np.ndarray, jacobian: PhaseJacobian, block: PhaseBlock) -> None:
    """Make each positive-sequence row a balance of power, which converges from further away.

    Where a magnitude is held, it replaces the reactive balance; a slack's angle replaces the active one.
    """
    blocks = jacobian.blocks
    for k in range(len(nodes)):
        row = 3 * k + 1
        v, missing = load(block.state, row), load(block.x, row)
        for position in range(jacobian.first_in_row[row], jacobian.first_in_row[row + 1]):
            for column in range(2 * jacobian.row_blocks[position], 2 * jacobian.row_blocks[position] + 2):
                slope = conj(v) * load(blocks, column)
                if nodes[k].kind != PQ:
                    slope = where(
                        load(jacobian.holding, k), real(slope) * (1.0 * (nodes[k].kind != SLACK)), slope
                    )
                store(blocks, column, slope)
        by_real, by_imaginary = -missing, times_j(missing)
        balance = conj(v) * missing + conj(load(block.inputs, INPUTS_PER_NODE * k + GENERATION))
        store(jacobian.given, k, -conj(balance))
        if nodes[k].kind == SLACK:
            by_real, by_imaginary, balance = repeat(1.0 + 0j), repeat(1j), repeat(0j)
        elif nodes[k].kind != PQ:
            held, target = load(jacobian.holding, k), real(load(block.inputs, INPUTS_PER_NODE * k + VM_SET))
            by_real = where(held, real(by_real) + 1j * real(v), by_real)
            by_imaginary = where(held, real(by_imaginary) + 1j * imag(v), by_imaginary)
            balance = where(held, real(balance) + 0.5j * (target * target - real(v * conj(v))), balance)
        increase(blocks, 2 * row, by_real)
        increase(blocks, 2 * row + 1, by_imaginary)
        store(block.x, row, balance)


@lean_kernel
def newton_step(nodes: np.ndarray, jacobian: PhaseJacobian, block: PhaseBlock, controls: np.ndarray) -> None:
    """Leave in `block.x` the change of every unknown.

    The rows of `controls` are: the lanes that are wanted; those in which the devices move; and their inertia,
    which makes the round an implicit time step of the controllers of length 1 / inertia.
    """
    _branch_equations(jacobian, block)
    _load_equations(nodes, jacobian, block)
    for k in range(len(block.devices)):
        for lane in range(LANES):
            if controls[0, lane]:
                _device_equations(
                    nodes, jacobian, block, k, lane, controls[1, lane] != 0.0, controls[2, lane]
                )
    _positive_rows(nodes, jacobian, block)
    solve_in_place(jacobian.plan, jacobian.blocks, block.x)
