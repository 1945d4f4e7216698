"""Loads, generators, PV, storage and shunts, each on its phases."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandapower as pp

from hdt_pp.files.networks.opendss.circuit import PHASES, Circuit, columns, sequences
from hdt_pp.files.networks.opendss.shapes import Shapes

_PAIRS = {frozenset((1, 2)): "a", frozenset((2, 3)): "b", frozenset((3, 1)): "c"}
_LAWS = {2: (1.0, 0.0, 1.0, 0.0), 5: (0.0, 1.0, 0.0, 1.0)}  # by model: the shares Z and I of P, and of Q
_ZIP_COLUMNS = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")
_HOLDS_VOLTAGE, _ZIP_MODEL = 3, 8


@dataclass
class _Injection:
    """The active element as a row of `table`. A shape is a name in `Shapes`, and the MW or Mvar at 1."""

    table: str
    name: str
    mva: complex
    p_shape: tuple[str, float] | None = None
    q_shape: tuple[str, float] | None = None
    more: dict[str, float] = field(default_factory=dict)  # columns, if it is in three phases


def add_injections(circuit: Circuit, net: pp.pandapowerNet, shapes: Shapes) -> list[str]:
    """Returns the elements whose power follows the voltage in OpenDSS, and is fixed in the net."""
    rows: dict[str, list[dict[str, Any]]] = defaultdict(list)
    fixed: list[str] = []
    sources = _loads(circuit, shapes, fixed), _units(circuit, net, shapes), _shunts(circuit, net, fixed)
    for found in (found for source in sources for found in source):
        connection, legs = _legs(circuit)
        row = {"bus": circuit.index[circuit.terminals()[0].bus], "name": found.name, "type": connection}
        row["in_service"] = not circuit.open_ends()[0]
        table, infixes = found.table, [""]
        if len(legs) == 3:
            row |= found.more
        else:
            table, infixes = (
                f"asymmetric_{'sgen' if table == 'sgen' else 'load'}",
                [f"_{leg}" for leg in legs],
            )
        for infix in infixes:
            for column, power, shape in (
                (f"p{infix}_mw", found.mva.real, found.p_shape),
                (f"q{infix}_mvar", found.mva.imag, found.q_shape),
            ):
                row[column] = power / len(infixes)
                if shape and (shape[1] or power):
                    shapes.drive(table, column, len(rows[table]), shape[0], shape[1] / len(infixes))
        rows[table].append(row)
    for table, found_rows in rows.items():
        _create(net, table, found_rows)
    return fixed


def _create(net: pp.pandapowerNet, table: str, rows: list[dict[str, Any]]) -> None:
    if table in ("load", "sgen"):
        given = columns(rows)
        getattr(pp, f"create_{table}s")(net, given.pop("bus"), **given)
    else:
        for row in rows:
            getattr(pp, f"create_{table}")(net, **row)


def _legs(circuit: Circuit) -> tuple[str, list[str]]:
    """The active element's connection, and pandapower's letters for the phases or pairs that it lies on."""
    (end, *others), count = circuit.terminals(), circuit.element.NumPhases
    nodes = (*end.nodes, *(others[0].nodes if others else ()), 0)
    if count > 1 and circuit.text("conn") in ("delta", "ll"):
        pairs = [(nodes[k], nodes[(k + 1) % 3]) for k in range(count)]
    else:
        pairs = [(node, nodes[count]) for node in nodes[:count]]
    live = [frozenset(pair) & frozenset(PHASES) for pair in pairs]
    if len(set(live)) == count and {len(leg) for leg in live} == {2}:
        return "delta", [_PAIRS[leg] for leg in live]
    if len(set(live)) == count and {len(leg) for leg in live} == {1}:
        return "wye", ["abc"[min(leg) - 1] for leg in live]
    raise circuit.unsupported(f"is connected to the nodes {end.nodes}")


def _shaped(circuit: Circuit, shapes: Shapes, found: _Injection) -> _Injection:
    """A shape multiplies P and Q. One with actual values gives them, or P alone at a stated power factor."""
    if circuit.text("status") == "fixed" or not (shape := shapes.of_active(circuit)):
        return found
    p_mw, q_mvar = found.mva.real, found.mva.imag
    if shape.is_actual:
        keeps_ratio = p_mw and "PF" in json.loads(circuit.api.ActiveDSSElement.ToJSON())
        ratio = 1.0 if shape.q else q_mvar / p_mw if keeps_ratio else 0.0
        p_mw, q_mvar = 1e-3, 1e-3 * ratio
    found.p_shape, found.q_shape = (shape.p, p_mw), (shape.q or shape.p, q_mvar)
    return found


def _loads(circuit: Circuit, shapes: Shapes, fixed: list[str]) -> Iterator[_Injection]:
    api = circuit.api.Loads
    for name in circuit.each("load"):
        api.Name = name
        multiplier = circuit.api.Solution.LoadMult if circuit.text("status") == "variable" else 1.0
        mva, model = complex(api.kW, api.kvar) / 1000 * multiplier, int(api.Model)
        law = np.array(api.ZIPV)[[0, 1, 3, 4]] if model == _ZIP_MODEL else _LAWS.get(model)
        shares = np.zeros((2, 2))
        if law is not None and circuit.element.NumPhases == 3:  # from the load's rated voltage to the bus's
            ratio = circuit.kv[circuit.terminals()[0].bus] / api.kV
            shares = np.reshape(law, (2, 2)) * [ratio**2, ratio]
            total = shares.sum(axis=1) + 1 - np.reshape(law, (2, 2)).sum(axis=1)
            mva, shares = complex(mva.real * total[0], mva.imag * total[1]), shares / total[:, None]
        elif model != 1:
            mva = circuit.drawn_mva() or mva
            fixed.append(circuit.element.Name)
        more = dict(zip(_ZIP_COLUMNS, np.floor(1e10 * shares.ravel()) / 1e8, strict=True))
        yield _shaped(circuit, shapes, _Injection("load", name, mva, more=more))


def _units(circuit: Circuit, net: pp.pandapowerNet, shapes: Shapes) -> Iterator[_Injection]:
    for name in circuit.each("generator"):
        api = circuit.api.Generators
        api.Name = name
        mva = complex(circuit.number("kw"), circuit.number("kvar")) / 1000
        mva *= circuit.api.Solution.GenMult if circuit.text("status") != "fixed" else 1.0
        found = _Injection("sgen", name, mva, more={"sn_mva": api.kVArated / 1000})
        if api.Model == _HOLDS_VOLTAGE and circuit.element.NumPhases == 3:
            _add_gen(circuit, net, shapes, _shaped(circuit, shapes, found))
            continue
        found.mva = mva if api.Model == 1 else -circuit.drawn_mva()
        yield _shaped(circuit, shapes, found)
    for name in circuit.each("pvsystem"):
        yield _pv_system(circuit, shapes, name)
    for name in circuit.each("storage"):
        full, stored = circuit.number("kwhrated") / 1000, circuit.number("%stored")
        more = {"max_e_mwh": full, "soc_percent": stored, "sn_mva": circuit.number("kva") / 1000}
        more["min_e_mwh"] = full * circuit.number("%reserve") / 100
        yield _Injection("storage", name, circuit.drawn_mva(), more=more)


def _add_gen(circuit: Circuit, net: pp.pandapowerNet, shapes: Shapes, found: _Injection) -> None:
    bus = circuit.terminals()[0].bus
    vm_pu = circuit.number("vpu") * circuit.number("kv") / circuit.kv[bus]
    index = pp.create_gen(
        net, circuit.index[bus], found.mva.real, vm_pu,
        name=found.name, min_q_mvar=circuit.number("minkvar") / 1000, in_service=not circuit.open_ends()[0],
        max_q_mvar=circuit.number("maxkvar") / 1000, **found.more,
    )  # fmt: skip
    net.user_pf_options["enforce_q_lims"] = True
    if found.p_shape:
        shapes.drive("gen", "p_mw", index, *found.p_shape)


def _pv_system(circuit: Circuit, shapes: Shapes, name: str) -> _Injection:
    """The panels' power follows the shape, between the inverter's cut-out and its rating."""
    api = circuit.api.PVSystems
    api.Name = name
    mva, rating = complex(api.kW, api.kvar) / 1000, api.kVArated / 1000
    found = _Injection("sgen", name, mva, more={"sn_mva": rating})
    if shape := shapes.of_active(circuit):
        panels = api.Pmpp * circuit.number("irradiance") / 1000
        keeps_ratio = "kvar" not in json.loads(circuit.api.ActiveDSSElement.ToJSON())
        cos_phi = abs(api.PF) if keeps_ratio else 1.0
        limit = min(rating * cos_phi, api.Pmpp * circuit.number("%pmpp") / 1e5)
        if 0 < mva.real < 0.999 * min(panels, limit):  # curves of efficiency and temperature
            panels = mva.real
        own = shapes.clipped(shape.p, name, panels, rating * circuit.number("%cutout") / 100, limit)
        found.p_shape = own, 1.0
        found.q_shape = (own, np.sign(api.PF) * np.tan(np.arccos(cos_phi))) if keeps_ratio else None
    return found


def _shunts(circuit: Circuit, net: pp.pandapowerNet, fixed: list[str]) -> Iterator[_Injection]:
    for kind in ("capacitor", "reactor"):
        for name in circuit.each(kind):
            end, *others = circuit.terminals()
            if any(other.bus != end.bus for other in others) or not set(end.nodes) & set(PHASES):
                continue  # in series, or in a neutral
            if circuit.element.NumPhases == 3:
                mva = np.conj(sequences(circuit.admittances()[:3, :3])[0]) * circuit.kv[end.bus] ** 2
                pp.create_shunt(net, circuit.index[end.bus], mva.imag, max(mva.real, 0.0), name=name)
            else:
                fixed.append(circuit.element.Name)
                yield _Injection("load", name, circuit.drawn_mva())
