"""Small circuits in open loop, and the exact solution of the inverter. The benchmarks use them too."""

import math

import numpy as np

from hdt_pp._jit import lean_kernel
from hdt_pp.phasors import balanced
from hdt_pp.switching.circuit import GROUND, Circuit
from hdt_pp.switching.sources import Sinusoid

NOTHING = np.dtype([("unused", "f8")])
SINE = np.dtype([("depth", "f8"), ("omega", "f8")])
INDICES = np.dtype([("m", "f8", 3)])
OMEGA = 100 * math.pi


@lean_kernel
def sine_law(t, measured, settings, state, out):
    for phase in range(3):
        out.m[phase] = settings.depth * math.cos(settings.omega * t - phase * 2 * math.pi / 3)


def modulate(circuit, commands, sample_s, depth, delay=0):
    records = {
        "measured": (NOTHING, {}),
        "out": (INDICES, {"m": commands}),
        "settings": SINE,
        "state": NOTHING,
    }
    controller = circuit.controller(sine_law, sample_s, delay=delay, **records)
    controller.settings["depth"], controller.settings["omega"] = depth, OMEGA
    return controller


def inverter(load_ohm=10.0, dead_time_s=0.0):
    """fixtures/inverter_lcl.cir: a 10 kHz two-level inverter with an LCL filter and a star load."""
    c = Circuit()
    terminals = c.nodes(3)
    converter = c.two_level(c.link(math.inf, 700.0), terminals, 10e3, dead_time_s)
    loads = []
    for terminal in terminals:
        middle, end = c.nodes(2)
        c.inductor(terminal, middle, 0.96e-3, 0.02)
        c.capacitor(middle, GROUND, 8e-6, 1.0)
        c.inductor(middle, end, 0.24e-3, 0.02)
        loads.append(c.resistor(end, GROUND, load_ohm))
    modulate(c, converter.commands, 1e-4, 0.9)
    return c, {"i_load_a": loads[0].i}


def exact_inverter_current(times, load_ohm=10.0):
    """Phase a's load current: the sum of the filter's step responses to every edge, mode by mode."""
    l1, cap, l2, r_damp, r = 0.96e-3, 8e-6, 0.24e-3, 1.0, 0.02
    system = np.array(
        [
            [-(r + r_damp) / l1, -1 / l1, r_damp / l1],
            [1 / cap, 0, -1 / cap],
            [r_damp / l2, 1 / l2, -(r_damp + r + load_ohm) / l2],
        ]
    )
    poles, shapes = np.linalg.eig(system)
    residues = shapes[2] * np.linalg.solve(shapes, [1 / l1, 0, 0]) / poles
    starts = np.arange(math.ceil(times[-1] / 1e-4) + 1) * 1e-4
    edges = []
    for phase, share in enumerate([2 / 3, -1 / 3, -1 / 3]):
        high = 25e-6 * (1 + 0.9 * np.cos(OMEGA * starts - phase * 2 * math.pi / 3))
        edges += [(t, -700 * share) for t in starts + high] + [(t, 700 * share) for t in starts + 1e-4 - high]
    at, jumps = np.array(sorted(edges)).T
    level, modes = np.cumsum(jumps), np.zeros((len(at), 3), complex)
    for k in range(len(at)):
        modes[k] = jumps[k] + (modes[k - 1] * np.exp(poles * (at[k] - at[k - 1])) if k else 0)
    last = np.maximum(np.searchsorted(at, times) - 1, 0)
    current = (modes[last] * np.exp(np.outer(times - at[last], poles)) - level[last, None]) @ residues
    return np.where(times > at[0], current.real, 0.0)


def cascade(dead_time_s=0.0):
    """fixtures/cascade.cir: three H-bridges on floating capacitors, fed with 4 A each, and an R-L load."""
    c = Circuit()
    top = c.node()
    links = [c.link(2e-3, volt) for volt in (100.0, 105.0, 95.0)]
    for link in links:
        link.feed_a.value = 4.0
    arm = c.cascade(top, GROUND, links, 1e3, dead_time_s)
    c.inductor(top, GROUND, 10e-3, 15.0)
    modulate(c, [arm.commands], 250e-6, 0.8)
    return c, {"i_load": arm.i, "v_arm": arm.v, "v_dc": links[0].v, "v_dc_last": links[2].v}


def rectifier():
    """fixtures/rectifier.cir: a six-pulse bridge behind 1 mH, with a capacitor and a resistor."""
    c = Circuit()
    plus, minus = c.nodes(2)
    lines = []
    for phasor in balanced(230.0):
        source, bridge = c.nodes(2)
        c.voltage_source(source, GROUND, Sinusoid(50.0, {1: phasor}))
        lines.append(c.inductor(source, bridge, 1e-3, 0.1))
        c.diode(bridge, plus, 1e-3)
        c.diode(minus, bridge, 1e-3)
    store = c.capacitor(plus, minus, 470e-6, volt=500.0)
    c.resistor(plus, minus, 30.0)
    return c, {"i_line": lines[0].i, "v_dc": store.v}


def half_bridge(dead_time_s):
    """fixtures/dead_time.cir: one leg on a split supply, with a light L-C-R load."""
    c = Circuit()
    leg, out = c.nodes(2)
    converter = c.two_level(c.link(math.inf, 700.0), [leg], 5e3, dead_time_s, midpoint=GROUND)
    c.inductor(leg, out, 5e-3, 0.1)
    c.capacitor(out, GROUND, 10e-6)
    load = c.resistor(out, GROUND, 30.0)
    modulate(c, converter.commands, 1e-4, 0.8)
    return c, {"v_load": load.v}
