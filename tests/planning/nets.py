"""A small synthetic village for the planning tests."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandas as pd

import hdt_pp as hp

MV, BUSBAR, MIDDLE, FARM, MILL = range(5)
CABLE = "NAYY 4x50 SE"


@functools.cache
def _village():
    net = pp.create_empty_network()
    pp.create_buses(net, 5, [20, 0.4, 0.4, 0.4, 0.4], name=["MV", "Busbar", "Middle", "Farm", "Mill"])
    pp.create_ext_grid(net, MV, vm_pu=1.02)
    pp.create_transformer(net, MV, BUSBAR, "0.25 MVA 20/0.4 kV", name="Station")
    pp.create_lines(net, [BUSBAR, MIDDLE, BUSBAR], [MIDDLE, FARM, MILL], [0.15, 0.2, 0.25], CABLE)
    pp.create_loads(net, [MIDDLE, FARM, MILL], [0.01, 0.012, 0.02], 0.002, name=["House", "Dairy", "Saw"])
    pp.create_sgens(net, [FARM, MILL], [0.04, 0.015], name=["Barn roof", "Mill roof"])
    return net


def village():
    """20 kV, a 250 kVA station, and two feeders: busbar - middle - farm, and busbar - mill."""
    return copy.deepcopy(_village())


def shapes(steps=24):
    """Hourly, with a different peak each day."""
    hours = np.arange(steps)
    weather = np.random.default_rng(1).uniform(0.6, 1, (2, steps // 24 + 1))[:, hours // 24]
    weather /= weather[:, :steps].max(axis=1, keepdims=True)
    sun = np.clip(np.sin((hours % 24 - 6) * np.pi / 12), 0, None) * weather[0]
    demand = (0.6 + 0.4 * np.cos((hours - 19) * np.pi / 12)) * weather[1]
    return pd.DataFrame({"sun": sun, "demand": demand}, pd.date_range("2025-06-02", periods=steps, freq="h"))


def profiles(net, steps=24):
    """Factored: each power is its cell times a shape."""
    frame = shapes(steps)
    return {
        (table, "p_mw"): hp.FactoredProfile(frame, pd.Series(shape, net[table].index), net[table].p_mw.copy())
        for table, shape in (("load", "demand"), ("sgen", "sun"))
    }


def absolute(net, steps=24):
    return {key: profile.to_frame() for key, profile in profiles(net, steps).items()}


def with_simbench_profiles(net, steps=24):
    """The same profiles, held by the net as SimBench holds them."""
    frame = shapes(steps)
    time = frame.index.strftime("%d.%m.%Y %H:%M")
    frame = frame.reset_index(drop=True)
    net["profiles"] = {
        "load": pd.DataFrame({"time": time, "H0_pload": frame.demand, "H0_qload": 1.0}),
        "renewables": pd.DataFrame({"time": time, "PV": frame.sun, "Wind": frame.demand / 2}),
    }
    net.load["profile"], net.sgen["profile"] = "H0", "PV"
    return net
