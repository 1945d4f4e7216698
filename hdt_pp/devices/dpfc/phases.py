"""The DPFC under unbalance: it gives a positive sequence, within the limits of its worst phase."""

from hdt_pp._jit import inner_kernel
from hdt_pp.devices import parts
from hdt_pp.devices import sequence_parts as sp
from hdt_pp.devices.dpfc.law import Dpfc, law
from hdt_pp.devices.record import Device
from hdt_pp.devices.sequence_parts import Flows, SequenceTerminals, Triple


@inner_kernel
def _derate(d: Device, dpfc: Dpfc, t: SequenceTerminals, current: Triple, far_current: Triple) -> None:
    """Lower the limits that the positive sequence sees by what unbalance adds in the worst phase."""
    worst = max(sp.worst_phase(current), sp.worst_phase(far_current))
    balanced = max(parts.magnitude(current[1]), parts.magnitude(far_current[1]))
    limit = dpfc.max_loading_percent / 100 * dpfc.i_line
    dpfc.max_loading_percent = 100 * parts.remainder(limit, parts.remainder(worst, balanced)) / dpfc.i_line
    series, extra = sp.in_phases(t.series), sp.in_phases((current[0], 0j, current[2]))
    cross = 0.0
    for phase in range(3):
        cross = max(cross, abs((series[phase] * extra[phase].conjugate()).real))
    if cross > 0.0:
        d.max_series = min(d.max_series, parts.magnitude(t.series[1]) * dpfc.max_series_mw / cross)
        dpfc.max_series_mw = max(dpfc.max_series_mw - cross, 0.0)


@inner_kernel
def phase_law(d: Device, dpfc: Dpfc, t: SequenceTerminals, flows: Flows) -> tuple[Triple, Triple]:
    limits = dpfc.max_loading_percent, d.max_series, dpfc.max_series_mw
    _derate(d, dpfc, t, flows.current, flows.far_current)
    series, shunt = law(d, dpfc, sp.positive_sequence(t))
    dpfc.max_loading_percent, d.max_series, dpfc.max_series_mw = limits
    return (0j, series, 0j), (0j, shunt, 0j)
