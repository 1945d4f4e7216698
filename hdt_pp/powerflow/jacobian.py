"""The linear equations of one round of Newton's method, for nodes and devices together.

A node's equation is its power balance, and its unknown z changes the voltage by V * z: the real part of z is
a relative change of magnitude, the imaginary part a change of angle. A device's equations say that its
control law leaves both parts where they are. Their derivatives are differences of the law itself, so the
solver holds no second copy of it.
"""

from typing import Any

import numpy as np

from hdt_pp._jit import inner_kernel
from hdt_pp.devices.laws import next_output
from hdt_pp.devices.record import STATCOM, Terminals
from hdt_pp.powerflow.lanes import (
    LANES,
    Lanes,
    conj,
    imag,
    lane_of,
    load,
    real,
    rectangular,
    repeat,
    store,
    times_j,
)
from hdt_pp.powerflow.network import PQ, PV, SLACK, Block, Jacobian, Rows
from hdt_pp.powerflow.nodes import add, drawn_currents, measure, zip_demand, zip_slope

_NEAR, _FAR, _SERIES, _SHUNT, _CONTROL = range(5)
_NUDGE = 2e-8


@inner_kernel
def _accumulate(blocks: np.ndarray, block: int, by_magnitude: Lanes, by_angle: Lanes) -> None:
    store(blocks, 2 * block, load(blocks, 2 * block) + by_magnitude)
    store(blocks, 2 * block + 1, load(blocks, 2 * block + 1) + by_angle)


@inner_kernel
def node_equations(
    nodes: np.ndarray, ybus: Rows, varying: np.ndarray, cleared: np.ndarray, block: Block
) -> None:
    """Start the equations with the stock elements. A term V_i * conj(Y_ij * V_j) changes by itself times
    z_i + conj(z_j)."""
    v, blocks = block.v, block.blocks
    for k in cleared:
        store(blocks, 2 * k, repeat(0j))
        store(blocks, 2 * k + 1, repeat(0j))
    for k in range(len(nodes)):
        power = repeat(0j)
        for position in range(ybus.first[k], ybus.first[k + 1]):
            entry = ybus.entries[position]
            term = load(v, k) * conj(entry.value * load(v, entry.column))
            store(blocks, 2 * entry.block, term)
            store(blocks, 2 * entry.block + 1, -times_j(term))
            power += term
        demand, slope, generation = load(block.demand, k), repeat(0j), repeat(0.0)
        if nodes[k].kind == PV:
            demand -= load(block.at_limit, k)
            generation = load(block.holding, k) * load(block.generation, k)
        if nodes[k].has_zip:
            demand, slope = zip_demand(nodes[k], demand, load(v, k)), zip_slope(nodes[k], demand, load(v, k))
        _accumulate(blocks, k, power + slope, times_j(power))
        store(block.x, k, generation - power - demand)
    for k in range(len(varying)):
        for position in range(4):
            row, column = varying[k].nodes[position // 2], varying[k].nodes[position % 2]
            term = load(v, row) * conj(load(block.y_change, 4 * k + position) * load(v, column))
            _accumulate(blocks, varying[k].blocks[position], term, -times_j(term))
            _accumulate(blocks, row, term, times_j(term))
            store(block.x, row, load(block.x, row) - term)


@inner_kernel
def _device_balance(d: Any, t: Terminals, moving: bool) -> tuple[complex, complex, complex, complex]:
    """The power that a device draws at its near and far nodes, and how far each part is from its law."""
    at_near, at_far = drawn_currents(d, t.series, t.shunt, t.v_far)
    series, shunt = next_output(d, t) if moving else (d.series, d.shunt)
    return t.vm * at_near.conjugate(), t.v_far * at_far.conjugate(), t.series - series, t.shunt - shunt


@inner_kernel
def _nudged(t: Terminals, unknown: int, nudge: complex) -> Terminals:
    vm, v_far, vm_control, series, shunt = t.vm, t.v_far, t.vm_control, t.series, t.shunt
    if unknown == _NEAR:  # turning the device's frame is turning the far voltage the other way
        vm, v_far = vm * (1.0 + nudge.real), v_far * complex(1.0, -nudge.imag)
    elif unknown == _FAR:
        v_far *= 1.0 + nudge
    elif unknown == _SERIES:
        series += nudge
    elif unknown == _SHUNT:
        shunt += nudge
    else:
        vm_control *= 1.0 + nudge.real
    return Terminals(vm, v_far, vm_control, t.demand, series, shunt)


@inner_kernel
def device_equations(
    nodes: np.ndarray, device_blocks: np.ndarray, block: Block, wanted: Lanes, moving: Lanes, inertia: Lanes
) -> None:
    """Add the devices. They stay as they are in lanes that are not `moving`.

    `inertia` makes the round an implicit time step of the controllers, of length 1 / inertia. That keeps
    the equations regular where two devices hold the same quantity.
    """
    for k in range(len(block.devices)):
        series_row = len(nodes) + 2 * k
        store(block.x, series_row, repeat(0j))
        store(block.x, series_row + 1, repeat(0j))
        _accumulate(block.blocks, series_row, inertia + 0j, inertia * 1j)
        _accumulate(block.blocks, series_row + 1, inertia + 0j, inertia * 1j)
        for lane in range(LANES):
            if not lane_of(wanted, lane):
                continue
            d, moves = block.devices[k, lane], lane_of(moving, lane) != 0.0
            t = measure(d, nodes, block.demand, block.v, lane)[0]
            balance = _device_balance(d, t, moves)
            rows = (np.int64(d.near), np.int64(d.far), series_row, series_row + 1)
            for row in range(4):
                add(block.x, rows[row], lane, -balance[row])
            for column in range(9):  # the control bus's angle does not matter
                unknown, part = column // 2, column % 2
                if d.kind == STATCOM and (unknown in (_FAR, _CONTROL) or column == 1):
                    continue
                size = _NUDGE * (max(d.i_shunt, d.i_series) if unknown == _SHUNT else 1.0)
                after = _device_balance(d, _nudged(t, unknown, size * (1j if part else 1.0 + 0j)), moves)
                for row in range(4):
                    slope = (after[row] - balance[row]) * (1.0 / size)
                    add(block.blocks, 2 * device_blocks[k, row, unknown] + part, lane, slope)


@inner_kernel
def hold_voltages(nodes: np.ndarray, jacobian: Jacobian, block: Block) -> None:
    """Where a magnitude is held, it replaces the reactive balance; a slack's angle replaces the active."""
    for k in range(len(nodes)):
        if nodes[k].kind == PQ:
            continue
        held_angle, held_magnitude = 1.0 * (nodes[k].kind == SLACK), load(block.holding, k)
        keep_p, keep_q = 1.0 - held_angle, 1.0 - held_magnitude
        for position in range(jacobian.first_in_row[k], jacobian.first_in_row[k + 1]):
            for column in range(2 * jacobian.row_blocks[position], 2 * jacobian.row_blocks[position] + 2):
                slope = load(block.blocks, column)
                store(block.blocks, column, rectangular(keep_p * real(slope), keep_q * imag(slope)))
        _accumulate(block.blocks, k, held_magnitude * 1j, repeat(held_angle + 0j))
        store(block.x, k, rectangular(keep_p * real(load(block.x, k)), keep_q * imag(load(block.x, k))))
