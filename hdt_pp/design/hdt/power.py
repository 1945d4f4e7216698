"""Circulating power, efficiency, DC ripple and the quadrature region in closed form (Carreno, chapter 4)."""

import cmath
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hdt_pp.checks import finite, non_negative, one_of, positive, within
from hdt_pp.design.checks import require_room
from hdt_pp.devices.hdt.dc_link import ripple_pu
from hdt_pp.errors import InputError
from hdt_pp.phasors import balanced

_PAIRS = {"a-b": (1, -1, 0), "b-c": (0, 1, -1), "c-a": (-1, 0, 1)}


@dataclass(frozen=True)
class Conditions:
    """The grid and the load as eqs. 4.2.5, 4.2.9 and 4.2.11 describe them.

    Attributes:
        p_load_w: three-phase active power of the load, `P_L`.
        sag_pu: missing positive-sequence grid voltage, `K_vp`; negative in a swell.
        v_negative_pu, v_negative_degree: the grid's negative sequence, `K_vn` and `phi_vn`.
        i_negative_pu, i_negative_degree: the load's, over its active current, `K_in` and `phi_in`.
            The angle is that on the HV side; see `line_to_line_load_degree`.
        i_reactive_pu: the load's lagging current over its active current, `K_iq`.
        negative_compensation, q_compensation: the shares that the shunt converter takes, `T_in` and `T_iq`.
    """

    p_load_w: float
    sag_pu: float = 0.0
    v_negative_pu: float = 0.0
    v_negative_degree: float = 0.0
    i_negative_pu: float = 0.0
    i_negative_degree: float = 0.0
    i_reactive_pu: float = 0.0
    negative_compensation: float = 0.0
    q_compensation: float = 0.0

    def __post_init__(self) -> None:
        finite(**vars(self))
        positive(p_load_w=self.p_load_w)
        within(-math.inf, 1.0, ends="()", sag_pu=self.sag_pu)
        non_negative(v_negative_pu=self.v_negative_pu, i_negative_pu=self.i_negative_pu)
        within(0, 1, negative_compensation=self.negative_compensation, q_compensation=self.q_compensation)

    @property
    def v_negative(self) -> complex:
        """The grid's negative-sequence phasor, per unit."""
        return cmath.rect(self.v_negative_pu, math.radians(self.v_negative_degree))

    @property
    def i_negative(self) -> complex:
        """The load's negative-sequence phasor, over its active current."""
        return cmath.rect(self.i_negative_pu, math.radians(self.i_negative_degree))

    @property
    def interaction(self) -> float:
        """`K_n` of eq. 4.2.24: the power of the two negative sequences in the series part, over `P_L`."""
        return (1 - self.negative_compensation) * (self.v_negative * self.i_negative.conjugate()).real


@dataclass(frozen=True)
class Losses:
    """The losses of section 4.2.

    Attributes:
        transformer_efficiency: secondary over primary power at this operating point, core loss included.
        converter_efficiency: of both converters together, in whichever direction the power flows.
        p_core_w: the transformer's no-load loss, `P_l`.
    """

    transformer_efficiency: float = 1.0
    converter_efficiency: float = 1.0
    p_core_w: float = 0.0

    def __post_init__(self) -> None:
        within(0, 1, ends="(]", transformer_efficiency=self.transformer_efficiency)
        within(0, 1, ends="(]", converter_efficiency=self.converter_efficiency)
        non_negative(p_core_w=self.p_core_w)


LOSSLESS = Losses()


@dataclass(frozen=True)
class PowerBalance:
    """Mean powers of an HDT that holds its load at rated voltage. `capf_w` is drawn by the shunt part."""

    capf_w: float
    p_series_w: float
    p_grid_w: float
    efficiency: float


def _depth(at: Conditions, losses: Losses) -> float:
    """The sag plus the transformer's own drop: the numerator of eq. 4.2.23 over `eta_LFT`."""
    return 1 / losses.transformer_efficiency - 1 + at.sag_pu


def _series_power_without_circulation(at: Conditions, losses: Losses) -> float:
    """The right-hand side of eq. 4.2.21 with `P_p = 0`."""
    return (_depth(at, losses) - at.interaction) * at.p_load_w - (1 - at.sag_pu) * losses.p_core_w


def _delivered_per_drawn(p_series_w: float, losses: Losses) -> float:
    """`eta_PC` of eq. 4.2.4b, which is the inverse of the efficiency when the flow reverses."""
    return losses.converter_efficiency if p_series_w >= 0 else 1 / losses.converter_efficiency


def power_balance(at: Conditions, losses: Losses = LOSSLESS) -> PowerBalance:
    """Circulating active power flow (eqs. 4.2.22-4.2.27) and efficiency (eqs. 4.2.37-4.2.40).

    `P_p = ((K'_vp - K'_n) P_L - (1 - K_vp) P_l / eta_PC) / (1 - K'_vp)`. The efficiency follows from the
    grid's power, `P_g = (1 - K_vp)(P_L + P_p + P_l) + K_n P_L`, which eq. 4.2.37 expands.
    """
    first_round = _series_power_without_circulation(at, losses)
    eta = _delivered_per_drawn(first_round, losses)
    if _depth(at, losses) >= eta:
        raise InputError(
            f"At sag_pu={at.sag_pu:g} the series part needs more power than the circulation returns, so "
            "there is no steady state. Give a shallower sag or higher efficiencies."
        )
    capf_w = first_round / (eta - _depth(at, losses))
    p_grid_w = (1 - at.sag_pu) * (at.p_load_w + capf_w + losses.p_core_w) + at.interaction * at.p_load_w
    return PowerBalance(capf_w, eta * capf_w, p_grid_w, at.p_load_w / p_grid_w)


def storage_power(at: Conditions, losses: Losses = LOSSLESS) -> float:
    """Power [W] that storage gives when it feeds the series part and nothing circulates (eq. 4.4.5).

    `losses.converter_efficiency` is here that from the storage to the series winding, `eta_SEB`.
    """
    p_series_w = _series_power_without_circulation(at, losses)
    return p_series_w / _delivered_per_drawn(p_series_w, losses)


def oscillating_power(at: Conditions, losses: Losses = LOSSLESS, z_transformer_pu: complex = 0j) -> float:
    """Amplitude [W] of the power that enters the DC link at twice the grid frequency.

    Without an impedance this is the phasor sum of eqs. 4.3.10-4.3.14. With the transformer's series
    impedance, in per unit of `V_n² / P_L`, it is that of eqs. 4.2.14-4.2.16.
    """
    active = 1 + power_balance(at, losses).capf_w / at.p_load_w
    i_positive = complex(active, -(1 - at.q_compensation) * at.i_reactive_pu)
    i_negative = (1 - at.negative_compensation) * at.i_negative
    v_positive = at.sag_pu + z_transformer_pu * i_positive
    v_negative = z_transformer_pu * i_negative - at.v_negative
    series = v_positive * i_negative + v_negative * (i_positive + losses.p_core_w / at.p_load_w)
    shunt = -at.negative_compensation * at.i_negative
    return abs(shunt - series) * at.p_load_w


def dc_ripple(p_oscillating_w: float, c_dc_f: float, v_dc_v: float, f_hz: float = 50.0) -> float:
    """Peak-to-peak DC ripple [V]: `sqrt(V² + p / (w C)) - sqrt(V² - p / (w C))`, eq. 4.3.8."""
    non_negative(p_oscillating_w=p_oscillating_w)
    positive(c_dc_f=c_dc_f, v_dc_v=v_dc_v, f_hz=f_hz)
    swing = p_oscillating_w / (2 * math.pi * f_hz * c_dc_f)
    require_room(
        "DC capacitance",
        "F",
        lower=("the oscillating power", c_dc_f * swing / v_dc_v**2),
        upper=("c_dc_f", c_dc_f),
        remedy="The link would empty twice a cycle. Raise c_dc_f or v_dc_v.",
    )
    return v_dc_v * ripple_pu(swing / v_dc_v**2)


def dc_capacitance(p_oscillating_w: float, ripple_v: float, v_dc_v: float, f_hz: float = 50.0) -> float:
    """The least DC capacitance [F] for a peak-to-peak ripple: eq. 4.3.20, the inverse of eq. 4.3.8."""
    non_negative(p_oscillating_w=p_oscillating_w)
    positive(v_dc_v=v_dc_v, f_hz=f_hz)
    within(0, math.sqrt(2) * v_dc_v, ends="(]", ripple_v=ripple_v)
    return p_oscillating_w / (math.pi * f_hz * ripple_v * math.sqrt(4 * v_dc_v**2 - ripple_v**2))


def quadrature_region(power_factor: float, max_series_pu: float) -> tuple[float, float]:
    """Lowest and highest grid voltage [pu] that a series voltage at right angles to the current corrects.

    On the hyperbola `V_g² = cos²phi + (sin phi - K_se)²` (eq. 4.4.3) the low end is the vertex or the
    converter's limit, whichever comes first (eq. 4.4.4).
    """
    within(0, 1, power_factor=power_factor)
    non_negative(max_series_pu=max_series_pu)
    sine = math.sqrt(1 - power_factor**2)
    return (
        math.hypot(power_factor, max(sine - max_series_pu, 0.0)),
        math.hypot(power_factor, sine + max_series_pu),
    )


def quadrature_voltage(v_grid_pu: float, power_factor: float) -> float:
    """The smaller series voltage [pu] that solves eq. 4.4.3; positive in a sag."""
    within(0, 1, power_factor=power_factor)
    non_negative(v_grid_pu=v_grid_pu)
    require_room(
        "grid voltage",
        "pu",
        lower=("injection in quadrature at this power factor", power_factor),
        upper=("v_grid_pu", v_grid_pu),
        remedy="Inject in phase, or lower the power factor.",
    )
    return math.sqrt(1 - power_factor**2) - math.sqrt(v_grid_pu**2 - power_factor**2)


def symmetrical_components(phases: ArrayLike) -> tuple[complex, complex, complex]:
    """Zero, positive and negative sequence of three phasors (eq. 4.2.31)."""
    zero, positive_sequence, negative_sequence = np.fft.ifft(np.asarray(phases, dtype=complex), 3)
    return complex(zero), complex(positive_sequence), complex(negative_sequence)


def line_to_line_load_degree(pair: str, lv_lead_degree: float = 30.0) -> float:
    """`phi_in` of a resistor across "a-b", "b-c" or "c-a", seen from the HV side (section 4.2.1).

    The vector group turns the two sequences opposite ways, so its angle counts twice.
    """
    one_of(_PAIRS, pair=pair)
    finite(lv_lead_degree=lv_lead_degree)
    incidence = np.array(_PAIRS[pair])
    currents = incidence * (incidence @ balanced(1.0))
    shift = cmath.rect(1.0, 2 * math.radians(lv_lead_degree))
    return math.degrees(cmath.phase(symmetrical_components(currents)[2] * shift))
