"""What one DPFC module must deliver (Martins 2014, section 4.2)."""

import math
from dataclasses import dataclass

from hdt_pp.checks import non_negative, positive, whole, within
from hdt_pp.design.cascade import rated_current_a
from hdt_pp.design.checks import require_room
from hdt_pp.design.sheet import shown
from hdt_pp.devices.dpfc.table import THIRD_HARMONIC_POWER_MARGIN, THIRD_HARMONIC_SHARE


@dataclass(frozen=True)
class ModuleRating:
    """Rms values on the line side of one module's transformer."""

    i_a: float = shown("Line current", "A")
    v1_v: float = shown("Fundamental voltage", "V")
    s1_va: float = shown("Fundamental apparent power", "VA")
    p1_w: float = shown("Fundamental active power", "W")
    i3_a: float = shown("Third-harmonic current", "A")
    v3_v: float = shown("Third-harmonic voltage", "V")
    p3_w: float = shown("Third-harmonic power", "W")


def line_current(sn_va: float, vn_v: float) -> float:
    """Rated rms current [A] of a three-phase line."""
    positive(sn_va=sn_va, vn_v=vn_v)
    return rated_current_a(sn_va, vn_v)


def steered_power(sn_va: float, modules_per_phase: int, control_range_pu: float = 0.2) -> float:
    """The change of line flow [VA] that falls to one module. It is not the module's own rating."""
    positive(sn_va=sn_va, control_range_pu=control_range_pu)
    whole(1, modules_per_phase=modules_per_phase)
    return control_range_pu * sn_va / (3 * modules_per_phase)


def module_voltage(
    sn_va: float, vn_v: float, z_line_ohm: float, modules_per_phase: int, control_range_pu: float = 0.2
) -> float:
    """Rms voltage [V] per module that moves the flow by `control_range_pu` between stiff buses.

    `V_1 = √3 S_steered Z_line / V_n`.
    """
    positive(vn_v=vn_v, z_line_ohm=z_line_ohm)
    return math.sqrt(3) * steered_power(sn_va, modules_per_phase, control_range_pu) * z_line_ohm / vn_v


def module_rating(
    v1_v: float,
    i_a: float,
    *,
    p1_w: float | None = None,
    v3_v: float | None = None,
    angle_degree: float = 81.0,
    loss_factor: float = THIRD_HARMONIC_POWER_MARGIN,
    third_harmonic_share: float = THIRD_HARMONIC_SHARE,
) -> ModuleRating:
    """Powers and third-harmonic voltage of a module with the fundamental voltage `v1_v`.

    `P_1 = V_1 I cos δ` unless it is given, where δ is the least angle between voltage and current. The
    third harmonic brings `P_3 = loss_factor P_1` at unity power factor, so `V_3 = P_3 / I_3`. A module
    that is given less power keeps that voltage, as in the load flow, and needs less current. A
    `third_harmonic_share` of 0 describes a module without that supply (a DSSC), which has no active power.
    """
    positive(v1_v=v1_v, i_a=i_a, v3_v=v3_v)
    non_negative(p1_w=p1_w)
    within(0, 90, ends="[)", angle_degree=angle_degree)
    within(1, math.inf, ends="[)", loss_factor=loss_factor)
    within(0, 1, third_harmonic_share=third_harmonic_share)
    s1_va, i3_a = v1_v * i_a, third_harmonic_share * i_a
    if i3_a == 0:
        return ModuleRating(i_a, v1_v, s1_va, 0.0, 0.0, 0.0, 0.0)
    usual_w = s1_va * math.cos(math.radians(angle_degree))
    p1_w = usual_w if p1_w is None else p1_w
    v3_v = v3_v or loss_factor * max(p1_w, usual_w) / i3_a
    require_room(
        "third-harmonic voltage",
        "V",
        lower=("the active power at the largest third-harmonic current", p1_w / i3_a),
        upper=("the given voltage", v3_v),
        remedy="Raise the voltage or third_harmonic_share, or lower the power.",
    )
    return ModuleRating(i_a, v1_v, s1_va, p1_w, i3_a, v3_v, v3_v * i3_a)
