"""The voltage, power and energy that each compensation strategy needs for a dip."""

import cmath
import math
from dataclasses import dataclass

from hdt_pp.checks import finite, non_negative, one_of, positive, within
from hdt_pp.design.sheet import shown

STRATEGIES = ("in_phase", "pre_sag", "minimum_energy")


@dataclass(frozen=True)
class DipDemand:
    """What full restoration takes. Negative power and energy flow into the DC links."""

    series_pu: float = shown("Injected voltage", "pu")
    p_w: float = shown("Active power", "W")
    q_var: float = shown("Reactive power", "var")
    energy_j: float = shown("Energy", "J")
    load_jump_degree: float = shown("Phase jump at the load", "deg")


def dip_demand(
    strategy: str,
    load_va: float,
    residual_pu: float,
    duration_s: float,
    *,
    cos_phi: float = 0.9,
    leading: bool = False,
    phase_jump_degree: float = 0.0,
) -> DipDemand:
    """What a lossless DVR without limits spends to hold a load at 1 pu through a balanced dip or swell.

    With the load voltage as reference, the strategies differ in where they leave the grid voltage:
    `in_phase` on the load voltage, `pre_sag` at the phase jump, and `minimum_energy` where the grid alone
    supplies the load's power. Below `residual_pu = cos_phi` no angle does, and it lines up with the current.
    """
    one_of(STRATEGIES, strategy=strategy)
    positive(load_va=load_va)
    non_negative(residual_pu=residual_pu, duration_s=duration_s)
    within(0.0, 1.0, cos_phi=cos_phi)
    finite(phase_jump_degree=phase_jump_degree)
    sign = -1.0 if leading else 1.0
    phi, jump = sign * math.acos(cos_phi), math.radians(phase_jump_degree)
    grid_to_current = sign * math.acos(cos_phi / residual_pu) if residual_pu > cos_phi else 0.0
    grid_angle = {"in_phase": 0.0, "pre_sag": jump, "minimum_energy": grid_to_current - phi}[strategy]
    series = 1 - cmath.rect(residual_pu, grid_angle)
    power = series * cmath.rect(load_va, phi)
    load_jump = math.degrees(jump - grid_angle)
    return DipDemand(abs(series), power.real, power.imag, power.real * duration_s, load_jump)
