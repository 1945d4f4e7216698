"""The fast solver, for networks without voltage-holding generators: iterate on the injected currents.

The admittance matrix is factored once. Loads, devices and tap changes all enter as currents that are worked
out from the last round's voltages.

Within a round the devices first see the new voltages of the core alone, and move. The other nodes then get
voltages that hold those moves. Otherwise each move would reach the loads a round late, and overshoot.
"""

import numpy as np

from hdt_pp._jit import inner_kernel
from hdt_pp.devices.record import SHUNT
from hdt_pp.powerflow.lanes import (
    LANES,
    Lanes,
    any_of,
    conj,
    greater,
    less_product,
    load,
    maximum,
    prefetch,
    repeat,
    squared,
    store,
    where,
)
from hdt_pp.powerflow.moves import ask_laws, move_jointly
from hdt_pp.powerflow.network import Block, Factors, Network
from hdt_pp.powerflow.nodes import choose, increase, put, unit
from hdt_pp.powerflow.physics import first_output, positive_row, sequence_count, substitute_forward

AHEAD = 8  # places in the order at which rows are prefetched


@inner_kernel
def _read_hosts(block: Block) -> None:
    """Put each host's y_nn and then y_fn, by sequence, into `by_output`, and its frame into `by_device`."""
    width, hosts = sequence_count(block), block.by_output
    for k in range(len(block.devices)):
        store(block.by_device, k, unit(load(block.state, positive_row(block, block.devices[k, 0].near))))
        for lane in range(LANES):
            d = block.devices[k, lane]
            for end in range(2):
                row = width * (2 * k + end)
                put(hosts, row + width // 2, lane, d.y_fn if end else d.y_nn)
                if width > 1:
                    put(hosts, row, lane, d.y_zero[2 * end])
                    put(hosts, row + 2, lane, d.y_negative[2 * end])


@inner_kernel
def _inject(block: Block, varying: np.ndarray) -> None:
    """Set the currents that stand for the devices and for the branches' changes of admittance."""
    state, injected, width = block.state, block.injected, sequence_count(block)
    for k in range(len(block.devices)):
        for s in range(width):
            store(injected, width * block.devices[k, 0].near + s, repeat(0j))
            store(injected, width * block.devices[k, 0].far + s, repeat(0j))
    for k in range(len(varying)):
        store(injected, varying[k].rows[0], repeat(0j))
        store(injected, varying[k].rows[1], repeat(0j))
    for k in range(len(varying)):
        for entry in range(4):
            row, column = varying[k].rows[entry // 2], varying[k].rows[entry % 2]
            increase(injected, row, -load(block.y_change, 4 * k + entry) * load(state, column))
    for k in range(len(block.devices)):
        d, first, frame = block.devices[k, 0], first_output(block, k), load(block.by_device, k)
        at_shunt = width * (d.far if d.shunt_is_far else d.near)
        for s in range(width):
            series, shunt = load(state, first + s) * frame, load(state, first + width + s)
            increase(injected, width * d.near + s, -load(block.by_output, 2 * width * k + s) * series)
            increase(injected, width * d.far + s, -load(block.by_output, 2 * width * k + width + s) * series)
            drawn = conj(shunt) * unit(load(state, at_shunt + s)) if s == width // 2 else shunt * frame
            increase(injected, at_shunt + s, -drawn)


@inner_kernel
def _substitute_back(factors: Factors, x: np.ndarray, v: np.ndarray, first: int, wanted: Lanes) -> Lanes:
    """The second half of a solve, from `x` to the voltages. Returns their largest change, squared."""
    upper = factors.upper
    change, summed = repeat(0.0), repeat(0.0)
    for place in range(len(factors.order) - 1, first - 1, -1):
        k, soon = factors.order[place], factors.order[max(place - AHEAD, 0)]
        prefetch(x, soon)
        prefetch(v, soon)
        voltage = load(x, k)
        for entry in range(upper.first[place], upper.first[place + 1]):
            voltage = less_product(voltage, load(v, upper.entries[entry].column), upper.entries[entry].value)
        voltage *= factors.inverse_pivot[place]
        step = where(wanted, voltage - load(v, k), 0j)  # a masked store would be slower on AMD processors
        change, summed = maximum(change, squared(step)), summed + squared(step)
        increase(v, k, step)
    return where(greater(np.inf, summed), change, np.inf)


@inner_kernel
def _turn_frames(block: Block, going: Lanes) -> None:
    """The voltages answer the series phasors as they were injected, before the near buses turned."""
    for k in range(len(block.devices)):
        frame = unit(load(block.state, positive_row(block, block.devices[k, 0].near)))
        turn, first = load(block.by_device, k) * conj(frame), first_output(block, k)
        store(block.by_device, k, frame)
        for row in range(first, first + sequence_count(block)):
            choose(block.state, row, going, load(block.state, row) * turn)


@inner_kernel
def _solve_part(block: Block, network: Network, forward_from: int, back_to: int, going: Lanes) -> Lanes:
    _inject(block, network.varying)
    substitute_forward(block, network.nodes, network.factors, forward_from)
    return _substitute_back(network.factors, block.x, block.state, back_to, going)


@inner_kernel
def _move_devices(block: Block, network: Network, going: Lanes) -> Lanes:
    """Returns the largest move, squared."""
    _turn_frames(block, going)
    largest = ask_laws(block, network.nodes, going, network.limits.shunt_weight)
    if len(network.coupling.source):
        move_jointly(block, network.coupling, going)
    for row in range(first_output(block, 0), len(block.state)):
        increase(block.state, row, load(block.x, row))
    return largest


@inner_kernel
def _moves_a_round(devices: np.ndarray) -> int:
    """A regulating shunt part knows its gain only roughly, and is worth a second move. But a series voltage
    that follows the current would swing if the loads did not answer each move."""
    moves = 1
    for k in range(len(devices)):
        if devices[k, 0].follows_current:
            return 1
        if devices[k, 0].regulating_part == SHUNT:
            moves = 2
    return moves


@inner_kernel
def iterate_currents(block: Block, network: Network, wanted: Lanes, tolerance: float) -> tuple[Lanes, Lanes]:
    """Solve the `wanted` lanes from their present state. Returns two masks: solved, and nearly so."""
    going, solved, change, core = wanted, repeat(0.0), repeat(np.inf), network.factors.first_core
    moves = _moves_a_round(block.devices)
    _read_hosts(block)
    for _ in range(network.limits.current_rounds):
        latest = repeat(0.0)
        for number in range(moves + 1):
            latest = maximum(
                latest, _solve_part(block, network, core * (number > 0), core * (number < moves), going)
            )
            if number < moves:
                latest = maximum(latest, _move_devices(block, network, going))
        change = where(going, latest, change)
        solved = wanted * greater(tolerance * tolerance, change)
        going = (wanted - solved) * greater(1e4, change)
        if not any_of(going):
            break
    return solved, (wanted - solved) * greater(1e-6, change)
