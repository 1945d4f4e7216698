"""Keeps each device on its host while pandapower's toolbox renumbers, merges and drops elements.

The toolbox updates no index in our tables, but an extra column travels with its stock row. So each row of a
host table gets a tag, "<random>:<its index when tagged>", and a device notes "<tag>@<index>" beside each
index that it holds. The note tells a host that has moved from an index that the user has edited.
"""

import uuid
from collections import defaultdict
from typing import Any

import pandas as pd
from pandapower import pandapowerNet

from hdt_pp.errors import InputError

TAG = "hdt_pp_tag"


def note_column(column: str) -> str:
    """The device column that holds the note on the index in `column`."""
    return f"{column}_tag"


def _is_text(cell: Any) -> bool:
    return isinstance(cell, str) and ":" in cell


def host_note(net: pandapowerNet, table: str, index: int) -> str:
    """Tag the rows of `table` that have no tag yet, and return a device's note on row `index`."""
    hosts = net[table]
    tags = hosts[TAG].tolist() if TAG in hosts else [None] * len(hosts)
    if not all(map(_is_text, tags)):
        batch = f"t{uuid.uuid4().hex[:10]}"
        hosts[TAG] = [
            tag if _is_text(tag) else f"{batch}:{row}" for row, tag in zip(hosts.index, tags, strict=True)
        ]
    return f"{hosts.at[index, TAG]}@{index}"


class HostFinder:
    """Looks up the present indices of devices' hosts in one net."""

    def __init__(self, net: pandapowerNet) -> None:
        self._net = net
        self._rows_by_tag: dict[str, dict[str, list[int]]] = {}

    def _rows(self, table: str, tag: str) -> list[int]:
        if table not in self._rows_by_tag:
            rows = self._rows_by_tag[table] = defaultdict(list)
            for row, row_tag in self._net[table].get(TAG, pd.Series(dtype=object)).items():
                rows[row_tag].append(row)
        return self._rows_by_tag[table].get(tag, [])

    def find(self, table: str, index: int, note: Any, place: str, column: str) -> int:
        """The row of `table` that the device at `place` means by the `index` in its `column`."""
        remedy = (
            f"Put the right index into {column!r} and None into {note_column(column)!r}, or drop the row."
        )
        if _is_text(note):
            tag, _, noted_index = note.partition("@")
            rows = self._rows(table, tag)
            if noted_index == str(index):
                if len(rows) == 1:
                    return rows[0]
                fate = f"is now there {len(rows)} times, as {rows}" if rows else "has been dropped"
                raise InputError(f"{place}, column {column!r}: its {table} (then {index}) {fate}. {remedy}")
            if index not in rows and self._has_moved(table, index):
                raise InputError(
                    f"{place}, column {column!r}, was edited and net.{table} was renumbered, so it is "
                    f"unclear which {table} {index} is meant. {remedy}"
                )
        if index not in self._net[table].index:
            raise InputError(
                f"{place}, column {column!r}: net.{table} has no index {index}. Name one that exists."
            )
        return index

    def _has_moved(self, table: str, index: int) -> bool:
        hosts = self._net[table]
        tag = hosts.at[index, TAG] if TAG in hosts and index in hosts.index else None
        return _is_text(tag) and str(tag).rpartition(":")[2] != str(index)
