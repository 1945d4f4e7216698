"""Coupling transformers, filters and DC link from the ratings.

The thesis sizes the coupling transformers (appendix C) and the DC capacitor (eq. 4.3.20). It only lists its
filters, so their rules are this package's, chosen to land near the prototype's proportions.
"""

import math
from dataclasses import dataclass

from hdt_pp.checks import non_negative, positive, within
from hdt_pp.design.cascade import Bounds, phase_peak_v, rated_current_a, resonant_partner
from hdt_pp.design.hdt.power import dc_capacitance
from hdt_pp.design.sheet import shown
from hdt_pp.devices.hdt.dc_link import DC_PER_LINE_VOLT, DC_RIPPLE_PU

RESONANCE_PER_CARRIER = 0.1  # the prototype's LC filter: 3.17 kHz at 31.25 kHz
_HIGHEST_RESONANCE_PER_CARRIER = 0.25
_LARGEST_CAPACITOR_SHARE = 0.25  # of the shunt converter's rating


@dataclass(frozen=True)
class DcLink:
    """The capacitor that both converters share."""

    v_dc_v: float = shown("Voltage", "V")
    c_dc_f: float = shown("Capacitance", "F")


def dc_link(
    sn_series_va: float,
    sn_shunt_va: float,
    vn_lv_v: float,
    f_hz: float = 50.0,
    ripple_pu: float = DC_RIPPLE_PU,
    v_dc_v: float | None = None,
) -> DcLink:
    """The DC link whose peak-to-peak ripple is `ripple_pu` when both ratings oscillate in full."""
    non_negative(sn_series_va=sn_series_va)
    positive(sn_shunt_va=sn_shunt_va, vn_lv_v=vn_lv_v, v_dc_v=v_dc_v)
    within(0, 1, ends="(]", dc_ripple_pu=ripple_pu)
    v_dc_v = v_dc_v or DC_PER_LINE_VOLT * vn_lv_v
    return DcLink(v_dc_v, dc_capacitance(sn_series_va + sn_shunt_va, ripple_pu * v_dc_v, v_dc_v, f_hz))


@dataclass(frozen=True)
class CouplingTransformer:
    """One of the three single-phase transformers of the series part; rated rms values."""

    line_side_v: float = shown("Line-side winding", "V")
    converter_side_v: float = shown("Converter-side winding", "V")
    ratio: float = shown("Ratio N_se")
    sn_va: float = shown("Rating", "VA")


def coupling_transformer(
    sn_va: float, vn_line_v: float, max_series_pu: float, converter_side_v: float
) -> CouplingTransformer:
    """The transformer that adds `max_series_pu` to a line of this rating and line-to-line voltage."""
    positive(sn_va=sn_va, vn_line_v=vn_line_v, max_series_pu=max_series_pu, converter_side_v=converter_side_v)
    line_side_v = max_series_pu * vn_line_v / math.sqrt(3)
    return CouplingTransformer(
        line_side_v, converter_side_v, line_side_v / converter_side_v, max_series_pu * sn_va / 3
    )


def peak_current_a(sn_va: float, vn_v: float) -> float:
    """The amplitude of the rated line current."""
    return math.sqrt(2) * rated_current_a(sn_va, vn_v)


def modulation_reach_pu(v_dc_v: float, vn_v: float) -> float:
    """The largest sine that min-max modulation gives, `V_dc / sqrt(3)`, over the rated phase voltage."""
    return v_dc_v / math.sqrt(3) / phase_peak_v(vn_v)


def filter_inductance(
    sn_va: float, vn_v: float, v_dc_v: float, f_carrier_hz: float, ripple_pu: float
) -> float:
    """The inductance [H] that keeps a two-level bridge's ripple, at most `V_dc / (6 f L)` peak to peak,
    to this share of the rated current's amplitude."""
    return v_dc_v / (6 * f_carrier_hz * ripple_pu * peak_current_a(sn_va, vn_v))


def shunt_capacitance(
    sn_shunt_va: float, vn_v: float, f_hz: float, l2_h: float, l_transformer_h: float, f_carrier_hz: float
) -> float:
    """The LCL filter's capacitance [F]: on a stiff grid it resonates at a tenth of the carrier if it can."""
    both_h = l2_h * l_transformer_h / (l2_h + l_transformer_h)
    room = Bounds(
        resonant_partner(both_h, _HIGHEST_RESONANCE_PER_CARRIER * f_carrier_hz),
        "a resonance below a quarter of the carrier",
        _LARGEST_CAPACITOR_SHARE * sn_shunt_va / (2 * math.pi * f_hz * vn_v**2),
        "a capacitor current below a quarter of the shunt rating",
    )
    wanted_f = resonant_partner(both_h, RESONANCE_PER_CARRIER * f_carrier_hz)
    return room.nearest(
        wanted_f, "shunt capacitance", "F", "Raise sn_shunt_va or f_carrier_hz, or give c2_f."
    )
