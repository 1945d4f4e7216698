"""The STATCOM's LCL filter, per phase of a star. Equation numbers are Xia's."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hdt_pp.checks import non_negative, positive
from hdt_pp.design.cascade import Bounds, rated_current_a
from hdt_pp.design.linear import System
from hdt_pp.design.sheet import shown


@dataclass(frozen=True)
class Lcl:
    """The filter. Its damping resistor is in series with the capacitor."""

    l1_h: float = shown("Converter-side inductance", "H")
    l2_h: float = shown("Grid-side inductance", "H")
    c_f: float = shown("Capacitance", "F")
    r_damping_ohm: float = shown("Damping resistor", "ohm")

    def __post_init__(self) -> None:
        positive(l1_h=self.l1_h, l2_h=self.l2_h, c_f=self.c_f)
        non_negative(r_damping_ohm=self.r_damping_ohm)

    @property
    def f_resonance_hz(self) -> float:
        """Resonance on a stiff grid (eq. 9)."""
        return 1 / (2 * math.pi * math.sqrt(parallel(self.l1_h, self.l2_h) * self.c_f))

    def plant(self, r_grid_ohm: float = 0.0, l_grid_h: float = 0.0) -> System:
        """From the cascade's voltage to the grid-side current (eq. 1) and the voltage at the terminals."""
        i1, v_c, i2 = np.eye(3)
        node = v_c + self.r_damping_ohm * (i1 - i2)
        slope = (node - r_grid_ohm * i2) / (self.l2_h + l_grid_h)
        a = np.array([-node / self.l1_h, (i1 - i2) / self.c_f, slope])
        c = np.array([i2, r_grid_ohm * i2 + l_grid_h * slope])
        return System(a, i1[:, None] / self.l1_h, c, np.zeros((2, 1)))

    def response(self, f_hz: ArrayLike) -> NDArray:
        """Eq. 1 [A/V] at each frequency."""
        return self.plant().response(f_hz)[..., 0, 0]


def parallel(l1_h: float, l2_h: float) -> float:
    """The inductance that the capacitor sees."""
    return l1_h * l2_h / (l1_h + l2_h)


def inductor_response(l_h: float, f_hz: ArrayLike) -> NDArray:
    """Gain [A/V] of a plain inductor, for comparison."""
    return 1 / (2j * np.pi * np.asarray(f_hz) * l_h)


def reactance_ratio(l2_h: float, c_f: float, f_switching_hz: float) -> float:
    """`X_C / X_L2` at the switching frequency (eq. 8): about the share of ripple that reaches the grid."""
    return 1 / ((2 * math.pi * f_switching_hz) ** 2 * c_f * l2_h)


def capacitor_current_a(c_f: float, vn_v: float, f_hz: float) -> float:
    """Rms current of the filter capacitor at rated voltage."""
    return 2 * math.pi * f_hz * c_f * vn_v / math.sqrt(3)


def max_inductance(sn_va: float, vn_v: float, f_hz: float, drop_pu: float = 0.1) -> float:
    """Most `L1 + L2` [H] for a voltage drop at rated current (eq. 2)."""
    return drop_pu * vn_v / math.sqrt(3) / (2 * math.pi * f_hz * rated_current_a(sn_va, vn_v))


def min_inductance(dc_v: float, current_a: float, f_switching_hz: float, ripple_pu: float = 0.2) -> float:
    """Least `L1 + L2` [H] for a ripple amplitude that is a share of the rms current (before eq. 3).

    Xia takes a phase as one H-bridge with the sum `dc_v` of the cells' voltages. A cascade steps by one cell,
    so its real ripple is smaller by the number of cells.
    """
    return dc_v / (8 * ripple_pu * current_a * f_switching_hz)


def max_capacitance(sn_va: float, vn_v: float, f_hz: float, q_pu: float = 0.05) -> float:
    """Most capacitance [F] for a share of the rating in reactive power (eq. 5)."""
    return q_pu * rated_current_a(sn_va, vn_v) / capacitor_current_a(1.0, vn_v, f_hz)


def inductance_bounds(
    sn_va: float,
    vn_v: float,
    f_hz: float,
    dc_v: float,
    f_switching_hz: float,
    ripple_pu: float = 0.2,
    drop_pu: float = 0.1,
) -> Bounds:
    """Range [H] of `L1 + L2` (eq. 3). `dc_v` is the sum of the cells' voltages in a phase."""
    positive(sn_va=sn_va, vn_v=vn_v, f_hz=f_hz, dc_v=dc_v, f_switching_hz=f_switching_hz)
    positive(ripple_pu=ripple_pu, drop_pu=drop_pu)
    least = min_inductance(dc_v, rated_current_a(sn_va, vn_v), f_switching_hz, ripple_pu)
    return Bounds(least, "the ripple limit", max_inductance(sn_va, vn_v, f_hz, drop_pu), "the voltage drop")


def capacitance_bounds(
    sn_va: float,
    vn_v: float,
    f_hz: float,
    l1_h: float,
    l2_h: float,
    f_switching_hz: float,
    q_pu: float = 0.05,
) -> Bounds:
    """Range [F] of the capacitor (eqs. 5 to 7)."""
    positive(
        sn_va=sn_va, vn_v=vn_v, f_hz=f_hz, l1_h=l1_h, l2_h=l2_h, f_switching_hz=f_switching_hz, q_pu=q_pu
    )
    equal_reactance = reactance_ratio(l2_h, 1.0, f_switching_hz)
    at_one_hertz = 1 / ((2 * math.pi) ** 2 * parallel(l1_h, l2_h))
    return Bounds.tightest(
        lower={
            "a reactance below 0.2 of L2's": equal_reactance / 0.2,
            "a resonance below half the switching frequency": at_one_hertz / (f_switching_hz / 2) ** 2,
        },
        upper={
            "a reactance above 0.1 of L2's": equal_reactance / 0.1,
            "a resonance above the 10th harmonic": at_one_hertz / (10 * f_hz) ** 2,
            "the capacitor's reactive power": max_capacitance(sn_va, vn_v, f_hz, q_pu),
        },
    )
