"""Keeps the STATCOM's three arms equally charged, which Xia leaves out.

Unbalanced voltages or currents move power between the arms. A zero-sequence phasor moves it back unseen by
the grid: a voltage in a star, a circulating current in a delta. What that cannot move, for want of current or
of voltage, a negative-sequence current does.
"""

from typing import Any

from hdt_pp._jit import inner_kernel
from hdt_pp.devices import parts
from hdt_pp.phasors import TURN

_LEAST_CURRENT_PU, _LEAST_VOLTAGE_PU = 0.1, 0.2  # below these, a phasor is relied on less and less
_LEAST_SPREAD = 0.2  # likewise for three phasors that nearly lie on one line
_MOST_NEUTRAL_PU = 0.6  # of the bus voltage; near 1, the negative-sequence current would lose its effect
_HEADROOM = 0.95  # of an arm's DC voltage
_ARM_CURRENT_PU = 1.25  # of a delta, on the rated line current; rated negative sequence takes 2 / sqrt(3)


@inner_kernel
def spread(positive: complex, negative: complex, phases: Any) -> None:
    """Write the three phases' phasors of two symmetrical components."""
    for k in range(3):
        phases[k] = positive + negative
        positive, negative = positive * TURN.conjugate(), negative * TURN


@inner_kernel
def _mover(partners: Any, powers: Any, least: float) -> complex:
    """The phasor Z whose powers `Re(Z conj(partner))` come nearest to `powers`, by least squares."""
    norm, skew, pull = 0.0, 0j, 0j
    for k in range(3):
        norm, skew = norm + parts.squared(partners[k]), skew + partners[k] * partners[k]
        pull += powers[k] * partners[k]
    norm = max(norm, parts.magnitude(skew) + max(_LEAST_SPREAD * norm, 3.0 * least * least))
    return 2.0 * (norm * pull - skew * pull.conjugate()) * (1.0 / (norm * norm - parts.squared(skew)))


@inner_kernel
def _to_delta(s: Any) -> None:
    """Turn the phases' voltages and currents into those of the arms between them."""
    v_first, i_first = s.v_phases[0], s.i_phases[0]
    for k in range(3):
        s.v_phases[k] -= s.v_phases[k + 1] if k < 2 else v_first
        s.i_phases[k] = (s.i_phases[k] - (s.i_phases[k + 1] if k < 2 else i_first)) / 3.0


@inner_kernel
def _zero_sequence(p: Any, s: Any, vm: float) -> complex:
    """The neutral's voltage or the circulating current, as large as the arms bear."""
    share, rated = 1.0, s.device.i_shunt
    if p.delta:
        zero = _mover(s.v_phases, s.lacking_mw, _LEAST_VOLTAGE_PU)
        for k in range(3):
            share = min(share, parts.fitting_share(s.i_phases[k], zero, _ARM_CURRENT_PU * rated))
        return share * zero
    zero = _mover(s.i_phases, s.lacking_mw, _LEAST_CURRENT_PU * rated)
    share = parts.fitting_share(0j, zero, _MOST_NEUTRAL_PU * max(vm, _LEAST_VOLTAGE_PU))
    for k in range(3):
        reach = _HEADROOM * s.cells.total_v[k] / p.v_base
        share = min(share, parts.fitting_share(s.v_phases[k] - p.z_filter * s.i_phases[k], zero, reach))
    return share * zero


@inner_kernel
def balance_arms(
    p: Any, s: Any, v1: complex, v2: complex, i1: complex, i2: complex
) -> tuple[complex, complex]:
    """The zero-sequence phasor and the further negative-sequence current that give each arm `s.lacking_mw`.

    Only the differences between the arms count here; their mean is the active current's task.
    """
    spread(v1, v2, s.v_phases)
    spread(i1, i2, s.i_phases)
    if p.delta:
        _to_delta(s)
    for k in range(3):
        s.lacking_mw[k] -= (s.v_phases[k] * s.i_phases[k].conjugate()).real
    zero = _zero_sequence(p, s, parts.magnitude(v1))
    for k in range(3):
        s.lacking_mw[k] -= (zero * (s.v_phases[k] if p.delta else s.i_phases[k]).conjugate()).real
    spread(0j, v1 * parts.direction(p.to_arm * p.to_arm), s.scratch)
    return zero, _mover(s.scratch, s.lacking_mw, _LEAST_VOLTAGE_PU)
