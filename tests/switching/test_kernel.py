"""The kernel against exact solutions, ngspice 39 and the conservation of energy."""

import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import hdt_pp as hp
from hdt_pp.phasors import balanced
from hdt_pp.quality import meters
from hdt_pp.switching import machine, stepping
from hdt_pp.switching.circuit import GROUND, Circuit
from hdt_pp.switching.elements import Arm, Capacitor
from hdt_pp.switching.simulate import simulate
from hdt_pp.switching.sources import Sinusoid
from tests.switching import circuits
from tests.switching.circuits import OMEGA

FIXTURES = Path(__file__).parent / "fixtures"


def error(values, reference):
    return np.linalg.norm(np.asarray(values) - reference) / np.linalg.norm(reference)


def ngspice(name):
    """What the netlist of that name wrote, from its second sample on."""
    return np.loadtxt(FIXTURES / f"{name}.txt")[1:, 1:].T


def supplied(phasor=230.0):
    c = Circuit()
    node = c.node()
    return c, node, c.voltage_source(node, GROUND, Sinusoid(50.0, {1: phasor}))


@pytest.mark.parametrize(("load_ohm", "sample_s"), [(10.0, 1e-5), (10.0, None), (10.0, 1e-4), (1e4, 1e-5)])
def test_the_inverter_is_within_a_hundredth_of_a_percent_of_the_exact_solution(load_ohm, sample_s):
    """With 10 kOhm the load's time constant is 24 ns, a four-hundredth of a step."""
    trace = simulate(*circuits.inverter(load_ohm), 0.2, sample_s=sample_s)
    exact = circuits.exact_inverter_current(trace.signals.index.to_numpy(), load_ohm)
    assert error(trace.signals.i_load_a, exact) < 1e-4
    assert trace.energy.error_percent < (0.1 if load_ohm == 10 else 0.5)


def test_a_cascade_on_floating_capacitors_agrees_with_ngspice():
    trace = simulate(*circuits.cascade(), 0.04, sample_s=1e-4)
    for name, reference in zip(("i_load", "v_dc", "v_dc_last"), ngspice("cascade"), strict=True):
        assert error(trace.signals[name].iloc[1:], reference) < 5e-4
    assert trace.signals.v_dc.iloc[-1] < 90
    assert trace.energy.error_percent < 0.01


def test_a_rectifier_agrees_with_ngspice():
    trace = simulate(*circuits.rectifier(), 0.04, sample_s=1e-4)
    current, voltage = ngspice("rectifier")
    assert error(trace.signals.i_line.iloc[1:], current) < 3e-3
    assert error(trace.signals.v_dc.iloc[1:], voltage) < 3e-4
    assert trace.energy.error_percent < 0.01


def test_dead_time_agrees_with_real_diodes_in_ngspice():
    (reference,) = ngspice("dead_time")
    with_it, without = (simulate(*circuits.half_bridge(t), 0.02, sample_s=1e-4).signals for t in (4e-6, 0.0))
    assert error(with_it.v_load.iloc[1:], reference) < 5e-4
    assert error(without.v_load.iloc[1:], reference) > 4e-2


def test_the_averaged_model_has_the_same_fundamental_and_no_edges():
    switched, averaged = (simulate(*circuits.cascade(), 0.1, averaged=flag).signals for flag in (False, True))
    assert meters.phasor(averaged.i_load, 50) == pytest.approx(meters.phasor(switched.i_load, 50), rel=2e-3)
    assert np.abs(np.diff(averaged.v_arm)[1:]).max() < 25 < np.abs(np.diff(switched.v_arm)).max()


def test_a_cascade_of_three_has_seven_levels_and_its_ripple_at_six_times_the_carrier():
    c = Circuit()
    top = c.node()
    arm = c.cascade(top, GROUND, [c.link(math.inf, 100.0) for _ in range(3)], 1e3, latched=True)
    c.inductor(top, GROUND, 0.01, 10.0)
    circuits.modulate(c, [arm.commands], 1 / 6000, 0.9)
    voltage = simulate(c, {"v": arm.v}, 0.04, sample_s=1e-6).signals.v
    assert sorted(set(voltage.round(3))) == [-300, -200, -100, 0, 100, 200, 300]
    sizes = np.abs(meters.spectrum(voltage, 50, None, 1, range(1, 140)))
    assert sizes[0] == pytest.approx(270 / math.sqrt(2), rel=2e-3)
    assert sizes[1:100].max() < 0.005 * sizes[0] < 0.1 * sizes[110:].max()


def test_a_saturable_core_draws_the_inrush_of_its_differential_equation():
    c, node, _ = supplied(-230j)
    behind, inner = c.nodes(2)
    switch = c.switch(node, behind, 1e-3)
    c.resistor(behind, inner, 1.0)
    core = c.core(inner, GROUND, [1.2, 1.4, 1.6], [0.5, 5.0, 60.0])
    actions = [(0.0, lambda: setattr(switch.command, "value", 1.0))]
    trace = simulate(c, {"i": core.i, "flux": core.flux}, 0.06, actions=actions)

    def current(flux):
        return np.sign(flux) * np.interp(np.abs(flux), [0, 1.2, 1.4, 3.4], [0, 0.5, 5, 555])

    def rate(t, flux):
        return 230 * math.sqrt(2) * math.sin(OMEGA * t) - 1.001 * current(flux)

    times = trace.signals.index.to_numpy()
    flux = solve_ivp(rate, (0, times[-1]), [0.0], t_eval=times, rtol=1e-9, atol=1e-9).y[0]
    assert trace.signals.i.max() > 100
    assert error(trace.signals.i, current(flux)) < 2e-4
    assert trace.energy.error_percent < 0.01


def test_a_switch_closes_at_once_with_the_direct_current_of_the_textbook_and_opens_at_a_current_zero():
    c, node, _ = supplied()
    behind = c.node()
    switch = c.switch(node, behind, 1e-3)
    coil = c.inductor(behind, GROUND, 0.02, 0.999)
    actions = [(t, lambda v=v: setattr(switch.command, "value", v)) for t, v in ((0.005, 1.0), (0.042, 0.0))]
    signals = simulate(c, {"i": coil.i, "closed": switch.closed}, 0.08, actions=actions).signals
    t = signals.index.to_numpy()

    def steady(t):
        return (math.sqrt(2) * 230 / complex(1, OMEGA * 0.02) * np.exp(1j * OMEGA * t)).real

    current = np.where(t > 0.005, steady(t) - steady(0.005) * np.exp((0.005 - t) / 0.02), 0.0)
    zero = t[(t > 0.042) & (np.sign(current) != np.sign(current[t > 0.042][0]))][0]
    assert signals.i.to_numpy() == pytest.approx(current * (t < zero), abs=0.01)
    assert signals.closed.loc[0.042 : zero - 2e-4].all()
    assert not signals.closed.loc[zero:].any()


def test_a_blocked_bridge_rectifies_as_diodes_do():
    c, terminals = Circuit(), []
    for phasor in balanced(230.0):
        source, bridge = c.nodes(2)
        c.voltage_source(source, GROUND, Sinusoid(50.0, {1: phasor}))
        c.inductor(source, bridge, 1e-3, 0.1)
        terminals.append(bridge)
    link = c.link(470e-6, 500.0, ohm=30.0)
    arms = c.two_level(link, terminals, 1e3).arms
    for arm in arms:
        arm.blocked.value = 1.0
    c.aim(arms, {1: [(arm.i, 0j) for arm in arms]})
    trace = simulate(c, {"i": -arms[0].i, "v": link.v}, 0.04, sample_s=1e-4)
    current, voltage = ngspice("rectifier")
    assert error(trace.signals.i.iloc[1:], current) < 0.01
    assert error(trace.signals.v.iloc[1:], voltage) < 1e-3


@settings(max_examples=25)
@given(st.integers(0, 2**32 - 1))
def test_any_linear_network_stays_on_its_phasor_solution(seed):
    """Random branches make cut-sets of inductors and loops of capacitors, over five decades of impedance."""
    random = np.random.default_rng(seed)
    c, first, _ = supplied()
    nodes = [GROUND, first, *c.nodes(4)]
    pairs = [(k, k - 1) for k in range(2, 6)] + [tuple(random.choice(6, 2, replace=False)) for _ in range(5)]
    y = np.zeros((6, 6), complex)
    for a, b in pairs:
        ohm = 10 ** random.uniform(-1, 4) * random.choice([1, 0.02 + 1j, 0.02 - 1j])
        c.impedance(nodes[a], nodes[b], complex(ohm), 50)
        y[np.ix_([a, b], [a, b])] += np.array([[1, -1], [-1, 1]]) / ohm
    expected = np.linalg.solve(y[2:, 2:], -230 * y[2:, 1])
    signals = simulate(c, {str(node): c.voltage(node) for node in nodes[2:]}, 0.04).signals
    for start_s in (0.0, 0.02):
        assert meters.phasor(signals, 50, start_s) == pytest.approx(expected, abs=0.05)


@settings(max_examples=15)
@given(st.floats(0, 20e-6), st.floats(0.1, 1.3), st.floats(300, 5000), st.booleans(), st.integers(0, 1))
def test_energy_balances_for_any_modulation(dead_time_s, depth, carrier_hz, latched, delay):
    c = Circuit()
    top = c.node()
    links = [c.link(5e-3, 200.0, ohm=500.0, loss_w=20.0) for _ in range(2)]
    arm = c.cascade(top, GROUND, links, carrier_hz, dead_time_s, weight=3.0, latched=latched)
    c.inductor(top, GROUND, 0.05, 100.0)
    circuits.modulate(c, [arm.commands], 1e-4, depth, delay)
    assert simulate(c, {"i": arm.i}, 0.03).energy.error_percent < 0.01


def test_the_energy_balance_notices_charge_that_goes_missing(monkeypatch):
    honest = machine.Assembly._links

    def leaky(assembly):
        links = honest(assembly)
        links["volts_per_step"] *= 1.5
        return links

    monkeypatch.setattr(machine.Assembly, "_links", leaky)
    assert simulate(*circuits.cascade(), 0.04).energy.error_percent > 2


def test_controllers_of_unrelated_rates_keep_them_and_their_delays():
    c, rates, signals = Circuit(), {0: 1e-4, 1: 1 / 7001}, {}
    for delay, sample_s in rates.items():
        node = c.node()
        source = c.voltage_source(node, GROUND)
        c.resistor(node, GROUND, 1.0)
        circuits.modulate(c, [source.command], sample_s, 1.0, delay)
        signals[str(delay)] = source.v
    phasors = meters.phasor(simulate(c, signals, 0.1).signals, 50, cycles=4)
    # A ramp over one sample is late by that sample.
    assert -np.angle(phasors) / OMEGA == pytest.approx(
        [(1 + d) * rate for d, rate in rates.items()], abs=8e-6
    )


def test_samples_between_steps_are_even_and_right():
    trace = simulate(*circuits.inverter(), 0.02, sample_s=1 / 96001)
    times = trace.signals.index.to_numpy()
    assert np.diff(times) == pytest.approx(1 / 96001)
    assert error(trace.signals.i_load_a, circuits.exact_inverter_current(times)) < 1e-3


@pytest.mark.parametrize("sample_s", [1e-4, 5e-5, 1.3e-4, 1e-3])
def test_smooth_samples_do_not_alias_the_ripple_into_the_fundamental(sample_s):
    def fundamental(**settings):
        c, _ = circuits.inverter()
        signals = {"v": c.of_kind(Capacitor)[0].v, "edges": c.of_kind(Arm)[0].v}
        recorded = simulate(c, signals, 0.06, **settings).signals
        assert set(recorded.edges.iloc[1:].abs().round()) == {350}
        return meters.phasor(recorded.v, 50, cycles=2)

    true = fundamental(sample_s=1e-6)
    assert fundamental(sample_s=sample_s, smooth=True) == pytest.approx(true, rel=6e-4)
    assert fundamental(sample_s=1e-4) != pytest.approx(true, rel=3e-3)


def test_a_run_that_leaves_its_bounds_names_time_and_state_and_keeps_its_waveforms():
    c = Circuit()
    link = c.scope("dvr 3").link(1e-3, 100.0, name="cell 2")
    link.feed_a.value = 10.0
    with pytest.raises(hp.Unstable, match=r"t = 0\.020.*dvr 3: the voltage of cell 2 passed 300") as caught:
        simulate(c, {"v": link.v}, 1.0)
    kept = caught.value.wave.signals.v
    assert kept.index[-1] == pytest.approx(caught.value.time_s, abs=2e-4)
    assert kept.to_numpy() == pytest.approx(100 + 1e4 * kept.index)


def test_an_output_that_is_no_number_is_named():
    c, signals = circuits.inverter()
    spoil = [(0.01, lambda: c.controllers[0].settings.__setitem__("depth", math.nan))]
    with pytest.raises(hp.Unstable, match=r"t = 0\.01 s: the controller gave no number for 'm'"):
        simulate(c, signals, 0.02, actions=spoil)


@pytest.mark.parametrize(
    ("duration_s", "sample_s", "words"),
    [
        (1e5, None, "limit is 2 GB"),
        (1e300, None, "limit is 2 GB"),
        (1.0, 1e-12, "limit is 1e-07"),
        (1e6, 1.0, "steps"),
    ],
)
def test_what_would_not_fit_is_refused_with_the_limit(duration_s, sample_s, words):
    with pytest.raises(hp.InputError, match=words):
        simulate(*circuits.inverter(), duration_s, sample_s=sample_s)


def test_impossible_circuits_are_refused():
    c, node, _ = supplied()
    c.resistor(node, GROUND, 0.0)
    with pytest.raises(hp.InputError, match="short-circuited"):
        simulate(c, {}, 0.01)
    c = Circuit()
    c.current_source(c.node(), GROUND)
    with pytest.raises(hp.InputError, match="no path"):
        simulate(c, {}, 0.01)
    with pytest.raises(hp.InputError, match="henry is -1"):
        c.inductor(1, GROUND, -1)


def test_no_circuit_compiles_the_kernel_again():
    for make in (circuits.inverter, circuits.cascade, circuits.rectifier):
        simulate(*make(), 0.001)
    assert len(stepping.advance.signatures) == len(circuits.sine_law.signatures) == 1
