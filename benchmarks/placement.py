"""Placing DPFC modules on case1354pegase for every line outage, against only evaluating those outages.

    python benchmarks/placement.py [--sample]

hdt_pp is timed from the net to the verified plan. pandapower's `run_contingency` is timed once on the same
outages with its own solver, without modules; with --sample on every eighth, and scaled up. Then the
plan is applied for its hardest outages and for a random few, and `hp.runpp` must confirm it. Times are CPU
times on one thread, with the kernels already compiled.
"""

import copy
import logging
import os
import sys
import time
import warnings

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandapower as pp
import pandapower.networks
from pandapower.contingency import run_contingency

import hdt_pp as hp
from hdt_pp.placement import DpfcPlan

HARDEST, RANDOM = 15, 15


def stock_seconds(net: pp.pandapowerNet, every: int) -> float:
    net, outages = copy.deepcopy(net), net.line.index[::every]
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    pp.runpp(net, lightsim2grid=False)
    start = time.process_time()
    run_contingency(net, {"line": {"index": outages.to_numpy()}}, lightsim2grid=False)
    return (time.process_time() - start) * len(net.line) / len(outages)


def confirmed_outages(net: pp.pandapowerNet, plan: DpfcPlan) -> int:
    """Stops unless the overloads in each of these outages are just those that the plan lists."""
    net, left = copy.deepcopy(net), plan.unresolved
    effort = plan.set_points.groupby("outage").vm_series_set_pu.sum()
    outages = {*effort.nlargest(HARDEST).index, *np.random.default_rng(0).choice(effort.index, RANDOM)}
    for outage in outages:
        plan.apply(net, outage=outage)
        net.line["in_service"] = net.line.index != outage
        hp.runpp(net)
        found = {
            (table, index)
            for table in ("line", "trafo")
            for index in net[f"res_{table}"].query("loading_percent > 100").index
        }
        listed = left[left.outage.eq(outage).fillna(False) & left.loading_percent.notna()]
        if found != set(zip(listed.table, listed.element, strict=True)):
            sys.exit(f"hp.runpp does not confirm the plan for the outage of line {outage}.")
    return len(outages)


def main() -> None:
    hp.place_dpfc(pandapower.networks.case24_ieee_rts(), max_loading_percent=80, outages=[0])  # compiles
    net = pandapower.networks.case1354pegase()
    start = time.process_time()
    plan = hp.place_dpfc(net, outages="n-1")
    ours = time.process_time() - start
    if plan.status != "solved":
        sys.exit(f"The placement ended as {plan.status!r}.")
    every = 8 if "--sample" in sys.argv else 1
    theirs = stock_seconds(net, every)

    lines = plan.loadings.loc["line"]
    print(f"case1354pegase, {len(net.line)} line outages")
    print(
        f"  run_contingency, evaluating them   {theirs:6.1f} s" + " (scaled up from a sample)" * (every > 1)
    )
    print(f"  place_dpfc, placed and verified    {ours:6.1f} s, {theirs / ours:.1f} times as fast")
    print(f"  {plan.modules.sum():,} modules per phase on {len(plan.modules)} lines, gap {plan.gap:.1%}")
    print(f"  line overloads: {lines.cases_before.sum():,} before, {lines.cases_after.sum():,} after")
    print(f"  unresolved: {plan.unresolved.reason.value_counts().to_dict()}")
    print(f"  hp.runpp confirms the plan in {confirmed_outages(net, plan)} outages")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    main()
