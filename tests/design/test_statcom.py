import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from hdt_pp.design import linear, statcom
from hdt_pp.design.errors import ConflictingBounds, UnstableLoop
from hdt_pp.errors import InputError
from tests.design.test_dvr import CORNERS, logarithmic

PUBLISHED = statcom.PRESETS["xia2014_published_control"]


def error_in_time(design, reference, multiple=1.0):
    """The current error under both loops, stepped in the time domain."""
    closed, outer = linear.feedback(design.plant.loop(design.inner, multiple)), design.repetitive
    n, lead = outer.samples, outer.lead_samples
    state, error = np.zeros(len(closed.a)), np.zeros(len(reference))
    memory = np.zeros(len(reference) + 2 * n)  # sample k is at k + 2 n
    for k, wanted in enumerate(reference):
        at = k + n + lead
        error[k] = wanted - closed.c[0] @ state
        memory[k + 2 * n] = error[k] + outer.retention * memory[k + n]
        correction = outer.gain * (memory[at - 2] + 2 * memory[at] + memory[at + 2]) / 4
        state = closed.a @ state + closed.b[:, 0] * (wanted + correction)
    return error


@settings(max_examples=40)
@given(
    sn_va=logarithmic(50e3, 20e6),
    vn_v=logarithmic(400, 35e3),
    f_hz=st.sampled_from([50.0, 60.0]),
    ratio=logarithmic(3, 100),
    rx_ratio=st.floats(0, 3),
    connection=st.sampled_from(["star", "delta"]),
)
def test_every_nameplate_gets_a_stable_design_within_its_bounds(
    sn_va, vn_v, f_hz, ratio, rx_ratio, connection
):
    design = statcom.design_statcom(
        sn_va, vn_v, f_hz=f_hz, s_sc_va=ratio * sn_va, rx_ratio=rx_ratio, connection=connection
    )
    lcl, room, loop = design.filter, design.filter_checks, design.current_loop
    assert design.delay_samples == 1
    assert max(loop.inner_pole_radius, loop.repetitive_index) < 1
    assert max(design.energy_loop.pole_radius, design.voltage_loop.pole_radius) < 1
    assert (design.circulating_pole_radius or 0) < 1
    assert loop.any_grid
    assert loop.margins.modulus_margin > 0.4
    assert room.l_min_h <= lcl.l1_h + lcl.l2_h <= room.l_max_h
    assert room.c_min_f <= lcl.c_f <= room.c_max_f


@pytest.mark.parametrize(("sn_va", "vn_v", "f_hz", "ratio"), CORNERS)
def test_the_corners_of_the_range_are_stable(sn_va, vn_v, f_hz, ratio):
    design = statcom.design_statcom(sn_va, vn_v, f_hz=f_hz, s_sc_va=ratio * sn_va)
    assert max(design.current_loop.inner_pole_radius, design.current_loop.repetitive_index) < 1
    assert design.current_loop.any_grid
    assert design.cells.dc_v <= 3600


def test_a_transmission_voltage_gets_a_coupling_transformer_instead_of_a_hundred_cells():
    design = statcom.design_statcom(100e6, 380e3)
    assert design.cells.f_carrier_hz == 450
    assert any("coupling transformer" in note for note in design.notes)


@pytest.mark.parametrize("ratio", [3, 100])
def test_the_stated_error_is_what_the_loops_settle_to(ratio):
    design = statcom.design_statcom(1e6, 10e3, s_sc_va=ratio * 1e6)
    angle = 2 * np.pi * np.arange(40 * 432) / 432
    reference = sum(np.sin(order * angle) / order for order in (5, 7, 11, 13, 17, 19, 23, 25))
    settled = np.std(error_in_time(design, reference)[-432:]) / np.std(reference)
    assert 100 * settled == pytest.approx(design.current_loop.harmonic_error_percent, rel=0.01)


def test_a_design_for_a_weak_grid_survives_a_stiff_one():
    design = statcom.design_statcom(1e6, 10e3, s_sc_va=3e6)
    error = error_in_time(design, signal.unit_impulse(30 * 432), multiple=0.0).reshape(30, 432)
    assert np.linalg.norm(error[-1]) < np.linalg.norm(error[10]) < np.linalg.norm(error[1])


def test_filter_is_eq_1():
    l1, l2, c, r = 0.96e-3, 0.24e-3, 8e-6, 0.5
    f_hz = np.array([50.0, 4000.0, 10800.0])
    s = 2j * np.pi * f_hz
    expected = (r * c * s + 1) / (l1 * l2 * c * s**3 + (l1 + l2) * r * c * s**2 + (l1 + l2) * s)
    np.testing.assert_allclose(statcom.Lcl(l1, l2, c, r).response(f_hz), expected, rtol=1e-9)


def test_xias_choices_follow_from_the_least_inductance():
    design = statcom.design_statcom(2.8e6, 6e3, dc_v=5600.0, l1_h=0.96e-3)
    assert design.filter.l2_h == pytest.approx(0.24e-3)  # eq. 4
    assert design.filter_checks.c_min_f < 8e-6 < design.filter_checks.c_max_f
    assert not any("as given" in note for note in design.notes)


@pytest.mark.parametrize("ratio", [3, 10, 100, math.inf])
def test_the_prototype_is_tuned_for_any_grid(ratio):
    design = statcom.design_statcom(**statcom.PRESETS["xia2014"], s_sc_va=ratio * 2.8e6)
    assert design.current_loop.repetitive_index < 1
    assert design.current_loop.fundamental_error_percent < 1.47  # Xia's measurement


def test_published_control_meets_the_measured_errors_on_a_stiff_grid():
    design = statcom.design_statcom(**PUBLISHED)
    assert design.current_loop.harmonic_error_percent < 3.12
    assert len(design.charts()) == 4


@pytest.mark.parametrize(
    ("change", "loop"),
    [
        ({"f_lowpass_hz": 2000.0, "lead_samples": 5, "r_damping_ohm": 0.005}, "repetitive"),  # as printed
        ({"s_sc_va": 3 * 2.8e6}, "repetitive|inner"),
        ({"gain_ohm": 40.0}, "inner"),
        ({"energy_rad_s": 500.0}, "energy"),
        ({"voltage_rad_s": 500.0, "droop_pu": 0.03}, "voltage"),
    ],
)
def test_an_unstable_loop_is_refused(change, loop):
    with pytest.raises(UnstableLoop, match=loop):
        statcom.design_statcom(**{**PUBLISHED, **change})


@pytest.mark.parametrize(
    ("options", "lower", "upper"),
    [
        ({"f_switching_hz": 2000.0}, "ripple", "drop"),
        ({"capacitor_q_pu": 0.001}, "resonance", "reactive power"),
        ({"dc_v": 5000.0}, "capacitive current", "dc_v"),
    ],
)
def test_a_conflict_names_both_constraints(options, lower, upper):
    with pytest.raises(ConflictingBounds) as error:
        statcom.design_statcom(2.8e6, 6e3, **options)
    assert lower in error.value.constraints[0]
    assert upper in error.value.constraints[1]


@pytest.mark.parametrize(
    "options",
    [
        {"connection": "wye"},
        {"f_switching_hz": 10825.0},
        {"retention": 1.0},
        {"c_f": 0.0},
        {"lead_samples": 500},
    ],
)
def test_bad_input_is_named(options):
    with pytest.raises(InputError, match=next(iter(options))):
        statcom.design_statcom(2.8e6, 6e3, **options)
