"""The fast solver, for networks without voltage-holding generators: iterate on the injected currents.

The admittance matrix is factored once. Loads, devices and tap changes all enter as currents that are worked
out from the last round's voltages.
"""

from typing import Any

import numpy as np

from hdt_pp._jit import inner_kernel
from hdt_pp.devices.laws import follows_current, next_output
from hdt_pp.devices.parts import clip, direction
from hdt_pp.devices.record import HDT, LIMITED, Terminals
from hdt_pp.powerflow.gains import Coupling
from hdt_pp.powerflow.lanes import (
    LANES,
    Lanes,
    any_of,
    conj,
    greater,
    load,
    maximum,
    repeat,
    squared,
    store,
    where,
)
from hdt_pp.powerflow.network import SLACK, Block, Factors
from hdt_pp.powerflow.nodes import add, drawn_currents, get, measure, move_size, zip_demand

MOST_ROUNDS = 30
_MOST_SWEEPS = 40
_GOING = 1  # the row of `by_lane` with the lanes under way, which loops over lanes read fastest from memory
_SHUNT_WEIGHT = 0.1  # a rated shunt current seldom moves a voltage by more than this, in per unit


@inner_kernel
def _inject(varying: np.ndarray, block: Block) -> None:
    """Set the currents that stand for the devices and for the branches' changes of admittance."""
    v, injected = block.v, block.injected
    for k in range(len(block.devices)):
        store(injected, block.devices[k, 0].near, repeat(0j))
        store(injected, block.devices[k, 0].far, repeat(0j))
    for k in range(len(varying)):
        store(injected, varying[k].nodes[0], repeat(0j))
        store(injected, varying[k].nodes[1], repeat(0j))
    for k in range(len(varying)):
        for entry in range(4):
            row, column = varying[k].nodes[entry // 2], varying[k].nodes[entry % 2]
            store(injected, row, load(injected, row) - load(block.y_change, 4 * k + entry) * load(v, column))
    for k in range(len(block.devices)):
        for lane in range(LANES):
            if block.by_lane[_GOING, lane]:
                d = block.devices[k, lane]
                frame = d.frame
                at_near, at_far = drawn_currents(
                    d, d.series, d.shunt, get(v, d.far, lane) * frame.conjugate()
                )
                add(injected, d.near, lane, -at_near * frame)
                add(injected, d.far, lane, -at_far * frame)


@inner_kernel
def substitute_back(factors: Factors, x: np.ndarray, v: np.ndarray, wanted: Lanes) -> Lanes:
    """The second half of a solve, from `x` to the voltages. Returns their largest change, squared."""
    upper = factors.upper
    change, total = repeat(0.0), repeat(0.0)
    for place in range(len(factors.order) - 1, -1, -1):
        k = factors.order[place]
        voltage = load(x, k)
        for entry in range(upper.first[place], upper.first[place + 1]):
            voltage -= upper.entries[entry].value * load(v, upper.entries[entry].column)
        voltage *= factors.inverse_pivot[place]
        step = squared(voltage - load(v, k))
        change, total = maximum(change, step), total + step
        store(v, k, where(wanted, voltage, load(v, k)))
    return where(greater(np.inf, total), change, np.inf)


@inner_kernel
def _sweep(nodes: np.ndarray, factors: Factors, block: Block, wanted: Lanes) -> Lanes:
    """Solve for the voltages that the present currents give. Returns the largest change, squared."""
    v, x, lower = block.v, block.x, factors.lower
    for place in range(len(nodes)):
        k = factors.order[place]
        node = nodes[k]
        if node.kind == SLACK:
            current = load(v, k)
        else:
            demand = load(block.demand, k)
            if node.has_zip:
                demand = zip_demand(node, demand, load(v, k))
            current = -conj(demand / load(v, k))
            if node.has_injection:
                current += load(block.injected, k)
        for entry in range(lower.first[place], lower.first[place + 1]):
            current -= lower.entries[entry].value * load(x, lower.entries[entry].column)
        store(x, k, current)
    return substitute_back(factors, x, v, wanted)


@inner_kernel
def _regulator_move(d: Any) -> float:
    return d.series_move.real if d.kind == HDT else d.shunt_move.imag


@inner_kernel
def move_jointly(coupling: Coupling, devices: np.ndarray, lane: int) -> None:
    """Correct each regulator's move for those of the others, by projected Gauss-Seidel sweeps."""
    for _ in range(_MOST_SWEEPS):
        settled = True
        for k in range(len(devices)):
            d = devices[k, lane]
            if coupling.first[k] == coupling.first[k + 1] or d.status == LIMITED:
                continue
            relief = 0.0
            for link in range(coupling.first[k], coupling.first[k + 1]):
                other = devices[coupling.source[link], lane]
                relief += coupling.weight[link] * (_regulator_move(other) + other.correction)
            alone = _regulator_move(d) + (d.series.real if d.kind == HDT else d.shunt.imag)
            reach = d.max_series if d.kind == HDT else d.i_shunt
            correction = clip(alone - relief, -reach, reach) - alone
            settled &= abs(correction - d.correction) <= 0.01 * (abs(correction) + abs(_regulator_move(d)))
            d.correction = correction
        if settled:
            return


@inner_kernel
def _move_devices(nodes: np.ndarray, coupling: Coupling, block: Block) -> Lanes:
    """Let every device make its next move. Returns the size of the largest."""
    devices, sizes = block.devices, block.by_lane
    store(sizes, 0, repeat(0.0))
    for k in range(len(devices)):
        for lane in range(LANES):
            if block.by_lane[_GOING, lane]:
                d = devices[k, lane]
                t, frame = measure(d, nodes, block.demand, block.v, lane)
                # The voltages answer the series phasor as it was injected, before the near bus turned.
                d.series, d.frame = d.series * d.frame * frame.conjugate(), frame
                t = Terminals(t.vm, t.v_far, t.vm_control, t.demand, d.series, d.shunt)
                series, shunt = next_output(d, t)
                d.series_move, d.shunt_move, d.correction = series - d.series, shunt - d.shunt, 0.0
                size = move_size(d, d.series_move, _SHUNT_WEIGHT * d.shunt_move)
                sizes[0, lane] = max(sizes[0, lane], size)
    for lane in range(LANES):
        if block.by_lane[_GOING, lane]:
            if len(coupling.source):
                move_jointly(coupling, devices, lane)
            for k in range(len(devices)):
                d = devices[k, lane]
                d.series += d.series_move + (d.correction if d.kind == HDT else 0.0)
                d.shunt += d.shunt_move + (0.0 if d.kind == HDT else 1j * d.correction)
    return load(sizes, 0)


@inner_kernel
def iterate_currents(
    nodes: np.ndarray,
    varying: np.ndarray,
    factors: Factors,
    coupling: Coupling,
    block: Block,
    wanted: Lanes,
    tolerance: float,
) -> tuple[Lanes, Lanes]:
    """Solve the `wanted` lanes from their present state. Returns two masks: solved, and nearly so."""
    going, solved, change = wanted, repeat(0.0), repeat(np.inf)
    sweeps = 1
    for k in range(len(block.devices)):
        if follows_current(block.devices[k, 0]):
            sweeps = 2  # it would swing if the current lagged its voltage by a round
        for lane in range(LANES):
            block.devices[k, lane].frame = direction(get(block.v, block.devices[k, lane].near, lane))
    for _ in range(MOST_ROUNDS):
        store(block.by_lane, _GOING, going)
        latest = repeat(0.0)
        for _ in range(sweeps):
            _inject(varying, block)
            latest = maximum(latest, _sweep(nodes, factors, block, going))
        latest = maximum(latest, squared(_move_devices(nodes, coupling, block)))
        change = where(going, latest, change)
        solved = wanted * greater(tolerance * tolerance, change)
        going = (wanted - solved) * greater(1e4, change)
        if not any_of(going):
            break
    return solved, (wanted - solved) * greater(1e-6, change)
