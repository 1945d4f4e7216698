"""Study files as editors save them and people type them. In the texts, ¶ ends a line."""

import copy

import pandapower as pp
import pandas as pd
import pytest

import hdt_pp as hp
from hdt_pp.files.paths import locate
from hdt_pp.study.document import read_study_file

PLAIN = """network = "data/new.json"
[run]
vm_band_pu = [0.95, 1.05]
[[hdt]]
trafo = "Station Süd"
vm_set_pu = 1.01
"""


def read(tmp_path, content):
    (tmp_path / "s.toml").write_bytes(content)
    return read_study_file(tmp_path / "s.toml")[0]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        PLAIN.replace("\n", "\r").encode("cp1252"),
        PLAIN.replace(" = ", "\u00a0=\u00a0").encode(),
        PLAIN.replace("[[hdt]]", "[HDT]")
        .replace("vm_set_pu", "VM-Set-PU")
        .replace("network", "Network")
        .encode(),
        f"format_version = 1\n{PLAIN}".encode(),
    ],
)
def test_saved_otherwise(tmp_path, content):
    assert read(tmp_path, content).model_dump() == read(tmp_path, PLAIN.encode()).model_dump()


@pytest.mark.parametrize(
    "written", [r'"data\new.json"', r'"data\\new.json"', r"'.\Data\NEW.json'", '" data/new.json "']
)
def test_windows_paths(tmp_path, written):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "new.json").touch()
    file = read(tmp_path, f"network = {written}".encode())
    assert locate(tmp_path, file.network).samefile(tmp_path / "data" / "new.json")


def test_names_and_choices_match_in_any_case(study_of):
    text = '[[hdt]]¶trafo = " station  SÜD"¶mode = "In phase"¶control_bus = "end"¶'
    text += '[[dvr]]¶load = ["Mill", "bäckerei"]¶sn_mva = 0.1¶[[statcom]]¶bus = { vn_kv = 0.4 }¶sn_mva = 0.1'
    net = study_of(text).net
    assert net.hdt[["trafo", "mode", "control_bus"]].to_numpy().tolist() == [[0, "in_phase", 2]]
    assert net.load.bus.tolist() == [3, 3, 1, 1]
    assert net.statcom.bus.tolist() == [1, 2, 3]  # the DVR has added the last


def test_many_devices_at_once_are_as_if_created_one_by_one(study_of, village):
    net = copy.deepcopy(village)
    hp.create_statcom(net, 0, 1.0, index=4)
    loaded = study_of('[[statcom]]¶bus = "all"¶sn_mva = 0.1¶name = "S"', net=net).net
    for bus in net.bus.index:
        hp.create_statcom(net, bus, 0.1, name=f"S {bus}")
    pd.testing.assert_frame_equal(loaded.statcom, net.statcom)


def test_many_devices_at_once_cannot_share_a_host(study_of, village):
    net = copy.deepcopy(village)
    pp.create_line_from_parameters(net, 1, 2, 0.2, 0.2, 0.1, 0, 0.3)
    hp.create_dpfc(net, 1, 3)
    with pytest.raises(hp.InputError, match="fight over line 1"):
        study_of('[[dpfc]]¶line = "all"¶modules_per_phase = 3', net=net)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format_version = 2¶[future]¶a = 1", "format version 2.*Upgrade"),
        ("[[hdts]]¶trafo = 0", "no key 'hdts'. Did you mean 'hdt'"),
        ("[[hdt]]¶trafo = 0¶vm_set = 1", r"\[\[hdt\]\] 1: .*Did you mean 'vm_set_pu'"),
        ("[[hdt]]¶vm_set_pu = 1", "'trafo' is missing"),
        ('[[hdt]]¶trafo = "Station Sud"', "Did you mean 'Station Süd'"),
        ("[[hdt]]¶trafo = 5", "no trafo 5"),
        ("[[hdt]]¶trafo = true", "name or the index"),
        ("[[hdt]]¶trafo = 0¶[[hdt]]¶trafo = 0", r"\[\[hdt\]\] 2: .*fight"),
        ('[[hdt]]¶trafo = 0¶title = "x"', "'title' belongs at the top"),
        ("[[hdt]]¶trafo = 0¶vm_set_pu = 1,02", "not valid TOML.*line 4.*decimals take a point"),
        ("[[hdt]]¶trafo = “Station”", "straight quotes"),
        ("[hdt]¶trafo = 0¶[hdt]¶trafo = 1", "double brackets"),
        ("[[statcom]]¶bus = 1¶sn_mva = -1", r"\[\[statcom\]\] 1: .*sn_mva.*above 0"),
        ("[[statcom]]¶bus = 1¶sn_mva = nan", "sn_mva"),
        ("every = 2", r"belongs under the heading \[run\]"),
        ("[run]¶every = 0", r"\[run\], every = 0"),
        ("[run]¶every = true", "Give a number"),
        ("[run]¶vm_band_pu = [95, 105]", "in per unit"),
        ("[run]¶vm_band_pu = 0.05", "in per unit"),
        ('[run]¶start = "June"', "Give a step"),
        ('[run]¶record = ["vm_pu"]', r"table\.column"),
        ("[[run]]¶every = 2", "single brackets"),
        ('[[profile]]¶file = "p.csv"¶table = "load"', r"\[\[profile\]\] 1: the key 'column' is missing"),
        ("hdt = 0", "heading"),
        pytest.param("a = " + "[" * 5000, "nested too deeply", id="nested"),
        pytest.param("a." * 8000 + "a = 1", "nested too deeply", id="dotted"),
        pytest.param("[" + "'a' . \"b\"." * 4000 + "a]", "nested too deeply", id="dotted heading"),
    ],
)
def test_refusals(study_of, text, message):
    with pytest.raises(hp.InputError, match=message):
        study_of(text)
