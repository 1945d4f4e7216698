"""Resistors, coils and zigzag windings, and the machines that feed a fault, against closed forms."""

import numpy as np
import pandapower as pp
import pytest

import hdt_pp as hp

LINES = ["vm_ab_pu", "vm_bc_pu", "vm_ca_pu"]


def cable_network(rn_ohm, xn_ohm):
    """110/20 kV and two cables of 8 km, with a plant on the first. A 240 ohm coil is nearly in tune."""
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 20, 20])
    pp.create_ext_grid(net, 0, s_sc_max_mva=3000, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    zero = {"vk0_percent": 12, "vkr0_percent": 0.3, "mag0_percent": 1e6, "mag0_rx": 0, "si0_hv_partial": 0.5}
    pp.create_transformer_from_parameters(
        net, 0, 1, 25, 110, 20, 0.3, 12, 0, 0, 150, vector_group="Dyn5", **zero
    )
    net.trafo["rn_ohm"], net.trafo["xn_ohm"] = rn_ohm, xn_ohm
    zero = {"r0_ohm_per_km": 0.8, "x0_ohm_per_km": 0.45, "c0_nf_per_km": 260}
    for end in (2, 3):
        pp.create_line_from_parameters(net, 1, end, 8, 0.2, 0.12, 260, 0.3, **zero)
    pp.create_load(net, 2, 2.0, 0.6)
    return net


def test_loads_raise_no_zero_sequence_behind_a_coil():
    net = cable_network(8.0, 240.0)
    net.ext_grid["vm_negative_pu"] = 0.01
    hp.runpp_3ph(net)
    assert net.res_bus_3ph.zero_unbalance_percent.max() < 1e-6


@pytest.mark.parametrize("earthing", [(8.0, 240.0), (20.0, 0.0)])
def test_a_dvr_does_not_chase_an_earth_fault_that_its_load_hardly_feels(earthing):
    net = cable_network(*earthing)
    hp.insert_dvr(net, 0, sn_mva=2.5)
    plant, fault = int(net.dvr.to_bus[0]), hp.Fault(3, "1ph", duration_s=0.1)
    without, helped = (
        np.abs(hp.solve_faults(net, fault, buses=plant, devices=on).voltages[LINES].to_numpy() - 1).max()
        for on in (False, True)
    )
    metrics = hp.run_transient(net, ("dvr", 0), [fault], duration_s=0.16, model="averaged").metrics
    assert helped < without + 0.005
    assert max(1 - metrics.v_load_min_pu, metrics.v_load_max_pu - 1) < without + 0.05


@pytest.mark.parametrize(("group", "bus", "x0_pu"), [("Yynd", 1, 0.06), ("Ydyn", 2, 0.06)])
def test_a_three_winding_transformer_is_earthed_through_its_resistor(group, bus, x0_pu):
    """I = sqrt(3) V / |3 R + j (2 X1 + X0)|."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, [110, 20, 10])
    pp.create_ext_grid(net, 0, s_sc_max_mva=3000, rx_max=0, x0x_max=1, r0x0_max=0)
    pp.create_transformer3w_from_parameters(net, 0, 1, 2, 110, 20, 10, 40, 40, 40, 12, 6, 17, 0, 0, 0, 0, 0)
    net.trafo3w["rn_ohm"], net.trafo3w["vector_group"] = 2.0, group
    kv, x1_pu = net.bus.vn_kv[bus], 1.1 * 40 / 3000 + (0.12 if bus == 1 else 0.17)
    right = np.sqrt(3) * kv / abs(3 * 2.0 + 1j * (2 * x1_pu + x0_pu) * kv**2 / 40)
    assert hp.solve_faults(net, hp.Fault(bus, "1ph"), typical_values=True).currents.ik_ka[0] == pytest.approx(
        right, rel=1e-3
    )


@pytest.mark.parametrize(
    ("group", "z0_per_z1"), [("Yzn5", 0.1), ("Dzn0", 0.1), ("ZNyn5", 10.1), ("Dyn5", 1.0)]
)
def test_typical_values_fit_zigzag_windings(group, z0_per_z1):
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0, s_sc_max_mva=1e6)
    pp.create_transformer_from_parameters(
        net, 0, 1, 0.25, 20, 0.4, 0, 6, 0, 0, 30 * int(group[-1]), vector_group=group
    )
    ik_ka = hp.solve_faults(net, [hp.Fault(1, "1ph"), hp.Fault(1)], typical_values=True).currents.ik_ka
    assert ik_ka[0] / ik_ka[1] == pytest.approx(3 / (2 + z0_per_z1), rel=1e-3)


def test_ignored_phase_shifts_are_named():
    with pytest.warns(hp.HdtWarning, match="calculate_voltage_angles=False"):
        hp.solve_faults(cable_network(0.0, 0.0), hp.Fault(0, "2ph"), calculate_voltage_angles=False)


def test_an_induction_generator_adds_its_locked_rotor_current():
    net = cable_network(0.0, 0.0)
    net.load["in_service"], net.line["in_service"], net.ext_grid["rx_max"], net.trafo["vkr_percent"] = (
        False,
        False,
        0.0,
        0.0,
    )
    before = hp.solve_faults(net, hp.Fault(1)).currents.ik_ka[0]
    pp.create_sgen(net, 1, 0.0, sn_mva=10, generator_type="async", lrc_pu=6, rx=0.0, current_source=False)
    assert hp.solve_faults(net, hp.Fault(1)).currents.ik_ka[0] - before == pytest.approx(
        6 * 10 / (np.sqrt(3) * 20)
    )


def test_a_reactance_of_zero_is_a_gap():
    net = cable_network(0.0, 0.0)
    pp.create_gen(net, 1, 1.0, 1.0, sn_mva=15, xdss_pu=0.0)
    assert hp.solve_faults(net, hp.Fault(1), typical_values=True).typical_values.column.tolist() == [
        "xdss_pu"
    ]
