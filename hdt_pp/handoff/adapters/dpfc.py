"""Puts a row of `net.dpfc` into a switching run, at the load flow's operating point."""

import functools
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from hdt_pp.design.checks import non_negative, one_of
from hdt_pp.design.dpfc import PRESETS, DpfcDesign, design_dpfc
from hdt_pp.design.dpfc.complete import require_stable_on
from hdt_pp.design.dpfc.rating import line_current
from hdt_pp.design.errors import UnstableLoop
from hdt_pp.devices import DEVICE_TABLES
from hdt_pp.devices.dpfc import THIRD_HARMONIC_SHARE
from hdt_pp.errors import HdtWarning, InputError
from hdt_pp.handoff.adapters.context import Model, Outcome, Site
from hdt_pp.handoff.adapters.designing import cached, later_values, overrides, rounded
from hdt_pp.switching.dpfc import records
from hdt_pp.switching.dpfc.converter import ROOT2, Dpfc, Duty

MOST_LOADING_PERCENT = 200.0
_UNBOOKED_LOSS_PERCENT = 2.0  # of the modules' rating; more is worth a warning
_SETTLE_S = 0.1
_LEAST_X_SHARE = 0.1  # of the rest of the loop, which the design takes as inductive
_UNUSED = ("control_range_pu", "loss_factor")  # the row gives what these would size
_LINE_AND_GRID = ("modules_per_phase", "x_line_ohm", "r_line_ohm", "s_sc_va", "rx_ratio")
_TRIPS = {records.OVERCURRENT: "overcurrent", records.DC_VOLTAGE: "DC voltage out of range"}


def _line(site: Site) -> tuple[complex, int]:
    """The series impedance of the line's circuits together, and their number."""
    z_line = complex(-1 / site.y_host[0, 1])
    if not z_line.imag > 0 or z_line.real < -1e-9 * abs(z_line):
        raise InputError(
            f"{site.label}: line {site.row['line']} has the impedance {z_line:.4g} ohm, but the third "
            "harmonic's control needs an inductive line. Correct its x_ohm_per_km and r_ohm_per_km."
        )
    return complex(max(z_line.real, 0.0), z_line.imag), int(site.net.line.parallel.at[site.row["line"]])


def _nameplate(site: Site, z_line: complex, circuits: int) -> dict[str, Any]:
    """The arguments of `design_dpfc`. A module on one of n circuits sees n² times their joint impedances."""
    row, record, vn_v = site.row, site.record, site.near.vn_v
    working = int(row["modules_per_phase"] - row["failed_modules"])
    fed = record["sn_shunt"] > 0 and working > 0
    rest = site.z_loop_ohm - z_line
    rest = circuits**2 * complex(max(rest.real, 0.0), max(abs(rest.imag), _LEAST_X_SHARE * abs(rest), 1e-9))
    return {
        "sn_va": 1e6 * float(record["i_series"]) / circuits,
        "vn_v": vn_v,
        "modules_per_phase": working or int(row["modules_per_phase"]),
        "x_line_ohm": circuits**2 * z_line.imag,
        "r_line_ohm": circuits**2 * z_line.real,
        "f_hz": site.f_hz,
        "s_sc_va": rounded(vn_v**2 / abs(rest), 3),
        "rx_ratio": rounded(rest.real / rest.imag, 3),
        "module_v3_v": float(record["v_3h"]) * vn_v / math.sqrt(3) * circuits / working if fed else None,
        "third_harmonic_share": THIRD_HARMONIC_SHARE if fed else 0.0,
        **{
            name: row[name]
            for name in ("module_v", "module_p_w", "no_load_loss_percent", "load_loss_percent")
        },
    }


def _designed(site: Site, nameplate: dict[str, Any], given: Mapping[str, Any]) -> DpfcDesign:
    chosen = overrides(site, design_dpfc, given, (*nameplate, *_UNUSED))
    try:
        return cached(design_dpfc, **nameplate, **chosen)
    except InputError as error:
        raise InputError(
            f"{site.label}: no module can be designed for its modules_per_phase, module_v, module_p_w and "
            f"module_i_a on line {site.row['line']}. Change those, or the option `design`. {error}"
        ) from error


def _require_fit(site: Site, design: DpfcDesign, nameplate: dict[str, Any]) -> None:
    """A whole design of the user's must be that of this row's modules, and stable on this line."""
    rating = design.rating
    pairs = {
        "f_hz": (design.f_hz, site.f_hz),
        "vn_v": (design.vn_v, site.near.vn_v),
        "module_v": (rating.v1_v, nameplate["module_v"]),
        "module_i_a": (rating.i_a, line_current(nameplate["sn_va"], site.near.vn_v)),
        "module_v3_v": (rating.v3_v, nameplate["module_v3_v"] or rating.v3_v),
    }
    for name, (designed, wanted) in pairs.items():
        if not math.isclose(designed, wanted, rel_tol=1e-9 if name in ("f_hz", "vn_v") else 0.02):
            raise InputError(
                f"{site.label}: the given design has {name} = {designed:.4g}, but the net has {wanted:.4g}. "
                "Make them agree, or give a dict of design_dpfc's keywords instead."
            )
    try:
        require_stable_on(design, **{name: nameplate[name] for name in _LINE_AND_GRID})
    except UnstableLoop as error:
        message = f"{site.label}: the given design is for another line or grid. {error}"
        raise UnstableLoop(message, error.loop, error.pole_radius) from None


def _design(site: Site, given: Any, nameplate: dict[str, Any]) -> DpfcDesign:
    if given is None or isinstance(given, Mapping):
        return _designed(site, nameplate, given or {})
    if isinstance(given, str):
        one_of(PRESETS, design=given)
        given = cached(design_dpfc, **PRESETS[given])
    if not isinstance(given, DpfcDesign):
        raise InputError(
            f"{site.label}: the option `design` takes a preset's name, a dict of design_dpfc's keywords, or "
            "what that function returns."
        )
    _require_fit(site, given, nameplate)
    return given


def _warn_of_filter_loss(site: Site, design: DpfcDesign) -> None:
    percent = 100 * design.filter_figures.damping_loss_w / design.rating.s1_va
    if percent > site.row["no_load_loss_percent"] + _UNBOOKED_LOSS_PERCENT:
        warnings.warn(
            f"{site.label}: its modules need {design.rating.v3_v:.3g} V of third harmonic, at which their "
            f"filters lose up to {percent:.2g} % of their rating. All results count only the "
            f"no_load_loss_percent of {site.row['no_load_loss_percent']:g}. Raise that, or lower module_p_w.",
            HdtWarning,
            stacklevel=2,
        )


def _groups(site: Site) -> list[int]:
    """The working modules, split into the groups that the run's events make fail, the last to fail first."""
    total = int(site.row["modules_per_phase"])
    failed = [int(count) for count in (site.row["failed_modules"], *later_values(site, "failed_modules"))]
    if failed != sorted(failed) or failed[-1] > total:
        raise InputError(
            f"{site.label}: the SetPoints take failed_modules through {failed}. In a switching run it can "
            f"only rise, up to the {total} of modules_per_phase."
        )
    groups = np.diff(sorted({0, *(total - count for count in failed)})).tolist()
    if len(groups) > records.MAX_GROUPS:
        raise InputError(
            f"{site.label}: modules can fail in at most {records.MAX_GROUPS - 1} steps in one run. Merge "
            "some of the SetPoints on failed_modules."
        )
    return groups


def _third_harmonic_w(site: Site, loading: float) -> float:
    """The power that the third harmonic brings to the modules; negative if it takes some away."""
    record = site.record
    loss_mw = record["sn_series"] * (record["no_load_loss"] + record["load_loss"] * loading**2)
    return 1e6 * math.copysign(record["i_3h"] * record["v_3h"], site.result["p_series_mw"] + loss_mw)


def _set_points(site: Site, dpfc: Dpfc) -> dict[str, Any]:
    def setter(column: str) -> Any:
        def apply(value: float | None) -> None:
            dpfc.controller.state["device"][column] = math.nan if value is None else value

        return apply

    columns = [name for name, column in DEVICE_TABLES["dpfc"].columns.items() if column.varies == "set_point"]
    total = site.row["modules_per_phase"]
    return {"failed_modules": lambda count: dpfc.keep_working(total - count)} | {
        c: setter(c) for c in columns
    }


def _metrics(dpfc: Dpfc, signals: pd.DataFrame) -> dict[str, float]:
    """The flows in the last cycle, and the stress of a module that still works at the end."""
    design, core = dpfc.design, dpfc.design.transformer
    cycle = round(1 / (design.f_hz * (signals.index[1] - signals.index[0])))
    last = signals.iloc[-max(cycle, 1) :]
    metrics = {
        "p_line_mw": last.p_line.mean() / 1e6,
        "q_line_mvar": last.q_line.mean() / 1e6,
        "i_3h_ka": math.sqrt((last.i_3h**2).mean()) / 1e3,
        "working_modules": dpfc.controller.state["working"],
    }
    v_dc = signals[["v_link_a", "v_link_b", "v_link_c"]].to_numpy() / design.bridge.v_dc_v
    flux = signals[["flux_core_a", "flux_core_b", "flux_core_c"]].abs().to_numpy().max()
    metrics |= {"v_link_min_pu": v_dc.min(), "v_link_max_pu": v_dc.max()}
    metrics["flux_density_max_t"] = flux / (core.turns * core.core_area_m2)
    return {name: float(value) for name, value in metrics.items()}


def build(site: Site, *, design: Any = None, dead_time_s: float = 0.0) -> Model:
    """The DPFC and its line. `design` is a preset's name, a dict of `design_dpfc`'s keywords, or a design."""
    non_negative(dead_time_s=dead_time_s)
    if site.bypassed:
        return site.plain()
    z_line, circuits = _line(site)
    groups = _groups(site)
    loading = abs(site.near.i_host) * math.sqrt(3) * site.near.vn_v / (1e6 * site.record["i_series"])
    if groups and 100 * loading > MOST_LOADING_PERCENT:
        raise InputError(
            f"{site.label}: its modules carry {100 * loading:.0f} % of their rated current, and cannot work "
            f"above {MOST_LOADING_PERCENT:.0f} %. Raise module_i_a, or relieve the line."
        )
    design = _design(site, design, _nameplate(site, z_line, circuits))
    if groups:
        _warn_of_filter_loss(site, design)
    duty = Duty(
        record=site.record,
        groups=groups,
        circuits=circuits,
        z_line_ohm=z_line,
        z_loop_ohm=site.z_loop_ohm,
        z_bus_ohm=site.near.z_grid_ohm,
        v_series=site.v_series,
        i_shunt=site.i_shunt,
        third_w=_third_harmonic_w(site, loading),
        averaged=site.averaged,
    )
    line = site.circuit.nodes(3)
    site.add_host(line, site.far.nodes)
    dpfc = Dpfc(site.circuit, site.near.nodes, line, design, duty, dead_time_s)
    stacks, state = [phase[0] for phase in dpfc.stacks], dpfc.controller.state
    largest_a = 100 * ROOT2 * design.rating.i_a / design.transformer.turns
    for stack in stacks:
        site.circuit.limit(stack.arm.i, largest_a, "the current of a module's bridge")

    def outcome() -> Outcome:
        tripped = state["trip"] != records.RUNNING
        return Outcome(float(state["trip_s"]), reason=_TRIPS[int(state["trip"])]) if tripped else Outcome()

    signals = {
        "v_grid": site.near.v,
        "i_grid": site.near.i,
        "v_load": site.far.v,
        "i_load": [-i for i in site.far.i],
        "v_series": dpfc.v_series,
        "i_line": [i + dpfc.i_third for i in dpfc.i_line],
        "i_3h": dpfc.i_third,
        "p_line": dpfc.controller.output("p_line"),
        "q_line": dpfc.controller.output("q_line"),
        "v_converter_a": stacks[0].arm.v / stacks[0].count,
        "v_dc": stacks[0].link.v,
        "v_link": [stack.link.v for stack in stacks],
        "flux_core": [design.transformer.magnetising_h * stack.core.i for stack in stacks],
    }
    return Model(
        signals,
        dpfc.start,
        _SETTLE_S,
        _set_points(site, dpfc),
        functools.partial(_metrics, dpfc),
        outcome,
        design.notes,
    )
