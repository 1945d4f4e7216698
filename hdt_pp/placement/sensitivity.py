"""Kernels that read the meters in a solved block, and find how a series voltage on any line moves them.

With the load flow's Jacobian J and a reading's gradient c, one solution of J' mu = c gives the reading's
change for power injected anywhere, and so for a series voltage on every line at once.
"""

import math
from typing import Any

import numpy as np

from hdt_pp._jit import inner_kernel, lean_kernel
from hdt_pp.devices.parts import TINY, direction, magnitude, squared
from hdt_pp.placement.meters import POINTS_PER_PU
from hdt_pp.powerflow.lanes import LANES, Lanes, conj, imag, load, real, rectangular, repeat, store
from hdt_pp.powerflow.network import PQ, SLACK, Block, Network
from hdt_pp.powerflow.nodes import add, get
from hdt_pp.powerflow.physics import newton_step
from hdt_pp.powerflow.sparse import Elimination


@inner_kernel
def _series_voltage(branch: Any, devices: np.ndarray, v: np.ndarray, end: int, lane: int) -> complex:
    """What the branch's device adds to the voltage at this end, in the network's frame."""
    if branch.device < 0 or devices[branch.device, lane].near != branch.nodes[end]:
        return 0j
    return get(v, len(v) - 2 * (len(devices) - branch.device), lane) * direction(
        get(v, branch.nodes[end], lane)
    )


@inner_kernel
def _end_voltages(branch: Any, devices: np.ndarray, v: np.ndarray, lane: int) -> tuple[complex, complex]:
    return (
        get(v, branch.nodes[0], lane) + _series_voltage(branch, devices, v, 0, lane),
        get(v, branch.nodes[1], lane) + _series_voltage(branch, devices, v, 1, lane),
    )


@inner_kernel
def _current(branch: Any, ends: tuple[complex, complex], end: int) -> complex:
    return branch.y[end, 0] * ends[0] + branch.y[end, 1] * ends[1]


@inner_kernel
def _percent_per_current(branch: Any, ends: tuple[complex, complex], end: int) -> float:
    return branch.percent[end] * (magnitude(ends[end]) if branch.by_power else 1.0)


@lean_kernel
def read_branches(
    branches: np.ndarray, devices: np.ndarray, v: np.ndarray, readings: np.ndarray, power: np.ndarray
) -> None:
    """Fill `readings` [lane, probe] with the loadings, and `power` [lane, branch] with what enters them."""
    for lane in range(len(readings)):
        for k in range(len(branches)):
            branch = branches[k]
            ends = _end_voltages(branch, devices, v, lane)
            harmonic = devices[branch.device, lane].i_harmonic if branch.device >= 0 else 0.0
            for end in range(2):
                rms = math.sqrt(squared(_current(branch, ends, end)) + harmonic * harmonic)
                readings[lane, 2 * k + end] = rms * _percent_per_current(branch, ends, end)
            power[lane, k] = ends[0] * _current(branch, ends, 0).conjugate()


@lean_kernel
def read_currents(
    branches: np.ndarray, lines: np.ndarray, devices: np.ndarray, v: np.ndarray, currents: np.ndarray
) -> None:
    """Fill `currents` [lane, line] with those at the lines' from ends, in the frames of their from buses."""
    for lane in range(len(currents)):
        for k in range(len(lines)):
            branch = branches[lines[k]]
            frame = direction(get(v, branch.nodes[0], lane))
            currents[lane, k] = (
                _current(branch, _end_voltages(branch, devices, v, lane), 0) * frame.conjugate()
            )


@inner_kernel
def _transposed(blocks: np.ndarray, block: int, z: Lanes) -> Lanes:
    return rectangular(real(conj(load(blocks, 2 * block)) * z), real(conj(load(blocks, 2 * block + 1)) * z))


@inner_kernel
def _solve_transposed(plan: Elimination, blocks: np.ndarray, x: np.ndarray) -> None:
    size = len(plan.order)
    for place in range(size):
        solved = load(x, plan.order[place])
        for link in range(plan.first_link[place], plan.first_link[place + 1]):
            later = plan.later[link]
            store(x, later, load(x, later) - _transposed(blocks, size + 2 * link + 1, solved))
    for place in range(size - 1, -1, -1):
        pivot = plan.order[place]
        rest = load(x, pivot)
        for link in range(plan.first_link[place], plan.first_link[place + 1]):
            rest -= _transposed(blocks, size + 2 * link, load(x, plan.later[link]))
        a, b = load(blocks, 2 * pivot), load(blocks, 2 * pivot + 1)
        store(x, pivot, (a * imag(rest) - b * real(rest)) * 1j / imag(conj(a) * b))


@inner_kernel
def _set_gradient(branches: np.ndarray, block: Block, probe: int, across: bool, lane: int) -> complex:
    """Put a probe's gradient by the unknowns into `block.x`. Returns that by its own branch's current.

    `across` asks for the part at right angles to the present current, in the frame of that end's bus.
    """
    meter, end = probe // 2, probe % 2
    if meter >= len(branches):
        node = meter - len(branches)
        add(
            block.x,
            node,
            lane,
            (1 - 2 * end) * POINTS_PER_PU * magnitude(get(block.state, node, lane)) * (1.0 - across) + 0j,
        )
        return 0j
    branch = branches[meter]
    ends = _end_voltages(branch, block.devices, block.state, lane)
    current = _current(branch, ends, end)
    by_current = direction(current) * _percent_per_current(branch, ends, end)
    if across:
        by_current *= 1j
        add(block.x, branch.nodes[end], lane, -by_current * current.conjugate())
    for side in range(2):
        node, by_voltage = branch.nodes[side], by_current * branch.y[end, side].conjugate()
        if branch.by_power and side == end and not across:
            by_voltage += branch.percent[end] * magnitude(current) * direction(ends[end])
        v = get(block.state, node, lane)
        turning = complex((by_voltage * v.conjugate()).real, (by_voltage * ends[side].conjugate()).imag)
        add(block.x, node, lane, turning)
        if branch.device >= 0 and block.devices[branch.device, lane].near == node:
            add(block.x, len(block.holding) + 2 * branch.device, lane, by_voltage * direction(v).conjugate())
    return by_current


@inner_kernel
def _by_injection(nodes: np.ndarray, block: Block) -> None:
    """Power that a slack takes up, or reactive power that a generator does, moves nothing."""
    for k in range(len(nodes)):
        if nodes[k].kind != PQ:
            mu, free = load(block.x, k), 1.0 - load(block.holding, k)
            store(block.x, k, rectangular(real(mu) * (1.0 - (nodes[k].kind == SLACK)), imag(mu) * free))


@inner_kernel
def _slope_of_bare_line(line: Any, block: Block, current: complex, lane: int) -> complex:
    """A first series voltage de draws the currents y * de at both ends, and the power Re(de conj(I))."""
    near, far = get(block.state, line.nodes[0], lane), get(block.state, line.nodes[1], lane)
    at_near, at_far = get(block.x, line.nodes[0], lane), get(block.x, line.nodes[1], lane)
    by_currents = near * (at_near * line.y[0, 0]).conjugate() + far * (at_far * line.y[1, 0]).conjugate()
    return -by_currents * direction(near).conjugate() - at_near.real * current


@lean_kernel
def find_slopes(
    network: Network,
    block: Block,
    wanted: np.ndarray,
    branches: np.ndarray,
    probes: np.ndarray,
    lines: np.ndarray,
    currents: np.ndarray,
    transfer: np.ndarray,
    slopes: np.ndarray,
    transfer_slopes: np.ndarray,
    own: np.ndarray,
) -> None:
    """Fill `slopes` [lane, row, line]: a series voltage de moves a row by Re(conj(slope) * de).

    A probe has two rows: along its present phasor, and across. `probes` [lane, row] is padded with -1. On a
    line with a DPFC, de is added to what its law gives. `transfer` is the demand that one MW of transfer adds
    at each node, and `own` is scratch.
    """
    nodes, jacobian, lanes = network.nodes, network.jacobian, load(wanted, 0)
    newton_step(block, network, lanes, lanes, repeat(1e3 * TINY))  # for its factors
    for row in range(probes.shape[1]):
        for k in range(len(block.x)):
            store(block.x, k, repeat(0j))
        for lane in range(min(LANES, len(probes))):
            if probes[lane, row] >= 0:
                own[lane] = _set_gradient(branches, block, probes[lane, row], row % 2 == 1, lane)
        _solve_transposed(jacobian.plan, block.blocks, block.x)
        _by_injection(nodes, block)
        for lane in range(len(probes)):
            if probes[lane, row] < 0:
                continue
            for k in range(len(transfer)):
                transfer_slopes[lane, row] -= (get(block.x, k, lane).conjugate() * transfer[k]).real
            for k in range(len(lines)):
                line, probe = branches[lines[k]], probes[lane, row]
                if line.device >= 0:
                    slopes[lane, row, k] = get(block.x, len(nodes) + 2 * line.device, lane)
                    continue
                slopes[lane, row, k] = _slope_of_bare_line(line, block, currents[lane, k], lane)
                if lines[k] == probe // 2:
                    frame = direction(get(block.state, line.nodes[0], lane))
                    slopes[lane, row, k] += own[lane] * (line.y[probe % 2, 0] * frame).conjugate()
