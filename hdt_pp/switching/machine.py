"""Lays a circuit out in the arrays that the stepping kernel works on."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from hdt_pp.switching import records
from hdt_pp.switching.elements import Core, Diode, Switch
from hdt_pp.switching.equations import Equations
from hdt_pp.switching.probes import Probe
from hdt_pp.switching.records import Machine
from hdt_pp.switching.simd import ROWS, aligned_zeros, law_address, padded
from hdt_pp.switching.tables import TableMaker
from hdt_pp.switching.timing import Timing

DIODE_THRESHOLD_V = 1e-3  # keeps rounding noise from turning diodes on
LEAST_LINK_SHARE = 0.1  # below this share of its voltage, a link's constant powers become constant currents


def _table(record: np.dtype, rows: Iterable[dict[str, Any]]) -> np.ndarray:
    return np.array([tuple(row.get(name, 0) for name in record.names or ()) for row in rows], record)


def _chained(sums: Sequence[Sequence[tuple[int, float]]]) -> np.ndarray:
    """The first term of each sum, and then all further ones."""
    rows = [{"from_at": terms[0][0], "weight": terms[0][1]} for terms in sums]
    for last, terms in enumerate(sums):
        for place, weight in terms[1:]:
            rows[last]["following"] = len(rows)
            rows.append({"from_at": place, "weight": weight})
            last = len(rows) - 1
    return _table(records.TERM, rows)


def _distinct(probes: Iterable[Probe]) -> dict[Any, Probe]:
    """The network's parts of these probes, each once."""
    return {_key(probe): probe.in_network() for probe in probes if _key(probe)}


def _key(probe: Probe) -> Any:
    return frozenset(probe.in_network().terms.items())


class Assembly:
    """A circuit that is ready to step. The board begins with the commands, each in its slot."""

    def __init__(
        self, equations: Equations, signals: Sequence[Probe], timing: Timing, start: np.ndarray
    ) -> None:
        self.equations, self.timing, circuit = equations, timing, equations.circuit
        measured = [probe for controller in circuit.controllers for _, probe in controller.readings]
        self.groups = [_distinct(probes) for probes in (measured, signals, (p for p, _, _ in circuit.limits))]
        measured_rows, signal_rows, limited_rows = (list(group.values()) for group in self.groups)
        self.maker = TableMaker(
            equations, timing.step_s, timing.levels, measured_rows, signal_rows, limited_rows
        )
        self.maker.add(equations.initial_valves())

        sizes = [len(circuit.commands), len(circuit.links), len(equations.valves)]
        sizes += [sum(c.out_type.itemsize for c in circuit.controllers) // 8]
        sizes += [sum(c.measured_type.itemsize for c in circuit.controllers) // 8]
        self.links_at, self.valves_at, self.outputs_at, self.measured_at, self.zero_at = np.cumsum(
            sizes
        ).tolist()
        self.rows_at = padded(self.zero_at + 1)
        self.board = aligned_zeros(self.rows_at + self.maker.first_rows[-1])
        self.board[: self.links_at] = [command.value for command in circuit.commands]
        self.board[self.links_at : self.valves_at] = [link.volt for link in circuit.links]
        self.board[self.valves_at : self.outputs_at] = equations.initial_valves()

        self.gathers: list[dict[str, Any]] = []
        self.terms: list[list[tuple[int, float]]] = []  # by gather: places on the board, and weights
        controllers, wires = self._controllers()
        signal_gather = len(self.gathers)
        self._gather(signals, 1, held=[self._jumps(probe) for probe in signals])
        self._gather(
            [probe for probe, _, _ in circuit.limits], 2, limit=[limit for _, limit, _ in circuit.limits]
        )
        now, trial = (aligned_zeros(equations.width + equations.inputs + 2 * ROWS) for _ in range(2))
        now[: equations.width] = start
        legs, cells = self._legs()
        valves, bounds = self._valves()
        per_step = sum(2 * math.ceil(leg["halves_per_step"]) + 4 for leg in legs)
        self.machine = Machine(
            run=self._run(signal_gather, signal_gather + len(signals)),
            board=self.board,
            now=now,
            trial=trial,
            legs=legs,
            leg_times=np.full(
                max(len(legs), 1), math.inf if timing.averaged or not len(legs) else timing.first_step, float
            ),
            cells=cells,
            arms=_table(records.ARM, ({"blocked_at": arm.blocked.slot} for arm in equations.arms)),
            links=self._links(),
            edges=np.zeros(per_step, records.EDGE),
            valves=valves,
            bounds=bounds,
            ramps=self._ramps(start),
            controllers=controllers,
            wires=wires,
            gathers=_table(records.GATHER, self.gathers),
            terms=_chained(self.terms),
            recording=np.zeros((len(signals), len(timing.samples))),
        )
        self._read_start(start)

    def _jumps(self, probe: Probe) -> bool:
        """Whether it is an arm's voltage, a switch's state or a controller's output: no mean suits those."""
        is_arm = any(probe.terms.keys() == arm.v.terms.keys() for arm in self.equations.arms)
        return is_arm or any(kind in ("closed", "output") for kind, _ in probe.terms)

    def _read_start(self, start: np.ndarray) -> None:
        """Give the board, the arms and the energy accounts the values that a step before would have left."""
        blocks, run = self.maker.tables.readout[0], self.machine.run
        rows = (self.machine.now[: blocks.shape[1]] @ blocks).ravel()
        self.board[self.rows_at :] = rows
        self.machine.arms["base"] = rows[: len(self.equations.arms)]
        sources = start[self.equations.states :][: self.equations.inputs]
        run["power"] = sources @ rows[self.maker.first_rows[3] : self.maker.first_loss]
        run["loss"] = np.sum(rows[self.maker.first_loss : self.maker.first_limited] ** 2)

    def _run(self, signal_gather: int, limit_gather: int) -> np.ndarray:
        eq, timing = self.equations, self.timing
        names = ("measured_block", "signal_block", "audit_block", "last_block")
        fields = {name: row // ROWS for name, row in zip(names, self.maker.first_rows[1:], strict=True)}
        fields |= {"states": eq.states, "inputs": eq.inputs, "waves": sum(bool(s.wave) for s in eq.sources)}
        fields |= {
            name: getattr(timing, name)
            for name in ("levels", "averaged", "step_s", "spacing", "window", "audit_every")
        }
        fields |= {"signal_gather": signal_gather, "limit_gather": limit_gather, "rows_at": self.rows_at}
        fields |= {
            "step": timing.first_step,
            "audited": timing.first_step,
            "resistors": len(self.maker.resistors),
        }
        fields["first_sample"] = timing.samples.start
        return _table(records.RUN, [fields | {"topologies": 1, "culprit": -1}])

    def _gather(self, probes: Sequence[Probe], group: int, **fields: Sequence[float]) -> None:
        """Note how to add up each probe from its output row and from other places on the board."""
        first_row = (self.maker.first_rows[1], self.maker.first_rows[2], self.maker.first_limited)[group]
        rows = {key: self.rows_at + first_row + number for number, key in enumerate(self.groups[group])}
        valves = {valve.index: self.valves_at + number for number, valve in enumerate(self.equations.valves)}
        for number, probe in enumerate(probes):
            terms = [(rows[key], 1.0)] if (key := _key(probe)) else []
            for (kind, index), weight in probe.terms.items():
                places = {
                    "link": self.links_at + index,
                    "output": self.outputs_at + index,
                    "closed": valves.get(index),
                }
                if kind in places:
                    terms.append((places[kind], weight))
            self.terms.append(terms or [(self.zero_at, 0.0)])
            self.gathers.append({name: values[number] for name, values in fields.items()})

    def _controllers(self) -> tuple[np.ndarray, np.ndarray]:
        rows, wires, measured_at = [], list[dict[str, int]](), self.measured_at
        for c in self.equations.circuit.controllers:
            out_at = self.outputs_at + c.first_output
            row = {"first_gather": len(self.gathers), "first_wire": len(wires), "out_at": out_at}
            self._gather(
                [p for _, p in c.readings], 0, to_at=[measured_at + place for place, _ in c.readings]
            )
            wires += [{"from_at": out_at + place, "to_at": command.slot} for place, command in c.wires]
            row |= {"last_gather": len(self.gathers), "last_wire": len(wires), "delay": c.delay}
            row["law"] = law_address(c.law, c.measured_type, c.settings.dtype, c.state.dtype, c.out_type)
            row["measured"], row["out"] = (self.board.ctypes.data + 8 * at for at in (measured_at, out_at))
            row["settings"], row["state"] = c.settings.base.ctypes.data, c.state.base.ctypes.data
            row |= {"outputs": c.out_type.itemsize // 8, "next_step": self.timing.first_step}
            rows.append({**row, "period": c.sample_s / self.timing.step_s})
            measured_at += c.measured_type.itemsize // 8
        return _table(records.CONTROLLER, rows), _table(records.WIRE, wires)

    def _legs(self) -> tuple[np.ndarray, np.ndarray]:
        """The legs start between their levels, and the first comparison puts them on one."""
        step_s, legs = self.timing.step_s, []
        cells: dict[tuple[int, int], dict[str, Any]] = {}
        for number, arm in enumerate(self.equations.arms):
            for leg in arm.legs:
                place = {"arm": number, "link": leg.link.index}
                cell = cells.setdefault((number, leg.link.index), {**place, "span": 0.0, "cell": len(cells)})
                cell["span"] += abs(leg.gain) / 2
                carrier = {"halves_per_step": 2 * leg.carrier_hz * step_s, "offset": -2 * leg.shift}
                events = {"next_compare": self.timing.first_step, "due": math.inf, "half": -(2**62)}
                fixed = {"gain": leg.gain, "latched": leg.latched, "dead_time": leg.dead_time_s / step_s}
                legs.append(
                    {**cell, **carrier, **events, **fixed, "command_at": leg.command.slot, "m": math.nan}
                )
        return _table(records.LEG, legs), _table(records.CELL, cells.values())

    def _links(self) -> np.ndarray:
        rows = (
            {
                "volt_at": self.links_at + link.index,
                "feed_a_at": link.feed_a.slot,
                "feed_w_at": link.feed_w.slot,
                "volts_per_step": self.timing.step_s / link.farad,
                "siemens": 1 / link.ohm,
                "loss_w": link.loss_w,
                "least_v": LEAST_LINK_SHARE * link.volt,
            }
            for link in self.equations.circuit.links
        )
        return _table(records.LINK, rows)

    def _valves(self) -> tuple[np.ndarray, np.ndarray]:
        rows, bounds = list[dict[str, Any]](), list[tuple[float, float]]()
        for valve, state in zip(self.equations.valves, self.equations.initial_valves(), strict=True):
            first = len(bounds)
            if isinstance(valve, Core):
                knees = [-math.inf, *valve.flux_wb[1:-1], math.inf]
                bounds += itertools.pairwise(knees)
            elif isinstance(valve, Diode):
                bounds += [(-math.inf, DIODE_THRESHOLD_V), (0.0, math.inf)]
            else:
                bounds += [(-math.inf, math.inf)] * 2
            row = {"state": state, "first_bound": first, "state_at": self.valves_at + len(rows), "sign": 1.0}
            row["low"], row["high"] = bounds[first + state]
            rows.append({**row, "command_at": valve.command.slot if isinstance(valve, Switch) else -1})
        return _table(records.VALVE, rows), np.array(bounds, float).reshape(-1, 2)

    def _ramps(self, start: np.ndarray) -> np.ndarray:
        """A commanded source takes its controller's sample period to reach a new value."""
        controllers = self.equations.circuit.controllers
        steps = {cmd: round(c.sample_s / self.timing.step_s) for c in controllers for _, cmd in c.wires}
        commands = [source.command for source in self.equations.sources if not source.wave]
        rows = (
            {"command_at": c.slot, "steps": max(steps.get(c, 1), 1), "target": math.nan} for c in commands
        )
        return _table(records.RAMP, rows)

    def stored_energy(self) -> float:
        volts = self.board[self.links_at : self.valves_at]
        links = zip(self.equations.circuit.links, volts, strict=True)
        in_links = sum(link.farad * volt**2 / 2 for link, volt in links if math.isfinite(link.farad))
        return float(self.equations.stored_energy(self.machine.now) + in_links)
