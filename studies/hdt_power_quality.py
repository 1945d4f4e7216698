"""What does an HDT do for its LV grid? Carreno's experiments of chapter 5, on the network of appendix C.

The thesis's HDT adds 10 %. These sags need 20 %, as in its laboratory, and a shunt converter to match.
"""

import numpy as np
import pandapower as pp
import pandas as pd

import hdt_pp as hp
from hdt_pp.design import hdt

HDT, LV_BUS, LOAD_MW = ("hdt", 0), 2, 0.4


def network(load_mw: float = LOAD_MW, lossless: bool = False, **nameplate: float) -> pp.pandapowerNet:
    """500 kVA from 15 kV to 400 V, behind the 1 km of Table C.1. The transformer's losses are assumed."""
    net, loss = pp.create_empty_network(), 1e-3 if lossless else 1.0
    source, hv, lv = (pp.create_bus(net, kv) for kv in (15.0, 15.0, 0.4))
    pp.create_ext_grid(net, source)
    pp.create_line_from_parameters(net, source, hv, 1.0, 7.9894 * loss, 0.378, 2.2, max_i_ka=0.19)
    pp.create_transformer_from_parameters(
        net, hv, lv, 0.5, 15.0, 0.4, loss, 3.0, 0.7 * loss, 0.3, shift_degree=330, vector_group="Dyn"
    )
    pp.create_load(net, lv, load_mw)
    losses = {"no_load_loss_percent": 0.0, "load_loss_percent": 0.0} if lossless else {}
    hp.create_hdt(net, 0, **{"max_series_pu": 0.2, "sn_shunt_mva": 0.15} | losses | nameplate)
    return net


def sag(residual_pu: float, lossless: bool) -> dict[str, float]:
    wave = hp.run_transient(network(lossless=lossless), HDT, [hp.Sag(residual_pu, 0.02, 1.0)], 0.25)
    return {
        "response_ms": 1e3 * wave.metrics.response_time_s,
        "capf_percent": 100 * wave.metrics.capf_mw / LOAD_MW,
    }


def distorted_grid() -> dict[str, float]:
    wave = hp.run_transient(network(), HDT, [hp.Harmonics({5: 10, 7: 10}, 0.02)], 0.15)
    return {name: wave.metrics[f"v_{name}_thd_percent"] for name in ("grid", "load")}


def rectifier() -> dict[str, float]:
    wave = hp.run_transient(network(0.0), HDT, [hp.RectifierLoad(LV_BUS, LOAD_MW, 0.02)], 0.25)
    return {name: wave.metrics[f"i_{name}_thd_percent"] for name in ("load", "transformer")}


def neutral_current_a(share: float) -> float:
    net = network(0.3, zero_compensation=share, negative_compensation=share)
    wave = hp.run_transient(net, HDT, [hp.LoadStep(LV_BUS, 0.05, start_s=0.02, phases="a")], 0.15)
    return 1e3 * wave.metrics.i_neutral_ka


def dc_ripple_v(c_dc_f: float = 0.01) -> dict[str, float]:
    """The shunt converter balances 100 kW across two phases, so that much oscillates in the link."""
    net, events = network(0.3, negative_compensation=1.0), [hp.LoadStep(LV_BUS, 0.1, 0, 0.02, phases="ab")]
    v_dc = hp.run_transient(net, HDT, events, 0.25, options={"design": {"c_dc_f": c_dc_f}}).signals.v_dc
    at = hdt.Conditions(p_load_w=400e3, i_negative_pu=0.25, negative_compensation=1.0)
    return {
        "simulated": np.ptp(v_dc.loc[0.23:]),
        "eq. 4.3.8": hdt.dc_ripple(hdt.oscillating_power(at), c_dc_f, v_dc.iloc[0]),
    }


sags = pd.DataFrame(
    {
        (name, losses): sag(residual_pu, losses == "lossless")
        for name, residual_pu in (("15 % sag", 0.85), ("15 % swell", 1.15))
        for losses in ("lossless", "with losses")
    }
).T
voltage_thd, current_thd, ripple = distorted_grid(), rectifier(), dc_ripple_v()
neutral = {"without": neutral_current_a(0.0), "with compensation": neutral_current_a(1.0)}

print(sags.round(2), "Published: within a cycle, with a CAPF of 17.7 % and -13 %.\n", sep="\n")
for title, figures in (
    ("Voltage THD [%] with 10 % each of the 5th and 7th (published: 14.8 and 0.9)", voltage_thd),
    ("Current THD [%] with a rectifier (published: 27.5 and 3.3)", current_thd),
    ("Transformer's neutral current [A] with 50 kW on one phase", neutral),
    ("DC ripple [V], peak to peak", ripple),
):
    print(f"{title}: " + ", ".join(f"{name} {value:.2f}" for name, value in figures.items()))
