"""The exact discrete form of each topology, made when a run first meets it."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from hdt_pp.errors import HdtError
from hdt_pp.switching.elements import Core, Diode
from hdt_pp.switching.equations import Equations
from hdt_pp.switching.probes import Probe
from hdt_pp.switching.records import Tables
from hdt_pp.switching.simd import ROWS, aligned_zeros, in_blocks, padded

MOST_BYTES = 2e9
NEGLIGIBLE = 1e-60  # smaller entries would only lead to subnormal numbers, which are slow


class TableMaker:
    """Keeps the tables of a run. Output rows come in groups, each of which starts a block.

    The first group is the arms' currents and the valves' guards. The last is the audit's: what multiplies
    each source to give its power, the roots of the resistors' losses, and then the limited probes.
    """

    def __init__(
        self,
        equations: Equations,
        step_s: float,
        levels: int,
        measured: Sequence[Probe],
        signals: Sequence[Probe],
        limited: Sequence[Probe],
    ) -> None:
        self.equations, self.step_s, self.levels = equations, step_s, levels
        self.resistors = [branch for branch in equations.circuit.branches if branch.ohm]
        guards = [valve.flux if isinstance(valve, Core) else valve.i for valve in equations.valves]
        powers = [-source.v if source.is_current else -source.i for source in equations.sources]
        powers += [Probe()] * (equations.inputs - len(powers))
        audited = [*powers, *(branch.i for branch in self.resistors), *limited]
        groups = [[*(arm.i for arm in equations.arms), *guards], measured, signals, audited]
        self.first_rows = np.cumsum([0, *(padded(len(group)) for group in groups)]).tolist()
        self.weights = equations.weights([p for g in groups for p in [*g, *[Probe()] * (-len(g) % ROWS)]])
        self.first_loss = self.first_rows[3] + equations.inputs
        self.first_limited = self.first_loss + len(self.resistors)
        self.count = 0
        self.tables: Tables

    def add(self, valve_states: Sequence[int]) -> None:
        made = self._make(valve_states)
        if self.count == 0 or self.count == len(self.tables.transition):
            capacity = max(2 * self.count, 1)
            if capacity * sum(table.nbytes for table in made) > MOST_BYTES:
                raise HdtError(
                    f"The diodes, switches and cores have been in {self.count} combinations, and more would "
                    f"pass the limit of {MOST_BYTES / 1e9:g} GB. Use fewer rectifiers or devices in one run."
                )
            larger = Tables(*(aligned_zeros(capacity, *table.shape) for table in made))
            for new, old in zip(larger, self.tables if self.count else (), strict=False):
                new[: self.count] = old
            self.tables = larger
        for table, entry in zip(self.tables, made, strict=True):
            table[self.count] = np.where(np.abs(entry) < NEGLIGIBLE, 0.0, entry)
        self.count += 1

    def _readout(self, quantities: np.ndarray, valve_states: Sequence[int]) -> np.ndarray:
        eq, ohms = self.equations, self.equations.ohms(valve_states)
        rows = self.weights @ quantities
        rows[self.first_loss : self.first_limited] *= np.sqrt(ohms[[b.index for b in self.resistors], None])
        for number, (valve, state) in enumerate(zip(eq.valves, valve_states, strict=True)):
            if isinstance(valve, Diode) and not state:
                rows[len(eq.arms) + number] = eq.weights([valve.v]) @ quantities
        return rows

    def _make(self, valve_states: Sequence[int]) -> Tables:
        """Arm voltages are constant and sources change linearly, so one exponential covers them too."""
        eq, fine = self.equations, 2**self.levels
        states, arms = eq.states, slice(eq.states + eq.inputs, eq.width)
        topology = eq.topology(valve_states)
        system = np.zeros((eq.width + eq.inputs,) * 2)
        system[:states, : eq.width] = topology.derivative * (self.step_s / fine)
        system[states : states + eq.inputs, eq.width :] = np.eye(eq.inputs) / fine
        unit = np.ones(len(system))  # columns of like size keep the exponential's scaling short
        unit[states : eq.width] = np.abs(system[:states, states : eq.width]).max(axis=0, initial=1.0)
        unit[eq.width :] = unit[states : states + eq.inputs]
        power = linalg.expm(system * unit[:, None] / unit) / unit[:, None] * unit
        power[states:] = np.eye(len(system))[states:] + system[states:]

        response = np.zeros((len(eq.arms), fine + 1, padded(states)))
        response[:, 1, :states] = power[:states, arms].T
        transition = [in_blocks(power[:states])]
        for span in 2 ** np.arange(self.levels):
            later = response[:, 1 : span + 1, :states] @ power[:states, :states].T
            response[:, span + 1 : 2 * span + 1, :states] = later + response[:, span, None, :states]
            power = power @ power
            transition.append(in_blocks(power[:states]))

        rows = self._readout(topology.quantities, valve_states)
        currents = response[:, [1, 2, fine], :states] @ rows[: len(eq.arms), :states].T
        after_step = currents[:, 2] + rows[: len(eq.arms), arms].T
        reaction = np.array([(currents[:, 1] - currents[:, 0]) * fine, after_step])
        return Tables(
            np.array(valve_states, float), np.array(transition), in_blocks(rows), response, reaction
        )
