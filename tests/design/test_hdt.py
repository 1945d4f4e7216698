import cmath
import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from hdt_pp.design import hdt
from hdt_pp.design.errors import ConflictingBounds, UnstableLoop
from hdt_pp.design.hdt import control, model, resonant
from hdt_pp.design.linear import decibel, pole_radius
from hdt_pp.errors import InputError
from tests.design.test_dvr import logarithmic

LAB = hdt.Circuit(200e-6, 12.6e-6, 200e-6, 12.6e-6, 500e-6, 0.2)  # Table 3.1
NAMEPLATE = {"sn_va": 630e3, "vn_hv_v": 20e3, "vn_lv_v": 400.0}


@settings(max_examples=30)
@given(
    sn_va=logarithmic(50e3, 2500e3),
    vn_hv_v=logarithmic(6e3, 35e3),
    vn_lv_v=st.sampled_from([208.0, 400.0, 690.0]),
    f_hz=st.sampled_from([50.0, 60.0]),
    ratio=logarithmic(3, 100),
    rx_ratio=st.floats(0, 3),
    vk_percent=st.floats(3, 8),
    max_series_pu=st.floats(0.05, 0.3),
    shunt_share=st.floats(0.1, 0.6),
    series_side=st.sampled_from(["hv", "lv"]),
)
def test_every_nameplate_gets_a_stable_design(sn_va, vn_hv_v, vn_lv_v, ratio, shunt_share, **more):
    design = hdt.design_hdt(
        sn_va, vn_hv_v, vn_lv_v, s_sc_va=ratio * sn_va, sn_shunt_va=shunt_share * sn_va, **more
    )
    checks, c = design.stability, design.controllers
    assert max(checks.pole_radius, checks.neutral_pole_radius) < 1
    assert min(checks.series.modulus_margin, checks.shunt.modulus_margin) > 0.4
    assert (design.tuning.pace, design.tuning.shunt_harmonics[-1]) == (1, 25)
    # A load that the design did not check: rated current at a power factor of 0.85, half compensated.
    motor = model.LvSide.of(cmath.rect(sn_va / vn_lv_v**2, -0.55), design.f_hz)
    assert pole_radius(hdt.whole_loop(c, design.circuit, motor, 0.5)) < 1
    assert pole_radius(hdt.inner_loops(design.circuit, c.series, c.shunt, design.ts_s)) < 1
    for observer in (c.capacitor, c.grid, c.load, c.neutral):
        assert pole_radius(observer.error_matrix()) < 1
    assert design.capability.ripple_v == pytest.approx(0.05 * design.dc_link.v_dc_v)


@pytest.mark.parametrize("name", hdt.PRESETS)
def test_presets_have_the_published_hardware(name):
    design = hdt.design_hdt(**hdt.PRESETS[name])
    assert design.stability.any_grid
    assert design.ts_s == 16e-6
    if name == "carreno2024_lab":  # Table 5.1
        assert (design.circuit.ls_h, design.circuit.rs_ohm) == pytest.approx((550e-6, 1.0), rel=1e-3)
        assert design.coupling.ratio == pytest.approx(1 / 5)
    else:  # Table C.1, transposed: self minus mean mutual inductance
        z_line = design.plant.z_grid_ohm * (15e3 / 400) ** 2
        assert (z_line.real, z_line.imag / (100 * math.pi)) == pytest.approx((7.9894, 1.2031e-3), rel=2e-3)
    assert "Pole radius of the whole loop" in str(design)
    assert any("CAPF" in chart.title for chart in design.charts())


@pytest.mark.parametrize("converter", ["series", "shunt"])
def test_the_gain_margin_is_where_the_poles_leave_the_circle(converter):
    design = hdt.design_hdt(**NAMEPLATE)
    feedback, margin_db = getattr(design.controllers, converter), getattr(design.stability, converter)
    plant = hdt.with_delay(getattr(hdt, f"{converter}_filter")(design.circuit), design.ts_s)

    def radius(gain_db):
        scaled = dataclasses.replace(plant, b=plant.b * 10 ** (gain_db / 20))
        return pole_radius(resonant.closed_loop(scaled, (feedback, range(len(plant.a)))))

    assert radius(margin_db.gain_margin_db - 0.1) < 1 < radius(margin_db.gain_margin_db + 0.1)


def test_given_values_are_kept():
    given = {"l1_h": 250e-6, "c1_f": 10e-6, "l2_h": 120e-6, "c2_f": 90e-6}
    design = hdt.design_hdt(
        **NAMEPLATE, **given, v_dc_v=750, c_dc_f=0.03, converter_side_v=200, shunt_harmonics=(7, 5), pace=0.6
    )
    assert given.items() <= vars(design.circuit).items()
    assert dataclasses.astuple(design.dc_link) == (750, 0.03)
    assert design.coupling.ratio == pytest.approx(0.1 * 20e3 / math.sqrt(3) / 200)
    assert (design.tuning.shunt_harmonics, design.tuning.pace) == ((1, 5, 7), 0.6)


def test_a_slower_carrier_is_designed_for():
    design = hdt.design_hdt(**NAMEPLATE, f_carrier_hz=10e3)
    assert design.ts_s == 50e-6
    assert design.stability.pole_radius < 1


def test_an_unstable_choice_is_refused():
    with pytest.raises(UnstableLoop, match="whole control loop") as error:
        hdt.design_hdt(**NAMEPLATE, pace=20)
    assert error.value.pole_radius > 1


@pytest.mark.parametrize(
    ("arguments", "constraints"),
    [
        ({"v_dc_v": 560}, ("the LV voltage", "v_dc_v")),
        ({"converter_side_v": 400}, ("the coupling transformers' voltage", "v_dc_v")),
        ({"sn_shunt_va": 1e3}, ("resonance below", "capacitor current")),
    ],
)
def test_conflicts_name_both_constraints(arguments, constraints):
    with pytest.raises(ConflictingBounds) as error:
        hdt.design_hdt(**NAMEPLATE | arguments)
    assert all(words in name for words, name in zip(constraints, error.value.constraints, strict=True))


@pytest.mark.parametrize(
    "arguments",
    [
        {"sn_va": -1},
        {"vn_lv_v": math.nan},
        {"max_series_pu": 0},
        {"vkr_percent": 4.0},
        {"series_side": "mv"},
        {"flux_regulation": True, "series_side": "lv"},
        {"shunt_harmonics": (5.5,)},
        {"shunt_harmonics": 5},
        {"series_harmonics": tuple(range(1, 20))},
        {"f_carrier_hz": 500},
    ],
)
def test_bad_input_is_named(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        hdt.design_hdt(**NAMEPLATE | arguments)


@settings(max_examples=50)
@given(
    sag=st.floats(-0.3, 0.3),
    v_negative=st.complex_numbers(max_magnitude=0.2),
    i_negative=st.complex_numbers(max_magnitude=1),
    reactive=st.floats(-1, 1),
    shares=st.tuples(st.floats(0, 1), st.floats(0, 1)),
)
def test_closed_forms_match_the_waveforms_of_a_lossless_hdt(sag, v_negative, i_negative, reactive, shares):
    polar = [part for z in (v_negative, i_negative) for part in (abs(z), np.angle(z, deg=True))]
    at = hdt.Conditions(1.0, sag, *polar, reactive, *shares)
    forward = np.exp(2j * np.pi * np.arange(64) / 64)
    v_series = sag * forward - np.conj(v_negative * forward)
    i_load = (1 - 1j * reactive) * forward + np.conj(i_negative * forward)
    active = hdt.power_balance(at).capf_w
    i_shunt = (active + 1j * shares[1] * reactive) * forward - shares[0] * np.conj(i_negative * forward)
    into_link = (forward * i_shunt.conj() - v_series * (i_load + i_shunt).conj()).real
    assert into_link.mean() == pytest.approx(0, abs=1e-12)
    assert hdt.oscillating_power(at) == pytest.approx(math.sqrt(2) * into_link.std(), abs=1e-12)


@pytest.mark.parametrize("v_grid_pu", [0.85, 1.0, 1.1])
def test_the_quadrature_voltage_restores_the_load(v_grid_pu):
    current = cmath.rect(1, -math.acos(0.8))
    assert abs(1 - 1j * current * hdt.quadrature_voltage(v_grid_pu, 0.8)) == pytest.approx(v_grid_pu)
    with pytest.raises(ConflictingBounds):
        hdt.quadrature_voltage(v_grid_pu - 0.4, 0.8)


def test_the_coupled_model_has_the_stated_resonances_and_conserves_energy():
    a = hdt.coupled_model(LAB, 1 / math.sqrt(3)).a
    f_hz = np.abs(np.linalg.eigvals(a).imag) / (2 * math.pi)
    assert np.unique(f_hz[f_hz > 1].round(3)) == pytest.approx(hdt.resonances(LAB).coupled_hz)
    storage = np.diag(np.repeat([LAB.c1_f, LAB.l1_h, LAB.l2_h, LAB.ls_h, LAB.c2_f], 2))
    assert storage @ a + a.T @ storage == pytest.approx(0, abs=1e-12)


def test_the_discrete_dq_model_is_the_sampled_rotating_one():
    continuous, ts_s = hdt.coupled_model(LAB, 0.03), 16e-6
    rotating = continuous.a + 100 * math.pi * np.kron(np.eye(5), [[0, 1], [-1, 0]])
    assert hdt.discrete_dq_model(continuous, ts_s).a == pytest.approx(linalg.expm(rotating * ts_s), abs=1e-12)


def dq_poles_on_the_right(loops):
    """Counted from the state matrix, with a first-order Padé delay at both inputs."""
    axis, rate = model.axis_model(loops.circuit), 2 / loops.delay_s
    a, gains = np.zeros((9, 9), dtype=complex), np.zeros((2, 9), dtype=complex)
    a[:5, :5] = axis.a - 2j * math.pi * loops.f_hz * np.eye(5)
    a[5, model.V1] = a[6, model.I2] = 1
    gains[0, [0, 1, 5]] = *loops.series.proportional, loops.series.integral
    gains[1, [2, 3, 4, 6]] = *loops.shunt.proportional, loops.shunt.integral
    a[7:] = -rate * (gains + np.eye(9)[7:])
    a[:5] += axis.b[:, :2] @ (2 * np.eye(9)[7:] + gains)
    return 2 * int((np.linalg.eigvals(a).real > 0).sum())


@pytest.mark.parametrize(("delay_s", "stable"), [(24e-6, True), (150e-6, False)])
def test_the_nyquist_check_counts_the_unstable_poles(delay_s, stable):
    loops = hdt.DqLoops(LAB, *hdt.dq_controllers(LAB), delay_s=delay_s)
    check = hdt.impedance_check(loops)
    assert check.stable == stable
    assert check.unstable_poles == dq_poles_on_the_right(loops)


@pytest.mark.parametrize(("sn_va", "ratio", "f_hz"), [(50e3, 3, 60), (630e3, 20, 50), (2500e3, 100, 50)])
def test_the_dq_controllers_are_stable_with_the_delay(sn_va, ratio, f_hz):
    design = hdt.design_hdt(sn_va, 20e3, 400, s_sc_va=ratio * sn_va, f_hz=f_hz)
    loops = hdt.DqLoops(design.circuit, *hdt.dq_controllers(design.circuit, f_hz), f_hz, 1.5 * design.ts_s)
    assert hdt.impedance_check(loops).stable
    assert dq_poles_on_the_right(loops) == 0


def test_pole_loci_cross_the_circle_at_the_stability_limit():
    design = hdt.design_hdt(**hdt.PRESETS["carreno2024_lab"])

    def loop(circuit):
        return hdt.inner_loops(circuit, design.controllers.series, design.controllers.shunt, design.ts_s)

    limit = hdt.stability_limit(loop, design.circuit, "g_load_s", -1.0)
    inside, outside = np.abs(hdt.pole_loci(loop, design.circuit, "g_load_s", [0.99 * limit, 1.01 * limit]))
    assert inside.max() < 1 < outside.max()


def test_the_observer_separates_orders_and_sequences():
    observer, modes = hdt.harmonic_observer([1, 5], 50, 1e-4, 200), np.zeros(4, dtype=complex)
    wanted = np.array([1, 0.2j, 0, -0.1])
    for _ in range(1500):
        wanted, modes = wanted * observer.turns, modes * observer.turns
        modes += observer.gains * (wanted.sum() - modes.sum())
    assert modes == pytest.approx(wanted, abs=1e-9)


def test_the_notch_blocks_the_ripple_and_passes_the_mean():
    notch = control.notch(100, 50, 16e-6)
    back = np.exp(-2j * np.pi * np.array([0, 100]) * 16e-6)
    gain = 1 - notch.gain * (1 - back**2) / (1 - notch.a1 * back + notch.a2 * back**2)
    assert gain == pytest.approx([1, 0], abs=1e-8)


def test_the_flux_estimator_integrates_at_grid_frequency_and_drops_an_offset():
    estimator = hdt.flux_control(50, 16e-6).estimator()
    assert estimator.response(50.0) * 100j * math.pi == pytest.approx(1, abs=0.021)
    assert decibel(estimator.response(1e-5)) < -100


@pytest.mark.parametrize(("y_s", "common"), [(2 - 1j, 0j), (0.3 + 0.5j, 0j), (1 - 20j, 0.01 + 0.2j)])
def test_the_lv_side_has_the_impedance_of_its_phasor_circuit(y_s, common):
    omega = 100 * math.pi
    lv_side = model.LvSide.of(y_s, 50, common.real, common.imag / omega)
    response = hdt.shunt_filter(LAB, lv_side).response(50.0)[:, 0]
    outside = 1 / (1 / (1j * omega * LAB.ls_h) + y_s) + common
    assert response[2] / response[0] == pytest.approx(1 / (1 / outside + 1j * omega * LAB.c2_f))
