"""Small nets, and the comparisons that several test modules make."""

import copy
import functools

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

import hdt_pp as hp

LOSSLESS = {"no_load_loss_percent": 0.0, "load_loss_percent": 0.0}
DEVICES = ("hdt", "dvr", "statcom", "dpfc")


def fresh(build):
    """Build a net once, and hand out copies."""
    cached = functools.cache(build)
    return functools.wraps(build)(
        lambda *arguments, **keywords: copy.deepcopy(cached(*arguments, **keywords))
    )


@fresh
def bundled(name):
    return getattr(pn, name)()


@fresh
def substation(vm_pu=1.0, p_mw=0.3, q_mvar=0.0, ideal=False):
    """A 400 kVA transformer between a stiff source and one load."""
    net = pp.create_empty_network()
    pp.create_buses(net, 2, [20, 0.4])
    pp.create_ext_grid(net, 0, vm_pu)
    vk, vkr, pfe = (1e-3, 0.0, 0.0) if ideal else (4.0, 1.2, 1.0)
    pp.create_transformer_from_parameters(net, 0, 1, 0.4, 20, 0.4, vkr, vk, pfe, pfe / 4, shift_degree=150)
    pp.create_load(net, 1, p_mw, q_mvar)
    return net


@fresh
def feeder():
    """110 kV, a tapped transformer, an MV line (buses 1-3), and two LV feeders (4-6 and 7-8)."""
    net = pp.create_empty_network()
    pp.create_buses(net, 9, [110, 20, 20, 20, *[0.4] * 5], name=[f"bus {k}" for k in range(9)])
    pp.create_ext_grid(net, 0, 1.02)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_transformer(net, 2, 4, "0.4 MVA 20/0.4 kV")
    pp.create_transformer(net, 3, 7, "0.63 MVA 20/0.4 kV")
    pp.create_lines(net, [1, 2], [2, 3], 6.0, "48-AL1/8-ST1A 20.0")
    pp.create_lines(net, [4, 5, 7], [5, 6, 8], 0.15, "NAYY 4x150 SE")
    p_mw = np.array([0.8, 0.6, 0.08, 0.05, 0.1, 0.15])
    pp.create_loads(net, [2, 3, 5, 6, 8, 4], p_mw, 0.3 * p_mw, name=[f"load {k}" for k in range(6)])
    pp.create_sgens(net, [3, 6], [0.5, 0.04])
    return net


@fresh
def stagg():
    """The five-bus network of Stagg and El-Abiad (1968). Bus 2 is Lake, and line 5 is Lake-Main."""
    net, base_ohm = pp.create_empty_network(sn_mva=100), 220**2 / 100
    pp.create_buses(net, 5, 220)
    pp.create_ext_grid(net, 0, 1.06)
    pp.create_gen(net, 1, 40, 1.0)
    pp.create_loads(net, [1, 2, 3, 4], [20, 45, 40, 60], [10, 15, 5, 10])
    ends = [(0, 1), (0, 2), (1, 2), (1, 3), (1, 4), (2, 3), (3, 4)]
    r_pu, b_pu = [0.02, 0.08, 0.06, 0.06, 0.04, 0.01, 0.08], [0.06, 0.05, 0.04, 0.04, 0.03, 0.02, 0.05]
    for buses, r, b in zip(ends, r_pu, b_pu, strict=True):
        c_nf = b / base_ohm / (100 * np.pi) * 1e9
        pp.create_line_from_parameters(net, *buses, 1, r * base_ohm, 3 * r * base_ohm, c_nf, 0.5)
    return net


def phasors(net, buses=None):
    solved = net.res_bus if buses is None else net.res_bus.loc[buses]
    return (solved.vm_pu * np.exp(1j * np.deg2rad(solved.va_degree))).to_numpy()


def assert_stock_agrees(net):
    """pandapower, on the frozen copy, finds the voltages and the host flows of the solved net."""
    stock = hp.to_stock(net)
    pp.runpp(stock, lightsim2grid=False, numba=False, tolerance_mva=1e-9)
    np.testing.assert_allclose(phasors(stock, net.bus.index), phasors(net), atol=1e-6)
    for table in ("res_line", "res_trafo"):
        np.testing.assert_allclose(stock[table].pl_mw.loc[net[table].index], net[table].pl_mw, atol=1e-6)


def power_mismatch(net):
    """Generation less demand and all losses, for a net without storage on its devices."""
    given = sum(net[f"res_{table}"].p_mw.sum() for table in ("ext_grid", "gen", "sgen"))
    drawn = sum(net[f"res_{table}"].p_mw.sum() for table in ("load", "storage", "shunt"))
    lossy = ("line", "trafo", "impedance", *(table for table in DEVICES if table in net))
    return given - drawn - sum(net[f"res_{table}"].pl_mw.sum() for table in lossy)


def random_profiles(net, steps, seed=0, high=1.5):
    """Synthetic: every load and sgen between nothing and `high` times its own power, in quarter hours."""
    rng, index = np.random.default_rng(seed), pd.date_range("2025-01-01", periods=steps, freq="15min")
    keys = [key for key in (("load", "p_mw"), ("load", "q_mvar"), ("sgen", "p_mw")) if len(net[key[0]])]
    return {
        (table, column): pd.DataFrame(
            rng.uniform(0, high, (steps, len(net[table]))) * net[table][column].to_numpy(),
            index,
            net[table].index,
        )
        for table, column in keys
    }


def net_in_step(net, profiles, step):
    net = copy.deepcopy(net)
    for (table, column), frame in profiles.items():
        values = frame.iloc[step]
        net[table][column] = net[table][column].astype(bool if net[table][column].dtype == bool else float)
        net[table].loc[values.index, column] = values.astype(net[table][column].dtype)
    return net


def assert_inputs_equal(net, before):
    for name, table in before.items():
        if isinstance(table, pd.DataFrame) and not name.startswith(("res_", "_")) and name != "controller":
            pd.testing.assert_frame_equal(net[name], table, obj=name)
