"""Ten minutes of flicker on the example mine, as a ratio to one averaged run of its duty cycle.

Run `python benchmarks/flicker.py`. With `--size` it also sizes the STATCOM, and checks that size.
"""

import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

import hdt_pp as hp

NETWORKS = Path(__file__).parents[1] / "networks"
STATCOM, HOIST, BUSBAR, PERIOD_S, STEP_S = ("statcom", 0), 1, 1, 30.0, 0.02


def timed(function: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function()
    return time.perf_counter() - start, result


def main() -> None:
    net = pp.from_json(str(NETWORKS / "mine.json"))
    hp.create_statcom(net, BUSBAR, 2.8, droop_percent=1)
    rows = pd.read_csv(NETWORKS / "hoist_synthetic.csv", index_col="time_s")
    steps = rows.reindex(np.round(np.arange(0, PERIOD_S, STEP_S), 6), method="ffill")
    profiles = {("load", column): steps[[column]].set_axis([HOIST], axis=1) for column in steps}

    def assess() -> Any:
        return hp.assess_flicker(net, profiles, [0, BUSBAR], max_pst=0.8)

    def run() -> hp.Wave:
        event = hp.LoadCycle(BUSBAR, rows)
        return hp.run_transient(net, STATCOM, event, PERIOD_S, "averaged", source_impedance=True)

    assess()  # loads the kernels
    (assess_s, found), (run_s, _) = timed(assess), timed(run)
    print(found.table.to_string())
    print(f"assess_flicker {assess_s:.2f} s, one averaged run {run_s:.2f} s: ratio {assess_s / run_s:.2f}")
    if "--size" in sys.argv:
        sn_mva = found.size(STATCOM)
        for share in (1.0, 0.9):
            net.statcom.sn_mva = share * sn_mva
            print(f"{share * sn_mva:.3g} MVA:\n{assess().table.xs('with', level='case').to_string()}")


if __name__ == "__main__":
    main()
