"""Newton's method, for networks with generators and for the steps on which the fast solver fails."""

from typing import Any

import numpy as np

from hdt_pp._jit import inner_kernel
from hdt_pp.devices.laws import next_output
from hdt_pp.devices.parts import TINY, magnitude
from hdt_pp.powerflow.balanced.jacobian import device_equations, hold_voltages, node_equations
from hdt_pp.powerflow.lanes import (
    LANES,
    Lanes,
    any_of,
    conj,
    greater,
    imag,
    lane_of,
    load,
    maximum,
    minimum,
    real,
    rectangular,
    repeat,
    sqrt,
    squared,
    store,
    where,
)
from hdt_pp.powerflow.network import Block, Jacobian, Rows
from hdt_pp.powerflow.nodes import get, measure, move_size
from hdt_pp.powerflow.sparse import solve_in_place

_BOLD_ROUNDS, _CAREFUL_ROUNDS = 16, 300
# A small current through a stiff host is a difference of large numbers, and so is known no better than this.
_ROUNDING_NOISE, _EXACTING_ROUNDS = 2e-8, 10
_LONGEST_SETTLING = 20  # rounds that the network may take while the devices stand still
_LARGEST_MAGNITUDE_STEP, _LARGEST_ANGLE_STEP = 0.25, 1.0


@inner_kernel
def _voltage_step(nodes: int, x: np.ndarray) -> tuple[Lanes, Lanes]:
    """The size of the step in the voltages, infinite if it is no number, and the share that may be taken."""
    in_magnitude, in_angle, total = repeat(0.0), repeat(0.0), repeat(0.0)
    for k in range(nodes):
        in_magnitude = maximum(in_magnitude, squared(real(load(x, k))))
        in_angle = maximum(in_angle, squared(imag(load(x, k))))
        total += squared(load(x, k))
    share = minimum(_LARGEST_MAGNITUDE_STEP / sqrt(in_magnitude), _LARGEST_ANGLE_STEP / sqrt(in_angle))
    return where(greater(np.inf, total), sqrt(in_magnitude + in_angle), np.inf), minimum(1.0, share)


@inner_kernel
def _in_ratings(d: Any, series: complex, shunt: complex) -> tuple[complex, complex]:
    return series * (1.0 / max(d.reach * d.max_series, 1e-4)), shunt * (
        1.0 / max(d.i_shunt, 1e-3 * d.i_series)
    )


@inner_kernel
def _device_step(nodes: int, block: Block, moving: Lanes) -> tuple[Lanes, Lanes]:
    """The devices' largest step as a share of their ratings, and whether it goes back on their last one."""
    store(block.by_lane, 0, repeat(TINY))
    for lane in range(LANES):
        largest, agreement = TINY, 0.0
        for k in range(len(block.devices) if lane_of(moving, lane) else 0):
            d = block.devices[k, lane]
            series, shunt = _in_ratings(
                d, get(block.x, nodes + 2 * k, lane), get(block.x, nodes + 2 * k + 1, lane)
            )
            largest = max(largest, magnitude(series), magnitude(shunt))
            agreement += (series * d.series_move.conjugate() + shunt * d.shunt_move.conjugate()).real
            d.series_move, d.shunt_move = series, shunt
        block.by_lane[0, lane] = largest if agreement >= 0.0 else -largest
    signed = load(block.by_lane, 0)
    return maximum(signed, -signed), greater(0.0, signed)


@inner_kernel
def _advance(nodes: int, block: Block, going: Lanes, moving: Lanes, share: Lanes) -> None:
    for k in range(nodes):
        z = share * load(block.x, k)
        half_turn = rectangular(repeat(1.0), imag(z) * (0.5 + squared(imag(z)) * (1 / 24)))  # tan(angle / 2)
        moved = load(block.v, k) * (1.0 + real(z)) * (half_turn / conj(half_turn))
        store(block.v, k, where(going, moved, load(block.v, k)))
    for lane in range(LANES):
        for k in range(len(block.devices) if lane_of(moving, lane) else 0):
            block.devices[k, lane].series += lane_of(share, lane) * get(block.x, nodes + 2 * k, lane)
            block.devices[k, lane].shunt += lane_of(share, lane) * get(block.x, nodes + 2 * k + 1, lane)


@inner_kernel
def _at_rest(nodes: np.ndarray, block: Block, asked: Lanes, tolerance: float) -> Lanes:
    """The mask of the `asked` lanes in which no device wants to move."""
    store(block.by_lane, 0, asked)
    for lane in range(LANES):
        for k in range(len(block.devices) if lane_of(asked, lane) else 0):
            d = block.devices[k, lane]
            series, shunt = next_output(d, measure(d, nodes, block.demand, block.v, lane)[0])
            if move_size(d, series - d.series, shunt - d.shunt) > tolerance:
                block.by_lane[0, lane] = 0.0
    return load(block.by_lane, 0)


@inner_kernel
def iterate_newton(
    nodes: np.ndarray,
    ybus: Rows,
    varying: np.ndarray,
    jacobian: Jacobian,
    block: Block,
    wanted: Lanes,
    near: Lanes,
    careful: bool,
    tolerance: float,
) -> Lanes:
    """Solve the `wanted` lanes from their present state, and return the mask of those that were solved.

    The bold way moves devices and voltages together: at once in lanes that are `near` a solution, in the
    others after one round. The careful way lets the network settle after each move of the devices, and
    follows their controllers through time, in steps that lengthen until the devices begin to swing.
    """
    going, solved, moving, settling = wanted, repeat(0.0), wanted * near, repeat(0.0)
    inertia = repeat(0.5 if careful else 1e-4)
    for round_number in range(_CAREFUL_ROUNDS if careful else _BOLD_ROUNDS):
        node_equations(nodes, ybus, varying, jacobian.cleared, block)
        device_equations(nodes, jacobian.device_blocks, block, going, moving, inertia)
        hold_voltages(nodes, jacobian, block)
        solve_in_place(jacobian.plan, block.blocks, block.x)
        step, share = _voltage_step(len(nodes), block.x)
        device_step, swings = _device_step(len(nodes), block, moving)
        share = minimum(share, (0.25 if careful else 1.0) / device_step)
        _advance(len(nodes), block, going, moving, share)

        if round_number == _EXACTING_ROUNDS:
            tolerance = max(tolerance, _ROUNDING_NOISE)
        solved += _at_rest(nodes, block, going * greater(1e3 * tolerance, step), tolerance)
        if careful:
            adapted = where(swings, maximum(4.0 * inertia, 1e-3), maximum(0.4 * inertia, 1e-8))
            inertia = where(moving, minimum(adapted, 10.0), inertia)
            moving = greater(1e-4, step)
        else:
            inertia *= 0.1 if 5 <= round_number < 9 else 1.0
            moving = repeat(1.0)
        settling = (1.0 - moving) * (settling + 1.0)
        going = going * (1.0 - solved) * greater(np.inf, step) * greater(_LONGEST_SETTLING, settling)
        moving *= going
        if not any_of(going):
            break
    return solved
