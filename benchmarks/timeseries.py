"""A year on two SimBench grids, against power-grid-model and pandapower in the same run.

    pip install -e ".[bench]" && python benchmarks/timeseries.py [small] [large]

hdt_pp runs with its devices active, and is timed from the net to the result, checks and model included. The
peers run without devices. power-grid-model is timed on ready-made input, and the slower runs on a sample of
the year. Times are CPU times, the best of several; only the comparison of threads uses the wall clock.
"""

import copy
import logging
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandapower as pp
import simbench
from pandapower.timeseries import OutputWriter, run_timeseries
from power_grid_model import CalculationMethod, PowerGridModel
from power_grid_model_io.converters import PandaPowerConverter

import hdt_pp as hp

VOLTAGES = [("res_bus", "vm_pu")]
METHODS = (CalculationMethod.iterative_current, CalculationMethod.newton_raphson)


def seconds(
    run: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.process_time
) -> float:
    times = []
    for _ in range(repeats):
        start = clock()
        run()
        times.append(clock() - start)
    return min(times)


def sample(net: pp.pandapowerNet, steps: np.ndarray) -> dict:
    return {key: profile.take(steps).to_frame() for key, profile in hp.net_profiles(net).items()}


def peer_per_step(net: pp.pandapowerNet, steps: np.ndarray) -> float:
    """Seconds a step of power-grid-model's fastest exact method, once it is seen to solve the same case."""
    plain, profiles = copy.deepcopy(net), sample(net, steps)
    plain.trafo["vector_group"], plain.ext_grid["s_sc_max_mva"] = "Dyn", 1e12
    plain.trafo["tap_pos"] = plain.trafo.tap_neutral  # SimBench's taps have no effect in pandapower
    data, _ = PandaPowerConverter(log_level=logging.ERROR).load_input_data(plain, make_extra_info=False)
    data["sym_load"] = data["sym_load"][: len(net.load)]

    def watts(*key: str) -> np.ndarray:
        return np.ascontiguousarray(1e6 * profiles[key])

    update = {
        "sym_load": {"p_specified": watts("load", "p_mw"), "q_specified": watts("load", "q_mvar")},
        "sym_gen": {"p_specified": watts("sgen", "p_mw")},
    }
    model = PowerGridModel(data)

    def solve(method: CalculationMethod) -> np.ndarray:
        kept = {"node": ["u_pu"]}
        output = model.calculate_power_flow(
            update_data=update, calculation_method=method, threading=-1, output_component_types=kept
        )
        return output["node"]["u_pu"]

    ours = hp.run_timeseries(net, profiles, step_minutes=15)["res_bus", "vm_pu"].to_numpy()
    difference = np.abs(solve(METHODS[0]) - ours).max()
    if not difference < 1e-5:
        sys.exit(f"power-grid-model differs by {difference:.1e} pu, so it solves another case.")
    per_step = {
        method.name: seconds(lambda method=method: solve(method), 2) / len(steps) for method in METHODS
    }
    for name, value in per_step.items():
        print(f"  power-grid-model, {name}: {1e6 * value:.1f} us a step (within {difference:.0e} pu)")
    return min(per_step.values())


def stock_per_step(net: pp.pandapowerNet, steps: int = 300) -> float:
    """Seconds a step of pandapower's run_timeseries with recycling, without its start-up."""
    stock = copy.deepcopy(net)
    simbench.apply_const_controllers(stock, sample(net, np.arange(steps)))

    def run(count: int) -> None:
        OutputWriter(stock, range(count), log_variables=list(VOLTAGES))
        run_timeseries(stock, range(count), verbose=False)

    run(5)
    return (seconds(lambda: run(steps), 2) - seconds(lambda: run(5), 2)) / (steps - 5)


def equip(net: pp.pandapowerNet) -> None:
    for trafo in net.trafo.index[net.trafo.vn_lv_kv < 1]:
        hp.create_hdt(net, trafo)


def show(label: str, per_step: float, peers: dict[str, float]) -> None:
    ratios = ", ".join(f"{value / per_step:,.1f} x {name}" for name, value in peers.items())
    print(f"  hdt_pp, {label}: {1e6 * per_step:.2f} us a step; {ratios}")


def small() -> None:
    net = simbench.get_simbench_net("1-MVLV-rural-1.108-0-sw")
    year = np.arange(len(net.profiles["load"]))
    print(f"1-MVLV-rural-1.108-0-sw: {len(net.bus)} buses, {len(year)} steps, one HDT and one STATCOM")
    peers = {"power-grid-model": peer_per_step(net, year), "pandapower": stock_per_step(net)}
    print(f"  pandapower: {1e6 * peers['pandapower']:,.0f} us a step")
    medium = net.bus.index[net.bus.vn_kv == 20]
    furthest = hp.run_timeseries(net, record=()).buses.vm_max_pu[medium].idxmax()
    equip(net)
    hp.create_statcom(net, furthest, 2.0, vm_set_pu=1.03, droop_percent=2)
    result = hp.run_timeseries(net)
    print(
        f"  steps regulating: {result.devices.steps_regulating.tolist()}, failed: {(~result.converged).sum()}"
    )
    for label, profiles in (("the net's profiles", None), ("multiplied-out profiles", sample(net, year))):
        elapsed = seconds(lambda profiles=profiles: hp.run_timeseries(net, profiles, threads=1), 7)
        show(label, elapsed / len(year), peers)


def large() -> None:
    net = simbench.get_simbench_net("1-MVLV-rural-all-0-sw")
    plain, year = copy.deepcopy(net), np.arange(len(net.profiles["load"]))
    equip(net)
    print(f"1-MVLV-rural-all-0-sw: {len(net.bus)} buses, {len(year)} steps, {len(net.hdt)} HDTs")
    by_threads = [
        seconds(lambda n=n: hp.run_timeseries(net, record=(), threads=n), 2, time.perf_counter)
        for n in (1, 2)
    ]
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"  summary only: {by_threads[0]:.1f} s; two threads {by_threads[0] / by_threads[1]:.2f} x one")
    print(f"  peak memory of the whole process so far: {peak_gb:.2f} GB")
    peers = {"power-grid-model": peer_per_step(plain, year[::37])}
    show("summary only", seconds(lambda: hp.run_timeseries(net, record=(), threads=1), 1) / len(year), peers)
    show(
        "voltages kept",
        seconds(lambda: hp.run_timeseries(net, record=VOLTAGES, threads=1), 2) / len(year),
        peers,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)
    for case in (large, small):  # the large one first, for its peak memory
        if case.__name__ in sys.argv or len(sys.argv) == 1:
            case()
