"""The main transformer: leakage on both sides of a saturable three-limb core (Carreno, section 6.1)."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hdt_pp.design.hdt.flux import Core
from hdt_pp.phasors import TURN
from hdt_pp.switching import elements
from hdt_pp.switching.circuit import GROUND, Circuit

_LEAST_MAGNETISING_PU = 1e-4  # many data sheets leave none, once the iron loss is taken out


@dataclass(frozen=True)
class Transformer:
    """A symmetric T behind an ideal ratio, seen from the LV side.

    Attributes:
        ratio: HV volts per LV volt.
        to_lv: the unit vector by which a space vector turns on its way from HV to LV.
        z_half_ohm: the leakage on each side of the core.
        y_core_s: the core's admittance below the knee.
    """

    ratio: float
    to_lv: complex
    z_half_ohm: complex
    y_core_s: complex

    @classmethod
    def of(cls, y: np.ndarray) -> "Transformer":
        """From the admittance matrix over the HV and the LV end, with any tap and phase shift."""
        ratio = math.sqrt(abs(y[1, 1] / y[0, 0]))
        across = ratio * cmath.sqrt(y[0, 1] * y[1, 0])
        across *= math.copysign(1.0, (across * y[1, 1].conjugate()).real)
        end = complex(y[1, 1]) - across
        return cls(
            ratio, complex(-y[1, 0] * ratio / across), 1 / (2 * across + end), end * (2 + end / across)
        )


def add_core(
    circuit: Circuit,
    hv: Sequence[int],
    transformer: Transformer,
    core: Core,
    rated_v: float,
    sn_va: float,
    f_hz: float,
) -> tuple[list[int], list[elements.Core]]:
    """The HV windings and the limbs, for a winding of `rated_v` line to line. Returns the limbs' LV nodes.

    Each limb lies under one LV phase, and sees the HV phases as the vector group combines them: at an odd
    clock number these are the ratios of a delta. The limbs' fluxes add up to zero.
    """
    omega, y_base = 2 * math.pi * f_hz, sn_va / rated_v**2
    knee_wb = core.knee_pu * rated_v * math.sqrt(2 / 3) / omega
    susceptance = max(-transformer.y_core_s.imag, _LEAST_MAGNETISING_PU * y_base)
    knee_a = knee_wb * omega * susceptance
    beyond_a = knee_wb * omega * max(y_base / core.x_saturated_pu, susceptance)
    nodes, star, limbs = circuit.nodes(3), circuit.node(), []
    for limb, node in enumerate(nodes):
        turns = [2 / 3 * (transformer.to_lv * TURN ** (phase - limb)).real for phase in range(3)]
        windings = [(hv[phase], GROUND, turns[phase] / transformer.ratio) for phase in range(3)]
        circuit.coupling([*windings, (node, star, -1.0)])
        name = f"the core's limb {'abc'[limb]}"
        limbs.append(circuit.core(node, star, [knee_wb, 2 * knee_wb], [knee_a, knee_a + beyond_a], name))
        if transformer.y_core_s.real > 1e-9 * y_base:
            circuit.resistor(node, star, 1 / transformer.y_core_s.real)
        if transformer.y_core_s.imag > _LEAST_MAGNETISING_PU * y_base:  # as some converted networks have
            circuit.capacitor(node, star, (transformer.y_core_s.imag + susceptance) / omega)
    return nodes, limbs
