"""A module's LCL filter and its two damping circuits (Martins 2014, section 5), on the secondary side."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hdt_pp.checks import non_negative, one_of, positive, within
from hdt_pp.design.linear import peak
from hdt_pp.design.sheet import shown

DAMPING_KINDS = ("series", "parallel")


@dataclass(frozen=True)
class LclFilter:
    """The filter and the impedance `r_out_ohm + s l_out_h` that it feeds."""

    l1_h: float = shown("Converter-side inductance", "H")
    c_f: float = shown("Capacitance", "F")
    l2_h: float = shown("Leakage inductance", "H")
    r_out_ohm: float = shown("Output resistance", "ohm")
    l_out_h: float = shown("Output inductance", "H")

    def __post_init__(self) -> None:
        positive(l1_h=self.l1_h, c_f=self.c_f, r_out_ohm=self.r_out_ohm, l_out_h=self.l_out_h)
        non_negative(l2_h=self.l2_h)

    @property
    def resonance_hz(self) -> float:
        """The capacitor against both inductive branches in parallel."""
        return math.sqrt((1 / self.l1_h + 1 / (self.l2_h + self.l_out_h)) / self.c_f) / (2 * math.pi)


@dataclass(frozen=True)
class Damping:
    """A damping circuit of Fig. 3. An inductor or capacitor that is None is left out.

    "series": the resistor is in series with the filter capacitor, and the inductor bypasses it.
    "parallel": resistor, inductor and capacitor form one branch across the filter capacitor.
    """

    kind: str = shown("Circuit")
    r_ohm: float = shown("Resistance", "ohm")
    l_h: float | None = shown("Inductance", "H")
    c_f: float | None = shown("Capacitance", "F")

    def __post_init__(self) -> None:
        one_of(DAMPING_KINDS, kind=self.kind)
        positive(r_ohm=self.r_ohm, l_h=self.l_h, c_f=self.c_f)


def filter_poles(
    r_out_ohm: float, l_out_h: float, l2_h: float, passband_hz: float, pole_share: float = 0.9
) -> tuple[float, float]:
    """The real pole p_1 [rad/s] and the damping factor ξ that fit a given leakage inductance.

    With `L = L_2 + L_o`: `p_1 = pole_share R_o / L` and `ξ = (R_o / L - p_1) / (2 ω_p)`. The pass band's
    gain is `pole_share`.
    """
    positive(r_out_ohm=r_out_ohm, l_out_h=l_out_h, passband_hz=passband_hz)
    non_negative(l2_h=l2_h)
    within(0, 1, ends="()", pole_share=pole_share)
    rate = r_out_ohm / (l2_h + l_out_h)
    return pole_share * rate, (1 - pole_share) * rate / (4 * math.pi * passband_hz)


def filter_elements(r_out_ohm: float, p1: float, xi: float, passband_hz: float) -> tuple[float, float]:
    """`L_1` [H] and `C` [F] that give the denominator `(s + p_1)(s² + 2 ξ ω_p s + ω_p²)`.

    Eq. 3, with the two factors of p_1 that are missing from its printed bracket.
    """
    positive(r_out_ohm=r_out_ohm, p1=p1, xi=xi, passband_hz=passband_hz)
    omega = 2 * math.pi * passband_hz
    bracket = 2 * xi**2 * omega * p1 + xi * omega**2 + xi * p1**2
    pole_sum = p1 + 2 * xi * omega
    return 2 * r_out_ohm * bracket / (p1 * omega * pole_sum), pole_sum**2 / (2 * r_out_ohm * omega * bracket)


def lcl_filter(
    r_out_ohm: float, l_out_h: float, l2_h: float, passband_hz: float = 750.0, pole_share: float = 0.9
) -> LclFilter:
    """The undamped filter for an output impedance and a transformer's leakage."""
    p1, xi = filter_poles(r_out_ohm, l_out_h, l2_h, passband_hz, pole_share)
    return LclFilter(*filter_elements(r_out_ohm, p1, xi, passband_hz), l2_h, r_out_ohm, l_out_h)


def second_order_peak_db(xi: float) -> float:
    """The paper's estimate of the resonant peak, `1 / (2 ξ √(1 - 2 ξ²))`. `filter_peak` is exact."""
    within(0, math.sqrt(0.5), ends="()", xi=xi)
    return -20 * math.log10(2 * xi * math.sqrt(1 - 2 * xi**2))


def series_damping_factor(r_ohm: float, c_f: float, resonance_hz: float) -> float:
    """`ξ = R_d C ω_r / 2` of a resistor in series with the filter capacitor."""
    positive(r_ohm=r_ohm, c_f=c_f, resonance_hz=resonance_hz)
    return math.pi * resonance_hz * r_ohm * c_f


def series_damping(c_f: float, resonance_hz: float, *, r_ohm: float | None = None) -> Damping:
    """Fig. 3a: `R_d = 1 / (3 ω_r C)`, bypassed at low frequency by `L_d = 4 R_d / ω_r`."""
    positive(c_f=c_f, resonance_hz=resonance_hz, r_ohm=r_ohm)
    omega = 2 * math.pi * resonance_hz
    r_ohm = r_ohm or 1 / (3 * omega * c_f)
    return Damping("series", r_ohm, 4 * r_ohm / omega, None)


def parallel_resistance(lcl: LclFilter, p1: float, xi: float, resonance_hz: float) -> float:
    """The resistor [ohm] across the capacitor for the damping factor `xi` (eq. 4).

    `1 / R_d = C (p_1 + 2 ξ ω - R_o / (L_2 + L_o))`.
    """
    positive(p1=p1, resonance_hz=resonance_hz)
    undamped = (lcl.r_out_ohm / (lcl.l2_h + lcl.l_out_h) - p1) / (4 * math.pi * resonance_hz)
    within(undamped, math.inf, ends="()", xi=xi)
    return 1 / (4 * math.pi * resonance_hz * lcl.c_f * (xi - undamped))


def parallel_damping(r_ohm: float, resonance_hz: float) -> Damping:
    """Fig. 3b: the resistor behind `L_d = R_d / ω_r` and `C_d = 1 / (ω_r² L_d)`, tuned to the resonance."""
    positive(r_ohm=r_ohm, resonance_hz=resonance_hz)
    omega = 2 * math.pi * resonance_hz
    return Damping("parallel", r_ohm, r_ohm / omega, 1 / (omega * r_ohm))


def shunt_admittance(c_f: float, damping: Damping | None, f_hz: ArrayLike) -> NDArray:
    """Admittance [S] of the filter capacitor together with its damping circuit."""
    s = 2j * np.pi * np.asarray(f_hz, dtype=float)
    if damping is None:
        return s * c_f
    if damping.kind == "series":
        bypass = 1 / (s * damping.l_h) if damping.l_h else 0.0
        return 1 / (1 / (s * c_f) + 1 / (1 / damping.r_ohm + bypass))
    blocking = 1 / (s * damping.c_f) if damping.c_f else 0.0
    return s * c_f + 1 / (damping.r_ohm + s * (damping.l_h or 0.0) + blocking)


def filter_response(lcl: LclFilter, damping: Damping | None, f_hz: ArrayLike) -> NDArray:
    """Output voltage over converter voltage, of the full circuit. Without damping this is eq. 2."""
    s = 2j * np.pi * np.asarray(f_hz, dtype=float)
    output = lcl.r_out_ohm + s * lcl.l_out_h
    branch = output + s * lcl.l2_h
    return output / branch / (1 + s * lcl.l1_h * (shunt_admittance(lcl.c_f, damping, f_hz) + 1 / branch))


def filter_peak(lcl: LclFilter, damping: Damping | None) -> tuple[float, float]:
    """Frequency [Hz] and height [dB] of the resonant peak of the full circuit."""
    return peak(lambda f: filter_response(lcl, damping, f), lcl.resonance_hz * np.geomspace(0.25, 4, 401))


def damping_loss(
    c_f: float, damping: Damping, voltages_v: Mapping[float, float], currents_a: Mapping[float, float]
) -> float:
    """Loss [W] in the damping resistor, the shunt branch's only lossy part.

    Both mappings go from frequency to rms value: voltages across the shunt branch (the fundamental and the
    third harmonic) and currents forced through it (the switching ripple).
    """
    positive(c_f=c_f, f_hz=min([*voltages_v, *currents_a], default=None))
    loss = sum(v**2 * shunt_admittance(c_f, damping, f).real for f, v in voltages_v.items())
    return float(
        loss + sum(i**2 * (1 / shunt_admittance(c_f, damping, f)).real for f, i in currents_a.items())
    )
