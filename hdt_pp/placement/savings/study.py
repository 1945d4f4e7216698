"""Runs a placement by savings: the year without modules, the search, the year with them, and the AC check."""

import time
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from hdt_pp.errors import InputError
from hdt_pp.placement import request
from hdt_pp.placement.cases import Cases, Steps
from hdt_pp.placement.hardware import DpfcHardware
from hdt_pp.placement.notes import Notes
from hdt_pp.placement.overloads import Limits
from hdt_pp.placement.problem import fit_sites
from hdt_pp.placement.savings.circuits import second_circuits
from hdt_pp.placement.savings.market import Market
from hdt_pp.placement.savings.network import INTACT, Network, Outage, read_branches
from hdt_pp.placement.savings.operation import Inputs, Operation
from hdt_pp.placement.savings.search import Choice, Search
from hdt_pp.placement.savings.units import PLACE, Units
from hdt_pp.placement.savings.year import Year, choose_steps
from hdt_pp.planning.assessment.cost import PriceList
from hdt_pp.timeseries.setup import detached

SAMPLE_SIZES = (160, 320, 640)  # tried in turn, until the chosen steps tell the year's savings
_WANTED_ERROR = 0.03
_OUTAGE_TABLES = ("line", "trafo", "gen", "sgen")


def _states(net: pandapowerNet, cases: Cases, units: Units, outages: Any, notes: Notes) -> list[Outage]:
    """`outages` are lines, or a dict of them by table. "n-1" stands for all of a table, but for the slack."""
    states = [INTACT]
    for table, given in (outages if isinstance(outages, dict) else {"line": outages}).items():
        if table not in _OUTAGE_TABLES:
            raise InputError(f"{PLACE} has outages of {table!r}. Use {', '.join(_OUTAGE_TABLES)}.")
        listed = request.checked_outages(net, given, table)
        if table in ("line", "trafo"):
            found = dict(zip(net[table].index, cases.grid.branches(table), strict=True))
        else:
            found = {index: unit for unit, (kind, index) in enumerate(units.labels) if kind == table}
            if units.labels[units.slack][0] == table:
                del found[slack := units.labels[units.slack][1]]
                if slack in (listed or ()):
                    raise InputError(f"{PLACE} cannot lose gen {slack}, the slack. Drop it from outages.")
        idle = [index for index in listed or () if found.get(index, -1) < 0]
        notes.about(idle, "The outage of {} changes nothing: it carries no power as it is.", table=table)
        for index in found if listed is None else listed:
            if (place := int(found.get(index, -1))) >= 0:
                states.append(Outage(table, int(index), *((-1, place) if "gen" in table else (place, -1))))
    return states


class Study:
    """`bare` and `year` are the dispatch without and with the modules, `bare_ac` and `ac` that in AC."""

    search: Search
    choice: Choice
    year: Year

    def __init__(
        self,
        net: pandapowerNet,
        steps: Steps | None,
        outages: Any,
        candidates: list[int] | None,
        limits: Limits,
        aim: request.Aim,
        hardware: DpfcHardware,
        preventive: bool,
        prices: PriceList,
        options: dict[str, Any],
        deadline: float,
    ) -> None:
        self.aim, self.prices, self.notes = aim, prices, Notes()
        self.inputs = Inputs(detached(net), steps[1] if steps else {}, options)
        self.cases = cases = Cases(net, steps, [], None, options)
        units = Units(self.inputs.net, cases.grid, self.inputs.profiles, len(cases.steps), self.notes)
        network = Network(
            read_branches(cases), units, _states(net, cases, units, outages, self.notes), limits
        )
        self.market = market = Market(network, units, preventive)

        started = time.monotonic()
        self.bare = Year(market, np.zeros(0, int), np.zeros(0))
        year_s = time.monotonic() - started
        peak_percent = 100 * self.bare.peak_mw / network.branches.rating_mw
        self.sites = fit_sites(cases, limits, peak_percent, candidates, hardware, self.notes)
        self.yearly_share = np.nan if np.isnan(aim.module_cost) else prices.yearly_share("dpfc")

        started = time.monotonic()
        self.sample = choose_steps(self.bare, SAMPLE_SIZES[0])
        self.bare_ac = self.operate(self.sample.steps, np.zeros(len(self.sites.lines), np.int64))
        # What must follow the search takes a little longer than its counterpart without modules.
        self._choose(deadline - 1.5 * year_s - 2 * (time.monotonic() - started))
        if not np.array_equal(self.bare_ac.steps, self.sample.steps):
            self.bare_ac = self.operate(self.sample.steps, 0 * self.counts)
        self.ac = self.operate(self.sample.steps, self.counts) if self.counts.any() else self.bare_ac
        if not self.counts.any() and not self.choice.timed_out:
            self.search.try_single_lines()
        self.circuits = second_circuits(
            cases, market, self.bare, self.sample, self.choice.best.savings, prices
        )

    def _choose(self, deadline: float) -> None:
        """Search on more and more steps, and keep the plan that does best over the whole year."""
        counts, saved, best = np.zeros(len(self.sites.lines), np.int64), None, -np.inf
        for size in SAMPLE_SIZES:
            started, sample = time.monotonic(), choose_steps(self.bare, size, saved)
            search = Search(self.market, self.sites, self.bare, sample, self.yearly_share)
            earlier = search.trial(counts) if counts.any() else None
            choice = search.run(self.aim, deadline)
            year = self.year_with(choice.best.counts)
            value = search.value(choice.best._replace(savings=self.savings(year)), self.aim)
            if value < best or value < 0:  # the chosen steps have misled
                nothing = choice.best._replace(counts=counts, savings=0.0)
                choice, year = choice._replace(best=earlier or nothing), self.year if earlier else self.bare
            self.sample, self.search, self.choice, self.year = sample, search, choice, year
            counts, saved, best = choice.best.counts, self.bare.cost - year.cost, max(best, value, 0.0)
            settled = abs(self.sampling_error) <= _WANTED_ERROR and value >= 0
            if settled or 3 * time.monotonic() - 2 * started > deadline:
                break

    @property
    def counts(self) -> np.ndarray:
        return self.choice.best.counts

    def year_with(self, counts: np.ndarray) -> Year:
        reach = counts * self.sites.module["max_series"]
        return (
            Year(self.market, self.sites.branches[counts > 0], reach[counts > 0])
            if counts.any()
            else self.bare
        )

    def savings(self, year: Year) -> float:
        """Over the steps that can be served without modules."""
        return float(np.nansum(self.bare.cost - year.cost) * year.hours)

    @property
    def sampling_error(self) -> float:
        savings = self.savings(self.year)
        return self.choice.best.savings / savings - 1 if savings > 0 else 0.0

    def operate(self, steps: np.ndarray, counts: np.ndarray) -> Operation:
        return Operation(self.inputs, self.market, self.sites, counts, steps)

    def step_labels(self, steps: Any) -> Any:
        steps = np.asarray(steps, int)
        return self.cases.steps[steps] if self.cases.has_profiles else pd.array([None] * len(steps), "Int64")
