"""The three-limb core, the flux offset that a sag leaves, and flux control (Carreno, chapter 6)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hdt_pp.checks import finite, non_negative, positive
from hdt_pp.design.hdt.model import CLARKE
from hdt_pp.design.linear import System, transfer
from hdt_pp.design.sheet import shown


@dataclass(frozen=True)
class Core:
    """The magnetising curve of each limb: the transformer's own slope up to the knee, then a steep one."""

    knee_pu: float = shown("Flux at the knee", "pu")
    x_saturated_pu: float = shown("Reactance beyond the knee", "pu")

    def __post_init__(self) -> None:
        positive(knee_pu=self.knee_pu, x_saturated_pu=self.x_saturated_pu)


ASSUMED_CORE = Core(1.15, 0.1)


def core_permeance(limb_per_h: float, yoke_per_h: float) -> NDArray:
    """The inverse reluctance [H] of a three-limb core in αβ, from its reluctances (eqs. 6.1.2, 6.1.9)."""
    positive(limb_per_h=limb_per_h)
    non_negative(yoke_per_h=yoke_per_h)
    limbs = np.diag([limb_per_h + 2 * yoke_per_h, limb_per_h, limb_per_h + 2 * yoke_per_h])
    return np.linalg.inv(CLARKE[:2] @ limbs @ np.linalg.inv(CLARKE)[:, :2])


def flux_offset(residual_pu: float, start_degree: float, end_degree: float) -> float:
    """DC flux [pu] left by a sag or swell of `cos θ` between two angles: eq. 6.2.4, sign corrected."""
    non_negative(residual_pu=residual_pu)
    finite(start_degree=start_degree, end_degree=end_degree)
    return (residual_pu - 1) * (math.sin(math.radians(end_degree)) - math.sin(math.radians(start_degree)))


@dataclass(frozen=True)
class FluxControl:
    """The estimator of eq. 6.3.7 and the controller of eq. 6.3.4, as the sum of its three terms."""

    f_hz: float
    ts_s: float
    resonant_gain: complex  # of the mode that turns forward, per sample; the other has its conjugate
    corner_hz: float = shown("Estimator corner", "Hz")
    proportional_per_s: float = shown("Proportional gain", "1/s")
    integral_per_s2: float = shown("Integral gain", "1/s²")

    def estimator(self) -> System:
        """`s / (s + w_f)²`: an integrator at grid frequency that passes no measuring offset."""
        corner = 2 * math.pi * self.corner_hz
        return transfer([1, 0], [1, 2 * corner, corner**2])

    def controller(self) -> System:
        """From flux error to series voltage: third order, with poles at 1 and at the grid frequency."""
        cos, sin = math.cos(angle := 2 * math.pi * self.f_hz * self.ts_s), math.sin(angle)
        return System(
            np.array([[1, 0, 0], [0, cos, -sin], [0, sin, cos]]),
            np.array([[self.ts_s], [self.resonant_gain.real], [self.resonant_gain.imag]]),
            np.array([[self.integral_per_s2, 2.0, 0.0]]),
            np.array([[self.proportional_per_s]]),
            self.ts_s,
        )


def flux_control(
    f_hz: float, ts_s: float, bandwidth_hz: float | None = None, corner_hz: float | None = None
) -> FluxControl:
    """A flux controller for the integrating plant of eq. 6.3.2.

    The thesis gives no gains. By default an offset decays at 1.5 times the grid's angular frequency, the
    resonant term settles in a few cycles, and the estimator's corner is at 1 % of the grid frequency.
    """
    positive(f_hz=f_hz, ts_s=ts_s, bandwidth_hz=bandwidth_hz, corner_hz=corner_hz)
    omega = 2 * math.pi * f_hz
    gain = 2 * math.pi * (bandwidth_hz or 1.5 * f_hz)
    resonant = 0.1 * min(omega, gain) * complex(gain, omega) * ts_s
    return FluxControl(f_hz, ts_s, resonant, corner_hz or 0.01 * f_hz, gain, 0.01 * gain**2)
