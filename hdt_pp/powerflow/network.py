"""The arrays that the compiled solvers work on: the `Network`, which is fixed, and a `Block` of steps."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from hdt_pp.devices.record import RECORD
from hdt_pp.grid.attach import Attached
from hdt_pp.grid.model import GridModel
from hdt_pp.powerflow import lanes
from hdt_pp.powerflow.gains import Coupling, set_gains
from hdt_pp.powerflow.sparse import Elimination, plan_elimination

PQ, PV, SLACK = range(3)
NODE = np.dtype(
    [
        ("kind", "i1"),
        ("has_zip", "?"),
        ("has_injection", "?"),  # from a device or a varying branch
        ("constant_current", "c16"),  # shares of the demand: real for P, imaginary for Q
        ("constant_impedance", "c16"),
        ("y_shunt", "c16"),
        ("q_min", "f8"),
        ("q_max", "f8"),
        ("start", "c16"),  # the best guess
        ("cold_start", "c16"),  # one that owes nothing to an earlier solution
    ],
    align=True,
)
# An entry of a sparse row; `block` is its place in the Jacobian.
ENTRY = np.dtype([("value", "c16"), ("column", "i4"), ("block", "i4")], align=True)
# A branch whose admittances differ from lane to lane, as a tap changer's do.
VARYING = np.dtype([("branch", "i4"), ("nodes", "i4", 2), ("blocks", "i4", 4)], align=True)


class Rows(NamedTuple):
    first: np.ndarray
    entries: np.ndarray  # of ENTRY


class Factors(NamedTuple):
    """LU factors of the admittance matrix, a slack's row being that of the identity. Empty if not of use."""

    order: np.ndarray
    lower: Rows  # by place in the order, without the diagonal
    upper: Rows
    inverse_pivot: np.ndarray


class Jacobian(NamedTuple):
    """The pattern for Newton's method. The unknowns are the nodes, then each device's two parts."""

    plan: Elimination
    first_in_row: np.ndarray
    row_blocks: np.ndarray
    cleared: np.ndarray  # the blocks that the admittance matrix does not fill
    device_blocks: np.ndarray  # [device, row, column], both over near, far, series, shunt, control


class Network(NamedTuple):
    nodes: np.ndarray  # of NODE
    ybus: Rows
    varying: np.ndarray  # of VARYING
    factors: Factors
    jacobian: Jacobian
    coupling: Coupling


class Block(NamedTuple):
    """LANES steps: their inputs, their solutions and the solvers' scratch."""

    demand: np.ndarray  # at 1 pu
    generation: np.ndarray
    vm_set: np.ndarray
    y_change: np.ndarray  # four rows for each varying branch
    devices: np.ndarray  # [device, lane] of RECORD
    v: np.ndarray
    holding: np.ndarray  # mask: the node's generators still hold its voltage
    at_limit: np.ndarray  # their power once they no longer do
    injected: np.ndarray
    x: np.ndarray
    blocks: np.ndarray
    by_lane: np.ndarray  # rows of scratch


def _rows(matrix: sparse.csr_array, columns: np.ndarray) -> Rows:
    entries = np.zeros(matrix.nnz, ENTRY)
    entries["value"], entries["column"] = matrix.data, columns[matrix.indices]
    return Rows(matrix.indptr.astype(np.int32), entries)


def factorise(matrix: sparse.csr_array) -> Factors:
    """LU with pivots on the diagonal, in an order of little fill. Empty where that breaks down."""
    try:
        lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return no_factors()
    if not np.array_equal(lu.perm_r, lu.perm_c):
        return no_factors()
    order = np.argsort(lu.perm_c).astype(np.int32)
    lower, upper = sparse.tril(lu.L, -1, format="csr"), sparse.triu(lu.U, 1, format="csr")
    return Factors(order, _rows(lower, order), _rows(upper, order), 1 / lu.U.diagonal())


def no_factors() -> Factors:
    none = Rows(np.zeros(1, np.int32), np.zeros(0, ENTRY))
    return Factors(np.zeros(0, np.int32), none, none, np.zeros(0, complex))


def _elimination_order(pattern: sparse.csr_array, ports: np.ndarray) -> np.ndarray:
    """The nodes by minimum degree, and each device's parts straight after the last of its nodes."""
    size = pattern.shape[0] - 2 * len(ports)
    links = pattern[:size][:, :size]
    dominant = sparse.csr_array(sparse.diags_array(links.sum(axis=1) + 1.0) + links, dtype=complex)
    place = np.argsort(factorise(dominant).order)
    return np.argsort(np.concatenate([place, np.repeat(place[ports].max(axis=1), 2)]), kind="stable")


def _jacobian(ybus: Rows, records: np.ndarray, varying: np.ndarray) -> Jacobian:
    """Plan the Jacobian, and note in `ybus` and `varying` where their entries go."""
    size = len(ybus.first) - 1
    parts = size + 2 * np.arange(len(records))
    unknowns = np.column_stack([records["near"], records["far"], parts, parts + 1, records["control"]])
    device_rows, device_columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
    y_rows = np.repeat(np.arange(size), np.diff(ybus.first))
    rows = np.concatenate([y_rows, device_rows.ravel()])
    columns = np.concatenate([ybus.entries["column"], device_columns.ravel()])
    pattern = sparse.coo_array((np.ones(len(rows)), (rows, columns))).tocsr()
    plan, block_of = plan_elimination(pattern, _elimination_order(pattern, unknowns[:, [0, 1, 4]]))
    ybus.entries["block"] = block_of(y_rows, ybus.entries["column"])
    varying["blocks"] = block_of(varying["nodes"][:, [0, 0, 1, 1]], varying["nodes"][:, [0, 1, 0, 1]])
    return Jacobian(
        plan=plan,
        first_in_row=pattern.indptr.astype(np.int32),
        row_blocks=block_of(pattern.tocoo().row, pattern.indices),
        cleared=np.setdiff1d(np.arange(block_of.count), ybus.entries["block"]).astype(np.int32),
        device_blocks=np.ascontiguousarray(block_of(device_rows, device_columns)),
    )


def build_network(grid: GridModel, attached: Attached, varying_branches: np.ndarray | None = None) -> Network:
    """Prepare a grid for the solvers. This also fills in the gains of the attached devices."""
    records, size = attached.records, len(grid.slack)
    branches = np.zeros(0, int) if varying_branches is None else varying_branches
    varying = np.zeros(len(branches), VARYING)
    varying["branch"], varying["nodes"] = branches, grid.branch_nodes[branches]

    nodes = np.zeros(size, NODE)
    nodes["kind"] = PV * grid.pv + SLACK * grid.slack
    nodes["has_zip"] = grid.zip_shares.any(axis=1)
    nodes["has_injection"][np.concatenate([records["near"], records["far"], varying["nodes"].ravel()])] = True
    nodes["constant_current"], nodes["constant_impedance"] = grid.zip_shares.T
    nodes["y_shunt"] = grid.y_shunt
    nodes["q_min"], nodes["q_max"] = grid.q_limits.T
    nodes["start"] = nodes["cold_start"] = grid.start

    ybus = grid.ybus
    factors = no_factors()
    if not grid.pv.any():
        held = sparse.diags_array(grid.slack * 1.0)
        factors = factorise(sparse.csr_array(sparse.diags_array(~grid.slack * 1.0) @ ybus + held))
    rows = _rows(ybus, np.arange(size))
    return Network(
        nodes, rows, varying, factors, _jacobian(rows, records, varying), set_gains(grid, attached)
    )


def new_block(
    grid: GridModel, network: Network, records: np.ndarray, inputs: np.ndarray | None = None
) -> Block:
    """A block with the net's own values in every lane.

    Its demand, generation and vm_set are the first four rows per node of `inputs`, if that is given.
    """
    size, plan = len(network.nodes), network.jacobian.plan
    inputs = lanes.zeros(4 * size) if inputs is None else inputs
    inputs[: 4 * size] = base_inputs(grid)[:, None]
    devices = np.empty((len(records), lanes.LANES), RECORD)
    devices[:] = records[:, None]
    return Block(
        demand=inputs[: 2 * size].reshape(size, 2, lanes.LANES),
        generation=inputs[2 * size : 3 * size],
        vm_set=inputs[3 * size : 4 * size],
        y_change=lanes.zeros(4 * len(network.varying), complex_valued=True),
        devices=devices,
        v=lanes.zeros(size, complex_valued=True),
        holding=lanes.zeros(size),
        at_limit=lanes.zeros(size, complex_valued=True),
        injected=lanes.zeros(size, complex_valued=True),
        x=lanes.zeros(len(plan.order), complex_valued=True),
        blocks=lanes.zeros(2 * (len(plan.order) + 2 * len(plan.later)), complex_valued=True),
        by_lane=lanes.zeros(2),
    )


def base_inputs(grid: GridModel) -> np.ndarray:
    """P and Q of each node in turn, then the generation, then the voltages to hold."""
    return np.concatenate([grid.demand.view(float), grid.generation, np.abs(grid.start)])
