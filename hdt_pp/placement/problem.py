"""A placement problem, screened once, which can be solved for several aims."""

import dataclasses
import math
import time
from typing import NamedTuple

import numpy as np
import pandas as pd

from hdt_pp.devices.dpfc.table import LARGEST_REAL_RATING_KA
from hdt_pp.errors import NotConverged
from hdt_pp.placement.cases import Cases
from hdt_pp.placement.hardware import DpfcHardware
from hdt_pp.placement.notes import Notes
from hdt_pp.placement.overloads import TARGETED, Limits, Overloads
from hdt_pp.placement.program import Goal
from hdt_pp.placement.request import Aim
from hdt_pp.placement.search import Search, SearchResult, gap
from hdt_pp.placement.sites import Sites, is_cable
from hdt_pp.placement.verdict import Verdict, verify

# A budget is spent as long as all of it would buy this share of the benefit at stake. The rest is saved.
_LEAST_BENEFIT = 1e-4
_VERIFYING = 2.0  # the time left for verifying a plan, in that of screening the cases
_RETREATS = (0.998, 0.99, 0.95, 0.8, 0.5, 0.0)  # of a transfer that fails its last check, in turn


class Solved(NamedTuple):
    aim: Aim
    goal: Goal
    overloads: Overloads  # with the reasons that the search has found
    outcome: SearchResult
    verdict: Verdict
    collapses: bool  # it is the load flow that ends the transfer

    @property
    def gap(self) -> float:
        return gap(self.goal.value(self.outcome.design), self.outcome.bound) if self.outcome.holds else 1.0


def fit_sites(
    cases: Cases,
    limits: Limits,
    peak_percent: np.ndarray,
    candidates: list[int] | None,
    hardware: DpfcHardware,
    notes: Notes,
) -> Sites:
    """The candidates that can take modules. `peak_percent` is each branch's highest loading."""
    grid, branch = cases.grid, cases.branch_of_line
    line, most_percent = grid.net.line, max(limits.intact_percent, limits.outage_percent)
    circuit_ka = (line.max_i_ka * line.df).astype(float)
    peak_ka = np.maximum(peak_percent[branch], 0) / 100 * circuit_ka
    unrated = ~((circuit_ka > 0) & (circuit_ka < math.inf)) & (branch >= 0)
    notes.about(
        line.index[unrated], "Without a max_i_ka, {} can neither be watched nor equipped.", grave=True
    )
    notes.about(
        line.index[(circuit_ka > LARGEST_REAL_RATING_KA) & ~unrated & (branch >= 0)],
        "The rating of {} is a placeholder, so no overload can show there.",
    )
    hosts = grid.devices["dpfc"].query("in_service").line if "dpfc" in grid.devices else []
    too_weak = 1e3 * np.minimum(peak_ka, circuit_ka * most_percent / 100) > (
        hardware.module_i_a or math.inf
    ) * max(most_percent / 100, 1)
    chosen = (line.index.isin(candidates) if candidates is not None else True) & ~unrated
    for unfit, why, always in (
        (branch < 0, "is out of service or without supply", False),
        (
            cases.topology.is_radial(branch.to_numpy()),
            "is radial, so its power has no other path",
            False,
        ),
        (line.index.isin(hosts), "has a DPFC already, which keeps its own control", True),
        (too_weak, "carries more current than module_i_a", True),
    ):
        if always or candidates is not None:
            notes.about(line.index[chosen & unfit], f"No modules go on {{}}: each {why}.")
        chosen &= ~unfit
    if candidates is None and (chosen & ~is_cable(line)).any():
        notes.about(line.index[chosen & is_cable(line)], "No modules go on {}: each is a cable.")
        chosen &= ~is_cable(line)
    return Sites(grid, line.index[chosen], hardware, (peak_ka * line.parallel)[chosen].to_numpy(float))


class Problem:
    """`candidates` None means every line that is fit. `transfer` is the power drawn per MW, by bus."""

    def __init__(
        self,
        cases: Cases,
        limits: Limits,
        candidates: list[int] | None,
        hardware: DpfcHardware,
        transfer: pd.Series | None,
    ) -> None:
        self.cases, self.transfer, self.notes = cases, transfer, Notes()
        if transfer is not None:
            cases.transfer = np.zeros(len(cases.grid.slack), complex)
            np.add.at(cases.transfer, cases.grid.nodes(transfer.index), transfer.to_numpy())
        started = time.monotonic()
        self.overloads = Overloads(cases, limits)
        self._screening_s = time.monotonic() - started
        if not self.overloads.solvable[: len(cases.steps)].any():
            raise NotConverged(
                "The intact grid has no load flow that could be found, so there is nothing to place modules "
                "for. Check it with hp.runpp."
            )
        self.sites = fit_sites(cases, limits, self.overloads.peaks.loading, candidates, hardware, self.notes)

    def _transfer_step_mw(self) -> float:
        """Of the order of a line's rating, and not more than the whole load."""
        percent = self.cases.meters.branches["percent"].max(axis=1, initial=0)
        rating_mw = 100 / np.median(percent[percent > 0]) if percent.any() else math.inf
        load_mw = np.abs(self.cases.grid.demand.real).sum() or math.inf
        return float(min(rating_mw, load_mw, 1e4) / 2)

    def solve(self, aim: Aim, seconds: float, targets: Overloads | None = None) -> Solved:
        """`targets` has the overloads to aim at, if not all that could be."""
        deadline, overloads = time.monotonic() + seconds, (targets or self.overloads).fresh()
        count_cost = 3 * aim.module_cost if aim.by_cost else 1.0
        goal = Goal(line_cost=aim.line_cost / count_cost * aim.by_cost)
        budgets = {"most_modules": aim.budget_modules, "most_cost": aim.budget_cost / count_cost}
        worth = max(min(*budgets.values(), float(self.sites.room().sum())), 1.0) / _LEAST_BENEFIT

        def search(goal: Goal, step_mw: float = 0.0) -> Search:
            left = deadline - time.monotonic() - _VERIFYING * self._screening_s
            return Search(self.cases, self.sites, overloads, goal, left, step_mw)

        collapses, is_short = False, aim.objective == "overload"
        if not is_short:
            outcome = search(goal).run()
        if aim.objective == "transfer":
            needed, within = outcome.design.counts.astype(np.int64), dataclasses.replace(goal, **budgets)
            is_short = within.overspent(needed + self.sites.hardware.spares(needed)) > 0
            if outcome.holds and not is_short:
                goal = dataclasses.replace(within, transfer_worth=worth / self._transfer_step_mw())
                further = search(goal, self._transfer_step_mw())
                outcome = further.run(outcome)
                collapses = further.collapse_mw < 1.02 * outcome.design.transfer_mw + 1e-2
        if is_short:
            at_stake = np.zeros(self.cases.meters.count)
            aimed_at = overloads.reason == TARGETED
            np.maximum.at(
                at_stake,
                overloads.meter[aimed_at],
                (overloads.before - overloads.limit_of(overloads.case))[aimed_at],
            )
            goal = dataclasses.replace(goal, overload_cost=worth / max(at_stake.sum(), 0.1), **budgets)
            outcome = search(goal).run()
        verdict = verify(self.cases, self.sites, overloads, outcome)
        # Under a transfer, bypassing the modules is no way out. The losses of spares can tip a case.
        for share in _RETREATS:
            if verdict.holds or not outcome.design.transfer_mw:
                break
            outcome = outcome._replace(
                design=outcome.design._replace(transfer_mw=share * outcome.design.transfer_mw)
            )
            verdict = verify(self.cases, self.sites, overloads, outcome)
        return Solved(aim, goal, overloads, outcome, verdict, collapses)
