"""The DVR's voltage loop: feed-forward of the missing voltage, and resonant feedback of the load voltage.

Chen names these two paths and gives no gains. Each phase computes

    u = share · lowpass(v_ref - v_grid) + 2 rate s / (s² + ω²) · (v_ref - v_load)

from the voltages' means over the last sample, and applies it one sample later. On an inductive grid the
feed-forward returns the load current's own voltage drop with a lag, which acts as a negative resistance. So
its share depends on the grid and on the load.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hdt_pp.design.cascade import rotation
from hdt_pp.design.linear import System, delayed, discretise, feedback, pole_radius, series
from hdt_pp.design.sheet import shown

# From quick to cautious: (feed-forward share, feedback rate over the grid's angular frequency).
_SETTINGS = ((0.9, 0.6), (0.8, 0.6), (0.65, 0.6), (0.5, 0.5), (0.3, 0.4), (0.0, 0.3), (0.0, 0.1), (0.0, 0.03))
_GAIN_RESERVE = 1.1
_GRID_RESERVE = 2.0
_STRAY_PU = 1e-3  # assumed reactance of the leads to the load
_LEAST_LOAD_PU = 0.01


@dataclass(frozen=True)
class Circuit:
    """One phase: the grid, the filter with a resistor in series with its capacitor, and the rated load."""

    f_hz: float
    l_h: float
    c_f: float
    r_damping_ohm: float
    r_grid_ohm: float
    l_grid_h: float
    z_rated_ohm: float


@dataclass(frozen=True)
class VoltageControl:
    """The settings of the voltage loop."""

    f_sample_hz: float = shown("Sample rate", "Hz")
    feedforward_pu: float = shown("Feed-forward share", "pu")
    f_feedforward_hz: float = shown("Feed-forward corner", "Hz")
    feedback_per_s: float = shown("Resonant feedback rate", "1/s")

    @property
    def smoothing(self) -> float:
        """Share of its input that the feed-forward's low-pass takes in at each sample."""
        return -math.expm1(-2 * math.pi * self.f_feedforward_hz / self.f_sample_hz)


def plant(circuit: Circuit, load_pu: complex) -> System:
    """From the cascade's voltage to the grid-side and load voltages, for a load of power `load_pu`.

    A lagging load is R and L in series, a leading one R and C in parallel. Generation feeds a set current,
    which to small signals is no load. States: inductor current, capacitor voltage, line current, and the
    voltage of a leading load.
    """
    omega, z_rated, r_d = 2 * math.pi * circuit.f_hz, circuit.z_rated_ohm, circuit.r_damping_ohm
    admittance = complex(max(load_pu.real, _LEAST_LOAD_PU), -load_pu.imag) / z_rated
    leading = admittance.imag > 1e-6 * admittance.real
    z_series = 0j if leading else 1 / admittance
    l_loop = circuit.l_grid_h + (z_series.imag + _STRAY_PU * z_rated) / omega
    i_l, v_c, i_line, v_bank = np.eye(4)
    injected = v_c + r_d * (i_l - i_line)
    slope = (injected - (circuit.r_grid_ohm + z_series.real) * i_line - v_bank) / l_loop
    charging = (i_line - admittance.real * v_bank) * omega / admittance.imag if leading else 0 * v_bank
    a = np.array([-injected / circuit.l_h, (i_l - i_line) / circuit.c_f, slope, charging])
    v_grid = -circuit.r_grid_ohm * i_line - circuit.l_grid_h * slope
    n = 4 if leading else 3
    c = np.array([v_grid, v_grid + injected])
    return System(a[:n, :n], i_l[:n, None] / circuit.l_h, c[:, :n], np.zeros((2, 1)))


def controller(control: VoltageControl, f_hz: float) -> System:
    """From the shortfalls of the grid-side and load voltages to the cascade's voltage."""
    ts = 1 / control.f_sample_hz
    share, smoothing, step = control.feedforward_pu, control.smoothing, 2 * control.feedback_per_s * ts
    turn = rotation(2 * math.pi * f_hz * ts)
    a, b = np.zeros((3, 3)), np.zeros((3, 2))
    a[0, 0], b[0, 0] = 1 - smoothing, smoothing
    a[1:, 1:], b[1:, 1] = turn, step * turn[:, 0]
    return System(
        a, b, np.array([[share * (1 - smoothing), 1, 0]]), np.array([[share * smoothing, step]]), ts
    )


def sampled_means(system: System, ts_s: float) -> System:
    """Sample a system that has no direct path: its inputs are held, its outputs averaged over each sample."""
    states, outputs = len(system.a), len(system.c)
    a = np.pad(np.vstack([system.a, system.c / ts_s]), ((0, 0), (0, outputs)))
    b, c = np.pad(system.b, ((0, outputs), (0, 0))), np.eye(outputs, states + outputs, k=states)
    held = discretise(System(a, b, c, system.d), ts_s)
    return replace(held, a=held.a - c.T @ c)  # the integrals start afresh


def open_loop(circuit: Circuit, control: VoltageControl, load_pu: complex) -> System:
    """The loop, cut at the cascade's voltage, with one sample of delay."""
    sampled = delayed(sampled_means(plant(circuit, load_pu), 1 / control.f_sample_hz))
    return series(sampled, controller(control, circuit.f_hz))


def checked_loads(load_pu: complex) -> tuple[complex, ...]:
    """The given load, a tenth of it, and rated loads of power factor 1 and 0.7 lagging."""
    return load_pu, load_pu / 10, 1 + 0j, complex(0.7, math.sqrt(1 - 0.7**2))


def worst_pole_radius(circuit: Circuit, control: VoltageControl, load_pu: complex) -> float:
    """The largest closed-loop pole over `checked_loads`."""
    return max(pole_radius(feedback(open_loop(circuit, control, load))) for load in checked_loads(load_pu))


def tune(
    circuit: Circuit,
    load_pu: complex,
    f_sample_hz: float,
    f_feedforward_hz: float,
    feedforward_pu: float | None,
    feedback_per_s: float | None,
) -> VoltageControl:
    """The quickest setting that is also stable with 10 % more gain, on this grid and one twice as weak.

    If there is none, the most cautious one, which the caller checks. Given values are kept.
    """
    weaker = replace(
        circuit, r_grid_ohm=_GRID_RESERVE * circuit.r_grid_ohm, l_grid_h=_GRID_RESERVE * circuit.l_grid_h
    )
    for share, rate_pu in _SETTINGS:
        share = share if feedforward_pu is None else feedforward_pu
        rate = rate_pu * 2 * math.pi * circuit.f_hz if feedback_per_s is None else feedback_per_s
        control = VoltageControl(f_sample_hz, share, f_feedforward_hz, rate)
        keener = replace(control, feedforward_pu=_GAIN_RESERVE * share, feedback_per_s=_GAIN_RESERVE * rate)
        trials = (weaker, keener), (circuit, keener), (circuit, control)
        if all(worst_pole_radius(*trial, load_pu) < 1 for trial in trials):
            break
    return control
