"""Puts the devices onto the nodes and branches of a grid model."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hdt_pp.devices import DEVICE_TABLES, NAMEPLATES
from hdt_pp.devices.record import DVR, RECORD
from hdt_pp.errors import HdtWarning
from hdt_pp.grid.model import GridModel
from hdt_pp.grid.topology import Topology

DEFAULT_CHARGE_SHARE = 0.1


@dataclass(frozen=True)
class Attached:
    """The devices whose hosts are energised."""

    records: np.ndarray  # of RECORD
    at_to_end: np.ndarray  # whether the near end is the host branch's "to" end
    shunt_buses: np.ndarray
    positions: dict[str, pd.Series]  # table -> each device's position among the records, or -1

    def label(self, position: int | np.integer) -> str:
        """Such as "hdt 3"."""
        name = list(DEVICE_TABLES)[self.records["kind"][position]]
        return f"{name} {self.positions[name].index[self.positions[name] == position][0]}"


def _records(grid: GridModel, name: str, rows: pd.DataFrame) -> tuple[np.ndarray, ...]:
    """For each row: its record, which end of its host it is at, its shunt's bus, and if it is energised."""
    host = DEVICE_TABLES[name].host
    fields = NAMEPLATES[name](grid.net, rows)
    records = np.zeros(len(rows), RECORD)
    at_to_end = np.broadcast_to(fields.pop("at_to_end", False), len(rows))
    shunt_buses = np.where(fields.get("shunt_is_far", False), fields["far_bus"], fields["near_bus"]).astype(
        int
    )
    for port in ("near", "far", "control"):
        records[port] = grid.nodes(fields.pop(f"{port}_bus"))
    set_points = [key for key, column in DEVICE_TABLES[name].columns.items() if column.varies == "set_point"]
    for field, values in {**{key: rows[key] for key in set_points}, **fields}.items():
        records[field] = values
    records["kind"] = list(DEVICE_TABLES).index(name)
    records["in_service"] = rows.in_service
    records["no_load_loss"] = rows.no_load_loss_percent / 100
    records["load_loss"] = rows.load_loss_percent / 100
    if "storage_mwh" in rows:
        records["storage_mwh"] = rows.storage_mwh
        records["energy_mwh"] = rows.storage_mwh * rows.soc_percent / 100
        default_charge = DEFAULT_CHARGE_SHARE * records["sn_shunt"]
        records["charge_mw"] = np.where(rows.charge_mw.isna(), default_charge, rows.charge_mw)
    records["has_target"] = records["control"] >= 0
    records["control"] = np.where(records["has_target"], records["control"], records["near"])
    records["branch"] = -1
    energised = records["near"] >= 0
    if host == "bus":
        return records, at_to_end, shunt_buses, energised

    records["branch"] = grid.branches(host)[grid.net[host].index.get_indexer(rows[host])]
    energised &= records["branch"] >= 0
    if name == "dvr":  # closed switches across it are its bypass
        records["in_service"] &= records["near"] != records["far"]
    for position in np.flatnonzero(energised):
        record, flip = records[position], slice(None, None, -1 if at_to_end[position] else 1)
        # pandapower moves an end with an open switch to a node of its own.
        energised[position] = tuple(grid.branch_nodes[record["branch"]][flip]) == (
            record["near"],
            record["far"],
        )
        record["y_nn"], record["y_nf"], record["y_fn"], record["y_ff"] = grid.branch_y[record["branch"]][flip]
    return records, at_to_end, shunt_buses, energised


def _warn_of_misplaced_dvrs(grid: GridModel, attached: Attached) -> None:
    records = attached.records
    working = np.flatnonzero((records["kind"] == DVR) & records["in_service"])
    if not len(working):
        return
    topology = Topology(grid)
    for position in working.tolist():
        if not topology.cut_off(records["branch"][position])[records["far"][position]]:
            warnings.warn(
                f"{attached.label(position)} is not the only supply of its to_bus. In a dip it drives a "
                "current round the other path, or moves the wrong side. Make from_bus the supply side, and "
                "open any other path.",
                HdtWarning,
                stacklevel=2,
            )


def attach_devices(grid: GridModel) -> Attached:
    records, ends, buses, positions = [np.zeros(0, RECORD)], [np.zeros(0, bool)], [np.zeros(0, int)], {}
    for name, rows in grid.devices.items():
        positions[name] = pd.Series(-1, index=rows.index)
        host = DEVICE_TABLES[name].host
        hosted = rows.dropna(subset=host).astype({host: int})
        if len(hosted):
            new, at_to_end, shunt_buses, energised = _records(grid, name, hosted)
            positions[name].loc[hosted.index[energised]] = sum(map(len, records)) + np.arange(energised.sum())
            records.append(new[energised])
            ends.append(at_to_end[energised])
            buses.append(shunt_buses[energised])
    attached = Attached(
        np.concatenate(records, dtype=RECORD), np.concatenate(ends), np.concatenate(buses), positions
    )
    _warn_of_misplaced_dvrs(grid, attached)
    return attached
