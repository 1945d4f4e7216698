"""A day of minutes on the European LV feeder in three phases, against power-grid-model in the same run.

    pip install -e ".[bench]" && python benchmarks/unbalanced.py

hdt_pp runs with an HDT that regulates and balances, and is timed from the net to the result, checks, model
and summary figures included. power-grid-model runs without it, and is timed on ready-made input. Both give
every bus's three voltages, on one thread. The households' profiles are synthetic. Times are CPU times, the
best of several, taken in turns.
"""

import copy
import os
import time
import warnings
from collections.abc import Callable

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandapower as pp
import pandapower.networks as networks
import pandas as pd
from pandapower.shortcircuit import calc_sc
from power_grid_model import CalculationMethod, PowerGridModel
from power_grid_model_io.converters import PandaPowerConverter

import hdt_pp as hp

STEPS = 1440
VOLTAGES = [("res_bus_3ph", f"vm_{phase}_pu") for phase in "abc"]
EXACT = (CalculationMethod.iterative_current, CalculationMethod.newton_raphson)
APPROXIMATE = (CalculationMethod.linear_current, CalculationMethod.linear)


def best_times(runs: dict[str, Callable[[], object]], repeats: int = 5) -> dict[str, float]:
    best = dict.fromkeys(runs, np.inf)
    for _ in range(repeats):
        for name, run in runs.items():
            start = time.process_time()
            run()
            best[name] = min(best[name], time.process_time() - start)
    return best


def household_day(net: pp.pandapowerNet) -> np.ndarray:
    """[step, load, phase] in MW: a daily shape and appliances that switch at random, on each load's phase."""
    random, hours = np.random.default_rng(0), np.arange(STEPS)[:, None] / 60
    shape = 0.2 + 0.3 * np.exp(-(((hours - 8) / 2) ** 2)) + 0.7 * np.exp(-(((hours - 19) / 2.5) ** 2))
    size = (STEPS, len(net.asymmetric_load))
    kilowatts = shape * random.uniform(0.4, 1.2, size) + 2.5 * (random.random(size) < 0.08 * shape)
    connected = net.asymmetric_load[["p_a_mw", "p_b_mw", "p_c_mw"]].to_numpy() != 0
    return kilowatts[:, :, None] * connected / 1000


def peer(
    net: pp.pandapowerNet, p_mw: np.ndarray, q_mvar: np.ndarray
) -> Callable[[CalculationMethod], np.ndarray]:
    data, _ = PandaPowerConverter().load_input_data(net, make_extra_info=False)
    model = PowerGridModel(data)
    update = {"asym_load": {"p_specified": p_mw * 1e6, "q_specified": q_mvar * 1e6}}
    return lambda method: model.calculate_power_flow(
        symmetric=False,
        update_data=update,
        calculation_method=method,
        threading=-1,
        output_component_types={"node": ["u_pu"]},
    )["node"]["u_pu"]


def day() -> None:
    plain = networks.ieee_european_lv_asymmetric()
    plain.trafo["mag0_percent"] = 1e9  # the peer has no zero-sequence magnetising branch to split
    p_mw = household_day(plain)
    q_mvar = p_mw * np.tan(np.arccos(0.95))
    profiles = {
        ("asymmetric_load", name.format(phase)): pd.DataFrame(values[:, :, k])
        for name, values in (("p_{}_mw", p_mw), ("q_{}_mvar", q_mvar))
        for k, phase in enumerate("abc")
    }
    hybrid = copy.deepcopy(plain)
    hp.create_hdt(hybrid, 0, vm_set_pu=1.03, q_compensation=1, negative_compensation=1, zero_compensation=1)

    def ours(net: pp.pandapowerNet, record: list | None = VOLTAGES) -> hp.TimeSeriesResult:
        return hp.run_timeseries(net, profiles, step_minutes=1, record=record, threads=1, three_phase=True)

    theirs, reference = peer(plain, p_mw, q_mvar), ours(plain)
    exact = np.stack([reference[key] for key in VOLTAGES], axis=2)
    errors = {method.name: np.abs(theirs(method) - exact).max() for method in (*EXACT, *APPROXIMATE)}
    summary = ours(hybrid).summary()
    assert summary.steps_failed == 0
    assert all(errors[method.name] < 1e-4 for method in EXACT), f"the peer solves another case: {errors}"
    times = best_times(
        {
            "hdt_pp": lambda: ours(hybrid),
            "default": lambda: ours(hybrid, None),
            **{method.name: lambda method=method: theirs(method) for method in (*EXACT, *APPROXIMATE)},
        }
    )
    print(f"{STEPS} steps, {len(plain.bus)} buses; the voltage falls to {summary.vm_min_pu:.3f} pu")
    print(f"  hdt_pp with an HDT: {times['hdt_pp']:.3f} s ({times['default']:.3f} s with the default record)")
    for name, error in errors.items():
        ratio = times[name] / times["hdt_pp"]
        print(f"  power-grid-model {name}: {times[name]:.3f} s, ratio {ratio:.1f}, {error:.0e} pu apart")


def sweep() -> None:
    net = networks.ieee_european_lv_asymmetric()
    faults = [hp.Fault(bus, "1ph") for bus in net.bus.index]
    times = best_times(
        {"ours": lambda: hp.solve_faults(net, faults), "stock": lambda: calc_sc(net, fault="1ph")}, repeats=2
    )
    print(f"An earth fault at each of {len(faults)} buses")
    print(f"  hdt_pp, currents and every bus's phase voltages: {times['ours']:.2f} s")
    print(f"  pandapower's calc_sc, currents alone: {times['stock']:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", FutureWarning)
    day()
    sweep()
