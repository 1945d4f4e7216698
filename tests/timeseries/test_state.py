"""Taps, storage and other controllers carry their state from step to step."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from pandapower.control import CharacteristicControl, ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.control.util.characteristic import Characteristic
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import hdt_pp as hp
from hdt_pp.timeseries.run import Run
from tests.nets import LOSSLESS, assert_inputs_equal, bundled, feeder, random_profiles, substation

STEPS = 24
WATCHED = [("res_bus", "vm_pu"), ("trafo", "tap_pos")]


def with_const_controls(net, steps=STEPS):
    profiles = random_profiles(net, steps, high=1.0)
    profiles["ext_grid", "vm_pu"] = pd.DataFrame({0: 1.0 + 0.05 * np.sin(np.arange(steps) / 3)})
    for (table, column), frame in profiles.items():
        ConstControl(net, table, column, frame.columns, frame.columns, DFData(frame.reset_index(drop=True)))
    return net


def assert_matches_stock(net, record=WATCHED, steps=STEPS, fast=True, **stock_options):
    before, stock = copy.deepcopy(net), copy.deepcopy(net)
    run = Run(net, record=record, step_minutes=15)
    result = run.result()
    assert (not run.slow_because) == fast
    assert_inputs_equal(net, before)
    writer = OutputWriter(stock, range(steps), log_variables=list(record))
    run_timeseries(stock, range(steps), verbose=False, numba=False, lightsim2grid=False, **stock_options)
    for key in record:
        np.testing.assert_allclose(
            result[key], writer.output[".".join(key)], atol=1e-4 if key[1] == "tap_pos" else 1e-6
        )
    return result


def test_discrete_tap_controllers_on_two_levels():
    net = with_const_controls(feeder())
    DiscreteTapControl(net, 0, 0.99, 1.02)
    DiscreteTapControl(net, [1, 2], 0.985, 1.02, level=1)
    taps = assert_matches_stock(net)["trafo", "tap_pos"]
    assert taps[0].nunique() > 3
    assert taps[1].nunique() > 1


@pytest.mark.parametrize("bounded", [True, False])
def test_continuous_tap_controllers(bounded):
    net = with_const_controls(feeder())
    net.trafo.loc[2, "tap_side"] = "lv"
    ContinuousTapControl(net, [1, 2], 1.02, check_tap_bounds=bounded)
    taps = assert_matches_stock(net)["trafo", "tap_pos"]
    assert (taps.abs().max(axis=None) > 2) != bounded


def test_a_three_winding_transformer():
    net = with_const_controls(bundled("example_multivoltage"), 6)
    net.trafo3w.tap_changer_type = "Ratio"
    DiscreteTapControl.from_tap_step_percent(net, 0, 1.03, side="mv", element="trafo3w")
    taps = assert_matches_stock(net, [("res_bus", "vm_pu"), ("trafo3w", "tap_pos")], 6)["trafo3w", "tap_pos"]
    assert taps.any(axis=None)


def test_taps_with_devices_match_the_stock_loop_around_runpp():
    net = with_const_controls(feeder(), 18)
    hp.create_hdt(net, 1, max_series_pu=0.02)
    DiscreteTapControl(net, 1, 0.995, 1.005)
    result = assert_matches_stock(net, [*WATCHED, ("res_hdt", "capf_mw")], 18, run=hp.runpp)
    assert result["trafo", "tap_pos"][1].nunique() > 1


def test_a_hunting_controller_fails_its_step_alone():
    net = feeder()
    DiscreteTapControl(net, 0, 1.012, 1.022)
    result = hp.run_timeseries(
        net, {("ext_grid", "vm_pu"): pd.DataFrame({0: [1.02, 1.028, 1.02]})}, record=WATCHED
    )
    assert result.converged.tolist() == [True, False, True]
    assert result["res_bus", "vm_pu"].iloc[2].tolist() == result["res_bus", "vm_pu"].iloc[0].tolist()


def test_a_tap_without_effect_is_reported():
    net = feeder()
    net.trafo.tap_changer_type = None
    with pytest.raises(hp.InputError, match=r"trafo 1.*tap_changer_type"):
        hp.run_timeseries(net, {("trafo", "tap_pos"): pd.DataFrame({1: [0, 1]})})
    DiscreteTapControl(net, 0, 0.99, 1.02)
    with pytest.warns(hp.HdtWarning, match=r"trafo 0.*tap_changer_type"):
        hp.run_timeseries(net, random_profiles(net, 2))


def test_other_controllers_take_the_slower_path(caplog):
    net = with_const_controls(feeder(), 5)
    curve = Characteristic(net, [0.95, 1.05], [0.2, -0.2])
    CharacteristicControl(net, "sgen", "q_mvar", 0, "res_bus", "vm_pu", 3, curve.index, tol=1e-7)
    DiscreteTapControl(net, 1, 0.985, 1.02)
    assert_matches_stock(net, [*WATCHED, ("res_sgen", "q_mvar")], 5, fast=False)
    assert "CharacteristicControl" in caplog.text
    assert "slower" in caplog.text


def test_on_the_slower_path_a_failed_step_harms_no_other():
    net = feeder()
    curve = Characteristic(net, [0.95, 1.05], [0.2, -0.2])
    CharacteristicControl(net, "sgen", "q_mvar", 0, "res_bus", "vm_pu", 3, curve.index, tol=1e-7)
    result = hp.run_timeseries(net, {("load", "scaling"): pd.DataFrame({0: [1, 500, 1]})}, step_minutes=60)
    assert result.converged.tolist() == [True, False, True]
    np.testing.assert_allclose(*result["res_bus", "vm_pu"].iloc[[0, 2]].to_numpy(), atol=1e-7)
    assert result.summary().steps_failed == 1


def sagging(steps_low, steps_high):
    """30 kW of series power for `steps_low` hours, then none."""
    net = substation(ideal=True)
    hp.create_hdt(net, 0, max_series_pu=0.2, storage_mwh=0.555, charge_mw=0.04, **LOSSLESS)
    return net, {("ext_grid", "vm_pu"): pd.DataFrame({0: [0.9] * steps_low + [1.0] * steps_high})}


def test_storage_drains_and_recharges():
    net, profiles = sagging(21, 19)
    result = hp.run_timeseries(net, profiles, step_minutes=60)
    energy = np.r_[np.maximum(0.555 - 0.03 * np.arange(1, 22), 0), np.minimum(0.04 * np.arange(1, 20), 0.555)]
    np.testing.assert_allclose(result["res_hdt", "soc_percent"][0], 100 * energy / 0.555, atol=1e-4)
    capf = result["res_hdt", "capf_mw"][0]
    np.testing.assert_allclose(capf[[17, 18, 19, 21]], [0, 0.015 / 0.9, 0.03 / 0.9, 0.04], atol=1e-6)
    assert net.hdt.soc_percent[0] == 100


def test_a_run_can_be_changed_and_solved_again():
    net, profiles = sagging(0, 4200)
    run = Run(net, profiles, step_minutes=60)
    run.solve()
    run.set_state("hdt", 0, "soc_percent", 0.0, 1965)
    run.override("hdt", 0, "in_service", False, 1966, 1970)
    result = run.result()
    assert result["res_hdt", "status"][0].eq("bypassed").sum() == 4
    energy = result["res_hdt", "soc_percent"][0] * 0.555 / 100
    np.testing.assert_allclose(energy.loc[1964:1971], [0.555, *[0.04] * 5, 0.08, 0.12], atol=1e-9)
    then = run.net_at(1971)
    assert then.hdt.soc_percent[0] == pytest.approx(100 * 0.08 / 0.555)
    assert not run.net_at(1967).hdt.in_service[0]
    pp.create_bus(then, 1.0)
    assert len(net.bus) == 2
