"""What is done with a wave: files, figures, and the replay of recordings."""

import math
import pickle

import comtrade
import numpy as np
import pandas as pd
import pytest

import hdt_pp as hp
from tests.handoff.feeder import DVR, feeder
from tests.handoff.test_transient import stiff_supply

pytestmark = pytest.mark.filterwarnings("error::hdt_pp.HdtWarning")
GRID = ["v_grid_a", "v_grid_b", "v_grid_c"]


@pytest.fixture(scope="module")
def wave():
    return hp.run_transient(feeder(), DVR, [hp.Sag(0.6, 0.03, 0.04)], 0.1)


def recording(f_hz=50, peak=8165.0, rate=6400):
    """A synthetic dip in phase b, from an arbitrary point on the wave, with a seventh harmonic."""
    t = np.arange(int(0.16 * rate)) / rate
    angles = 2 * math.pi * (f_hz * t[:, None] - np.arange(3) / 3) + 1.234
    depth = np.where((t[:, None] > 0.05) & (t[:, None] < 0.11), [1, 0.4, 1], 1)
    return pd.DataFrame(peak * (depth * np.cos(angles) + 0.03 * np.cos(7 * angles)), t, ["U1", "U2", "U3"])


def test_the_metrics_describe_the_signals(wave):
    signals, metrics = wave.signals, wave.metrics
    assert signals.index[[0, -1]].tolist() == pytest.approx([0, 0.1], abs=1e-5)
    assert np.ptp(np.diff(signals.index)) < 1e-12
    assert metrics.i_load_peak_a == signals[["i_load_a", "i_load_b", "i_load_c"]].abs().max(axis=None)
    assert metrics.v_grid_min_pu == pytest.approx(0.59, abs=0.01)
    assert metrics.v_load_min_pu == pytest.approx(wave.rms_pu().min(axis=None), abs=1e-6)
    assert metrics.v_load_min_pu > 0.9
    assert 0 < metrics.response_time_s < 0.01
    assert pickle.loads(pickle.dumps(wave)).metrics.equals(metrics)


@pytest.mark.parametrize("binary", [True, False])
def test_the_comtrade_package_reads_back_what_is_written(wave, tmp_path, binary):
    wave.to_comtrade(tmp_path / "dip.1.cfg", binary=binary)
    record = comtrade.load(str(tmp_path / "dip.1.cfg"), use_double_precision=True)
    assert (record.rev_year, record.frequency, record.analog_channel_ids) == ("1999", 50, list(wave.signals))
    assert np.array(record.time) == pytest.approx(wave.signals.index.to_numpy(), abs=1e-9)
    errors = np.abs(np.array(record.analog).T - wave.signals).max()
    assert (errors <= 1e-5 * (wave.signals.max() - wave.signals.min()) + 1e-9).all()
    units = {channel.name: channel.uu for channel in record.cfg.analog_channels}
    assert [units[name] for name in ("v_grid_a", "i_load_c", "v_dc")] == ["V", "A", "V"]


def test_a_csv_file_has_the_signals_and_replaces_nothing_unasked(wave, tmp_path):
    path = tmp_path / "dip.csv"
    path.write_text("precious")
    with pytest.raises(hp.InputError, match="overwrite=True"):
        wave.to_csv(path)
    with pytest.raises(hp.InputError, match="cannot be written"):
        wave.to_comtrade(path / "dip")
    assert path.read_text() == "precious"
    wave.to_csv(path, overwrite=True)
    pd.testing.assert_frame_equal(
        pd.read_csv(path, index_col="time_s"), wave.signals, rtol=1e-8, check_dtype=False
    )
    assert list(tmp_path.iterdir()) == [path]


def test_a_plot_is_light_and_keeps_the_peaks(wave):
    figure = wave.plot(["i_load", "v_dc"])
    assert [trace.name for trace in figure.data] == ["phase a", "phase b", "phase c", "v_dc"]
    assert len(figure.data[0].y) <= 4000 < len(wave.signals)
    assert figure.data[0].y.max() == wave.signals.i_load_a.max()
    assert wave.plot().layout.yaxis.title.text == "v_grid [V]"
    with pytest.raises(hp.InputError, match="Did you mean 'v_load'"):
        wave.plot("v_laod")


@pytest.mark.parametrize(("vn_kv", "scale"), [(None, 20e3 * math.sqrt(2 / 3) / 8165), (12.5, 20 / 12.5)])
def test_a_recording_becomes_the_grid_voltage_without_a_jump(vn_kv, scale):
    recorded = recording()
    replay = hp.Replay(recorded, 0.025, vn_kv=vn_kv)
    signals = (
        hp.run_transient(stiff_supply(20), DVR, replay, 0.18, sample_s=1 / 6400).signals[GRID].to_numpy()
    )
    assert signals[161:] == pytest.approx(scale * recorded.to_numpy()[1 : len(signals) - 160], abs=20)
    if vn_kv is None:
        assert signals[32:160] == pytest.approx(signals[160:288], abs=0.035 * 8165 * scale)


@pytest.mark.parametrize("name", ["dip.cfg", "dip.dat", "dip.csv", "german.csv"])
def test_a_replayed_file_has_the_effect_of_the_sag_that_it_records(tmp_path, name):
    sag, net = hp.Sag(0.5, dip_type="C", phase_jump_degree=-10), feeder(in_service=False)
    net.ext_grid.va_degree = 0.0
    recorded = hp.run_transient(stiff_supply(), DVR, sag, 0.14)
    recorded.to_comtrade(tmp_path / "dip")
    recorded.to_csv(tmp_path / "dip.csv")
    german = recorded.signals[GRID].set_axis(pd.Index(1e3 * recorded.signals.index, name="Zeit [ms]"))
    german.set_axis(["L1", "L2", "L3"], axis=1).to_csv(tmp_path / "german.csv", sep=";", decimal=",")
    replayed, direct = (
        hp.run_transient(net, DVR, event, 0.14) for event in (hp.Replay(tmp_path / name), sag)
    )
    for phase in "abc":
        assert replayed.bus_voltages(phase=phase).loc[0.08:0.13].to_numpy() == pytest.approx(
            direct.bus_voltages(phase=phase).loc[0.08:0.13].to_numpy(), abs=5e-4
        )


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda r: hp.Replay(r, channels=["U1", "U3", "U2"]), "in the order a, b, c"),
        (lambda r: hp.Replay(r, channels=["U1", "U2", "U4"]), "no channel 'U4'"),
        (lambda r: hp.Replay(r.assign(I1=0.0)), "Name phases a, b and c"),
        (lambda r: hp.Replay(recording(60)), r"about 6\d|about 59"),
        (lambda r: hp.Replay(r.iloc[:50]), "at least one cycle"),
        (lambda r: hp.Replay(r.iloc[::-1]), "sample 2: the time does not rise"),
        (lambda r: hp.Replay(r.mask(r == r.iat[4, 1])), "sample 5, 'U2', is no number"),
        (lambda r: hp.Replay(r, vn_kv=10_000), "Check vn_kv"),
        (lambda r: [hp.Replay(r), hp.Replay(r)], "one Replay"),
        (lambda r: hp.Replay("missing.cfg"), "cannot be read"),
    ],
)
def test_a_wrong_recording_is_refused(make, words):
    with pytest.raises(hp.InputError, match=words):
        hp.run_transient(stiff_supply(), DVR, make(recording()))


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("ending", ["cfg", "dat"])
def test_a_comtrade_file_that_is_cut_short_is_refused(wave, tmp_path, binary, ending):
    wave.to_comtrade(tmp_path / "dip", binary=binary)
    path = tmp_path / f"dip.{ending}"
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(hp.InputError, match=r"dip\.cfg"):
        hp.Replay(tmp_path / "dip.cfg")


def test_a_recording_that_begins_within_a_dip_is_reported():
    recorded = recording()
    recorded.loc[:0.04] *= 0.5
    with pytest.warns(hp.HdtWarning, match="give vn_kv"):
        hp.run_transient(stiff_supply(), DVR, hp.Replay(recorded), 0.04)
