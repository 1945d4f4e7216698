"""Cells and LC filter of the DVR. Equation numbers are Chen's; a dip's depth is `1 - residual voltage`."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hdt_pp.checks import non_negative, positive, whole, within
from hdt_pp.design.cascade import Bounds, phase_peak_v, resonant_partner
from hdt_pp.errors import InputError

SIX_PULSE_FACTOR = 3 * math.sqrt(3) / math.pi  # k1: a diode bridge's DC voltage over the peak phase voltage


def cell_voltage(
    vn_v: float, turns_ratio: float, depth_pu: float = 0.0, rectifier_factor: float = SIX_PULSE_FACTOR
) -> float:
    """DC voltage [V] of a rectifier-fed cell, `k k1 U_m (1 - depth)` (before eq. 15).

    `turns_ratio` is the feeding transformer's secondary over its primary voltage.
    """
    positive(vn_v=vn_v, turns_ratio=turns_ratio, rectifier_factor=rectifier_factor)
    within(-math.inf, 1.0, ends="(]", depth_pu=depth_pu)
    return turns_ratio * rectifier_factor * phase_peak_v(vn_v) * (1 - depth_pu)


def cell_voltage_in_dip(cell_v: float, depth_pu: ArrayLike, storage: bool) -> NDArray:
    """Voltage [V] of a cell that has `cell_v` on a healthy grid. Storage holds it; a rectifier does not."""
    depth = np.asarray(depth_pu, dtype=float)
    return np.full_like(depth, cell_v) if storage else cell_v * (1 - depth)


def modulation_index(vn_v: float, cells: int, cell_v: float, depth_pu: float, storage: bool = False) -> float:
    """Share of the cells' voltage that in-phase restoration of a dip takes."""
    positive(vn_v=vn_v, cell_v=cell_v)
    whole(1, cells=cells)
    within(0.0, 1.0, ends="[]" if storage else "[)", depth_pu=depth_pu)
    return depth_pu * phase_peak_v(vn_v) / (cells * float(cell_voltage_in_dip(cell_v, depth_pu, storage)))


def cell_count(
    vn_v: float, cell_v: float, depth_pu: float, max_modulation: float = 1.0, storage: bool = False
) -> int:
    """Fewest cells per phase that restore a dip. `cell_v` is their voltage on a healthy grid."""
    positive(max_modulation=max_modulation)
    return max(1, math.ceil(modulation_index(vn_v, 1, cell_v, depth_pu, storage) / max_modulation - 1e-9))


def deepest_dip(
    vn_v: float, cells: int, cell_v: float, max_modulation: float = 1.0, storage: bool = False
) -> float:
    """Depth [pu] of the deepest dip that the cells restore in phase."""
    positive(vn_v=vn_v, cell_v=cell_v, max_modulation=max_modulation)
    whole(1, cells=cells)
    reach = max_modulation * cells * cell_v / phase_peak_v(vn_v)
    return min(1.0, reach) if storage else reach / (1 + reach)


def ripple_flux(output_v: ArrayLike, cell_v: ArrayLike, f_switching_hz: float) -> NDArray:
    """`L Δi` [V s] at an instantaneous output voltage (eq. 12): `(n V - e)(e - (n - 1) V) T / V`."""
    duty = np.abs(output_v) / np.asarray(cell_v) % 1.0
    return np.asarray(cell_v) * duty * (1 - duty) / f_switching_hz


def inductor_ripple(output_v: ArrayLike, cell_v: float, l_h: float, f_switching_hz: float) -> NDArray:
    """Peak-to-peak inductor ripple [A] while the cascade puts out `output_v` (eq. 12).

    At the current's peak, `output_v` is the peak injected voltage times the DVR's power factor.
    `f_switching_hz` is the equivalent frequency: twice the carrier's, times the number of cells.
    """
    positive(cell_v=cell_v, l_h=l_h, f_switching_hz=f_switching_hz)
    return ripple_flux(output_v, cell_v, f_switching_hz) / l_h


def inductance_for_ripple(
    vn_v: float,
    cell_v: float,
    ripple_a: float,
    f_switching_hz: float,
    depth_pu: ArrayLike,
    cos_phi: ArrayLike,
    storage: bool = False,
) -> NDArray:
    """Inductance [H] that holds the ripple at the current's peak to `ripple_a`: the surface of eq. 16."""
    output_v = np.asarray(depth_pu) * phase_peak_v(vn_v) * np.asarray(cos_phi)
    return ripple_flux(output_v, cell_voltage_in_dip(cell_v, depth_pu, storage), f_switching_hz) / ripple_a


def worst_power_factor(vn_v: float, cell_v: float, depth_pu: ArrayLike, storage: bool = False) -> NDArray:
    """Lowest power factor at which eq. 16 peaks for a dip (eq. 17 with n = 1), or 1 if none reaches it."""
    half_cell_pu = cell_voltage_in_dip(cell_v, depth_pu, storage) / (2 * phase_peak_v(vn_v))
    return half_cell_pu / np.maximum(depth_pu, half_cell_pu)


def worst_depth(vn_v: float, cell_v: float) -> float:
    """Depth [pu] at which eq. 16 is highest for rectifier-fed cells, `1 - 1 / sqrt(1 + k k1)`."""
    return 1 - 1 / math.sqrt(1 + cell_v / phase_peak_v(vn_v))


def worst_depth_estimate(vn_v: float, cell_v: float) -> float:
    """Eq. 18 for n = 1 and unity power factor. It maximises the numerator of eq. 16 alone."""
    return cell_v / (2 * (cell_v + phase_peak_v(vn_v)))


def min_inductance(
    vn_v: float,
    cell_v: float,
    ripple_a: float,
    f_switching_hz: float,
    min_depth_pu: float = 0.07,
    max_depth_pu: float = 0.5,
    storage: bool = False,
) -> float:
    """Least inductance [H] for a peak-to-peak ripple, over a range of dips and all power factors (eq. 19).

    Along the ridge of eq. 17 the bound rises with depth up to `worst_depth` and falls beyond it. With storage
    the cells do not sag, so it never falls.
    """
    positive(vn_v=vn_v, cell_v=cell_v, ripple_a=ripple_a, f_switching_hz=f_switching_hz)
    within(0.0, 1.0, ends="(]" if storage else "()", max_depth_pu=max_depth_pu)
    within(0.0, max_depth_pu, min_depth_pu=min_depth_pu)
    depth = max_depth_pu if storage else min(max(worst_depth(vn_v, cell_v), min_depth_pu), max_depth_pu)
    cos_phi = worst_power_factor(vn_v, cell_v, depth, storage)
    return float(inductance_for_ripple(vn_v, cell_v, ripple_a, f_switching_hz, depth, cos_phi, storage))


def max_inductance(cell_v: float, f_hz: float, peak_currents_a: Mapping[int, float]) -> float:
    """Most inductance [H] through which one cell's voltage can follow the load current (eq. 8).

    `peak_currents_a` maps harmonic orders to amplitudes, whose slopes add at a common zero crossing.
    Give the cell's voltage in the deepest dip.
    """
    positive(cell_v=cell_v, f_hz=f_hz)
    for order, amplitude in peak_currents_a.items():
        whole(1, harmonic_order=order)
        non_negative(harmonic_current=amplitude)
    slope = 2 * math.pi * f_hz * sum(order * amplitude for order, amplitude in peak_currents_a.items())
    if slope == 0:
        raise InputError("The load current has no harmonic above zero. Give at least one.")
    return cell_v / slope


def load_impedance(sn_va: float, vn_v: float) -> float:
    """Impedance [ohm] per phase of the rated load (eq. 20)."""
    return vn_v**2 / sn_va


def resonance_hz(l_h: float, c_f: float) -> float:
    """Natural frequency of the filter (eq. 24)."""
    return 1 / (2 * math.pi * math.sqrt(l_h * c_f))


def capacitance_for_current(sn_va: float, vn_v: float, f_hz: float, depth_pu: float, share: float) -> float:
    """Capacitance [F] that takes a share of the rated load current in a dip (eq. 23)."""
    return share / (depth_pu * 2 * math.pi * f_hz * load_impedance(sn_va, vn_v))


def capacitance_bounds(
    sn_va: float,
    vn_v: float,
    f_hz: float,
    max_depth_pu: float,
    l_h: float,
    f_switching_hz: float,
    f_pass_hz: float,
) -> Bounds:
    """Range [F] of the filter capacitor (eq. 26). `f_pass_hz` is the highest frequency to be passed."""
    positive(sn_va=sn_va, vn_v=vn_v, f_hz=f_hz, l_h=l_h, f_switching_hz=f_switching_hz, f_pass_hz=f_pass_hz)
    within(0.0, 1.0, ends="(]", max_depth_pu=max_depth_pu)
    least = capacitance_for_current(sn_va, vn_v, f_hz, max_depth_pu, 0.01)
    return Bounds.tightest(
        lower={
            "a capacitor current of 1 % of the load's": least,
            "a resonance below half the switching frequency": resonant_partner(l_h, f_switching_hz / 2),
        },
        upper={
            "a capacitor current of 10 % of the load's": 10 * least,
            "a resonance above ten times the pass band": resonant_partner(l_h, 10 * f_pass_hz),
        },
    )
