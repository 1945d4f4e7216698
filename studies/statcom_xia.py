"""Does Xia's 6 kV, 2.8 Mvar STATCOM track within the published 1.47 % (fundamental) and 3.12 % (harmonics)?

As in the paper it compensates an inductive load of 142.61 A, and then harmonics. The paper gives neither
their spectrum nor the grid, so a 1.5 MW six-pulse rectifier and the grids here are assumed.
"""

import math

import numpy as np
import pandapower as pp
import pandas as pd

import hdt_pp as hp

LOAD_MVAR = math.sqrt(3) * 6.0 * 0.14261
CASES = {
    "published control, stiff grid": ("xia2014_published_control", math.inf),
    "tuned, stiff grid": ("xia2014", math.inf),
    "tuned, 140 MVA": ("xia2014", 140.0),
    "tuned, 56 MVA": ("xia2014", 56.0),
}


def spectrum(signals: pd.DataFrame, name: str) -> np.ndarray:
    """The last cycle's phasors, by harmonic order and phase."""
    samples = round(0.02 / (signals.index[1] - signals.index[0]))
    return np.fft.rfft(signals[[f"{name}_{phase}" for phase in "abc"]].to_numpy()[-samples:], axis=0)


def errors(preset: str, s_sc_mva: float) -> dict[str, float]:
    """What the grid still carries, in percent of what the load draws."""
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 6.0)
    pp.create_ext_grid(net, bus, s_sc_max_mva=s_sc_mva, rx_max=0.1)
    hp.create_statcom(net, bus, sn_mva=2.8, control="power_factor")

    def run(load: hp.LoadStep | hp.RectifierLoad) -> tuple[np.ndarray, ...]:
        signals = hp.run_transient(net, ("statcom", 0), [load], 0.4, options={"design": preset}).signals
        return tuple(spectrum(signals, name) for name in ("v_grid", "i_demand", "i_grid"))

    voltage, load, own = run(hp.LoadStep(bus, p_mw=0.0, q_mvar=LOAD_MVAR))
    left = (voltage[1] * (load[1] + own[1]).conj()).imag / (voltage[1] * load[1].conj()).imag
    found = {"fundamental": 100 * np.abs(left).max()}
    _, load, own = run(hp.RectifierLoad(bus, p_mw=1.5))
    for highest in (25, 50):
        orders = slice(2, highest + 1)
        found[f"harmonics to {highest}"] = (
            100 * np.linalg.norm((load + own)[orders]) / np.linalg.norm(load[orders])
        )
    return found


table = pd.DataFrame({name: errors(*case) for name, case in CASES.items()}).T
print("Tracking errors in percent (published: 1.47 and 3.12)", table.round(2).to_string(), sep="\n")
