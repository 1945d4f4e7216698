"""The dq controller for balanced grids and its impedance-based stability check (Carreno, chapter 3).

A matrix `[[a, -b], [b, a]]` in dq is the complex number `a + jb`. The two eigenloci of such a loop are
the one complex locus at positive and at negative frequencies, which is how they are computed here.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from hdt_pp.checks import non_negative, positive
from hdt_pp.design.hdt.model import Circuit, series_filter, shunt_filter
from hdt_pp.design.linear import Margins, System, margins
from hdt_pp.design.sheet import shown

_F_HZ = np.geomspace(1e-2, 1e6, 6000)


@dataclass(frozen=True)
class DqController:
    """`u = -proportional · x - integral · ∫(x[0] - reference) dt`, eqs. 3.1.1 and 3.1.3.

    `x` is (v1, i1) for the series converter and (i2, is, v2) for the shunt converter.
    """

    proportional: tuple[complex, ...]
    integral: complex


def dq_controllers(
    circuit: Circuit, f_hz: float = 50.0, bandwidth_hz: float = 50.0
) -> tuple[DqController, DqController]:
    """The series and the shunt controller by continuous LQR, the delay left out as in section 3.5.

    The weights are this package's: states count by their stored energy, and `bandwidth_hz` sets the
    integrators. Check the result with `impedance_check`.
    """
    positive(f_hz=f_hz, bandwidth_hz=bandwidth_hz)

    def design(plant: System, weights: list[float]) -> DqController:
        size = len(plant.a)
        a = np.zeros((size + 1, size + 1), dtype=complex)
        a[:size, :size], a[size, 0] = plant.a - 2j * math.pi * f_hz * np.eye(size), 1.0
        b = np.vstack([plant.b, [[0.0]]])
        q = np.diag([*weights, weights[0] * (2 * math.pi * bandwidth_hz) ** 2 / 0.1])
        gain = (b.T @ linalg.solve_continuous_are(a, b, q, np.eye(1)))[0]
        return DqController(tuple(complex(k) for k in gain[:size]), complex(gain[size]))

    return (
        design(series_filter(circuit), [0.1, 0.1 * circuit.l1_h / circuit.c1_f]),
        design(shunt_filter(circuit), [0.1 * w / circuit.c2_f for w in (circuit.l2_h, 0.0, circuit.c2_f)]),
    )


@dataclass(frozen=True)
class DqLoops:
    """Frequency responses of both converters under their dq controllers; `f` is the frequency in dq."""

    circuit: Circuit
    series: DqController
    shunt: DqController
    f_hz: float = 50.0
    delay_s: float = 0.0  # one and a half samples in eq. 3.0.1

    def __post_init__(self) -> None:
        positive(f_hz=self.f_hz)
        non_negative(delay_s=self.delay_s)

    def _feedback(self, controller: DqController, f: ArrayLike) -> NDArray:
        s = 2j * np.pi * np.asarray(f, dtype=float)[..., None]
        first = np.eye(len(controller.proportional))[0]
        return (controller.proportional + first * controller.integral / s) * np.exp(-s * self.delay_s)

    def _return_ratio(self, plant: System, controller: DqController, f: ArrayLike) -> NDArray:
        return (self._feedback(controller, f) * plant.response(np.asarray(f) + self.f_hz)[..., 0]).sum(-1)

    def _closed(
        self, plant: System, controller: DqController, disturbance: list[float], f: ArrayLike
    ) -> NDArray:
        s = 2j * np.pi * (np.asarray(f, dtype=float) + self.f_hz)[..., None, None]
        matrix = s * np.eye(len(plant.a)) - plant.a + plant.b * self._feedback(controller, f)[..., None, :]
        return np.linalg.inv(matrix) @ disturbance

    def series_loop(self, f: ArrayLike) -> NDArray:
        """The non-zero eigenvalue of the return ratio `L_1`, eq. 3.2.7b."""
        return self._return_ratio(series_filter(self.circuit), self.series, f)

    def shunt_loop(self, f: ArrayLike) -> NDArray:
        """The non-zero eigenvalue of the return ratio `L_2`, eq. 3.3.7b."""
        return self._return_ratio(shunt_filter(self.circuit), self.shunt, f)

    def series_impedance(self, f: ArrayLike) -> NDArray:
        """`-Z_se` of eq. 3.2.9b [ohm]: the series converter's drop per ampere, seen from the LV side."""
        c = self.circuit
        return c.coupling**2 * self._closed(series_filter(c), self.series, [1 / c.c1_f, 0], f)[..., 0]

    def shunt_admittance(self, f: ArrayLike) -> NDArray:
        """`Y_p` of eq. 3.3.9b [S]: transformer current per induced volt."""
        c = self.circuit
        return self._closed(shunt_filter(c), self.shunt, [0, 1 / c.ls_h, 0], f)[..., 1]

    def interaction(self, f: ArrayLike) -> NDArray:
        """The return ratio `L_sep` of section 3.4."""
        return self.series_impedance(f) * self.shunt_admittance(f)


@dataclass(frozen=True)
class ImpedanceCheck:
    """The generalised Nyquist criterion on each converter and on the two together."""

    series: Margins = shown("Series loop")
    shunt: Margins = shown("Shunt loop")
    interaction_peak: float = shown("Largest |Z_se Y_p|")  # below 1 meets eq. 3.4.4
    unstable_poles: int = shown("Poles in the right half plane")

    @property
    def stable(self) -> bool:
        """Whether each converter is stable alone and both are together."""
        return self.unstable_poles == 0


def _both_eigenloci(loop: Callable[[NDArray], NDArray]) -> Margins:
    forward, backward = margins(loop, _F_HZ), margins(lambda f: loop(-f), _F_HZ)
    gain = min(forward, backward, key=lambda m: m.gain_margin_db)
    phase = min(forward, backward, key=lambda m: m.phase_margin_degree)
    return Margins(
        gain.gain_margin_db,
        gain.phase_crossover_hz,
        phase.phase_margin_degree,
        phase.gain_crossover_hz,
        min(forward.modulus_margin, backward.modulus_margin),
    )


def _turns(values: NDArray) -> float:
    return float(np.angle(values[1:] / values[:-1]).sum() / (2 * math.pi))


def impedance_check(loops: DqLoops) -> ImpedanceCheck:
    """Margins of both loops and the count of unstable poles of the dq system, delay included."""
    f = np.concatenate([-_F_HZ[::-1], _F_HZ])
    s = 2j * np.pi * f
    interaction = loops.interaction(f)
    unstable = abs(round(_turns(1 + interaction)))
    for plant, loop in ((series_filter, loops.series_loop), (shunt_filter, loops.shunt_loop)):
        # The open loop's poles lie on the axis. Moving them into the left half plane saves indenting it.
        poles = np.append(plant(loops.circuit).poles() - 2j * np.pi * loops.f_hz, 0.0)
        moved = np.prod((s[:, None] - poles) / (s[:, None] + np.abs(poles).max()), axis=1)
        unstable += abs(round(_turns((1 + loop(f)) * moved)))
    return ImpedanceCheck(
        _both_eigenloci(loops.series_loop),
        _both_eigenloci(loops.shunt_loop),
        float(np.abs(interaction).max()),
        2 * unstable,
    )
