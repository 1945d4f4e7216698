"""From a circuit to its state equations, for any state of its diodes, switches and cores.

Every inductor gets a parallel resistor and every capacitor a series one, each with a time constant of one
nanosecond. All of them are then independent states in every topology, whatever cut-sets and loops the circuit
has, and the rest is a resistive network. At 50 Hz these resistors change an impedance by 3e-7.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from hdt_pp.errors import InputError
from hdt_pp.switching.circuit import Circuit
from hdt_pp.switching.elements import Arm, Branch, Capacitor, Core, Diode, Inductor, Source, Switch
from hdt_pp.switching.probes import Probe

PARASITIC_S = 1e-9
OFF_RATIO = 1e10  # of a diode's or switch's resistance when off to that when on


class Topology(NamedTuple):
    """Linear maps of the vector of states, sources and arm voltages."""

    derivative: np.ndarray  # to the states' derivatives
    quantities: np.ndarray  # to the node voltages, the branch currents and the states


class Equations:
    """The tableau of a circuit. A state is scaled so that half its square is the element's energy."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        self.stores: list[Inductor | Capacitor] = [*circuit.of_kind(Inductor), *circuit.of_kind(Capacitor)]
        sources = circuit.of_kind(Source)
        self.sources = [s for s in sources if s.wave] + [s for s in sources if not s.wave]
        self.arms = circuit.of_kind(Arm)
        self.valves: list[Branch] = [
            *circuit.of_kind(Switch),
            *circuit.of_kind(Diode),
            *circuit.of_kind(Core),
        ]
        self.states = len(self.stores)
        self.inputs = len(self.sources) + bool(circuit.of_kind(Core))  # saturated cores need a constant 1
        self.width = self.states + self.inputs + len(self.arms)
        self.column = {branch.index: place for place, branch in enumerate([*self.stores, *self.sources])}
        self.column |= {arm.index: self.states + self.inputs + k for k, arm in enumerate(self.arms)}
        self.scale = np.sqrt([s.henry if isinstance(s, Inductor) else s.farad for s in self.stores])
        self.nodes, self.branches = len(circuit.node_numbers), len(circuit.branches)
        self.incidence = np.zeros((self.nodes, self.branches))
        for branch in circuit.branches:
            for a, b, turns in branch.windings:
                self.incidence[a, branch.index] += turns
                self.incidence[b, branch.index] -= turns
        self.incidence[0] = 0.0
        self.pins = self._pins()

    def _pins(self) -> np.ndarray:
        """What to add to the tableau to make floating potentials, and currents in ideal loops, zero."""
        branches = self.circuit.branches
        imposed = [isinstance(b, Source) and b.is_current for b in branches]
        ideal = [
            not (b.ohm or isinstance(b, Inductor | Capacitor) or i)
            for b, i in zip(branches, imposed, strict=True)
        ]
        floating = _null_space(self.incidence[:, ~np.array(imposed, bool)].T)
        loops = np.zeros((self.branches, 0))
        if any(ideal):
            found = _null_space(self.incidence[:, ideal])
            loops = np.zeros((self.branches, found.shape[1]))
            loops[ideal] = found
        for branch in [*self.sources, *self.arms]:
            if imposed[branch.index] and np.abs(self.incidence[:, branch.index] @ floating).max() > 1e-9:
                raise InputError(f"{branch.name}: its current has no path. Add one, such as a resistor.")
            if np.abs(loops[branch.index]).max(initial=0.0) > 1e-9:
                raise InputError(f"{branch.name}: it is short-circuited. Put an impedance in its loop.")
        return linalg.block_diag(floating @ floating.T, loops @ loops.T)

    def initial_valves(self) -> list[int]:
        """Switches as they are told, diodes off and cores unsaturated."""
        closed = {s.index: int(s.command.value > 0.5) for s in self.circuit.of_kind(Switch)}
        return [
            len(v.flux_wb) // 2 - 1 if isinstance(v, Core) else closed.get(v.index, 0) for v in self.valves
        ]

    def ohms(self, valve_states: Sequence[int]) -> np.ndarray:
        """Each branch's series resistance."""
        ohms = np.array([branch.ohm for branch in self.circuit.branches])
        for valve, state in zip(self.valves, valve_states, strict=True):
            ohms[valve.index] *= 1.0 if state else OFF_RATIO
        return ohms

    def topology(self, valve_states: Sequence[int]) -> Topology:
        """Solve the resistive network in which the states, sources and arms are given.

        Each branch's law is `on_v * v + on_i * i = given`.
        """
        ohms = self.ohms(valve_states)
        on_v, on_i, given = np.ones(self.branches), -ohms, np.zeros((self.branches, self.width))
        for index, column in self.column.items():
            branch, given[index, column] = self.circuit.branches[index], 1.0
            if isinstance(branch, Inductor):
                leak = PARASITIC_S / branch.henry
                on_v[index], on_i[index] = -leak, 1.0 + leak * branch.ohm
            elif isinstance(branch, Capacitor):
                on_i[index] -= PARASITIC_S / branch.farad
            elif isinstance(branch, Source) and branch.is_current:
                on_v[index], on_i[index] = 0.0, 1.0
        given[:, : self.states] /= self.scale
        for valve, state in zip(self.valves, valve_states, strict=True):
            if isinstance(valve, Core):
                slope, given[valve.index, self.states + self.inputs - 1] = valve.segment(state)
                given[valve.index, self.column[valve.index]] = slope * math.sqrt(valve.henry)
        tableau = self.pins.copy()
        tableau[: self.nodes, self.nodes :] += self.incidence
        tableau[self.nodes :, : self.nodes] += on_v[:, None] * self.incidence.T
        tableau[self.nodes :, self.nodes :] += np.diag(on_i)
        solution = _refined_solve(tableau, np.vstack([np.zeros((self.nodes, self.width)), given]))
        stores = [store.index for store in self.stores]
        current = solution[self.nodes :][stores]
        across = self.incidence.T[stores] @ solution[: self.nodes] - ohms[stores, None] * current
        inductive = np.array([isinstance(store, Inductor) for store in self.stores], bool)
        derivative = np.where(inductive[:, None], across, current) / self.scale[:, None]
        return Topology(derivative, np.vstack([solution, np.eye(self.states, self.width)]))

    def weights(self, probes: Sequence[Probe]) -> np.ndarray:
        """The rows that turn a topology's `quantities` into the network's part of these probes."""
        rows = np.zeros((len(probes), self.nodes + self.branches + self.states))
        for row, probe in zip(rows, probes, strict=True):
            for (kind, index), weight in probe.terms.items():
                if kind == "flux":
                    row[self.nodes + self.branches + self.column[index]] = (
                        weight * self.scale[self.column[index]]
                    )
                elif kind in ("node", "current"):
                    row[index + self.nodes * (kind == "current")] = weight
        return rows

    def stored_energy(self, states: np.ndarray) -> float:
        pairs = zip(self.stores, states, self.scale, strict=False)
        return sum(s.energy(x * scale) if isinstance(s, Core) else x * x / 2 for s, x, scale in pairs)


def _null_space(matrix: np.ndarray) -> np.ndarray:
    """An orthonormal basis of it, with exact zeros for the unknowns that have no part in it."""
    basis = linalg.null_space(matrix / np.abs(matrix).max(axis=1, keepdims=True, initial=1e-300), rcond=1e-11)
    basis[np.linalg.norm(basis, axis=1) < 1e-9] = 0.0
    return basis


def _refined_solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The entries span twenty decades. Refinement makes the error small against each of them."""
    factors = linalg.lu_factor(matrix, check_finite=False)
    solution = linalg.lu_solve(factors, right, check_finite=False)
    for _ in range(2):
        solution += linalg.lu_solve(factors, right - matrix @ solution, check_finite=False)
    return solution
