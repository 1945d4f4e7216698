"""Extends the balanced engine's watch by the other two sequences, unbalance and neutral current."""

import numpy as np

from hdt_pp.grid.sequences import NEGATIVE, ZERO
from hdt_pp.powerflow import lanes
from hdt_pp.powerflow.three_phase.model import PhaseModel
from hdt_pp.timeseries.balanced.recording import OTHER
from hdt_pp.timeseries.profiles import Key
from hdt_pp.timeseries.recorder import Watch, picked
from hdt_pp.timeseries.setup import Setup
from hdt_pp.timeseries.three_phase.recording import (
    BUS_COLUMNS,
    CONDUCTANCE,
    PHASE_BRANCH,
    PHASE_STEP_ROWS,
    PhaseTallies,
    PhaseWatched,
)


class PhaseWatch(Watch):
    def __init__(self, model: PhaseModel, setup: Setup) -> None:
        super().__init__(model.sequences.grid, model.attached, np.zeros(0, int), setup)
        self.rows, self._model = PHASE_STEP_ROWS, model
        self._bus_rows = np.full(len(BUS_COLUMNS), -1)

    def keep_of_buses(self, column: str) -> np.ndarray:
        """The row of each bus's value, -1 if it is dead."""
        number = BUS_COLUMNS.index(column)
        if self._bus_rows[number] < 0:
            self._bus_rows[number] = self._new_rows(len(self._buses))[0]
        return np.where(self._watch_of_bus >= 0, self._bus_rows[number] + self._watch_of_bus, -1)

    def _conductances(self) -> np.ndarray:
        sequences = self._model.sequences
        nodes = np.zeros(len(sequences.earthed), CONDUCTANCE)
        nodes["node"], nodes["shunt"] = np.arange(len(nodes)), self._grid.y_shunt.real
        nodes["zero"] = nodes["shunt"] * sequences.earthed
        for table in ("motor", "gen"):
            sources = sequences.sources[table]
            nodes[table] = np.bincount(sources.nodes, sources.y[NEGATIVE].real, len(nodes))
        return nodes[(nodes["shunt"] != 0) | (nodes["motor"] != 0) | (nodes["gen"] != 0)]

    def phases_watched(self) -> PhaseWatched:
        y, reduction = self._model.sequences.branch_y, self._model.reduction
        own = np.zeros(len(self._branches), PHASE_BRANCH)
        own["y_zero"][self._place_of_branch], own["y_negative"][self._place_of_branch] = y[ZERO], y[NEGATIVE]
        rated = self._branches["kind"][:, None] != OTHER
        own["neutral_ka"] = np.sqrt(3) / self._grid.base_kv[self._branches["nodes"]] * rated
        return PhaseWatched(
            reduction.anchors,
            reduction.weights,
            self._buses,
            self._branches,
            own,
            self._conductances(),
            self._bus_rows,
        )

    def phase_tallies(self) -> PhaseTallies:
        """Cleared ones."""
        shared = self.new_tallies(len(self._model.attached.records))
        self.clear(shared)
        unbalance, neutral = lanes.zeros(2 * len(self._buses)), lanes.zeros(len(self._last_legs))
        v = lanes.zeros(3 * len(self._grid.slack), complex_valued=True)
        return PhaseTallies(shared.buses, shared.branches, unbalance, neutral, v, shared.third)

    def phases_by_element(self, tallies: PhaseTallies, any_solved: bool) -> dict[Key, np.ndarray]:
        known = 0.0 if any_solved else np.nan
        highest, steps = tallies.unbalance[::2].max(axis=1), tallies.unbalance[1::2].sum(axis=1)
        neutral = np.sqrt(tallies.neutral.max(axis=1))
        return {
            **self.by_element(tallies, any_solved),  # type: ignore[arg-type]
            ("buses", "max_unbalance_percent"): picked(highest, self._watch_of_bus) + known,
            ("buses", "steps_unbalanced"): picked(steps, self._watch_of_bus, 0),
            ("branches", "max_i_n_ka"): picked(neutral, self._element_of, 0) + known,
        }
