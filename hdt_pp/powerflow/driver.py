"""Solves a block of steps: the methods in order of cost, and the discrete choices around them.

Every step starts from the same state, so its result depends on its own inputs alone.
"""

import numpy as np

from hdt_pp._jit import inner_kernel, lean_kernel
from hdt_pp.devices.laws import begin_step, decides, gives_way, report, takes_back, widens
from hdt_pp.devices.parts import direction
from hdt_pp.devices.record import DVR
from hdt_pp.powerflow.balanced.jacobian import device_equations, node_equations
from hdt_pp.powerflow.currents import iterate_currents
from hdt_pp.powerflow.lanes import (
    LANES,
    Lanes,
    any_of,
    greater,
    imag,
    lane_of,
    load,
    maximum,
    minimum,
    rectangular,
    repeat,
    store,
    where,
)
from hdt_pp.powerflow.network import PQ, PV, Block, Network
from hdt_pp.powerflow.newton import iterate_newton
from hdt_pp.powerflow.nodes import measure, zip_demand

_MOST_CHOICES = 1000  # each choice is final, so this only bounds the loop


@inner_kernel
def _restart(nodes: np.ndarray, block: Block, chosen: Lanes, cold: bool) -> None:
    """Put the chosen lanes at the first guess, with the devices' outputs at zero."""
    for k in range(len(nodes)):
        start = repeat(nodes[k].cold_start if cold else nodes[k].start)
        if nodes[k].kind != PQ:
            held = load(block.vm_set, k) * direction(nodes[k].cold_start if cold else nodes[k].start)
            start = where(load(block.holding, k), held, start)
        store(block.v, k, where(chosen, start, load(block.v, k)))
    for k in range(len(block.devices)):
        for lane in range(LANES):
            if lane_of(chosen, lane):
                d = block.devices[k, lane]
                d.series, d.shunt, d.series_move, d.shunt_move = 0j, 0j, 0j, 0j


@inner_kernel
def _settle(network: Network, block: Block, wanted: Lanes, near: Lanes, tolerance: float) -> Lanes:
    """Find the steady state under the present choices. Returns the mask of the lanes that have one."""
    nodes, solved = network.nodes, repeat(0.0)
    if len(network.factors.order):
        solved, near = iterate_currents(
            nodes, network.varying, network.factors, network.coupling, block, wanted, tolerance
        )
    for careful in (False, True):
        if any_of(wanted - solved):
            near *= 1.0 - careful
            _restart(nodes, block, (wanted - solved) * (1.0 - near), careful)
            solved += iterate_newton(
                nodes,
                network.ybus,
                network.varying,
                network.jacobian,
                block,
                wanted - solved,
                near,
                careful,
                tolerance,
            )
    return solved


@inner_kernel
def _limit_generators(network: Network, block: Block, solved: Lanes) -> Lanes:
    """As pandapower does: fix every node beyond its reactive limits at the limit, for good."""
    nodes, changed, balanced = network.nodes, repeat(0.0), False
    for k in range(len(nodes)):
        if nodes[k].kind != PV or nodes[k].q_max == np.inf:
            continue
        if not balanced:
            node_equations(nodes, network.ybus, network.varying, network.jacobian.cleared, block)
            device_equations(nodes, network.jacobian.device_blocks, block, solved, repeat(0.0), repeat(0.0))
            balanced = True
        nominal = load(block.demand, k)  # pandapower reckons a generator's output with the demand at 1 pu
        given = imag(nominal - zip_demand(nodes[k], nominal, load(block.v, k)) - load(block.x, k))
        beyond = greater(given, nodes[k].q_max) + greater(nodes[k].q_min, given)
        beyond = minimum(beyond, 1.0) * solved * load(block.holding, k)
        limit = rectangular(
            load(block.generation, k), minimum(maximum(given, nodes[k].q_min), nodes[k].q_max)
        )
        store(block.at_limit, k, where(beyond, limit, load(block.at_limit, k)))
        store(block.holding, k, load(block.holding, k) - beyond)
        changed = maximum(changed, beyond)
    return changed


@inner_kernel
def _chooses(nodes: np.ndarray, block: Block, lane: int) -> bool:
    """Whether a device of a solved lane makes a choice or, failing that, tries a wider reach."""
    changed = False
    for k in range(len(block.devices)):
        d = block.devices[k, lane]
        changed |= decides(d, measure(d, nodes, block.demand, block.v, lane)[0])
    for k in range(len(block.devices)):
        changed = changed or widens(block.devices[k, lane])
    return changed


@inner_kernel
def _retreats(devices: np.ndarray, lane: int) -> bool:
    """Whether a device of a failed lane takes back its try or, failing that, any gives way."""
    for k in range(len(devices)):
        if takes_back(devices[k, lane]):
            return True
    changed = False
    for restorers in (False, True):  # a DVR starts only if no other device can be the cause
        for k in range(0 if changed else len(devices)):
            if (devices[k, lane].kind == DVR) == restorers:
                changed |= gives_way(devices[k, lane])
    return changed


@inner_kernel
def _ask_devices(nodes: np.ndarray, block: Block, solved: Lanes, failed: Lanes) -> Lanes:
    """The mask of the lanes in which the devices have changed something."""
    store(block.by_lane, 0, repeat(0.0))
    for lane in range(LANES):
        if lane_of(solved, lane):
            block.by_lane[0, lane] = _chooses(nodes, block, lane)
        elif lane_of(failed, lane):
            block.by_lane[0, lane] = _retreats(block.devices, lane)
    return load(block.by_lane, 0)


@lean_kernel
def solve_block(network: Network, block: Block, lanes: np.ndarray, tolerance: float) -> None:
    """Solve the lanes that are set in the mask `lanes[0]`, and clear those that have no solution."""
    nodes, wanted = network.nodes, load(lanes, 0)
    for k in range(len(nodes)):
        if nodes[k].kind != PQ:
            store(block.holding, k, where(wanted, 1.0, load(block.holding, k)))
            store(block.at_limit, k, where(wanted, 0j, load(block.at_limit, k)))
    for k in range(len(block.devices)):
        for lane in range(LANES):
            if lane_of(wanted, lane):
                begin_step(block.devices[k, lane])
    done, near = repeat(0.0), repeat(0.0)
    for _ in range(_MOST_CHOICES):
        if any_of(wanted * (1.0 - near)):
            _restart(nodes, block, wanted * (1.0 - near), False)
        near = _settle(network, block, wanted, near, tolerance)
        again = _ask_devices(nodes, block, near, wanted - near)
        wanted = maximum(again, _limit_generators(network, block, near * (1.0 - again)))
        done += near * (1.0 - wanted)
        if not any_of(wanted):
            break
    store(lanes, 0, done)


@lean_kernel
def report_devices(nodes: np.ndarray, block: Block, lane: int, out: np.ndarray) -> None:
    """Write each device's results in a solved lane to its row of `out`."""
    for k in range(len(block.devices)):
        terminals, frame = measure(block.devices[k, lane], nodes, block.demand, block.v, lane)
        report(block.devices[k, lane], terminals, frame, out[k])
