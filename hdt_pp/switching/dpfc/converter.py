"""A whole DPFC in a circuit: its hardware, joined to its controller."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hdt_pp.design.dpfc import DpfcDesign, lcl
from hdt_pp.design.dpfc.control import third_harmonic_controller
from hdt_pp.devices.dpfc import KIND
from hdt_pp.phasors import ROOT2, balanced
from hdt_pp.switching.circuit import GROUND, Circuit, Targets
from hdt_pp.switching.dpfc import records
from hdt_pp.switching.dpfc.control import control
from hdt_pp.switching.dpfc.hardware import Stack, add_stack, add_third_harmonic_path
from hdt_pp.switching.dpfc.window import start_window, tune
from hdt_pp.switching.probes import Probe
from hdt_pp.switching.steady import Steady

TRIP_CURRENT_PU = 3.0  # assumed, on the peak of a module's rated current
_CYCLE = np.arange(32) / 32  # instants at which the windows are started, in cycles
_PER_MODULE = ("max_series", "sn_series", "max_series_mw", "v_3h")


@dataclass(frozen=True)
class Duty:
    """The line and the operating point. Phasors are rms values of phase a, as the line sees them."""

    record: Any  # the load flow's, solved
    groups: Sequence[int]  # working modules per phase; the last group is the first to fail
    circuits: int
    z_line_ohm: complex
    z_loop_ohm: complex  # that the series voltage drives its current through
    z_bus_ohm: complex
    v_series: complex
    i_shunt: complex
    third_w: float  # that the third harmonic brings to all modules
    averaged: bool


class Dpfc:
    """The modules between the nodes of `bus` and `line`, and the shunt converter at `bus`.

    The shunt converter is averaged: current sources at the bus, and a voltage source for the third harmonic.
    """

    def __init__(
        self,
        circuit: Circuit,
        bus: list[int],
        line: list[int],
        design: DpfcDesign,
        duty: Duty,
        dead_time_s: float,
    ) -> None:
        self.design, self.duty, self.omega = design, duty, 2 * math.pi * design.f_hz
        self.working, record = sum(duty.groups), duty.record
        self.v_base, self.i_base = (ROOT2 * x / math.sqrt(3) for x in (design.vn_v, 1e6 / design.vn_v))
        self.z_third = complex(duty.z_line_ohm.real, 3 * duty.z_line_ohm.imag)
        fed = bool(record["sn_shunt"] > 0 and self.working)
        i_third, v_third = self._third_harmonic() if fed else (0.0, 0.0)

        after, metered = circuit.nodes(3), circuit.nodes(3)
        self.i_line = [
            circuit.resistor(a, b, 0.0).i for a, b in zip(metered if fed else after, line, strict=True)
        ]
        self.stacks = [
            self._add_phase(circuit.scope(f"phase {'abc'[k]}"), bus[k], after[k], dead_time_s)
            for k in range(3)
        ]
        self.v_series = [circuit.voltage(a, b) for a, b in zip(after, bus, strict=True)]
        self.v_bus = [circuit.voltage(node) for node in bus]
        shunts = [
            circuit.current_source(node, GROUND, start={1: phasor})
            for node, phasor in zip(bus, balanced(duty.i_shunt), strict=True)
        ]
        self.i_third, self.v_third, third_commands = Probe(), Probe(), []
        if fed:
            z_line, v_source = duty.z_line_ohm, self.z_third * i_third - v_third
            path = add_third_harmonic_path(
                circuit, bus, after, metered, z_line.real, z_line.imag / self.omega, v_source
            )
            self.i_third, self.v_third, third_commands = path.i, path.source.v, [path.source.command]
        for stacks, v_first in zip(self.stacks, balanced(duty.v_series), strict=True):
            for stack in stacks:
                share = stack.count / max(self.working, 1)
                targets: Targets = {h: [(stack.v_line, share * v)] for h, v in ((1, v_first), (3, v_third))}
                circuit.aim([stack.arm], targets if self.working else {1: [(stack.arm.v, 0j)]})

        first = [stacks[0] for stacks in self.stacks]
        by_group = list(zip(*self.stacks, strict=True))
        measured = {
            "v_bus": self.v_bus,
            "v_line": [circuit.voltage(node) for node in line],
            "i_line": self.i_line,
            "i_third": self.i_third,
            "v_third": self.v_third,
            "i_core": [stack.core.i for stack in first],
            "v_dc": [stack.link.v for stack in first],
        }
        commands = {
            "m": [[stack.arm.commands[0] for stack in stacks] for stacks in self.stacks],
            "bypass": [[[stack.bypass.command, stack.arm.blocked] for stack in group] for group in by_group],
            "feed_w": [[stack.link.feed_w for stack in group] for group in by_group],
            "v_third": third_commands,
            "i_shunt": [source.command for source in shunts],
        }
        self.controller = circuit.controller(
            control,
            design.gains.sample_s,
            measured=(records.MEASURED, measured),
            out=(records.OUT, commands),
            settings=records.SETTINGS,
            state=records.STATE,
        )
        self._describe_modules()
        self._tune_loops(fed)

    def _add_phase(self, circuit: Circuit, start: int, end: int, dead_time_s: float) -> list[Stack]:
        counts = self.duty.groups if self.working else [self.design.modules_per_phase]
        nodes = [start, *circuit.nodes(len(counts) - 1), end]
        return [
            add_stack(
                circuit,
                a,
                b,
                self.design,
                count,
                self.duty.circuits,
                bypassed=not self.working,
                dead_time_s=dead_time_s,
            )
            for a, b, count in zip(nodes, nodes[1:], counts, strict=False)
        ]

    def _third_harmonic(self) -> tuple[float, float]:
        """The rms current and the modules' rms voltage with which the load flow feeds them."""
        rated_v = self.duty.record["dpfc"]["v_3h"] * self.v_base / ROOT2
        return self.duty.third_w / (3 * rated_v), -rated_v

    def _describe_modules(self) -> None:
        design, duty, p = self.design, self.duty, self.controller.settings
        core, f_hz = design.transformer, design.f_hz
        self.controller.state["device"] = p["module"] = duty.record
        for name in _PER_MODULE:
            KIND.holder(p["module"], name)[name] /= max(self.working, 1)
        p["groups"][: len(duty.groups)] = duty.groups
        p["v_base"], p["i_base"], p["circuits"], p["turns"] = (
            self.v_base,
            self.i_base,
            duty.circuits,
            core.turns,
        )
        p["v_dc"], p["c_dc"] = design.bridge.v_dc_v, design.bridge.c_dc_f
        p["magnetising_h"], p["leakage_ohm"] = core.magnetising_h, self.omega * core.leakage_h
        p["trip_a"] = TRIP_CURRENT_PU * duty.record["i_series"] * self.i_base
        p["z_bridge_third"] = complex(design.bridge.r1_ohm, 3 * self.omega * design.filter.l1_h)
        for name, order in (("y_first", 1), ("y_third", 3)):
            y_core = 1 / (1j * order * self.omega * core.magnetising_h)
            p[name] = lcl.shunt_admittance(design.filter.c_f, design.damping, order * f_hz) + y_core
        if not duty.averaged:
            ripple = {2 * design.bridge.f_switching_hz: design.bridge.ripple_a / math.sqrt(12)}
            p["ripple_loss_w"] = lcl.damping_loss(design.filter.c_f, design.damping, {}, ripple)

    def _tune_loops(self, fed: bool) -> None:
        design, duty, p, device = (
            self.design,
            self.duty,
            self.controller.settings,
            self.controller.state["device"],
        )
        gains, z_base = design.gains, self.v_base / self.i_base
        p["sample_s"], p["omega"] = gains.sample_s, self.omega
        p["half_turn"] = cmath.rect(1.0, self.omega * gains.sample_s / 2)
        tune(p["window"], design.f_hz, gains.sample_s)
        p["voltage_rate"], p["dc_rate"] = gains.voltage_rate_per_s, gains.dc_rate_per_s
        p["dc_integral"], p["y_loop"] = gains.dc_integral_per_s2, 1 / duty.z_loop_ohm
        p["flow_rate"], device["gain"] = gains.flow_rate_per_s, z_base / abs(duty.z_bus_ohm)
        if fed:
            filters_h = self.working * design.filter.l1_h / (duty.circuits * design.transformer.turns) ** 2
            path = duty.z_line_ohm + 1j * self.omega * filters_h
            p["third_proportional"], p["third_resonant"] = third_harmonic_controller(path, gains, design.f_hz)
            p["z_third"] = self.z_third

    def start(self, steady: Steady) -> None:
        """Put the controller and the DC links into the steady state of the circuit's phasors."""
        design, duty, s = self.design, self.duty, self.controller.state
        angles = self.omega * steady.time_s + 2 * np.pi * _CYCLE

        def cycle(probe: Probe) -> np.ndarray:
            first, third = (ROOT2 * steady.phasor(probe, h) * np.exp(1j * h * angles) for h in (1, 3))
            return (first + third).real

        for name, probes in (("v_bus", self.v_bus), ("i_line", self.i_line)):
            start_window(s[name], ROOT2 * steady.phasor(probes[0]) * np.exp(1j * angles))
        start_window(s["third_power"], 3 * cycle(self.v_third) * cycle(self.i_third))
        s["frame"], s["shunt"] = (
            cmath.rect(1.0, cmath.phase(steady.phasor(self.v_bus[0]))),
            duty.record["shunt"],
        )
        if not self.working:
            return
        s["series"] = ROOT2 * duty.v_series * duty.circuits / self.working
        start_window(s["given"], s["series"] * np.exp(1j * angles))
        for phase, stacks in zip(s["phases"], self.stacks, strict=True):
            stack, turn_back = stacks[0], self.omega * design.gains.sample_s
            lack_j = _integral(cycle(stack.arm.v) * cycle(stack.arm.i) / stack.count, self.omega)
            start_window(phase["energy"], lack_j)
            for each in stacks:
                each.link.volt = math.sqrt(
                    max(design.bridge.v_dc_v**2 - 2 * lack_j[0] / design.bridge.c_dc_f, 1.0)
                )
            phase["i_core"] = sum(
                ROOT2 * steady.phasor(stack.core.i, h) * cmath.rect(1.0, h * (angles[0] - turn_back))
                for h in (1, 3)
            ).real
            phase["trim"] = ROOT2 * steady.phasor(stack.arm.v - stack.core.v) / stack.count

    def keep_working(self, count: int) -> None:
        """Bypass the last groups, so that `count` modules per phase are left."""
        groups = np.array(self.duty.groups)
        self.controller.settings["groups"][: len(groups)] = groups * (groups.cumsum() <= count)


def _integral(cycle: np.ndarray, omega: float) -> np.ndarray:
    """The integral over time of the oscillating part of a cycle, without a mean."""
    spectrum = np.fft.rfft(cycle)
    return np.fft.irfft(np.r_[0, spectrum[1:] / (1j * omega * np.arange(1, len(spectrum)))], len(cycle))
