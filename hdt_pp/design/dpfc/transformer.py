"""The clamp-on transformer: a split toroid whose primary is the conductor (Martins 2014, section 4.2)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hdt_pp.checks import non_negative, positive, whole
from hdt_pp.design.checks import require_room
from hdt_pp.design.dpfc.rating import ModuleRating
from hdt_pp.design.sheet import shown

STEEL_KG_PER_M3 = 7650.0
COPPER_KG_PER_M3 = 8960.0
COPPER_OHM_M = 1.72e-8
_SPLIT_CORE_H_PER_M = 5000 * 4e-7 * math.pi  # assumed: silicon steel with two butt joints

# Martins' example, from which the defaults of other modules are scaled.
_SECONDARY_V = 187.0
_CONDUCTOR_A_PER_M2 = 787.3 / 500e-6
_LEAKAGE_H_PER_TURN2_M = 1.55e-6 / (18**2 * 1.206)


@dataclass(frozen=True)
class ClampOnTransformer:
    """One module's transformer. The weight counts the core and the secondary copper only."""

    turns: int = shown("Secondary turns")
    wire_m2: float = shown("Wire section", "m²")
    current_density_a_per_m2: float = shown("Current density in the wire", "A/m²")
    core_area_m2: float = shown("Core section", "m²")
    window_area_m2: float = shown("Window area", "m²")
    inner_diameter_m: float = shown("Inner diameter", "m")
    outer_diameter_m: float = shown("Outer diameter", "m")
    path_m: float = shown("Mean magnetic path", "m")
    length_m: float = shown("Length", "m")
    core_kg: float = shown("Core weight", "kg")
    copper_kg: float = shown("Copper weight", "kg")
    weight_kg: float = shown("Weight", "kg")
    copper_loss_w: float = shown("Copper loss at rated current, 20 °C", "W")
    leakage_h: float = shown("Leakage inductance, secondary side", "H")
    magnetising_h: float = shown("Magnetising inductance, secondary side", "H")


def core_area(v1_v: float, v3_v: float, f_hz: float = 50.0, b_max_t: float = 1.8) -> float:
    """Core section [m²] for rms voltages on one turn: `√2 (3 V_1 + V_3) / (6π f B_max)` (eq. 1)."""
    positive(v1_v=v1_v, f_hz=f_hz, b_max_t=b_max_t)
    non_negative(v3_v=v3_v)
    return math.sqrt(2) * (3 * v1_v + v3_v) / (6 * math.pi * f_hz * b_max_t)


def window_factor(secondary_v: float) -> float:
    """The share of the window that copper can fill: `10 / (30 + kV)`."""
    positive(secondary_v=secondary_v)
    return 10 / (30 + secondary_v / 1e3)


def core_window(conductor_m2: float, winding_m2: float, secondary_v: float) -> tuple[float, float]:
    """Area [m²] and diameter [m] of the round window that holds the conductor and the secondary."""
    positive(conductor_m2=conductor_m2, winding_m2=winding_m2)
    area = (conductor_m2 + winding_m2) / window_factor(secondary_v)
    return area, math.sqrt(4 * area / math.pi)


def core_shape(path_m: ArrayLike, core_area_m2: float, inner_diameter_m: float) -> tuple[NDArray, NDArray]:
    """Outer diameter and length [m] of the core whose mean magnetic path is `path_m`."""
    positive(core_area_m2=core_area_m2, inner_diameter_m=inner_diameter_m, path_m=float(np.min(path_m)))
    require_room(
        "magnetic path",
        "m",
        lower=("the window's circumference", math.pi * inner_diameter_m * (1 + 1e-9)),
        upper=("path_m", float(np.min(path_m))),
        remedy="Lengthen path_m, or leave it to the weight optimum.",
    )
    width = np.asarray(path_m) / math.pi - inner_diameter_m
    return inner_diameter_m + 2 * width, core_area_m2 / width


def weights(
    path_m: ArrayLike, core_area_m2: float, inner_diameter_m: float, winding_m2: float
) -> tuple[NDArray, NDArray]:
    """Weights [kg] of the core and of the secondary, whose mean turn is 2 (length + radial width)."""
    positive(winding_m2=winding_m2)
    outer, length = core_shape(path_m, core_area_m2, inner_diameter_m)
    turn = 2 * length + outer - inner_diameter_m
    return STEEL_KG_PER_M3 * core_area_m2 * np.asarray(path_m), COPPER_KG_PER_M3 * winding_m2 * turn


def lightest_path(core_area_m2: float, inner_diameter_m: float, winding_m2: float) -> float:
    """The mean magnetic path [m] at which the sum of `weights` is least (Fig. 2).

    With the radial width w the weight is `s (D + w) + c (A / w + w)`, least at `w² = c A / (s + c)`.
    """
    positive(core_area_m2=core_area_m2, inner_diameter_m=inner_diameter_m, winding_m2=winding_m2)
    steel, copper = math.pi * STEEL_KG_PER_M3 * core_area_m2, 2 * COPPER_KG_PER_M3 * winding_m2
    return math.pi * (inner_diameter_m + math.sqrt(copper * core_area_m2 / (steel + copper)))


def clamp_on_transformer(
    rating: ModuleRating,
    *,
    f_hz: float = 50.0,
    b_max_t: float = 1.8,
    current_density_a_per_m2: float = 4e6,
    turns: int | None = None,
    wire_m2: float | None = None,
    conductor_m2: float | None = None,
    core_area_m2: float | None = None,
    path_m: float | None = None,
    leakage_h: float | None = None,
    magnetising_h: float | None = None,
) -> ClampOnTransformer:
    """The lightest transformer for a module. Values left at None are designed.

    The paper has no rule for three of them, so they are scaled from its example: the turns give about
    187 V, the conductor carries 1.57 A/mm², and the leakage grows with the length and the turns squared.
    """
    whole(1, turns=turns)
    positive(current_density_a_per_m2=current_density_a_per_m2, wire_m2=wire_m2, conductor_m2=conductor_m2)
    positive(core_area_m2=core_area_m2, path_m=path_m, leakage_h=leakage_h, magnetising_h=magnetising_h)
    primary_v = rating.v1_v + rating.v3_v
    turns = int(turns or max(1, round(_SECONDARY_V / primary_v)))
    secondary_a = rating.i_a / turns
    wire_m2 = wire_m2 or secondary_a / current_density_a_per_m2
    least_area = core_area(rating.v1_v, rating.v3_v, f_hz, b_max_t)
    area = core_area_m2 or least_area
    require_room(
        "core section",
        "m²",
        lower=("the flux density b_max_t", least_area),
        upper=("core_area_m2", area),
        remedy="Raise one of the two.",
    )
    winding_m2 = turns * wire_m2
    window, inner = core_window(
        conductor_m2 or rating.i_a / _CONDUCTOR_A_PER_M2, winding_m2, turns * primary_v
    )
    path_m = path_m or lightest_path(area, inner, winding_m2)
    outer, length = map(float, core_shape(path_m, area, inner))
    core_kg, copper_kg = map(float, weights(path_m, area, inner, winding_m2))
    density = secondary_a / wire_m2
    return ClampOnTransformer(
        turns=turns,
        wire_m2=wire_m2,
        current_density_a_per_m2=density,
        core_area_m2=area,
        window_area_m2=window,
        inner_diameter_m=inner,
        outer_diameter_m=outer,
        path_m=path_m,
        length_m=length,
        core_kg=core_kg,
        copper_kg=copper_kg,
        weight_kg=core_kg + copper_kg,
        copper_loss_w=COPPER_OHM_M * density**2 * copper_kg / COPPER_KG_PER_M3,
        leakage_h=leakage_h or _LEAKAGE_H_PER_TURN2_M * turns**2 * length,
        magnetising_h=magnetising_h or _SPLIT_CORE_H_PER_M * turns**2 * area / path_m,
    )
