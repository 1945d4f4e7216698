import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import hdt_pp as hp
from tests.nets import LOSSLESS, assert_stock_agrees, bundled, feeder, power_mismatch, stagg

PU_PER_MODULE = 3.1 * 3**0.5 / 220e3


def solved(modules=3000, **settings):
    net = stagg()
    hp.create_dpfc(net, 5, modules, **settings)
    hp.runpp(net)
    assert power_mismatch(net) == pytest.approx(0, abs=1e-7)
    return net, net.res_dpfc.loc[0]


def test_five_bus_upfc_case():
    """Acha et al. (2004), recomputed independently."""
    net, dpfc = solved(p_set_mw=40, q_set_mvar=2, vm_set_pu=1.0, sn_shunt_mva=50, **LOSSLESS)
    np.testing.assert_allclose(net.res_bus.vm_pu[1:], [1, 1, 0.9917, 0.9745], atol=6e-5)
    np.testing.assert_allclose(net.res_bus.va_degree[1:], [-1.769, -6.016, -3.191, -4.974], atol=6e-4)
    assert (net.res_line.vm_from_pu[5], net.res_line.va_from_degree[5]) == pytest.approx(
        (0.9965, -2.512), abs=6e-4
    )
    assert (dpfc.q_shunt_mvar, dpfc.p_shunt_mw) == pytest.approx((-17.34, -0.188), abs=0.005)
    assert (net.res_line.p_from_mw[5], net.res_line.q_from_mvar[5]) == pytest.approx((40, 2))
    assert_stock_agrees(net)


def test_five_bus_series_reactance_case():
    """The same source: -0.02162 pu, or 0.00463 pu in quadrature, raise Lake-Main to 21 MW."""
    _, by_flow = solved(p_set_mw=21, **LOSSLESS)
    assert (by_flow.vm_series_pu, by_flow.p_series_mw) == pytest.approx((0.00463, 0), abs=6e-6)
    net, by_reactance = solved(control="reactance", x_set_ohm=-0.02162 * 484, **LOSSLESS)
    assert by_reactance.p_mw == pytest.approx(21, abs=0.001)
    np.testing.assert_allclose(net.res_bus.va_degree[1:], [-2.038, -4.727, -4.811, -5.701], atol=6e-4)


def test_without_a_set_point_it_idles():
    net, dpfc = solved(**LOSSLESS)
    plain = stagg()
    pp.runpp(plain, numba=False)
    assert dpfc.status == "idle"
    np.testing.assert_allclose(net.res_line, plain.res_line, atol=1e-5)


def test_a_given_voltage():
    net, dpfc = solved(control="voltage", vm_series_set_pu=0.02, va_series_set_degree=-80)
    assert (dpfc.vm_series_pu, dpfc.va_series_degree) == pytest.approx((0.02, net.res_bus.va_degree[2] - 80))


@pytest.mark.parametrize("q_set_mvar", [None, 0.0])
@pytest.mark.parametrize("p_set_mw", [500.0, -500.0])
def test_healthy_modules_bound_the_voltage(p_set_mw, q_set_mvar):
    _, dpfc = solved(400, failed_modules=100, p_set_mw=p_set_mw, q_set_mvar=q_set_mvar)
    assert (dpfc.status, dpfc.vm_series_pu) == ("limited", pytest.approx(300 * PU_PER_MODULE))
    assert np.sign(dpfc.p_mw - 19.39) == np.sign(p_set_mw)


def test_the_modules_bound_the_active_power():
    _, dpfc = solved(p_set_mw=20, q_set_mvar=30, module_p_w=10, **LOSSLESS)
    assert (dpfc.status, dpfc.p_mw) == ("limited", pytest.approx(20))
    assert abs(dpfc.p_series_mw) == pytest.approx(3 * 3000 * 10e-6)


def test_the_third_harmonic_feeds_the_modules_and_heats_the_line():
    net, dpfc = solved(p_set_mw=30, q_set_mvar=20, **LOSSLESS)
    assert 0 < dpfc.i_3h_ka < 0.1 * 0.5
    assert dpfc.pl_mw == pytest.approx(3 * 4.84 * dpfc.i_3h_ka**2)
    assert dpfc.p_shunt_mw == pytest.approx(dpfc.p_series_mw + dpfc.pl_mw)
    assert net.res_line.loading_percent[5] == pytest.approx(
        100 * np.hypot(net.res_line.i_ka[5], dpfc.i_3h_ka) / 0.5
    )


def test_without_a_shunt_converter_the_modules_feed_on_the_line():
    _, dpfc = solved(p_set_mw=30, q_set_mvar=20, sn_shunt_mva=0)
    assert (dpfc.p_shunt_mw, dpfc.i_3h_ka, dpfc.p_mw) == pytest.approx((0, 0, 30))
    assert dpfc.p_series_mw == pytest.approx(-dpfc.pl_mw)


def test_limit_acts_only_above_it():
    assert solved(control="limit")[1].status == "idle"
    net, dpfc = solved(control="limit", max_loading_percent=7)
    assert (dpfc.status, net.res_line.loading_percent[5]) == ("regulating", pytest.approx(7))


def test_on_a_radial_line_it_cannot_steer():
    net = feeder()
    hp.create_dpfc(net, 0, 50, p_set_mw=3.0)
    hp.runpp(net)
    assert (net.res_dpfc.status[0], net.res_dpfc.vm_series_pu[0]) == ("limited", 0)


def test_a_placeholder_rating_is_reported():
    with pytest.warns(hp.HdtWarning, match="placeholder"):
        hp.create_dpfc(bundled("case118"), 3, 100)


def test_limit_finds_the_least_loading_of_a_cable():
    """Line 8 carries much charging current. A scan over reactances gives the best that quadrature can do."""
    net = bundled("case24_ieee_rts")
    hp.create_dpfc(net, 8, 4500, control="reactance")
    scan = {("dpfc", "x_set_ohm"): pd.DataFrame({0: np.linspace(-6, 30, 73)})}
    least = hp.run_timeseries(net, scan, record=[("res_line", "loading_percent")])[
        "res_line", "loading_percent"
    ][8].min()
    net.dpfc[["control", "max_loading_percent"]] = "limit", 50.0
    hp.runpp(net)
    assert net.res_dpfc.status[0] == "limited"
    assert net.res_line.loading_percent[8] == pytest.approx(least, abs=0.2)
