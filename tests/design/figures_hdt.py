"""Carreno's worked figures, from the inputs of each entry."""

import cmath
import math

import numpy as np

from hdt_pp.design import hdt
from hdt_pp.design.hdt import model, power, resonant, sizing
from hdt_pp.design.linear import discretise, pole_radius
from tests.design.reference import ENTRIES, Figures

figures = Figures("HDT")


def named(*starts):
    names = [name for device, name in ENTRIES if device == "HDT" and name.startswith(starts)]
    assert names
    return figures(*names)


def circuit(x):
    """The entry's circuit. A part that it does not give plays no role in its figure."""
    given = dict.fromkeys(("L1", "C1", "L2", "C2", "L_s"), 1.0) | {"N_sp": 0, "N_se": 0} | vars(x)
    return hdt.Circuit(
        *(given[name] for name in ("L1", "C1", "L2", "C2", "L_s")),
        coupling=math.sqrt(3) * given["N_sp"] * given["N_se"],
        r2_ohm=given.get("R2", 0.0),
        rs_ohm=given.get("R_s", 0.0),
    )


# Chapters 2 and 3
figures("LC resonance")(lambda x: hdt.resonances(circuit(x)).lc_hz)
figures("LCL resonance")(lambda x: hdt.resonances(circuit(x)).lcl_hz)
figures("LCL zero")(lambda x: hdt.resonances(circuit(x)).lcl_zero_hz)
figures("coupled resonance, lower")(lambda x: hdt.resonances(circuit(x)).coupled_hz[0])
figures("coupled resonance, upper")(lambda x: hdt.resonances(circuit(x)).coupled_hz[1])
figures("coupled zero of i2/vd2, lower")(lambda x: hdt.resonances(circuit(x)).coupled_zeros_hz[0])
figures("coupled zero of i2/vd2, upper")(lambda x: hdt.resonances(circuit(x)).coupled_zeros_hz[1])
figures("zero-sequence A[0,0]")(lambda x: hdt.zero_sequence_filter(circuit(x)).a[0, 0])
figures("i_gc for unit i_sb")(lambda x: x.N_sp * (model.DELTA_STAR_ABC @ x.i_s)[2])
figures("diagonal of K_T*K_T^T")(lambda x: (model.DELTA_STAR @ model.DELTA_STAR.T)[0, 0])
named("|i2/vd2| at 700 Hz")(lambda x: abs(hdt.shunt_filter(circuit(x)).response(x.f_grid + x.f_dq)[0, 0]))


def dq_check(x):
    def gain(name):
        value = getattr(x, name, 1.0)
        return complex(value[0][0], value[1][0]) if isinstance(value, list) else complex(value)

    series = hdt.DqController((gain("K_v1p"), gain("K_i1p")), gain("K_v1i"))
    shunt = hdt.DqController((gain("K_i2p"), gain("K_isp"), gain("K_v2p")), gain("K_i2i"))
    return hdt.impedance_check(hdt.DqLoops(circuit(x), series, shunt, x.f_grid, x.delay))


named("series phase margin")(lambda x: dq_check(x).series.phase_margin_degree)
named("parallel phase margin")(lambda x: dq_check(x).shunt.phase_margin_degree)
named("series gain margin")(lambda x: 10 ** (dq_check(x).series.gain_margin_db / 20))
named("parallel gain margin")(lambda x: 10 ** (dq_check(x).shunt.gain_margin_db / 20))


# Chapter 4
def conditions(x):
    given = dict.fromkeys(("K_vn", "phi_vn", "K_in", "K_iq", "T_in", "T_iq", "phi_vin"), 0.0) | vars(x)
    return hdt.Conditions(
        p_load_w=given.get("P_L", 100.0),
        sag_pu=x.K_vp,
        v_negative_pu=given["K_vn"],
        v_negative_degree=math.degrees(given["phi_vn"]),
        i_negative_pu=given["K_in"],
        i_negative_degree=math.degrees(given.get("phi_in", given["phi_vn"] - given["phi_vin"])),
        i_reactive_pu=given["K_iq"],
        negative_compensation=given["T_in"],
        q_compensation=given["T_iq"],
    )


def losses(x):
    given = vars(x)
    converters = next(
        (given[key] for key in ("eta_PC", "eta_SEB", "converter_efficiency") if key in given), 1
    )
    return hdt.Losses(given.get("eta_LFT", 1.0), converters, given.get("P_l", 0.0))


def balance(x):
    return hdt.power_balance(conditions(x), losses(x))


@named("oscillating power")
def oscillating(x):
    z_pu = 0j
    if hasattr(x, "R_LFT"):
        z_pu = complex(x.R_LFT, 2 * math.pi * x.f * x.L_LFT) * x.P_L / x.V_n_line_rms**2
    return hdt.oscillating_power(conditions(x), losses(x), z_pu)


def components(x):
    return power.symmetrical_components([cmath.rect(v, a) for v, a in zip(x.V, x.angle_rad, strict=True)])


@named("cos(phi_vin)")
def _(x):
    return math.cos(
        x.phi_vn - math.radians(hdt.line_to_line_load_degree(x.load, math.degrees(x.lv_lead_rad)))
    )


named("ideal CAPF", "CAPF", "measured CAPF")(lambda x: balance(x).capf_w)
named("efficiency")(lambda x: balance(x).efficiency)
figures("battery power")(lambda x: hdt.storage_power(conditions(x), losses(x)))
figures("K_vp of the test voltage")(lambda x: 1 - abs(components(x)[1]) / x.V_n)
figures("K_vn of the test voltage")(lambda x: abs(components(x)[2]) / x.V_n)
figures("DC ripple, peak to peak")(lambda x: hdt.dc_ripple(x.p_osc, x.C_dc, x.V_dc, x.f))
named("DC ripple, unbalanced")(lambda x: hdt.dc_ripple(oscillating(x), x.C_dc, x.V_dc, x.f))
figures("minimum DC capacitance")(lambda x: hdt.dc_capacitance(x.p_osc, x.ripple_pp, x.V_dc, x.f))
named("deepest sag with reactive")(lambda x: 1 - hdt.quadrature_region(x.power_factor, x.K_se_max)[0])
named("lowest grid voltage")(lambda x: hdt.quadrature_region(x.power_factor, x.K_se_max)[0])
named("transformer current")(lambda x: x.I_0 * (1 + balance(x).capf_w / conditions(x).p_load_w))
figures.not_applicable["grid THD with 10 % of 5th and 7th"] = "It describes the test source, not the HDT."


# Chapter 5
def shunt_transition(x):
    return discretise(hdt.shunt_filter(circuit(x)), x.h).a


def resonator(x):
    return resonant.tabulated_resonator(x.harmonic, x.f, x.h, x.resonator_input_gain)


def printed_radius(x, error_sign):
    plant = hdt.series_filter if x.plant_states[0] == "v1" else hdt.shunt_filter
    feedback = hdt.tabulated_feedback(x.K, x.harmonics, x.f, x.h, error_sign * x.resonator_input_gain)
    reads = range(len(feedback.state_gains))
    return pole_radius(resonant.closed_loop(hdt.with_delay(plant(circuit(x)), x.h), (feedback, reads)))


def printed_loops(x):
    series = hdt.tabulated_feedback(x.K_series, x.harmonics_series, x.f, x.h, x.resonator_input_gain)
    shunt = hdt.tabulated_feedback(x.K_parallel, x.harmonics_parallel, x.f, x.h, x.resonator_input_gain)
    return lambda varied: hdt.inner_loops(varied, series, shunt, x.h)


@named("grid inductance at the stability limit")
def _(x):
    x.L_s = 550e-6  # where Fig. 5.9a starts
    return hdt.stability_limit(printed_loops(x), circuit(x), "ls_h", 11e-3)


figures("Phi_1[1,0]")(lambda x: discretise(hdt.series_filter(circuit(x)), x.h).a[1, 0])
figures("Phi_2[0,2]")(lambda x: shunt_transition(x)[0, 2])
figures("Phi_2[1,2]")(lambda x: shunt_transition(x)[1, 2])
figures("Phi_2[1,0]")(lambda x: shunt_transition(x)[1, 0])
figures("A_r7[0,0]")(lambda x: resonator(x).a[0, 0])
figures("A_r7[1,0]")(lambda x: resonator(x).a[1, 0])
named("B_r1")(lambda x: resonator(x).b[1, 0])
for loop in ("series", "parallel"):
    named(f"spectral radius, {loop} loop, printed")(lambda x: printed_radius(x, 1))
    named(f"spectral radius, {loop} loop, error sign")(lambda x: printed_radius(x, -1))
named("spectral radius, series loop, fourth gain")(lambda x: printed_radius(x, 1))
named("negative load resistance")(
    lambda x: 1 / hdt.stability_limit(printed_loops(x), circuit(x), "g_load_s", -0.5)
)

# Chapter 6 and appendix C
figures("inverse reluctance [0,0]")(lambda x: hdt.core_permeance(x.R_x, x.R_y)[0, 0])
figures("inverse reluctance [0,1]")(lambda x: hdt.core_permeance(x.R_x, x.R_y)[0, 1])
figures("inverse reluctance [1,1]")(lambda x: hdt.core_permeance(x.R_x, x.R_y)[1, 1])
figures("DC flux after a 15 % sag")(
    lambda x: hdt.flux_offset(x.voltage_during_event_pu, math.degrees(x.theta_i), math.degrees(x.theta_f))
)
figures("flux-controller resonance")(
    lambda x: np.angle(hdt.flux_control(x.f, x.T_s).controller().poles()).max() / (2 * math.pi * x.T_s)
)
figures("CT grid-side voltage")(
    lambda x: sizing.coupling_transformer(500e3, x.V_line, x.compensation_pu, 230.0).line_side_v
)
figures("CT ratio N_se")(
    lambda x: sizing.coupling_transformer(500e3, x.V_line, x.compensation_pu, x.V_converter).ratio
)
figures("peak load current")(lambda x: sizing.peak_current_a(x.S, x.V_line))
