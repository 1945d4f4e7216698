"""Time series on meshed grids with generators: hdt_pp with a DPFC against lightsim2grid without one.

    pip install -e ".[bench]" && python benchmarks/meshed.py [case118] [case1354pegase]

Both run the same synthetic hourly year on one thread, to 1e-8 pu, and keep the bus voltages. hdt_pp is timed
from the net to the result, checks, model and summary included. lightsim2grid is timed on a ready-made model
and input, with the fastest of its algorithms. Times are CPU times, the best of three.
"""

import copy
import os
import sys
import time
import warnings
from collections.abc import Callable

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
from lightsim2grid.algorithm import AlgorithmType
from lightsim2grid.network import init_from_pandapower
from lightsim2grid.timeSerie import TimeSeriesCPP

import hdt_pp as hp

STEPS, TRIAL_STEPS, TOLERANCE = 8760, 200, 1e-8
ALGORITHMS = ("NRSing_KLU", "FDPF_XB_KLU", "FDPF_BX_KLU")
# A well loaded line in a loop. Its DPFC holds the flow near its mean: it regulates in some steps, and is at
# its limit in the others.
HOSTS = {"case118": 92, "case1354pegase": 222}
VOLTAGES = [("res_bus", "vm_pu")]


def seconds(run: Callable[[], object], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        run()
        times.append(time.process_time() - start)
    return min(times)


def synthetic_year(net: pp.pandapowerNet) -> dict[tuple[str, str], pd.DataFrame]:
    """Between 60 and 100 % of the case's load by day and season, with 3 % of noise on each load."""
    hour, random = np.arange(STEPS)[:, None], np.random.default_rng(0)
    level = 0.8 - 0.12 * np.cos(2 * np.pi * hour / 24) + 0.08 * np.cos(2 * np.pi * hour / STEPS)
    of_loads = level * (1 + 0.03 * random.standard_normal((STEPS, len(net.load))))
    shapes = {
        ("load", "p_mw"): of_loads,
        ("load", "q_mvar"): of_loads,
        ("gen", "p_mw"): level,
        ("sgen", "p_mw"): level,
    }
    return {
        (table, column): pd.DataFrame(shape * net[table][column].to_numpy(), columns=net[table].index)
        for (table, column), shape in shapes.items()
    }


def peer(net: pp.pandapowerNet, profiles: dict, algorithm: str, steps: int) -> Callable[[], np.ndarray]:
    """A run of lightsim2grid that returns its voltages."""
    model = init_from_pandapower(net, pp_orig_file="pandapower_v3")
    model.change_algorithm(getattr(AlgorithmType, algorithm))
    gen_p, sgen_p, load_p, load_q = (
        np.ascontiguousarray(profiles[key][:steps])
        for key in (("gen", "p_mw"), ("sgen", "p_mw"), ("load", "p_mw"), ("load", "q_mvar"))
    )
    gen_p = np.hstack([gen_p, np.zeros((steps, len(model.get_generators()) - gen_p.shape[1]))])  # the slack
    start = np.ones(model.total_bus(), complex)
    start[: len(net.bus)] = net.res_bus.vm_pu * np.exp(1j * np.deg2rad(net.res_bus.va_degree))

    def run() -> np.ndarray:
        series = TimeSeriesCPP(model)
        series.change_algorithm(getattr(AlgorithmType, algorithm))
        if series.compute_Vs(gen_p, sgen_p, load_p, load_q, start, 100, TOLERANCE) != 1:
            raise RuntimeError(f"lightsim2grid's {algorithm} did not converge.")
        return series.get_voltages().copy()[:, : len(net.bus)]

    return run


def check_against_runpp(net: pp.pandapowerNet, profiles: dict, result: hp.TimeSeriesResult) -> float:
    """The largest difference of voltage from single load flows, over a sample of the steps."""
    net, worst = copy.deepcopy(net), 0.0
    for step in range(0, STEPS, 877):
        for (table, column), profile in profiles.items():
            net[table][column] = profile.loc[step]
        hp.runpp(net)
        worst = max(worst, (net.res_bus.vm_pu - result["res_bus", "vm_pu"].loc[step]).abs().max())
    return worst


def compare(name: str) -> None:
    plain = getattr(pandapower.networks, name)()
    pp.runpp(plain, lightsim2grid=False)
    profiles, net, host = synthetic_year(plain), copy.deepcopy(plain), HOSTS[name]
    hp.create_dpfc(net, host, 1500, p_set_mw=0.8 * plain.res_line.p_from_mw[host], module_i_a=1200.0)

    def ours(grid: pp.pandapowerNet, record: list = VOLTAGES) -> hp.TimeSeriesResult:
        return hp.run_timeseries(grid, profiles, threads=1, record=record, step_minutes=60)

    trials = {}
    for algorithm in ALGORITHMS:
        try:
            trials[algorithm] = seconds(peer(plain, profiles, algorithm, TRIAL_STEPS))
        except RuntimeError as error:
            print(error)
    fastest = min(trials, key=trials.__getitem__)
    theirs = peer(plain, profiles, fastest, STEPS)
    apart = np.abs(np.abs(theirs()) - ours(plain)["res_bus", "vm_pu"].to_numpy()).max()
    result = ours(net, [*VOLTAGES, ("res_dpfc", "status")])
    off = check_against_runpp(net, profiles, result)
    if not (result.converged.all() and apart < 1e-6 and off < 1e-7):
        sys.exit(
            f"{name}: the results differ, by {apart:.1e} pu from the peer and {off:.1e} pu from hp.runpp."
        )

    times = [1e6 * seconds(run) / STEPS for run in (theirs, lambda: ours(net), lambda: ours(plain))]
    regulating = (result["res_dpfc", "status"] == "regulating").to_numpy().mean()
    print(f"{name}: {len(net.bus)} buses, {STEPS} steps; the DPFC regulates in {regulating:.0%} of them")
    print(f"  lightsim2grid ({fastest}), no device  {times[0]:7.1f} us a step")
    for label, ours_us in (("with the DPFC", times[1]), ("without it", times[2])):
        print(f"  hdt_pp {label:29} {ours_us:7.1f} us a step, {times[0] / ours_us:.1f} times as fast")
    print(
        f"  voltages: {apart:.1e} pu from lightsim2grid without the DPFC, {off:.1e} pu from hp.runpp with it"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for case in sys.argv[1:] or HOSTS:
        compare(case)
