"""One sample of the STATCOM's controller."""

import math
from typing import Any

from hdt_pp._jit import inner_kernel, lean_kernel
from hdt_pp.devices import parts
from hdt_pp.switching.blocks import clarke, unit, zero_sequence
from hdt_pp.switching.cascade.cells import RUNNING, UNDERVOLTAGE, draw_losses, modulate, protect, survey, trip
from hdt_pp.switching.cascade.voltmeters import read_means
from hdt_pp.switching.cascade.window import slide, watch_step
from hdt_pp.switching.statcom import reference
from hdt_pp.switching.statcom.balance import balance_arms
from hdt_pp.switching.statcom.current_loop import follow
from hdt_pp.switching.statcom.reference import space_vector

_EMPTY_PU = 0.5  # of a cell's voltage; assumed
_RECOVERY_PU = 0.2  # the current that is left to recharge drained cells
# The frame follows a voltage V within this many samples over V, and so keeps a dead bus's angle.
_FRAME_MEMORY_PU = 1.0


@inner_kernel
def _is_running(t: float, m: Any, p: Any, s: Any, out: Any) -> bool:
    """A trip blocks the cells and opens the breaker."""
    survey(s.cells, t, m.v_cell)
    for k in range(3):
        protect(s.cells, t, m.i_grid[k] / (p.i_base * s.device.i_shunt))
    if s.cells.lowest_v < _EMPTY_PU * s.cells.volt:
        trip(s.cells, t, UNDERVOLTAGE)
    running = s.cells.trip == RUNNING
    out.closed, out.blocked = (1.0, 0.0) if running else (0.0, 1.0)
    draw_losses(s.cells, m.v_cell, 1e6 * s.device.pl_mw if running else 0.0, out.feed_a)
    return running


@inner_kernel
def _fundamental(m: Any, p: Any, s: Any, turn: complex) -> tuple[complex, complex, complex, float]:
    """The positive and negative sequence to draw, the arms' zero sequence, and the current left over."""
    read_means(m.flux_grid, s.flux_grid, p.sample_s, s.v_mean)
    v1, v2 = reference.sequences(s.voltage, clarke(s.v_mean) / p.v_base, turn * p.from_mean)
    watch_step(s.watch, s.voltage.positive.change)
    vm, s.frame = parts.magnitude(v1), parts.direction(v1 + _FRAME_MEMORY_PU * s.frame)
    demand = v1 * slide(s.demand, clarke(m.i_demand) / p.i_base * turn.conjugate()).conjugate()
    charging_mw, allowed = reference.hold_energy(s, vm)
    extra_mw = charging_mw - (v2 * s.unbalancing.conjugate()).real
    i1 = reference.positive_current(p, s, vm, demand, extra_mw, allowed)
    i2 = reference.negative_current(p, s, v2, i1, allowed)
    zero, balancing = balance_arms(p, s, v1, v2, i1, i2)
    worst = reference.worst_phase(s, i1, i2 + balancing)
    share = min(1.0, max(allowed, _RECOVERY_PU * s.device.i_shunt) / max(worst, parts.TINY))
    return (
        share * i1,
        share * (i2 + balancing),
        share * zero if p.delta else zero,
        parts.remainder(allowed, worst),
    )


@inner_kernel
def _common_voltage(m: Any, p: Any, zero: complex, turn: complex) -> float:
    """A star's neutral voltage, or the voltage that drives a delta's circulating current."""
    if not p.delta:
        return p.v_base * (zero * turn * p.ahead).real
    fed = -p.i_base * zero * turn
    return p.circulating_ohm * (fed.real - zero_sequence(m.i_arm)) + (p.z_arm_ohm * fed * p.ahead).real


@lean_kernel
def control(t: float, m: Any, p: Any, s: Any, out: Any) -> None:
    if not _is_running(t, m, p, s, out):
        return
    turn = unit(p.omega * t)
    i1, i2, zero, room = _fundamental(m, p, s, turn)
    harmonics = reference.harmonic_current(p, s, clarke(m.i_nonlinear) / p.i_base, turn, room)
    drawn = space_vector(i1, i2, turn) + harmonics
    squares = slide(s.current_squares, complex(parts.squared(drawn))).real
    parts.book_losses(s.device, 0.0, complex(math.sqrt(max(squares, 0.0))))

    error = clarke(m.i_grid) - p.i_base * drawn
    v_added = p.v_base * space_vector(p.v_fixed - p.z_filter * i1, -p.z_filter * i2, turn * p.ahead)
    follow(p, s, error, clarke(m.v_grid), v_added, _common_voltage(m, p, zero, turn), out.v_arm)
    for arm in range(3):
        modulate(s.cells, arm, out.v_arm[arm], m.i_arm[arm], 1.0, out.m)
