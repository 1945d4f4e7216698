"""Looks at each solved three-phase block. A bus or a branch is as good as its worst phase."""

from typing import Any, NamedTuple

import numpy as np

from hdt_pp._jit import inner_kernel, lean_kernel
from hdt_pp.devices import sequence_parts as sp
from hdt_pp.devices.sequence_parts import Triple
from hdt_pp.powerflow.lanes import (
    LANES,
    Lanes,
    conj,
    greater,
    load,
    maximum,
    minimum,
    real,
    repeat,
    sqrt,
    squared,
    store,
    where,
)
from hdt_pp.powerflow.network import PV
from hdt_pp.powerflow.nodes import increase
from hdt_pp.powerflow.three_phase.elements import load_currents, load_triple
from hdt_pp.powerflow.three_phase.model import GENERATION, INPUTS_PER_NODE, PhaseBlock
from hdt_pp.timeseries.balanced.recording import (
    CONVERGED,
    LINE,
    LOSS,
    MAX_LOADING,
    OTHER,
    OUTSIDE,
    OVERLOADED,
    P_DEMAND,
    P_GEN,
    STEP_ROWS,
    TRAFO,
    VM_MAX,
    VM_MIN,
    Page,
    keep,
)

UNBALANCE_LIMIT_PERCENT = 2.0  # of the negative over the positive sequence, as in EN 50160
# The rows of a page after those of the balanced engine.
MAX_UNBALANCE, UNBALANCED, MAX_NEUTRAL, PHASE_STEP_ROWS = range(STEP_ROWS, STEP_ROWS + 4)
# What can be kept of every bus as it is looked at.
BUS_COLUMNS = ("vm_a_pu", "vm_b_pu", "vm_c_pu", "vm_pu", "unbalance_percent")

PHASE_BRANCH = np.dtype([("y_zero", "c16", 4), ("y_negative", "c16", 4), ("neutral_ka", "f8", 2)], align=True)
# The conductances of a node's shunts, theirs in the zero sequence, and its machines' in the negative.
CONDUCTANCE = np.dtype(
    [("shunt", "f8"), ("zero", "f8"), ("motor", "f8"), ("gen", "f8"), ("node", "i8")], align=True
)


class PhaseWatched(NamedTuple):
    anchors: np.ndarray  # these two as in `Reduction`
    weights: np.ndarray
    buses: np.ndarray  # these two as in the balanced engine
    branches: np.ndarray
    phase_branches: np.ndarray  # of PHASE_BRANCH
    conductances: np.ndarray  # of CONDUCTANCE
    bus_rows: np.ndarray  # for each of BUS_COLUMNS, the row of the first watched bus, or -1


class PhaseTallies(NamedTuple):
    """Sums and extremes by lane, and scratch."""

    buses: np.ndarray  # these two as in the balanced engine
    branches: np.ndarray
    unbalance: np.ndarray  # two rows for each bus: the highest, and the steps above the limit
    neutral: np.ndarray  # the highest current in each element, squared
    v: np.ndarray  # 3 * node + sequence, for every node of the grid
    third: np.ndarray  # the square of the loading that a device's third harmonic causes


@inner_kernel
def _raise_to(array: np.ndarray, row: int, value: Lanes) -> None:
    store(array, row, maximum(load(array, row), value))


@inner_kernel
def _expand(watched: PhaseWatched, state: np.ndarray, v: np.ndarray) -> None:
    for k in range(len(watched.anchors)):
        first, second = 3 * watched.anchors[k, 0], 3 * watched.anchors[k, 1]
        for s in range(3):
            voltage = watched.weights[k, s, 0] * load(state, first + s)
            if second != first:
                voltage += watched.weights[k, s, 1] * load(state, second + s)
            store(v, 3 * k + s, voltage)


@inner_kernel
def _observe_buses(watched: PhaseWatched, solved: Lanes, tallies: PhaseTallies, page: Page) -> None:
    buses, rows, unknown = watched.buses, watched.bus_rows, where(solved, 0.0, repeat(np.nan))
    lowest, highest, outside = repeat(np.inf), repeat(-np.inf), repeat(0.0)
    worst, unbalanced = repeat(0.0), repeat(0.0)
    for k in range(len(buses)):
        v = load_triple(tallies.v, 3 * buses[k].node)
        a, b, c = sp.in_phases(v)
        vm_a, vm_b, vm_c = sqrt(squared(a)), sqrt(squared(b)), sqrt(squared(c))
        low, high = minimum(minimum(vm_a, vm_b), vm_c) + unknown, maximum(maximum(vm_a, vm_b), vm_c) + unknown
        unbalance = 100.0 * sqrt(squared(v[2]) / squared(v[1])) + unknown
        below, above = greater(buses[k].low, low), greater(high, buses[k].high)
        beyond = greater(unbalance, UNBALANCE_LIMIT_PERCENT)
        lowest, highest, worst = minimum(lowest, low), maximum(highest, high), maximum(worst, unbalance)
        outside += buses[k]["count"] * maximum(below, above)
        unbalanced += buses[k]["count"] * beyond
        store(tallies.buses, 4 * k, minimum(load(tallies.buses, 4 * k), low))
        _raise_to(tallies.buses, 4 * k + 1, high)
        increase(tallies.buses, 4 * k + 2, below)
        increase(tallies.buses, 4 * k + 3, above)
        _raise_to(tallies.unbalance, 2 * k, unbalance)
        increase(tallies.unbalance, 2 * k + 1, beyond)
        if rows[0] >= 0:
            keep(page, rows[0] + k, vm_a)
        if rows[1] >= 0:
            keep(page, rows[1] + k, vm_b)
        if rows[2] >= 0:
            keep(page, rows[2] + k, vm_c)
        if rows[3] >= 0:
            keep(page, rows[3] + k, sqrt(squared(v[1])))
        if rows[4] >= 0:
            keep(page, rows[4] + k, unbalance)
    keep(page, VM_MIN, lowest)
    keep(page, VM_MAX, highest)
    keep(page, OUTSIDE, outside)
    keep(page, MAX_UNBALANCE, worst)
    keep(page, UNBALANCED, unbalanced)


@inner_kernel
def _active_power(v: Triple, current: Triple) -> Lanes:
    return real(v[0] * conj(current[0]) + v[1] * conj(current[1]) + v[2] * conj(current[2]))


@inner_kernel
def _end_flow(branch: Any, own: Any, end: int, v_from: Triple, v_to: Triple) -> tuple[Lanes, Lanes, Lanes]:
    """The active power into one end, its worst phase's loading squared, and its neutral current squared."""
    first, v = 2 * end, v_to if end else v_from
    current = (
        own.y_zero[first] * v_from[0] + own.y_zero[first + 1] * v_to[0],
        branch.y[first] * v_from[1] + branch.y[first + 1] * v_to[1],
        own.y_negative[first] * v_from[2] + own.y_negative[first + 1] * v_to[2],
    )
    a, b, c = sp.in_phases(current)
    if branch.by_power:
        v_a, v_b, v_c = sp.in_phases(v)
        a, b, c = a * v_a, b * v_b, c * v_c
    stress = branch.weight[end] * maximum(maximum(squared(a), squared(b)), squared(c))
    return _active_power(v, current), stress, own.neutral_ka[end] ** 2 * squared(current[0])


@inner_kernel
def _terminal_voltages(branch: Any, block: PhaseBlock, v: np.ndarray) -> tuple[Triple, Triple]:
    """At both ends of the winding or conductor: behind the series part, where there is one."""
    v_from, v_to = load_triple(v, 3 * branch.nodes[0]), load_triple(v, 3 * branch.nodes[1])
    if branch.device < 0:
        return v_from, v_to
    near = v_to[1] if branch.at_to_end else v_from[1]
    own = load_triple(block.state, len(block.state) - 6 * (len(block.devices) - branch.device))
    series = sp.turned(own, near / sqrt(squared(near)))
    return (v_from, sp.added(v_to, series)) if branch.at_to_end else (sp.added(v_from, series), v_to)


@inner_kernel
def _observe_branches(
    watched: PhaseWatched, block: PhaseBlock, solved: Lanes, tallies: PhaseTallies, page: Page
) -> None:
    branches, overloaded, most_neutral, k, element = watched.branches, repeat(0.0), repeat(0.0), 0, 0
    for kind in (LINE, TRAFO, OTHER):
        highest, losses = repeat(0.0), repeat(0.0)
        stress, loss, neutral = repeat(0.0), repeat(0.0), repeat(0.0)
        while k < len(branches) and branches[k].kind == kind:
            branch = branches[k]
            v_from, v_to = _terminal_voltages(branch, block, tallies.v)
            third = load(tallies.third, branch.device) if branch.device >= 0 else repeat(0.0)
            for end in range(2):
                power, own_stress, own_neutral = _end_flow(
                    branch, watched.phase_branches[k], end, v_from, v_to
                )
                loss, stress, neutral = (
                    loss + power,
                    maximum(stress, own_stress + third),
                    maximum(neutral, own_neutral),
                )
            if branch.ends_element:
                loading, loss = where(solved, sqrt(stress), 0.0), where(solved, loss, 0.0)
                beyond, neutral = greater(loading, branch.limit), where(solved, neutral, 0.0)
                highest, losses, overloaded = maximum(highest, loading), losses + loss, overloaded + beyond
                most_neutral = maximum(most_neutral, neutral)
                _raise_to(tallies.branches, 3 * element, loading)
                increase(tallies.branches, 3 * element + 1, beyond)
                increase(tallies.branches, 3 * element + 2, loss)
                _raise_to(tallies.neutral, element, neutral)
                if branch.loading_row >= 0:
                    keep(page, branch.loading_row, loading)
                stress, loss, neutral, element = repeat(0.0), repeat(0.0), repeat(0.0), element + 1
            k += 1
        keep(page, MAX_LOADING + kind, highest)
        keep(page, LOSS + kind, losses)
    keep(page, OVERLOADED, overloaded)
    keep(page, MAX_NEUTRAL, sqrt(most_neutral))


@inner_kernel
def _observe_powers(
    watched: PhaseWatched, nodes: np.ndarray, block: PhaseBlock, v: np.ndarray, page: Page
) -> None:
    demand, generation = repeat(0.0), repeat(0.0)
    for k in range(len(nodes)):
        if nodes[k].has_star or nodes[k].has_delta:
            own = load_triple(block.state, 3 * k)
            demand += _active_power(own, load_currents(nodes[k], block.inputs, k, own))
        if nodes[k].kind == PV:
            generation += real(load(block.inputs, INPUTS_PER_NODE * k + GENERATION))
    for k in range(len(watched.conductances)):
        g = watched.conductances[k]
        positive, negative = squared(load(v, 3 * g.node + 1)), squared(load(v, 3 * g.node + 2))
        demand += g.shunt * positive + (g.shunt + g.motor) * negative
        demand += g.zero * squared(load(v, 3 * g.node))
        generation -= g.gen * negative
    keep(page, P_DEMAND, demand)
    keep(page, P_GEN, generation)


@lean_kernel
def observe_phases(
    watched: PhaseWatched,
    nodes: np.ndarray,
    block: PhaseBlock,
    mask: np.ndarray,
    tallies: PhaseTallies,
    page: Page,
) -> None:
    """Add the lanes in `mask[0]` to the page and to the tallies."""
    solved = load(mask, 0)
    for k in range(len(block.devices)):
        for lane in range(LANES):
            d = block.devices[k, lane]
            tallies.third[k, lane] = (100 * d.i_3h / d.i_line) ** 2 if d.i_3h else 0.0
    keep(page, CONVERGED, solved)
    _expand(watched, block.state, tallies.v)
    _observe_buses(watched, solved, tallies, page)
    _observe_branches(watched, block, solved, tallies, page)
    _observe_powers(watched, nodes, block, tallies.v, page)
