"""A whole HDT between two buses: its circuit wired to its controller."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from hdt_pp.design.hdt import HdtDesign
from hdt_pp.phasors import balanced
from hdt_pp.switching.circuit import Circuit
from hdt_pp.switching.hdt import records
from hdt_pp.switching.hdt.control import control
from hdt_pp.switching.hdt.converter import MainTransformer, SeriesPart, ShuntPart, Windings
from hdt_pp.switching.hdt.start import Start, load_gains
from hdt_pp.switching.probes import Probe
from hdt_pp.switching.steady import Steady

_PEAK = math.sqrt(2 / 3)  # the phase's amplitude per rms line-to-line volt, and amperes per VA / V
_RUNAWAY = 100.0  # times a converter's rated current; a fault through the diodes stays below it


@dataclass(frozen=True)
class Ratings:
    """The nameplate. Voltages are the buses' nominal ones, line to line; losses are shares of a rating."""

    vn_hv_v: float
    vn_lv_v: float
    i_line_a: float  # rated rms current of the winding that has the series part
    max_series_pu: float
    sn_series_va: float
    sn_shunt_va: float
    no_load_loss: float
    load_loss: float
    bypass_current_pu: float


@dataclass(frozen=True)
class Terminals:
    """Where it is connected. `v_control` is the regulated voltage at the LV level; None for the LV bus."""

    hv: Sequence[int]
    lv: Sequence[int]
    i_load: Sequence[Probe]
    v_control: Sequence[Probe] | None = None


class Hdt:
    """The circuit and its controller. Set points are fields of `settings`, which is live during a run."""

    def __init__(
        self,
        circuit: Circuit,
        terminals: Terminals,
        windings: Windings,
        ratings: Ratings,
        design: HdtDesign,
        dead_time_s: float = 0.0,
    ) -> None:
        self.circuit, self.design, self.ratings = circuit, design, ratings
        self.at_hv = design.series_side == "hv"
        idle_w = ratings.no_load_loss * (ratings.sn_series_va + ratings.sn_shunt_va)
        self.link = circuit.link(
            design.dc_link.c_dc_f, design.dc_link.v_dc_v, loss_w=idle_w, name="the DC link"
        )
        shunt_ohm = ratings.load_loss * ratings.vn_lv_v**2 / ratings.sn_shunt_va
        self.shunt = ShuntPart(circuit, terminals.lv, self.link, design, shunt_ohm, dead_time_s)
        self.series: SeriesPart | None = None
        self.v_series = [Probe()] * 3  # what the line gains on its way from HV to LV
        if ratings.max_series_pu > 0:
            self._add_series(terminals, windings, dead_time_s)
        else:
            self.main = MainTransformer(circuit, terminals.hv, terminals.lv, windings)
        self.i_transformer = [a + b for a, b in zip(terminals.i_load, self.shunt.i_drawn, strict=True)]
        self._add_controller(terminals)
        self._set_circuit(windings)

    def _add_series(self, terminals: Terminals, windings: Windings, dead_time_s: float) -> None:
        circuit, design, ratings = self.circuit, self.design, self.ratings
        inner = circuit.nodes(3)
        rated_a = design.coupling.ratio * ratings.i_line_a
        r_ohm = ratings.load_loss * ratings.sn_series_va / (3 * rated_a**2)
        leakage_h = design.controllers.z_coupling_ohm.imag / (2 * math.pi * design.f_hz)
        if self.at_hv:
            leakage_h *= windings.transformer.ratio**2
            self.series = SeriesPart(circuit, terminals.hv, inner, self.link, design, r_ohm, dead_time_s)
            self.main = MainTransformer(circuit, inner, terminals.lv, windings, (leakage_h, 0.0))
        else:
            self.series = SeriesPart(circuit, inner, terminals.lv, self.link, design, r_ohm, dead_time_s)
            self.main = MainTransformer(circuit, terminals.hv, inner, windings, (0.0, leakage_h))
        self.v_series = self.series.line_voltage(self.main.hv if self.at_hv else self.main.lv, leakage_h)
        for coil in self.series.inductors:
            largest_a = (_RUNAWAY + ratings.bypass_current_pu) * rated_a
            circuit.limit(coil.i, largest_a, "the series converter's current")

    def _add_controller(self, terminals: Terminals) -> None:
        v_bus = [self.circuit.voltage(node) for node in terminals.lv]
        self._measured = {
            "i_transformer": self.i_transformer,
            "i_shunt": [coil.i for coil in self.shunt.inductors[:3]],
            "v_bus": v_bus,
            "v_control": terminals.v_control or [],
        }
        commands = {"m_shunt": self.shunt.bridge.commands, "storage_w": self.link.feed_w}
        if series := self.series:
            self._measured |= {
                "i_series": [coil.i for coil in series.inductors],
                "i_winding": series.i_winding,
            }
            tripped = [
                *(switch.command for switch in series.crowbar),
                *(a.blocked for a in series.bridge.arms),
            ]
            commands |= {"m_series": series.bridge.commands, "bypass": tripped}
        self.controller = self.circuit.controller(
            control,
            self.design.ts_s,
            measured=(records.MEASURED, self._measured | {"v_dc": self.link.v}),
            out=(records.OUT, commands),
            settings=records.SETTINGS,
            state=records.STATE,
        )
        self.settings, self.state = self.controller.settings, self.controller.state
        load_gains(self.settings, self.state, self.design.controllers)
        self.settings["is_remote"], self.settings["has_series"] = bool(terminals.v_control), bool(series)
        self.state["first_bypass_s"] = math.inf
        for coil in self.shunt.inductors[:3]:
            largest_a = _RUNAWAY * _PEAK * self.ratings.sn_shunt_va / self.ratings.vn_lv_v
            self.circuit.limit(coil.i, largest_a, "the shunt converter's current")

    def _set_circuit(self, windings: Windings) -> None:
        """Tell the controller the ratios and impedances as built, with the tap where it is."""
        p, design, ratings, data = self.settings, self.design, self.ratings, windings.transformer
        ratio, vn_line_v = (data.ratio, ratings.vn_hv_v) if self.at_hv else (1.0, ratings.vn_lv_v)
        p["to_lv"], p["coupling"] = data.to_lv if self.at_hv else 1.0, design.coupling.ratio / ratio
        p["z_coupling"] = design.controllers.z_coupling_ohm
        z_plain = complex(p["r_source"], p["omega"] * p["l_source"]) - p["z_coupling"]
        p["z_sensed"] = z_plain - 2 * data.z_half_ohm if self.at_hv else z_plain
        p["r_before_core"] = p["r_source"] - data.z_half_ohm.real
        p["y_core"] = data.y_core_s if self.at_hv else 0.0
        p["v_rated"], p["v_dc"], p["c_dc"] = _PEAK * ratings.vn_lv_v, self.link.volt, self.link.farad
        p["max_series"] = ratings.max_series_pu * _PEAK * vn_line_v / ratio
        p["i_line"] = math.sqrt(2) * ratings.i_line_a * ratio
        p["i_bypass"] = ratings.bypass_current_pu * math.sqrt(2) * ratings.i_line_a * design.coupling.ratio
        p["i_shunt"] = _PEAK * ratings.sn_shunt_va / ratings.vn_lv_v

    def allow_for_ripple(self) -> None:
        """Correct the sampled LV voltage for the switching ripple, which an averaged run does not have."""
        filter_ = self.design.circuit
        self.settings["ripple"] = self.design.ts_s**2 / (48 * filter_.l2_h * filter_.c2_f)

    def aim(self, v_series: complex, i_shunt: complex) -> None:
        """Start with these rms phasors: the voltage gained from HV to LV, and the current that is drawn."""
        self.circuit.aim(self.shunt.bridge.arms, {1: zip(self.shunt.i_drawn, balanced(i_shunt), strict=True)})
        if self.series:
            self.circuit.aim(
                self.series.bridge.arms, {1: zip(self.v_series, balanced(v_series), strict=True)}
            )

    def start(self, steady: Steady) -> None:
        """Settle the controller on the circuit's steady state."""
        start = Start(self.settings, self.state, steady)
        start.shunt(self._measured, [arm.v for arm in self.shunt.bridge.arms])
        if series := self.series:
            measured = self._measured | {"v_control": self._measured["v_control"] or self._measured["v_bus"]}
            arms, capacitors = [a.v for a in series.bridge.arms], [c.v for c in series.capacitors]
            per_volt = self.settings["coupling"] / self.design.coupling.ratio
            start.series(measured, arms, capacitors, [per_volt * v for v in self.v_series])
        coils = [*self.shunt.inductors, *(series.inductors if series else [])]
        self.state["dc_integral"] = self.link.loss_w + sum(
            c.ohm * abs(steady.phasor(c.i)) ** 2 for c in coils
        )
