"""Puts the devices onto the nodes and branches of a grid model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hdt_pp.devices import DEVICE_TABLES, NAMEPLATES
from hdt_pp.devices.record import RECORD
from hdt_pp.grid.model import GridModel

DEFAULT_CHARGE_SHARE = 0.1


@dataclass(frozen=True)
class Attached:
    """The devices whose hosts are energised."""

    records: np.ndarray  # of RECORD
    at_to_end: np.ndarray  # whether the near end is the host branch's "to" end
    shunt_buses: np.ndarray
    positions: dict[str, pd.Series]  # table -> each device's position among the records, or -1

    def label(self, position: int) -> str:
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
    for position in np.flatnonzero(energised):
        record, flip = records[position], slice(None, None, -1 if at_to_end[position] else 1)
        # pandapower moves an end with an open switch to a node of its own.
        energised[position] = tuple(grid.branch_nodes[record["branch"]][flip]) == (
            record["near"],
            record["far"],
        )
        record["y_nn"], record["y_nf"], record["y_fn"], record["y_ff"] = grid.branch_y[record["branch"]][flip]
    return records, at_to_end, shunt_buses, energised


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
    return Attached(
        np.concatenate(records, dtype=RECORD), np.concatenate(ends), np.concatenate(buses), positions
    )
