"""Martins' worked figures, from the design functions."""

import math
from dataclasses import replace

from scipy.optimize import brentq

from hdt_pp.design.dpfc import lcl, rating, transformer
from tests.design.reference import Figures

figures = Figures("DPFC")


def hz(omega):
    return omega / (2 * math.pi)


def module(x, z_line_ohm=None):
    return rating.module_rating(
        rating.module_voltage(x.S_line, x.V_n, z_line_ohm or x.Z_line, x.n_devices // 3, x.control_range_pu),
        rating.line_current(x.S_line, x.V_n),
        angle_degree=math.degrees(getattr(x, "delta_rad", 0.0)),
        loss_factor=getattr(x, "loss_factor", 1.0),
        third_harmonic_share=getattr(x, "I3_over_I1", 1.0),
    )


def window(x):
    return transformer.core_window(x.A_w1, x.n_s * x.A_wire, x.V_secondary)


def lightest(x):
    return transformer.lightest_path(x.A_fe, x.D_inner, x.A_w2)


def poles(x):
    return lcl.filter_poles(x.R_o, x.L_o, x.L_f2, x.f_p, x.p1_factor)


def designed(x):
    return lcl.lcl_filter(x.R_o, x.L_o, x.L_f2, x.f_p, x.p1_factor)


def given(x):
    return lcl.LclFilter(x.L_f1, x.C_f, x.L_f2, x.R_o, x.L_o)


def peak(x, kind):
    damping = lcl.Damping(kind, x.R_d, getattr(x, "L_d", None), getattr(x, "C_d", None))
    return lcl.filter_peak(given(x), damping)[1]


def current_density(x):
    module = replace(rating.module_rating(3.1, 787.0), i_a=x.I_line)
    return transformer.clamp_on_transformer(module, turns=x.n_s, wire_m2=x.A_wire).current_density_a_per_m2


for quantity, function in {
    "S_dpfc": lambda x: rating.steered_power(x.S_line, x.n_devices // 3, x.control_range_pu),
    "I_line_1h": lambda x: rating.line_current(x.S_line, x.V_n),
    "Z_line implied": lambda x: brentq(lambda z: module(x, z).p1_w - x.P_1h, 1, 100),
    "V_p1h": lambda x: module(x).v1_v,
    "S_1h": lambda x: module(x).s1_va,
    "P_1h": lambda x: module(x).p1_w,
    "P_3h": lambda x: module(x).p3_w,
    "V_p3h": lambda x: module(x).v3_v,
    "A_fe": lambda x: transformer.core_area(x.V_p1h, x.V_p3h, x.f, x.B_max),
    "K_w": lambda x: transformer.window_factor(x.V_secondary),
    "window area": lambda x: window(x)[0],
    "core inner diameter": lambda x: window(x)[1],
    "core outer diameter": lambda x: transformer.core_shape(x.M_gl, 1.0, x.D_inner)[0],
    "core length": lambda x: transformer.core_shape(x.M_gl, x.A_fe, x.D_inner)[1],
    "weight-optimal M_gl": lightest,
    "minimum weight": lambda x: sum(transformer.weights(lightest(x), x.A_fe, x.D_inner, x.A_w2)),
    "secondary current density": current_density,
    "p_1": lambda x: poles(x)[0],
    "xi undamped": lambda x: poles(x)[1],
    "L_f1": lambda x: designed(x).l1_h,
    "C_f": lambda x: designed(x).c_f,
    "L_f1, well-damped case": lambda x: lcl.filter_elements(x.R_o, x.p_1, x.xi, hz(x.omega_p))[0],
    "C_f, well-damped case": lambda x: lcl.filter_elements(x.R_o, x.p_1, x.xi, hz(x.omega_p))[1],
    "resonance frequency": lambda x: designed(x).resonance_hz,
    "undamped peak, second-order formula": lambda x: lcl.second_order_peak_db(poles(x)[1]),
    "undamped peak, full circuit": lambda x: lcl.filter_peak(given(x), None)[1],
    "R_d series": lambda x: lcl.series_damping(x.C_f, hz(x.omega_r)).r_ohm,
    "xi damped": lambda x: lcl.series_damping_factor(x.R_d, x.C_f, hz(x.omega_r)),
    "damped peak, second-order formula": lambda x: lcl.second_order_peak_db(x.xi),
    "L_d parallel to R_d": lambda x: lcl.series_damping(1.0, hz(x.omega_r), r_ohm=x.R_d).l_h,
    "peak with series R_d, full circuit": lambda x: peak(x, "series"),
    "peak with R_d parallel L_d, full circuit": lambda x: peak(x, "series"),
    "R_d parallel": lambda x: lcl.parallel_resistance(given(x), x.p_1, x.xi, hz(x.omega_p)),
    "L_d of tuned branch": lambda x: lcl.parallel_damping(x.R_d, hz(x.omega_r)).l_h,
    "C_d of tuned branch": lambda x: lcl.parallel_damping(x.R_d, hz(x.omega_r)).c_f,
    "peak with tuned branch, full circuit": lambda x: peak(x, "parallel"),
}.items():
    figures(quantity)(function)
