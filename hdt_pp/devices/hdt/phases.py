"""The HDT under unbalance. Source: Carreno (2024), sections 4.2 and 4.3.

Within what the positive sequence leaves of its ratings, the LV bus has no negative-sequence voltage
(eq. 4.2.12), and the shunt part supplies its shares of the LV side's zero- and negative-sequence currents.
"""

import math
from typing import Any

from hdt_pp._jit import inner_kernel
from hdt_pp.devices import parts
from hdt_pp.devices import sequence_parts as sp
from hdt_pp.devices.hdt.dc_link import DC_PER_LINE_VOLT, DC_RIPPLE_PU, ripple_pu
from hdt_pp.devices.hdt.law import Hdt, law
from hdt_pp.devices.record import Device
from hdt_pp.devices.sequence_parts import Flows, SequenceTerminals, Triple

_RATED_DEPTH = DC_RIPPLE_PU * math.sqrt(1 - DC_RIPPLE_PU**2 / 4)  # eq. 4.3.8, solved for the rated ripple


@inner_kernel
def _negative_series(d: Device, t: SequenceTerminals, positive: complex, flows: Flows) -> complex:
    """A step towards the series voltage that frees the LV bus of negative sequence."""
    v_lv = sp.shunt_bus(d, t)
    wanted = t.series[2] + d.negative_gain * v_lv[2]
    losses = d.pl_mw + flows.loss_mw - d.unbalance_mw
    spare = max(d.i_shunt * parts.magnitude(v_lv[1]) - losses, 0.0)
    share = min(
        sp.largest_share(0j, positive, wanted, d.max_series),
        parts.share_within((wanted * flows.current[2].conjugate()).real, -spare, spare),
    )
    d.limited |= (1.0 - share) * parts.magnitude(wanted) > parts.MISSED
    return share * wanted


@inner_kernel
def _storage_share(d: Device, hdt: Hdt, t: SequenceTerminals, current: Triple) -> float:
    """What the storage gives more, or less, for the series part's negative-sequence power."""
    if d.storage_mwh == 0.0 or hdt.charging:
        return 0.0
    given = parts.storage_window(d)[1]
    positive = (t.series[1] * current[1].conjugate()).real
    total = positive + sp.unbalanced_power(t.series, current)
    return parts.clip(total, 0.0, given) - parts.clip(positive, 0.0, given)


@inner_kernel
def phase_law(d: Device, hdt: Hdt, t: SequenceTerminals, flows: Flows) -> tuple[Triple, Triple]:
    from_storage = _storage_share(d, hdt, t, flows.current)
    d.unbalance_mw -= from_storage
    series, shunt = law(d, hdt, sp.positive_sequence(t))
    d.storage_mw += from_storage
    into_host = flows.far_current if d.shunt_is_far else flows.current
    zero = hdt.zero_compensation * (into_host[0] + t.shunt[0])
    negative = hdt.negative_compensation * (into_host[2] + t.shunt[2])
    return (0j, series, _negative_series(d, t, series, flows)), sp.fitted_shunt(d, t, (zero, shunt, negative))


@inner_kernel
def phase_report(d: Device, hdt: Hdt, out: Any) -> None:
    ripple = ripple_pu(_RATED_DEPTH * out.p_oscillating_mw / (d.sn_series + d.sn_shunt))
    out.dc_ripple_percent, out.dc_ripple_v = 100 * ripple, DC_PER_LINE_VOLT * 1e3 * d.shunt_kv * ripple
