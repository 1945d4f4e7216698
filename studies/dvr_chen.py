"""Does Chen's 10 kV, 2 MVA DVR restore a dip 0.4 pu deep, and is its inductor's ripple that of eq. 12?

The cases are those of the paper's figures 16 to 19. It states no grid, so the one here is assumed stiff.
"""

import math

import numpy as np
import pandapower as pp
import pandas as pd

import hdt_pp as hp
from hdt_pp import design
from hdt_pp.design import dvr

PROTOTYPE = design.preset("chen2014")
OPTIONS = {"design": "chen2014"}
SAMPLES_PER_RIPPLE = 200


def network(cos_phi: float, supply_pu: float = 1.0) -> pp.pandapowerNet:
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 10.0)
    pp.create_ext_grid(net, bus, supply_pu)
    load = pp.create_load(net, bus, 2 * cos_phi, 2 * math.sqrt(1 - cos_phi**2))
    hp.insert_dvr(net, load, sn_mva=2.0, x_filter_percent=PROTOTYPE.filter.x_percent)
    return net


def ripple(depth_pu: float, cos_phi: float) -> dict[str, float]:
    """Peak to peak in each switching period of one cycle, beside eq. 12 at that period's voltages."""
    f_switching_hz, l_h = PROTOTYPE.f_switching_hz, PROTOTYPE.filter.l_h
    net, sample_s = network(cos_phi, 1 - depth_pu), 1 / (SAMPLES_PER_RIPPLE * f_switching_hz)
    signals = hp.run_transient(net, ("dvr", 0), duration_s=0.02, sample_s=sample_s, options=OPTIONS).signals

    def by_period(signal: pd.Series) -> np.ndarray:
        return signal.to_numpy()[:-1].reshape(-1, SAMPLES_PER_RIPPLE)

    current = signals.i_filter_a
    smooth = current.rolling(SAMPLES_PER_RIPPLE, center=True).mean()
    found = np.ptp(by_period(current - smooth), axis=1)[1:-1]
    output_v, cell_v = (by_period(signals[name]).mean(axis=1)[1:-1] for name in ("v_converter_a", "v_dc"))
    expected = np.array(
        [dvr.inductor_ripple(e, v, l_h, f_switching_hz) for e, v in zip(output_v, cell_v, strict=True)]
    )
    crest = by_period(smooth)[1:-1].mean(axis=1).argmax()
    return {
        "largest": found.max(),
        "largest, eq. 12": expected.max(),
        "at the current's peak": found[crest],
        "there, eq. 12": expected[crest],
        "rms difference": np.sqrt(np.mean((found - expected) ** 2)),
    }


wave = hp.run_transient(network(1.0), ("dvr", 0), [hp.Sag(residual_pu=0.6)], options=OPTIONS)
print(wave.metrics[["v_grid_min_pu", "v_load_min_pu", "v_load_max_pu", "response_time_s"]].to_string())

cases = [(0.4, 1.0), (0.1, 1.0), (0.1, 0.75), (0.15, 1.0)]
table = pd.DataFrame({case: ripple(*case) for case in cases}).T
table.index.names = ["depth_pu", "cos_phi"]
print("\nInductor ripple in A, peak to peak", table.round(1).to_string(), sep="\n")
