"""Chen's worked figures, from the inputs of each entry."""

from scipy.optimize import brentq

from hdt_pp.design import cascade
from hdt_pp.design.dvr import sizing
from tests.design.reference import Figures

figures = Figures("DVR")


def cell_v(x, depth_pu=0.0):
    return sizing.cell_voltage(x.U_e, x.k, depth_pu, x.k1)


def capacitance(x):
    return sizing.capacitance_bounds(x.S, x.U_e, x.f, x.sag_max_pu, x.L, x.f_psw, x.f_n)


@figures("k1 implied")
def _(x):
    def miss(k1):
        return sizing.worst_depth_estimate(1.0, sizing.cell_voltage(1.0, x.k, 0.0, k1)) - x.sag_at_extremum_pu

    return brentq(miss, 1.0, 3.0)


@figures("L lower bound over all sags, 33 A ripple", "L lower bound over all sags, 23 A ripple")
def _(x):
    return sizing.inductance_for_ripple(x.U_e, cell_v(x), x.delta_I, x.f_psw, x.sag_pu, x.cos_phi)


@figures("L_min, 33 A ripple", "L_min, 23 A ripple")
def _(x):
    return sizing.min_inductance(x.U_e, cell_v(x), x.delta_I, x.f_psw, x.sag_min_pu, x.sag_max_pu)


@figures("peak-to-peak ripple with the published inductor")
def _(x):
    output_v = x.sag_pu * cascade.phase_peak_v(x.U_e) * x.cos_phi
    return sizing.inductor_ripple(output_v, cell_v(x, x.sag_pu), x.L, x.f_psw)


figures("rated current")(lambda x: cascade.rated_current_a(x.S, x.U_e))
figures("cell DC voltage without sag")(cell_v)
figures("L_max")(lambda x: sizing.max_inductance(cell_v(x, x.sag_pu), x.f, {x.harmonic: x.I_peak}))
figures("sag at the extremum, as eq. 18")(lambda x: sizing.worst_depth_estimate(x.U_e, cell_v(x)))
figures("sag at the true maximum of eq. 16")(lambda x: sizing.worst_depth(x.U_e, cell_v(x)))
figures("cos phi at the extremum")(lambda x: sizing.worst_power_factor(x.U_e, cell_v(x), x.sag_pu))
figures("Z_eq")(lambda x: sizing.load_impedance(x.S, x.U_e))
figures("C_min")(lambda x: capacitance(x).lower)
figures("C_max")(lambda x: capacitance(x).upper)
figures("resonance frequency")(lambda x: sizing.resonance_hz(x.L, x.C))
figures("deepest sag with 9 cells")(
    lambda x: sizing.deepest_dip(x.U_e, x.n_cells, cell_v(x), x.modulation_max)
)
figures("modulation index at a 0.5 pu sag")(
    lambda x: sizing.modulation_index(x.U_e, x.n_cells, cell_v(x), x.sag_pu)
)
