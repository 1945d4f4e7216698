"""The current that the STATCOM should draw. Its rating goes to these in turn: the cells' active power,
reactive power, the negative sequence, harmonics.
"""

import math
from typing import Any

from hdt_pp._jit import inner_kernel
from hdt_pp.devices import parts
from hdt_pp.devices.parts import fitting_share
from hdt_pp.devices.statcom.law import REACTIVE_POWER, VOLTAGE, correcting_power
from hdt_pp.switching.blocks import low_pass, pi_step
from hdt_pp.switching.cascade.cells import surplus_j
from hdt_pp.switching.cascade.window import slide
from hdt_pp.switching.statcom.balance import spread

_FAINT_PU = 0.1  # below this voltage the active current fades
_MOST_CHARGING_PU = 0.3
_RESOLUTION_PU = 1e-5  # a smaller error is the simulation's own, which a stiff bus would never remove
_PATIENCE_CYCLES, _BACKING_OFF_CYCLES, _FEW_HARMONICS_PU = 4, 5, 0.02
# Where the grid cannot cover the losses, the current falls to nothing between these energies of the cells.
_FULL_CURRENT_PU, _NO_CURRENT_PU = 0.8, 0.6


@inner_kernel
def sequences(windows: Any, vector: complex, turn: complex) -> tuple[complex, complex]:
    """Take a space vector's sample, and return phase a's positive- and negative-sequence phasors."""
    back = turn.conjugate()
    return slide(windows.positive, vector * back), slide(windows.negative, vector.conjugate() * back)


@inner_kernel
def space_vector(positive: complex, negative: complex, turn: complex) -> complex:
    return positive * turn + (negative * turn).conjugate()


@inner_kernel
def hold_energy(s: Any, vm: float) -> tuple[float, float]:
    """Set each arm's `lacking_mw`. Returns their mean, and the current that the cells' energy allows."""
    d, cells = s.device, s.cells
    most = _MOST_CHARGING_PU * d.i_shunt * min(vm, 1.0)
    power = lowest_j = 0.0
    for arm in range(3):
        surplus = slide(s.surplus[arm], complex(surplus_j(cells, arm))).real
        s.lacking_mw[arm] = pi_step(s.energy_loops[arm], -3e-6 * surplus, -most, most)
        power, lowest_j = power + s.lacking_mw[arm] / 3, min(lowest_j, surplus)
    energy = 1.0 + lowest_j / (0.5 * cells.count * cells.farad * cells.volt**2)
    share = parts.clip((energy - _NO_CURRENT_PU) / (_FULL_CURRENT_PU - _NO_CURRENT_PU), 0.0, 1.0)
    return power, share * d.i_shunt


@inner_kernel
def positive_current(p: Any, s: Any, vm: float, demand: complex, extra_mw: float, allowed: float) -> complex:
    """The positive sequence, which brings the losses and `extra_mw`, and follows the control mode."""
    d, firm = s.device, max(vm, parts.MISSED)
    if d.statcom.control == VOLTAGE:
        error = parts.droop_error_pu(d, vm, s.reactive)
        wanted = s.reactive + p.voltage_gain * (error - parts.clip(error, -_RESOLUTION_PU, _RESOLUTION_PU))
    elif d.statcom.control == REACTIVE_POWER:
        wanted = d.statcom.q_set_mvar / firm
    else:
        wanted = correcting_power(d, d.statcom, demand) / firm
    active = parts.clip((d.pl_mw + extra_mw) * vm / max(vm, _FAINT_PU) ** 2, -d.i_shunt, d.i_shunt)
    room = min(parts.remainder(d.i_shunt, active), allowed)
    wanted = parts.clip(wanted, -room, room)
    s.reactive = wanted if d.statcom.control == VOLTAGE else low_pass(s.reactive, wanted, p.following)
    return complex(active, -s.reactive) * s.frame


@inner_kernel
def negative_current(p: Any, s: Any, v2: complex, i1: complex, allowed: float) -> complex:
    """The negative sequence that removes its share of the bus's, with the worst phase at `allowed` at most.

    `I2 + V2 / Z` is the current that would remove all of it.
    """
    wanted = p.negative_share * (s.unbalancing + v2 * p.y_negative)
    current = low_pass(s.unbalancing, wanted, p.negative_gain)
    spread(i1, 0j, s.i_phases)
    spread(0j, current, s.scratch)
    share = 1.0
    for k in range(3):
        share = min(share, fitting_share(s.i_phases[k], s.scratch[k], allowed))
    s.unbalancing = share * current
    return s.unbalancing


@inner_kernel
def worst_phase(s: Any, i1: complex, i2: complex) -> float:
    spread(i1, i2, s.i_phases)
    return math.sqrt(
        max(parts.squared(s.i_phases[0]), parts.squared(s.i_phases[1]), parts.squared(s.i_phases[2]))
    )


@inner_kernel
def harmonic_current(p: Any, s: Any, nonlinear: complex, turn: complex, room: float) -> complex:
    """The space vector that cancels the rectifiers' harmonics, with an rms value of `room` at most.

    A rectifier that is stiffer than the grid answers with more harmonics, and the two oscillate. So the share
    falls for as long as the voltage does not become periodic.
    """
    positive, negative = sequences(s.nonlinear, nonlinear, turn)
    harmonics = s.harmonic_share * (nonlinear - space_vector(positive, negative, turn))
    size = math.sqrt(max(slide(s.harmonic_squares, complex(parts.squared(harmonics))).real, parts.TINY))
    if s.paused > _PATIENCE_CYCLES * p.cycle and size > _FEW_HARMONICS_PU * s.device.i_shunt:
        s.harmonic_share *= 1.0 - 1.0 / (_BACKING_OFF_CYCLES * p.cycle)
    return -harmonics * min(1.0, room / size)
