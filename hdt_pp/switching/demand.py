"""A balanced demand that follows its bus's voltage with a lag. With V_f, that voltage low-passed in the
synchronous frame, it draws

    I = conj(S / V_f) + Y (V_0 - V_f)

The first part is a load of constant power. The second cancels the current that a machine's inner voltage
drives through its admittance Y, as that voltage decays to the terminals' with the lag's time constant.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hdt_pp._jit import lean_kernel
from hdt_pp.switching.blocks import clarke, low_pass, phase_value, unit
from hdt_pp.switching.circuit import GROUND, Circuit
from hdt_pp.switching.probes import Probe

_SAMPLE_S = 2e-4
_RISE_S = 1e-3  # of each of two lags on a new power, since a current in an inductance cannot jump
_LEAST_PU = 0.7  # of the voltage before; below it the load is a constant impedance
_ROOT2 = math.sqrt(2)
_MEASURED, _OUT = np.dtype([("v", "f8", 3)]), np.dtype([("i", "f8", 3)])
_SETTINGS = np.dtype(
    [
        *((name, "f8") for name in ("omega", "lag", "rise", "least")),
        *((n, "c16") for n in ("ahead", "y", "v0")),
    ],
    align=True,
)
_STATE = np.dtype([(name, "c16") for name in ("v", "wanted", "rising", "power")], align=True)


@lean_kernel
def _law(t: float, m: Any, p: Any, s: Any, out: Any) -> None:
    turn = unit(p.omega * t)
    s.v = low_pass(s.v, clarke(m.v) * turn.conjugate() / _ROOT2, p.lag)
    s.rising = low_pass(s.rising, s.wanted, p.rise)
    s.power = low_pass(s.power, s.rising, p.rise)
    squared = max(s.v.real**2 + s.v.imag**2, p.least)
    current = s.power.conjugate() * s.v * (1.0 / squared) + p.y * (p.v0 - s.v)
    for phase in range(3):
        out.i[phase] = phase_value(_ROOT2 * current * turn * p.ahead, phase)


class LaggingDemand:
    """Phasors are phase a's, in rms volts. It draws nothing until its power or its voltage changes."""

    def __init__(
        self, circuit: Circuit, nodes: Sequence[int], v_before: complex, lag_s: float, siemens: complex = 0j
    ) -> None:
        self._circuit, self._nodes, self._given = circuit, nodes, (v_before, lag_s, siemens)
        self._sources = [circuit.current_source(node, GROUND) for node in nodes]
        self.i: list[Probe] = [source.i for source in self._sources]

    def connect(self, f_hz: float) -> None:
        """Add its controller, after the devices' own: it samples with them, so the step stays as long."""
        period_s = min((other.sample_s for other in self._circuit.controllers), default=_SAMPLE_S)
        sample_s, (v_before, lag_s, siemens) = period_s * max(round(_SAMPLE_S / period_s), 1), self._given
        self._controller = self._circuit.controller(
            _law,
            sample_s,
            measured=(_MEASURED, {"v": [self._circuit.voltage(node) for node in self._nodes]}),
            out=(_OUT, {"i": [source.command for source in self._sources]}),
            settings=_SETTINGS,
            state=_STATE,
            delay=0,
            name="a demand",
        )
        settings, omega = self._controller.settings, 2 * math.pi * f_hz
        settings["omega"], settings["ahead"] = omega, cmath.rect(1, omega * sample_s)
        settings["lag"], settings["rise"] = (1 - math.exp(-sample_s / tau) for tau in (lag_s, _RISE_S))
        settings["least"], settings["y"] = (_LEAST_PU * abs(v_before)) ** 2, siemens
        settings["v0"] = self._controller.state["v"] = v_before

    def draw(self, power_va: complex) -> Callable[[], None]:
        """The action that sets the power of all three phases."""

        def action() -> None:
            self._controller.state["wanted"] = power_va / 3

        return action
