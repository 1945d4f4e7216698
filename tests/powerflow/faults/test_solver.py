"""The fault solver, against pandapower's calc_sc, Bollen's dip types and the three-phase load flow."""

import copy

import numpy as np
import pandapower as pp
import pytest
from pandapower.shortcircuit import calc_sc

import hdt_pp as hp
from hdt_pp.handoff.events.faults import split_line
from hdt_pp.powerflow.faults import network as fault_network
from tests.nets import assert_inputs_equal, feeder, fresh
from tests.powerflow.three_phase.nets import by_phase, phase_voltages, village, with_sequence_data

pytestmark = pytest.mark.filterwarnings(
    "ignore::FutureWarning", "ignore::DeprecationWarning", "ignore::scipy.linalg.LinAlgWarning"
)
KINDS = ("3ph", "2ph", "2ph_ground", "1ph")
H, TURNS = 3**0.5 / 2, np.exp(-2j * np.pi / 3 * np.arange(3))


def unloaded(net):
    """What IEC 60909 leaves out: loads, shunt branches, taps, and any voltage but the nominal one."""
    for table in ("load", "sgen", "asymmetric_load", "asymmetric_sgen"):
        net[table] = net[table].iloc[:0]
    net.ext_grid.vm_pu, net.line.c_nf_per_km, net.line.c0_nf_per_km = 1.0, 0.0, 0.0
    net.trafo = net.trafo.assign(pfe_kw=0.0, i0_percent=0.0, tap_pos=net.trafo.tap_neutral)
    return net


def correction(vk_percent, vkr_percent):
    """K_T of IEC 60909-0, with c = 1.1."""
    return 0.95 * 1.1 / (1 + 0.6 * np.sqrt(vk_percent**2 - vkr_percent**2) / 100)


def assert_matches_calc_sc(net, corrected, kinds=("3ph", "2ph", "1ph"), rtol=1e-6):
    for kind in kinds:
        calc_sc(net, fault=kind)
        ours = hp.solve_faults(corrected, [hp.Fault(bus, kind) for bus in net.bus.index], buses=0).currents
        np.testing.assert_allclose(
            1.1 * ours.ik_ka, net.res_bus_sc.ikss_ka, rtol=rtol, atol=1e-4, err_msg=kind
        )


@pytest.mark.parametrize(("first", "second"), [("Dyn", "Dyn"), ("YNyn", "Yzn"), ("YNd", "Dyn")])
def test_currents_match_calc_sc_with_its_correction_factors(first, second):
    net = feeder()
    pp.create_line(net, 1, 3, 9.0, "48-AL1/8-ST1A 20.0")
    unloaded(with_sequence_data(net))
    net.trafo.vector_group = [first, second, "Dyn"]
    net.trafo.loc[0, "shift_degree"] = 0.0 if first == "YNyn" else 150.0
    net.trafo["xn_ohm"] = [5.0 * (first != "YNyn"), 0.0, 0.01]
    corrected, factor = copy.deepcopy(net), correction(net.trafo.vk_percent, net.trafo.vkr_percent)
    for column in ("vk_percent", "vkr_percent", "vk0_percent", "vkr0_percent"):
        corrected.trafo[column] *= factor
    corrected.trafo.mag0_percent /= factor  # calc_sc leaves the magnetising impedance uncorrected
    assert_matches_calc_sc(net, corrected)


@pytest.mark.parametrize("group", ["YNynd", "YNdyn", "Dynyn"])
def test_three_winding_transformers_and_generators_match_calc_sc(group):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 10])
    pp.create_ext_grid(net, 0, s_sc_max_mva=2000, rx_max=0.1, x0x_max=1.2, r0x0_max=0.1)
    pp.create_transformer3w(net, 0, 1, 2, "63/25/38 MVA 110/20/10 kV")
    pp.create_gen(net, 1, 0.0, 1.0, sn_mva=10, vn_kv=20, xdss_pu=0.2, rdss_ohm=0.0, cos_phi=0.8)
    rows = net.trafo3w = net.trafo3w.assign(vector_group=group, pfe_kw=0.0, i0_percent=0.0)
    for side in ("hv", "mv", "lv"):
        rows[f"vk0_{side}_percent"], rows[f"vkr0_{side}_percent"] = 0.8 * rows[f"vk_{side}_percent"], 0.3
    corrected = copy.deepcopy(net)
    corrected.gen.xdss_pu *= 1.1 / (1 + 0.2 * 0.6)  # K_G
    for side in ("hv", "mv", "lv"):
        for part in ("vk", "vkr", "vk0", "vkr0"):
            corrected.trafo3w[f"{part}_{side}_percent"] *= correction(
                rows[f"vk_{side}_percent"], rows[f"vkr_{side}_percent"]
            )
    calc_sc(net, fault="1ph")
    earthed = net.res_bus_sc.ikss_ka > 0.1  # calc_sc gives each generator a small path to earth
    ours = hp.solve_faults(corrected, [hp.Fault(bus, "1ph") for bus in net.bus.index]).currents.ik_ka
    np.testing.assert_allclose(1.1 * ours, net.res_bus_sc.ikss_ka * earthed, rtol=2e-3, atol=1e-4)
    assert_matches_calc_sc(net, corrected, ("3ph",))


def dip(letter, v):
    """Phases a and b of Bollen's types, with the characteristic voltage v. Phase c mirrors b."""
    a, b = {
        "A": (v, -v / 2 - 1j * H * v),
        "B": (v, -1 / 2 - 1j * H),
        "C": (1, -1 / 2 - 1j * H * v),
        "D": (v, -v / 2 - 1j * H),
        "E": (1, -v / 2 - 1j * H * v),
        "F": (v, -v / 2 - 1j * (2 + v) / 12**0.5),
        "G": ((2 + v) / 3, -(2 + v) / 6 - 1j * H * v),
    }[letter]
    return np.array([a, b, np.conj(b)])


@fresh
def cascade(shift_degree):
    """A source and a line with equal sequence impedances (buses 0, 1), and two Dy transformers (2, 3)."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 110, 20, 0.4])
    pp.create_ext_grid(net, 0, s_sc_max_mva=1.1 * 110**2 / 12, rx_max=0.0, x0x_max=1.0, r0x0_max=0.0)
    pp.create_line_from_parameters(
        net, 0, 1, 20, 0, 0.4, 0, 1, r0_ohm_per_km=0, x0_ohm_per_km=0.4, c0_nf_per_km=0
    )
    for hv, lv in ((0, 2), (2, 3)):
        pp.create_transformer_from_parameters(
            net, hv, lv, 1, *net.bus.vn_kv[[hv, lv]], 1, 6, 0, 0, shift_degree
        )
    return net


@pytest.mark.parametrize("shift_degree", [30, 150, 330])
@pytest.mark.parametrize(
    ("kind", "types"), [("3ph", "AAA"), ("1ph", "BCD"), ("2ph", "CDC"), ("2ph_ground", "EFG")]
)
def test_dips_change_type_through_dy_transformers(shift_degree, kind, types):
    solved = hp.solve_faults(cascade(shift_degree), hp.Fault(1, kind), buses=[0, 2, 3], typical_values=True)
    for passed, (letter, found) in enumerate(zip(types, phase_voltages(solved.voltages), strict=True)):
        v = 8 / (8 + 12)  # the divider of line and source
        expected = dip(letter, (1 + 2 * v) / 3 if kind == "1ph" and passed else v) / TURNS
        relative = found / (TURNS * np.exp(-1j * np.deg2rad(passed * shift_degree)))
        # The phase that the dip is symmetrical about moves with the clock number.
        errors = [np.abs(np.roll(relative, -phase) - expected).max() for phase in range(3)]
        assert min(errors) < 1e-9, letter


@pytest.mark.parametrize(
    ("kind", "phases", "loads"),
    [("1ph", "b", {"b": 1}), ("2ph_ground", "ac", {"a": 1, "c": 1}), ("2ph", "ab", {"a": 1.5})],
)
def test_a_resistive_fault_is_a_resistor_in_the_loaded_grid(kind, phases, loads):
    net, r_ohm = village(), 0.8
    net.ext_grid.s_sc_max_mva = np.inf  # a load flow holds the source's bus
    net.trafo.mag0_percent = np.inf
    net.asymmetric_sgen.in_service = False
    for bus in (3, 4):  # every load has a constant impedance, as the fault solver takes it
        load = pp.create_load(net, bus, 0.0) if bus == 4 else 0
        net.load.loc[load, ["const_z_p_percent", "const_z_q_percent"]] = 100.0
    solved = hp.solve_faults(net, hp.Fault(4, kind, r_ohm, phases=phases))
    powers = {f"p_{phase}_mw": share * 0.4**2 / 3 / r_ohm for phase, share in loads.items()}
    pp.create_asymmetric_load(net, 4, type="delta" if kind == "2ph" else "wye", **powers)
    hp.runpp_3ph(net)
    np.testing.assert_allclose(phase_voltages(solved.voltages), phase_voltages(net.res_bus_3ph), atol=1e-8)
    if kind == "1ph":
        assert solved.currents.i_earth_ka[0] == pytest.approx(
            net.res_bus_3ph.vm_b_pu[4] * 0.4 / 3**0.5 / r_ohm
        )


@pytest.mark.parametrize("line", [0, 2])
def test_a_fault_along_a_line_is_one_at_a_bus_there(line):
    net = village()
    pp.create_line(net, 2, 4, 0.3, "NAYY 4x150 SE", r0_ohm_per_km=0.8, x0_ohm_per_km=0.3, c0_nf_per_km=0)
    split, bus = split_line(net, line, 0.3)
    along = hp.solve_faults(net, [hp.Fault(kind=kind, r_ohm=0.01, line=line, position=0.3) for kind in KINDS])
    there = hp.solve_faults(split, [hp.Fault(bus, kind, 0.01) for kind in KINDS], buses=net.bus.index)
    np.testing.assert_allclose(phase_voltages(along.voltages), phase_voltages(there.voltages), atol=1e-4)
    np.testing.assert_allclose(along.currents.ik_ka, there.currents.ik_ka, rtol=1e-4)


def test_an_earth_fault_in_an_unearthed_network_draws_the_charging_current():
    net = unloaded(with_sequence_data(feeder()))
    net.trafo.loc[0, "vector_group"] = "YNd"
    net.line.loc[[0, 1], "c0_nf_per_km"] = 5.0
    solved = hp.solve_faults(net, hp.Fault(3, "1ph"), buses=[1, 4])
    assert solved.currents.ik_ka[0] == pytest.approx(3**0.5 * 20 * 100 * np.pi * 5e-9 * 12, rel=1e-3)
    np.testing.assert_allclose(
        by_phase(solved.voltages, "vm_{}_pu"), [[0, 3**0.5, 3**0.5], [1, 1, 1]], atol=1e-3
    )


def test_a_sweep_factors_once_and_changes_nothing(monkeypatch):
    net, factored, splu = village(), [], fault_network.splu
    net.asymmetric_sgen.in_service = False
    before = copy.deepcopy(net)
    monkeypatch.setattr(
        fault_network, "splu", lambda *given, **named: factored.append(1) or splu(*given, **named)
    )
    monkeypatch.setattr(fault_network, "_BATCH", 100)
    faults = [hp.Fault(bus, kind) for bus in net.bus.index for kind in KINDS] + [hp.Fault(line=2)]
    solved = hp.solve_faults(net, faults)
    assert len(factored) == 1
    assert_inputs_equal(net, before)
    for number in (7, 20):
        np.testing.assert_allclose(
            phase_voltages(solved.voltages.loc[number]),
            phase_voltages(hp.solve_faults(net, faults[number]).voltages),
            atol=1e-9,
        )
    assert solved.voltages.vm_positive_pu[8, 4] == pytest.approx(0, abs=1e-4)  # behind a bolted fault


def test_only_earth_faults_need_zero_sequence_data():
    net = feeder()
    with pytest.raises(hp.InputError, match=r"s_sc_max_mva, rx_max .*typical_values=True"):
        hp.solve_faults(net, hp.Fault(3))
    net.ext_grid = net.ext_grid.assign(s_sc_max_mva=1000.0, rx_max=0.1)
    assert hp.solve_faults(net, [hp.Fault(3), hp.Fault(3, "2ph")]).typical_values.empty
    with pytest.raises(hp.InputError, match="r0_ohm_per_km"):
        hp.solve_faults(net, hp.Fault(3, "1ph"))
    assert "r0_ohm_per_km" in set(
        hp.solve_faults(net, hp.Fault(3, "1ph"), typical_values=True).typical_values.column
    )
    with pytest.warns(hp.HdtWarning, match="shift_degree does not fit"):
        hp.solve_faults(village("Dyn", 0), hp.Fault(1))
    net.trafo.loc[1, "shift_degree"] = 0.0
    with pytest.warns(hp.HdtWarning, match=r"trafo \[1\]: shift_degree does not fit"):
        hp.solve_faults(net, hp.Fault(3, "2ph"))
    with pytest.raises(hp.InputError, match="Did you mean 'typical_values'"):
        hp.solve_faults(net, hp.Fault(3), typical_value=True)


def test_devices_answer_within_their_limits_or_protect_themselves():
    net = with_sequence_data(feeder())
    hp.insert_dvr(net, 4, 0.15)
    hp.create_statcom(net, 2, 1.0)
    faults = [hp.Fault(1, r_ohm=3.0), hp.Fault(0, "1ph", 6.0), hp.Fault(9), hp.Fault(0)]
    plain, helped = (hp.solve_faults(net, faults, buses=9, devices=flag) for flag in (False, True))
    assert (by_phase(plain.voltages, "vm_{}_pu")[:2].min(axis=1) < 0.85).all()
    assert list(helped.status["dvr 0"]) == ["regulating", "regulating", "bypassed", "bypassed"]
    assert list(helped.status["statcom 0"]) == ["limited", "limited", "limited", "bypassed"]
    np.testing.assert_allclose(by_phase(helped.voltages, "vm_{}_pu")[0], 1, atol=1e-5)
    assert by_phase(helped.voltages, "vm_{}_pu")[1].min() > 0.93
    assert plain.status.shape == (4, 0)


def test_the_devices_answer_is_the_load_flow_with_the_fault_as_a_load():
    net = with_sequence_data(feeder(), 1e9)
    net.sgen.in_service, net.trafo.mag0_percent = False, np.inf
    net.load[["const_z_p_percent", "const_z_q_percent"]] = 100.0
    net.load.loc[[0, 1], "type"] = "delta"
    hp.create_hdt(net, 1, negative_compensation=0.5)
    hp.create_statcom(net, 8, 0.1, negative_compensation=0.8)
    solved = hp.solve_faults(net, hp.Fault(3, "2ph", 30.0))
    pp.create_asymmetric_load(net, 3, p_b_mw=20**2 / 60, type="delta")
    hp.runpp_3ph(net)
    np.testing.assert_allclose(phase_voltages(solved.voltages), phase_voltages(net.res_bus_3ph), atol=1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hp.Fault(), "either a bus or a line"),
        (lambda: hp.Fault(1, line=1), "either a bus or a line"),
        (lambda: hp.Fault("bus 1"), "index of net.bus"),
        (lambda: hp.Fault(1, "slg"), "one of 3ph, 2ph, 2ph_ground, 1ph"),
        (lambda: hp.Fault(1, r_ohm=-1), "'r_ohm', is -1"),
        (lambda: hp.Fault(line=1, position=30), "at most 1"),
        (lambda: hp.Fault(1, "2ph", phases="aa"), "name 2 of a, b and c"),
        (lambda: hp.Fault(99), "net.bus has no index 99"),
        (lambda: hp.Fault(line=2), "line 2 is not energised"),
        (lambda: [3], "faults has 3"),
        (lambda: [], r"faults has \[\]"),
    ],
)
def test_bad_faults_are_named(make, message):
    net = village()
    net.line.loc[2, "in_service"] = False
    with pytest.raises(hp.InputError, match=message):
        hp.solve_faults(net, make())
