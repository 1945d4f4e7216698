import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import hdt_pp as hp
from tests.nets import LOSSLESS, assert_stock_agrees, feeder, fresh, power_mismatch


@fresh
def plant(vm_pu):
    """1 MVA at a power factor of 0.8, on a stiff bus."""
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 10), vm_pu)
    pp.create_load(net, 0, 0.8, 0.6)
    return net


def solved(vm_pu, **settings):
    net = plant(vm_pu)
    hp.insert_dvr(net, 0, 1.0, **{"x_filter_percent": 1e-4, **LOSSLESS, **settings})
    hp.runpp(net)
    return net.res_dvr.loc[0]


@pytest.mark.parametrize("vm_pu", [0.935, 1.0, 1.065])
def test_it_idles_inside_the_dead_band(vm_pu):
    dvr = solved(vm_pu)
    assert (dvr.status, dvr.vm_series_pu, dvr.vm_pu) == ("idle", 0, pytest.approx(vm_pu, abs=1e-5))


@pytest.mark.parametrize("strategy", ["in_phase", "pre_sag"])
def test_in_phase_it_gives_the_missing_share_of_the_power(strategy):
    dvr = solved(0.6, strategy=strategy)
    assert (dvr.status, dvr.vm_pu) == ("regulating", pytest.approx(1))
    assert (dvr.p_series_mw, dvr.q_series_mvar) == pytest.approx((0.4 * 0.8, 0.4 * 0.6), abs=1e-5)
    assert dvr.p_shunt_mw == pytest.approx(dvr.p_series_mw)


def test_a_rectifiers_reach_falls_with_the_supply():
    dvr = solved(0.4)
    assert (dvr.status, dvr.vm_series_pu) == ("limited", pytest.approx(0.5 * 0.4 / 0.5))
    assert solved(0.4, storage_mwh=0.01).vm_series_pu == pytest.approx(0.5)


@pytest.mark.parametrize(("vm_pu", "p_mw"), [(0.85, 0.0), (0.81, 0.0), (0.7, 0.1)])
def test_minimum_energy(vm_pu, p_mw):
    """No power is needed down to V = cos phi; below, the supply gives V * I at best."""
    dvr = solved(vm_pu, strategy="minimum_energy", max_series_pu=0.8, storage_mwh=0.01)
    assert (dvr.vm_pu, dvr.p_series_mw) == pytest.approx((1, p_mw), abs=1e-4)


def test_it_returns_no_power_to_the_grid():
    dvr = solved(1.15, no_load_loss_percent=0.5)
    assert dvr.p_shunt_mw == pytest.approx(0, abs=1e-9)
    assert dvr.status == "limited"
    assert solved(1.15, storage_mwh=0.01, soc_percent=50).vm_pu == pytest.approx(1)
    assert solved(1.15, strategy="minimum_energy").vm_pu == pytest.approx(1)


def test_empty_storage_restores_nothing_and_recharges_when_idle():
    assert solved(0.7, storage_mwh=0.01, soc_percent=0).vm_pu == pytest.approx(0.7, abs=1e-5)
    assert solved(1.0, storage_mwh=0.01, soc_percent=0).p_shunt_mw == pytest.approx(0.1 * 0.5)


def test_in_a_feeder():
    net, plain = feeder(), feeder()
    hp.insert_dvr(net, [3], 0.08, dead_band_pu=0.005)
    pp.runpp(plain, numba=False)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[9] == pytest.approx(plain.res_bus.vm_pu[6], abs=0.003)  # the filter's drop
    hp.runpp(net)
    assert net.res_bus.vm_pu[net.load.bus[3]] == pytest.approx(1)
    assert power_mismatch(net) == pytest.approx(0, abs=1e-9)
    assert_stock_agrees(net)


def test_an_edited_filter_takes_effect():
    net = plant(1.0)
    hp.insert_dvr(net, 0, 1.0)
    net.dvr.x_filter_percent = 5.0
    hp.runpp(net)
    vm = net.res_dvr.vm_pu[0]
    assert np.hypot(vm + 0.05 * 0.6 / vm, 0.05 * 0.8 / vm) == pytest.approx(1)


@pytest.mark.parametrize("scaling", [1.0, 1e-3])
def test_minimum_energy_settles_at_any_depth_and_load(scaling):
    net = plant(1.0)
    net.load.scaling = scaling
    hp.insert_dvr(net, 0, 1.0, strategy="minimum_energy")
    supply = pd.DataFrame({0: np.linspace(0.5, 1.3, 161)})
    result = hp.run_timeseries(net, {("ext_grid", "vm_pu"): supply})
    assert result.converged.all()
    np.testing.assert_allclose(result["res_dvr", "vm_pu"][supply[0].between(0.52, 0.92)], 1, atol=1e-6)


@pytest.mark.filterwarnings("error::hdt_pp.HdtWarning")
def test_a_closed_switch_across_it_is_its_bypass():
    net = plant(0.8)
    hp.insert_dvr(net, 0, 1.0)
    pp.create_switch(net, 0, 1, "b")
    hp.runpp(net)
    assert (net.res_dvr.status[0], net.res_ext_grid.p_mw[0]) == ("bypassed", pytest.approx(0.8))
    result = hp.run_timeseries(net, {("switch", "closed"): pd.DataFrame({0: [False, True]})})
    assert result["res_dvr", "status"][0].tolist() == ["regulating", "bypassed"]
    np.testing.assert_allclose(result["res_bus", "vm_pu"][1], [1.0, 0.8], atol=1e-6)


@pytest.mark.parametrize("meshed", [False, True])
def test_one_that_is_reversed_or_in_a_mesh_is_reported(meshed):
    net = plant(1.0)
    other = pp.create_bus(net, 10)
    hp.create_dvr(net, *((0, other) if meshed else (other, 0)), 1.0)
    if meshed:
        pp.create_impedance(net, 0, other, 0.01, 0.1, 1.0)
    with pytest.warns(hp.HdtWarning, match="dvr 0 is not the only supply"):
        hp.runpp(net)
