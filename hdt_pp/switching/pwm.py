"""The converters within one step: the legs' edges, dead time, and the charge that the links give.

The linear network sees each arm as a voltage that jumps at the edges. A link's voltage is taken at the middle
of the step, which leaves an error of second order. Its charge is the integral of the arm's current between
the edges, with the current taken as a straight line that bends at each edge.
"""

import math
from typing import Any

from hdt_pp._jit import inlined_kernel
from hdt_pp.switching.records import Machine
from hdt_pp.switching.simd import add_scaled

SOON = 1e-7  # of half a carrier period: rounding must not show a crossing as still to come
LATE = 1e-6  # of a step: an event this near its end belongs to the next, whose commands then apply
BLOCKING_SWEEPS = 12


@inlined_kernel
def _compare(leg: Any, time: float) -> float:
    """The gate that the carrier comparison gives from `time` on. Notes when to compare again."""
    place = time * leg.halves_per_step + leg.offset
    half = math.floor(place + SOON)
    if not leg.latched or half != leg.half:
        leg.m = leg.wanted
    leg.half = half
    rising = half % 2 == 0
    crossing = half + 0.5 + (0.5 if rising else -0.5) * leg.m
    before = place + SOON < crossing
    leg.next_compare = ((crossing if before else half + 1.0) - leg.offset) / leg.halves_per_step
    return 1.0 if before == rising else -1.0


@inlined_kernel
def _find_next_leg(m: Machine, run: Any) -> None:
    earliest, soonest = 0, math.inf
    for number, time in enumerate(m.leg_times):
        earliest, soonest = (number, time) if time < soonest else (earliest, soonest)
    run.next_leg = earliest


@inlined_kernel
def take_modulation(m: Machine, run: Any) -> None:
    """Hand the commands on the board to the legs. The averaged model takes them as the legs' levels."""
    for number in range(len(m.arms)):
        m.arms[number].blocked = m.board[m.arms[number].blocked_at] > 0.5
    for number in range(len(m.legs)):
        leg = m.legs[number]
        command = min(max(m.board[leg.command_at], -1.0), 1.0)
        leg.wanted = command if leg.gain > 0.0 else -command
        if run.averaged:
            m.cells[leg.cell].level += 0.5 * leg.gain * (leg.wanted - leg.level)
            leg.level = leg.wanted
        elif not leg.latched and leg.wanted != leg.m:
            if _compare(leg, run.step) != leg.gate:
                leg.next_compare = run.step
            m.leg_times[number] = min(leg.next_compare, leg.due)
    _find_next_leg(m, run)


@inlined_kernel
def _dead_delay(m: Machine, reaction: Any, leg: Any, time: float) -> float:
    """How late an edge comes. In the dead time the diodes decide, and hold a current that reaches zero.

    The delay gives the current at the end of the dead time its true value in each of these cases.
    """
    arm = m.arms[leg.arm]
    jump = leg.gain * leg.gate * m.board[m.links[leg.link].volt_at]
    bend = reaction[leg.arm, leg.arm] * jump
    at_end = arm.base + arm.slope * (time + leg.dead_time) + bend * leg.dead_time
    return min(max(at_end / bend, 0.0), leg.dead_time) if bend != 0.0 else 0.0


@inlined_kernel
def _switch_leg(m: Machine, run: Any, reaction: Any, leg: Any, time: float) -> None:
    """Let the leg follow its gate at `time` within the step, and bend the arms' currents there."""
    change = 0.5 * leg.gain * (leg.gate - leg.level)
    leg.level, leg.due = leg.gate, math.inf
    cell, own = m.cells[leg.cell], m.arms[leg.arm]
    cell.level += change
    if own.blocked:
        return
    cell.moved += change
    cell.charge -= change * (own.area + time * (own.base + 0.5 * time * own.slope))
    cell.lag -= change * 0.5 * time * time
    edge = m.edges[run.edges]
    edge.arm, edge.link, edge.time, edge.size = leg.arm, leg.link, time, change
    run.edges += 1
    jump = change * m.board[m.links[leg.link].volt_at]
    for number in range(len(m.arms)):
        arm, bend = m.arms[number], reaction[leg.arm, number] * jump
        arm.slope += bend
        arm.base -= bend * time
        arm.area += 0.5 * bend * time * time


@inlined_kernel
def find_edges(m: Machine, run: Any, reaction: Any) -> None:
    """List this step's edges in time order."""
    run.edges = 0
    while m.leg_times[run.next_leg] < run.step + 1 - LATE:
        leg = m.legs[run.next_leg]
        time = max(m.leg_times[run.next_leg] - run.step, 0.0)
        follows = leg.due <= leg.next_compare
        if not follows:
            gate = _compare(leg, run.step + time)
            if gate != leg.gate:
                leg.gate, leg.due = gate, math.inf  # a pulse shorter than its delay is lost
                if gate != leg.level:
                    delay = _dead_delay(m, reaction, leg, time) if leg.dead_time * leg.level else 0.0
                    leg.due, follows = run.step + time + delay, delay == 0.0
        if follows:
            _switch_leg(m, run, reaction, leg, time)
        m.leg_times[run.next_leg] = min(leg.next_compare, leg.due)
        _find_next_leg(m, run)


@inlined_kernel
def _level(cell: Any, arm: Any) -> float:
    return arm.share * cell.span if arm.blocked else cell.level


@inlined_kernel
def set_arm_voltages(m: Machine, run: Any) -> None:
    """Foresee the links' voltages at the middle of the step, and from them the arms' voltages and edges."""
    for number in range(len(m.links)):
        link = m.links[number]
        volt = m.board[link.volt_at]
        power = (m.board[link.feed_w_at] - link.loss_w) / max(volt, link.least_v)
        link.feed, link.charge = m.board[link.feed_a_at] + power - volt * link.siemens, 0.0
    for number in range(len(m.cells)):
        cell = m.cells[number]
        arm = m.arms[cell.arm]
        m.links[cell.link].charge += cell.charge + _level(cell, arm) * (arm.area + arm.base + 0.5 * arm.slope)
    for number in range(len(m.links)):
        link = m.links[number]
        link.middle = max(m.board[link.volt_at] + 0.5 * link.volts_per_step * (link.feed - link.charge), 0.0)
        link.charge = 0.0
    first = run.states + run.inputs
    for number in range(len(m.arms)):
        m.now[first + number] = m.arms[number].reach = 0.0
    for number in range(len(m.cells)):
        cell = m.cells[number]
        volt = m.links[cell.link].middle
        m.now[first + cell.arm] += (_level(cell, m.arms[cell.arm]) - cell.moved) * volt
        m.arms[cell.arm].reach += cell.span * volt
    for number in range(run.edges):
        m.edges[number].size *= m.links[m.edges[number].link].middle


@inlined_kernel
def hold_blocked_arms(m: Machine, run: Any, reaction: Any, response: Any) -> None:
    """Give each blocked arm the voltage that ends the step without current, as far as its diodes allow."""
    first = run.states + run.inputs
    for _ in range(BLOCKING_SWEEPS):
        moved = False
        for number in range(len(m.arms)):
            arm = m.arms[number]
            if not arm.blocked or arm.reach <= 0.0 or reaction[number, number] <= 0.0:
                continue
            wanted = arm.share - m.board[run.rows_at + number] / (reaction[number, number] * arm.reach)
            change = (min(max(wanted, -1.0), 1.0) - arm.share) * arm.reach
            arm.share += change / arm.reach
            m.now[first + number] += change
            for other in range(len(m.arms)):
                m.board[run.rows_at + other] += reaction[number, other] * change
            add_scaled(m.now, response[number, response.shape[1] - 1], change)
            moved = moved or abs(change) > 1e-6 * arm.reach
        if not moved:
            return


@inlined_kernel
def charge_links(m: Machine, run: Any) -> None:
    """Now that the arms' currents at the end of the step are known, take their charge from the links."""
    for number in range(len(m.cells)):
        cell = m.cells[number]
        arm = m.arms[cell.arm]
        missed = m.board[run.rows_at + cell.arm] - arm.base - arm.slope
        whole = arm.area + arm.base + 0.5 * (arm.slope + missed)
        m.links[cell.link].charge += cell.charge + missed * cell.lag + _level(cell, arm) * whole
        cell.moved = cell.charge = cell.lag = 0.0
    for number in range(len(m.arms)):
        arm, current = m.arms[number], m.board[run.rows_at + number]
        arm.base, arm.slope, arm.area = current, current - arm.base, 0.0
    fed = exchanged = 0.0
    for number in range(len(m.links)):
        link = m.links[number]
        before = m.board[link.volt_at]
        after = max(before + link.volts_per_step * (link.feed - link.charge), 0.0)
        m.board[link.volt_at] = after
        power = 0.5 * (before + after) * (link.feed if link.volts_per_step > 0.0 else link.charge)
        fed, exchanged = fed + power, exchanged + abs(power)
    run.fed_j += fed * run.step_s
    run.exchanged_j += exchanged * run.step_s
