"""The series voltage that each phase of the DVR aims for. In a balanced steady state it is the load flow's.

The restored voltages, ahead of the filter, are a balanced set. The strategies differ in its angle.
"""

import cmath
from typing import Any

from hdt_pp._jit import inner_kernel
from hdt_pp.devices import parts
from hdt_pp.devices.dvr.law import least_power_voltage, turned_voltage
from hdt_pp.switching.blocks import limit_magnitude, unit
from hdt_pp.switching.dvr.records import IN_PHASE, MINIMUM_ENERGY, PRE_SAG

_TURNING_CYCLES = 0.25  # time constant with which the angle follows
_FASTEST_TURN = 0.05  # of the grid's frequency: more would show in the load's rms voltage
_DEAD_PU, _LIVE_PU = 0.05, 0.15
_NO_LOAD_PU = 1e-4


@inner_kernel
def _liveliness(supply: complex, current: complex, z_grid: complex) -> float:
    """1 where the supply has an angle to follow, 0 where it is little more than the load current's drop."""
    drop = z_grid * current
    firm = min(parts.magnitude(supply), parts.magnitude(supply + drop) - parts.magnitude(drop))
    return parts.clip((firm - _DEAD_PU) / (_LIVE_PU - _DEAD_PU), 0.0, 1.0)


@inner_kernel
def _wanted_magnitude(p: Any, d: Any, admittance: complex) -> float:
    """The voltage ahead of the filter that leaves the set point at the load."""
    return d.vm_set_pu / max(parts.magnitude(1.0 - p.z_filter * admittance), 0.5)


@inner_kernel
def _power(series: complex, current: complex) -> float:
    return (series * current.conjugate()).real


@inner_kernel
def _goal(p: Any, s: Any, admittance: complex, reach: float, low: float) -> complex:
    """The direction that the strategy asks for. `pre_sag` gives way where it would have to return power."""
    d, along, vm = s.device, parts.direction(s.supply), max(parts.magnitude(s.supply), parts.MISSED)
    if p.strategy == IN_PHASE:
        return along
    wanted = _wanted_magnitude(p, d, admittance)
    if p.strategy == PRE_SAG:
        held, in_phase = wanted * s.pre_sag, wanted * along
        if (
            not _power(held - s.supply, admittance * held)
            < low
            <= _power(in_phase - s.supply, admittance * in_phase)
        ):
            return s.pre_sag
    elif not (s.phases[0].restoring and s.phases[1].restoring and s.phases[2].restoring):
        return along
    if parts.magnitude(admittance) < _NO_LOAD_PU * d.i_series:
        return along
    return along * parts.direction(
        vm + least_power_voltage(vm, wanted, 1.0 + 0j, admittance, reach, d.dvr.side[0])
    )


@inner_kernel
def steer(p: Any, s: Any, reach: float, low: float) -> None:
    """Turn the restored voltages smoothly towards the strategy's angle, while the supply's is known."""
    admittance = current = 0j
    working, steady = False, True
    for k in range(3):
        phase = s.phases[k]
        admittance, current = admittance + phase.admittance / 3, current + phase.current.mean / 3
        working, steady = working or phase.gate > 0.0, steady and phase.watch.unsteady == 0
    if not working:
        s.aim = s.pre_sag = s.earlier[1]
        if steady:
            s.device.dvr.side[0] = parts.quadrature_side(1.0 + 0j, admittance)
    elif steady:
        error = cmath.phase(_goal(p, s, admittance, reach, low) * s.aim.conjugate())
        most = _FASTEST_TURN * p.omega * p.sample_s
        step = parts.clip(error / (_TURNING_CYCLES * p.cycle), -most, most)
        s.aim *= unit(step * _liveliness(s.supply, current, p.z_grid))


@inner_kernel
def _within_reach(vm: float, target: complex, reach: float, liveliness: float) -> complex:
    """The series voltage towards `target`, in the frame of a supply of `vm`.

    Short of reach, the magnitude comes first: the angle gives way as far as needed. A dead supply has no
    angle to give way to, and then the nearest voltage is taken.
    """
    nearest = limit_magnitude(target - vm, reach)
    if nearest == target - vm:
        return nearest
    fullest = turned_voltage(vm, parts.magnitude(target), cmath.phase(target), reach)
    return nearest + liveliness * (fullest - nearest)


@inner_kernel
def series_voltage(phase: Any, p: Any, s: Any, reach: float, low: float, high: float) -> tuple[complex, bool]:
    """A phase's series voltage with its power from `low` to `high`, and whether `high` holds it back."""
    d, supply = s.device, phase.supply.mean
    vm = max(parts.magnitude(supply), parts.MISSED)
    along = parts.direction(supply) if vm > parts.MISSED else s.aim
    restored = vm + phase.series * along.conjugate()
    current, wanted = phase.admittance * restored, _wanted_magnitude(p, d, phase.admittance)
    liveliness = _liveliness(supply, phase.current.mean, p.z_grid)
    series = _within_reach(vm, wanted * s.aim * along.conjugate(), reach, liveliness)
    power = _power(series, current)
    if low <= power <= high:
        return series * along, False
    if p.strategy == MINIMUM_ENERGY:
        quadrature = parts.quadrature_voltage(vm, wanted, restored, current, d.dvr.side[0])
        fallback = 1j * parts.clip(liveliness * quadrature, -reach, reach) * parts.direction(current)
    else:
        fallback = complex(liveliness * parts.clip(wanted - vm, -reach, reach))
        fallback *= parts.share_within(_power(fallback, current), low, high)
    spent = _power(fallback, current)
    share = parts.share_within(power - spent, min(low - spent, 0.0), max(high - spent, 0.0))
    return (fallback + share * (series - fallback)) * along, power > high
