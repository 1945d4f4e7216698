"""A synthetic CGMES model of one line and one load, against the closed form of its voltage."""

import io
import zipfile

import numpy as np
import pandapower as pp
import pandas as pd
import pytest

import hdt_pp as hp
from hdt_pp import limits


def item(kind, name, new=True, /, **fields):
    cells = "".join(
        f'<cim:{kind}.{key} rdf:resource="{value}"/>'
        if str(value).startswith("#")
        else f"<cim:{kind}.{key}>{value}</cim:{kind}.{key}>"
        for key, value in fields.items()
    )
    identity = f'rdf:ID="{name}"' if new else f'rdf:about="#{name}"'
    return f"<cim:{kind} {identity}>{cells}</cim:{kind}>"


def profile(name, items):
    return (
        '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
        'xmlns:cim="http://iec.ch/TC57/2013/CIM-schema-cim16#" '
        'xmlns:md="http://iec.ch/TC57/61970-552/ModelDescription/1#"><md:FullModel rdf:about="urn:uuid:1">'
        f"<md:Model.profile>http://entsoe.eu/CIM/{name}/1</md:Model.profile></md:FullModel>"
        f"{''.join(items)}</rdf:RDF>"
    )


TERMINALS = {"t1": ("grid", 1, "a"), "t2": ("line", 1, "a"), "t3": ("line", 2, "b"), "t4": ("load", 1, "b")}
EQ = [
    item("BaseVoltage", "kv", nominalVoltage=110),
    item("Substation", "station", name="station"),
    item("VoltageLevel", "level", name="level", BaseVoltage="#kv", Substation="#station"),
    item("ACLineSegment", "line", name="line", r=4, x=12, bch=0, length=30, BaseVoltage="#kv"),
    item("EnergyConsumer", "load", name="load"),
    item("ExternalNetworkInjection", "grid", name="grid", RegulatingControl="#control"),
    item("RegulatingControl", "control", Terminal="#t1", mode="#RegulatingControlModeKind.voltage"),
    *(
        item("Terminal", t, ConductingEquipment=f"#{of}", sequenceNumber=n)
        for t, (of, n, _) in TERMINALS.items()
    ),
]
SSH = [
    item("EnergyConsumer", "load", False, p=40, q=10),
    item("ExternalNetworkInjection", "grid", False, p=0, q=0, referencePriority=1, controlEnabled="true"),
    item("RegulatingControl", "control", False, enabled="true", targetValue=110),
    *(item("Terminal", t, False, connected="true") for t in TERMINALS),
]
TP = [
    *(
        item("TopologicalNode", n, name=n, BaseVoltage="#kv", ConnectivityNodeContainer="#level")
        for n in "ab"
    ),
    *(item("Terminal", t, False, TopologicalNode=f"#{node}") for t, (*_, node) in TERMINALS.items()),
]
FILES = {
    "eq.xml": profile("EquipmentCore/3", EQ),
    "ssh.xml": profile("SteadyStateHypothesis/1", SSH),
    "tp.xml": profile("Topology/4", TP),
}


def zipped(files):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in files.items():
            archive.writestr(name, text)
    return content.getvalue()


def test_a_model_in_nested_archives_solves_and_can_be_saved(tmp_path):
    (tmp_path / "model.zip").write_bytes(zipped({f"a/{n}.zip": zipped({n: t}) for n, t in FILES.items()}))
    pp.to_json(hp.read_network(tmp_path, f_hz=60), str(tmp_path / "net.json"))
    net = hp.read_network(tmp_path / "net.json")
    hp.runpp(net, numba=False)
    # V^4 + (2 (P R + Q X) - E^2) V^2 + |S Z|^2 = 0
    square = np.roots([1, 2 * (40 * 4 + 10 * 12) - 110**2, abs((40 + 10j) * (4 + 12j)) ** 2]).max()
    assert net.res_bus.vm_pu.min() == pytest.approx(square**0.5 / 110)
    assert net.f_hz == 60


def test_a_missing_profile_is_named(tmp_path):
    (tmp_path / "eq.xml").write_text(FILES["eq.xml"])
    with pytest.raises(hp.InputError, match="no SSH profile"):
        hp.read_network(tmp_path / "eq.xml")


def test_inner_archives_count_towards_the_size(tmp_path, monkeypatch):
    (tmp_path / "model.zip").write_bytes(zipped({"inner.zip": zipped({"eq.xml": " " * 200_000})}))
    monkeypatch.setattr(limits, "MAX_FILE_BYTES", 100_000)
    with pytest.raises(hp.InputError, match="beyond the limit"):
        hp.read_network(tmp_path / "model.zip")


def test_to_stock_takes_the_column_types_that_converters_leave():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [110, 20])
    pp.create_ext_grid(net, 0)
    pp.create_transformer(net, 0, 1, "40 MVA 110/20 kV")
    pp.create_load(net, 1, 30, 12)
    net.trafo["oltc"] = net.trafo["power_station_unit"] = pd.array([False], "boolean")
    net.trafo["tap_dependency_table"] = pd.Series([np.nan], dtype=object)
    hp.create_hdt(net, 0)
    hp.runpp(net, numba=False)
    assert hp.to_stock(net).res_bus.vm_pu[1] == pytest.approx(net.res_bus.vm_pu[1])
