"""The one compiled loop that steps every circuit: sample, modulate, cross the step, keep the accounts."""

import math
from typing import Any

import numpy as np

from hdt_pp._jit import inlined_kernel, lean_kernel
from hdt_pp.switching import network, pwm
from hdt_pp.switching.records import (
    BAD_OUTPUT,
    DONE,
    NEW_TOPOLOGY,
    NOT_FINITE,
    OUT_OF_BOUNDS,
    Machine,
    Tables,
)
from hdt_pp.switching.simd import ROWS, call_law


@inlined_kernel
def _probe(m: Machine, number: int) -> float:
    term = m.terms[number]
    total = term.weight * m.board[term.from_at]
    while term.following:
        term = m.terms[term.following]
        total += term.weight * m.board[term.from_at]
    return total


@inlined_kernel
def _pass_outputs(m: Machine, controller: Any) -> None:
    for number in range(controller.first_wire, controller.last_wire):
        m.board[m.wires[number].to_at] = m.board[m.wires[number].from_at]


@inlined_kernel
def _sample_controllers(m: Machine, tables: Tables, run: Any) -> bool:
    """Run the controllers that are due, and say if there was one. Notes an output that is no number."""
    sampled = False
    for number in range(len(m.controllers)):
        c = m.controllers[number]
        if c.next_step > run.step:
            continue
        if not sampled:
            network.read_rows(m, tables, run, m.now, run.measured_block, run.signal_block)
        for gather in range(c.first_gather, c.last_gather):
            m.board[m.gathers[gather].to_at] = _probe(m, gather)
        if c.delay:
            _pass_outputs(m, c)
        call_law(c.law, run.step * run.step_s, c.measured, c.settings, c.state, c.out)
        for place in range(c.out_at, c.out_at + c.outputs):
            if math.isnan(m.board[place]):
                run.culprit = place
        if not c.delay or c.samples == 0:
            _pass_outputs(m, c)
        c.samples += 1
        c.next_step = math.floor((math.floor(run.step / c.period + 0.5) + 1) * c.period + 0.5)
        sampled = True
    return sampled


@inlined_kernel
def _share_before(distance: float) -> float:
    """Under linear interpolation, the share of a step's weight that lies before a point so many steps on."""
    clipped = min(max(distance, -1.0), 1.0)
    return 0.5 + clipped - 0.5 * clipped * abs(clipped)


@inlined_kernel
def _record(m: Machine, tables: Tables, run: Any) -> None:
    """Add this step's part to each sample whose window reaches it. A held signal takes the nearest step."""
    half, sample = 0.5 * run.window, run.recorded
    while sample < m.recording.shape[1]:
        ahead = (run.first_sample + sample) * run.spacing - run.step
        if ahead - half >= 1.0:
            return
        if sample == run.recorded:
            network.read_rows(m, tables, run, m.now, run.signal_block, run.audit_block)
        weight, nearest = 1.0 - abs(ahead), 1.0 if -0.5 <= ahead < 0.5 else 0.0
        if half:
            weight = (_share_before(ahead + half) - _share_before(ahead - half)) / run.window
        for signal in range(len(m.recording)):
            gather = run.signal_gather + signal
            m.recording[signal, sample] += _probe(m, gather) * (nearest if m.gathers[gather].held else weight)
        sample += 1
        if ahead + half <= 0.0:
            run.recorded = sample


@inlined_kernel
def _steer_sources(m: Machine, run: Any, waves: Any) -> None:
    """Set each source's change over this step: towards its waveform's next value, or along its ramp."""
    changes = run.states + run.inputs + len(m.arms)
    for number in range(run.waves):
        m.now[changes + number] = waves[number] - m.now[run.states + number]
    for number in range(len(m.ramps)):
        ramp, source = m.ramps[number], run.waves + number
        if m.board[ramp.command_at] != ramp.target:
            ramp.target, ramp.left = m.board[ramp.command_at], ramp.steps
        m.now[changes + source] = (ramp.target - m.now[run.states + source]) / ramp.left if ramp.left else 0.0
        ramp.left = max(ramp.left - 1, 0)


@inlined_kernel
def _audit(m: Machine, tables: Tables, run: Any) -> int:
    """Integrate the sources' power and the resistors' losses by trapezoids, and check the limits."""
    network.read_rows(m, tables, run, m.now, run.audit_block, run.last_block)
    first = run.rows_at + run.audit_block * ROWS
    power = gross = loss = 0.0
    for number in range(run.inputs):
        given = m.now[run.states + number] * m.board[first + number]
        power, gross = power + given, gross + abs(given)
    for place in range(first + run.inputs, first + run.inputs + run.resistors):
        loss += m.board[place] * m.board[place]
    half = 0.5 * (run.step - run.audited) * run.step_s
    run.supplied_j += half * (power + run.power)
    run.dissipated_j += half * (loss + run.loss)
    run.exchanged_j += half * (gross + run.gross)
    run.power, run.loss, run.gross, run.audited = power, loss, gross, run.step
    for gather in range(run.limit_gather, len(m.gathers)):
        if abs(_probe(m, gather)) > m.gathers[gather].limit:
            run.culprit = gather - run.limit_gather
            return OUT_OF_BOUNDS
    for state in range(run.states):
        gross += m.now[state]
    return DONE if math.isfinite(loss + gross) else NOT_FINITE


@lean_kernel
def advance(m: Machine, tables: Tables, waves: np.ndarray, last_step: int) -> int:
    """Step until `last_step`, and return why it stopped. After `NEW_TOPOLOGY` it can be called again.

    The last rows of `waves` are the waveform sources' values at the ends of the steps that are left.
    """
    run = m.run[0]
    commands_changed = True
    while run.step < last_step:
        if not run.prepared:
            commands_changed |= _sample_controllers(m, tables, run)
            if run.culprit >= 0:
                return BAD_OUTPUT
            _record(m, tables, run)
            _steer_sources(m, run, waves[len(waves) - (last_step - run.step)])
            slopes = tables.reaction[run.topology, 0]
            if commands_changed:
                pwm.take_modulation(m, run)
                network.take_switch_commands(m, run)
            pwm.find_edges(m, run, slopes)
            pwm.set_arm_voltages(m, run)
            run.prepared, commands_changed = 1, False
        if not network.cross_step(m, tables, run):
            return NEW_TOPOLOGY
        pwm.hold_blocked_arms(m, run, tables.reaction[run.topology, 1], tables.response[run.topology])
        pwm.charge_links(m, run)
        run.step, run.prepared = run.step + 1, 0
        if run.step - run.audited >= run.audit_every or run.step == last_step:
            verdict = _audit(m, tables, run)
            if verdict != DONE:
                return verdict
    return DONE
