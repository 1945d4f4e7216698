"""Nets and arguments as planners have them: with gaps, leftovers and habits from pandapower."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import ConstControl
from pandapower.timeseries import DFData

import hdt_pp as hp
from tests.nets import feeder, substation

P = ("load", "p_mw")
HOURS = pd.date_range("2025-01-01", periods=2, freq="h")


def steady(net):
    return {P: pd.DataFrame({0: net.load.p_mw[0]}, HOURS)}


def test_the_slower_path_minds_how_long_storage_lasts():
    """3 kWh carry 300 kW for an hour through a dip of 0.01 pu, and then through none."""
    net = substation(vm_pu=0.8, ideal=True)
    hp.insert_dvr(net, 0, 0.4, storage_mwh=0.003, no_load_loss_percent=0, load_loss_percent=0)
    pp.create_ward(net, 0, 0, 0, 0, 0)
    result = hp.run_timeseries(net, steady(net), record=[("res_bus", "vm_pu"), ("res_ward", "p_mw")])
    np.testing.assert_allclose(result["res_bus", "vm_pu"][2], [0.8 / 0.99, 0.8], atol=1e-4)


def test_dead_buses_have_the_powers_of_a_load_flow():
    net = feeder()
    net.bus.loc[5, "in_service"], net.load["const_z_p_percent"] = False, 30.0
    record = [("res_load", "p_mw"), ("res_bus", "p_mw")]
    result = hp.run_timeseries(net, steady(net), record=record)
    hp.runpp(net)
    for table, column in record:
        np.testing.assert_allclose(result[table, column].iloc[0], net[table][column], atol=1e-6)


def test_unrated_lines_are_not_reported_as_unloaded():
    net = feeder()
    assert not hp.run_timeseries(net, steady(net)).notes
    net.line.max_i_ka = np.nan
    result = hp.run_timeseries(net, steady(net))
    assert np.isnan(result.summary().max_line_loading_percent)
    assert result.summary().max_trafo_loading_percent > 0
    assert "line [0, 1, 2, 3, 4] have no rating" in result.notes[0]


def test_a_dc_line_has_losses_and_generates_nothing():
    net = feeder()
    pp.create_dcline(net, 1, 3, 0.5, loss_percent=2, loss_mw=0.01, vm_from_pu=1.01, vm_to_pu=1.0)
    summary = hp.run_timeseries(net, steady(net)).summary()
    assert summary.other_loss_mwh == pytest.approx(2 * (0.02 * 0.5 + 0.01))
    assert summary.generation_mwh == pytest.approx(2 * net.sgen.p_mw.sum())


def test_const_controls_of_one_column_must_share_their_times():
    net = feeder()
    ConstControl(net, *P, 0, "a", DFData(pd.DataFrame({"a": [0.1, 0.2]}, HOURS)))
    ConstControl(net, *P, 1, "a", DFData(pd.DataFrame({"a": [0.1, 0.2]})))
    assert hp.run_timeseries(net).times.equals(HOURS)
    later = pd.DataFrame({2: [0.1, 0.2]}, HOURS + pd.Timedelta(days=180))
    with pytest.raises(hp.InputError, match=r"load \[2\].*same index"):
        hp.run_timeseries(net, {P: later})
    ConstControl(net, *P, 2, 2, DFData(later))
    with pytest.raises(hp.InputError, match=r"load \[2\].*same index"):
        hp.run_timeseries(net)


def test_a_profile_by_name_overrules_a_const_control():
    net = feeder()
    ConstControl(net, *P, [0, 1], "a", DFData(pd.DataFrame({"a": [0.1, 0.2]})))
    result = hp.run_timeseries(net, {P: pd.DataFrame({"load 0": [0.3, 0.4]})}, record=P)
    assert result[P][[0, 1]].to_numpy().tolist() == [[0.3, 0.1], [0.4, 0.2]]


@pytest.mark.parametrize("argument", [{"time_steps": [0]}, {"run": pp.runpp_3ph}, {"max_iter": 5}])
def test_arguments_of_the_stock_time_series_are_refused(argument):
    net = feeder()
    with pytest.raises(hp.InputError, match=f"no argument '{next(iter(argument))}'"):
        hp.run_timeseries(net, steady(net), **argument)


def test_those_that_ask_for_what_it_does_anyway_pass():
    net = feeder()
    result = hp.run_timeseries(net, steady(net), run=hp.runpp, continue_on_divergence=True, verbose=False)
    assert result.converged.all()


def test_a_factored_profile_names_a_part_of_the_wrong_type():
    shapes = pd.DataFrame({"a": [1.0]})
    with pytest.raises(hp.InputError, match="shape_of is a dict"):
        hp.FactoredProfile(shapes, {0: "a"}, pd.Series({0: 1.0}))
    with pytest.raises(hp.InputError, match="rating is a float"):
        hp.FactoredProfile(shapes, pd.Series({0: "a"}), 0.1)


def test_a_profile_that_no_control_reads_is_refused():
    net, profiles = feeder(), {("statcom", "q_set_mvar"): pd.DataFrame({0: [0.1, -0.1]}, HOURS)}
    hp.create_statcom(net, 3, 1.0)
    with pytest.raises(hp.InputError, match="control='q'"):
        hp.run_timeseries(net, profiles)
    net.statcom.control = "q"
    np.testing.assert_allclose(hp.run_timeseries(net, profiles)["res_statcom", "q_mvar"][0], [0.1, -0.1])


def test_a_repeated_index_is_named():
    net = feeder()
    profiles = steady(net)
    net.load = pd.concat([net.load, net.load.loc[[4]]])
    with pytest.raises(hp.InputError, match=r"net\.load has the index 4 twice"):
        hp.run_timeseries(net, profiles)
