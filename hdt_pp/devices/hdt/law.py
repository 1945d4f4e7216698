"""The HDT in steady state. Source: Carreno (2024), chapter 4.

Within its ratings:

    |V_control| = V_set                                   the series voltage is in phase with the grid's,
                                                          or at right angles to the current (eq. 4.4.3)
    P_shunt = P_series + losses - P_storage               the DC link (eq. 4.2.21, there by efficiencies)
    Q_shunt = -q_compensation * Q_lv

The shunt rating serves the link first, then recharging, then compensation.
"""

from hdt_pp._jit import inlined_kernel, inner_kernel
from hdt_pp.devices import parts
from hdt_pp.devices.record import Device, Record, Terminals

IN_PHASE, QUADRATURE = range(2)


class Hdt(Record):
    mode: int
    side: int  # which root of the quadrature hyperbola; 0 before the choice
    charging: bool
    q_compensation: float
    negative_compensation: float
    zero_compensation: float


@inner_kernel
def _load_side(d: Device, t: Terminals) -> complex:
    """The voltage on that side of the series part which faces the load."""
    return t.vm + t.series if d.shunt_is_far else complex(t.vm)


@inlined_kernel
def _series_step(d: Device, hdt: Hdt, t: Terminals, current: complex) -> tuple[complex, bool]:
    """A step towards |V_control| = V_set within the series rating, and whether the set point is missed."""
    if not d.has_target:
        return 0j, True
    boost = d.gain * (d.vm_set_pu - t.vm_control)
    towards_load = 1.0 if d.shunt_is_far else -1.0  # on the LV side, a boost lowers the winding's voltage
    if hdt.mode == IN_PHASE:
        wanted = t.series.real + towards_load * boost
        voltage = parts.clip(wanted, -d.max_series, d.max_series)
        return complex(voltage), abs(wanted - voltage) > parts.MISSED
    if hdt.side == 0:
        return 0j, False
    v_load = _load_side(d, t)
    vm_supply = t.vm if d.shunt_is_far else parts.magnitude(t.vm + t.series)
    wanted = parts.quadrature_voltage(vm_supply, parts.magnitude(v_load) + boost, v_load, current, hdt.side)
    voltage = parts.clip(wanted, -d.reach * d.max_series, d.reach * d.max_series)
    return 1j * towards_load * voltage * parts.direction(current), abs(boost) > 10 * parts.MISSED


@inner_kernel
def _lv_reactive_demand(d: Device, t: Terminals, current: complex, vm_lv: float) -> float:
    """The reactive power that leaves the LV bus for loads and feeders."""
    into_host = (
        t.v_far * parts.far_current(d, t).conjugate() if d.shunt_is_far else t.vm * current.conjugate()
    )
    return -into_host.imag - vm_lv * t.shunt.imag


@inlined_kernel
def law(d: Device, hdt: Hdt, t: Terminals) -> tuple[complex, complex]:
    current = parts.near_current(d, t)
    vm_lv = parts.shunt_voltage(d, t)
    series_loss = parts.book_losses(d, parts.magnitude(current), t.shunt)
    series, missed = _series_step(d, hdt, t, current)

    taken, given = parts.storage_window(d) if d.storage_mwh > 0.0 else (0.0, 0.0)
    given = 0.0 if hdt.charging else given
    capacity = d.i_shunt * vm_lv
    full_loss = series_loss + parts.converter_loss(d, d.sn_shunt, 1.0)
    spare = max(capacity - full_loss, 0.0)
    power = (series * current.conjugate()).real
    share = parts.share_within(power, -capacity - full_loss, spare + given)
    series, power = share * series, share * power
    if hdt.charging:
        d.storage_mw = -parts.clip(spare - power, 0.0, min(d.charge_mw, -taken))
    else:
        d.storage_mw = parts.clip(power, 0.0, given)

    reactive = 0.0
    if hdt.q_compensation > 0.0:
        wanted = -hdt.q_compensation * _lv_reactive_demand(d, t, current, vm_lv)
        link = power - d.storage_mw
        room = parts.reactive_room(d, vm_lv, link + series_loss) if share == 1.0 else 0.0
        reactive = parts.clip(wanted, -room, room) if link < spare - parts.TINY else 0.0
        missed = missed or abs(wanted - reactive) > parts.MISSED * d.sn_shunt
    d.status = parts.status_of(missed or share < 1.0)
    return series, complex(power - d.storage_mw + d.pl_mw, reactive) * (1.0 / vm_lv)


@inner_kernel
def begin(d: Device, hdt: Hdt) -> None:
    hdt.side, hdt.charging = 0, False


@inner_kernel
def decide(d: Device, hdt: Hdt, t: Terminals) -> bool:
    """Choose the quadrature branch, then whether to recharge."""
    if hdt.mode == QUADRATURE and hdt.side == 0:
        hdt.side = parts.quadrature_side(_load_side(d, t), parts.near_current(d, t))
        return True
    if hdt.charging or d.storage_mwh == 0.0 or parts.storage_window(d)[0] == 0.0:
        return False
    hdt.charging = (t.series * parts.near_current(d, t).conjugate()).real <= parts.MISSED * d.sn_series
    return hdt.charging


@inner_kernel
def back_off(d: Device, hdt: Hdt) -> bool:
    """A voltage that follows the current's angle may have no steady state at its full reach."""
    return hdt.side != 0 and parts.halve_reach(d)
