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
from hdt_pp.devices.parts import clip, magnitude, near_current, squared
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
_NUDGE, _LEAST_NUDGE = 2e-8, 1e-13
_CURRENT_NUDGE = 1e-6  # as a share of the current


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
def _drawn_powers(d: Any, t: Terminals) -> tuple[complex, complex]:
    """What a device draws at its near and far nodes."""
    at_near, at_far = drawn_currents(d, t.series, t.shunt, t.v_far)
    return t.vm * at_near.conjugate(), t.v_far * at_far.conjugate()


@inner_kernel
def _shortfalls(d: Any, t: Terminals, moving: bool) -> tuple[complex, complex]:
    """How far each part is from its law, or from where it stands."""
    series, shunt = next_output(d, t) if moving else (d.series, d.shunt)
    return t.series - series, t.shunt - shunt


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
def _nudge_size(d: Any, unknown: int) -> float:
    return _NUDGE * (max(d.i_shunt, d.i_series) if unknown == _SHUNT else 1.0)


@inner_kernel
def _add_drawn_powers(d: Any, t: Terminals, places: np.ndarray, block: Block, lane: int) -> None:
    drawn = _drawn_powers(d, t)
    add(block.x, d.near, lane, -drawn[_NEAR])
    add(block.x, d.far, lane, -drawn[_FAR])
    for column in range(8):
        unknown, part = column // 2, column % 2
        size = _nudge_size(d, unknown)
        after = _drawn_powers(d, _nudged(t, unknown, size * (1j if part else 1.0 + 0j)))
        for row in (_NEAR, _FAR):
            add(block.blocks, 2 * places[row, unknown] + part, lane, (after[row] - drawn[row]) * (1.0 / size))


@inner_kernel
def _change(d: Any, t: Terminals, moving: bool, before: tuple[complex, complex]) -> tuple[complex, complex]:
    after = _shortfalls(d, t, moving)
    return after[0] - before[0], after[1] - before[1]


@inner_kernel
def _add_law(
    d: Any, t: Terminals, moving: bool, first_row: int, places: np.ndarray, block: Block, lane: int
) -> None:
    """Add the two equations of a device's law.

    In a stiff or lightly loaded host, the least change of one voltage swamps the current. So the law's answer
    to the current is found once, by tiny nudges of the far voltage, and any other nudge moves the far voltage
    along so that the current stays.
    """
    before, current = _shortfalls(d, t, moving), near_current(d, t)
    for part in range(2):
        add(block.x, first_row + part, lane, -before[part])
    has_host = moving and d.kind != STATCOM
    far_size, per_current = _NUDGE, 0j
    by_magnitude = by_angle = (0j, 0j)
    if has_host:
        slope = d.y_nf * t.v_far
        per_current = slope.conjugate() * (1.0 / squared(slope))
        far_size = clip(_CURRENT_NUDGE * magnitude(current * per_current), _LEAST_NUDGE, _NUDGE)
        by_magnitude = _change(d, _nudged(t, _FAR, far_size + 0j), moving, before)
        by_angle = _change(d, _nudged(t, _FAR, far_size * 1j), moving, before)
    for column in range(9):  # the control bus's angle does not matter
        unknown, axis = column // 2, column % 2
        size = _nudge_size(d, unknown)
        nudge = size * (1j if axis else 1.0 + 0j)
        if unknown == _FAR:
            change, along = (0j, 0j), -nudge
        elif has_host or unknown in (_SERIES, _SHUNT) or (moving and column == 0):
            nudged = _nudged(t, unknown, nudge)
            along = (current - near_current(d, nudged)) * per_current
            change = _change(d, _nudged(nudged, _FAR, along), moving, before)
        else:
            continue
        for part in range(2):
            by_far = (by_magnitude[part] * along.real + by_angle[part] * along.imag) * (1.0 / far_size)
            add(
                block.blocks,
                2 * places[_SERIES + part, unknown] + axis,
                lane,
                (change[part] - by_far) * (1.0 / size),
            )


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
            if lane_of(wanted, lane):
                d = block.devices[k, lane]
                t = measure(d, nodes, block.demand, block.v, lane)[0]
                _add_drawn_powers(d, t, device_blocks[k], block, lane)
                _add_law(d, t, lane_of(moving, lane) != 0.0, series_row, device_blocks[k], block, lane)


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
