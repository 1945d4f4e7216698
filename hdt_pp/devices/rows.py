"""Adds rows to the device tables of a net, and reads them back checked."""

import numbers
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from hdt_pp.devices.columns import REQUIRED, DeviceTable
from hdt_pp.devices.hosts import HostFinder, host_note, note_column
from hdt_pp.errors import HdtWarning, InputError, require_net, suggestion

FORMAT_KEY = "hdt_pp_format"
FORMAT_VERSION = 1


def _references(table: DeviceTable) -> dict[str, str]:
    """Column -> the stock table that it points into."""
    named = {name: column.refers_to for name, column in table.columns.items() if column.refers_to}
    return {**named, table.host: table.host}


def _check_format(net: pandapowerNet) -> None:
    require_net(net)
    if net.get(FORMAT_KEY, FORMAT_VERSION) > FORMAT_VERSION:
        raise InputError(
            f"The net's devices are in format {net[FORMAT_KEY]}, and this hdt_pp reads up to "
            f"{FORMAT_VERSION}. Upgrade hdt_pp."
        )


def new_row(net: pandapowerNet, table: DeviceTable, arguments: Mapping[str, Any]) -> tuple[int, dict]:
    """The index and the cells of a new device, from its create function's arguments. Changes nothing."""
    _check_format(net)
    taken = net[table.name].index if table.name in net else pd.Index([])
    index = arguments["index"]
    if index is None:
        index = taken.max() + 1 if len(taken) else 0
    elif not isinstance(index, numbers.Integral) or index in taken:
        raise InputError(f"net.{table.name} cannot take the index {index!r}. Give a free integer, or None.")
    place = f"{table.name} {index}"
    cells = table.checked(arguments, place)
    finder = HostFinder(net)
    for column, host_table in _references(table).items():
        if pd.notna(cells.get(column)):
            finder.find(host_table, cells[column], None, place, column)
    if table.host != "bus" and table.host in cells and cells["in_service"] and len(taken):
        stored = _with_defaults(net[table.name], table)
        rivals = stored[stored[table.host] == cells[table.host]]  # any other clash shows when the net is run
        hosts = (
            _hosts(rivals, table, finder).query("in_service")[table.host]
            if len(rivals)
            else rivals[table.host]
        )
        _refuse_shared_host(table, pd.Series({**hosts, index: cells[table.host]}))
    for name, value in cells.items():  # in an edited table, the set points of an earlier control may stay
        declared = table.columns[name]
        if not declared.is_read([cells.get("control")]) and pd.notna(value) and value != declared.default:
            warnings.warn(
                f"{place}, column {name!r}, has no effect with control={cells['control']!r}. Pass "
                f"control={declared.read_by!r}, or leave it out.",
                HdtWarning,
                stacklevel=4,
            )
    return int(index), cells


def add_row(net: pandapowerNet, table: DeviceTable, index: int, cells: Mapping[str, Any]) -> int:
    """Append the checked cells to the net's table, with notes on the hosts."""
    notes = {
        note_column(column): host_note(net, host_table, cells[column]) if pd.notna(cells[column]) else None
        for column, host_table in _references(table).items()
    }
    rows = pd.DataFrame([{"name": None, **cells, **notes}], index=[index])
    if table.name in net and len(net[table.name]):
        rows = pd.concat([_with_defaults(net[table.name], table), rows])
    net[table.name] = rows
    net[FORMAT_KEY] = FORMAT_VERSION
    if f"res_{table.name}" not in net:
        net[f"res_{table.name}"] = pd.DataFrame(
            columns=list(table.results), index=rows.index[:0], dtype=float
        )
    return index


def _with_defaults(rows: pd.DataFrame, table: DeviceTable) -> pd.DataFrame:
    """The rows with every declared column, so that a table from before a column existed still works."""
    missing = {name: column.default for name, column in table.columns.items() if name not in rows}
    if table.host not in rows:
        missing[table.host] = REQUIRED
    for name, default in missing.items():
        if default is REQUIRED:
            raise InputError(f"net.{table.name} has no column {name!r}. Add rows with create_{table.name}.")
    return rows.assign(**missing) if missing else rows


def _refuse_misspelt_columns(rows: pd.DataFrame, table: DeviceTable) -> None:
    """Columns of the user's own are welcome, but one that resembles ours was probably meant to act."""
    ours = {*table.columns, table.host, *map(note_column, _references(table))}
    for column in (column for column in rows.columns if column not in ours):
        hint = suggestion(column, table.columns, cutoff=0.8)
        if hint.startswith("Did you mean"):
            raise InputError(
                f"net.{table.name} has a column {column!r}, which has no effect. {hint} Drop or rename it."
            )


def _refuse_shared_host(table: DeviceTable, hosts: pd.Series) -> None:
    shared = hosts[hosts.duplicated(keep=False)]
    if len(shared):
        host = shared.iloc[0]
        raise InputError(
            f"{table.name} {shared.index[shared == host].tolist()}, column {table.host!r}: they would fight "
            f"over {table.host} {int(host)}. Keep one in service."
        )


def _hosts(stored: pd.DataFrame, table: DeviceTable, finder: HostFinder) -> pd.DataFrame:
    """The checked table with each reference resolved; NaN where a bypassed device has lost its host."""
    rows = []
    for index, row in zip(stored.index, stored.to_dict("records"), strict=True):
        place = f"{table.name} {index}"
        cells = {table.host: row[table.host], **table.checked(row, place)}
        if cells["in_service"] and pd.isna(cells[table.host]):
            raise InputError(f"{place}, column {table.host!r}, is empty. Give an index of net.{table.host}.")
        for column, host_table in _references(table).items():
            if pd.isna(cells[column]):
                continue
            try:
                note = row.get(note_column(column))
                cells[column] = finder.find(host_table, int(cells[column]), note, place, column)
            except InputError:
                if cells["in_service"]:
                    raise
                cells[column] = float("nan")
        rows.append(cells)
    return pd.DataFrame(rows, index=stored.index)


def read_rows(net: pandapowerNet, table: DeviceTable) -> pd.DataFrame:
    """A checked copy of a device table that has rows, with the present indices of the hosts."""
    _check_format(net)
    if not net[table.name].index.is_unique:
        raise InputError(f"net.{table.name} has an index twice. Renumber it with reset_index(drop=True).")
    _refuse_misspelt_columns(net[table.name], table)
    rows = _hosts(_with_defaults(net[table.name], table), table, HostFinder(net))
    if table.host != "bus":
        _refuse_shared_host(table, rows.loc[rows.in_service, table.host])
    return rows
