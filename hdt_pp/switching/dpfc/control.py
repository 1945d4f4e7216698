"""The DPFC's sampled controller. `design.dpfc.control` has the linear models of its loops.

The flow loop asks the load flow's own law where the series voltage should be, given the measured phasors,
and moves that way at a limited rate. Set points, limits and priorities are thus written once.
"""

from typing import Any, NamedTuple

from hdt_pp._jit import inner_kernel, lean_kernel
from hdt_pp.devices import parts
from hdt_pp.devices.dpfc_law import dpfc_law, third_harmonic_window
from hdt_pp.devices.record import Terminals
from hdt_pp.switching.blocks import clarke, limit_magnitude, phase_value, unit
from hdt_pp.switching.dpfc.records import DC_VOLTAGE, MAX_GROUPS, OVERCURRENT, RUNNING
from hdt_pp.switching.dpfc.window import FUNDAMENTAL, MEAN, window_step
from hdt_pp.switching.sources import TURN

DC_TRIP_SHARE = 0.5  # of the DC voltage, either way
_LEAST_VM_PU = 0.05
_HARVEST_SHARE = 0.5  # of its voltage, with which a module may take power from the fundamental
_IDLE_SHARE = 0.02  # of the rated current; below it that fades out
_TRIM_SHARE = 0.3  # of the DC voltage: the most that the voltage loop adds
_SHUNT_OVERLOAD = 1.5
_LAG = TURN.conjugate()


class Harmonics(NamedTuple):
    """Two phasors, on the clock that all converters share."""

    first: complex
    third: complex


@inner_kernel
def _cubed(z: complex) -> complex:
    return z * z * z


@inner_kernel
def _protect(t: float, m: Any, p: Any, s: Any, out: Any) -> None:
    """Bypass the failed modules, and all of them for good on an overcurrent or a DC voltage out of range."""
    for k in range(3):
        if t >= 0.0 and s.trip == RUNNING and s.working > 0.0:
            if abs(m.i_line[k] + m.i_third) > p.trip_a:
                s.trip, s.trip_s = OVERCURRENT, t
            elif abs(m.v_dc[k] - p.v_dc) > DC_TRIP_SHARE * p.v_dc:
                s.trip, s.trip_s = DC_VOLTAGE, t
    s.working = 0.0
    for group in range(MAX_GROUPS):
        out.bypass[group] = 1.0 if p.failed[group] or s.trip != RUNNING else 0.0
        s.working += (1.0 - out.bypass[group]) * p.groups[group]
    d = s.device
    d.max_series, d.sn_series = s.working * p.module.max_series, s.working * p.module.sn_series
    d.max_series_mw, d.v_3h = s.working * p.module.max_series_mw, s.working * p.module.v_3h


@inner_kernel
def _steer(p: Any, s: Any, vm: float, current: complex) -> None:
    """The flow loop, and the shunt converter's voltage loop."""
    d, to_pu = s.device, s.frame.conjugate() * s.working / (p.circuits * p.v_base)
    series = s.series * to_pu
    v_far = (current * s.frame.conjugate() / p.i_base - d.y_nn * (vm + series)) / d.y_nf
    next_series, next_shunt = dpfc_law(d, Terminals(vm, v_far, vm, 0j, series, s.shunt))
    if s.working > 0.0:
        s.series += p.flow_rate * p.sample_s * (next_series - series) / to_pu
    s.shunt += 1j * p.shunt_rate * p.sample_s * (next_shunt.imag - s.shunt.imag)


@inner_kernel
def _module_losses(p: Any, s: Any, out: Any, current: complex, shunt_loss_mw: float) -> float:
    """Draw the no-load loss that the load flow books from the links, and return a module's whole loss."""
    d = s.device
    per_module = 1e6 / (3.0 * max(s.working, 1.0))
    loss_w = (d.pl_mw - shunt_loss_mw - d.r_line * d.i_3h**2) * per_module
    in_resistor_w = d.sn_series * d.load_loss * parts.squared(current / (p.i_base * d.i_series)) * per_module
    drawn_w = max(loss_w - in_resistor_w - p.filter_loss_w, 0.0)
    for group in range(MAX_GROUPS):
        out.feed_w[group] = -(1.0 - out.bypass[group]) * p.groups[group] * drawn_w
    return loss_w


@inner_kernel
def _hold_links(m: Any, p: Any, s: Any, expected_w: float) -> float:
    """The power that a module needs: the expected one, and a PI controller on the phases' mean energy."""
    mean = 0.0
    for k in range(3):
        lack = 0.5 * p.c_dc * (p.v_dc**2 - m.v_dc[k] ** 2)
        s.phases[k].lack_j = window_step(s.phases[k].energy, p.window, complex(lack), MEAN).real
        mean += s.phases[k].lack_j / 3.0
    limit_w = _HARVEST_SHARE * 1e6 / 3.0 * p.module.sn_series
    s.lack_j = mean
    s.power_integral = parts.clip(s.power_integral + p.dc_integral * p.sample_s * mean, -limit_w, limit_w)
    return expected_w + p.dc_rate * mean + s.power_integral


@inner_kernel
def _harvest(p: Any, s: Any, current: complex, power_w: float, coupling: float) -> complex:
    """The fundamental voltage with which a module takes `power_w` from the line.

    That voltage also moves the current: in full if all phases add it, by half if it only evens them out.
    """
    steered = coupling * p.y_loop.conjugate() * s.series * s.working / p.circuits
    idle = _IDLE_SHARE * s.device.i_series * p.i_base
    gradient = current + steered
    strength = max(parts.squared(gradient), parts.squared(current), parts.squared(steered)) + idle * idle
    reach = _HARVEST_SHARE * p.module.max_series * p.v_base * p.circuits
    return limit_magnitude(-2.0 * p.circuits * power_w / strength * gradient, reach)


@inner_kernel
def _modulate(m: Any, p: Any, s: Any, k: int, v: Harmonics, i: Harmonics, now: complex) -> float:
    """The modulation index that gives a module the voltages `v` beside the line's currents `i`.

    A resonator removes the fundamental's error. It measures the voltage by the change of the magnetising
    current, which gives the mean over the last sample, free of the switching ripple.
    """
    phase, ratio = s.phases[k], 1.0 / (p.circuits * p.turns)
    first = p.turns * v.first + 1j * p.leakage_ohm * ratio * i.first
    third = p.turns * v.third + 3j * p.leakage_ohm * ratio * i.third
    before, ahead = now * p.half_turn.conjugate(), now * _cubed(p.half_turn)
    measured = p.magnetising_h * (m.i_core[k] - phase.i_core) / p.sample_s
    error = (first * before + third * _cubed(before)).real - measured
    trim = phase.trim + 2.0 * p.voltage_rate * p.sample_s * error * before.conjugate()
    phase.trim, phase.i_core = limit_magnitude(trim, _TRIM_SHARE * p.v_dc), m.i_core[k]
    third = p.third_by_voltage * third + p.third_by_current * ratio * i.third
    bridge = ((first + phase.trim) * ahead + third * _cubed(ahead)).real
    return parts.clip(bridge / max(m.v_dc[k], 0.1 * p.v_dc), -1.0, 1.0)


@inner_kernel
def _drive_third(
    m: Any, p: Any, s: Any, peak_a: float, modules: Harmonics, now: complex, ahead: complex
) -> float:
    """The shunt converter's zero-sequence voltage: what line and `modules` take, and a resonant loop."""
    error = peak_a * _cubed(now).real - m.i_third
    s.third_trim += 2.0 * p.third_resonant * p.sample_s * error * _cubed(now).conjugate()
    third = p.z_third * peak_a - modules.third + s.third_trim
    return (third * _cubed(ahead) - modules.first * ahead).real + p.third_proportional * error


@lean_kernel
def control(t: float, m: Any, p: Any, s: Any, out: Any) -> None:
    """One sample of all loops. Every output acts one sample later."""
    _protect(t, m, p, s, out)
    d, now = s.device, unit(p.omega * t)
    v_bus = window_step(s.v_bus, p.window, clarke(m.v_bus), FUNDAMENTAL) * now.conjugate()
    current = window_step(s.i_line, p.window, clarke(m.i_line), FUNDAMENTAL) * now.conjugate()
    vm = max(parts.magnitude(v_bus) / p.v_base, _LEAST_VM_PU)
    if vm > _LEAST_VM_PU:
        s.frame = parts.direction(v_bus)
    third_w = window_step(s.third_power, p.window, complex(3.0 * m.v_third * m.i_third), MEAN).real
    shunt_loss_mw = parts.converter_loss(d, d.sn_shunt, parts.magnitude(s.shunt) / max(d.i_shunt, parts.TINY))
    _steer(p, s, vm, current)
    s.shunt = complex((1e-6 * third_w + shunt_loss_mw) / vm, s.shunt.imag)

    least_w, most_w = 0.0, 0.0
    if s.working > 0.0:
        least_mw, most_mw = third_harmonic_window(d, vm)
        least_w, most_w = 1e6 * least_mw / (3.0 * s.working), 1e6 * most_mw / (3.0 * s.working)
    output_w = 0.5 * (s.series * current.conjugate()).real / p.circuits
    loss_w = _module_losses(p, s, out, current, shunt_loss_mw)
    need_w = _hold_links(m, p, s, parts.clip(output_w + loss_w, least_w, most_w))
    link_w = parts.clip(need_w, least_w, most_w)
    v_third = -p.module.v_3h * p.v_base * p.circuits if most_w > least_w else 0.0
    third_a = -2.0 * p.circuits * link_w / v_third if v_third else 0.0

    # Unequal third harmonics would drive currents far above the common one. So the fundamental evens out
    # the phases' links, and brings what the third harmonic cannot.
    common = s.series + _harvest(p, s, current, need_w - link_w, 1.0)
    v_zero, lag = 0j, 1.0 + 0j
    for k in range(3):
        v_first = (common + _harvest(p, s, current, p.dc_rate * (s.phases[k].lack_j - s.lack_j), 0.5)) * lag
        v, i = Harmonics(v_first, complex(v_third)), Harmonics(current * lag, complex(third_a))
        out.m[k] = _modulate(m, p, s, k, v, i, now) if s.working > 0.0 else 0.0
        v_zero, lag = v_zero + v_first / 3.0, lag * _LAG

    ahead = now * p.half_turn * _cubed(p.half_turn)  # a source reaches its command after two samples
    in_series = s.working / p.circuits
    out.v_third = _drive_third(
        m, p, s, third_a, Harmonics(in_series * v_zero, complex(in_series * v_third)), now, ahead
    )
    drawn = limit_magnitude(s.shunt, _SHUNT_OVERLOAD * d.i_shunt).conjugate() * s.frame * p.i_base * ahead
    for k in range(3):
        out.i_shunt[k] = phase_value(drawn, k)
    power = 1.5 * clarke(m.v_line) * clarke(m.i_line).conjugate()
    out.p_line, out.q_line = power.real, power.imag
