import numpy as np
import pandapower as pp
import pytest

import hdt_pp as hp
from tests.nets import LOSSLESS, assert_stock_agrees, feeder, power_mismatch, substation


def solved(net, **settings):
    hp.create_hdt(net, 0, **settings)
    hp.runpp(net)
    return net.res_hdt.loc[0]


# Carreno (2024), eq. 4.2.25: K / (1 - K).
@pytest.mark.parametrize(("vm_pu", "percent"), [(0.9, 11.11), (0.85, 17.65), (1.15, -13.04)])
def test_lossless_capf(vm_pu, percent):
    hdt = solved(substation(vm_pu, ideal=True), max_series_pu=0.2, **LOSSLESS)
    assert 100 * hdt.capf_mw / 0.3 == pytest.approx(percent, abs=0.005)
    assert hdt.efficiency_percent == pytest.approx(100)
    assert hdt.vm_pu == pytest.approx(1)
    assert hdt.status == "regulating"


@pytest.mark.parametrize("sag", [0.15, 0.05, -0.05, -0.15])
def test_capf_and_efficiency_with_losses_follow_carreno(sag):
    """Eqs. 4.2.22 and 4.2.37, which neglect the leakage's angle: so the winding here is resistive."""
    net = substation(1 - sag)
    net.trafo[["vk_percent", "pfe_kw", "i0_percent"]] = 1.2, 0.0, 0.0
    hdt = solved(net, max_series_pu=0.2, sn_shunt_mva=0.1)
    eta_transformer = -net.res_trafo.p_lv_mw[0] / net.res_trafo.p_hv_mw[0]
    eta_converters = hdt.p_series_mw / hdt.p_shunt_mw
    k = (1 - eta_transformer * (1 - sag)) / (eta_transformer * eta_converters)  # eq. 4.2.23
    assert hdt.capf_mw == pytest.approx(k / (1 - k) * 0.3, rel=1e-8)
    assert hdt.efficiency_percent == pytest.approx(100 * (1 - k) / (1 - sag), rel=1e-8)
    assert hdt.efficiency_percent < 100
    assert hdt.p_shunt_mw == pytest.approx(hdt.p_series_mw + hdt.pl_mw)


def test_each_converter_loses_its_stated_share():
    net = substation(0.92)
    hdt = solved(net, no_load_loss_percent=1.0, load_loss_percent=3.0)
    series_loading, shunt_loading = net.res_trafo.i_hv_ka[0] * 20 * 3**0.5 / 0.4, hdt.p_shunt_mw / 0.08
    assert hdt.pl_mw == pytest.approx(
        0.04 * (0.01 + 0.03 * series_loading**2) + 0.08 * (0.01 + 0.03 * shunt_loading**2)
    )
    assert hdt.loading_percent == pytest.approx(100 * series_loading)
    assert_stock_agrees(net)


def test_beyond_its_reach_it_is_limited():
    hdt = solved(substation(0.8, ideal=True), **LOSSLESS)
    assert (hdt.status, hdt.vm_series_pu, hdt.vm_pu) == ("limited", pytest.approx(0.1), pytest.approx(0.9))


def test_the_series_voltage_gives_way_to_the_shunt_rating():
    net = substation(0.9)
    hdt = solved(net, max_series_pu=0.2, sn_shunt_mva=0.02, q_compensation=1.0)
    assert hdt.status == "limited"
    assert hdt.p_shunt_mw / hdt.vm_pu == pytest.approx(0.02)
    assert hdt.vm_pu < 0.97
    assert power_mismatch(net) == pytest.approx(0, abs=1e-9)


def test_nothing_circulates_with_the_series_part_at_lv():
    net = substation(0.93, q_mvar=0.1)
    hdt = solved(net, series_side="lv", **LOSSLESS)
    assert (hdt.vm_pu, hdt.capf_mw) == (pytest.approx(1), 0)
    assert hdt.p_shunt_mw == pytest.approx(hdt.p_series_mw)
    assert -net.res_trafo.p_lv_mw[0] == pytest.approx(0.3)
    assert_stock_agrees(net)


@pytest.mark.parametrize("side", ["hv", "lv"])
def test_quadrature_injection_needs_no_power(side):
    """Eq. 4.4.3: at a power factor of 0.8, a supply of 0.95 pu needs 0.6 - sqrt(0.95^2 - 0.8^2)."""
    hdt = solved(substation(0.95, 0.24, 0.18, ideal=True), mode="quadrature", series_side=side, **LOSSLESS)
    assert hdt.vm_series_pu == pytest.approx(0.6 - np.sqrt(0.95**2 - 0.8**2), abs=1e-4)
    assert (hdt.p_series_mw, hdt.vm_pu) == (pytest.approx(0, abs=1e-8), pytest.approx(1))


def test_quadrature_cannot_lift_a_resistive_load():
    hdt = solved(substation(0.95, ideal=True), mode="quadrature", **LOSSLESS)
    assert (hdt.status, hdt.vm_pu) == ("limited", pytest.approx(0.95, abs=1e-4))


@pytest.mark.parametrize("share", [0.5, 1.0])
def test_reactive_compensation(share):
    net = substation(q_mvar=0.05)
    hdt = solved(net, q_compensation=share)
    assert hdt.q_shunt_mvar == pytest.approx(-share * 0.05)
    assert -net.res_trafo.q_lv_mvar[0] == pytest.approx((1 - share) * 0.05, abs=1e-9)


def test_storage_supplies_the_series_power_while_it_has_energy():
    full = solved(substation(0.92), storage_mwh=0.1, **LOSSLESS)
    assert (full.capf_mw, full.soc_percent) == (pytest.approx(0, abs=1e-10), 100)
    empty = solved(substation(0.92), storage_mwh=0.1, soc_percent=0, **LOSSLESS)
    assert empty.capf_mw == pytest.approx(solved(substation(0.92), **LOSSLESS).capf_mw)


def test_it_holds_a_remote_bus():
    net = feeder()
    hp.create_hdt(net, 1, control_bus=6, vm_set_pu=1.01)
    hp.runpp(net)
    assert net.res_bus.vm_pu[6] == pytest.approx(1.01) == net.res_hdt.vm_pu[0]


def test_parallel_hdts_share_the_work():
    net = substation(0.94, 0.6)
    pp.create_transformer_from_parameters(net, 0, 1, 0.4, 20, 0.4, 1.2, 4.0, 1.0, 0.25, shift_degree=150)
    hp.create_hdt(net, 1)
    hp.create_hdt(net, 0)
    hp.runpp(net)
    assert net.res_bus.vm_pu[1] == pytest.approx(1)
    assert net.res_hdt.capf_mw[0] == pytest.approx(net.res_hdt.capf_mw[1])


def test_bypassed_it_is_the_plain_transformer():
    net, plain = substation(0.95), substation(0.95)
    hdt = solved(net, in_service=False)
    pp.runpp(plain, numba=False)
    assert (hdt.status, hdt.pl_mw) == ("bypassed", 0)
    np.testing.assert_allclose(net.res_trafo, plain.res_trafo, atol=1e-6)


@pytest.mark.parametrize("cut", ["trafo", "switch", "line"])
def test_without_supply_it_says_so(cut):
    net = feeder()
    hp.create_hdt(net, 2)
    if cut == "switch":
        pp.create_switch(net, 7, 2, "t", closed=False)
    else:
        net[cut].loc[2 if cut == "trafo" else 1, "in_service"] = False
    hp.runpp(net)
    assert (net.res_hdt.status[0], net.res_hdt.pl_mw[0]) == ("unsupplied", 0)
