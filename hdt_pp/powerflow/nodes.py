"""A node's demand, and the small operations on arrays of lanes that all solvers use."""

from typing import Any

import numpy as np

from hdt_pp._jit import inner_kernel
from hdt_pp.devices.parts import direction
from hdt_pp.powerflow.lanes import Lanes, imag, lane_of, load, real, rectangular, sqrt, squared, store, where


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
def put(array: np.ndarray, row: int, lane: int, value: complex) -> None:
    array[row, 0, lane], array[row, 1, lane] = value.real, value.imag


@inner_kernel
def add(array: np.ndarray, row: int, lane: int, value: complex) -> None:
    array[row, 0, lane] += value.real
    array[row, 1, lane] += value.imag


@inner_kernel
def increase(array: np.ndarray, row: int, value: Lanes) -> None:
    store(array, row, load(array, row) + value)


@inner_kernel
def choose(array: np.ndarray, row: int, mask: Lanes, value: Lanes) -> None:
    """Store the value in the lanes of this mask."""
    store(array, row, where(mask, value, load(array, row)))


@inner_kernel
def unit(v: Lanes) -> Lanes:
    return v / sqrt(squared(v) + 1e-300)


@inner_kernel
def complex_lane(value: Lanes, lane: int) -> complex:
    return complex(lane_of(real(value), lane), lane_of(imag(value), lane))


@inner_kernel
def source_current(node: Any, vm_set: Lanes) -> Lanes:
    """The Norton current of an external grid behind its impedance."""
    return vm_set * (node.y_source * direction(node.cold_start))
