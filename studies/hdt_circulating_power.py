"""Does it matter across which phases a load hangs? Carreno's section 4.2.1, at three levels of detail.

One resistor is fed from a grid with 10 % sag and 10 % negative sequence. The power that circulates through
the HDT (CAPF) depends on the pair of phases, until the shunt converter balances the load.
"""

import pandapower as pp
import pandas as pd

import hdt_pp as hp
from hdt_pp.design import hdt

LOAD_MW = 0.1


def network(pair: str, share: float) -> pp.pandapowerNet:
    """Nearly lossless, as eq. 4.2.27 is."""
    net = pp.create_empty_network()
    hv, lv = pp.create_bus(net, 15.0), pp.create_bus(net, 0.4)
    pp.create_ext_grid(net, hv, vm_pu=0.9, s_sc_max_mva=1e4, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    net.ext_grid["vm_negative_pu"], net.ext_grid["va_negative_degree"] = 0.1, 0.0
    zero = {"vk0_percent": 3, "vkr0_percent": 1, "mag0_percent": 100, "mag0_rx": 0, "si0_hv_partial": 0.9}
    pp.create_transformer_from_parameters(
        net, hv, lv, 0.5, 15.0, 0.4, 0.001, 3.0, 0.0, 0.0, shift_degree=330, vector_group="Dyn", **zero
    )
    pp.create_asymmetric_load(net, lv, type="delta", **{f"p_{pair[0]}_mw": LOAD_MW})
    lossless = {"no_load_loss_percent": 0.0, "load_loss_percent": 0.0}
    hp.create_hdt(net, 0, max_series_pu=0.25, sn_shunt_mva=0.15, negative_compensation=share, **lossless)
    return net


def capf_percent(pair: str, share: float) -> dict[str, float]:
    net = network(pair, share)
    at = hdt.Conditions(
        p_load_w=1e6 * LOAD_MW,
        sag_pu=0.1,
        v_negative_pu=0.1,
        i_negative_pu=1.0,
        i_negative_degree=hdt.line_to_line_load_degree(pair),
        negative_compensation=share,
    )
    wave = hp.run_transient(net, ("hdt", 0), duration_s=0.1)
    hp.runpp_3ph(net)
    capf_mw = {
        "eq. 4.2.27": hdt.power_balance(at).capf_w / 1e6,
        "runpp_3ph": net.res_hdt_3ph.capf_mw[0],
        "switching": wave.metrics.capf_mw,
    }
    return {name: 100 * value / LOAD_MW for name, value in capf_mw.items()}


cases = [(pair, share) for share in (0.0, 1.0) for pair in ("a-b", "b-c", "c-a")]
table = pd.DataFrame({case: capf_percent(*case) for case in cases}).T
table.index.names = ["resistor", "negative_compensation"]
print("CAPF in percent of the load", table.round(3), sep="\n")
