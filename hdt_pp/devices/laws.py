"""What the solvers ask of any device: its next move, its decisions and its results."""

import cmath
import math
from typing import Any

from hdt_pp._jit import inlined_kernel, inner_kernel
from hdt_pp.devices import parts
from hdt_pp.devices.dpfc.law import dpfc_law
from hdt_pp.devices.dvr.table import MINIMUM_ENERGY, RESTORING, WAITING, dvr_decides, dvr_law
from hdt_pp.devices.hdt.table import QUADRATURE, hdt_decides, hdt_law
from hdt_pp.devices.record import BYPASSED, DPFC, DVR, HDT, STATCOM, Terminals
from hdt_pp.devices.statcom.table import statcom_law

# The order in which `report` writes; each result table takes its own columns from these.
REPORTED = (
    "vm_pu",
    "vm_series_pu",
    "va_series_degree",
    "p_series_mw",
    "q_series_mvar",
    "p_shunt_mw",
    "q_shunt_mvar",
    "p_mw",
    "q_mvar",
    "capf_mw",
    "i_3h_ka",
    "pl_mw",
    "efficiency_percent",
    "loading_percent",
    "soc_percent",
    "status",
)
_OPEN, _TRYING, _CLOSED = range(3)  # the search for the widest reach that has a steady state
_LEAST_REACH = 1 / 16


@inlined_kernel
def next_output(d: Any, t: Terminals) -> tuple[complex, complex]:
    """The series voltage and shunt current that the device would move to. In steady state it stays."""
    if not d.in_service:
        return 0j, 0j
    if d.kind == HDT:
        return hdt_law(d, t)
    if d.kind == STATCOM:
        return statcom_law(d, t)
    if d.kind == DVR:
        return dvr_law(d, t)
    return dpfc_law(d, t)


@inner_kernel
def decides(d: Any, t: Terminals) -> bool:
    """Let the device make its discrete choices in a settled network. True if it must be solved again."""
    if d.in_service and d.kind == HDT:
        return hdt_decides(d, t)
    if d.in_service and d.kind == DVR:
        return dvr_decides(d, t)
    return False


@inner_kernel
def begin_step(d: Any) -> None:
    d.stage, d.side, d.charging, d.reach, d.search = WAITING, 0, False, 1.0, _OPEN
    d.status, d.pl_mw, d.loading, d.storage_mw, d.i_3h = BYPASSED, 0.0, 0.0, 0.0, 0.0


@inner_kernel
def gives_way(d: Any) -> bool:
    """After a failure to find a steady state, change what might allow one. True if something changed.

    A DVR that waits for a solution without it starts. A series voltage that follows the current's angle, or
    that can push a line beyond what it can carry, gives up half its reach, and finally all.
    """
    if not d.in_service:
        return False
    if d.kind == DVR and d.stage == WAITING:
        d.stage, d.side = RESTORING, 1
        return True
    if d.reach > 0.0 and (d.kind == DPFC or (d.kind == HDT and d.mode == QUADRATURE and d.side != 0)):
        d.reach = d.reach / 2 if d.reach > _LEAST_REACH else 0.0
        return True
    return False


@inner_kernel
def widens(d: Any) -> bool:
    """In a settled network, double a reach that was given up, perhaps for another device's sake.

    One device tries at a time, so that a failure has one cause.
    """
    if d.search == _CLOSED:
        return False
    d.search = _TRYING if d.reach < 1.0 else _OPEN
    d.reach = min(max(2 * d.reach, _LEAST_REACH), 1.0)
    return bool(d.search == _TRYING)


@inner_kernel
def takes_back(d: Any) -> bool:
    """After a failure: if this device had just widened its reach, return to the last one for good."""
    if d.search != _TRYING:
        return False
    d.search = _CLOSED
    return gives_way(d)


@inner_kernel
def follows_current(d: Any) -> bool:
    """Whether a feeder's device takes the angle of its series voltage from the current."""
    by_mode = (d.kind == HDT and d.mode == QUADRATURE) or (d.kind == DVR and d.mode == MINIMUM_ENERGY)
    return bool(d.in_service and by_mode)


@inner_kernel
def _efficiency(d: Any, t: Terminals, current: complex, shunt_mw: float) -> float:
    """Power out over power in, across the device's two sides and its storage.

    An HDT includes its transformer (Carreno, section 4.2.2); a DPFC does not include its line.
    """
    at_near = t.vm * current.real + (0.0 if d.shunt_is_far else shunt_mw)
    if d.kind == DPFC:
        at_far = -((t.vm + t.series) * current.conjugate()).real
    else:
        at_far = (t.v_far * parts.far_current(d, t).conjugate()).real + (shunt_mw if d.shunt_is_far else 0.0)
    return efficiency_of(d, at_near, at_far)


@inner_kernel
def efficiency_of(d: Any, at_near: float, at_far: float) -> float:
    """From the active power that enters the device at its two sides."""
    power_in = max(at_near, 0.0) + max(at_far, 0.0) + max(d.storage_mw, 0.0)
    power_out = power_in - (at_near + at_far + d.storage_mw)
    return min(power_out / power_in, 1.0) if power_in > parts.TINY * d.i_series else 1.0


@inner_kernel
def report(d: Any, t: Terminals, frame: complex, out: Any) -> None:
    """Write the results of a solved device to `out`. `frame` is the unit phasor of the near bus's voltage."""
    current = parts.near_current(d, t)
    series = t.series * current.conjugate()
    shunt = t.shunt * parts.shunt_voltage(d, t)
    power = shunt if d.kind == STATCOM else (t.vm + t.series) * current.conjugate()
    vm_series = parts.magnitude(t.series)
    out[0] = t.vm_control if d.has_target or d.kind != HDT else math.nan
    out[1], out[2] = vm_series, math.degrees(cmath.phase(t.series * frame)) if vm_series > parts.TINY else 0.0
    out[3], out[4] = series.real, series.imag
    out[5], out[6] = shunt.real, shunt.imag
    out[7], out[8] = power.real, power.imag
    out[9] = shunt.real if d.shunt_is_far else 0.0
    out[10] = d.i_3h / (math.sqrt(3.0) * d.base_kv) if d.kind == DPFC else 0.0
    out[11] = d.pl_mw
    out[12] = 100 * _efficiency(d, t, current, shunt.real)
    out[13] = 100 * d.loading
    out[14] = 100 * parts.energy_after(d) / d.storage_mwh if d.storage_mwh > 0.0 else math.nan
    out[15] = d.status
