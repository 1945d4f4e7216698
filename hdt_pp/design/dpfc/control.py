"""The DPFC's sampled control loops, and the linear models that prove them stable.

Martins 2014 gives no controller. These loops are our own:

- A bank of resonators, the window, splits each measurement into its mean and its first harmonics.
- The flow loop moves the series voltage's phasor by `flow_rate Z_loop` times the current's error.
- In each module a resonator makes the fundamental on the transformer follow that phasor.
- The shunt converter drives the third-harmonic current with a proportional-resonant controller.
- A PI controller on the energy in the modules' DC links asks for third-harmonic power.

Every output acts one sample after its measurement. The models are referred to one module's secondary.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hdt_pp.design import linear
from hdt_pp.design.dpfc.lcl import Damping, LclFilter
from hdt_pp.design.linear import Margins, System
from hdt_pp.design.sheet import shown

WINDOW_HARMONICS = 6
# The third harmonic may exceed its rating by this factor while the DC link's loop acts.
THIRD_HARMONIC_HEADROOM = 1.1


@dataclass(frozen=True)
class Gains:
    """The settings of all loops."""

    sample_s: float = shown("Sampling period", "s")
    flow_rate_per_s: float = shown("Flow loop's rate", "1/s")
    voltage_rate_per_s: float = shown("Module voltage loop's rate", "1/s")
    dc_rate_per_s: float = shown("DC link loop's rate", "1/s")
    third_rate_per_s: float = shown("Third-harmonic current loop's rate", "1/s")

    @property
    def dc_integral_per_s2(self) -> float:
        """Integral gain of the DC link loop, which makes it critically damped but for the window."""
        return self.dc_rate_per_s**2 / 4

    @property
    def third_resonant_per_s(self) -> float:
        """The rate at which the resonator removes the third-harmonic current's last error."""
        return self.third_rate_per_s / 8


@dataclass(frozen=True, eq=False)
class Loop:
    """One loop's gain, opened at its controller, with its stability once closed."""

    gain: System
    f_hz: NDArray
    centre_hz: float
    pole_radius: float = shown("Pole radius")
    margins: Margins = shown("Margins")

    def response(self, f_hz: NDArray) -> NDArray:
        """The loop gain at a distance `f_hz` from the frequency that the loop controls."""
        return self.gain.response(self.centre_hz + f_hz)


@dataclass(frozen=True)
class ModulePlant:
    """The passive parts between a module's bridge and its transformer's ideal core."""

    lcl: LclFilter
    damping: Damping
    r1_ohm: float
    magnetising_h: float

    def feeding(self, z_ohm: complex, f_hz: float) -> System:
        """Inputs: the bridge's voltage, a source in the line. Outputs: line current, filter voltage.

        `z_ohm` closes the line's loop; it counts as a resistance and an inductance.
        """
        parallel = self.damping.kind == "parallel"
        states = 6 if parallel else 5
        forms = np.eye(states + 2)
        i_1, v_c, i_line, i_core, i_d = forms[:5]
        bridge, source = forms[states:]
        r_d, l_d, c_d = self.damping.r_ohm, self.damping.l_h, self.damping.c_f
        assert l_d is not None
        into_shunt = i_1 - i_line - i_core
        if parallel:
            assert c_d is not None
            v, into_c, damper = v_c, into_shunt - i_d, [(v_c - r_d * i_d - forms[5]) / l_d, i_d / c_d]
        else:
            v_d = r_d * (into_shunt - i_d)
            v, into_c, damper = v_c + v_d, into_shunt, [v_d / l_d]
        slopes = np.array(
            [
                (bridge - self.r1_ohm * i_1 - v) / self.lcl.l1_h,
                into_c / self.lcl.c_f,
                (v + source - z_ohm.real * i_line) / (z_ohm.imag / (2 * math.pi * f_hz) + self.lcl.l2_h),
                v / self.magnetising_h,
                *damper,
            ]
        )
        outputs = np.array([i_line, v])
        return System(slopes[:, :states], slopes[:, states:], outputs[:, :states], outputs[:, states:])


def _resonators(turns: NDArray, gains: NDArray | complex, ts_s: float) -> System:
    """Integrators of one input, each in a frame that turns by its entry of `turns` per sample; summed."""
    step = np.broadcast_to(gains, turns.shape)
    return System(
        np.diag(turns), (turns * step)[:, None], np.ones((1, len(turns))), step.sum().reshape(1, 1), ts_s
    )


def _turns(harmonics: NDArray | list[int], f_hz: float, ts_s: float) -> NDArray:
    return np.exp(2j * math.pi * f_hz * ts_s * np.asarray(harmonics))


def window(harmonic: int, f_hz: float, ts_s: float) -> System:
    """From a signal to the window's estimate of one harmonic, which settles in about one cycle."""
    harmonics = np.arange(-WINDOW_HARMONICS, WINDOW_HARMONICS + 1)
    turns, gain = _turns(harmonics, f_hz, ts_s)[:, None], f_hz * ts_s
    corrected = np.eye(len(harmonics)) - gain
    return System(turns * corrected, turns * gain, corrected[harmonics == harmonic], np.array([[gain]]), ts_s)


def _regulated_module(plant: ModulePlant, z_ohm: complex, gains: Gains, f_hz: float) -> System:
    """With its voltage loop closed. Inputs: the voltage's reference, the source. Output: line current."""
    ts_s = gains.sample_s
    sampled = linear.delayed(linear.discretise(plant.feeding(z_ohm, f_hz), ts_s))
    trim = _resonators(_turns([1, -1], f_hz, ts_s), gains.voltage_rate_per_s * ts_s, ts_s)
    bridge, (current, voltage) = sampled.b[:, :1], np.split(sampled.c, 2)
    return System(
        np.block([[sampled.a - bridge @ trim.d @ voltage, bridge @ trim.c], [-trim.b @ voltage, trim.a]]),
        np.block([[bridge @ (1 + trim.d), sampled.b[:, 1:]], [trim.b, np.zeros((2, 1))]]),
        np.hstack([current, np.zeros((1, 2))]),
        np.zeros((1, 2)),
        ts_s,
    )


def _from_input(system: System, index: int) -> System:
    return System(system.a, system.b[:, [index]], system.c, system.d[:, [index]], system.ts_s)


def _closed(name: str, gain: System, centre_hz: float, f_hz: NDArray, remedy: str) -> Loop:
    radius = linear.require_stable(name, linear.pole_radius(linear.feedback(gain)), remedy)
    return Loop(gain, f_hz, centre_hz, radius, linear.margins(lambda f: gain.response(centre_hz + f), f_hz))


def _frequencies(ts_s: float) -> NDArray:
    return np.geomspace(0.11, 0.49 / ts_s, 240)


def flow_loop(plant: ModulePlant, z_loop_ohm: complex, gains: Gains, f_hz: float) -> Loop:
    """The flow loop around the modules' voltage loops, for space vectors of the three phases."""
    ts_s = gains.sample_s
    module = _from_input(_regulated_module(plant, z_loop_ohm, gains, f_hz), 0)
    linear.require_stable(
        "modules' voltage loop",
        linear.pole_radius(module),
        "Lower voltage_rate_per_s, or damp the filter more.",
    )
    integrator = _resonators(_turns([1], f_hz, ts_s), gains.flow_rate_per_s * ts_s * z_loop_ohm, ts_s)
    gain = linear.series(integrator, module, window(1, f_hz, ts_s))
    f = _frequencies(ts_s)
    return _closed("flow loop", gain, f_hz, np.concatenate([-f[::-1], f]), "Lower flow_rate_per_s.")


def third_harmonic_controller(z_ohm: complex, gains: Gains, f_hz: float) -> tuple[float, complex]:
    """Proportional gain [ohm] and resonant gain [ohm/s] for a path that has `z_ohm` at the fundamental."""
    proportional = gains.third_rate_per_s * z_ohm.imag / (2 * math.pi * f_hz)
    return proportional, gains.third_resonant_per_s * (proportional + complex(z_ohm.real, 3 * z_ohm.imag))


def third_harmonic_loop(plant: ModulePlant, z_line_ohm: complex, gains: Gains, f_hz: float) -> Loop:
    """The shunt converter's loop on the zero-sequence current, which flows through line and modules."""
    ts_s = gains.sample_s
    with_modules = z_line_ohm + 2j * math.pi * f_hz * plant.lcl.l1_h
    proportional, resonant = third_harmonic_controller(with_modules, gains, f_hz)
    bank = _resonators(_turns([3, -3], f_hz, ts_s), ts_s * np.array([resonant, resonant.conjugate()]), ts_s)
    controller = System(bank.a, bank.b, bank.c, bank.d + proportional, ts_s)
    gain = linear.series(controller, _from_input(_regulated_module(plant, z_line_ohm, gains, f_hz), 1))
    return _closed("third-harmonic current loop", gain, 0.0, _frequencies(ts_s), "Lower third_rate_per_s.")


def dc_link_loop(gains: Gains, f_hz: float) -> Loop:
    """The loop on the stored energy, with the third-harmonic current's loop as a first-order lag."""
    ts_s = gains.sample_s
    controller = linear.transfer([gains.dc_rate_per_s, gains.dc_integral_per_s2], [1, 0])
    storage = linear.transfer([1], [1 / gains.third_rate_per_s, 1, 0])
    gain = linear.series(
        linear.discretise(controller, ts_s),
        linear.delayed(linear.discretise(storage, ts_s)),
        window(0, f_hz, ts_s),
    )
    return _closed("DC link loop", gain, 0.0, _frequencies(ts_s), "Lower dc_rate_per_s.")
