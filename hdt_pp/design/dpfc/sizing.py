"""The sizing steps that a complete DPFC module needs beyond Martins' paper."""

import math
from dataclasses import dataclass, replace

from hdt_pp.design import checks
from hdt_pp.design.dpfc import lcl
from hdt_pp.design.dpfc.lcl import Damping, LclFilter
from hdt_pp.design.dpfc.rating import ModuleRating
from hdt_pp.design.linear import decibel
from hdt_pp.design.sheet import shown, with_unit


@dataclass(frozen=True)
class Bridge:
    """A module's full bridge, under unipolar modulation, and its DC link."""

    f_switching_hz: float = shown("Carrier frequency", "Hz")
    v_dc_v: float = shown("DC voltage", "V")
    c_dc_f: float = shown("DC capacitance", "F")
    dc_ripple_v: float = shown("DC ripple at most, peak to peak", "V")
    ripple_a: float = shown("Current ripple at most, peak to peak", "A")
    r1_ohm: float = shown("Series resistance, for the load loss", "ohm")
    no_load_loss_w: float = shown("No-load loss, damping included", "W")


@dataclass(frozen=True)
class FilterFigures:
    """What the damped filter achieves."""

    resonance_hz: float = shown("Resonance", "Hz")
    undamped_peak_db: float = shown("Peak without damping", "dB")
    peak_db: float = shown("Peak", "dB")
    ripple_gain_db: float = shown("Gain at twice the carrier frequency", "dB")
    damping_loss_w: float = shown("Damping loss at rated output", "W")


def damping_circuit(
    kind: str, plain: LclFilter, r_ohm: float | None, l_h: float | None, c_f: float | None
) -> Damping:
    """The paper's circuit for a damping factor of 1/6, with the given elements in place of its own."""
    resonance = plain.resonance_hz
    if kind == "series":
        circuit = lcl.series_damping(plain.c_f, resonance, r_ohm=r_ohm)
    else:
        p1 = plain.r_out_ohm / (plain.l1_h + plain.l2_h + plain.l_out_h)
        circuit = lcl.parallel_damping(
            r_ohm or lcl.parallel_resistance(plain, p1, 1 / 6, resonance), resonance
        )
    return replace(circuit, l_h=l_h or circuit.l_h, c_f=c_f or circuit.c_f)


def bounded_filter(
    paper: LclFilter,
    passband_hz: float,
    bounds_h: tuple[float, float],
    l1_h: float | None,
    c_f: float | None,
    notes: list[str],
) -> LclFilter:
    """The paper's filter, moved inside the inductance's bounds or to the given values."""
    lower, upper = (
        ("the current ripple ripple_pu", bounds_h[0]),
        ("the voltage drop at rated current", bounds_h[1]),
    )
    if l1_h is None:
        checks.require_room(
            "filter inductance", "H", lower=lower, upper=upper, remedy="Raise f_switching_hz or ripple_pu."
        )
        l1_h = min(max(paper.l1_h, lower[1]), upper[1])
        if l1_h != paper.l1_h:
            notes.append(
                f"Martins' rule gives an inductance of {with_unit(paper.l1_h, 'H')}; "
                f"{(lower if l1_h > paper.l1_h else upper)[0]} sets it to {with_unit(l1_h, 'H')}."
            )
    else:
        checks.require_room(
            "filter inductance", "H", lower=("l1_h", l1_h), upper=upper, remedy="Lower l1_h, or raise v_dc_v."
        )
        if l1_h < lower[1]:
            notes.append(f"With l1_h below {with_unit(lower[1], 'H')} the current ripple exceeds ripple_pu.")
    moved = replace(paper, l1_h=l1_h)
    if c_f is None and l1_h != paper.l1_h:
        c_f = paper.c_f * (moved.resonance_hz / passband_hz) ** 2
    return replace(moved, c_f=c_f or paper.c_f)


def energy_swing(rating: ModuleRating, turns: int, plain: LclFilter, f_hz: float) -> float:
    """Peak-to-peak energy [J] through the DC link if all its oscillations line up.

    Harmonics h and k of voltage and current give powers of amplitude V I at (h ± k) ω.
    """
    omega = 2 * math.pi * f_hz
    crossed = rating.v3_v * rating.i_a + rating.v1_v * rating.i3_a
    output = (rating.s1_va + 1.5 * crossed + rating.p3_w / 3) / omega
    return (
        output
        + plain.l1_h * (rating.i_a / turns) ** 2
        + plain.c_f * (turns * (rating.v1_v + rating.v3_v)) ** 2
    )


def check_resonance(resonance_hz: float, f_hz: float, f_switching_hz: float) -> None:
    lower, upper = ("twice the third harmonic", 6 * f_hz), ("half the carrier frequency", f_switching_hz / 2)
    own = ("the filter of passband_hz, l1_h and c_f", resonance_hz)
    checks.require_room("resonance", "Hz", lower=lower, upper=upper, remedy="Raise f_switching_hz.")
    checks.require_room("resonance", "Hz", lower=lower, upper=own, remedy="Raise passband_hz, or lower c_f.")
    checks.require_room(
        "resonance", "Hz", lower=own, upper=upper, remedy="Lower passband_hz, or raise f_switching_hz."
    )


def filter_figures(
    plain: LclFilter, circuit: Damping, rating: ModuleRating, turns: int, bridge: Bridge, f_hz: float
) -> FilterFigures:
    ripple_hz = 2 * bridge.f_switching_hz
    voltages = {f_hz: turns * rating.v1_v, 3 * f_hz: turns * rating.v3_v}
    return FilterFigures(
        resonance_hz=plain.resonance_hz,
        undamped_peak_db=lcl.filter_peak(plain, None)[1],
        peak_db=lcl.filter_peak(plain, circuit)[1],
        ripple_gain_db=float(decibel(lcl.filter_response(plain, circuit, ripple_hz))),
        damping_loss_w=lcl.damping_loss(
            plain.c_f, circuit, voltages, {ripple_hz: bridge.ripple_a / math.sqrt(12)}
        ),
    )
