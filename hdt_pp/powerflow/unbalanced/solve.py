"""Solves a block of three-phase steps: the methods in order of cost, and the discrete choices around them.

Every step starts from the same state, so its result depends on its own inputs alone.
"""

import functools

import numpy as np

from hdt_pp.devices.sequence_laws import PHASE_REPORTED
from hdt_pp.powerflow import lanes
from hdt_pp.powerflow.network import PQ, PV
from hdt_pp.powerflow.unbalanced.currents import iterate_currents
from hdt_pp.powerflow.unbalanced.elements import ask_devices, report_lanes, restart
from hdt_pp.powerflow.unbalanced.jacobian import PhaseJacobian, newton_step, plan_jacobian
from hdt_pp.powerflow.unbalanced.network import GENERATION, INPUTS_PER_NODE, PhaseBlock, PhaseModel

_MOST_CHOICES = 100  # each choice is final, so this only bounds the loop
_BOLD_ROUNDS, _CAREFUL_ROUNDS = 20, 300
_LONGEST_SETTLING = 20  # rounds that the network may take while the devices stand still
_LARGEST_MAGNITUDE_STEP, _LARGEST_ANGLE_STEP = 0.25, 1.0
_NOISE = 100  # a step of Newton's method this many tolerances long leaves far less than one


def _complex(rows: np.ndarray) -> np.ndarray:
    return rows[:, 0] + 1j * rows[:, 1]


class PhaseSolver:
    """Solves the steps in one block. It holds scratch, so each thread needs its own."""

    def __init__(self, model: PhaseModel, block: PhaseBlock, tolerance: float) -> None:
        self.model, self.block, self._tolerance = model, block, tolerance
        self._nodes, self._masks = model.network.nodes, lanes.zeros(3)
        self._generators = np.flatnonzero(self._nodes["kind"] == PV)
        self._is_fast = len(model.network.factors.order) > 0 and not len(self._generators)

    @functools.cached_property
    def _jacobian(self) -> PhaseJacobian:
        jacobian = plan_jacobian(self.model.ybus, self.block.devices[:, 0])
        jacobian.holding[self._nodes["kind"] != PQ] = 1.0
        return jacobian

    def solve(self, wanted: np.ndarray) -> np.ndarray:
        """Solve the `wanted` lanes, and return which of them have a solution."""
        done = np.zeros(lanes.LANES, bool)
        if len(self._generators):
            self._jacobian.holding[self._generators] = 1.0
            self.block.inputs[INPUTS_PER_NODE * self._generators + GENERATION, 1] = 0.0
        self._restart(wanted, new_step=True)
        near = done.copy()
        for _ in range(_MOST_CHOICES):
            near = self._settle(wanted, near)
            self._masks[0], self._masks[1] = near, wanted & ~near
            ask_devices(self._nodes, self.block, self._masks)
            wanted = self._masks[2] != 0
            if len(self._generators):
                wanted |= self._limit_generators(near & ~wanted)
            done |= near & ~wanted
            if not wanted.any():
                break
            self._restart(wanted & ~near)
        return done

    def reports(self, count: int = lanes.LANES) -> np.ndarray:
        """[lane, device, PHASE_REPORTED] for the first lanes."""
        out = np.empty((count, len(self.block.devices), len(PHASE_REPORTED)))
        report_lanes(self._nodes, self.block, out)
        return out

    def _restart(self, chosen: np.ndarray, new_step: bool = False) -> None:
        self._masks[0] = chosen
        restart(self._nodes, self.block, self._masks, new_step)

    def _settle(self, wanted: np.ndarray, near: np.ndarray) -> np.ndarray:
        """Find the steady state under the present choices. `near` lanes were solved under the last ones."""
        solved = np.zeros(lanes.LANES, bool)
        if self._is_fast:
            self._masks[0] = wanted
            iterate_currents(self.model.network, self.block, self._masks, self._tolerance)
            solved, near = self._masks[0] != 0, solved
        for careful in (False, True)[: 1 + bool(len(self.block.devices))]:
            if (wanted & ~solved).any():
                self._restart(wanted & ~solved & (careful | ~near))
                with np.errstate(all="ignore"):
                    solved = solved | self._iterate_newton(wanted & ~solved, careful)
        return solved

    def _iterate_newton(self, going: np.ndarray, careful: bool) -> np.ndarray:
        """The bold way moves devices and voltages together. The careful way lets the network settle after
        each move of the devices, and follows their controllers through time, in steps that lengthen until
        the devices begin to swing."""
        block, size, records = self.block, 3 * len(self._nodes), self.block.devices
        by_series = np.maximum(records["reach"] * records["max_series"], 1e-4)
        by_shunt = np.maximum(records["i_shunt"], 1e-3 * records["i_series"])
        ratings = np.repeat(np.stack([by_series, by_shunt], axis=1), 3, axis=1).reshape(-1, lanes.LANES)
        solved, moving = np.zeros((2, lanes.LANES), bool)
        inertia, settling = np.full(lanes.LANES, 0.5 if careful else 1e-4), np.zeros(lanes.LANES)
        last_move = np.zeros(ratings.shape, complex)
        for round_number in range(_CAREFUL_ROUNDS if careful else _BOLD_ROUNDS):
            self._masks[:] = going, moving, inertia
            newton_step(self._nodes, self._jacobian, block, self._masks)
            state, change = _complex(block.state), _complex(block.x)
            relative = change[1:size:3] / state[1:size:3]
            move = change[size:] / ratings
            largest_move = np.abs(move).max(axis=0, initial=0.0)
            step = np.abs(change[:size]).max(axis=0)
            in_magnitude = np.abs([change[0:size:3], relative.real, change[2:size:3]]).max(axis=(0, 1))
            share = 1 / np.max(
                [
                    np.ones(lanes.LANES),
                    in_magnitude / _LARGEST_MAGNITUDE_STEP,
                    np.abs(relative.imag).max(axis=0) / _LARGEST_ANGLE_STEP,
                    largest_move * (4.0 if careful else 1.0),
                ],
                axis=0,
            )
            after = state + share * change
            after[1:size:3] = (
                state[1:size:3] * (1 + share * relative.real) * np.exp(1j * share * relative.imag)
            )
            at_rest = going & moving & (np.maximum(step, largest_move * inertia) < _NOISE * self._tolerance)
            at_rest &= largest_move < 1e4 * self._tolerance
            block.state[:, 0, going], block.state[:, 1, going] = after.real[:, going], after.imag[:, going]
            solved |= at_rest
            if careful:
                swings = (move * last_move.conj()).real.sum(axis=0) < 0
                adapted = np.where(swings, np.maximum(4 * inertia, 1e-3), np.maximum(0.4 * inertia, 1e-8))
                inertia = np.where(moving, np.minimum(adapted, 10.0), inertia)
                last_move = np.where(moving, move, last_move)
            elif 5 <= round_number < 9:
                inertia *= 0.1
            moving = step < 1e-4 if careful else going.copy()
            settling = ~moving * (settling + 1)
            going = going & ~solved & np.isfinite(step) & (settling < _LONGEST_SETTLING)
            if not going.any():
                break
        if solved.any():  # bring the devices' records and the generators' powers up to the last step
            self._masks[0] = self._masks[1] = solved
            newton_step(self._nodes, self._jacobian, block, self._masks)
        return solved

    def _limit_generators(self, solved: np.ndarray) -> np.ndarray:
        """As pandapower does: fix every node beyond its reactive limits at the limit, for good."""
        grid, nodes, jacobian = self.model.sequences.grid, self._generators, self._jacobian
        least, most = grid.q_limits[self.model.reduction.kept[nodes]].T[:, :, None]
        given = jacobian.given[nodes, 1]
        beyond = ((given > most) | (given < least)) & solved & (jacobian.holding[nodes] != 0)
        rows = INPUTS_PER_NODE * nodes + GENERATION
        self.block.inputs[rows, 1] = np.where(beyond, np.clip(given, least, most), self.block.inputs[rows, 1])
        jacobian.holding[nodes] *= ~beyond
        return beyond.any(axis=0)
