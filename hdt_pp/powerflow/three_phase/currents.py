"""The fast three-phase solver: the sequence networks are factored once, and only the currents couple them."""

import numpy as np

from hdt_pp._jit import inner_kernel, lean_kernel
from hdt_pp.devices import sequence_parts as sp
from hdt_pp.devices.laws import follows_current
from hdt_pp.devices.phase_laws import next_phase_output
from hdt_pp.devices.record import HDT
from hdt_pp.powerflow.currents import move_jointly, substitute_back
from hdt_pp.powerflow.lanes import (
    LANES,
    Lanes,
    any_of,
    greater,
    lane_of,
    load,
    maximum,
    repeat,
    squared,
    store,
)
from hdt_pp.powerflow.network import SLACK, Factors
from hdt_pp.powerflow.nodes import add, move_size
from hdt_pp.powerflow.three_phase.elements import load_currents, load_triple, measure, put_triple
from hdt_pp.powerflow.three_phase.model import (
    INPUTS_PER_NODE,
    NEGATIVE_SOURCE,
    PhaseBlock,
    PhaseNetwork,
)

_MOST_ROUNDS = 60


@inner_kernel
def _inject(nodes: np.ndarray, block: PhaseBlock, wanted: Lanes) -> None:
    """Set the right-hand side: the currents that loads, sources and devices inject, or a slack's voltage."""
    x = block.x
    for k in range(len(nodes)):
        drawn = repeat(0j), repeat(0j), repeat(0j)
        if nodes[k].has_star or nodes[k].has_delta:
            drawn = load_currents(nodes[k], block.inputs, k, load_triple(block.state, 3 * k))
        store(x, 3 * k, -drawn[0])
        store(x, 3 * k + 1, -drawn[1])
        store(x, 3 * k + 2, -drawn[2])
    for k in range(len(block.devices)):
        for lane in range(LANES):
            if lane_of(wanted, lane):
                d = block.devices[k, lane]
                t, frame = measure(nodes, block, k, lane)
                d.frame = frame
                at_near, at_far = sp.drawn_by_device(d, block.unbalance[k, lane], t)
                for sequence in range(3):
                    add(x, 3 * d.near + sequence, lane, -at_near[sequence] * frame)
                    add(x, 3 * d.far + sequence, lane, -at_far[sequence] * frame)
    for k in range(len(nodes)):
        if nodes[k].kind == SLACK:
            store(x, 3 * k + 1, load(block.state, 3 * k + 1))
            store(
                x, 3 * k + 2, load(x, 3 * k + 2) + load(block.inputs, INPUTS_PER_NODE * k + NEGATIVE_SOURCE)
            )


@inner_kernel
def _substitute(factors: Factors, x: np.ndarray, v: np.ndarray, wanted: Lanes) -> Lanes:
    """Solve for the voltages that the right-hand side gives. Returns the largest change, squared."""
    lower = factors.lower
    for place in range(len(factors.order)):
        current = load(x, factors.order[place])
        for entry in range(lower.first[place], lower.first[place + 1]):
            current -= lower.entries[entry].value * load(x, lower.entries[entry].column)
        store(x, factors.order[place], current)
    return substitute_back(factors, x, v, wanted)


@inner_kernel
def _move_devices(network: PhaseNetwork, block: PhaseBlock, lane: int) -> float:
    """Let every device of one lane make its next move. Returns the size of the largest."""
    first_row, largest = 3 * len(network.nodes), 0.0
    for k in range(len(block.devices)):
        d = block.devices[k, lane]
        t, frame = measure(network.nodes, block, k, lane)
        # The voltages answer the series phasors as they were injected, before the near bus turned.
        injected = sp.turned(t.series, d.frame * frame.conjugate())
        t = sp.SequenceTerminals(t.near, t.far, t.vm_control, t.demand, injected, t.shunt)
        series, shunt = next_phase_output(d, block.unbalance[k, lane], t)
        put_triple(block.state, first_row + 6 * k, lane, series)
        put_triple(block.state, first_row + 6 * k + 3, lane, shunt)
        d.series, d.shunt, d.correction = t.series[1], t.shunt[1], 0.0
        d.series_move, d.shunt_move = series[1] - d.series, shunt[1] - d.shunt
        for s in range(3):
            largest = max(largest, move_size(d, series[s] - t.series[s], shunt[s] - t.shunt[s]))
    if len(network.coupling.source):
        move_jointly(network.coupling, block.devices, lane)
        for k in range(len(block.devices)):
            d = block.devices[k, lane]
            if d.kind == HDT:
                block.state[first_row + 6 * k + 1, 0, lane] += d.correction
            else:
                block.state[first_row + 6 * k + 4, 1, lane] += d.correction
    return largest


@lean_kernel
def iterate_currents(network: PhaseNetwork, block: PhaseBlock, mask: np.ndarray, tolerance: float) -> None:
    """Solve the lanes in `mask[0]` from their present state, and clear those that do not settle."""
    wanted = load(mask, 0)
    going, solved = wanted, repeat(0.0)
    sweeps = 1
    for k in range(len(block.devices)):
        if follows_current(block.devices[k, 0]):  # it would swing if the current lagged by a round
            sweeps = 2
    for _ in range(_MOST_ROUNDS):
        change = repeat(0.0)
        for _ in range(sweeps):
            _inject(network.nodes, block, going)
            change = maximum(change, _substitute(network.factors, block.x, block.state, going))
        for lane in range(LANES):
            block.by_lane[0, lane] = _move_devices(network, block, lane) if lane_of(going, lane) else 0.0
        change = maximum(change, squared(load(block.by_lane, 0)))
        solved += going * greater(tolerance * tolerance, change)
        going = going * (1.0 - solved) * greater(1e4, change)
        if not any_of(going):
            break
    store(mask, 0, solved)
