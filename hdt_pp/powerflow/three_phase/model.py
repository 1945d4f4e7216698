"""The arrays of the three-phase solvers: the `PhaseNetwork`, which is fixed, and a `PhaseBlock` of steps.

Both cover the kept nodes of the reduced network. The unknowns are rows of one array: 3 * node + sequence
for the voltages, then six for each device: its series voltages and its shunt currents, in its own frame.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hdt_pp.devices.record import RECORD
from hdt_pp.devices.sequence_parts import UNBALANCE
from hdt_pp.grid.attach import Attached
from hdt_pp.grid.phase_demand import DELTA, STAR, Elements, demand_elements, node_demand
from hdt_pp.grid.sequences import NEGATIVE, POSITIVE, ZERO, SequenceNetworks
from hdt_pp.powerflow import lanes
from hdt_pp.powerflow.gains import Coupling, set_gains
from hdt_pp.powerflow.network import PV, SLACK, Factors, factorise
from hdt_pp.powerflow.three_phase.attach import unbalance_records
from hdt_pp.powerflow.three_phase.reduction import Reduction, reduce_network

# No zero-sequence current flows where nothing is earthed. This holds the voltage there against rounding.
_FLOATING_MVA = 0.01

PHASE_NODE = np.dtype(
    [
        ("kind", "i1"),
        ("has_zip", "?"),
        ("has_star", "?"),
        ("has_delta", "?"),
        ("constant_current", "c16"),
        ("constant_impedance", "c16"),
        ("y_shunt", "c16"),
        ("start", "c16"),
    ],
    align=True,
)
# The rows of a block's inputs, for each node: P and Q of three parts in star, then in delta; the Norton
# current of a negative-sequence source; the generators' P and Q; the positive-sequence voltage to hold.
DEMAND, NEGATIVE_SOURCE, GENERATION, VM_SET, INPUTS_PER_NODE = 0, 6, 7, 8, 9


class PhaseNetwork(NamedTuple):
    nodes: np.ndarray  # of PHASE_NODE
    factors: Factors
    coupling: Coupling


class PhaseBlock(NamedTuple):
    """LANES steps: their inputs, their solutions and the solvers' scratch."""

    inputs: np.ndarray  # complex; row INPUTS_PER_NODE * node + DEMAND and so on
    devices: np.ndarray  # [device, lane] of RECORD
    unbalance: np.ndarray  # [device, lane] of UNBALANCE
    state: np.ndarray  # the unknowns
    x: np.ndarray
    by_lane: np.ndarray


@dataclass(frozen=True)
class PhaseModel:
    """A net with its devices, ready for three-phase solutions."""

    sequences: SequenceNetworks
    attached: Attached
    elements: dict[str, Elements]
    reduction: Reduction
    ybus: sparse.csr_array
    network: PhaseNetwork
    unbalance: np.ndarray

    def base_inputs(self) -> np.ndarray:
        """[kept node, INPUTS_PER_NODE]: the net's own values."""
        grid, kept = self.sequences.grid, self.reduction.kept
        demand = node_demand(self.sequences, self.elements).reshape(-1, 6)
        others = self.sequences.negative_injection, grid.generation, np.abs(grid.start)
        return np.column_stack([demand, *others])[kept]

    def new_block(self, inputs: np.ndarray | None = None) -> PhaseBlock:
        """A block with the net's own values in every lane. Its inputs are kept in `inputs`, if given."""
        size, records = len(self.reduction.kept), self.attached.records.copy()
        for port in ("near", "far", "control"):
            records[port] = self.reduction.place[records[port]]
        inputs = lanes.zeros(INPUTS_PER_NODE * size, complex_valued=True) if inputs is None else inputs
        inputs[:] = self.base_inputs().view(float).reshape(-1, 2, 1)
        devices, unbalance = (np.empty((len(records), lanes.LANES), kind) for kind in (RECORD, UNBALANCE))
        devices[:], unbalance[:] = records[:, None], self.unbalance[:, None]
        state, x = (lanes.zeros(3 * size + 6 * len(records), complex_valued=True) for _ in range(2))
        return PhaseBlock(inputs, devices, unbalance, state, x, lanes.zeros(1))

    def expanded(self, state: np.ndarray) -> np.ndarray:
        """[node, sequence, step] for every node of the grid, from the unknowns [row, step]."""
        kept = state[: self.ybus.shape[0]].reshape(-1, 3, state.shape[1])
        weights, anchors = self.reduction.weights, self.reduction.anchors
        return weights[:, :, :1] * kept[anchors[:, 0]] + weights[:, :, 1:] * kept[anchors[:, 1]]


def _node_records(sequences: SequenceNetworks, elements: dict[str, Elements]) -> np.ndarray:
    grid = sequences.grid
    nodes = np.zeros(len(grid.slack), PHASE_NODE)
    nodes["kind"] = PV * grid.pv + SLACK * grid.slack
    nodes["has_zip"] = grid.zip_shares.any(axis=1)
    nodes["constant_current"], nodes["constant_impedance"] = grid.zip_shares.T
    nodes["y_shunt"], nodes["start"] = grid.y_shunt, grid.start
    for field, connection in (("has_star", STAR), ("has_delta", DELTA)):
        for group in elements.values():
            nodes[field][group.nodes[(group.connection == connection) & (group.nodes >= 0)]] = True
    return nodes


def _no_load_start(held: sparse.csr_array, nodes: np.ndarray) -> np.ndarray:
    positive = slice(POSITIVE, None, 3)
    return splu(held[positive, positive].tocsc()).solve(nodes["start"] * (nodes["kind"] == SLACK))


def build_phase_model(sequences: SequenceNetworks, attached: Attached) -> PhaseModel:
    """Prepare the sequence networks for the solvers. This also fills in the attached devices' gains."""
    grid, records, elements = sequences.grid, attached.records, demand_elements(sequences)
    nodes = _node_records(sequences, elements)
    needed = nodes["has_star"] | nodes["has_delta"] | grid.slack | grid.pv
    needed[np.concatenate([records[port] for port in ("near", "far", "control")])] = True
    matrices = [sequences.ybus(sequence, with_sources=sequence != POSITIVE) for sequence in range(3)]
    floating = (sequences.y_shunt[ZERO] != 0) & ~sequences.earthed
    matrices[ZERO] = matrices[ZERO] + sparse.diags_array(_FLOATING_MVA * floating)
    reduction, ybus = reduce_network(matrices, grid.branch_nodes, needed)
    nodes = nodes[reduction.kept]

    slack = np.outer(nodes["kind"] == SLACK, np.arange(3) == POSITIVE).ravel()
    held = sparse.csr_array(sparse.diags_array(~slack * 1.0) @ ybus + sparse.diags_array(slack * 1.0))
    factors = factorise(held)
    if len(factors.order) and not grid.pv.any():
        nodes["start"] = _no_load_start(held, nodes)
    network = PhaseNetwork(nodes, factors, set_gains(grid, attached))
    unbalance = unbalance_records(sequences, attached, matrices[NEGATIVE])
    return PhaseModel(sequences, attached, elements, reduction, ybus, network, unbalance)
