"""Looks at each solved block: the figures of each step, the tallies of each element, and what is recorded."""

from typing import Any, NamedTuple

import numpy as np

from hdt_pp._jit import inner_kernel
from hdt_pp.devices.laws import report
from hdt_pp.devices.parts import shunt_voltage
from hdt_pp.powerflow.lanes import (
    LANES,
    Lanes,
    conj,
    greater,
    imag,
    lane_of,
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
from hdt_pp.powerflow.network import PQ, SLACK, Block
from hdt_pp.powerflow.nodes import add, increase, measure, zip_demand

# The first rows of a page. Lines, transformers and other branches follow each other where there are three.
CONVERGED, VM_MIN, VM_MAX, OUTSIDE, OVERLOADED, P_SLACK, P_DEMAND, P_GEN, P_SGEN, P_STORAGE = range(10)
MAX_LOADING, LOSS, STEP_ROWS = 10, 13, 16
LINE, TRAFO, OTHER = range(3)

# `row` is where on the page something is kept, or -1. Buses of one node and one band are watched as one.
BUS = np.dtype([("low", "f8"), ("high", "f8"), ("count", "f8"), ("node", "i4"), ("row", "i4")], align=True)
BRANCH = np.dtype(
    [
        ("y", "c16", 4),
        ("weight", "f8", 2),  # of each end: its loading squared, per unit of current or power squared
        ("limit", "f8"),
        ("nodes", "i4", 2),
        ("varying", "i4"),
        ("device", "i4"),
        ("kind", "i4"),
        ("row", "i4"),  # P and Q into both ends
        ("loading_row", "i4"),
        ("at_to_end", "?"),
        ("by_power", "?"),
        ("ends_element", "?"),  # the legs of a three-winding transformer follow each other
    ],
    align=True,
)


class Watched(NamedTuple):
    buses: np.ndarray  # of BUS
    branches: np.ndarray  # of BRANCH
    phasor_row: int  # two rows for each node's voltage
    supply_row: int  # two rows for each node: what its generators give


class Tallies(NamedTuple):
    """Sums and extremes by lane, and scratch."""

    buses: np.ndarray
    branches: np.ndarray
    series: np.ndarray  # each device's voltage in the network's frame
    third: np.ndarray  # the square of the loading that its third harmonic causes


class Page(NamedTuple):
    """The output of a span, [row, block, lane] with the first two as one, and the block being written."""

    values: np.ndarray
    blocks: int
    number: int


@inner_kernel
def keep(page: Page, row: int, value: Lanes) -> None:
    store(page.values, row * page.blocks + page.number, value)


@inner_kernel
def _keep_complex(page: Page, row: int, value: Lanes) -> None:
    keep(page, row, real(value))
    keep(page, row + 1, imag(value))


@inner_kernel
def _observe_buses(buses: np.ndarray, v: np.ndarray, solved: Lanes, tallies: np.ndarray, page: Page) -> None:
    lowest, highest, outside = repeat(np.inf), repeat(-np.inf), repeat(0.0)
    for k in range(len(buses)):
        vm = where(solved, sqrt(squared(load(v, buses[k].node))), np.nan)
        below, above = greater(buses[k].low, vm), greater(vm, buses[k].high)
        lowest, highest = minimum(lowest, vm), maximum(highest, vm)
        outside += buses[k]["count"] * (below + above)
        store(tallies, 4 * k, minimum(load(tallies, 4 * k), vm))
        store(tallies, 4 * k + 1, maximum(load(tallies, 4 * k + 1), vm))
        increase(tallies, 4 * k + 2, below)
        increase(tallies, 4 * k + 3, above)
        if buses[k].row >= 0:
            keep(page, buses[k].row, vm)
    keep(page, VM_MIN, lowest)
    keep(page, VM_MAX, highest)
    keep(page, OUTSIDE, outside)


@inner_kernel
def _observe_devices(
    nodes: np.ndarray, block: Block, solved: Lanes, tallies: Tallies, reports: np.ndarray, first_step: int
) -> None:
    """Report each device, and add what its shunt part draws to the supply of its node."""
    for k in range(len(block.devices)):
        for lane in range(LANES):
            if lane_of(solved, lane):
                d = block.devices[k, lane]
                terminals, frame = measure(d, nodes, block.demand, block.v, lane)
                report(d, terminals, frame, reports[k, :, first_step + lane])
                series = d.series * frame
                tallies.series[k, 0, lane], tallies.series[k, 1, lane] = series.real, series.imag
                tallies.third[k, lane] = (100 * d.i_3h / d.i_line) ** 2 if d.i_3h else 0.0
                add(block.x, d.far if d.shunt_is_far else d.near, lane, d.shunt * shunt_voltage(d, terminals))


@inner_kernel
def _flows(branch: Any, nodes: np.ndarray, block: Block, tallies: Tallies) -> tuple[Lanes, Lanes, Lanes]:
    """The powers into both ends of the winding or conductor, and its loading squared."""
    bus_from, bus_to = load(block.v, branch.nodes[0]), load(block.v, branch.nodes[1])
    v_from, v_to, third = bus_from, bus_to, repeat(0.0)
    if branch.device >= 0:
        series, third = load(tallies.series, branch.device), load(tallies.third, branch.device)
        v_from, v_to = (v_from, v_to + series) if branch.at_to_end else (v_from + series, v_to)
    i_from, i_to = branch.y[0] * v_from + branch.y[1] * v_to, branch.y[2] * v_from + branch.y[3] * v_to
    if branch.varying >= 0:
        first = 4 * branch.varying
        i_from += load(block.y_change, first) * v_from + load(block.y_change, first + 1) * v_to
        i_to += load(block.y_change, first + 2) * v_from + load(block.y_change, first + 3) * v_to
    if nodes[branch.nodes[0]].kind != PQ:
        increase(block.x, branch.nodes[0], bus_from * conj(i_from))
    if nodes[branch.nodes[1]].kind != PQ:
        increase(block.x, branch.nodes[1], bus_to * conj(i_to))
    s_from, s_to = v_from * conj(i_from), v_to * conj(i_to)
    at_from, at_to = (s_from, s_to) if branch.by_power else (i_from, i_to)
    return (
        s_from,
        s_to,
        maximum(branch.weight[0] * squared(at_from), branch.weight[1] * squared(at_to)) + third,
    )


@inner_kernel
def _observe_branches(
    branches: np.ndarray, nodes: np.ndarray, block: Block, solved: Lanes, tallies: Tallies, page: Page
) -> None:
    overloaded, k, element = repeat(0.0), 0, 0
    for kind in (LINE, TRAFO, OTHER):
        highest, losses = repeat(0.0), repeat(0.0)
        stress, loss = repeat(0.0), repeat(0.0)
        while k < len(branches) and branches[k].kind == kind:
            branch = branches[k]
            s_from, s_to, leg_stress = _flows(branch, nodes, block, tallies)
            stress, loss = maximum(stress, leg_stress), loss + real(s_from) + real(s_to)
            if branch.row >= 0:
                _keep_complex(page, branch.row, s_from)
                _keep_complex(page, branch.row + 2, s_to)
            if branch.ends_element:
                loading, loss = where(solved, sqrt(stress), 0.0), where(solved, loss, 0.0)
                beyond = greater(loading, branch.limit)
                highest, losses, overloaded = maximum(highest, loading), losses + loss, overloaded + beyond
                store(tallies.branches, 3 * element, maximum(load(tallies.branches, 3 * element), loading))
                increase(tallies.branches, 3 * element + 1, beyond)
                increase(tallies.branches, 3 * element + 2, loss)
                if branch.loading_row >= 0:
                    keep(page, branch.loading_row, loading)
                stress, loss, element = repeat(0.0), repeat(0.0), element + 1
            k += 1
        keep(page, MAX_LOADING + kind, highest)
        keep(page, LOSS + kind, losses)
    keep(page, OVERLOADED, overloaded)


@inner_kernel
def _observe_nodes(watched: Watched, nodes: np.ndarray, block: Block, page: Page) -> None:
    """Sum up the powers. By now `block.x` has what each generator's node gives to branches and devices."""
    demand, scheduled, slack = repeat(0.0), repeat(0.0), repeat(0.0)
    for k in range(len(nodes)):
        v, nominal = load(block.v, k), load(block.demand, k)
        shunt = squared(v) * nodes[k].y_shunt.conjugate()
        drawn = shunt + (zip_demand(nodes[k], nominal, v) if nodes[k].has_zip else nominal)
        demand += real(drawn)
        if nodes[k].kind != PQ:
            scheduled += load(block.generation, k)
            if nodes[k].kind == SLACK:
                slack += real(load(block.x, k) + drawn) - load(block.generation, k)
            if watched.supply_row >= 0:  # pandapower reckons a generator's output with the demand at 1 pu
                _keep_complex(page, watched.supply_row + 2 * k, load(block.x, k) + shunt + nominal)
        if watched.phasor_row >= 0:
            _keep_complex(page, watched.phasor_row + 2 * k, v)
    keep(page, P_DEMAND, demand)
    keep(page, P_GEN, scheduled)
    keep(page, P_SLACK, slack)


@inner_kernel
def observe_block(
    watched: Watched,
    nodes: np.ndarray,
    block: Block,
    solved: Lanes,
    tallies: Tallies,
    page: Page,
    reports: np.ndarray,
) -> None:
    """Add the block to the page, to the tallies and to `reports`, which is [device, REPORTED, step]."""
    for k in range(len(nodes)):
        if nodes[k].kind != PQ:
            store(block.x, k, repeat(0j))
    keep(page, CONVERGED, solved)
    _observe_buses(watched.buses, block.v, solved, tallies.buses, page)
    _observe_devices(nodes, block, solved, tallies, reports, page.number * LANES)
    _observe_branches(watched.branches, nodes, block, solved, tallies, page)
    _observe_nodes(watched, nodes, block, page)
