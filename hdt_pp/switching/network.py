"""The linear network within one step, and the diodes, switches and cores that change its topology.

A step is normally one matrix product, plus a tabulated response for each edge. If a valve leaves its bounds,
the step is halved until the fine step is found in which that happens.
"""

import math
from typing import Any

from hdt_pp._jit import inlined_kernel
from hdt_pp.switching.records import Machine, Tables
from hdt_pp.switching.simd import ROWS, add_scaled, block_product

NO_CURRENT = 1e-9  # A


@inlined_kernel
def read_rows(m: Machine, tables: Tables, run: Any, vector: Any, first: int, last: int) -> None:
    """Put these blocks of output rows on the board."""
    for block in range(first, last):
        block_product(tables.readout[run.topology, block], vector, m.board, run.rows_at + block * ROWS)


@inlined_kernel
def _set_valve(m: Machine, run: Any, valve: Any, state: int) -> None:
    if state != valve.state:
        run.topology = -1
    valve.state, valve.sign, valve.opening = state, 1.0, 0
    valve.low, valve.high = m.bounds[valve.first_bound + state, 0], m.bounds[valve.first_bound + state, 1]
    m.board[valve.state_at] = state


@inlined_kernel
def take_switch_commands(m: Machine, run: Any) -> None:
    """Close the switches that are told to, and let the others wait for their current to pass through zero."""
    for number in range(len(m.valves)):
        valve = m.valves[number]
        if valve.command_at < 0:
            continue
        if m.board[valve.command_at] > 0.5:
            _set_valve(m, run, valve, 1)
        elif valve.state == 1 and not valve.opening:
            valve.sign = math.copysign(1.0, m.board[run.rows_at + len(m.arms) + number])
            valve.low, valve.opening = NO_CURRENT, 1


@inlined_kernel
def find_topology(m: Machine, tables: Tables, run: Any) -> bool:
    """Look up the valves' states among the known topologies."""
    for topology in range(run.topologies):
        number = 0
        while number < len(m.valves) and tables.valve_states[topology, number] == m.valves[number].state:
            number += 1
        if number == len(m.valves):
            run.topology = topology
            return True
    return False


@inlined_kernel
def _try_stretch(m: Machine, tables: Tables, run: Any, level: int) -> None:
    """Fill `trial` with the vector `2**level` fine steps on, and read the arms' currents and the guards."""
    for block in range(tables.transition.shape[2]):
        block_product(tables.transition[run.topology, level, block], m.now, m.trial, block * ROWS)
    fine, end = 1 << run.levels, run.position + (1 << level)
    arms, share = run.states + run.inputs, (1 << level) / fine
    for number in range(run.inputs):
        m.trial[run.states + number] = m.now[run.states + number] + share * m.now[arms + len(m.arms) + number]
    for number in range(len(m.arms)):
        m.trial[arms + number] = m.now[arms + number]
    for number in range(run.edges):
        edge = m.edges[number]
        if run.position <= edge.time * fine < end:
            age = end - edge.time * fine
            whole = min(int(age), fine - 1)
            response = tables.response[run.topology, edge.arm]
            add_scaled(m.trial, response[whole], edge.size * (whole + 1 - age))
            add_scaled(m.trial, response[whole + 1], edge.size * (age - whole))
            m.trial[arms + edge.arm] += edge.size
    read_rows(m, tables, run, m.trial, 0, run.measured_block)


@inlined_kernel
def _first_breach(m: Machine, run: Any) -> tuple[int, int]:
    """The first valve that is out of its bounds, and the way its state has to go; 0 if there is none."""
    for number in range(len(m.valves)):
        valve = m.valves[number]
        guard = valve.sign * m.board[run.rows_at + len(m.arms) + number]
        if guard < valve.low or guard > valve.high:
            return number, 1 if guard > valve.high else -1
    return 0, 0


@inlined_kernel
def cross_step(m: Machine, tables: Tables, run: Any) -> bool:
    """Go on to the end of the step. False if that needs a topology whose tables are still to be made.

    Changing only the first valve in breach, and trying again, finds the consistent states of a network of
    diodes (Murty's least-index rule).
    """
    level = run.levels if run.tries == 0 else 0
    while run.position < 1 << run.levels:
        if run.topology < 0 and not find_topology(m, tables, run):
            return False
        while run.position & ((1 << level) - 1):
            level -= 1
        _try_stretch(m, tables, run, level)
        number, way = _first_breach(m, run)
        if way and level:
            level -= 1
        elif way and run.tries <= 2 * len(m.valves):
            _set_valve(m, run, m.valves[number], m.valves[number].state + way)
            run.tries += 1
        else:
            for place in range(run.states + run.inputs + len(m.arms)):
                m.now[place] = m.trial[place]
            run.position += 1 << level
            level, run.tries = run.levels, 0
    run.position = 0
    return True
