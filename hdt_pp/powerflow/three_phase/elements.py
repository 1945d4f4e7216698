"""What the loads and the devices draw at given voltages, for both three-phase solvers."""

import math
from typing import Any

import numpy as np

from hdt_pp._jit import inner_kernel, lean_kernel
from hdt_pp.devices import sequence_parts as sp
from hdt_pp.devices.laws import takes_back, widens
from hdt_pp.devices.parts import TINY, magnitude
from hdt_pp.devices.phase_laws import begin_phase_step, phases_decide, phases_give_way, report_phases
from hdt_pp.devices.record import DVR, STATCOM
from hdt_pp.devices.sequence_parts import SequenceTerminals, Triple
from hdt_pp.devices.statcom.table import POWER_FACTOR
from hdt_pp.powerflow.lanes import LANES, Lanes, conj, imag, lane_of, load, real, repeat, store, where
from hdt_pp.powerflow.network import PQ
from hdt_pp.powerflow.nodes import get, zip_demand
from hdt_pp.powerflow.three_phase.model import DEMAND, INPUTS_PER_NODE, VM_SET, PhaseBlock

_PER_LINE_VOLT = 1 / math.sqrt(3)


@inner_kernel
def load_triple(array: np.ndarray, row: int) -> Triple:
    return load(array, row), load(array, row + 1), load(array, row + 2)


@inner_kernel
def get_triple(array: np.ndarray, row: int, lane: int) -> Triple:
    return get(array, row, lane), get(array, row + 1, lane), get(array, row + 2, lane)


@inner_kernel
def put_triple(array: np.ndarray, row: int, lane: int, values: Triple) -> None:
    for k in range(3):
        array[row + k, 0, lane], array[row + k, 1, lane] = values[k].real, values[k].imag


@inner_kernel
def _part_current(node: Any, nominal: Lanes, v: Lanes) -> Lanes:
    """The current in one of an element's three parts, with `v` across it."""
    return conj((zip_demand(node, nominal, v) if node.has_zip else nominal) * 3.0 / v)


@inner_kernel
def load_currents(node: Any, inputs: np.ndarray, k: int, v: Triple) -> Triple:
    """The sequence currents that node k's loads and static generators draw at the sequence voltages `v`."""
    a, b, c = sp.in_phases(v)
    row, i_a, i_b, i_c = INPUTS_PER_NODE * k + DEMAND, repeat(0j), repeat(0j), repeat(0j)
    if node.has_star:
        i_a = _part_current(node, load(inputs, row), a)
        i_b = _part_current(node, load(inputs, row + 1), b)
        i_c = _part_current(node, load(inputs, row + 2), c)
    if node.has_delta:
        i_ab = _part_current(node, load(inputs, row + 3), (a - b) * _PER_LINE_VOLT) * _PER_LINE_VOLT
        i_bc = _part_current(node, load(inputs, row + 4), (b - c) * _PER_LINE_VOLT) * _PER_LINE_VOLT
        i_ca = _part_current(node, load(inputs, row + 5), (c - a) * _PER_LINE_VOLT) * _PER_LINE_VOLT
        i_a, i_b, i_c = i_a + i_ab - i_ca, i_b + i_bc - i_ab, i_c + i_ca - i_bc
    return sp.in_sequences((i_a, i_b, i_c))


@inner_kernel
def _local_demand(nodes: np.ndarray, block: PhaseBlock, k: int, lane: int) -> complex:
    v = load_triple(block.state, 3 * k)
    current = load_currents(nodes[k], block.inputs, k, v)
    power = v[0] * conj(current[0]) + v[1] * conj(current[1] + nodes[k].y_shunt * v[1])
    power += v[2] * conj(current[2] + nodes[k].y_shunt * v[2])
    return complex(lane_of(real(power), lane), lane_of(imag(power), lane))


@inner_kernel
def terminals(
    d: Any, state: np.ndarray, row: int, lane: int, demand: complex
) -> tuple[SequenceTerminals, complex]:
    """A device's terminals in its own frame, and that frame's unit phasor. Its outputs start at `row`."""
    near = get_triple(state, 3 * d.near, lane)
    vm = magnitude(near[1])
    frame = near[1] * (1.0 / vm) if vm > TINY else 1.0 + 0j
    back = frame.conjugate()
    return SequenceTerminals(
        (near[0] * back, complex(max(vm, TINY)), near[2] * back),
        sp.turned(get_triple(state, 3 * d.far, lane), back),
        magnitude(get(state, 3 * d.control + 1, lane)),
        demand,
        get_triple(state, row, lane),
        get_triple(state, row + 3, lane),
    ), frame


@inner_kernel
def measure(nodes: np.ndarray, block: PhaseBlock, k: int, lane: int) -> tuple[SequenceTerminals, complex]:
    d = block.devices[k, lane]
    corrects = d.kind == STATCOM and d.mode == POWER_FACTOR
    demand = _local_demand(nodes, block, d.near, lane) if corrects else 0j
    return terminals(d, block.state, 3 * len(nodes) + 6 * k, lane, demand)


@lean_kernel
def restart(nodes: np.ndarray, block: PhaseBlock, mask: np.ndarray, new_step: bool) -> None:
    """Put the lanes in `mask[0]` at the first guess. A new step also takes back the devices' choices."""
    chosen = load(mask, 0)
    for row in range(len(block.state)):
        start, k = repeat(0j), row // 3
        if k < len(nodes) and row % 3 == 1:
            start = repeat(nodes[k].start)
            if nodes[k].kind != PQ:
                start *= real(load(block.inputs, INPUTS_PER_NODE * k + VM_SET)) / magnitude(nodes[k].start)
        store(block.state, row, where(chosen, start, load(block.state, row)))
    for k in range(len(block.devices) if new_step else 0):
        for lane in range(LANES):
            if mask[0, lane]:
                begin_phase_step(block.devices[k, lane], block.unbalance[k, lane])


@inner_kernel
def _chooses(nodes: np.ndarray, block: PhaseBlock, lane: int) -> bool:
    """Whether a device of a solved lane makes a choice or, failing that, tries a wider reach."""
    changed = False
    for k in range(len(block.devices)):
        t = measure(nodes, block, k, lane)[0]
        changed |= phases_decide(block.devices[k, lane], block.unbalance[k, lane], t)
    for k in range(len(block.devices)):
        changed = changed or widens(block.devices[k, lane])
    return changed


@inner_kernel
def _retreats(block: PhaseBlock, lane: int) -> bool:
    """Whether a device of a failed lane takes back its try or, failing that, any gives way."""
    for k in range(len(block.devices)):
        if takes_back(block.devices[k, lane]):
            return True
    for is_dvr in (False, True):  # a DVR starts inside its dead band only as a last resort
        changed = False
        for k in range(len(block.devices)):
            if (block.devices[k, lane].kind == DVR) == is_dvr:
                changed |= phases_give_way(block.devices[k, lane], block.unbalance[k, lane])
        if changed:
            return True
    return False


@lean_kernel
def ask_devices(nodes: np.ndarray, block: PhaseBlock, masks: np.ndarray) -> None:
    """From the masks of the solved and the failed lanes, to a third: the devices have changed something."""
    for lane in range(LANES):
        if masks[0, lane]:
            masks[2, lane] = _chooses(nodes, block, lane)
        else:
            masks[2, lane] = masks[1, lane] != 0.0 and _retreats(block, lane)


@lean_kernel
def report_lanes(nodes: np.ndarray, block: PhaseBlock, out: np.ndarray) -> None:
    """Write each device's results to `out`, [lane, device, PHASE_REPORTED], for as many lanes as it has."""
    for lane in range(len(out)):
        for k in range(len(block.devices)):
            d = block.devices[k, lane]
            t, frame = measure(nodes, block, k, lane)
            control = get_triple(block.state, 3 * d.control, lane)
            report_phases(d, block.unbalance[k, lane], t, control, frame, out[lane, k])
