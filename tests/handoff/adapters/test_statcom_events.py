"""The STATCOM with unbalance, harmonics and deep dips."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

import hdt_pp as hp
from hdt_pp import design
from tests.handoff.adapters.cascade_nets import BUS, phasors, power_mva, radial, sequence, voltages

pytestmark = pytest.mark.filterwarnings("error::hdt_pp.HdtWarning")
STATCOM = ("statcom", 0)
RATED_A = 1e6 / (math.sqrt(3) * 10e3)


def compensated(kv=10.0, ratio=20.0, load=0.3 + 0.1j, **row):
    net = radial(kv, ratio, load=load)
    hp.create_statcom(net, BUS, 1.0, **row)
    return net


def test_xias_prototype_tracks_within_the_published_errors():
    table = runpy.run_path(str(Path(__file__).parents[3] / "studies" / "statcom_xia.py"))["table"]
    assert len(table) == 4
    assert (table["fundamental"] < 1.47).all()
    assert (table[["harmonics to 25", "harmonics to 50"]] < 3.12).all(axis=None)


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_it_cancels_its_share_of_a_rectifiers_harmonics(share):
    options = {"harmonic_compensation": share}
    wave = hp.run_transient(compensated(), STATCOM, [hp.RectifierLoad(BUS, 0.8)], 0.3, options=options)
    assert wave.metrics.harmonic_error_percent == pytest.approx(100 * (1 - share), abs=2.0)


def test_it_forgets_a_rectifier_that_has_left_a_weak_grid():
    net = compensated(35.0, 10.0, 0j, droop_percent=3.0)
    wave = hp.run_transient(net, STATCOM, [hp.RectifierLoad(BUS, 1.0, 0.04, 0.3)], 0.6, "averaged")
    assert wave.metrics.v_grid_thd_percent < 0.5


@pytest.mark.parametrize(("ratio", "backs_off"), [(30.0, False), (10.0, True)])
def test_it_backs_off_from_a_rectifier_that_is_stiffer_than_the_grid(ratio, backs_off):
    load, net = hp.RectifierLoad(BUS, 1.0, smoothing="capacitor"), compensated(ratio=ratio, droop_percent=3.0)
    plain, compensating = (
        hp.run_transient(
            net, STATCOM, [load], 0.7, "averaged", options={"harmonic_compensation": share}
        ).metrics
        for share in (0.0, 1.0)
    )
    assert (compensating.harmonic_compensation < 0.9) == backs_off
    assert compensating.v_grid_thd_percent < plain.v_grid_thd_percent


def test_harmonics_get_only_the_current_that_is_left():
    net = compensated(control="q", q_set_mvar=-1.0)
    wave = hp.run_transient(net, STATCOM, [hp.RectifierLoad(BUS, 2.0)], 0.3)
    assert np.sqrt((wave.signals.i_grid_a[0.28:] ** 2).mean()) / RATED_A == pytest.approx(1.0, abs=0.01)
    assert wave.metrics.harmonic_error_percent > 15


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_it_removes_its_share_of_the_negative_sequence(share):
    load, found = hp.LoadStep(BUS, 0.6, 0.1, 0.0, phases="bc"), []
    for in_service in (False, True):
        net = compensated(control="q", negative_compensation=share, in_service=in_service)
        wave = hp.run_transient(net, STATCOM, [load], 0.3)
        found.append(abs(sequence(voltages(wave, "v_grid"), 2)))
    assert found[1] / found[0] == pytest.approx(1 - share, abs=0.02)
    assert 0.88 < wave.metrics.v_cell_min_pu < wave.metrics.v_cell_max_pu < 1.12


def test_reactive_power_comes_first_and_the_worst_phase_sets_the_limit():
    net = compensated(control="q", q_set_mvar=-0.6, negative_compensation=1.0)
    wave = hp.run_transient(net, STATCOM, [hp.LoadStep(BUS, 1.5, 0.0, 0.0, phases="ab")], 0.3)
    v1, i1 = (sequence(phasors(wave, name), 1) for name in ("v_grid", "i_grid"))
    assert (3e-6 * v1 * i1.conjugate()).imag == pytest.approx(-0.6, abs=0.005)
    assert np.abs(phasors(wave, "i_grid")).max() / RATED_A == pytest.approx(1.0, abs=0.005)


@pytest.mark.parametrize("share", [0.0, 1.0])
@pytest.mark.parametrize(
    "dip",
    [
        hp.Sag(0.3, phase_jump_degree=-40),
        hp.Sag(0.0),
        hp.Sag(1.3),
        hp.Sag(0.5, dip_type="C", phase_jump_degree=-15),
        hp.Sag(0.0, dip_type="C"),
        hp.Sag(0.2, dip_type="F"),
    ],
    ids=str,
)
def test_it_rides_through_and_comes_back(dip, share):
    metrics = hp.run_transient(
        compensated(negative_compensation=share), STATCOM, [dip], 0.4, sample_s=1e-4
    ).metrics
    assert not metrics.tripped
    assert metrics.i_grid_peak_a < 1.7 * math.sqrt(2) * RATED_A
    assert 0.7 < metrics.v_cell_min_pu < metrics.v_cell_max_pu < 1.2
    assert metrics.end_voltage_error_percent < 0.1


def test_a_star_draws_balanced_current_in_a_moderate_unbalanced_dip():
    wave = hp.run_transient(compensated(), STATCOM, [hp.Sag(0.7, 0.02, 1.0, dip_type="C")], 0.3)
    assert np.abs(phasors(wave, "i_grid")) / RATED_A == pytest.approx(1.0, abs=0.01)


@pytest.mark.parametrize(("kv", "share"), [(0.4, 0.0), (20.0, 0.0), (35.0, 1.0)])
def test_the_cells_stay_balanced_with_the_designed_ripple(kv, share):
    net = compensated(kv, control="q", q_set_mvar=-2.0, negative_compensation=share)
    metrics = hp.run_transient(net, STATCOM, duration_s=0.6, sample_s=1e-4).metrics
    assert metrics.v_dc_ripple_percent == pytest.approx(5.0 * 1.13, rel=0.2)  # the arm is at 1.13 pu
    assert 0.96 < metrics.v_cell_min_pu < metrics.v_cell_max_pu < 1.04


def test_the_converters_voltage_steps_by_one_cell():
    wave = hp.run_transient(compensated(), STATCOM, duration_s=0.02)
    cells = design.design_statcom(1e6, 10e3).cells
    levels = wave.signals.v_converter_a / cells.dc_v
    assert (levels - levels.round()).abs().max() < 0.15
    assert levels.round().nunique() >= 2 * math.ceil(cells.count / 1.4) + 1


def test_an_overcurrent_trips_it_and_opens_the_breaker():
    net = radial(6.0, 500.0, mva=2.8)
    hp.create_statcom(net, BUS, 2.8)
    reversal = hp.Sag(1.0, 0.04, 0.05, phase_jump_degree=180)
    wave = hp.run_transient(net, STATCOM, [reversal], 0.15, options={"design": "xia2014"})
    assert (wave.metrics.tripped, wave.metrics.trip_reason) == (True, "overcurrent")
    assert 0.04 < wave.metrics.tripped_s < 0.045
    assert abs(power_mva(wave)) < 1e-3
