"""Replays of synthetic recordings, against the same events as sags."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import hdt_pp as hp

DVR = ("dvr", 0)


def plant(in_service=True):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 10), s_sc_max_mva=200, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    hp.insert_dvr(net, pp.create_load(net, 0, 1.6, 0.6), sn_mva=2, in_service=in_service)
    return net


def recording(times, f_hz=50.0, dip=(0, 0), residual=0.6):
    size = np.where((times >= dip[0]) & (times < dip[1]), residual, 1.0)
    return pd.DataFrame({k: size * np.cos(2 * np.pi * (f_hz * times - k / 3)) for k in range(3)}, times)


def test_a_run_covers_the_recorded_event_and_times_the_response_from_its_onset():
    replay = hp.Replay(recording(np.arange(0, 2, 1 / 6400), dip=(0.3, 0.4)))
    assert replay.disturbance_s == pytest.approx((0.3, 0.4), abs=5e-4)
    replayed = hp.run_transient(plant(), DVR, replay, model="averaged")
    sagged = hp.run_transient(plant(), DVR, hp.Sag(0.6, 0.3, 0.1), 0.5, "averaged")
    assert replayed.signals.index[-1] == pytest.approx(0.5, abs=1e-3)
    assert replayed.metrics.response_time_s == pytest.approx(sagged.metrics.response_time_s, abs=1e-3)
    short = hp.run_transient(plant(), DVR, replay, 0.1, "averaged")
    assert any("disturbed from 0.3 to 0.4 s" in note for note in short.notes)


@pytest.mark.parametrize("generation_mw", [0.0, 1.0])
def test_a_healthy_recording_off_the_nominal_frequency_is_no_event(generation_mw):
    net = plant()
    pp.create_sgen(net, 0, generation_mw, in_service=generation_mw > 0)
    wave = hp.run_transient(
        net, DVR, hp.Replay(recording(np.arange(0, 0.5, 1 / 3200), 49.5)), 0.7, "averaged"
    )
    assert wave.metrics.v_load_min_pu > 0.98
    assert wave.metrics.agrees
    assert any("49.50 Hz" in note for note in wave.notes) == (generation_mw > 0)


def test_a_slow_segment_is_cut_off_or_refused():
    times = np.r_[np.arange(0, 0.1, 1 / 3200), np.arange(0.1, 0.6, 1 / 50)]
    with pytest.warns(hp.HdtWarning, match="after sample 321"):
        replay = hp.Replay(recording(times))
    assert hp.run_transient(plant(), DVR, replay, model="averaged").metrics.v_grid_min_pu > 0.99
    with pytest.raises(hp.InputError, match="too coarse for a waveform"):
        hp.Replay(recording(times[320:]))


def test_a_monitors_rms_of_half_a_cycle_at_half_the_voltage():
    """From a zero crossing of v_ab, one cycle holds half of each: sqrt((1 + 0.25) / 2)."""
    wave = hp.run_transient(plant(False), DVR, hp.Sag(0.5, 0.0433, 0.01), 0.1, "averaged")
    assert wave.rms_pu("v_grid", "iec_61000_4_30").ab.min() == pytest.approx(0.625**0.5, abs=0.01)
    assert wave.rms_pu("v_grid").ab.min() == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(
    ("curve", "residual", "seconds"), [("itic", 0.02, 0.019), ("semi_f47", 0.55, 0.2), ("itic", 0.72, 0.5)]
)
def test_the_rms_window_does_not_move_the_curves_corners(curve, residual, seconds):
    for longer_s, survives in ((0.0, True), (0.006, False)):
        sag = hp.Sag(residual, duration_s=seconds + longer_s)
        wave = hp.run_transient(plant(False), DVR, sag, seconds + 0.1, "averaged")
        assert wave.metrics[f"rides_through_{curve}"] == survives
