"""200 scenario-years through `hp.compare`, against 200 bare time series of the same nets.

    python benchmarks/scenarios.py [RUNS]

The grid is SimBench's 1-LV-rural2--2-sw (97 buses, 35,136 steps). Half of the runs are Monte Carlo draws of
plain edits, and half a sweep of a Python function. `compare` edits, hashes, solves, assesses, prices and
saves each. The bare runs get their nets and profiles ready made. Times are CPU times on one thread; the two
take turns, so that both meet the same load on the machine.
"""

import os
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import simbench
from pandapower import pandapowerNet

import hdt_pp as hp
from hdt_pp.planning.scenarios.batch import build_case
from hdt_pp.planning.scenarios.case import Base
from hdt_pp.planning.scenarios.variants import Variants

AT_ONCE = 20
FIXES = {
    "as it is": None,
    "HDT": {"hdt": {"trafo": 0}},
    "tap changer": {"tap_changer": {"trafo": 0}},
    "STATCOM": {"statcom": {"bus": 50, "sn_mva": 0.05, "droop_percent": 5}},
    "cable": {"replace_line": {"line": "all", "parallel": 2}},
}
ROOFS = {"scatter": {"table": "sgen", "count": 10, "p_mw": 0.02, "like": 0}}


def grow(net: pandapowerNet, factor: float) -> None:
    net.sgen.p_mw *= factor


def timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[float, Any]:
    start = time.process_time()
    result = work(*arguments, **keywords)
    return time.process_time() - start, result


def main(runs: int) -> None:
    net = simbench.get_simbench_net("1-LV-rural2--2-sw")
    base = Base(net, None, None, None, None, {})
    hp.compare(net, FIXES, workers=1)  # loads the kernels
    seconds: Counter[tuple[str, str]] = Counter()
    for turn in range(max(runs // AT_ONCE, 2)):
        if turn % 2:
            kind, study = "function", {"scenarios": {"PV": grow}}
            study["sweep"] = {"factor": np.linspace(1, 4, AT_ONCE) + turn / 100}
        else:
            kind, study = "plain edits", {"scenarios": FIXES, "common": ROOFS, "draws": AT_ONCE // len(FIXES)}
        with tempfile.TemporaryDirectory() as folder:
            for name in ("compare", "resumed"):
                spent, found = timed(hp.compare, net, **study, seed=turn, folder=folder, workers=1)
                seconds[kind, name] += spent
        assert found.resumed == AT_ONCE
        variants = Variants(**study)
        for variant, vm_max_pu in zip(variants.runs, found.table.vm_max_pu, strict=True):
            year = build_case(base, variants.common, variant, turn).year()
            spent, result = timed(hp.run_timeseries, year.net, year.profiles, step_minutes=15, threads=1)
            assert result.steps.vm_max_pu.max() == vm_max_pu
            seconds[kind, "bare"] += spent
            seconds["all", "runs"] += 1

    print(f"{seconds['all', 'runs']} scenario-years{'bare':>12}{'compare':>10}{'ratio':>7}{'resumed':>10}")
    for label, kinds in {"plain edits": None, "function": None, "all": ("plain edits", "function")}.items():
        bare, whole, resumed = (
            sum(seconds[kind, name] for kind in kinds or [label]) for name in ("bare", "compare", "resumed")
        )
        print(f"{label:21}{bare:7.1f} s{whole:8.1f} s{whole / bare:7.2f}{resumed:8.1f} s")
    print("Target: a ratio of at most 2.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
