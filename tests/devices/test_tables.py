"""The device tables: bad input, pandapower's toolbox, and files."""

import copy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower import toolbox

import hdt_pp as hp
from tests.nets import DEVICES, assert_inputs_equal, feeder, fresh

FORMAT_1 = Path(__file__).with_name("format_1.json")


@fresh
def equipped():
    net = feeder()
    pp.create_line(net, 1, 3, 9.0, "48-AL1/8-ST1A 20.0")
    hp.create_hdt(net, 2, control_bus=8, vm_set_pu=1.01, name="=007")
    hp.create_statcom(net, 2, 1.0, control="q", q_set_mvar=-0.3)
    hp.insert_dvr(net, 3, 0.1, dead_band_pu=0.0, storage_mwh=0.01)
    hp.create_dpfc(net, 5, 30, p_set_mw=0.9)
    hp.runpp(net)
    return net


def assert_same_devices(net, rows=slice(None)):
    hp.runpp(net)
    for table in DEVICES:
        found, wanted = net[f"res_{table}"].iloc[rows], equipped()[f"res_{table}"]
        pd.testing.assert_frame_equal(found.reset_index(drop=True), wanted, atol=1e-7)


@pytest.mark.parametrize(
    ("create", "message"),
    [
        (lambda net: hp.create_hdt(net, 9), r"column 'trafo': net\.trafo has no index 9"),
        (lambda net: hp.create_hdt(None, 1), "pandapower net"),
        (lambda net: hp.create_hdt(net, 2), "fight over trafo 2"),
        (lambda net: hp.create_dpfc(net, 5, 10), "fight over line 5"),
        (lambda net: hp.create_hdt(net, 1, control_bus=99), "'control_bus'"),
        (lambda net: hp.create_hdt(net, 1, vm_setpoint_pu=1), "Did you mean 'vm_set_pu'"),
        (lambda net: hp.create_hdt(net, 1, mode="inphase"), '"in_phase", "quadrature"'),
        (lambda net: hp.create_hdt(net, 1, max_series_pu=10), "at most 1"),
        (lambda net: hp.create_hdt(net, 1, vm_set_pu=np.nan), "'vm_set_pu', is nan"),
        (lambda net: hp.create_hdt(net, 1, index=0), "index 0"),
        (lambda net: hp.create_statcom(net, 2, -1), "statcom 1, column 'sn_mva', is -1"),
        (lambda net: hp.create_statcom(net, 2, "1"), "'sn_mva'"),
        (lambda net: hp.create_dpfc(net, 0, 2.5), "whole number"),
        (lambda net: hp.create_dpfc(net, 0, 2, failed_modules=3), "'failed_modules'"),
        (lambda net: hp.create_dvr(net, 2, 4, 1.0), "same vn_kv"),
        (lambda net: hp.insert_dvr(net, [0, 1], 1.0), "one DVR for each bus"),
        (lambda net: hp.insert_dvr(net, 99, 1.0), "no index"),
        (lambda net: hp.insert_dvr(net, 0, -1.0), "'sn_mva'"),
        (lambda net: hp.insert_dvr(net, 0, 1.0, stratgy="pre_sag"), "Did you mean 'strategy'"),
    ],
)
def test_bad_arguments_are_named_and_change_nothing(create, message):
    net = equipped()
    with pytest.raises(hp.InputError, match=message):
        create(net)
    assert_inputs_equal(net, equipped())


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("statcom", "sn_mva", -1.0, "statcom 0, column 'sn_mva'"),
        ("hdt", "vm_set", 1.02, "Did you mean 'vm_set_pu'"),
        ("hdt", "trafo", 7, "no index 7"),
        ("dvr", "to_bus", 5, "its filter"),
        ("dvr", "impedance", np.nan, "'impedance', is empty"),
    ],
)
def test_bad_edits_are_named(table, column, value, message):
    net = equipped()
    net[table].loc[0, column] = value
    with pytest.raises(hp.InputError, match=message):
        hp.runpp(net)


@pytest.mark.filterwarnings("error::hdt_pp.HdtWarning")
def test_a_set_point_that_the_control_does_not_read_is_reported():
    net = feeder()
    with pytest.warns(hp.HdtWarning, match="'q_set_mvar', has no effect.*control='q'") as caught:
        hp.create_statcom(net, 2, 1.0, q_set_mvar=-0.3)
    assert caught[0].filename == __file__
    with pytest.warns(hp.HdtWarning, match="'x_set_ohm', has no effect.*control='reactance'"):
        hp.create_dpfc(net, 0, 30, x_set_ohm=1.0)
    hp.create_dpfc(net, 1, 30, control="limit", max_loading_percent=80, vm_set_pu=1.0)


def test_edits_take_effect():
    net = equipped()
    net.hdt.loc[0, ["trafo", "control_bus", "vm_set_pu"]] = 1, np.nan, 1.03
    hp.runpp(net)
    assert net.res_bus.vm_pu[4] == pytest.approx(1.03)


def test_plain_pandapower_sees_them_bypassed():
    net, off = equipped(), equipped()
    for table in DEVICES:
        off[table].in_service = False
    pp.runpp(net, numba=False)
    hp.runpp(off)
    np.testing.assert_allclose(net.res_bus, off.res_bus, atol=1e-6)


def test_renumbering_keeps_the_hosts():
    net = equipped()
    toolbox.reindex_buses(net, {bus: 9 - bus for bus in net.bus.index})
    toolbox.reindex_elements(net, "trafo", [2, 0, 1])
    toolbox.reindex_elements(net, "line", net.line.index[::-1])
    assert_same_devices(net)
    toolbox.create_continuous_elements_index(net, start=100)
    assert_same_devices(net)


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_merging_keeps_the_hosts():
    plain = feeder()
    plain.load.p_mw *= 2
    assert_same_devices(toolbox.merge_nets(plain, equipped(), validate=False))
    other = equipped.__wrapped__()
    assert_same_devices(toolbox.merge_nets(other, equipped(), validate=False), slice(1, None))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_merging_a_net_with_its_copy_stops_the_run():
    with pytest.raises(hp.InputError, match="2 times"):
        hp.runpp(toolbox.merge_nets(equipped(), equipped(), validate=False))


def test_a_dropped_host_stops_the_run_even_if_its_index_is_used_again():
    net = equipped()
    toolbox.drop_trafos(net, [2])
    assert pp.create_transformer(net, 3, 7, "0.4 MVA 20/0.4 kV") == 2
    with pytest.raises(hp.InputError, match=r"hdt 0.*has been dropped"):
        hp.runpp(net)
    net.hdt.trafo_tag = None  # the remedy that the message gives
    hp.runpp(net)
    assert net.res_hdt.status[0] == "regulating"


def test_a_fused_bus_stops_the_run():
    net = equipped()
    toolbox.fuse_buses(net, 1, 2)
    with pytest.raises(hp.InputError, match=r"statcom 0.*has been dropped"):
        hp.runpp(net)


def test_files_keep_them(tmp_path):
    assert_same_devices(pp.from_json_string(pp.to_json(equipped())))
    pp.to_excel(equipped(), str(tmp_path / "net.xlsx"))
    assert_same_devices(pp.from_excel(str(tmp_path / "net.xlsx")))


def test_a_file_opens_without_hdt_pp():
    opening = f"import sys, pandapower; net = pandapower.from_json({str(FORMAT_1)!r})"
    program = f"{opening}; print(len(net.hdt), 'hdt_pp' in sys.modules)"
    assert (
        subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "1 False\n"
    )


def test_format_1_still_opens():
    """The file was written by release 0.1, and must never be rewritten."""
    net = pp.from_json(str(FORMAT_1))
    assert net.hdt.name[0] == "=007"
    assert_same_devices(net)


def test_a_newer_format_is_refused():
    net = copy.deepcopy(equipped())
    net.hdt_pp_format = 2
    with pytest.raises(hp.InputError, match="Upgrade"):
        hp.runpp(net)
