"""Puts a row of `net.statcom` into a switching run, at the load flow's operating point."""

import dataclasses
import math
from typing import Any

import numpy as np
import pandas as pd

from hdt_pp.checks import non_negative, within
from hdt_pp.design.checks import grid_impedance
from hdt_pp.design.errors import UnstableLoop
from hdt_pp.design.statcom import PRESETS, StatcomDesign, design_statcom
from hdt_pp.design.statcom.complete import check_current_loop
from hdt_pp.design.statcom.slow_loops import voltage_loop
from hdt_pp.errors import InputError
from hdt_pp.handoff.adapters import cascade
from hdt_pp.handoff.adapters.context import DeviceContext, Model
from hdt_pp.handoff.metrics import phases
from hdt_pp.quality.meters import highest_order, spectrum
from hdt_pp.switching.statcom.converter import Duty, Statcom

LEAST_SHORT_CIRCUIT_RATIO = 1.5
_SETTLE_CYCLES = 2
_NO_HARMONICS_PU = 1e-4


def _apparent_impedance(context: DeviceContext) -> complex:
    """The grid's impedance as one STATCOM sees it while all those at its bus act alike."""
    others = context.neighbours
    beside = (
        (others["kind"] == context.record["kind"])
        & others["in_service"]
        & (others["near"] == context.record["near"])
    )
    return context.near.z_grid_ohm * float(others["i_shunt"][beside].sum() / context.record["i_shunt"])


def _check_design(context: DeviceContext, design: Any, strength: dict[str, float]) -> None:
    """A design of the user's must be that of this row, and stable here."""
    cascade.check_design(context, design, StatcomDesign, lambda d: d.repetitive.f_sample_hz)
    if design.delay_samples > 1:
        raise InputError(
            f"{context.label}: the design has delay_samples = {design.delay_samples}. Give 0 or 1."
        )
    if context.row["negative_compensation"] > 0 and design.cells.connection == "star":
        raise InputError(
            f"{context.label}, column 'negative_compensation': the given design's arms form a star, which "
            "cannot supply a negative sequence. Design it with connection='delta'."
        )
    r_ohm, l_h = grid_impedance(
        design.vn_v, design.sn_va, design.f_hz, strength["s_sc_va"], strength.get("rx_ratio", 0)
    )
    slope_pu = (
        2 * math.pi * design.f_hz * l_h * design.sn_va / design.vn_v**2 + context.row["droop_percent"] / 100
    )
    try:
        plant = dataclasses.replace(design.plant, r_grid_ohm=r_ohm, l_grid_h=l_h)
        check_current_loop(plant, design.inner, design.repetitive, any_grid=False)
        if context.row["control"] == "voltage" and slope_pu > 1e-9:
            voltage_loop(design.f_hz, design.voltage_gain_per_s * slope_pu)
    except UnstableLoop as error:
        place = ", ".join(f"{name}={value:g}" for name, value in strength.items())
        message = f"{context.label}: the given design does not suit its bus, which has {place}. {error}"
        raise UnstableLoop(message, error.loop, error.pole_radius) from error


def _nameplate(context: DeviceContext) -> dict[str, Any]:
    ratings = {"sn_va": 1e6 * context.row["sn_mva"], "vn_v": context.near.vn_v, "f_hz": context.f_hz}
    return {**ratings, "connection": "delta" if context.row["negative_compensation"] > 0 else "star"}


def _design(context: DeviceContext, given: Any, z_grid_ohm: complex) -> StatcomDesign:
    row, sn_va = context.row, 1e6 * context.row["sn_mva"]
    strength = cascade.grid_strength(z_grid_ohm, context.near.vn_v, sn_va)
    remedy = "Lower its sn_mva or move it to a stronger bus"
    if (ratio := strength["s_sc_va"] / sn_va) < LEAST_SHORT_CIRCUIT_RATIO:
        raise InputError(
            f"{context.label}: the short-circuit power of bus {context.near.bus} is {ratio:.2g} times the "
            f"STATCOMs' rating there, and their control needs {LEAST_SHORT_CIRCUIT_RATIO:g}. {remedy}."
        )
    place = {**strength, "droop_pu": row["droop_percent"] / 100}
    design = cascade.designed(context, design_statcom, given, PRESETS, _nameplate, place, remedy)
    if given is not None:
        _check_design(context, design, strength)
    return design


def _metrics(signals: pd.DataFrame, f_hz: float, state: Any, compensates: bool) -> dict[str, float]:
    found = cascade.cell_metrics(state["cells"])
    if compensates:
        orders = range(2, highest_order(signals, f_hz) + 1)
        own, load = (
            spectrum(signals[phases(signals, name)], f_hz, None, 1, orders)
            for name in ("i_grid", "i_nonlinear")
        )
        size, rated_a = np.linalg.norm(load), state["cells"]["rated_a"]
        left = 100 * np.linalg.norm(own + load) / size if size > _NO_HARMONICS_PU * rated_a else math.nan
        found |= {
            "harmonic_error_percent": float(left),
            "harmonic_compensation": float(state["harmonic_share"]),
        }
    return found


def build(
    context: DeviceContext,
    *,
    design: Any = None,
    dead_time_s: float = 0.0,
    harmonic_compensation: float = 1.0,
) -> Model:
    """The STATCOM. `design` is a dict of keywords for `design_statcom`, a preset's name or a design.

    `harmonic_compensation` is the share that it cancels of the harmonics of rectifier loads at its bus.
    """
    non_negative(dead_time_s=dead_time_s)
    within(0.0, 1.0, harmonic_compensation=harmonic_compensation)
    if context.bypassed:
        return context.plain()
    bus, z_grid_ohm = context.near, _apparent_impedance(context)
    duty = Duty(
        record=context.record,
        negative_share=context.row["negative_compensation"],
        harmonic_share=harmonic_compensation,
        z_grid_ohm=z_grid_ohm,
        i_shunt=context.i_shunt,
        i_demand=bus.i_demand,
        i_nonlinear=bus.i_nonlinear,
    )
    statcom = Statcom(context.circuit, bus.nodes, _design(context, design, z_grid_ohm), duty, dead_time_s)
    state, distorted = statcom.controller.state, any(probe.terms for probe in bus.i_nonlinear)
    signals: dict[str, Any] = {
        "v_grid": bus.v,
        "i_grid": statcom.i_grid,
        "i_demand": bus.i_demand,
        "i_arm": statcom.arms.i,
        "v_converter_a": statcom.arms.arms[0].v,
        "v_dc": statcom.arms.links[0][0].v,
    }
    if distorted:
        signals["i_nonlinear"] = bus.i_nonlinear
    return Model(
        signals,
        statcom.start,
        _SETTLE_CYCLES / context.f_hz,
        context.set_points(state["device"]),
        lambda found: _metrics(found, context.f_hz, state, distorted),
        lambda: cascade.end_state(state["cells"]),
        cascade.notes(statcom.design),
    )
