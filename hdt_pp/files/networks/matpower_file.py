"""The matrices of a MATPOWER case file. A .m file is read as data and never run."""

import re
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from hdt_pp.errors import HdtWarning, InputError
from hdt_pp.files.profiles.files import read_text
from hdt_pp.limits import check_buses, check_bytes, check_table

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
_DCLINE_COLUMNS = 17
_COMPRESSED = 15  # the type of a compressed variable in a .mat file
# By matrix: the columns that name a bus, and the others that a load flow reads.
_BUS_COLUMNS = {"bus": [0], "gen": [0], "branch": [0, 1], "dcline": [0, 1]}
_READ_COLUMNS = {
    "bus": [1, 2, 3, 4, 5, 9],
    "gen": [1, 5, 7],
    "branch": [2, 3, 4, 8, 9, 10],
    "dcline": [2, 3, 7, 8, 15, 16],
}
# Equipment that other programs add to the format. MATPOWER's own load flow leaves it out too.
_EXTENSIONS = ("busdc", "convdc", "branchdc", "dcbus", "dcconv", "dcbranch", "storage", "switch")
_STATEMENT = re.compile(
    r"function[^\n]*|(?:end|return)\b|[\s;]+"
    r"|\w+\.(?P<field>[\w.]+)\s*=\s*(?P<value>\[[^\]]*\]|\{[^}]*\}|'[^'\n]*'|[-+.\deE]+)(?=[ \t]*(?:[;\n]|$))"
)
_RESAVE = "Run it in MATPOWER and store the outcome with savecase."


def read_case(path: Path) -> dict[str, Any]:
    """`baseMVA`, the checked matrices `bus`, `gen`, `branch` and `dcline`, and the rows of `gencost`."""
    found = _from_script(path) if path.suffix.lower() == ".m" else _from_mat(path)
    for field in ("baseMVA", *_LEAST_COLUMNS):
        if field not in found:
            raise InputError(f"{path} has no mpc.{field}. Save it as a MATPOWER case of version 2.")
    case = {"baseMVA": float(np.ravel(found["baseMVA"])[0]), "gencost": found.get("gencost", [])}
    if not 0 < case["baseMVA"] < np.inf:
        raise InputError(f"{path}: mpc.baseMVA is {case['baseMVA']:g}. Give a number above 0.")
    for field, least in {**_LEAST_COLUMNS, "dcline": _DCLINE_COLUMNS}.items():
        matrix = np.array(found.get(field, ()), float, ndmin=2)
        case[field] = matrix if matrix.size else np.zeros((0, least))
        if case[field].shape[1] < least:
            raise InputError(f"{path}: mpc.{field} needs at least {least} columns. {_RESAVE}")
    check_buses(path, len(case["bus"]))
    _check_cells(path, case)
    if unread := [f"mpc.{field}" for field in _EXTENSIONS if len(found.get(field, ()))]:
        message = f"{path}: the equipment in {', '.join(unread)} is left out, as in MATPOWER's load flow."
        warnings.warn(message, HdtWarning, stacklevel=2)
    return case


def _check_cells(path: Path, case: dict[str, Any]) -> None:
    def refuse(field: str, columns: list[int], wrong: np.ndarray, complaint: str) -> None:
        for row, place in np.argwhere(wrong)[:1]:
            cell = f"mpc.{field}, row {row + 1}, column {columns[place] + 1}"
            raise InputError(f"{path}: {cell}: {case[field][row, columns[place]]:g} {complaint}. Correct it.")

    numbers = case["bus"][:, :1]
    for field, columns in _READ_COLUMNS.items():
        refuse(field, columns, ~np.isfinite(case[field][:, columns]), "is no finite number")
    repeats = np.ones(numbers.shape, bool)
    repeats[np.unique(numbers, return_index=True)[1]] = False
    refuse("bus", [0], repeats | (numbers != np.round(numbers)), "is no whole number of its own")
    refuse("bus", [1], ~np.isin(case["bus"][:, 1:2], (1, 2, 3, 4)), "is no bus type from 1 to 4")
    for field, columns in _BUS_COLUMNS.items():
        refuse(field, columns, ~np.isin(case[field][:, columns], numbers), "is no bus of mpc.bus")


def _from_mat(path: Path) -> dict[str, Any]:
    check_bytes(path, _unpacked_bytes(path))
    variables = scipy.io.loadmat(path, simplify_cells=True)
    case = next((part for part in variables.values() if isinstance(part, dict) and "bus" in part), variables)
    costs = np.array(case.get("gencost", ()), ndmin=2)
    return {**case, "gencost": list(costs) if costs.size else []}


def _unpacked_bytes(path: Path) -> int:
    """The size of a .mat file's variables. A compressed one states it in its first eight bytes."""
    total = 0
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(file.read(1000), 8))[1]
            total += size
            file.seek(end)
    return total


def _rows(path: Path, field: str, value: str) -> list[list[str]]:
    check_table(f"{path}, mpc.{field},", 0, sum(map(value.count, " \t,")))
    rows = re.split(r"[;\n]", re.sub(r"\.\.\.[^\n]*\n", " ", value).strip("[]"))
    return [row.replace(",", " ").split() for row in rows if row.strip()]


def _from_script(path: Path) -> dict[str, Any]:
    """Many distribution cases convert kW and ohms in code below the matrices; skipping that would mislead."""
    text = re.sub(
        r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$",
        lambda block: "\n" * block[0].count("\n"),
        read_text(path)[0],
    )
    text = re.sub(r"('[^'\n]*')|%[^\n]*", lambda match: match[1] or "", text)
    case: dict[str, Any] = {}
    position = 0
    while position < len(text):
        statement = _STATEMENT.match(text, position)
        try:
            if statement is None:
                raise ValueError
            if (field := statement["field"]) in ("baseMVA", "dcline", *_LEAST_COLUMNS):
                case[field] = np.array(_rows(path, field, statement["value"]), float)
            elif field in ("gencost", *_EXTENSIONS):
                case[field] = _rows(path, field, statement["value"])
        except InputError:
            raise
        except ValueError:
            line = text.count("\n", 0, position) + 1
            raise InputError(
                f"{path}, line {line}: this is MATLAB code and not plain numbers, and a study runs no code. "
                f"{_RESAVE}"
            ) from None
        position = statement.end()
    return case
