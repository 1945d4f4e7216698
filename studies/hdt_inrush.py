"""Does an HDT prevent the inrush after a sag? Carreno's chapter 6, on the unloaded laboratory transformer.

The thesis shows a "pronounced" magnetising curve but gives no data. The one assumed here is set so that the
plain transformer draws about the published 45 A.
"""

import pandapower as pp
import pandas as pd

import hdt_pp as hp

CORE = {"knee_pu": 1.15, "x_saturated_pu": 0.027}
FILTERS = {"v_dc_v": 250.0, "c_dc_f": 6.4e-3, "l1_h": 2e-4, "c1_f": 12.6e-6, "l2_h": 2e-4, "c2_f": 12.6e-6}
# It begins and ends at zero crossings of limb a's voltage, two and a half cycles apart: the worst case.
SAG = hp.Sag(residual_pu=0.85, start_s=0.04 + 1 / 300, duration_s=0.05)


def peaks(in_service: bool, flux_regulation: bool) -> dict[str, float]:
    net = pp.create_empty_network()
    hv, lv = pp.create_buses(net, 2, 0.122)
    pp.create_ext_grid(net, hv)
    pp.create_transformer_from_parameters(  # 500 µH of leakage (Table 4.1)
        net, hv, lv, 0.003, 0.122, 0.122, 1.0, 3.32, 0.015, 1.0, shift_degree=330, vector_group="Dyn"
    )
    hp.create_hdt(net, 0, max_series_pu=0.2, sn_shunt_mva=0.003, in_service=in_service)
    options = {"design": CORE | FILTERS | {"flux_regulation": flux_regulation}}
    wave = hp.run_transient(net, ("hdt", 0), [SAG], duration_s=0.2, options=options)
    i_grid = wave.signals[["i_grid_a", "i_grid_b", "i_grid_c"]].abs().max(axis=1)
    return {
        "flux_pu": wave.metrics.flux_max_pu,
        "core_a": 1e3 * wave.metrics.i_core_max_ka,
        "grid_a": i_grid.loc[SAG.end_s :].max(),
        "grid_after_2_ms_a": i_grid.loc[SAG.end_s + 0.002 :].max(),
    }


table = pd.DataFrame(
    {
        "plain transformer": peaks(False, False),
        "voltage regulation alone": peaks(True, False),
        "with flux regulation": peaks(True, True),
    }
).T
print("Peaks after a 15 % sag (published: 45 A and 0.8 A)", table.round(2), sep="\n")
