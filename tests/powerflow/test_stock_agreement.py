"""Without devices, every result table equals that of stock pandapower."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import hdt_pp as hp
from tests.nets import assert_inputs_equal, bundled, feeder, stagg


def assert_same_results(net, **options):
    before, stock = copy.deepcopy(net), copy.deepcopy(net)
    hp.runpp(net, **options)
    tolerance = 1e-9 / max(net.sn_mva / 10, 1)  # pandapower holds tolerance_mva against powers in per unit
    pp.runpp(stock, lightsim2grid=False, numba=False, tolerance_mva=tolerance, max_iteration=30, **options)
    assert net.converged
    assert_inputs_equal(net, before)
    np.testing.assert_allclose(net.res_bus.vm_pu, stock.res_bus.vm_pu, atol=1e-6)
    for name, table in stock.items():
        if name.startswith("res_") and len(table):
            pd.testing.assert_frame_equal(net[name], table, rtol=1e-6, atol=1e-5, obj=name)


@pytest.mark.parametrize(
    "name",
    [
        *(
            "example_simple",
            "example_multivoltage",
            "mv_oberrhein",
            "lv_schutterwald",
            "ieee_european_lv_asymmetric",
        ),
        *("create_cigre_network_hv", "create_cigre_network_mv", "create_cigre_network_lv"),
        *(
            "create_kerber_dorfnetz",
            "case9",
            "case24_ieee_rts",
            "case33bw",
            "case118",
            "case300",
            "case1354pegase",
        ),
    ],
)
def test_bundled_networks(name):
    assert_same_results(bundled(name))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("case118", {"enforce_q_lims": True}),
        ("case39", {"enforce_q_lims": True}),
        ("example_multivoltage", {"trafo_model": "pi", "trafo_loading": "power"}),
        ("example_multivoltage", {"calculate_voltage_angles": False}),
        ("case9", {"init": "flat"}),
    ],
)
def test_options(name, options):
    assert_same_results(bundled(name), **options)


def with_zip_loads(net):
    net.load["const_z_p_percent"], net.load["const_i_q_percent"] = np.linspace(0, 60, len(net.load)), 40.0


def with_every_element(net):
    pp.create_ward(net, 2, 0.1, 0.05, 0.02, 0.01)
    pp.create_xward(net, 3, 0.1, 0.05, 0.02, 0.01, 5.0, 40.0, 1.0)
    pp.create_motor(net, 5, 0.01, 0.9)
    pp.create_storage(net, 6, -0.02, 0.1)
    pp.create_shunt(net, 2, -0.2, 0.001)
    pp.create_asymmetric_load(net, 8, 0.01, 0.0, 0.02)
    pp.create_dcline(net, 1, 2, 0.2, 1.0, 0.001, 1.01, 1.0)
    pp.create_impedance(net, 5, 8, 0.1, 0.2, 0.1)


def with_switches(net):
    pp.create_switch(net, 6, 3, "l", closed=False)
    pp.create_switch(net, 5, pp.create_bus(net, 0.4), "b")
    pp.create_switch(net, 5, pp.create_bus(net, 0.4), "b", z_ohm=0.01)
    pp.create_loads(net, [9, 10], 0.01)


def with_islands(net):
    net.line.loc[1, "in_service"] = False
    pp.create_gen(net, 3, 0.1, 0.99, slack=True)
    net.line.loc[4, "in_service"] = False


def with_dead_bus(net):
    net.bus.loc[5, "in_service"] = False


def with_slack_alone(net):
    net.trafo.loc[0, "in_service"] = False
    pp.create_load(net, 0, 1.0, 0.5)


def with_generator_at_slack(net):
    pp.create_gen(net, 0, 0.5, 1.02, min_q_mvar=-1, max_q_mvar=1)
    pp.create_gens(net, [3, 3], [0.2, 0.4], 1.0, min_q_mvar=[-0.1, -0.3], max_q_mvar=[0.1, 0.3])


@pytest.mark.parametrize(
    "change",
    [
        with_zip_loads,
        with_every_element,
        with_switches,
        with_islands,
        with_dead_bus,
        with_slack_alone,
        with_generator_at_slack,
    ],
)
def test_elements(change):
    net = feeder()
    change(net)
    assert_same_results(net)


def test_zip_loads_with_generators_at_their_limits():
    net = stagg()
    with_zip_loads(net)
    net.gen["min_q_mvar"], net.gen["max_q_mvar"] = -30.0, 30.0
    assert_same_results(net, enforce_q_lims=True)
    assert net.res_gen.q_mvar[0] == pytest.approx(-30)


def test_the_nets_own_options_apply():
    net = bundled("case39")
    pp.set_user_pf_options(net, enforce_q_lims=True)
    assert_same_results(net)


def test_what_only_pandapower_solves_is_left_to_it_or_refused():
    net = stagg()
    pp.create_svc(net, 2, 100, -1000, 1.0, 145)
    assert_same_results(net)
    hp.create_statcom(net, 3, 10)
    with pytest.raises(hp.InputError, match=r"net\.svc"):
        hp.runpp(net)


def test_a_collapse_raises_and_leaves_no_old_results():
    net = feeder()
    hp.create_hdt(net, 1)
    hp.runpp(net)
    net.load.scaling = 100.0
    with pytest.raises(hp.NotConverged) as caught:
        hp.runpp(net)
    assert isinstance(caught.value, pp.LoadflowNotConverged)
    assert not net.converged
    assert net.res_bus.vm_pu.isna().all()
    assert net.res_hdt.capf_mw.isna().all()


def test_bad_nets_and_options_are_named():
    net = feeder()
    with pytest.raises(hp.InputError, match="enforce_q_lims"):
        hp.runpp(net, enforce_q_lim=True)
    with pytest.raises(hp.InputError, match="pandapower net"):
        hp.runpp("net.json")
    net.load.loc[3, "p_mw"] = np.nan
    with pytest.raises(hp.InputError, match="load 3, column 'p_mw'"):
        hp.runpp(net)
    net = feeder()
    net.ext_grid.in_service = False
    with pytest.raises(hp.InputError, match="reference bus"):
        hp.runpp(net)
