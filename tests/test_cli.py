"""The command line from end to end."""

import csv
import json
import subprocess
import sys

import pandapower as pp
import pandas as pd
import pytest
from distributed import LocalCluster

import hdt_pp as hp
from hdt_pp import cli
from hdt_pp.planning.scenarios.store import Store
from hdt_pp.study import runner
from tests.study.nets import village_net

STUDY = """
network = 'Data\\net.json'
[run]
record = ["res_bus.vm_pu", "res_hdt.capf_mw"]
[[hdt]]
trafo = "station süd"
name = "=HYPERLINK(1)"
[[profile]]
file = "data/load.csv"
table = "load"
column = "p_mw"
"""
MILL_KW = [40.0, 120.5, 80.25]


@pytest.fixture(scope="module")
def network():
    return pp.to_json(village_net())


@pytest.fixture
def folder(tmp_path, network, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "net.json").write_text(network)
    rows = [f"13.02.2024 0{hour}:00;{str(kw).replace('.', ',')}" for hour, kw in enumerate(MILL_KW)]
    (tmp_path / "data" / "load.csv").write_text("\r\n".join(["Zeit;MILL [kW]", *rows]), newline="")
    (tmp_path / "s.toml").write_text(STUDY, encoding="utf-16")
    return tmp_path


def test_a_study_gives_the_load_flows_results_and_keeps_them(folder, capsys):
    assert cli.main(["run", "s.toml", "--out", "out"]) == 0
    printed = capsys.readouterr().out
    for fact in ("3 rows", "step 60 min", "peak 120.5 kW", "without_devices", "Verdict"):
        assert fact in printed
    without, regulated = (hp.load_result(f"out/timeseries/{name}_devices") for name in ("without", "with"))
    net = village_net()
    hp.create_hdt(net, 0)
    for step, kw in enumerate(MILL_KW):
        net.load.loc[1, "p_mw"] = kw / 1000
        for solve, result in ((pp.runpp, without), (hp.runpp, regulated)):
            solve(net, numba=False)
            assert result["res_bus", "vm_pu"].iloc[step].tolist() == pytest.approx(net.res_bus.vm_pu.tolist())
    summary = pd.read_csv("out/timeseries/summary.csv", index_col="quantity")
    assert summary.loc["load_mwh"].tolist() == pytest.approx([3 * 0.06 + sum(MILL_KW) / 1000] * 2)
    with open("out/timeseries/devices.csv", encoding="utf-8-sig") as file:
        assert next(csv.DictReader(file))["name"] == "'=HYPERLINK(1)"
    manifest = json.loads((folder / "out" / "hdt_pp_results.json").read_text())
    assert (manifest["format_version"], manifest["study"]) == (1, STUDY)
    assert "report.html" in manifest["files"]

    assert cli.main(["run", "s.toml", "--out", "out"]) == 2
    assert "--overwrite" in capsys.readouterr().err
    (folder / "s.toml").write_text("network = 'data/net.json'")
    assert cli.main(["run", "s.toml", "--out", "out", "--overwrite"]) == 0
    assert "as it stands" in capsys.readouterr().out
    assert not (folder / "out" / "timeseries" / "with_devices").exists()


def test_scenarios_on_a_cluster_equal_the_local_ones(folder, monkeypatch):
    monkeypatch.setattr(runner, "write_report", lambda *_: None)
    scenarios = "[[scenario]]\nname = 'a'\nscale = { load = '$k' }\n[sweep]\nk = [1, 2]"
    (folder / "s.toml").write_text(f"network = 'data/net.json'\nrun.threads = 1\n{scenarios}")
    assert cli.main(["run", "s.toml", "--out", "local"]) == 0
    on_loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **on_loopback) as cluster:
        assert cli.main(["run", "s.toml", "--out", "dask", "--scheduler", cluster.scheduler_address]) == 0
        assert cluster.workers[0].state.executed_count >= 2
    local, on_dask = ((folder / name / "scenarios" / "runs.csv").read_text() for name in ("local", "dask"))
    assert local == on_dask


def test_an_interrupted_study_resumes(folder, monkeypatch):
    monkeypatch.setattr(runner, "write_report", lambda *_: None)
    scenarios = "[[scenario]]\nname = 'a'\nscale = { load = '$k' }\n[sweep]\nk = [1, 2, 3]"
    (folder / "s.toml").write_text(f"network = 'data/net.json'\nrun.threads = 1\n{scenarios}")
    saves, save = [], Store.save

    def save_then_interrupt(*arguments):
        saves.append(save(*arguments))
        if len(saves) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Store, "save", save_then_interrupt)
    assert cli.main(["run", "s.toml"]) == 130
    assert cli.main(["run", "s.toml"]) == 0
    assert len(saves) == 3
    assert pd.read_csv("results/s/scenarios/runs.csv").status.tolist() == ["ok"] * 3


@pytest.mark.parametrize(
    ("arguments", "addition", "message"),
    [
        (["run", "t.toml"], "", "Did you mean 's.toml'"),
        (["run", "data"], "", "is a folder"),
        (["run", "data/load.csv"], "", "not valid TOML"),
        (["run", "s.toml"], "[[dvr]]\nload = 'Mil'\nsn_mva = 1", "s.toml, [[dvr]] 1, load"),
        (["run", "s.toml", "--out", "s.toml/out"], "", "Cannot write"),
        (["run", "s.toml", "--scheduler", "tcp://127.0.0.1:1"], "", "Drop --scheduler"),
        (["init", "s.toml"], "", "Cannot write"),
        (["design", "dvr"], "", "--preset"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(folder, capsys, arguments, addition, message):
    (folder / "s.toml").write_text(STUDY + addition, encoding="utf-8")
    assert cli.main(arguments) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (folder / "results").exists()


def test_a_wrong_option_exits_with_2():
    assert cli.main(["run", "s.toml", "--otu", "x"]) == 2


def test_a_fault_of_ours_exits_with_1(folder, capsys, monkeypatch):
    monkeypatch.setattr(runner, "load_study", lambda *_: {}["key"])
    assert cli.main(["run", "s.toml"]) == 1
    assert "HDT_PP_TRACEBACK=1" in capsys.readouterr().err
    monkeypatch.setenv("HDT_PP_TRACEBACK", "1")
    with pytest.raises(KeyError):
        cli.main(["run", "s.toml"])


@pytest.mark.parametrize(("error", "code"), [(ZeroDivisionError(), 1), (MemoryError(), 2)])
def test_the_tables_and_the_earlier_results_outlive_a_failed_report(folder, monkeypatch, capsys, error, code):
    def fail(*_):
        raise error

    monkeypatch.setattr(runner, "write_report", fail)
    command, out = ["run", "s.toml", "--out", "out", "--overwrite"], folder / "out"
    assert cli.main(command) == code
    assert (out / "timeseries" / "summary.csv").exists()
    (out / "report.html").write_text("of another study")
    assert cli.main(command) == code
    assert (out / "report.html").read_text() == "of another study"
    (tables,) = out.glob("unfinished-*/timeseries")
    assert tables.parent.name in capsys.readouterr().err


def test_init_replaces_no_file(tmp_path, capsys):
    assert cli.main(["init", str(tmp_path)]) == 0
    (tmp_path / "studies" / "demo.toml").write_text("mine")
    (tmp_path / "networks" / "demo_feeder.json").unlink()
    assert cli.main(["init", str(tmp_path)]) == 0
    assert (tmp_path / "studies" / "demo.toml").read_text() == "mine"
    assert (tmp_path / "networks" / "demo_feeder.json").exists()
    assert "Kept your" in capsys.readouterr().out


def test_python_m_on_an_ascii_terminal(folder, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    (folder / "s.toml").write_text(STUDY.replace("süd", "sud"), encoding="utf-8")
    done = subprocess.run([sys.executable, "-m", "hdt_pp", "run", "s.toml"], capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.endswith("Did you mean 'Station S?d'?\n")
