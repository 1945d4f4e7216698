"""What both solvers need to know about a node: its demand, and what a device measures there."""

from typing import Any

import numpy as np

from hdt_pp._jit import inlined_kernel, inner_kernel
from hdt_pp.devices.parts import direction, magnitude
from hdt_pp.devices.record import STATCOM, Terminals
from hdt_pp.devices.statcom.table import POWER_FACTOR
from hdt_pp.powerflow.lanes import Lanes, imag, lane_of, load, real, rectangular, sqrt, squared, store


@inner_kernel
def _by_parts(power: Lanes, shares: Lanes) -> Lanes:
    return rectangular(real(power) * real(shares), imag(power) * imag(shares))


@inner_kernel
def zip_demand(node: Any, nominal: Lanes, v: Lanes) -> Lanes:
    """The demand at voltage `v`. As in pandapower, the loads' shares apply to the node's net demand."""
    vm_squared = squared(v)
    change = node.constant_current * (sqrt(vm_squared) - 1.0) + node.constant_impedance * (vm_squared - 1.0)
    return nominal + _by_parts(nominal, change)


@inner_kernel
def zip_slope(node: Any, nominal: Lanes, v: Lanes) -> Lanes:
    """The change of that demand per relative change of the voltage's magnitude."""
    vm_squared = squared(v)
    return _by_parts(
        nominal, node.constant_current * sqrt(vm_squared) + node.constant_impedance * 2 * vm_squared
    )


@inner_kernel
def get(array: np.ndarray, row: int, lane: int) -> complex:
    return complex(array[row, 0, lane], array[row, 1, lane])


@inner_kernel
def add(array: np.ndarray, row: int, lane: int, value: complex) -> None:
    array[row, 0, lane] += value.real
    array[row, 1, lane] += value.imag


@inner_kernel
def increase(array: np.ndarray, row: int, value: Lanes) -> None:
    store(array, row, load(array, row) + value)


@inner_kernel
def _local_demand(node: Any, demand: Lanes, v: Lanes, lane: int) -> complex:
    demand = zip_demand(node, demand, v) + squared(v) * node.y_shunt.conjugate()
    return complex(lane_of(real(demand), lane), lane_of(imag(demand), lane))


@inlined_kernel
def measure(
    d: Any, nodes: np.ndarray, demand: np.ndarray, v: np.ndarray, lane: int
) -> tuple[Terminals, complex]:
    """The device's terminals in its own frame, and that frame's unit phasor in the network's."""
    near = get(v, d.near, lane)
    frame = direction(near)
    local = 0j
    if d.kind == STATCOM and d.mode == POWER_FACTOR:
        local = _local_demand(nodes[d.near], load(demand, d.near), load(v, d.near), lane)
    v_far = get(v, d.far, lane) * frame.conjugate()
    return Terminals(
        magnitude(near), v_far, magnitude(get(v, d.control, lane)), local, d.series, d.shunt
    ), frame


@inlined_kernel
def drawn_currents(d: Any, series: complex, shunt: complex, v_far: complex) -> tuple[complex, complex]:
    """The currents that a device draws at its near and far nodes, beyond those of its plain host."""
    at_near, at_far = d.y_nn * series, d.y_fn * series
    if d.shunt_is_far:
        return at_near, at_far + shunt.conjugate() * direction(v_far)
    return at_near + shunt.conjugate(), at_far


@inlined_kernel
def move_size(d: Any, series_move: complex, shunt_move: complex) -> float:
    """The sum of the two moves: one in per unit, the other as a share of the device's rated current."""
    size = abs(series_move.real) + abs(series_move.imag)
    size += (abs(shunt_move.real) + abs(shunt_move.imag)) / max(d.i_shunt, 0.01 * d.i_series)
    return size if size == size else np.inf
