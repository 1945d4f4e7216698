"""Newton's method for three phases: for networks with generators, and where the fast solver fails."""

from typing import NamedTuple

import numpy as np

from hdt_pp.grid.sequences import NEGATIVE, POSITIVE, ZERO
from hdt_pp.powerflow import lanes
from hdt_pp.powerflow.lanes import LANES
from hdt_pp.powerflow.network import PQ, PV
from hdt_pp.powerflow.three_phase.elements import restart
from hdt_pp.powerflow.three_phase.jacobian import newton_step, plan_jacobian
from hdt_pp.powerflow.three_phase.model import (
    GENERATION,
    INPUTS_PER_NODE,
    NEGATIVE_SOURCE,
    PhaseBlock,
    PhaseModel,
)

_BOLD_ROUNDS, _CAREFUL_ROUNDS = 20, 300
_LONGEST_SETTLING = 20  # rounds that the network may take while the devices stand still
_LARGEST_MAGNITUDE_STEP, _LARGEST_ANGLE_STEP = 0.25, 1.0
_NOISE = 100  # a step this many tolerances long leaves an error of far less than one
_PLAIN_UNBALANCE, _PLAIN_VOLTAGE = 0.05, 0.8  # a solution within these is no far-off root
_LOADING_STAGES = (0.5, 0.7, 0.85, 1.0)


class _Round(NamedTuple):
    step: np.ndarray  # by lane: the largest change of a voltage
    move: np.ndarray  # [output, lane], as a share of the device's rating


def _complex(rows: np.ndarray) -> np.ndarray:
    return rows[:, 0] + 1j * rows[:, 1]


class PhaseNewton:
    """Works on the lanes of one block. Masks are boolean, by lane."""

    def __init__(self, model: PhaseModel, block: PhaseBlock, tolerance: float) -> None:
        self._block, self._tolerance, self._nodes = block, tolerance, model.network.nodes
        self._size, self._controls = 3 * len(self._nodes), lanes.zeros(3)
        self._generators = np.flatnonzero(self._nodes["kind"] == PV)
        self._q_limits = model.sequences.grid.q_limits[model.reduction.kept[self._generators]].T[:, :, None]
        self._jacobian = plan_jacobian(model.ybus, block.devices[:, 0])
        self._jacobian.holding[self._nodes["kind"] != PQ] = 1.0

    def _ratings(self) -> np.ndarray:
        records = self._block.devices
        series = [records["max_series"] * reach for reach in (1.0, records["reach"], 1.0)]
        shunt = np.maximum(records["i_shunt"], 1e-3 * records["i_series"])
        return np.stack([*np.maximum(series, 1e-4), shunt, shunt, shunt], axis=1).reshape(-1, LANES)

    def _round(
        self, going: np.ndarray, moving: np.ndarray, inertia: np.ndarray, longest_move: float
    ) -> _Round:
        """Take one step, or as much of it as is safe. The positive sequence moves in magnitude and angle."""
        block, size = self._block, self._size
        self._controls[:] = going, moving, inertia
        newton_step(self._nodes, self._jacobian, block, self._controls)
        state, change = _complex(block.state), _complex(block.x)
        positive = slice(POSITIVE, size, 3)
        relative, move = change[positive] / state[positive], change[size:] / self._ratings()
        excesses = (
            np.abs([change[ZERO:size:3], relative.real, change[NEGATIVE:size:3]]).max(axis=(0, 1))
            / _LARGEST_MAGNITUDE_STEP,
            np.abs(relative.imag).max(axis=0) / _LARGEST_ANGLE_STEP,
            np.abs(move).max(axis=0, initial=0.0) / longest_move,
        )
        share = 1 / np.max(excesses, axis=0, initial=1.0)
        after = state + share * change
        after[positive] = state[positive] * (1 + share * relative.real) * np.exp(1j * share * relative.imag)
        block.state[:, 0, going], block.state[:, 1, going] = after.real[:, going], after.imag[:, going]
        return _Round(np.abs(change[:size]).max(axis=0), move)

    def _iterate(self, going: np.ndarray, careful: bool) -> np.ndarray:
        solved, moving = np.zeros((2, LANES), bool)
        inertia, settling = np.full(LANES, 0.5 if careful else 1e-4), np.zeros(LANES)
        last_move = np.zeros((6 * len(self._block.devices), LANES), complex)
        for number in range(_CAREFUL_ROUNDS if careful else _BOLD_ROUNDS):
            step, move = self._round(going, moving, inertia, 0.25 if careful else 1.0)
            off_law = np.abs(move).max(axis=0, initial=0.0) * np.maximum(inertia, 0.01)
            solved |= going & moving & (np.maximum(step, off_law) < _NOISE * self._tolerance)
            if careful:
                swings = (move * last_move.conj()).real.sum(axis=0) < 0
                adapted = np.where(swings, np.maximum(4 * inertia, 1e-3), np.maximum(0.4 * inertia, 1e-8))
                inertia = np.where(moving, np.minimum(adapted, 10.0), inertia)
                last_move = np.where(moving, move, last_move)
            elif 5 <= number < 9:
                inertia *= 0.1
            moving = step < 1e-4 if careful else going.copy()
            settling = ~moving * (settling + 1)
            going = going & ~solved & np.isfinite(step) & (settling < _LONGEST_SETTLING)
            if not going.any():
                break
        return solved

    def _far_off(self, solved: np.ndarray) -> np.ndarray:
        """The lanes that hold a root which no real network would reach.

        Beyond the collapse of one phase the equations have further roots, with the star point thrown far
        out. The true one is that to which the steps shrink steadily as the load is raised in stages.
        """
        block, found = self._block, self._block.state.copy()
        v = np.abs(_complex(found[: self._size])).reshape(-1, 3, LANES)
        uneven = v[:, ZERO] + v[:, NEGATIVE]
        doubtful = solved & ((uneven > _PLAIN_UNBALANCE) | (v[:, POSITIVE] < _PLAIN_VOLTAGE)).any(axis=0)
        if not doubtful.any():
            return doubtful
        self._controls[0] = doubtful
        restart(self._nodes, block, self._controls, False)
        block.state[self._size :] = found[self._size :]
        inputs, powers = block.inputs.copy(), np.arange(len(block.inputs)) % INPUTS_PER_NODE
        powers = (powers < NEGATIVE_SOURCE) | (powers == GENERATION)
        on_track = doubtful.copy()
        for share in _LOADING_STAGES:
            block.inputs[powers] = share * inputs[powers]
            going, last = on_track.copy(), np.full(LANES, np.inf)
            for _ in range(2 * _BOLD_ROUNDS):
                step = self._round(going, np.zeros(LANES), np.ones(LANES), 1.0).step
                on_track &= ~going | (step < last)
                going, last = going & on_track & (step > 1e-7), step
                if not going.any():
                    break
        reached = np.abs(block.state - found).max(axis=(0, 1)) < 1e-5
        block.state[:] = found
        return doubtful & ~(reached & on_track)

    def solve(self, wanted: np.ndarray, careful: bool) -> np.ndarray:
        """Solve the wanted lanes from their present state, and return those that were solved.

        The bold way moves devices and voltages together. The careful way lets the network settle after each
        move of the devices, and follows their controllers through time, in steps that lengthen until the
        devices begin to swing.
        """
        with np.errstate(all="ignore"):
            solved = self._iterate(wanted, careful)
            solved &= ~self._far_off(solved)
        if solved.any():  # bring the devices' records and the generators' powers up to the last step
            self._controls[:] = solved, solved, np.ones(LANES)
            newton_step(self._nodes, self._jacobian, self._block, self._controls)
        return solved

    def release_generators(self, chosen: np.ndarray) -> None:
        """Let every generator hold its voltage again."""
        self._jacobian.holding[self._generators[:, None], chosen] = 1.0
        self._block.inputs[INPUTS_PER_NODE * self._generators[:, None] + GENERATION, 1, chosen] = 0.0

    def limit_generators(self, solved: np.ndarray) -> np.ndarray:
        """As pandapower does: fix every node beyond its reactive limits at the limit, for good."""
        nodes, jacobian, inputs, (least, most) = (
            self._generators,
            self._jacobian,
            self._block.inputs,
            self._q_limits,
        )
        if np.isinf(self._q_limits).all() or not solved.any():
            return np.zeros(LANES, bool)
        self._controls[:] = solved, solved, np.ones(LANES)
        newton_step(self._nodes, jacobian, self._block, self._controls)
        given, rows = jacobian.given[nodes, 1], INPUTS_PER_NODE * nodes + GENERATION
        beyond = ((given > most) | (given < least)) & solved & (jacobian.holding[nodes] != 0)
        inputs[rows, 1] = np.where(beyond, np.clip(given, least, most), inputs[rows, 1])
        jacobian.holding[nodes] *= ~beyond
        return beyond.any(axis=0)
