"""The devices under unbalance: what the three-phase solvers ask of any of them.

The balanced laws run the positive sequence, and are told what the other two take from the DC link. Those
two then get what is left of each rating in the worst phase.
"""

import cmath
import math
from typing import Any

from hdt_pp._jit import inner_kernel
from hdt_pp.devices import parts
from hdt_pp.devices import sequence_parts as sp
from hdt_pp.devices.dvr.phases import dvr_phase_law, dvr_phases_decide
from hdt_pp.devices.dvr.table import WAITING
from hdt_pp.devices.hdt import dc_link
from hdt_pp.devices.laws import (
    REPORTED,
    begin_step,
    decides,
    efficiency_of,
    gives_way,
    next_output,
    report,
)
from hdt_pp.devices.record import DPFC, DVR, HDT, LIMITED, STATCOM
from hdt_pp.devices.sequence_parts import SequenceTerminals, Triple

# The order in which `report_phases` writes. The balanced columns hold the positive sequence's voltages and
# the three phases' powers.
PHASE_REPORTED = (
    *REPORTED,
    *(f"vm_{phase}_pu" for phase in "abc"),
    *(f"vm_series_{phase}_pu" for phase in "abc"),
    *(f"va_series_{phase}_degree" for phase in "abc"),
    *(f"i_shunt_{phase}_ka" for phase in "abc"),
    *("i_shunt_n_ka", "unbalance_percent", "vm_series_negative_pu"),
    *("p_oscillating_mw", "dc_ripple_percent", "dc_ripple_v"),
)
_VM, _VM_SERIES, _VA_SERIES, _I_SHUNT, _NEUTRAL, _OSCILLATING = (
    PHASE_REPORTED.index(column)
    for column in (
        *("vm_a_pu", "vm_series_a_pu", "va_series_a_degree"),
        *("i_shunt_a_ka", "i_shunt_n_ka", "p_oscillating_mw"),
    )
)
_P_SERIES, _P_SHUNT, _P, _CAPF, _EFFICIENCY, _STATUS = (
    PHASE_REPORTED.index(column)
    for column in ("p_series_mw", "p_shunt_mw", "p_mw", "capf_mw", "efficiency_percent", "status")
)


@inner_kernel
def _fitted_shunt(d: Any, u: Any, t: SequenceTerminals, wanted: Triple) -> Triple:
    """The shunt currents, with as much of the zero and negative sequence as the worst phase allows."""
    share = sp.largest_share(wanted[0], sp.shunt_currents(d, t, wanted)[1], wanted[2], d.i_shunt)
    missed = (1.0 - share) * (parts.magnitude(wanted[0]) + parts.magnitude(wanted[2]))
    u.limited |= missed > parts.MISSED * d.i_shunt
    return share * wanted[0], wanted[1], share * wanted[2]


@inner_kernel
def _negative_series(d: Any, u: Any, t: SequenceTerminals, positive: complex, current: complex) -> complex:
    """The HDT's series voltage that frees the LV bus of negative sequence (Carreno, eq. 4.2.12)."""
    v_lv = sp.shunt_bus(d, t)
    wanted = t.series[2] + u.negative_gain * v_lv[2]
    spare = max(d.i_shunt * parts.magnitude(v_lv[1]) - d.pl_mw, 0.0)
    share = min(
        sp.largest_share(0j, positive, wanted, d.max_series),
        parts.share_within((wanted * current.conjugate()).real, -spare, spare),
    )
    u.limited |= (1.0 - share) * parts.magnitude(wanted) > parts.MISSED
    return share * wanted


@inner_kernel
def _storage_share(d: Any, t: SequenceTerminals, current: Triple) -> float:
    """What an HDT's storage gives more, or less, for the series part's negative-sequence power."""
    if d.storage_mwh == 0.0 or d.charging:
        return 0.0
    given = parts.storage_window(d)[1]
    positive = (t.series[1] * current[1].conjugate()).real
    total = positive + sp.unbalanced_power(t.series, current)
    return parts.clip(total, 0.0, given) - parts.clip(positive, 0.0, given)


@inner_kernel
def _derate_dpfc(d: Any, t: SequenceTerminals, current: Triple, far_current: Triple) -> None:
    """Lower the limits that the positive sequence sees by what unbalance adds in the worst phase."""
    worst = max(sp.worst_phase(current), sp.worst_phase(far_current))
    balanced = max(parts.magnitude(current[1]), parts.magnitude(far_current[1]))
    limit = d.max_loading_percent / 100 * d.i_line
    d.max_loading_percent = 100 * parts.remainder(limit, parts.remainder(worst, balanced)) / d.i_line
    series, extra = sp.in_phases(t.series), sp.in_phases((current[0], 0j, current[2]))
    cross = 0.0
    for phase in range(3):
        cross = max(cross, abs((series[phase] * extra[phase].conjugate()).real))
    if cross > 0.0:
        d.max_series = min(d.max_series, parts.magnitude(t.series[1]) * d.max_series_mw / cross)
        d.max_series_mw = max(d.max_series_mw - cross, 0.0)


@inner_kernel
def _positive_first(
    d: Any, u: Any, t: SequenceTerminals, current: Triple, far_current: Triple, loss: float
) -> tuple[Triple, Triple]:
    """The law of an HDT, a STATCOM or a DPFC. `loss` is what unbalance adds to its converters' losses."""
    from_storage = _storage_share(d, t, current)
    d.unbalance_mw = loss - from_storage + sp.unbalanced_power(t.series, current)
    d.unbalance_mw -= sp.unbalanced_power(sp.shunt_bus(d, t), t.shunt)
    limits = d.max_loading_percent, d.max_series, d.max_series_mw
    if d.kind == DPFC:
        _derate_dpfc(d, t, current, far_current)
    series, shunt = next_output(d, sp.positive_sequence(t))
    d.max_loading_percent, d.max_series, d.max_series_mw = limits
    d.pl_mw += loss - d.unbalance_mw
    d.storage_mw += from_storage
    negative_series, zero, negative = 0j, 0j, 0j
    if d.kind == HDT:
        negative_series = _negative_series(d, u, t, series, current[2])
        into_host = far_current if d.shunt_is_far else current
        zero = u.zero_compensation * (into_host[0] + t.shunt[0])
        negative = u.negative_compensation * (into_host[2] + t.shunt[2])
    elif d.kind == STATCOM:
        negative = u.negative_compensation * (t.shunt[2] + u.negative_gain * t.near[2])
    return (0j, series, negative_series), _fitted_shunt(d, u, t, (zero, shunt, negative))


@inner_kernel
def next_phase_output(d: Any, u: Any, t: SequenceTerminals) -> tuple[Triple, Triple]:
    """The series voltages and shunt currents that the device would move to. In steady state it stays."""
    u.limited = False
    if not d.in_service:
        return (0j, 0j, 0j), (0j, 0j, 0j)
    current, far_current = sp.host_currents(d, u, sp.added(t.near, t.series), t.far)
    loss = sp.unbalance_loss(d, d.sn_series, d.i_series, current)
    loss += sp.unbalance_loss(d, d.sn_shunt, d.i_shunt, t.shunt)
    if d.kind == DVR:
        d.unbalance_mw = loss
        series, rectifier = dvr_phase_law(d, u, t, current)
        shunt = 0j, rectifier, 0j
    else:
        series, shunt = _positive_first(d, u, t, current, far_current, loss)
    d.loading = max(
        sp.worst_phase(current) / max(d.i_series, parts.TINY),
        sp.worst_phase(sp.shunt_currents(d, t, t.shunt)) / max(d.i_shunt, parts.TINY),
    )
    return series, shunt


@inner_kernel
def phases_decide(d: Any, u: Any, t: SequenceTerminals) -> bool:
    """Let the device make its discrete choices in a settled network. True if it must be solved again."""
    if d.in_service and d.kind == DVR:
        return dvr_phases_decide(d, u, t)
    return decides(d, sp.positive_sequence(t))


@inner_kernel
def begin_phase_step(d: Any, u: Any) -> None:
    begin_step(d)
    u.limited = False
    for phase in range(3):
        u.stage[phase], u.side[phase] = WAITING, 0


@inner_kernel
def phases_give_way(d: Any, u: Any) -> bool:
    """After a failure to find a steady state, change what might allow one. True if something changed."""
    if d.kind != DVR:
        return gives_way(d)
    changed = False
    for phase in range(3):
        d.stage, d.side = u.stage[phase], u.side[phase]
        changed |= gives_way(d)
        u.stage[phase], u.side[phase] = d.stage, d.side
    return changed


@inner_kernel
def _report_powers(d: Any, u: Any, t: SequenceTerminals, out: Any) -> None:
    inner, drawn = sp.added(t.near, t.series), sp.shunt_currents(d, t, t.shunt)
    current, far_current = sp.host_currents(d, u, inner, t.far)
    series, shunt = sp.total_power(t.series, current), sp.total_power(sp.shunt_bus(d, t), drawn)
    through = sp.total_power(inner, current)
    power = shunt if d.kind == STATCOM else through
    out[_P_SERIES], out[_P_SERIES + 1] = series.real, series.imag
    out[_P_SHUNT], out[_P_SHUNT + 1] = shunt.real, shunt.imag
    out[_P], out[_P + 1] = power.real, power.imag
    out[_CAPF] = shunt.real if d.shunt_is_far else 0.0
    at_near = (through - series).real + shunt.real - out[_CAPF]
    at_far = -through.real if d.kind == DPFC else sp.total_power(t.far, far_current).real + out[_CAPF]
    out[_EFFICIENCY] = 100 * efficiency_of(d, at_near, at_far)
    # Carreno, eq. 4.3.2.
    swing = sp.oscillating_power(sp.shunt_bus(d, t), drawn) - sp.oscillating_power(t.series, current)
    out[_OSCILLATING] = parts.magnitude(swing)
    ripple = dc_link.ripple_pu(out[_OSCILLATING] / u.link_mw)
    out[_OSCILLATING + 1], out[_OSCILLATING + 2] = 100 * ripple, u.v_dc * ripple


@inner_kernel
def report_phases(d: Any, u: Any, t: SequenceTerminals, control: Triple, frame: complex, out: Any) -> None:
    """Write the results of a solved device to `out`. `control` holds the voltages at its control bus."""
    report(d, sp.positive_sequence(t), frame, out)
    _report_powers(d, u, t, out)
    if u.limited:
        out[_STATUS] = LIMITED
    drawn, to_ka = sp.shunt_currents(d, t, t.shunt), 1.0 / (math.sqrt(3.0) * u.shunt_kv)
    known = 1.0 if d.has_target or d.kind != HDT else math.nan
    for phase in range(3):
        series = sp.in_phases(t.series)[phase] * frame
        vm_series = parts.magnitude(series)
        out[_VM + phase] = known * parts.magnitude(sp.in_phases(control)[phase])
        out[_VM_SERIES + phase] = vm_series
        out[_VA_SERIES + phase] = math.degrees(cmath.phase(series)) if vm_series > parts.TINY else 0.0
        out[_I_SHUNT + phase] = to_ka * parts.magnitude(sp.in_phases(drawn)[phase])
    out[_NEUTRAL] = 3.0 * to_ka * parts.magnitude(drawn[0])
    out[_NEUTRAL + 1] = known * 100 * parts.magnitude(control[2]) / parts.magnitude(control[1])
    out[_NEUTRAL + 2] = parts.magnitude(t.series[2])
