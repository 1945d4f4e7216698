"""Solves a block of three-phase steps: the methods in order of cost, and the discrete choices around them.

Every step starts from the same state, so its result depends on its own inputs alone.
"""

import functools

import numpy as np

from hdt_pp.devices.phase_laws import PHASE_REPORTED
from hdt_pp.powerflow import lanes
from hdt_pp.powerflow.network import PV
from hdt_pp.powerflow.three_phase.currents import iterate_currents
from hdt_pp.powerflow.three_phase.elements import ask_devices, report_lanes, restart
from hdt_pp.powerflow.three_phase.model import PhaseBlock, PhaseModel
from hdt_pp.powerflow.three_phase.newton import PhaseNewton

_MOST_CHOICES = 1000  # each choice is final, so this only bounds the loop


class PhaseSolver:
    """Solves the steps in one block. It holds scratch, so each thread needs its own."""

    def __init__(self, model: PhaseModel, block: PhaseBlock, tolerance: float) -> None:
        self.model, self.block, self._tolerance = model, block, tolerance
        self._nodes, self._masks = model.network.nodes, lanes.zeros(3)
        self._has_generators = bool((self._nodes["kind"] == PV).any())
        self._is_fast = len(model.network.factors.order) > 0 and not self._has_generators

    @functools.cached_property
    def _newton(self) -> PhaseNewton:
        return PhaseNewton(self.model, self.block, self._tolerance)

    def solve(self, wanted: np.ndarray) -> np.ndarray:
        """Solve the `wanted` lanes, and return which of them have a solution."""
        done, near = np.zeros((2, lanes.LANES), bool)
        if self._has_generators:
            self._newton.release_generators(wanted)
        self._restart(wanted, new_step=True)
        for _ in range(_MOST_CHOICES):
            near = self._settle(wanted, near)
            self._masks[0], self._masks[1] = near, wanted & ~near
            ask_devices(self._nodes, self.block, self._masks)
            wanted = self._masks[2] != 0
            if self._has_generators:
                wanted |= self._newton.limit_generators(near & ~wanted)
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
                solved = solved | self._newton.solve(wanted & ~solved, careful)
        return solved
