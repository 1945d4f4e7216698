import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

from hdt_pp import InputError
from hdt_pp.design import ConflictingBounds, UnstableLoop, linear
from hdt_pp.design.dpfc import PRESETS, control, design_dpfc, lcl, transformer

MARTINS = PRESETS["martins2014"]
LINE = {"sn_va": 300e6, "vn_v": 220e3, "modules_per_phase": 1500, "x_line_ohm": 30.0}


@pytest.fixture(scope="module")
def martins():
    return design_dpfc(**MARTINS)


def test_the_preset_is_the_papers_module(martins):
    # Martins 2014, sections 4.2 and 5, as printed.
    assert (martins.rating.v1_v, martins.rating.v3_v) == pytest.approx((3.1, 7.3), rel=0.005)
    assert martins.rating.p1_w == pytest.approx(383, rel=0.001)
    assert martins.transformer.length_m == pytest.approx(1.2, rel=0.01)
    assert (martins.filter.l1_h, martins.filter.c_f) == pytest.approx((0.55e-3, 91.6e-6), rel=0.01)
    assert martins.damping.r_ohm == pytest.approx(0.77, rel=0.001)
    assert martins.control_range_pu == pytest.approx(0.2)
    tuned = design_dpfc(**MARTINS, damping="parallel").damping
    assert (tuned.r_ohm, tuned.l_h, tuned.c_f) == pytest.approx((6.9, 1.5e-3, 31e-6), rel=0.02)


@settings(max_examples=30)
@given(
    vn_v=st.sampled_from([110e3, 132e3, 220e3, 275e3, 400e3]),
    i_a=st.floats(300, 3000),
    x_line_ohm=st.floats(2, 120),
    x_over_r=st.floats(2, 20),
    range_pu=st.floats(0.02, 0.6),
    module_v=st.floats(2, 10),
    f_hz=st.sampled_from([50.0, 60.0]),
    ratio=st.floats(3, 100),
    damping=st.sampled_from(lcl.DAMPING_KINDS),
    share=st.sampled_from([0.1, 0.1, 0.0]),
)
def test_every_loop_is_stable_across_the_range(
    vn_v, i_a, x_line_ohm, x_over_r, range_pu, module_v, f_hz, ratio, damping, share
):
    sn_va, modules = math.sqrt(3) * vn_v * i_a, math.ceil(range_pu * i_a * x_line_ohm / module_v)
    design = design_dpfc(
        sn_va,
        vn_v,
        modules,
        x_line_ohm,
        r_line_ohm=x_line_ohm / x_over_r,
        f_hz=f_hz,
        s_sc_va=ratio * sn_va,
        control_range_pu=range_pu,
        damping=damping,
        third_harmonic_share=share,
    )
    for loop in filter(None, (design.flow_loop, design.dc_link_loop, design.third_harmonic_loop)):
        assert loop.pole_radius < 1
        assert loop.margins.phase_margin_degree > 35
        assert loop.margins.gain_margin_db > 10
    assert design.bridge.ripple_a <= 0.3001 * math.sqrt(2) * i_a / design.transformer.turns
    assert design.filter_figures.peak_db < 12


@given(area=st.floats(1e-3, 0.1), inner=st.floats(0.02, 0.2), winding=st.floats(2e-5, 2e-3))
def test_the_closed_form_finds_the_least_weight(area, inner, winding):
    found = minimize_scalar(
        lambda path: sum(transformer.weights(path, area, inner, winding)),
        bounds=(math.pi * inner * 1.0001, 3.0),
        options={"xatol": 1e-8},
    )
    assert transformer.lightest_path(area, inner, winding) == pytest.approx(found.x, rel=1e-5)


def test_the_core_just_carries_the_worst_flux(martins):
    angle = np.linspace(0, 2 * np.pi, 3601)
    volt_seconds = martins.rating.v1_v * np.cos(angle) + martins.rating.v3_v / 3 * np.cos(3 * angle)
    flux = math.sqrt(2) * volt_seconds / (100 * math.pi)
    assert flux.max() / martins.transformer.core_area_m2 == pytest.approx(1.8)


@given(r=st.floats(0.05, 3), l_out=st.floats(1e-3, 0.1), share=st.floats(0.3, 0.99))
def test_the_filter_has_the_poles_it_was_asked_for(r, l_out, share):
    plain = lcl.lcl_filter(r, l_out, 2e-6, 750.0, share)
    total = l_out + 2e-6
    circuit = [[0, -1 / plain.l1_h, 0], [1 / plain.c_f, 0, -1 / plain.c_f], [0, 1 / total, -r / total]]
    real, _, pair = sorted(np.linalg.eigvals(circuit), key=lambda pole: abs(pole.imag))
    assert -real.real == pytest.approx(share * r / total, rel=1e-6)
    assert abs(pair) == pytest.approx(2 * math.pi * 750, rel=1e-6)


@pytest.mark.parametrize("kind", lcl.DAMPING_KINDS)
def test_the_state_space_plant_matches_the_impedance_formulas(kind):
    design = design_dpfc(**MARTINS, damping=kind)
    plain, f = replace(design.filter, l2_h=0.0), np.geomspace(10, 1e5, 30)
    z_out = complex(plain.r_out_ohm, 100 * math.pi * plain.l_out_h)
    plant = control.ModulePlant(plain, design.damping, 0.0, 1e12).feeding(z_out, 50.0)
    assert plant.response(f)[:, 1, 0] == pytest.approx(lcl.filter_response(plain, design.damping, f))


def test_damping_losses_are_the_resistors_own(martins):
    c_f, series = martins.filter.c_f, martins.damping
    s = 2j * math.pi * 150
    pair = 1 / (1 / series.r_ohm + 1 / (s * series.l_h))
    across = 131.0 * pair / (pair + 1 / (s * c_f))
    assert lcl.damping_loss(c_f, series, {150: 131.0}, {}) == pytest.approx(abs(across) ** 2 / series.r_ohm)
    assert lcl.damping_loss(c_f, series, {}, {1e7: 2.0}) == pytest.approx(4 * series.r_ohm)
    tuned = lcl.parallel_damping(6.94, 750.0)
    assert lcl.damping_loss(c_f, tuned, {750: 10.0}, {}) == pytest.approx(100 / 6.94)
    bare = replace(tuned, l_h=None, c_f=None)
    assert lcl.damping_loss(c_f, tuned, {50: 56.0}, {}) < 0.01 * lcl.damping_loss(c_f, bare, {50: 56.0}, {})


def test_the_window_passes_its_own_harmonic_alone():
    gains = control.window(1, 50.0, 5e-5).response(50.0 * np.arange(-6, 7))
    assert gains == pytest.approx(np.eye(13)[7], abs=1e-9)


def test_the_gain_margin_is_where_the_flow_loop_turns_unstable(martins):
    limit = martins.gains.flow_rate_per_s * 10 ** (martins.flow_loop.margins.gain_margin_db / 20)
    assert (
        linear.pole_radius(
            linear.feedback(design_dpfc(**MARTINS, flow_rate_per_s=0.99 * limit).flow_loop.gain)
        )
        < 1
    )
    with pytest.raises(UnstableLoop, match=r"flow loop.*flow_rate_per_s"):
        design_dpfc(**MARTINS, flow_rate_per_s=1.01 * limit)


@pytest.mark.parametrize(
    ("change", "loop"),
    [
        ({"dc_rate_per_s": 300.0}, "DC link loop"),
        ({"third_rate_per_s": 4e4}, "third-harmonic current loop"),
        ({"voltage_rate_per_s": 2e3}, "modules' voltage loop"),
    ],
)
def test_an_unstable_loop_is_refused(change, loop):
    with pytest.raises(UnstableLoop) as error:
        design_dpfc(**LINE, **change)
    assert (error.value.loop, error.value.pole_radius > 1) == (loop, True)


@pytest.mark.parametrize(
    ("change", "lower", "upper"),
    [
        ({"ripple_pu": 0.01}, "ripple", "voltage drop"),
        ({"l1_h": 0.1}, "l1_h", "voltage drop"),
        ({"v_dc_v": 100.0}, "rated output", "v_dc_v"),
        ({"c_dc_f": 1e-4}, "rated output", "DC ripple"),
        ({"passband_hz": 150.0}, "third harmonic", "passband_hz"),
        ({"passband_hz": 9e3}, "passband_hz", "carrier"),
        ({"core_area_m2": 1e-3}, "b_max_t", "core_area_m2"),
        ({"path_m": 0.1}, "window", "path_m"),
        ({"module_v3_v": 1.0}, "active power", "given voltage"),
    ],
)
def test_a_conflict_names_both_constraints(change, lower, upper):
    with pytest.raises(ConflictingBounds, match=f"{lower}.*{upper}"):
        design_dpfc(**LINE, **change)


@pytest.mark.parametrize(
    "change",
    [
        {"sn_va": -1},
        {"vn_v": "220"},
        {"x_line_ohm": math.nan},
        {"modules_per_phase": 2.5},
        {"s_sc_va": 0},
        {"damping": "serial"},
        {"c_damping_f": 1e-5},
        {"turns": 0},
    ],
)
def test_bad_input_is_named(change):
    with pytest.raises(InputError, match=next(iter(change))):
        design_dpfc(**LINE | change)


def test_what_follows_from_an_override_is_redesigned():
    design = design_dpfc(**LINE, l1_h=1e-3, passband_hz=900.0, turns=20)
    assert (design.filter.l1_h, design.transformer.turns) == (1e-3, 20)
    assert design.filter.resonance_hz == pytest.approx(900)
    assert design.damping.r_ohm == pytest.approx(1 / (3 * 2 * math.pi * 900 * design.filter.c_f))


def test_a_lossless_line_still_gets_a_stable_design():
    design = design_dpfc(**LINE, r_line_ohm=0.0, rx_ratio=0.0, load_loss_percent=0.0)
    assert design.flow_loop.margins.phase_margin_degree > 45
