"""A year with 100 hand-offs of 0.3 s, against the year alone plus the same switching runs alone.

    python benchmarks/handoffs.py

The net is the demo's feeder with a storage-fed DVR before its plant, under a synthetic hourly year. Each
dip spends energy, so every hand-off is fed back and part of the year solved again. The bare runs are
what `run_transient` does, on ready-made nets of those steps. Times are CPU times on one thread.
"""

import contextlib
import os
import time
from collections.abc import Iterator
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandapower as pp

import hdt_pp as hp
from hdt_pp.handoff.transient import set_up
from hdt_pp.timeseries.run import Run

NETWORKS = Path(__file__).resolve().parents[1] / "networks"
DVR, DIP, RUNS = ("dvr", 0), hp.Sag(0.6, 0.04, 0.1), 100


def main() -> None:
    net = pp.from_json(NETWORKS / "demo_feeder.json")
    plant = net.load.index[net.load.name == "Plant"][0]
    hp.insert_dvr(net, plant, 1.25 * net.load.p_mw[plant], storage_mwh=1e-4, charge_mw=0.001)
    shapes = hp.read_profiles(NETWORKS / "demo_year_synthetic.csv")
    shape = shapes.iloc[:, :1] / shapes.iloc[:, 0].max()
    profiles = {("load", "p_mw"): shape @ net.load.p_mw.to_frame(shape.columns[0]).T}
    steps = np.linspace(0, len(shapes) - 2, RUNS).astype(int).tolist()
    handoff = hp.Handoff(DVR, at=steps, events=[DIP])
    year = Run(net, profiles, threads=1)
    nets = [year.net_at(step) for step in steps]

    hp.run_transient(net, DVR, [DIP])  # loads the kernels and designs the converter
    spent: dict[str, float] = {}

    @contextlib.contextmanager
    def timed(name: str) -> Iterator[None]:
        start = time.process_time()
        yield
        spent[name] = spent.get(name, 0.0) + time.process_time() - start

    with timed("the year"):
        hp.run_timeseries(net, profiles, threads=1)
    for at_step in nets:
        with timed("the bare runs"):
            run = set_up(at_step, handoff.request, {})
            with timed("their part after the load flow and the equivalent"):
                run()
    with timed("the year with hand-offs"):
        result = hp.run_timeseries(net, profiles, threads=1, handoffs=[handoff])

    agreeing, spending = result.handoffs.agrees.sum(), (result.handoffs.soc_percent < 99).sum()
    print(f"{len(shapes)} steps; {agreeing} hand-offs agree with the load flow, {spending} spend energy")
    for name, seconds in spent.items():
        print(f"{name:50}{seconds:7.2f} s")
    ratio = spent["the year with hand-offs"] / (spent["the year"] + spent["the bare runs"])
    print(f"Ratio: {ratio:.2f} (target: at most 1.5)")


if __name__ == "__main__":
    main()
