"""The network as seen from a few of its nodes, the *ports*, in each sequence at the fundamental.

Everything here is in the per unit of `GridModel`. The simulated devices' hosts and the ports' own loads are
left out, since the circuit holds them as they are. Elsewhere consumers are the admittances that draw their
load-flow power, and sources stand behind their short-circuit impedances. Static generators, and devices that
are not simulated, keep their load-flow currents and series voltages.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from hdt_pp.errors import InputError
from hdt_pp.grid import phase_demand
from hdt_pp.grid.model import GridModel, admittance_matrix
from hdt_pp.grid.sequences import NEGATIVE, POSITIVE, ZERO, SequenceNetworks, build_sequences
from hdt_pp.grid.typical import LOW_VOLTAGE_KV
from hdt_pp.powerflow.loadflow import Solution

STIFF_RATIO = 1e4  # short-circuit power of an external grid without data, over the power that the net carries
LEAK = 1e-9  # of a port's admittance, to earth: keeps the matrices of dead ends regular


@dataclass(frozen=True)
class Flows:
    """The devices' series voltages and currents in the load flow, by record."""

    series: np.ndarray
    shunt: np.ndarray  # drawn
    host: np.ndarray  # [record, near or far], into the host
    y_host: np.ndarray  # [record, near or far, near or far]
    ends: np.ndarray  # [record, near or far]: the nodes
    shunt_nodes: np.ndarray


@dataclass(frozen=True)
class Equivalent:
    """The current that the network gives to the ports is `j_grids * k + j_steady - y @ v` in each sequence.

    k is that sequence's voltage in the external grids, relative to their positive sequence in the load flow.
    """

    sequences: SequenceNetworks
    nodes: np.ndarray
    voltage: np.ndarray  # of all nodes, in the load flow
    flows: Flows
    y: np.ndarray  # [sequence, port, port]
    j_grids: np.ndarray  # [sequence, port]
    j_negative: np.ndarray  # [port], from the external grids' own unbalance
    j_steady: np.ndarray  # [sequence, port]; the positive sequence is left to `given`
    given: np.ndarray  # [port]: the positive-sequence current in the load flow
    consumed: np.ndarray  # [port, star or delta, part]: the power of the ports' own consumers
    generated: np.ndarray  # [sequence, port]: the current of the ports' own static generators
    grid_angle: float  # of the first external grid's source voltage
    spread: np.ndarray  # [sequence, node, (ports' voltages, k, 1)] -> the voltage of every node


def sequence_networks(solution: Solution, events: Sequence, typical_values: bool) -> SequenceNetworks:
    """Only faults need the data in full. Without them, a grid of unknown strength is stiff, as in a load flow."""
    grid = solution.grid
    if not isinstance(typical_values, bool | np.bool_):
        raise InputError(f"typical_values is {typical_values!r}. Give True or False.")
    if not typical_values and any(event.needs_fault_level for event in events):
        needed = any(event.needs_zero_sequence for event in events)
        build_sequences(grid, False, for_faults=True, zero_sequence=needed)
    elif not typical_values:
        _stiffen(
            grid,
            np.abs(grid.demand).sum() + np.abs(grid.generation).sum() + solution.devices["sn_shunt"].sum(),
        )
    return build_sequences(grid, True, for_faults=True)


def _stiffen(grid: GridModel, carried_mva: float) -> None:
    """The impedance that stands for none is nearly resistive, so that it rings with no capacitor."""
    rows = grid.net.ext_grid.reindex(
        columns=grid.net.ext_grid.columns.union(["s_sc_max_mva", "rx_max"], sort=False)
    )
    unknown = rows.s_sc_max_mva.isna() | (rows.s_sc_max_mva == np.inf)
    if unknown.any():
        stiff = {
            "s_sc_max_mva": STIFF_RATIO * max(carried_mva, 0.1),
            "rx_max": 10.0,
            "x0x_max": 1.0,
            "r0x0_max": 10.0,
        }
        columns = {
            name: pd.Series(rows.get(name), rows.index).mask(unknown, value) for name, value in stiff.items()
        }
        grid.net["ext_grid"] = rows.assign(**columns)


def _flows(records: np.ndarray, voltage: np.ndarray) -> Flows:
    ends = np.column_stack([records["near"], records["far"]])
    shunt_nodes = np.where(records["shunt_is_far"], records["far"], records["near"])
    series = records["series"] * np.exp(1j * np.angle(voltage[ends[:, 0]]))
    shunt = records["shunt"].conj() * np.exp(1j * np.angle(voltage[shunt_nodes]))
    y_host = np.column_stack([records[name] for name in ("y_nn", "y_nf", "y_fn", "y_ff")]).reshape(-1, 2, 2)
    host = np.einsum("rij,rj->ri", y_host, voltage[ends] + np.outer(series, [1, 0]))
    return Flows(series, shunt, host, y_host, ends, shunt_nodes)


def _demand(sequences: SequenceNetworks, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The consumers' powers [node, star or delta, part], and the currents [sequence, node] of all demand.

    Consumers are those of the fault solver: what draws active power and is no source behind an impedance.
    """
    grid, balanced = sequences.grid, np.outer(voltage, np.arange(3) == POSITIVE)[..., None]
    consumed, current = np.zeros((len(voltage), 2, 3), complex), np.zeros((len(voltage), 3), complex)
    for table, group in phase_demand.demand_elements(sequences).items():
        one_step = dataclasses.replace(group, power=group.power[..., None])
        power, across = (part[..., 0] for part in phase_demand.drawn_power(sequences, one_step, balanced))
        to_parts = phase_demand.ACROSS[group.connection]
        np.add.at(current, group.nodes, np.einsum("rps,rp->rs", to_parts.conj(), (power / across).conj()))
        consuming = (power.real >= 0) & (table not in phase_demand.GENERATING)
        if table == "motor":
            consuming[grid.net.motor.index.isin(sequences.sources["motor"].index)] = False
        three_wire = (grid.base_kv[group.nodes] > LOW_VOLTAGE_KV) & (table not in phase_demand.ASYMMETRIC)
        np.add.at(
            consumed,
            (group.nodes, np.where(three_wire, phase_demand.DELTA, group.connection)),
            power * consuming,
        )
    shares, size = grid.zip_shares, np.abs(voltage)
    change = shares[:, 0] * (size - 1) + shares[:, 1] * (size**2 - 1)
    power = grid.demand + grid.demand.real * change.real + 1j * grid.demand.imag * change.imag
    current[:, POSITIVE] = (power / voltage).conj()  # which honours the limits of static generators
    return consumed, current.T


def _grid_voltages(
    sequences: SequenceNetworks, voltage: np.ndarray, flows: Flows, demand: np.ndarray
) -> np.ndarray:
    """The source voltage of each external grid that gives its bus the load flow's voltage and current."""
    given = sequences.grid.ybus @ voltage + demand
    np.add.at(given, flows.ends, flows.y_host[:, :, 0] * flows.series[:, None])
    np.add.at(given, flows.shunt_nodes, flows.shunt)
    nodes = sequences.sources["ext_grid"].nodes
    return voltage[nodes] + given[nodes] / sequences.y_source(POSITIVE)[nodes]


def _reduce(matrix: sparse.csr_array, ports: np.ndarray, injections: np.ndarray) -> tuple[np.ndarray, ...]:
    """Kron's reduction: the ports' matrix, their Norton currents, and the way back to all nodes' voltages."""
    inner = np.setdiff1d(np.arange(matrix.shape[0]), ports)
    spread = np.zeros((matrix.shape[0], len(ports) + injections.shape[1]), complex)
    spread[ports, np.arange(len(ports))] = 1.0
    if len(inner):
        rows = matrix[inner]
        try:
            factors = splu(sparse.csc_array(rows[:, inner]))
        except RuntimeError as error:
            raise InputError("The network has no equivalent. Check its sources and impedances.") from error
        spread[inner] = factors.solve(np.hstack([-rows[:, ports].toarray(), injections[inner]]))
    currents = matrix[ports] @ spread
    return currents[:, : len(ports)], injections[ports] - currents[:, len(ports) :], spread


def reduce_network(
    solution: Solution,
    sequences: SequenceNetworks,
    chosen: Sequence[int],
    ports: np.ndarray,
    frame: complex = 1.0,
) -> Equivalent:
    """The equivalent at these nodes without the `chosen` records. `frame` turns all of the load flow's phasors."""
    grid, voltage, chosen = solution.grid, solution.voltage * frame, list(chosen)
    flows = _flows(solution.devices, voltage)
    consumed, demand = _demand(sequences, voltage)
    to_sequences = phase_demand.ACROSS.conj()[..., None] * phase_demand.ACROSS[:, :, None, :]
    y_load = np.einsum("ncp,cpst->nst", consumed.conj(), to_sequences) / np.abs(voltage[:, None, None]) ** 2
    generated = (y_load[ports, :, POSITIVE] * voltage[ports, None]).T - demand[:, ports]
    given = demand[POSITIVE].copy()
    np.add.at(given, flows.ends[chosen], flows.host[chosen])
    np.add.at(given, flows.shunt_nodes[chosen], flows.shunt[chosen])

    grids, sources = (
        sequences.sources["ext_grid"],
        _grid_voltages(sequences, voltage, flows, demand[POSITIVE]),
    )
    kept = ~np.isin(np.arange(len(grid.branch_nodes)), solution.devices["branch"][chosen])
    y_load[ports], demand[:, ports] = 0.0, 0.0
    reduced = []
    for sequence in (ZERO, POSITIVE, NEGATIVE):
        shunts = sequences.y_shunt[sequence] + sequences.y_source(sequence) + y_load[:, sequence, sequence]
        matrix = admittance_matrix(grid.branch_nodes[kept], sequences.branch_y[sequence, kept], shunts)
        injections = np.zeros((len(voltage), 3), complex)
        np.add.at(injections[:, 0], grids.nodes, grids.y[sequence] * sources)
        injections[:, 1] = -demand[sequence] * (sequence != POSITIVE)
        injections[:, 2] = sequences.negative_injection * frame * (sequence == NEGATIVE)
        reduced.append(_reduce(matrix, ports, injections))
    y, norton, spread = (np.array(part) for part in zip(*reduced, strict=True))
    y += LEAK * np.diag(np.abs(grid.ybus.diagonal()[ports]).clip(1e-3, 1e3))
    spread = np.dstack([spread[:, :, :-2], spread[:, :, -2:].sum(axis=2)])
    spread[POSITIVE, :, -1] = voltage - spread[POSITIVE, :, :-1] @ np.append(voltage[ports], 1.0)
    return Equivalent(
        sequences=sequences,
        nodes=ports,
        voltage=voltage,
        flows=flows,
        y=y,
        j_grids=norton[:, :, 0],
        j_negative=norton[NEGATIVE, :, 2],
        j_steady=norton[:, :, 1],
        given=given[ports],
        consumed=consumed[ports],
        generated=generated,
        grid_angle=float(np.angle(sources[0])) if len(sources) else 0.0,
        spread=spread,
    )
