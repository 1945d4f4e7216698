import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hdt_pp as hp
from tests.nets import feeder, random_profiles

RECORD = [
    ("res_bus", "vm_pu"),
    *((f"res_{table}", column) for table in ("line", "trafo") for column in ("loading_percent", "pl_mw")),
    *(("res_hdt", column) for column in ("capf_mw", "pl_mw", "status")),
    ("res_ext_grid", "p_mw"),
    ("res_gen", "p_mw"),
]


@pytest.fixture(scope="module")
def study():
    net = feeder()
    net.sgen.p_mw *= 4
    net.line["max_loading_percent"] = [np.nan, np.nan, 60, np.nan, np.nan]
    hp.create_hdt(net, 1, max_series_pu=0.02)
    profiles = random_profiles(net, 2500, high=2.5)
    return net, profiles, hp.run_timeseries(net, profiles, record=RECORD, vm_band_pu=(0.95, 1.05))


def test_the_summary_follows_from_the_recorded_columns(study):
    _, profiles, result = study
    vm, capf = result["res_bus", "vm_pu"], result["res_hdt", "capf_mw"][0]
    outside, supply = (vm < 0.95) | (vm > 1.05), result["res_ext_grid", "p_mw"][0]
    over = pd.concat(
        [
            result["res_line", "loading_percent"] > [100, 100, 60, 100, 100],
            result["res_trafo", "loading_percent"] > 100,
        ],
        axis=1,
    )
    expected = {
        "vm_min_pu": vm.min(axis=None),
        "vm_max_pu": vm.max(axis=None),
        "steps_outside_band": outside.any(axis=1).sum(),
        "buses_outside_band": outside.any().sum(),
        "steps_overloaded": over.any(axis=1).sum(),
        "branches_overloaded": over.any().sum(),
        "steps_violated": (outside.any(axis=1) | over.any(axis=1)).sum(),
        "max_trafo_loading_percent": result["res_trafo", "loading_percent"].max(axis=None),
        "load_mwh": profiles["load", "p_mw"].to_numpy().sum() / 4,
        "generation_mwh": profiles["sgen", "p_mw"].to_numpy().sum() / 4,
        "import_mwh": supply[supply > 0].sum() / 4,
        "export_mwh": -supply[supply < 0].sum() / 4,
        "line_loss_mwh": result["res_line", "pl_mw"].to_numpy().sum() / 4,
        "device_loss_mwh": result["res_hdt", "pl_mw"][0].sum() / 4,
        "capf_mwh": capf.abs().sum() / 4,
        "hours_limited": result["res_hdt", "status"][0].eq("limited").sum() / 4,
    }
    assert min(expected.values()) > 0
    summary = result.summary()
    assert summary[list(expected)].to_dict() == pytest.approx(expected)
    given = summary.import_mwh - summary.export_mwh + summary.generation_mwh
    assert given == pytest.approx(summary.load_mwh + summary.loss_mwh)
    np.testing.assert_array_equal(result.buses.steps_above, (vm > 1.05).sum())
    np.testing.assert_allclose(result.buses.vm_min_pu, vm.min())
    np.testing.assert_array_equal(result.branches.steps_overloaded, over.sum())
    np.testing.assert_allclose(result.branches.loss_mwh["trafo"], result["res_trafo", "pl_mw"].sum() / 4)


def test_the_summary_does_not_depend_on_what_is_recorded(study):
    net, profiles, result = study
    bare = hp.run_timeseries(net, profiles, record=(), vm_band_pu=(0.95, 1.05), progress=True)
    pd.testing.assert_series_equal(bare.summary(), result.summary())
    with pytest.raises(KeyError, match="record") as caught:
        bare["res_bus", "vm_pu"]
    assert isinstance(caught.value, hp.InputError)


def test_some_elements_alone_can_be_recorded(study):
    net, profiles, result = study
    few = hp.run_timeseries(net, profiles, record=[("res_bus", "vm_pu", [8, 2])])
    pd.testing.assert_frame_equal(few["res_bus", "vm_pu"], result["res_bus", "vm_pu"][[2, 8]])


def test_each_bus_has_its_own_band_by_default():
    net = feeder()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = [np.nan, 0.0, 1.01, *[0.9] * 6], 1.02
    buses = hp.run_timeseries(net, {("load", "scaling"): pd.DataFrame({0: [1.0]})}).buses
    assert buses.min_vm_pu[:3].tolist() == [0.9, 0.9, 1.01]
    assert (buses.steps_below.sum(), buses.steps_below[2], buses.steps_above.sum()) == (1, 1, 0)


def assert_same(found, wanted):
    assert found.recorded == wanted.recorded
    for key in wanted.recorded:
        pd.testing.assert_frame_equal(found[key], wanted[key], check_exact=True, check_column_type=False)
    for name in ("steps", "buses", "branches", "devices"):
        pd.testing.assert_frame_equal(
            getattr(found, name), getattr(wanted, name), check_exact=True, check_index_type=False
        )
    pd.testing.assert_series_equal(found.summary(), wanted.summary())


def test_it_comes_back_whole(study, tmp_path):
    study[2].save(tmp_path / "year")
    loaded = hp.load_result(tmp_path / "year")
    assert_same(loaded, study[2])
    assert loaded.times.equals(study[2].times)


def test_failed_steps_and_other_indexes_come_back(tmp_path):
    net = feeder()
    hp.create_hdt(net, 1)
    for number, index in enumerate(
        [["winter", "=collapse"], pd.date_range("2025", periods=2, freq="h", tz="Europe/Berlin")]
    ):
        result = hp.run_timeseries(
            net, {("load", "scaling"): pd.DataFrame({0: [1, 500]}, index)}, step_minutes=60
        )
        result.save(tmp_path / str(number))
        assert_same(hp.load_result(tmp_path / str(number)), result)


def test_nothing_is_overwritten_unasked(study, tmp_path):
    result, folder = study[2], tmp_path / "year"
    result.save(folder)
    with pytest.raises(hp.InputError, match="overwrite=True"):
        result.save(folder)
    result.save(folder, overwrite=True)
    (folder / "mine.txt").write_text("notes")
    with pytest.raises(hp.InputError, match=r"mine\.txt"):
        result.save(folder, overwrite=True)
    with pytest.raises(hp.InputError, match="no saved result"):
        result.save(tmp_path, overwrite=True)
    assert [path.name for path in tmp_path.iterdir()] == ["year"]


def test_a_newer_damaged_or_missing_result_is_refused(study, tmp_path):
    with pytest.raises(hp.InputError, match="no saved time series"):
        hp.load_result(tmp_path)
    study[2].save(tmp_path)
    (tmp_path / "buses.parquet").write_bytes(b"cut")
    with pytest.raises(hp.InputError, match="damaged"):
        hp.load_result(tmp_path)
    manifest = json.loads((tmp_path / "result.json").read_text())
    (tmp_path / "result.json").write_text(json.dumps({**manifest, "version": 2}))
    with pytest.raises(hp.InputError, match="Upgrade"):
        hp.load_result(tmp_path)


def test_format_1_still_opens():
    """The folder was written by release 0.1, and must never be rewritten."""
    net = feeder()
    hp.create_hdt(net, 1)
    hp.runpp(net)
    result = hp.load_result(Path(__file__).with_name("format_1"))
    np.testing.assert_allclose(result["res_bus", "vm_pu"].iloc[0], net.res_bus.vm_pu, atol=1e-6)
    assert result["res_hdt", "status"][0].fillna("failed").tolist() == ["regulating", "failed", "regulating"]
    assert (result.summary().steps_failed, result.step_minutes, result.times[2].hour) == (1, 60, 2)
