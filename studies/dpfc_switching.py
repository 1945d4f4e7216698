"""Do 4,500 DPFC modules follow steps of P and Q, while the third harmonic holds their DC links?

Martins' 220 kV, 300 MVA line with the paper's module, switched at 10 kHz. The paper states neither the
line's impedance (see docs/published-figures.md) nor its loading: the 7 degrees between its ends are assumed.
"""

import copy

import pandapower as pp
import pandas as pd

import hdt_pp as hp

DPFC, STAGE_S = ("dpfc", 0), 0.3
STEPS = [("p_set_mw", 250.0), ("p_set_mw", 170.0), ("q_set_mvar", 0.0), ("failed_modules", 300)]
STEPS += [("failed_modules", 1000)]  # too many to hold the flow

net = pp.create_empty_network()
sending, receiving = pp.create_buses(net, 2, 220.0)
for bus, angle in ((sending, 7.0), (receiving, 0.0)):
    pp.create_ext_grid(net, bus, va_degree=angle, s_sc_max_mva=1e8, rx_max=0.1)  # stiff, as in the paper
line = pp.create_line_from_parameters(net, sending, receiving, 100.0, 0.02873, 0.2948, 0.0, 0.7873)
hp.create_dpfc(net, line, 1500, p_set_mw=200.0, q_set_mvar=-5.0)

events = [hp.SetPoint(DPFC, *step, start_s=STAGE_S * k) for k, step in enumerate(STEPS, 1)]
design = hp.design.preset("martins2014")
wave = hp.run_transient(
    net, DPFC, events, STAGE_S * (len(STEPS) + 1), sample_s=1e-4, options={"design": design}
)

stages, stepped = {}, copy.deepcopy(net)
for k, (column, value) in enumerate([("p_set_mw", 200.0), *STEPS]):
    stepped.dpfc[column] = value
    hp.runpp(stepped)
    steady, stage = stepped.res_dpfc.loc[0], wave.signals.loc[STAGE_S * k : STAGE_S * (k + 1)]
    last = stage.iloc[-200:]  # one cycle
    flow = stage[["p_line", "q_line"]].rolling(200).mean() / 1e6
    astray = flow.index[(flow - [steady.p_mw, steady.q_mvar]).abs().max(axis=1) > 1.0]
    links = stage[["v_link_a", "v_link_b", "v_link_c"]].rolling(200).mean() / design.bridge.v_dc_v
    stages[f"{column} = {value:g}"] = {
        "p_mw": last.p_line.mean() / 1e6,
        "p_mw_runpp": steady.p_mw,
        "q_mvar": last.q_line.mean() / 1e6,
        "q_mvar_runpp": steady.q_mvar,
        "i_3h_a": (last.i_3h**2).mean() ** 0.5,
        "i_3h_a_runpp": 1e3 * steady.i_3h_ka,
        "within_1_mva_after_s": astray[-1] - STAGE_S * k if len(astray) else 0.0,
        "dc_error_percent": 100 * (links - 1).abs().max().max(),
        "status": steady.status,
    }
table = pd.DataFrame.from_dict(stages, orient="index")
print(table.round(2).to_string())
