import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hdt_pp.design import dvr, linear
from hdt_pp.design.dvr import control, sizing
from hdt_pp.design.errors import ConflictingBounds, UnstableLoop
from hdt_pp.errors import InputError

CORNERS = list(itertools.product((50e3, 20e6), (400.0, 35e3), (50.0, 60.0), (3, 100)))


def logarithmic(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


def test_preset_arrives_at_chens_filter():
    design = dvr.design_dvr(**dvr.PRESETS["chen2014"])
    lc = design.filter
    # Chen, eqs. 31 to 33
    assert (lc.l_h, lc.l_max_h) == pytest.approx((0.3284e-3, 1.2989e-3), rel=0.002)
    assert (lc.c_min_f, lc.c_f, lc.f_resonance_hz) == pytest.approx((1.273e-6, 6.3e-6, 3500), rel=0.002)
    assert design.cells.turns_ratio == pytest.approx(0.069)
    assert dvr.cell_count(10e3, design.cells.dc_v, 0.5) == 9
    assert all(np.isfinite(getattr(chart, "z", 0.0)).all() for chart in design.charts())


@settings(max_examples=80)
@given(
    sn_va=logarithmic(50e3, 20e6),
    vn_v=logarithmic(400, 35e3),
    f_hz=st.sampled_from([50.0, 60.0]),
    ratio=logarithmic(3, 100),
    rx_ratio=st.floats(0, 3),
    depth=st.floats(0.1, 0.8),
    storage=st.booleans(),
    phi=st.floats(-0.6, 0.9),
)
def test_every_nameplate_gets_a_stable_design_within_its_bounds(
    sn_va, vn_v, f_hz, ratio, rx_ratio, depth, storage, phi
):
    design = dvr.design_dvr(
        sn_va,
        vn_v,
        f_hz=f_hz,
        s_sc_va=ratio * sn_va,
        rx_ratio=rx_ratio,
        max_series_pu=depth,
        storage=storage,
        load_p_w=sn_va * math.cos(phi),
        load_q_var=sn_va * math.sin(phi),
    )
    lc, slack = design.filter, 1 + 1e-6
    assert design.pole_radius < 1
    assert lc.l_min_h / slack <= lc.l_h <= lc.l_max_h * slack
    assert lc.c_min_f / slack <= lc.c_f <= lc.c_max_f * slack
    assert dvr.deepest_dip(vn_v, design.cells.count, design.cells.dc_v, storage=storage) > depth
    said = any("x_filter_percent" in note for note in design.notes)
    assert said == (not math.isclose(lc.x_percent, 1.0))


@pytest.mark.parametrize(("sn_va", "vn_v", "f_hz", "ratio"), CORNERS)
def test_the_corners_of_the_range_are_stable(sn_va, vn_v, f_hz, ratio):
    design = dvr.design_dvr(sn_va, vn_v, f_hz=f_hz, s_sc_va=ratio * sn_va)
    assert design.pole_radius < 1
    assert design.cells.dc_v <= 3600
    assert not any("transformer" in note for note in design.notes)


def test_a_transmission_voltage_gets_a_coupling_transformer_instead_of_a_hundred_cells():
    design = dvr.design_dvr(50e6, 380e3)
    assert design.cells.count == 12
    assert any("coupling transformer" in note for note in design.notes)


@given(cell_v=st.floats(300, 9000), low=st.floats(0, 0.3), span=st.floats(0.01, 0.5), storage=st.booleans())
def test_least_inductance_is_the_top_of_the_surface(cell_v, low, span, storage):
    depth, cos_phi = np.linspace(low, low + span, 200), np.linspace(0, 1, 400)[:, None]
    top = sizing.inductance_for_ripple(10e3, cell_v, 30.0, 20e3, depth, cos_phi, storage).max()
    assert dvr.min_inductance(10e3, cell_v, 30.0, 20e3, low, low + span, storage) == pytest.approx(
        top, rel=3e-3
    )


@pytest.mark.parametrize("load_pu", [0.8 + 0.6j, 0.9 - 0.3j])
@pytest.mark.parametrize("bank_f", [0.0, 20e-6])
def test_plant_is_the_circuit_solved_with_impedances(load_pu, bank_f):
    circuit, f_hz = control.Circuit(50.0, 1e-3, 2e-6, 5.0, 0.5, 10e-3, 50.0, bank_f), np.array([50, 700, 4e3])
    s, h, z = 2j * np.pi * f_hz, f_hz / 50, 50 / load_pu.conjugate()
    stray, lagging = 0.05j * h, load_pu.imag > 0
    z_rest = z.real + 1j * z.imag * (h if lagging else 1 / h) + stray * (lagging and bank_f > 0)
    z_both = 1 / (1 / z_rest + s * bank_f)
    z_grid, z_l, z_c = 0.5 + s * 10e-3, s * 1e-3, 5 + 1 / (s * 2e-6)
    current = z_c / (z_l + z_c) / (z_grid + stray + z_both + z_l * z_c / (z_l + z_c))
    expected = current[:, None] * np.column_stack([-z_grid, stray + z_both, z_both * s * bank_f])
    np.testing.assert_allclose(control.plant(circuit, load_pu).response(f_hz)[..., 0], expected, atol=1e-9)


def test_sampled_means_of_a_lag_after_a_step():
    lag, ts = linear.transfer([1.0], [1.0, 1.0]), 0.5
    sampled, state, means = control.sampled_means(lag, ts), np.zeros(2), []
    for _ in range(4):
        state = sampled.a @ state + sampled.b[:, 0]
        means.append(sampled.c[0] @ state)
    times = ts * np.arange(5)
    np.testing.assert_allclose(means, np.diff(times + np.exp(-times)) / ts)  # the integral of 1 - exp(-t)


def test_feedback_leaves_no_error_at_the_fundamental():
    design = dvr.design_dvr(1e6, 10e3, f_hz=60.0)
    closed = linear.feedback(control.open_loop(design.circuit, design.control, design.load_pu))
    assert closed.response(60.0) == pytest.approx(1, abs=1e-6)


def test_a_capacitor_bank_allows_feedforward_only_with_its_damping():
    leading = {"s_sc_va": 10e6, "load_q_var": -0.4e6}
    assert dvr.design_dvr(1e6, 10e3, **leading).control.feedforward_pu >= 0.65
    undamped = dvr.design_dvr(1e6, 10e3, **leading, bank_damping_ohm=0.0)
    assert undamped.control.feedforward_pu < 0.5
    assert any("ms to restore" in note for note in undamped.notes)
    with pytest.raises(UnstableLoop, match="voltage loop"):
        dvr.design_dvr(1e6, 10e3, **leading, feedforward_pu=0.9, bank_damping_ohm=0.0)


def test_strategies_against_closed_forms():
    def demand(strategy, residual_pu):
        return dvr.dip_demand(strategy, 1e6, residual_pu, 0.2, cos_phi=0.8, phase_jump_degree=-20)

    phi, jump = math.acos(0.8), math.radians(-20)
    assert demand("in_phase", 0.6).energy_j == pytest.approx(0.4 * 0.8e6 * 0.2)
    assert demand("in_phase", 0.6).load_jump_degree == pytest.approx(-20)
    assert demand("pre_sag", 0.6).p_w == pytest.approx(1e6 * (0.8 - 0.6 * math.cos(phi + jump)))
    assert demand("pre_sag", 0.6).series_pu == pytest.approx(math.sqrt(1.36 - 1.2 * math.cos(jump)))
    assert demand("minimum_energy", 0.6).p_w == pytest.approx(0.2e6)
    assert demand("minimum_energy", 0.9).p_w == pytest.approx(0, abs=1e-6)
    assert demand("minimum_energy", 0.9).series_pu == pytest.approx(0.6 - math.sqrt(0.81 - 0.64))


@given(st.floats(0, 1.3), st.floats(0.1, 1), st.floats(-60, 60), st.booleans())
def test_no_strategy_exchanges_less_energy_than_the_minimum(residual_pu, cos_phi, jump, leading):
    options = {"cos_phi": cos_phi, "phase_jump_degree": jump, "leading": leading}
    least, *others = (
        abs(dvr.dip_demand(name, 1.0, residual_pu, 1.0, **options).energy_j)
        for name in ("minimum_energy", "in_phase", "pre_sag")
    )
    assert least <= min(others) + 1e-9


@pytest.mark.parametrize(
    ("options", "lower", "upper"),
    [
        ({"ripple_a": 0.5, "f_pass_hz": 50.0}, "ripple", "slope"),
        ({"f_switching_hz": 5e3}, "pass band", "switching frequency"),
        ({"cells": 4, "cell_v": 900.0}, "dip", "given count"),
        ({"l_h": 20e-3}, "1 %", "pass band"),
    ],
)
def test_a_conflict_names_both_constraints(options, lower, upper):
    with pytest.raises(ConflictingBounds) as error:
        dvr.design_dvr(2e6, 10e3, **options)
    assert lower in error.value.constraints[0]
    assert upper in error.value.constraints[1]


def test_overrides_are_kept_and_a_breach_is_noted():
    design = dvr.design_dvr(2e6, 10e3, cells=9, l_h=0.2e-3, c_f=5e-6, c_cell_f=4e-3, r_damping_ohm=3.0)
    lc = design.filter
    assert (design.cells.count, design.cells.c_f, lc.l_h, lc.c_f, lc.r_damping_ohm) == (
        9,
        4e-3,
        0.2e-3,
        5e-6,
        3,
    )
    assert any("ripple limit needs at least" in note for note in design.notes)


@pytest.mark.parametrize(
    "options",
    [{"max_series_pu": 1.0}, {"cells": 2.5}, {"l_h": -1.0}, {"load_harmonics": (5,)}, {"f_hz": math.nan}],
)
def test_bad_input_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        dvr.design_dvr(2e6, 10e3, **options)
