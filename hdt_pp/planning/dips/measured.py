"""A monitor's list of dips at the external grid, and what each of them does to the net."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from hdt_pp.checks import choice, number
from hdt_pp.errors import InputError, suggestion
from hdt_pp.grid.model import working_copy
from hdt_pp.grid.sequences import NEGATIVE, POSITIVE, TO_PHASES, TO_SEQUENCES
from hdt_pp.handoff.events.basic import DIP_TYPES, Sag
from hdt_pp.powerflow.faults.network import Faulted, FaultNetwork, Sites

INTERRUPTION_PU = 0.05  # EN 50160
_REQUIRED = ("residual_pu", "duration_s")
_OPTIONAL = {"per_year": 1.0, "dip_type": "A"}
_LONGEST_S = 180.0  # EN 50160's limit of a short interruption
_STIFF_RATIO = 1e4  # of a fault level that stands for an unknown one, over the net's load
_AS_FAULT = {"A": "3ph", "B": "1ph", "E": "2ph_ground"}  # the others hold no zero sequence, like "2ph"


@dataclass(frozen=True, eq=False)
class SourceDip(Sag):
    """A sag of the source, given by its three sequences relative to the voltage before."""

    sequences: np.ndarray = dataclasses.field(kw_only=True)

    def phasors(self) -> np.ndarray:
        return TO_PHASES @ self.sequences


def checked_list(measured: Any) -> pd.DataFrame:
    """The four columns. Others, such as a time stamp, are the monitor's own."""
    try:
        frame = pd.DataFrame(measured)
    except (TypeError, ValueError):
        frame = pd.DataFrame()
    if frame.empty:
        raise InputError(
            "measured has no dips. Give a DataFrame with the columns residual_pu and duration_s."
        )
    if frame.columns.has_duplicates:
        raise InputError("measured has a column twice. Keep one.")
    others = [name for name in frame.columns if name not in (*_REQUIRED, *_OPTIONAL)]
    for name in _REQUIRED:
        if name not in frame:
            raise InputError(f"measured has no column {name!r}. It has {list(frame.columns)}; rename one.")
    for name in others:
        if (hint := suggestion(name, _OPTIONAL.keys() - set(frame), cutoff=0.8)).endswith("?"):
            raise InputError(f"measured has the column {name!r}. {hint}")
    rows = []
    for label, given in zip(frame.index, frame.to_dict("records"), strict=True):
        row = given | {name: usual for name, usual in _OPTIONAL.items() if pd.isna(given.get(name))}
        place = f"measured, row {label}, column"
        rows.append(
            (
                number(row["residual_pu"], f"{place} 'residual_pu' (per unit)", at_least=0, at_most=2),
                number(row["duration_s"], f"{place} 'duration_s' (seconds)", above=0, at_most=_LONGEST_S),
                number(row["per_year"], f"{place} 'per_year',", at_least=0),
                choice(row["dip_type"], DIP_TYPES, f"{place} 'dip_type',"),
            )
        )
    return pd.DataFrame(rows, columns=[*_REQUIRED, *_OPTIONAL])


def fault_kinds(dips: pd.DataFrame) -> set[str]:
    """The faults that need the same sequence networks as these dips."""
    return {_AS_FAULT.get(dip_type, "2ph") for dip_type in dips.dip_type}


def with_stiff_grids(net: pandapowerNet) -> tuple[pandapowerNet, list[str]]:
    """A measured dip needs no fault level. As in a switching run, a grid without one is stiff."""
    levels = net.ext_grid.reindex(columns=["s_sc_max_mva"]).s_sc_max_mva
    unknown = levels.isna() & net.ext_grid.in_service
    if not unknown.any():
        return net, []
    work, load_mva = working_copy(net), net.load[["p_mw", "q_mvar"]].abs().sum().sum()
    work["ext_grid"] = net.ext_grid.assign(s_sc_max_mva=levels.mask(unknown, _STIFF_RATIO * max(load_mva, 1)))
    return work, [
        f"ext_grid {unknown.index[unknown].tolist()} has no s_sc_max_mva and is taken as stiff: no device "
        "lifts or deepens the dip at its bus."
    ]


def _response(network: FaultNetwork) -> np.ndarray:
    """[node, sequence, sequence]: the voltage per unit of a change in all sources, relative to their own."""
    grids, before = network.sequences.sources["ext_grid"], network.voltage[POSITIVE]
    if not len(grids.nodes):
        raise InputError(
            "measured holds dips at the external grid, and the net has none in service. Add one."
        )
    norton = network.sequences.ybus(POSITIVE) @ before + network.y_load[:, POSITIVE, POSITIVE] * before
    sources = norton[grids.nodes] / network.sequences.y_source(POSITIVE)[grids.nodes]
    return np.einsum("ngst,tg->nst", network.columns(grids.nodes), grids.y * sources)


def source_dips(network: FaultNetwork, dips: pd.DataFrame) -> list[SourceDip]:
    """The sags of the source that leave the first external grid's bus with the listed voltages.

    The monitor has seen the net's own generators and loads at work, so they must not count a second time.
    """
    response = _response(network)
    node, both = network.sequences.sources["ext_grid"].nodes[0], [POSITIVE, NEGATIVE]
    before, healthy, found = network.voltage[POSITIVE, node], np.arange(3) == POSITIVE, []
    for row in dips.itertuples():
        sag = Sag(min(row.residual_pu / abs(before), 2.0), dip_type=row.dip_type)
        change = TO_SEQUENCES @ sag.phasors() - healthy
        change[both] = np.linalg.solve(response[node][np.ix_(both, both)], before * change[both])
        found.append(
            SourceDip(
                sag.residual_pu, duration_s=row.duration_s, dip_type=row.dip_type, sequences=healthy + change
            )
        )
    return found


def solve_dips(network: FaultNetwork, dips: Sequence[SourceDip], nodes: np.ndarray) -> Faulted:
    """As `FaultNetwork.solve`. Nothing is shorted, so all that concerns a fault's current is zero."""
    changes = np.array([dip.sequences for dip in dips]) - (np.arange(3) == POSITIVE)
    voltage = network.voltage[:, nodes].T + np.einsum("nst,ft->fns", _response(network)[nodes], changes)

    def zeros(*shape: int, kind: type = complex) -> np.ndarray:
        return np.zeros((len(dips), *shape), kind)

    sites = Sites(
        zeros(2, kind=int), zeros(2, kind=float), zeros(3), zeros(3, 3), zeros(3), zeros() + math.nan
    )
    return Faulted(sites, zeros(3, 3), zeros(3), zeros(len(nodes), 3, 3), voltage)
