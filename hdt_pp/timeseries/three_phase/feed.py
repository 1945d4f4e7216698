"""Turns the profiles of a span into the inputs of the three-phase solver."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from pandapower import pandapowerNet
from scipy import sparse

from hdt_pp.devices import DEVICE_TABLES
from hdt_pp.grid.phase_demand import ASYMMETRIC, GENERATING
from hdt_pp.grid.sequences import NEGATIVE
from hdt_pp.powerflow.lanes import LANES
from hdt_pp.powerflow.three_phase.model import (
    DEMAND,
    GENERATION,
    INPUTS_PER_NODE,
    NEGATIVE_SOURCE,
    VM_SET,
    PhaseBlock,
    PhaseModel,
)
from hdt_pp.timeseries import inputs as balanced
from hdt_pp.timeseries.drivable import POWER_COLUMNS, demand_sign
from hdt_pp.timeseries.profiles import Key, Profile, column_values

_NEGATIVE_SOURCE = (("ext_grid", "vm_negative_pu"), ("ext_grid", "va_negative_degree"))


def feeds(net: pandapowerNet, key: Key) -> bool:
    """Whether a profile on this column can be fed in without a new model."""
    return key in _NEGATIVE_SOURCE or (key[1] != "tap_pos" and balanced.feeds(net, key))


class Fed(NamedTuple):
    """The inputs of a span that follow profiles."""

    rows: np.ndarray  # of the block's inputs, seen as real numbers
    values: np.ndarray  # [row, step], filled up to whole blocks
    set_points: list[tuple[str, np.ndarray, np.ndarray]]  # field, records, [record, step]

    def into(self, block: PhaseBlock, first: int) -> None:
        block.inputs.reshape(-1, LANES)[self.rows] = self.values[:, first : first + LANES]
        for field, records, values in self.set_points:
            block.devices[field][records] = values[:, first : first + LANES]


def _whole_blocks(values: np.ndarray) -> np.ndarray:
    return np.pad(values, ((0, 0), (0, -values.shape[1] % LANES)), mode="edge")


class PhaseFeeder:
    """The model holds the first step, so each input is its own plus the changes of the profiles since."""

    def __init__(self, model: PhaseModel, profiles: Mapping[Key, Profile]) -> None:
        self._model, self._profiles, self._grid = model, profiles, model.sequences.grid
        steps = max((profile.shapes.shape[1] for profile in profiles.values()), default=0)
        self._held = list(balanced.voltage_rows(self._grid, profiles, steps))
        self._base = model.base_inputs().view(float).ravel()
        self._first = [values for _, values, _ in self._terms(0, 1)]

    def _row(self, nodes: np.ndarray, offset: int | np.ndarray, imaginary: bool = False) -> np.ndarray:
        place = np.where(nodes >= 0, self._model.reduction.place[nodes], -1)
        return np.where(place >= 0, 2 * (INPUTS_PER_NODE * place + offset) + imaginary, -1)

    def _is_driven(self, table: str, column: str) -> bool:
        return any((table, name) in self._profiles for name in (column, "scaling", "in_service"))

    def power(self, table: str, column: str, start: int, stop: int) -> np.ndarray:
        """[row of the table, step]"""
        return np.nan_to_num(
            balanced.element_powers(self._grid, self._profiles, (table, column), start, stop)
        )

    def _terms(self, start: int, stop: int) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """For each driven quantity: the rows that it adds to [any, element], its values, and their weight."""
        grid = self._grid
        for table, group in self._model.elements.items():
            for number, column in enumerate(POWER_COLUMNS.get(table, ())):
                if self._is_driven(table, column):
                    phases = np.array([number % 3] if table in ASYMMETRIC else [0, 1, 2])[:, None]
                    rows = self._row(group.nodes, DEMAND + 3 * group.connection + phases, column[0] == "q")
                    yield rows, self.power(table, column, start, stop), demand_sign(table) / len(phases)
        if len(grid.net.gen) and self._is_driven("gen", "p_mw"):
            nodes = np.where(grid.net.gen.slack.to_numpy(dtype=bool), -1, grid.nodes(grid.net.gen.bus))
            yield self._row(nodes, GENERATION)[None], self.power("gen", "p_mw", start, stop), 1.0
        for source, [(target, _)] in self._held:
            nodes = np.where(target >= 0, target % len(grid.slack), -1)[source.positions]
            yield (
                self._row(nodes, VM_SET)[None],
                source.shapes(start, stop)[source.shape_of] * source.rating[:, None],
                1.0,
            )
        if (v_negative := self.v_negative(start, stop)) is not None:
            sources = self._model.sequences.sources["ext_grid"]
            current = sources.y[NEGATIVE, :, None] * v_negative
            yield self._row(sources.nodes, NEGATIVE_SOURCE)[None], current.real, 1.0
            yield self._row(sources.nodes, NEGATIVE_SOURCE, True)[None], current.imag, 1.0

    def v_negative(self, start: int, stop: int) -> np.ndarray | None:
        """[energised external grid, step], or None if no profile drives it."""
        if not self._profiles.keys() & set(_NEGATIVE_SOURCE):
            return None
        net, sources = self._grid.net, self._model.sequences.sources["ext_grid"]
        magnitude, degrees = (
            np.nan_to_num(column_values(net, self._profiles, key, start, stop)) for key in _NEGATIVE_SOURCE
        )
        return (magnitude * np.exp(1j * np.deg2rad(degrees)))[net.ext_grid.index.get_indexer(sources.index)]

    def span(self, start: int, stop: int) -> Fed:
        terms = list(self._terms(start, stop))
        changes = [np.zeros((0, stop - start))]
        entries = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))]
        for (rows, values, weight), first in zip(terms, self._first, strict=True):
            element = np.nonzero(rows >= 0)[1] + sum(map(len, changes))
            entries.append((np.full(len(element), weight), rows[rows >= 0], element))
            changes.append(values - first)
        weights, targets, elements = map(np.concatenate, zip(*entries, strict=True))
        rows, place = np.unique(targets, return_inverse=True)
        gather = sparse.csr_array((weights, (place, elements)), (len(rows), sum(map(len, changes))))
        values = self._base[rows, None] + gather @ np.concatenate(changes)
        set_points = []
        for (table, column), profile in self._profiles.items():
            if table in DEVICE_TABLES:
                records = self._model.attached.positions[table].loc[profile.elements].to_numpy()
                driven = _whole_blocks(profile.values(start, stop))
                set_points.append((column, records[records >= 0], driven[records >= 0]))
        return Fed(rows, _whole_blocks(values), set_points)

    def total(self, tables: tuple[str, ...], start: int, stop: int) -> np.ndarray:
        """By step: the active power of these tables at 1 pu."""
        total = np.zeros(stop - start)
        for table in self._model.elements.keys() & set(tables):
            for column in POWER_COLUMNS[table]:
                total = total + (
                    self.power(table, column, start, stop).sum(axis=0) if column[0] == "p" else 0
                )
        return total

    def element_powers(self, start: int, stop: int) -> dict[str, np.ndarray]:
        """[row, phase, step] of each driven table, as in `Elements.power`."""
        powers = {}
        for table in self._model.elements.keys() & {table for table, _ in self._profiles}:
            parts = np.stack([self.power(table, name, start, stop) for name in POWER_COLUMNS[table]], axis=1)
            active, reactive = np.split(parts * (-1 if table in GENERATING else 1), 2, axis=1)
            power = active + 1j * reactive
            powers[table] = power if table in ASYMMETRIC else np.repeat(power / 3, 3, axis=1)
        return powers
