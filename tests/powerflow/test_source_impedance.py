"""External grids behind their impedance, against a closed form and against an impedance added by hand."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hdt_pp as hp
from tests.nets import LOSSLESS, assert_stock_agrees, feeder, net_in_step, phasors, random_profiles, stagg
from tests.powerflow.three_phase.nets import village, with_sequence_data


def one_bus(p_mw, q_mvar, s_sc_max_mva=250.0, rx_max=0.1):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 6.0)
    pp.create_line_from_parameters(net, 0, 1, 1.0, 0.1, 0.1, 0.0, 1.0)
    pp.create_ext_grid(net, 0, 1.02, 30.0, s_sc_max_mva=s_sc_max_mva, rx_max=rx_max)
    pp.create_load(net, 0, p_mw, q_mvar)
    return net


def by_hand(net):
    """Plain pandapower's solution, with Z = 1.1 / S as an impedance element."""
    stock = copy.deepcopy(net)
    bus, level, rx = stock.ext_grid.loc[0, ["bus", "s_sc_max_mva", "rx_max"]]
    inner, x = pp.create_bus(stock, stock.bus.vn_kv[bus]), 1.1 / level / np.hypot(1, rx)
    pp.create_impedance(stock, inner, bus, rx * x, x, 1.0)
    stock.ext_grid.loc[0, "bus"] = inner
    pp.runpp(stock, numba=False, lightsim2grid=False, tolerance_mva=1e-10)
    return stock


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.floats(-20, 20), st.floats(-15, 15), st.floats(0, 1))
def test_the_voltage_is_the_closed_form(p_mw, q_mvar, rx):
    """V^4 - (E^2 - 2 (R P + X Q)) V^2 + Z^2 S^2 = 0."""
    net, z = one_bus(p_mw, q_mvar, rx_max=rx), 1.1 / 250
    hp.runpp(net, source_impedance=True)
    half = 1.02**2 / 2 - z * (rx * p_mw + q_mvar) / np.hypot(1, rx)
    vm_pu = np.sqrt(half + np.sqrt(half**2 - z**2 * (p_mw**2 + q_mvar**2)))
    assert net.res_bus.vm_pu[0] == pytest.approx(vm_pu, abs=1e-9)
    assert net.res_ext_grid.loc[0].tolist() == pytest.approx([p_mw, q_mvar], abs=1e-6)


@pytest.mark.parametrize("build", [feeder, stagg])
def test_every_solver_matches_an_impedance_added_by_hand(build):
    net = with_sequence_data(build(), 100.0 if build is feeder else 2000.0)
    profiles = random_profiles(net, 3, high=1.0)
    profiles["ext_grid", "vm_pu"] = pd.DataFrame({0: [1.0, 1.03, 1.05]}, profiles["load", "p_mw"].index)
    last = net_in_step(net, profiles, 2)
    stock = by_hand(last)
    hp.runpp(last, source_impedance=True)
    np.testing.assert_allclose(phasors(last), phasors(stock, net.bus.index), atol=1e-8)
    assert_stock_agrees(last)
    for three_phase in (False, True):
        result = hp.run_timeseries(net, profiles, source_impedance=True, three_phase=three_phase)
        np.testing.assert_allclose(
            result["res_bus", "vm_pu"].iloc[2], stock.res_bus.vm_pu[net.bus.index], atol=1e-7
        )
        assert result.steps.p_ext_grid_mw.iloc[2] == pytest.approx(-stock.res_impedance.p_to_mw[0], abs=1e-4)
        assert result.steps.pl_other_mw.iloc[2] == 0


def test_a_statcom_can_hold_the_point_of_connection():
    net = one_bus(0.0, 9.0, rx_max=0.0)
    hp.create_statcom(net, 0, 10.0, vm_set_pu=1.0, **LOSSLESS)
    hp.runpp(net, source_impedance=True)
    assert net.res_statcom.q_mvar[0] == pytest.approx((1.02 - 1.0) * 250 / 1.1 - 9.0, abs=1e-6)


def test_the_sources_own_unbalance_still_arrives():
    net = village()
    net.ext_grid["vm_negative_pu"] = 0.02
    ideal = copy.deepcopy(net)
    hp.runpp_3ph(ideal)
    hp.runpp_3ph(net, source_impedance=True)
    assert net.res_bus_3ph.unbalance_percent[0] == pytest.approx(
        ideal.res_bus_3ph.unbalance_percent[0], rel=0.01
    )


def test_what_it_cannot_model_is_refused():
    with pytest.raises(hp.InputError, match="ext_grid 0, column 's_sc_max_mva', is nan"):
        hp.runpp(feeder(), source_impedance=True)
    net = one_bus(1.0, 0.0)
    with pytest.raises(hp.InputError, match="Give True or False"):
        hp.runpp(net, source_impedance="no")
    with pytest.raises(hp.InputError, match="distributed_slack"):
        hp.runpp(net, source_impedance=True, distributed_slack=True)
    pp.create_gen(net, 0, 1.0, 1.02)
    with pytest.raises(hp.InputError, match="ext_grid 0 shares its bus"):
        hp.runpp(net, source_impedance=True)
