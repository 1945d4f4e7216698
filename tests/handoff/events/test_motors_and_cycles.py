"""Starts and duty cycles at a bus without any device, against voltage dividers and load flows."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import hdt_pp as hp

Z_SOURCE = 0.01 * (0.1 + 1j) / np.hypot(0.1, 1)  # per unit on 1 MVA
Z_LOCKED = 0.95 * 0.88 / (5.5 * 1.5) * (0.15 + 1j) / np.hypot(0.15, 1)


def site(running=False):
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 6), s_sc_max_mva=110, rx_max=0.1, x0x_max=1, r0x0_max=0.1)
    nameplate = {"vn_kv": 6, "cos_phi_n": 0.88, "efficiency_n_percent": 95, "lrc_pu": 5.5, "rx": 0.15}
    pp.create_motor(net, 0, 1.5, 0.88, 95, in_service=running, **nameplate)
    return net


@pytest.mark.parametrize("devices", [[], ("bus", 0)])
def test_a_start_is_the_divider_of_the_source_and_the_locked_rotor(devices):
    wave = hp.run_transient(site(running=True), devices, hp.MotorStart(0, run_up_s=0.3), model="averaged")
    voltage = wave.bus_voltages(0, "positive")[0]
    assert voltage.loc[:0.03].mean() == pytest.approx(1, abs=1e-4)
    assert voltage.loc[0.2:0.3].mean() == pytest.approx(abs(Z_LOCKED / (Z_LOCKED + Z_SOURCE)), abs=5e-4)
    assert wave.metrics.v_grid_min_pu == pytest.approx(voltage.loc[0.2:0.3].mean(), abs=0.01)
    settled = site(running=True)
    hp.runpp(settled, source_impedance=True)
    assert voltage.iloc[-1] == pytest.approx(settled.res_bus.vm_pu[0], abs=5e-4)
    assert wave.metrics.agrees


def test_each_row_of_a_cycle_settles_at_its_load_flow():
    net, frame = site(), pd.DataFrame({"p_mw": [8, -3, 0], "q_mvar": [6, 0, 0]}, [0.05, 0.2, 0.35])
    wave = hp.run_transient(net, [], hp.LoadCycle(0, frame), 0.5, "averaged")
    pp.create_load(net, 0, 0.0)
    for time_s, (p_mw, q_mvar) in frame.iterrows():
        net.load.p_mw, net.load.q_mvar = float(p_mw), float(q_mvar)
        hp.runpp(net, source_impedance=True)
        found = wave.bus_voltages(0, "positive")[0].loc[time_s + 0.12 : time_s + 0.14].mean()
        # Behind a bare inductance, a sample shows the current's slope half a step late: 2 % of the drop.
        assert found == pytest.approx(net.res_bus.vm_pu[0], abs=2e-3)
    assert wave.metrics.agrees


def test_a_running_motor_supports_a_dip_only_at_first():
    """Its held inner voltage would leave 0.5 + 0.5 Z_source / (Z_source + Z_locked), about 0.545 pu."""
    wave = hp.run_transient(site(running=True), [], hp.Sag(0.5, duration_s=0.4), 0.9, "averaged")
    voltage = wave.bus_voltages(0, "positive")[0]
    assert 0.525 < voltage.loc[0.061:0.065].mean() < 0.545
    assert voltage.loc[0.4:0.44].mean() == pytest.approx(0.5, abs=1e-3)
    assert wave.metrics.agrees
    net = site(running=True)
    pp.create_bus(net, 6)
    pp.create_line_from_parameters(net, 1, 0, 1.0, 0.05, 0.4, 0.0, 0.4)
    net.ext_grid.bus = 1
    dips = pd.DataFrame({"residual_pu": [0.5], "duration_s": [0.4]})
    assert hp.assess_dips(net, 0, measured=dips).events.vm_min_with_pu[0] < 0.5


@pytest.mark.parametrize(
    ("devices", "make", "message"),
    [
        ([], lambda: hp.MotorStart(3), "no index 3"),
        ([], lambda: hp.MotorStart(0, run_up_s=0), "run_up_s"),
        (("bus", 4), lambda: hp.Sag(0.5), "no index 4"),
        ([], lambda: hp.LoadCycle(0, pd.DataFrame({"q_mvr": [1.0]})), "Did you mean 'q_mvar'"),
        ([], lambda: hp.LoadCycle(0, pd.DataFrame({"p_mw": [1, np.nan]})), "row 2, p_mw"),
        ([], lambda: hp.LoadCycle(0, pd.DataFrame({"p_mw": [1, 2]}, [0.1, 0.1])), "do not rise"),
    ],
)
def test_bad_input_is_named(devices, make, message):
    with pytest.raises(hp.InputError, match=message):
        hp.run_transient(site(), devices, make())


def test_a_start_needs_the_locked_rotor_data():
    net = site()
    net.motor.lrc_pu = np.nan
    with pytest.raises(hp.InputError, match="motor 0, column 'lrc_pu'"):
        hp.run_transient(net, [], hp.MotorStart(0))
