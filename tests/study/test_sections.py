"""Each section gives what its Python function gives. In the texts, ¶ ends a line."""

import copy
import datetime

import numpy as np
import pandas as pd
import pytest

import hdt_pp as hp
from hdt_pp.study import runner
from hdt_pp.study.sections.handoffs import build_handoffs

PROFILE = '[[profile]]¶file = "p.csv"¶table = "load"¶column = "p_mw"¶'
METER = "time,Mill [kW]¶@00:00,40¶@01:00,190¶@02:00,90¶@03:00,10"
PROFILES = {
    ("load", "p_mw"): pd.DataFrame(
        {1: [0.04, 0.19, 0.09, 0.01]}, pd.date_range("2024-02-13", periods=4, freq="h")
    )
}
DEVICES = '[[hdt]]¶trafo = 0¶name = "H"¶[[statcom]]¶bus = "End"¶sn_mva = 0.05¶'
HANDOFF = f'{PROFILE}{DEVICES}[[handoff]]¶hdt = "h"¶'


@pytest.fixture
def run(study_of, tmp_path, monkeypatch):
    """Runs a study without its report, and returns a reader of its tables."""
    monkeypatch.setattr(runner, "write_report", lambda *_: None)

    def run(text, overwrite=False, **files):
        study_of(text, METER, **files)
        out = runner.run_study(tmp_path / "s.toml", tmp_path / "out", overwrite)
        return lambda name: pd.read_csv(out / f"{name}.csv")

    return run


def test_every_key_of_a_handoff(study_of):
    times = np.arange(400) * 2e-4
    phases = {name: np.cos(100 * np.pi * times - k * 2 * np.pi / 3) for k, name in enumerate("abc")}
    text = f"""[run]¶start = 1¶{HANDOFF}statcom = 0¶at = [2024-02-13 03:00:00, 1]¶model = "Averaged"
    fault = {{ bus = "end", kind = "3PH", r_ohm = 0.1 }}
    sag = [{{ residual_pu = 0.9, start_s = 0.0, duration_s = 0.1 }},
           {{ residual_pu = 1.1, start_s = 0.2, duration_s = 0.1 }}]
    harmonics = {{ percent = {{ 5 = 4.0 }} }}
    load_step = {{ bus = "LV", p_mw = 0.1, start_s = 0.1 }}
    rectifier_load = {{ bus = "LV", p_mw = 0.1 }}
    set_point = {{ hdt = "H", column = "vm_set_pu", value = 1.02, start_s = 0.1 }}
    [[handoff]]¶hdt = 0¶at_limit = true¶replay = {{ file = "Wave.CSV" }}
    [[handoff]]¶hdt = 0¶at_limit = {{ statcom = 0 }}
    [[handoff]]¶hdt = 0¶voltage_step = {{ bus = "End", step_pu = 0.02 }}
    [[handoff]]¶hdt = 0¶worst = {{ table = "res_line", column = "loading_percent", element = "Street" }}"""
    wave = pd.DataFrame(phases, pd.Index(times, name="time")).to_csv()
    first, *triggered = build_handoffs(study_of(text, METER, wave=wave))
    assert (first.devices, first.at, first.model) == ([("hdt", 0), ("statcom", 0)], [2, 0], "averaged")
    assert list(first.events) == [
        hp.Fault(2, r_ohm=0.1),
        hp.Sag(residual_pu=0.9, start_s=0.0, duration_s=0.1),
        hp.Sag(residual_pu=1.1, start_s=0.2, duration_s=0.1),
        hp.Harmonics(percent={5: 4.0}),
        hp.LoadStep(bus=1, p_mw=0.1, start_s=0.1),
        hp.RectifierLoad(bus=1, p_mw=0.1),
        hp.SetPoint(device=("hdt", 0), column="vm_set_pu", value=1.02, start_s=0.1),
    ]
    assert [handoff.when for handoff in triggered] == [
        hp.AtLimit(),
        hp.AtLimit(("statcom", 0)),
        hp.VoltageStep(2, 0.02),
        hp.Worst("res_line", "loading_percent", element=0),
    ]
    assert triggered[0].events[0].duration_s == pytest.approx(0.08, abs=1e-3)


def test_a_step_is_found_among_those_that_are_run(study_of):
    steps = study_of(f"[run]¶start = 1¶every = 2¶{PROFILE}", METER).steps
    assert [
        steps.position(step, "") for step in (3, "2024-02-13 01:00", datetime.datetime(2024, 2, 13, 3))
    ] == [1, 0, 1]
    with pytest.raises(hp.InputError, match="no step starts at 2"):
        steps.position(2, "")


def test_scenarios_hosting_and_siting(run, village, tmp_path):
    text = f"""[run]¶vm_band_pu = [0.99, 1.05]¶threads = 1¶{PROFILE}[common]¶scale = {{ load = 0.6 }}
    [[scenario]]¶name = "=As it is"
    [[scenario]]¶name = "HDT"¶HDT = {{ Trafo = "station süd", max_series_pu = "$Reach" }}
    [sweep]¶Reach = [0.01, 0.1]¶[prices]¶loss_per_mwh = 77
    [hosting_capacity]¶buses = "End"¶kind = "Generation"¶[siting]¶devices = "HDT"
    """
    table = run(text)
    scenarios = {"'=As it is": None, "HDT": {"hdt": {"trafo": 0, "max_series_pu": "$Reach"}}}
    net = copy.deepcopy(village)
    net.load["scaling"] = 0.6
    shared = {"vm_band_pu": (0.99, 1.05), "sweep": {"Reach": [0.01, 0.1]}, "workers": 1}
    compared = hp.compare(net, scenarios, PROFILES, prices={"loss_per_mwh": 77}, **shared).table
    columns = ["scenario", "Reach", "vm_min_pu", "yearly_cost"]
    pd.testing.assert_frame_equal(table("scenarios/runs")[columns], compared[columns])
    hosted = hp.hosting_capacity(net, PROFILES, buses=2, scenarios=scenarios, **shared)
    assert (
        table(f"hosting/{next(iter(hosted.tables))}").capacity_mw.tolist()
        == hosted.table.capacity_mw.tolist()
    )
    sited = hp.site_devices(net, PROFILES, devices="hdt", vm_band_pu=(0.99, 1.05))
    assert table("siting/devices").element.tolist() == sited.devices.element.tolist() == [0]

    saved = {file: file.stat().st_mtime_ns for file in (tmp_path / "out" / "finished_runs").iterdir()}
    run(text.replace("[0.01, 0.1]", "[0.01, 0.1, 0.2]").partition("[hosting")[0], overwrite=True)
    now = {file: file.stat().st_mtime_ns for file in (tmp_path / "out" / "finished_runs").iterdir()}
    assert saved.items() < now.items()
    assert len(now) == len(saved) + 1


def test_load_flow_options_and_three_phases_reach_the_time_series(run, village):
    table = run(
        f'[run]¶three_phase = true¶typical_values = true¶[load_flow]¶trafo_loading = "Power"¶{PROFILE}'
    )
    result = hp.run_timeseries(
        village, PROFILES, three_phase=True, typical_values=True, trafo_loading="power"
    )
    saved = table("timeseries/summary").set_index("quantity")["network"]
    assert saved.to_dict() == pytest.approx(result.summary().to_dict(), nan_ok=True, rel=1e-8, abs=1e-9)


SCATTER = '[common]¶scatter = { table = "load", count = 1, p_mw = 0.01 }¶[[scenario]]¶name = "a"¶'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HANDOFF, "exactly one of at"),
        (HANDOFF + "at = 1¶at_limit = true", "exactly one of at"),
        (HANDOFF + "at = 9", r"\[\[handoff\]\] 1, at: no step starts at 9"),
        (HANDOFF + "at = 1¶duraton_s = 1", "Did you mean 'duration_s'"),
        (HANDOFF + 'at = 1¶duration_s = "long"', "Give a number"),
        (HANDOFF + "at = 1¶sag = 0.5", "sag is 0.5. Give a table"),
        (HANDOFF + "at = 1¶sag = { start_s = 0 }", "'residual_pu' is missing"),
        (HANDOFF + 'at = 1¶fault = { bus = "Ende" }', "Did you mean 'End'"),
        (HANDOFF + 'at = 1¶set_point = { column = "vm_set_pu", value = 1, start_s = 0 }', "name one device"),
        (HANDOFF + "at = 1¶replay = {}", "name the recording"),
        (HANDOFF.replace('hdt = "h"', "dvr = 0") + "at = 1", "no table 'dvr'"),
        ("[[handoff]]¶at = 0", "names no device"),
        ("[[scenario]]¶scale = { load = 2 }", "has no name"),
        ('[[scenario]]¶name = "a"¶[[scenario]]¶name = "A "', "is taken"),
        ('[[scenario]]¶name = "a"¶scal = { load = 2 }', "Did you mean 'scale'"),
        ('[[scenario]]¶name = "a"¶[compare]¶folder = "x"', "no key 'folder'"),
        ("[prices]¶loss_per_mwh = 1", r"no effect without a \[\[scenario\]\]"),
        ("[common]¶investment = 1", "not priced"),
        (SCATTER + "[siting]", "random or swept"),
        ("[run]¶record = []¶[siting]", "for the time series alone"),
        ("[run]¶timeseries = false", "leaves no study"),
        ('[run]¶record = ["res_bus.vmpu"]', "Did you mean 'vm_pu'"),
        ('[placement]¶outages = ["Stret"]', "Did you mean 'Street'"),
        ("[placement]¶module_v = -1", r"\[placement\].*module_v"),
        ("[[placement.line]]¶line = 0", "'modules_per_phase' is missing"),
        ("[dips]", "'buses' is missing"),
        ("[dips]¶buses = 2¶faults_per_km = { low = 1 }", "voltages in kV"),
    ],
)
def test_refusals(run, tmp_path, text, message):
    with pytest.raises(hp.InputError, match=message):
        run(text)
    assert not (tmp_path / "out").exists()


def test_placement_and_line_studies(run, village):
    ring = copy.deepcopy(village)
    ring.line.loc[1] = ring.line.loc[0]
    ring.line["max_i_ka"], ring.line["name"] = [0.13, 0.27], ["Street", "Detour"]
    ring.line["x_ohm_per_km"] = 0.3
    line = '[[placement.line]]¶line = "street"¶modules_per_phase = '
    table = run(
        f'{PROFILE}[placement]¶module_v = 0.2¶candidates = "Str*"¶outages = []¶{line}3¶{line}6', net=ring
    )
    hardware = hp.DpfcHardware(module_v=0.2)
    plan = hp.place_dpfc(ring, profiles=PROFILES, candidates=[0], hardware=hardware)
    assert plan.modules.sum() > 0
    assert table("placement/lines").modules_per_phase.tolist() == plan.modules.tolist()
    reach = hp.assess_dpfc_line(ring, 0, 6, hardware=hardware).reach
    np.testing.assert_allclose(table("line_study/2/reach")[reach.columns], reach, rtol=1e-8)


def test_dips(run, village):
    table = run('[dips]¶buses = "lv"¶faults_per_km = { 0.4 = 0.5 }¶kinds = { 3PH = 1 }¶typical_values = true')
    dips = hp.assess_dips(village, 1, faults_per_km=0.5, kinds={"3ph": 1}, typical_values=True).table
    assert dips.sarfi_90.iloc[0] > 0
    np.testing.assert_allclose(table("dips/dips")[dips.columns], dips)


def test_an_edit_names_its_table_in_any_case(study_of):
    study = study_of('[common]¶set = { table = "Ext_Grid", vm_pu = 1.04 }')
    assert study.net.ext_grid.vm_pu.tolist() == [1.04]


def test_a_placement_does_not_point_to_profiles_that_are_turned_off(run, village, capsys):
    net = copy.deepcopy(village)
    net["profiles"] = {"load": pd.DataFrame({"time": ["01.01.2016 00:00"], "H_pload": 1.0})}
    assert run("[run]¶network_profiles = false¶[placement]", net=net)("placement/lines").empty
    assert 'profiles="net"' not in capsys.readouterr().err
