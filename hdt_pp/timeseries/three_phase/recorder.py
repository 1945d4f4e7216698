"""The recorded columns of a three-phase run. Those that the kernel does not keep follow from the unknowns."""

import numpy as np
from pandapower import pandapowerNet

from hdt_pp.devices import DEVICE_TABLES
from hdt_pp.grid.branches import RATED_TABLES
from hdt_pp.grid.phase_demand import ASYMMETRIC
from hdt_pp.grid.sequences import NEGATIVE, ZERO
from hdt_pp.powerflow.three_phase.columns import DEVICE_COLUMNS, STOCK_COLUMNS, PhaseColumns, Steps
from hdt_pp.powerflow.three_phase.model import PhaseModel
from hdt_pp.timeseries import recording as rows
from hdt_pp.timeseries.drivable import POWER_COLUMNS, demand_sign
from hdt_pp.timeseries.inputs import NEGATIVE_KEYS, element_powers, negative_voltages
from hdt_pp.timeseries.profiles import Key
from hdt_pp.timeseries.recorder import Recorder, Span, devices_in, table_of
from hdt_pp.timeseries.three_phase.recording import BUS_COLUMNS, CONDUCTANCE, PHASE_BRANCH, OtherSequences

_DERIVED_NUMBERS = 200_000  # nodes times steps from which recorded columns are derived at once
# The balanced tables' columns that keep a meaning: the positive sequence, or the worst phase.
_BALANCED_COLUMNS = {
    "res_bus": ["vm_pu", "va_degree"],
    **{f"res_{name}": ["loading_percent"] for name in RATED_TABLES},
}


class PhaseRecorder(Recorder):
    _model: PhaseModel
    bus_columns = BUS_COLUMNS
    bus_statistics = (*Recorder.bus_statistics, "max_unbalance_percent", "steps_unbalanced")
    branch_statistics = (*Recorder.branch_statistics, "max_i_n_ka")

    @staticmethod
    def default_record(net: pandapowerNet) -> list[Key]:
        return [
            ("res_bus", "vm_pu"),
            *(("res_bus_3ph", column) for column in BUS_COLUMNS if column != "vm_pu"),
            *((f"res_{name}", column) for name in devices_in(net) for column in DEVICE_TABLES[name].results),
            *((f"res_{name}_3ph", column) for name in devices_in(net) for column in DEVICE_COLUMNS[name]),
        ]

    @staticmethod
    def recordable(net: pandapowerNet) -> dict[str, list[str]]:
        devices = [name for name in DEVICE_TABLES if name in net]
        return {
            **{f"res_{table}_3ph": columns for table, columns in STOCK_COLUMNS.items()},
            **{f"res_{name}_3ph": DEVICE_COLUMNS[name] for name in devices},
            **{f"res_{name}": list(DEVICE_TABLES[name].results) for name in devices},
            **_BALANCED_COLUMNS,
        }

    def _conductances(self) -> np.ndarray:
        sequences = self._model.sequences
        nodes = np.zeros(len(sequences.earthed), CONDUCTANCE)
        nodes["node"], nodes["shunt"] = np.arange(len(nodes)), self._grid.y_shunt.real
        nodes["zero"] = nodes["shunt"] * sequences.earthed
        for table in ("motor", "gen"):
            sources = sequences.sources[table]
            nodes[table] = np.bincount(sources.nodes, sources.y[NEGATIVE].real, len(nodes))
        return nodes[(nodes["shunt"] != 0) | (nodes["motor"] != 0) | (nodes["gen"] != 0)]

    def _own(self) -> OtherSequences:
        y, reduction = self._model.sequences.branch_y, self._model.reduction
        own = np.zeros(len(self._branches), PHASE_BRANCH)
        own["y_zero"][self._place_of_branch], own["y_negative"][self._place_of_branch] = y[ZERO], y[NEGATIVE]
        rated = self._branches["kind"][:, None] != rows.OTHER
        own["neutral_ka"] = np.sqrt(3) / self._grid.base_kv[self._branches["nodes"]] * rated
        return OtherSequences(reduction.anchors, reduction.weights, own, self._conductances())

    def _stock_column(self, table: str, column: str) -> None:
        """`columns` derives them all together."""
        self._keep_state()

    def lacks(self) -> list[Key]:
        return []

    def _element_powers(self, table: str, start: int, stop: int) -> np.ndarray:
        """[row, phase, step], as in `Elements.power`."""
        parts = [
            element_powers(self._grid, self._profiles, (table, name), start, stop)
            for name in POWER_COLUMNS[table]
        ]
        active, reactive = np.split(np.stack(parts, axis=1) * demand_sign(table), 2, axis=1)
        return (
            active + 1j * reactive
            if table in ASYMMETRIC
            else np.repeat((active + 1j * reactive) / 3, 3, axis=1)
        )

    def _steps(self, span: Span, first: int, last: int) -> Steps:
        model, profiles, steps = self._model, self._profiles, (span.start + first, span.start + last)
        unknowns, varying = 3 * (len(model.kept) + 2 * len(span.reports)), len(model.varying)
        kept = span.output[self._state_row :][: 2 * (unknowns + 12 * varying), first:last]
        state, y_change = np.split(kept[::2] + 1j * kept[1::2], [unknowns])
        return Steps(
            state,
            span.reports[:, first:last],
            {
                table: self._element_powers(table, *steps)
                for table in model.elements.keys() & {key[0] for key in profiles}
            },
            element_powers(self._grid, profiles, ("gen", "p_mw"), *steps)
            if len(self._grid.net.gen)
            else None,
            negative_voltages(model.sequences, profiles, *steps)
            if profiles.keys() & set(NEGATIVE_KEYS)
            else None,
            y_change.reshape(varying, 3, 4, last - first),
        )

    def columns(self, span: Span) -> dict[Key, np.ndarray]:
        parts: dict[Key, list[np.ndarray]] = {key: [] for key in super().lacks()}
        steps, size = span.stop - span.start, max(_DERIVED_NUMBERS // len(self._grid.slack), 1)
        for first in range(0, steps if parts else 0, size):
            columns = PhaseColumns(self._model, self._steps(span, first, min(first + size, steps)))
            for key, kept in parts.items():
                kept.append(columns.column(table_of(key), key[1]))
        return super().columns(span) | {key: np.hstack(kept) for key, kept in parts.items()}

    def step_figures(self, span: Span) -> dict[str, np.ndarray]:
        """What the external grids give is what the rest of the network takes."""
        output, by_devices = span.output, span.reports["p_shunt_mw"] - span.reports["p_series_mw"]
        taken = output[rows.LOSS : rows.LOSS + 3].sum(axis=0) + by_devices.sum(axis=0)
        output[rows.P_SLACK] = output[rows.P_DEMAND] - output[rows.P_GEN] + taken
        return super().step_figures(span) | {
            "max_unbalance_percent": output[rows.MAX_UNBALANCE],
            "buses_unbalanced": output[rows.UNBALANCED],
            "max_i_n_ka": output[rows.MAX_NEUTRAL],
            "typical_values_used": np.full(output.shape[1], float(len(self._model.sequences.assumed) > 0)),
        }
