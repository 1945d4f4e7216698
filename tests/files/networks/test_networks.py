"""Networks load from each format with the voltages of their source, and from none that could run code."""

import copy
import json
import pickle
from pathlib import Path

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
import scipy.io
from pandapower.control import DiscreteTapControl

import hdt_pp as hp
from hdt_pp import limits
from hdt_pp.files.networks.reader import load_network

FILES = Path(__file__).parent / "files"

# A slack, a generator and a load; the branch 10-30 is a transformer with an off-nominal ratio.
BUS = [[10, 3, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9], [20, 2, 10, 2, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9]]
BUS += [[30, 1, 60, 20, 0, 5, 1, 1, 0, 20, 1, 1.1, 0.9]]
GEN = [[10, 0, 0, 99, -99, 1.02, 100, 1, 200, 0], [20, 30, 0, 99, -99, 1.01, 100, 1, 200, 0]]
BRANCH = [[10, 20, 0.01, 0.08, 0.02, 100, 0, 0, 0, 0, 1], [10, 30, 0.005, 0.1, 0, 100, 0, 0, 0.97, 0, 1]]


def matpower_script(after=""):
    matrices = {"bus": BUS, "gen": GEN, "branch": BRANCH}
    rows = {name: ";\n".join("\t".join(map(str, row)) for row in rows) for name, rows in matrices.items()}
    body = "".join(f"%% {name} data\nmpc.{name} = [\n{text};  % remark\n];\n" for name, text in rows.items())
    return f"function mpc = three\nmpc.version = '2';\nmpc.baseMVA = 100;\n{body}{after}"


@pytest.fixture(scope="module")
def simple():
    net = pn.example_simple()
    net.load.loc[0, "name"] = "007"
    hp.create_hdt(net, 0, vm_set_pu=1.01)
    DiscreteTapControl(net, 0, 0.9, 1.1)
    hp.runpp(net)
    return net


@pytest.mark.parametrize("name", ["net.json", "utf16.JSON", "net.xlsx"])
def test_a_saved_net_keeps_its_devices_and_names(simple, tmp_path, name):
    if name.endswith("xlsx"):
        pp.to_excel(simple, str(tmp_path / name))
    else:
        (tmp_path / name).write_text(pp.to_json(simple), encoding="utf-16" if "16" in name else "utf-8")
    net = load_network(name.lower(), tmp_path)
    hp.runpp(net)
    np.testing.assert_allclose(net.res_bus.vm_pu, simple.res_bus.vm_pu, atol=1e-9)
    assert net.res_hdt.vm_series_pu[0] == pytest.approx(simple.res_hdt.vm_series_pu[0])
    assert net.load.name[0] == "007"
    assert isinstance(net.controller.object[0], DiscreteTapControl)


@pytest.mark.parametrize("name", ["pandapower_2_14.json", "pandapower_2_14.xlsx"])
def test_files_of_pandapower_2_14(name):
    net = load_network(name, FILES)
    hp.runpp(net)
    # pandapower 2.14.11 wrote the files, and gave these voltages. They depend on the tap and the ZIP share.
    np.testing.assert_allclose(net.res_bus.vm_pu, [1.02, 1.040229227628959, 1.01135619737568], atol=1e-7)
    assert json.loads(net.bus.geo[2])["coordinates"] == [2, 0]
    assert not len(net.get("output_writer", ()))


@pytest.mark.parametrize("name", ["three.m", "three.mat"])
def test_a_matpower_case_obeys_matpowers_equations(tmp_path, name):
    (tmp_path / "three.m").write_text(
        matpower_script("mpc.bus_name = {'a'; '100% b'; 'c'};\n"), newline="\r\n"
    )
    case = {"baseMVA": 100, "bus": np.array(BUS), "gen": np.array(GEN), "branch": np.array(BRANCH)}
    scipy.io.savemat(tmp_path / "three.mat", {"mpc": case})
    net = load_network(name, tmp_path, f_hz=60)
    hp.runpp(net)
    assert net.bus.name.tolist() == ["10", "20", "30"]
    v1, v2, v3 = net.res_bus.vm_pu * np.exp(1j * np.radians(net.res_bus.va_degree))
    into_3 = (v1 / 0.97 - v3) / (0.005 + 0.1j) - 0.05j * v3
    into_2 = (v1 - v2) / (0.01 + 0.08j) - 0.01j * v2
    assert 100 * v3 * into_3.conjugate() == pytest.approx(60 + 20j, abs=1e-5)
    assert (100 * v2 * into_2.conjugate()).real == pytest.approx(10 - 30, abs=1e-5)
    assert (abs(v1), abs(v2)) == pytest.approx((1.02, 1.01))


def test_example_networks_come_out_the_same_each_time(tmp_path):
    first, second = (load_network("Pandapower: Kerber_Landnetz_Kabel_1", tmp_path) for _ in range(2))
    assert first.line.std_type.tolist() == second.line.std_type.tolist()


def foreign(module, name, **more):
    return {"_module": module, "_class": name, "_object": "{}", **more}


def in_a_table(cell):
    table = {"columns": ["object"], "index": [0], "data": [[cell]]}
    return foreign("pandas.core.frame", "DataFrame", _object=json.dumps(table), orient="split")


@pytest.mark.parametrize(
    "entry",
    [
        foreign("own_controller", "Mine"),
        in_a_table(foreign("own_controller", "Mine")),
        foreign("pandas.core.frame", "DataFrame", _object="elsewhere.json"),
    ],
)
def test_a_file_that_names_other_code_or_files_is_refused(tmp_path, monkeypatch, entry):
    (tmp_path / "own_controller.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    monkeypatch.syspath_prepend(tmp_path)
    content = json.loads((FILES / "pandapower_2_14.json").read_text())
    content["_object"]["controller"] = entry
    (tmp_path / "net.json").write_text(json.dumps(content))
    with pytest.raises(hp.InputError, match="runs no code"):
        load_network("net.json", tmp_path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.p", pickle.dumps({}, protocol=0), "pickle.*pandapower.to_json"),
        ("net.json", pickle.dumps({}), "pickle.*pandapower.to_json"),
        ("net.json", b'{"bus": ', "cannot be read as a network"),
        ("net.json", b"{}", "cannot be read as a network"),
        ("net.json", b"", "cannot be read as a network"),
        ("net.m", matpower_script("mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;").encode(), "line 20.*MATLAB code"),
        ("net.m", b"mpc.baseMVA = 100;", "has no mpc.bus"),
    ],
)
def test_bad_files(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(hp.InputError, match=message):
        load_network(name, tmp_path)


@pytest.mark.parametrize(
    ("written", "message"),
    [
        ("pandapower:mv_oberhein", "Did you mean 'mv_oberrhein'"),
        ("pandapowr:case9", "Did you mean 'pandapower'"),
        ("pandapower:get_pp_networks_path", "no example network"),
        ("simbench:1-LV-rural1-2-sw", "Did you mean '1-LV-rural1--2-sw'"),
        ("pandapower_2_14.jsn", r"Did you mean 'pandapower_2_14\.json'"),
    ],
)
def test_misspelt_names(written, message):
    with pytest.raises(hp.InputError, match=message):
        load_network(written, FILES)


@pytest.mark.parametrize(
    ("table", "damage", "message"),
    [
        ("load", lambda rows: rows.assign(bus=77), "load 0, column 'bus': there is no bus 77"),
        ("line", lambda rows: rows.drop(columns="max_i_ka"), "line has no column 'max_i_ka'"),
        ("bus", lambda rows: rows.rename({1: 0}), "bus has the index 0 twice"),
    ],
)
def test_tables_that_an_edit_has_broken(simple, tmp_path, table, damage, message):
    net = copy.deepcopy(simple)
    net[table] = damage(net[table])
    pp.to_json(net, str(tmp_path / "net.json"))
    with pytest.raises(hp.InputError, match=message):
        load_network("net.json", tmp_path)


def test_too_many_buses(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BUSES", 2)
    with pytest.raises(hp.InputError, match="3 buses, beyond the limit of 2"):
        load_network("pandapower_2_14.json", FILES)
