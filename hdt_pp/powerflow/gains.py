"""How strongly the network answers each device. The control laws size their moves by it.

The figures come from the branches' series admittances alone, so they depend on no operating point. They
steer the iteration, and set the direction in which a limited device comes nearest; a target that can be met
is met exactly whatever they are.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hdt_pp._jit.references import by_reference
from hdt_pp.devices.record import SERIES, SHUNT
from hdt_pp.grid.attach import Attached
from hdt_pp.grid.model import GridModel, admittance_matrix
from hdt_pp.grid.topology import Topology
from hdt_pp.powerflow.conflicts import warn_of_conflicts

_LEAST_RESPONSE = 1e-3  # pu of voltage for a rated current; keeps the gain finite on a stiff bus
_WEAK_COUPLING = 0.01


@by_reference
class Coupling(NamedTuple):
    """Regulators that feel each other: when `source` moves by 1, `target` has `weight` less to do."""

    first: np.ndarray  # by target device
    source: np.ndarray
    weight: np.ndarray


class Passive:
    """The network of series admittances, with some nodes held at 0, or their sources' inner voltages."""

    def __init__(self, grid: GridModel, held: np.ndarray) -> None:
        y_tf = grid.branch_y[:, 2]
        y_tt = grid.branch_y[:, 3]
        # Magnitude of the series admittance, and the angle that it has without the phase shift.
        self.y_series = np.abs(y_tf) * np.exp(1j * np.angle(y_tt))
        lines = grid.branches("line")
        self.y_series[lines[lines >= 0]] = -y_tf[lines[lines >= 0]]
        matrix = admittance_matrix(
            grid.branch_nodes, np.outer(self.y_series, [1, -1, -1, 1]), 1e-9 + grid.y_source
        )
        held = held & (grid.y_source == 0)
        self._free = ~held
        free = sparse.diags_array(self._free * 1.0)
        self._factors = splu(sparse.csc_array(free @ matrix @ free + sparse.diags_array(held * 1.0)))

    def response(self, record: np.void, series: bool) -> np.ndarray:
        """The node voltages that a unit series voltage, or a unit of reactive current drawn, brings about."""
        injected = np.zeros(len(self._free), complex)
        if series:
            injected[record["near"]] -= self.y_series[record["branch"]]
            injected[record["far"]] += self.y_series[record["branch"]]
        else:
            injected[record["near"]] = 1j
        return self._factors.solve(injected * self._free)


def bridges(grid: GridModel) -> np.ndarray:
    """For each branch, whether it is the only path between a part of the network and a slack."""
    return Topology(grid).is_radial(np.arange(len(grid.branch_nodes)))


def _set_loop_admittances(grid: GridModel, records: np.ndarray) -> None:
    passive, only_path = Passive(grid, grid.slack), bridges(grid)
    for position in np.flatnonzero(records["steers_flow"]):
        record = records[position]
        y_host = passive.y_series[record["branch"]]
        voltage = passive.response(record, series=True)
        y_loop = y_host * (1 + voltage[record["near"]] - voltage[record["far"]])
        record["has_target"] = not only_path[record["branch"]]
        record["y_loop"] = y_loop if record["has_target"] else 0


def set_gains(grid: GridModel, attached: Attached) -> Coupling:
    """Fill in the records' gains, loop admittances and shares, and find how the regulators interact."""
    records = attached.records
    node, rating = records["control"], records["i_shunt"]
    if records["steers_flow"].any():
        _set_loop_admittances(grid, records)
    correcting = records["in_service"] & records["needs_demand"]
    records["demand_share"][correcting] = (
        rating[correcting] / np.bincount(node, rating * correcting)[node[correcting]]
    )

    by_series = records["in_service"] & (records["regulating_part"] == SERIES) & records["has_target"]
    by_shunt = records["in_service"] & (records["regulating_part"] == SHUNT)
    regulators = np.flatnonzero(by_series | by_shunt)
    weight, responses = np.zeros((0, 0)), np.zeros(len(records))
    if len(regulators):
        passive = Passive(grid, grid.slack | grid.pv)
        series = by_series[regulators]
        effect = np.column_stack(
            [passive.response(records[k], by_series[k])[node[regulators]].real for k in regulators]
        )
        # Regulators of one kind at one node move as one, so that they share the work by their ratings.
        peers = (node[regulators, None] == node[regulators]) & (series[:, None] == series)
        sign = np.where(series & records["shunt_is_far"][regulators], 1.0, -1.0)
        scale = np.where(series, 1.0, rating[regulators])
        responses[regulators] = response = (effect * peers) @ (sign * scale)
        gain = scale / np.where(series, np.clip(response, 0.2, 1.0), np.maximum(response, _LEAST_RESPONSE))
        records["gain"][regulators] = gain
        droop = records["droop_percent"][regulators] / 100 / scale
        weight = (sign * gain / (1 + gain * droop))[:, None] * effect * ~peers
        linear = ~(series & records["follows_current"][regulators])
        reach = np.where(series, records["max_series"][regulators], scale)
        weight *= linear[:, None] & linear & (np.abs(weight) * reach > _WEAK_COUPLING * reach[:, None])
    warn_of_conflicts(grid, attached, by_series, by_shunt, responses)
    target, source = np.nonzero(weight)
    first = np.searchsorted(regulators[target], np.arange(len(records) + 1))
    return Coupling(first.astype(np.int32), regulators[source].astype(np.int32), weight[target, source])
