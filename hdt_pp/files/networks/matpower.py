"""MATPOWER cases. A .m file is read as data and never run."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
from pandapower import pandapowerNet
from pandapower.converter.pypower import from_ppc

from hdt_pp.errors import HdtWarning, InputError
from hdt_pp.files.profiles.files import read_text

ASSUMED_BASE_KV = 100.0
_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11}
_BASE_KV, _TAP = 9, 8  # columns of the bus and branch matrices
_STATEMENT = re.compile(
    r"function[^\n]*|(?:end|return)\b|[\s;]+"
    r"|\w+\.(?P<field>[\w.]+)\s*=\s*(?P<value>\[[^\]]*\]|\{[^}]*\}|'[^'\n]*'|[-+.\deE]+)(?=[ \t]*(?:[;\n]|$))"
)
_RESAVE = "Run it in MATPOWER and store the outcome with savecase."


def read_matpower(path: Path, f_hz: float) -> pandapowerNet:
    """As in pandapower's converter, a bus's index is its number less one. Its name is its number."""
    case = _from_script(path) if path.suffix.lower() == ".m" else _from_mat(path)
    for field in ("baseMVA", *_LEAST_COLUMNS):
        if field not in case:
            raise InputError(f"{path} has no mpc.{field}. Save it as a MATPOWER case of version 2.")
    if np.size(case.get("dcline", ())):
        raise InputError(
            f"{path} has DC lines, which are not converted. Remove mpc.dcline, or use pandapower JSON."
        )
    ppc: dict[str, Any] = {"version": "2", "baseMVA": float(np.ravel(case["baseMVA"])[0])}
    for field, least in _LEAST_COLUMNS.items():
        ppc[field] = np.array(case[field], float, ndmin=2)
        if ppc[field].shape[1] < least:
            raise InputError(f"{path}: mpc.{field} needs at least {least} columns. {_RESAVE}")
    ppc["bus"][:, 0] -= 1
    ppc["gen"][:, 0] -= 1
    ppc["branch"][:, :2] -= 1
    ppc["branch"][ppc["branch"][:, _TAP] == 0, _TAP] = 1
    if (unstated := ppc["bus"][:, _BASE_KV] == 0).any():
        ppc["bus"][unstated, _BASE_KV] = ASSUMED_BASE_KV
        message = (
            f"{path} gives no baseKV for {unstated.sum()} buses, so {ASSUMED_BASE_KV:g} kV is assumed. "
            "Powers and per-unit voltages do not depend on it; currents, ohms and a DPFC's module voltage do."
        )
        warnings.warn(message, HdtWarning, stacklevel=2)
    net = from_ppc(ppc, f_hz=f_hz)
    net.bus["name"] = (net.bus.index + 1).astype(str)
    return net


def _from_mat(path: Path) -> dict[str, Any]:
    variables = scipy.io.loadmat(path, simplify_cells=True)
    return next(
        (value for value in variables.values() if isinstance(value, dict) and "bus" in value), variables
    )


def _from_script(path: Path) -> dict[str, Any]:
    """Many distribution cases convert kW and ohms in code below the matrices; skipping that would mislead."""
    text = re.sub(
        r"(?ms)^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$",
        lambda block: "\n" * block[0].count("\n"),
        read_text(path)[0],
    )
    text = re.sub(r"('[^'\n]*')|%[^\n]*", lambda match: match[1] or "", text)
    case, position = {}, 0
    while position < len(text):
        statement = _STATEMENT.match(text, position)
        try:
            if statement is None:
                raise ValueError
            if statement["field"] in ("baseMVA", "dcline", *_LEAST_COLUMNS):
                rows = re.split(r"[;\n]", re.sub(r"\.\.\.[^\n]*\n", " ", statement["value"]).strip("[]"))
                cells = [row.replace(",", " ").split() for row in rows if row.strip()]
                case[statement["field"]] = np.array(cells, float)
        except ValueError:
            line = text.count("\n", 0, position) + 1
            raise InputError(
                f"{path}, line {line}: this is MATLAB code and not plain numbers, and a study runs no code. "
                f"{_RESAVE}"
            ) from None
        position = statement.end()
    return case
