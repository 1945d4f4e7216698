"""The circuit of a line's modules, and of the path on which the third harmonic feeds them."""

from dataclasses import dataclass
from typing import Any

from hdt_pp.design.dpfc import DpfcDesign
from hdt_pp.switching.circuit import GROUND, Circuit

_BYPASS_PU = 1e-4  # a closed bypass switch, on the impedance of its modules


@dataclass(frozen=True)
class Stack:
    """Like modules of one phase, as one module with `count` times the voltages and impedances.

    They have the same current and command, and so the same state. Their carriers are in step.
    """

    count: int
    arm: Any
    link: Any
    core: Any
    bypass: Any
    v_line: Any  # added to the line's voltage


def add_stack(
    circuit: Circuit,
    start: int,
    end: int,
    design: DpfcDesign,
    count: int,
    circuits: int,
    *,
    bypassed: bool,
    dead_time_s: float,
) -> Stack:
    """`count` modules (Martins, Fig. 1) on a conductor that stands for `circuits` in parallel."""
    lcl, damping, bridge, core = design.filter, design.damping, design.bridge, design.transformer
    switched, filtered, secondary, damped = circuit.nodes(4)
    link = circuit.link(count * bridge.c_dc_f, bridge.v_dc_v, name="modules' DC link")
    arm = circuit.cascade(switched, GROUND, [link], bridge.f_switching_hz, dead_time_s, weight=count)
    circuit.inductor(switched, filtered, count * lcl.l1_h, count * bridge.r1_ohm, name="filter inductor")
    assert damping.l_h is not None
    if damping.c_f is None:  # Fig. 3a
        circuit.capacitor(filtered, damped, lcl.c_f / count, name="filter capacitor")
        circuit.resistor(damped, GROUND, count * damping.r_ohm)
        circuit.inductor(damped, GROUND, count * damping.l_h, name="damping inductor")
    else:  # Fig. 3b
        circuit.capacitor(filtered, GROUND, lcl.c_f / count, name="filter capacitor")
        circuit.inductor(
            filtered, damped, count * damping.l_h, count * damping.r_ohm, name="damping inductor"
        )
        circuit.capacitor(damped, GROUND, damping.c_f / count, name="damping capacitor")
    magnetising = circuit.inductor(filtered, GROUND, count * core.magnetising_h, name="core")
    circuit.inductor(filtered, secondary, count * lcl.l2_h, name="leakage")
    circuit.transformer((end, start), (secondary, GROUND), 1 / (circuits * core.turns))
    base_ohm = count * design.rating.v1_v / (circuits**2 * design.rating.i_a)
    bypass = circuit.switch(start, end, _BYPASS_PU * base_ohm, closed=bypassed)
    return Stack(count, arm, link, magnetising, bypass, circuit.voltage(end, start))


@dataclass(frozen=True)
class ThirdHarmonicPath:
    """`source` is the shunt converter's zero-sequence side, and `i` the current in each phase."""

    source: Any
    i: Any


def add_third_harmonic_path(
    circuit: Circuit,
    bus: list[int],
    after_modules: list[int],
    line: list[int],
    r_ohm: float,
    l_h: float,
    v_source: complex,
) -> ThirdHarmonicPath:
    """Join the modules to the line, with their zero sequence closed through the line's impedance alone.

    This is what ideal earthing transformers at both ends of the line do, but it leaves the network's own
    zero sequence as it is. `v_source` is the source's third harmonic at the start.
    """
    neutral, driven = circuit.nodes(2)
    for inner, outer in zip(after_modules, line, strict=True):
        circuit.transformer((inner, outer), (neutral, GROUND), 1.0)
    circuit.coupling([(outer, node, 1.0) for outer, node in zip(line, bus, strict=True)])
    earth_return = circuit.inductor(neutral, driven, l_h / 3, r_ohm / 3, name="third-harmonic path")
    source = circuit.voltage_source(GROUND, driven, start={3: v_source})
    return ThirdHarmonicPath(source, (1 / 3) * earth_return.i)
