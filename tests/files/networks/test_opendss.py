"""Synthetic OpenDSS circuits, against OpenDSS run on the script itself."""

import os

import numpy as np
import pandapower as pp
import pytest
from dss import DSS

import hdt_pp as hp
from hdt_pp.files.networks.opendss import script
from hdt_pp.study.document import read_study_file
from hdt_pp.study.loading import load_study

FEEDER = """clear
set defaultbasefrequency=50
new circuit.feeder basekv=20 pu=1.02 mvasc3=20000 mvasc1=15000  ! a remark
new transformer.t buses=[sourcebus a] conns=[delta wye] kvs=[20 0.4] kvas=[400 400] xhl=4
~ %loadloss=1 taps=[1.025 1] %noloadloss=0.1
new linecode.c nphases=3 r1=0.2 x1=0.08 r0=0.8 x0=0.3 c1=250 c0=150 units=km normamps=270
new line.ab a b linec=c len=200 units=m
new load.house bus1=b.2 phases=1 kv=0.23 kw=12 pf=0.95 vminpu=0.5 vmaxpu=2
"""
END = "\nset voltagebases=[20 10 0.4]\ncalcv\nsolve\n"
WIDE = "vminpu=0.5 vmaxpu=2"
PARTS = {
    "plain": "",
    "weak source at 60 Hz": "vsource.source.mvasc3=5 mvasc1=4",
    "loads": f"""new load.d bus1=b.3.1 phases=1 conn=delta kv=0.4 kw=9 kvar=2 {WIDE}
        new load.z bus1=a kv=0.38 kw=90 kvar=20 model=2
        set loadmult=1.2""",
    "laterals": f"""new line.one b.3 c.3 phases=1 rmatrix=[0.6] xmatrix=[0.2] length=0.1 units=km
        new line.two b.2.1 d.2.1 phases=2 rmatrix=[0.6|0.2 0.6] xmatrix=[0.2|0.1 0.2] length=0.1 units=km
        new load.c bus1=c.3 phases=1 kv=0.23 kw=5 {WIDE}
        new load.d bus1=d.1.2 phases=2 kv=0.4 kw=8 {WIDE}""",
    "switches": """new line.tie a b linecode=c length=0.1 units=km enabled=no
        new line.spare a b linecode=c length=0.1 units=km
        open line.spare 2
        new line.s b c switch=y r1=1e-6 r0=1e-6 x1=0 x0=0
        new capacitor.c bus1=c kv=0.4 kvar=30""",
    "generation": f"""new generator.g bus1=b kv=0.4 kw=30 pf=0.9 {WIDE}
        new pvsystem.p bus1=b.1 phases=1 kv=0.23 pmpp=8 kva=10 irradiance=0.9 pf=-0.95 {WIDE}
        new storage.s bus1=b kv=0.4 kwrated=20 kva=20 kwhrated=50 %stored=50 state=charging""",
    "three windings": f"""new transformer.w windings=3 buses=[sourcebus m n] conns=[delta wye wye]
        ~ kvs=[20 0.4 10] kvas=[900 300 600] xhl=9 xht=6 xlt=4 %rs=[0.4 0.9 0.5]
        new load.m bus1=m.1 phases=1 kv=0.23 kw=50 {WIDE}
        new load.n bus1=n kv=10 kw=400 {WIDE}""",
    "earthing resistor": f"""new transformer.e buses=[sourcebus m.1.2.3.4] conns=[delta wye] kvs=[20 10]
        ~ kvas=[5000 5000] xhl=8 leadlag=lead
        new reactor.n bus1=m.4 phases=1 r=20 x=5
        new load.m bus1=m.1 phases=1 kv=5.77 kw=50 {WIDE} daily=""",
    "regulator": """new regcontrol.r transformer=t winding=2 vreg=120 band=1 ptratio=2""",
    "voltage control": """new generator.g bus1=b kv=0.4 kw=30 model=3 vpu=1.04 maxkvar=20 minkvar=-20""",
    "bank": "\n".join(
        f"new transformer.r{k} phases=1 buses=[b.{k} c.{k}] kvs=[0.23 0.23] kvas=[50 50] xhl=2 taps=[1 1.05]"
        for k in (1, 2, 3)
    )
    + f"\nnew load.c bus1=c.1 phases=1 kv=0.23 kw=6 {WIDE}",
}


def write(folder, text):
    (folder / "master.dss").write_text(text)
    return folder / "master.dss"


def opendss(path):
    DSS.AllowChangeDir = False
    engine = DSS.NewContext()
    engine(f'redirect "{path}"\nset tolerance=1e-9 maxiterations=100\nsolve')
    return engine


def difference(engine, net, vm_of):
    circuit, index = engine.ActiveCircuit, dict(zip(net.bus.name, net.bus.index, strict=True))
    nodes = zip((name.split(".") for name in circuit.AllNodeNames), circuit.AllBusVmagPu, strict=True)
    phases = [(index[bus], "abc"[int(node) - 1], vm) for (bus, node), vm in nodes if node != "4"]
    return np.max([abs(vm_of(bus, f"vm_{phase}_pu") - vm) for bus, phase, vm in phases])


@pytest.mark.filterwarnings("ignore:.*do not act over time")
@pytest.mark.filterwarnings("error::hdt_pp.HdtWarning:hdt_pp.study")
@pytest.mark.parametrize("part", PARTS)
def test_voltages_are_opendss_s(tmp_path, part):
    f_hz = 60 if "60 Hz" in part else 50
    path = write(tmp_path, FEEDER.replace("=50", f"={f_hz}") + PARTS[part] + END)
    net = hp.read_network(path)
    hp.runpp_3ph(net, numba=False)
    error = difference(opendss(path), net, lambda bus, column: net.res_bus_3ph.at[bus, column])
    # A gen feeds balanced currents, and OpenDSS's generator equal powers.
    assert max(error, net.opendss_error_pu) < (5e-4 if part == "voltage control" else 1e-4)
    assert net.f_hz == f_hz
    assert net.line.loc[0, ["length_km", "max_i_ka", "c_nf_per_km"]].tolist() == pytest.approx(
        [0.2, 0.27, 250]
    )


def test_load_shapes_and_the_fault_level(tmp_path):
    (tmp_path / "day.csv").write_text("0,0.2\n1,1\n2,0.5\n3,1.4\n")
    shapes = f"""new loadshape.day npts=4 minterval=30 mult=(file=day.csv col=2)
        new loadshape.actual npts=2 minterval=30 mult=[20 35] useactual=yes
        load.house.daily=day
        new load.shop bus1=b kv=0.4 kw=1 pf=0.9 daily=actual {WIDE}
        new pvsystem.p bus1=b.1 phases=1 kv=0.23 pmpp=8 kva=9 daily=day {WIDE}"""
    path = write(tmp_path, FEEDER + shapes + END)
    net = hp.read_network(path)
    result, engine = hp.run_timeseries(net, three_phase=True, progress=False), opendss(path)
    assert (result.step_minutes, len(result.steps)) == (30, 4)
    engine("set mode=daily number=1 stepsize=30m")
    for step in range(4):
        engine("solve")
        assert difference(engine, net, lambda b, c, k=step: result["res_bus_3ph", c][b].iloc[k]) < 1e-4
    assert net.opendss_error_pu < 1e-4
    assert net.ext_grid.s_sc_max_mva[0] == pytest.approx(1.1 * 20000)
    pp.to_json(net, str(tmp_path / "net.json"))
    again = hp.run_timeseries(hp.read_network(tmp_path / "net.json"), three_phase=True, step_minutes=30)
    np.testing.assert_allclose(again["res_bus_3ph", "vm_b_pu"], result["res_bus_3ph", "vm_b_pu"], atol=1e-7)


def test_a_study_runs_the_shapes_and_states_the_difference(tmp_path):
    write(tmp_path, FEEDER + "new loadshape.day 3 0.5 [1 2 3]\nload.house.daily=day" + END)
    (tmp_path / "s.toml").write_text('network = "master.dss"')
    study = load_study(read_study_file(tmp_path / "s.toml")[0], tmp_path)
    assert study.steps.step_minutes == 30
    assert ("asymmetric_load", "p_b_mw") in study.steps.profiles
    assert "differed from OpenDSS by up to 0.0000 pu" in study.inputs["Network"]


def test_a_difference_is_stated(tmp_path):
    path = write(tmp_path, FEEDER + PARTS["bank"] + "\ntransformer.r2.taps=[1 1.02]" + END)
    with pytest.warns(hp.HdtWarning, match="differ from OpenDSS's by up to 0.0.*phase b of bus 'c'"):
        net = hp.read_network(path)
    hp.runpp_3ph(net, numba=False)
    error = difference(opendss(path), net, lambda bus, column: net.res_bus_3ph.at[bus, column])
    assert net.opendss_error_pu == pytest.approx(error, abs=1e-5)


def test_nothing_is_run_or_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    writing = f"""set datapath="{tmp_path}" tracecontrol=yes recorder=yes demandinterval=yes
        new loadshape.s 2 1 [1 2] act=dblsave
        new loadshape.u npts=2 dblfile="" sngsave
        new generator.g bus1=b kv=0.4 kw=1 debug=yes
        new monitor.m line.ab
        ~ action=save
        var @verb=export
        solve
        @verb voltages "{tmp_path / "v.csv"}"
        sav circuit dir="{tmp_path / "saved"}"
        show voltages
        doscmd echo > ran"""
    with pytest.warns(hp.HdtWarning, match="DOScmd is not run"):
        net = hp.read_network(write(tmp_path, FEEDER + writing + END))
    assert len(net.sgen) == 1
    assert (os.listdir(tmp_path), os.getcwd()) == (["master.dss"], str(tmp_path))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("new generator.g bus1=b userm=own.dll", "line 9: usermodel loads a program"),
        ("new isource.i bus1=b", "isource.i is of a class that is not supported"),
        ("new loadshape.s npts=2000000000", "beyond the limit"),
        ("new line.wide a b phases=9999", "beyond the limit"),
        ("new load.l bus1=b kww=1", "line 9: 'kww' is no property of a load"),
        ("new line.l a c linecode=none", "line 9: .*none"),
        ("redirect master.dss", "includes itself"),
        ("redirect lines.dss", "line 9: There is no file"),
        ("new line.x b.1 c.2 phases=1", "Line.x joins different phases"),
        ("new transformer.x phases=1 windings=3 buses=[b.1 c.1.0 c.0.2]", "Transformer.x has 3 windings"),
    ],
)
def test_refusals(tmp_path, line, message):
    with pytest.raises(hp.InputError, match=message):
        hp.read_network(write(tmp_path, FEEDER + line + END))


def test_the_properties_of_every_class_are_known(tmp_path):
    reader = script.Script(DSS.NewContext(), tmp_path)
    assert all(reader._properties_of(kind)[-1] == "like" for kind in script._CLASSES)
