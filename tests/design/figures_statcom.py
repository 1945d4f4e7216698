"""Xia's worked figures, from the inputs of each entry."""

import numpy as np

from hdt_pp.design import cascade, linear
from hdt_pp.design.statcom import (
    InnerControl,
    Lcl,
    Repetitive,
    inner_loop,
    lcl,
    repetitive_error,
    repetitive_index,
)
from tests.design.reference import ENTRIES, Figures

figures = Figures("STATCOM")
F_HZ = np.arange(1.0, 10800.0, 1.0)


def named(start):
    return [quantity for device, quantity in ENTRIES if device == "STATCOM" and quantity.startswith(start)]


def filter_(x):
    return Lcl(x.L1, x.L2, x.C, getattr(x, "R_d", 0.0))


def loop(x):
    control = InnerControl(x.K, x.omega_pi, x.f_lowpass, leak=x.r, damping=x.xi)
    if not hasattr(x, "delay_samples"):
        return inner_loop(filter_(x), control)
    return inner_loop(filter_(x), control, x.f_s, delay_samples=x.delay_samples)


def closed(x, f_hz):
    return linear.feedback(loop(x)).response(f_hz)


def margins(x):
    return linear.margins(loop(x).response, F_HZ[::4])


def repetitive(x):
    return Repetitive(x.f_s, x.N, x.lead_samples, getattr(x, "repetitive_gain", 1.0), x.Q)


def unity_gain_hz(x):
    return linear.crossings(lambda f: np.abs(filter_(x).response(f)) - 1, F_HZ[::4])


def dual_error_db(x):
    return linear.decibel(repetitive_error(repetitive(x), closed(x, x.f), x.f))


def disturbance_db(x):
    return linear.decibel(filter_(x).response(x.f) * (1 - closed(x, x.f)))


figures("rated current")(lambda x: cascade.rated_current_a(x.S_N, x.U_N))
figures("maximum L1 + L2")(lambda x: lcl.max_inductance(x.S_N, x.U_N, x.f, x.drop_pu))
figures("minimum L1 + L2")(lambda x: lcl.min_inductance(x.u_dc, x.I_N, x.f_ripple, x.ripple_pu))
figures("maximum C")(lambda x: lcl.max_capacitance(x.S_N, x.U_N, x.f, x.q_pu))
figures("X_C/X_L2")(lambda x: lcl.reactance_ratio(x.L2, x.C, x.f_c))
figures("resonance frequency")(lambda x: filter_(x).f_resonance_hz)
figures("capacitor current")(lambda x: lcl.capacitor_current_a(x.C, x.U_N, x.f))
figures("LCL gain at 10.8 kHz")(lambda x: linear.decibel(filter_(x).response(x.f)))
figures("L gain at 10.8 kHz")(lambda x: linear.decibel(lcl.inductor_response(x.L, x.f)))
figures("resonance peak")(lambda x: linear.peak(filter_(x).response, F_HZ[1000:])[1])
figures("lower 0 dB frequency of G")(lambda x: unity_gain_hz(x)[0])
figures("upper 0 dB frequency of G")(lambda x: unity_gain_hz(x)[1])
figures(*named("phase crossover"))(lambda x: margins(x).phase_crossover_hz)
figures(*named("gain margin"))(lambda x: margins(x).gain_margin_db)
figures(*named("smallest phase margin"))(lambda x: margins(x).phase_margin_degree)
figures(*named("closed-loop peak"))(lambda x: linear.peak(lambda f: closed(x, f), F_HZ)[1])
figures(*named("phase lag at 400 Hz"))(lambda x: -np.angle(closed(x, 400.0), deg=True))
figures("inner-loop error at 400 Hz, 1/(1 + G_o)")(lambda x: linear.decibel(1 - closed(x, x.f)))
figures("1/(1 + G_c) at 400 Hz")(lambda x: -linear.decibel(1 + closed(x, x.f)))
figures("dual-loop error at 400 Hz")(dual_error_db)
figures("inner-loop disturbance gain at 400 Hz")(disturbance_db)
figures("dual-loop disturbance gain at 400 Hz")(lambda x: disturbance_db(x) + dual_error_db(x))
figures(*named("inner-loop spectral radius"))(lambda x: linear.pole_radius(linear.feedback(loop(x))))
figures(*named("repetitive stability index"))(
    lambda x: repetitive_index(repetitive(x), closed(x, F_HZ), F_HZ)
)
figures.not_applicable["fundamental tracking error"] = (
    "A measurement on the prototype. The switching study of the STATCOM takes it as the limit to meet."
)
