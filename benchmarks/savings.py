"""Placing DPFC modules by their savings over the year of RTS-GMLC, against only dispatching that year.

    python benchmarks/savings.py FOLDER [--rivals]

FOLDER holds bus.csv, branch.csv, gen.csv and the DAY_AHEAD_*.csv of github.com/GridMod/RTS-GMLC (by
DOE/NREL/ALLIANCE). A thermal unit runs from 0 at its fuel price times its average heat rate at full load.
Renewables are free, and together capped at 80 % of the demand. The DC link, the storage and the concentrating
solar plant are left out.

hdt_pp is timed from the net to the verified plan, and `pp.rundcopp` on a sample of hours, scaled up. Then
plain pandapower must confirm every chosen hour. --rivals also finds the best single line and the plan of
objective="overload", and prices them over the same year. Times are CPU times on one thread.
"""

import copy
import logging
import os
import sys
import time
import warnings
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pandapower as pp
import pandas as pd

import hdt_pp as hp
from hdt_pp.placement.savings.plan import SavingsPlan

BUDGET, SAMPLED_HOURS, RENEWABLE_SHARE = 4000, 24, 0.8
RIVAL_EVERY = 23  # objective="overload" is given one hour in so many
KM_PER_MILE, BASE_MVA = 1.609, 100.0


def grid(folder: Path, buses: pd.DataFrame) -> pp.pandapowerNet:
    net, kv = pp.create_empty_network(f_hz=60, sn_mva=BASE_MVA), buses.BaseKV
    pp.create_buses(net, len(buses), kv.to_numpy(), index=buses.index)
    for bus, mvar in buses["MVAR Shunt B"][lambda values: values != 0].items():
        pp.create_shunt(net, bus, -mvar)
    for row in pd.read_csv(folder / "branch.csv").to_dict("records"):
        ends, mva, name = (row["From Bus"], row["To Bus"]), row["Cont Rating"], row["UID"]
        if row["Tr Ratio"]:
            high, low = sorted(ends, key=kv.get, reverse=True)
            percent = 100 * mva / BASE_MVA * np.array([row["R"], np.hypot(row["R"], row["X"])])
            pp.create_transformer_from_parameters(
                net, high, low, mva, kv[high], kv[low], *percent, 0, 0, name=name
            )
        else:
            ohm, km = kv[ends[0]] ** 2 / BASE_MVA, max(row["Length"], 1) * KM_PER_MILE
            per_km = np.array([row["R"] * ohm, row["X"] * ohm, 1e9 * row["B"] / ohm / (120 * np.pi)]) / km
            pp.create_line_from_parameters(
                net, *ends, km, *per_km, mva / (np.sqrt(3) * kv[ends[0]]), name=name
            )
    net.line["max_loading_percent"] = net.trafo["max_loading_percent"] = 100.0
    return net


def rts_gmlc(folder: Path) -> tuple[pp.pandapowerNet, dict]:
    def year(name: str) -> pd.DataFrame:
        return pd.read_csv(folder / f"DAY_AHEAD_{name}.csv").iloc[:, 4:]

    buses = pd.read_csv(folder / "bus.csv", index_col=0)
    net, loaded = grid(folder, buses), buses[buses["MW Load"] > 0]
    pp.create_loads(net, loaded.index, loaded["MW Load"].to_numpy(), loaded["MVAR Load"].to_numpy())
    share = (
        year("regional_Load")[loaded.Area.astype(str)].to_numpy()
        / loaded.groupby("Area")["MW Load"].transform("sum").to_numpy()
    )
    profiles = {
        ("load", column): pd.DataFrame(share * net.load[column].to_numpy()) for column in ("p_mw", "q_mvar")
    }
    available = pd.concat(map(year, ("wind", "pv", "rtpv", "hydro")), axis=1)
    cap = (RENEWABLE_SHARE * profiles["load", "p_mw"].sum(axis=1) / available.sum(axis=1)).clip(upper=1)
    for row in pd.read_csv(folder / "gen.csv").to_dict("records"):
        bus, name = row["Bus ID"], row["GEN UID"]
        unit = {"name": name, "min_p_mw": 0.0, "max_p_mw": row["PMax MW"], "controllable": True}
        if name in available:
            pp.create_sgen(net, bus, 0.0, **unit)
        elif row["Fuel"] not in ("Solar", "Storage"):
            points = np.array([row[f"Output_pct_{k}"] for k in range(4)])
            rates = [row["HR_avg_0"], *(row[f"HR_incr_{k}"] for k in (1, 2, 3))]
            price = row["Fuel Price $/MMBTU"] * np.nansum(np.diff(points, prepend=0) * rates) / 1e3
            index = pp.create_gen(net, bus, 0.0, buses["V Mag"][bus], slack=name == "113_CT_1", **unit)
            pp.create_poly_cost(net, index, "gen", price)
    profiles["sgen", "p_mw"] = available[net.sgen.name].mul(cap, axis=0).set_axis(net.sgen.index, axis=1)
    return net, profiles


def stock_dispatch(net: pp.pandapowerNet, profiles: dict, costs: pd.Series) -> tuple[float, float]:
    """The seconds that `pp.rundcopp` would take for the year, and its largest difference from these costs."""
    net, seconds, errors = copy.deepcopy(net), [], []
    for hour in np.linspace(0, len(costs) - 1, SAMPLED_HOURS).astype(int):
        net.load["p_mw"], net.sgen["max_p_mw"] = (
            profiles[table, "p_mw"].loc[hour] for table in ("load", "sgen")
        )
        start = time.process_time()
        pp.rundcopp(net)
        seconds.append(time.process_time() - start)
        errors.append(abs(costs[hour] / net.res_cost - 1))
    return float(np.median(seconds)) * len(costs), max(errors)


def highest_stock_loading(net: pp.pandapowerNet, plan: SavingsPlan, hours: pd.Index) -> float:
    net, highest = copy.deepcopy(net), 0.0
    for hour in hours:
        plan.apply(net, step=hour)
        stock = hp.to_stock(net)
        pp.runpp(stock, numba=False, lightsim2grid=False)
        highest = max(highest, stock.res_line.loading_percent.max(), stock.res_trafo.loading_percent.max())
    return highest


def rivals(net: pp.pandapowerNet, profiles: dict, plan: SavingsPlan) -> None:
    """The overloads are those of the merit order. Every line is tried alone on the chosen hours."""
    study = plan._study
    lines, room, units = study.sites.lines, study.sites.room(), study.market.units
    alone = max(
        map(study.search.trial, np.diag(np.minimum(room, BUDGET))), key=lambda trial: trial.savings
    ).counts
    print(
        f"  the best single line, {lines[alone.argmax()]}, saves {study.savings(study.year_with(alone)):,.0f}"
    )
    merit = pd.DataFrame([study.market.merit_order(hour)[0] for hour in range(len(plan.steps))])
    merit.columns = pd.MultiIndex.from_tuples(units.labels)
    dispatched = profiles | {(table, "p_mw"): merit[table] for table in ("gen", "sgen")}
    dispatched = {key: rows[::RIVAL_EVERY] for key, rows in dispatched.items()}
    cure = hp.place_dpfc(net, objective="overload", budget_modules=BUDGET, profiles=dispatched)
    counts = cure.modules.reindex(lines, fill_value=0).to_numpy()
    saved = study.savings(study.year_with(counts))
    print(f'  objective="overload", on {len(cure.modules)} lines, saves {saved:,.0f}')


def main() -> None:
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    net, profiles = rts_gmlc(Path(sys.argv[1]))
    asked = {"objective": "savings", "budget_modules": BUDGET}
    hp.place_dpfc(net, profiles={key: rows[:2] for key, rows in profiles.items()}, **asked)  # compiles
    start = time.process_time()
    plan = hp.place_dpfc(net, profiles=profiles, **asked)
    ours = time.process_time() - start
    print(f"RTS-GMLC, {len(plan.steps):,} hours, a budget of {BUDGET:,} modules per phase\n  {plan.verdict}")
    print(f"  modules by line: {plan.modules.to_dict()}, gap {plan.gap:.2%}")
    print(f"  curtailment avoided: {plan.curtailment_avoided_mwh:,.0f} MWh")
    chosen = plan.steps.stands_for_hours.count()
    print(f"  the {chosen} chosen hours miss the year's savings by {plan.sampling_error:+.2%}")
    theirs, error = stock_dispatch(net, profiles, plan.steps.cost_before)
    print(f"  pp.rundcopp, dispatching the year  {theirs:6.0f} s (scaled up); costs within {error:.1e}")
    print(
        f"  place_dpfc, placed and verified    {ours:6.0f} s, {theirs / ours:.1f} times as fast", flush=True
    )
    if "--rivals" in sys.argv:
        rivals(net, profiles, plan)
    highest = highest_stock_loading(net, plan, plan.dispatch.index)
    print(f"  plain pandapower, {len(plan.dispatch)} chosen hours: loadings up to {highest:.3f} %")
    if highest > 100 or len(plan.dispatch) < chosen:
        sys.exit("Not every chosen hour holds in AC.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.getLogger("pandapower").setLevel(logging.CRITICAL)
    main()
