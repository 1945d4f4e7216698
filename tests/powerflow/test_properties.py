"""Random nets with random devices: power balances, limits hold, and stock pandapower confirms the state."""

import numpy as np
import pandapower as pp
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hdt_pp as hp
from tests.nets import DEVICES, assert_stock_agrees, feeder, phasors, power_mismatch, stagg

pytestmark = pytest.mark.filterwarnings("ignore::hdt_pp.HdtWarning")


def choose(rng, *options):
    return options[rng.integers(len(options))]


def random_feeder(rng):
    net = feeder()
    net.ext_grid.vm_pu = rng.uniform(0.88, 1.1)
    net.line.length_km *= rng.uniform(0.3, 1.5, len(net.line))
    net.load.p_mw *= rng.uniform(0, 1.5, len(net.load))
    net.load.q_mvar *= rng.uniform(-1, 2, len(net.load))
    net.sgen.p_mw *= rng.uniform(0, 4, len(net.sgen))
    net.trafo.tap_pos = rng.integers(-2, 3, len(net.trafo))
    if rng.random() < 0.4:
        pp.create_line(net, 1, 3, rng.uniform(3, 15), "48-AL1/8-ST1A 20.0")
    if rng.random() < 0.3:
        pp.create_gen(net, 1, 1.0, net.ext_grid.vm_pu[0])
    for trafo in np.flatnonzero(rng.random(3) < 0.6):
        hp.create_hdt(
            net,
            trafo,
            vm_set_pu=rng.uniform(0.97, 1.04),
            max_series_pu=rng.uniform(0.02, 0.2),
            sn_shunt_mva=net.trafo.sn_mva[trafo] * rng.uniform(0.03, 0.3),
            series_side=choose(rng, "hv", "hv", "lv"),
            mode=choose(rng, "in_phase", "in_phase", "quadrature"),
            q_compensation=choose(rng, 0.0, 0.5, 1.0),
        )
    for bus in rng.integers(1, 9, rng.integers(0, 4)):
        sn_mva = rng.uniform(0.1, 1) * (2.0 if bus < 4 else 0.1)
        hp.create_statcom(
            net,
            bus,
            sn_mva,
            control=choose(rng, "voltage", "voltage", "q", "power_factor"),
            vm_set_pu=rng.uniform(0.97, 1.03),
            droop_percent=choose(rng, 0.0, 3.0),
            q_set_mvar=sn_mva * rng.uniform(-1.5, 1.5),
            cos_phi_set=choose(rng, 1.0, 0.95, -0.98),
        )
    for load in np.flatnonzero(rng.random(6) < 0.15):
        hp.insert_dvr(
            net,
            load,
            1.2 if load < 2 else 0.2,
            max_series_pu=rng.uniform(0.1, 0.6),
            dead_band_pu=choose(rng, 0.0, 0.03, 0.07),
            strategy=choose(rng, "in_phase", "minimum_energy"),
        )
    return net


def random_grid(rng):
    net = stagg()
    net.load.p_mw *= rng.uniform(0.3, 2, len(net.load))
    net.load.q_mvar *= rng.uniform(-1, 2, len(net.load))
    net.line.x_ohm_per_km *= rng.uniform(0.7, 2, len(net.line))
    for line in rng.permutation(7)[: rng.integers(1, 4)]:
        shunt = choose(rng, None, None, 0.0, 30.0)
        hp.create_dpfc(
            net,
            line,
            rng.integers(50, 4000),
            control=choose(rng, "flow", "flow", "reactance", "voltage", "limit"),
            p_set_mw=rng.uniform(-20, 100),
            q_set_mvar=choose(rng, None, rng.uniform(-20, 20)),
            x_set_ohm=net.line.x_ohm_per_km[line] * rng.uniform(-0.5, 1),
            vm_series_set_pu=rng.uniform(0, 0.06),
            va_series_set_degree=rng.uniform(-180, 180),
            max_loading_percent=rng.uniform(5, 50),
            sn_shunt_mva=shunt,
            vm_set_pu=1.0 if shunt == 30 and rng.random() < 0.5 else None,
        )
    if rng.random() < 0.3:
        hp.create_statcom(net, rng.integers(2, 5), 30.0, droop_percent=choose(rng, 0.0, 2.0))
    return net


def assert_sound(net):
    assert power_mismatch(net) == pytest.approx(0, abs=1e-7)
    for table in (table for table in DEVICES if table in net):
        rows, results = net[table], net[f"res_{table}"]
        assert (results.pl_mw >= 0).all()
        if table == "statcom":
            assert (results.loading_percent <= 100 + 1e-6).all()
            continue
        np.testing.assert_allclose(results.p_shunt_mw, results.p_series_mw + results.pl_mw, atol=1e-7)
        assert results.efficiency_percent.between(0, 100).all()
        if table == "dpfc":
            assert (results.vm_series_pu <= rows.modules_per_phase * 3.1 * 3**0.5 / 220e3 + 1e-9).all()
            assert (results.p_series_mw.abs() <= 3e-6 * rows.modules_per_phase * rows.module_p_w + 1e-7).all()
            steering = (results.status == "regulating") & (rows.control == "flow")
            np.testing.assert_allclose(results.p_mw[steering], rows.p_set_mw[steering], atol=1e-3)
        else:
            assert (results.vm_series_pu <= rows.max_series_pu + 1e-9).all()
            if table == "dvr":  # it acts only where the load's voltage without it is outside the dead band
                acting = results.status != "idle"
                series = results.vm_series_pu * np.exp(1j * np.deg2rad(results.va_series_degree))
                without = np.abs(phasors(net, rows.to_bus) - series)
                assert ((without - rows.vm_set_pu).abs() > rows.dead_band_pu - 0.005)[acting].all()
            holding = results.status == "regulating"
            np.testing.assert_allclose(results.vm_pu[holding], rows.vm_set_pu[holding], atol=1e-6)


@pytest.mark.parametrize("build", [random_feeder, random_grid])
@settings(max_examples=20)
@example(seed=193)  # a quadrature HDT gives way beside an idle DVR
@given(seed=st.integers(0, 2**32))
def test_random_nets(build, seed):
    net = build(np.random.default_rng(seed))
    hp.runpp(net)
    assert_sound(net)
    assert_stock_agrees(net)
