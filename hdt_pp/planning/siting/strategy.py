"""From the violations of a year to a plan: zone by zone, then as a whole, then checked on every step."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from hdt_pp.planning.siting.search import Ladder, Plan, Search, Searching, rank
from hdt_pp.planning.siting.trials import Limit, Trials, severities, with_plan
from hdt_pp.planning.siting.zones import Candidates, Zones
from hdt_pp.planning.year import Year, extreme_steps
from hdt_pp.timeseries import TimeSeriesResult

MOST_ROUNDS = 8  # of adding critical steps, before the search takes the whole year
_TRIALS_PER_LADDER = 4  # with fewer than these to spend, searching the net as a whole gets nowhere


@dataclass
class Found:
    plan: Plan
    is_cheapest: bool  # the search ruled out every better plan
    before: pd.DataFrame  # the violations of the whole year
    after: pd.DataFrame
    reached: Callable[[str, int], bool]  # whether any candidate is in or above this element's zone
    rejected: tuple[int, list[Limit]] | None = None  # see `Trials.rejected`


class _Design:
    """The choice of devices for one set of critical steps."""

    def __init__(
        self, trials: Trials, zones: Zones, ladders: Mapping[int, list[Ladder]], max_trials: int
    ) -> None:
        self._trials, self._zones, self._ladders, self._max_trials = trials, zones.zones, ladders, max_trials

    def _by_zone(self, with_below: bool) -> Plan:
        """From the supply downward. Zones of one depth hardly affect each other, so they search together."""
        plan: Plan = frozenset()
        for depth in sorted({self._zones[number].depth for number in self._ladders}):
            numbers = [number for number in self._ladders if self._zones[number].depth == depth]
            searches = [Search(self._ladders[number]) for number in numbers]
            stages = []
            for number, search in zip(numbers, searches, strict=True):
                below = self._zones[number].below if with_below else set()
                stages.append((search.whole(0 if below else self._max_trials), {number, *below}))
            self._trials.drive(stages, plan)
            plan = plan.union(*(search.best for search in searches))
        return plan

    def best(self) -> Search:
        every = [ladder for ladders in self._ladders.values() for ladder in ladders]
        search = Search(every)
        if len(self._ladders) <= 1:
            self._trials.drive([(search.whole(self._max_trials), None)])
            return search
        # Either each zone looks after itself, or an upper zone first does what it can for those below.
        starts = [self._by_zone(with_below=False)]
        if any(self._zones[number].below & self._ladders.keys() for number in self._ladders):
            starts.append(self._by_zone(with_below=True))
        start = min(starts, key=lambda plan: rank(plan, self._trials.scores(plan, [None])[0]))

        def as_a_whole() -> Searching[None]:
            yield from search.trim(start)
            if _TRIALS_PER_LADDER * len(every) <= self._max_trials:
                yield from search.cheaper(self._max_trials)

        self._trials.drive([(as_a_whole(), None)])
        return search


def _ladders(
    zones: Zones, candidates: Candidates, result: TimeSeriesResult, violations: pd.DataFrame
) -> dict[int, list[Ladder]]:
    """The options of each zone that has violations, or feeds one that has."""
    graded = violations.dropna(subset="value")
    troubled = {
        zone for table, rows in graded.groupby("table") for zone in zones.of(table, rows.element.tolist())
    }
    voltages = graded[graded.table == "bus"]
    excess_pu = (voltages.value - voltages.allowed).abs().groupby(voltages.element.astype(int)).max()
    ladders = {
        number: candidates.ladders(zones, zone, result.buses, excess_pu, number in troubled)
        for number, zone in enumerate(zones.zones)
        if number in troubled or zone.below & troubled
    }
    return {number: own for number, own in ladders.items() if own}


def _critical(year: Year, result: TimeSeriesResult, violations: pd.DataFrame) -> np.ndarray:
    worst = year.worst_steps(result, violations.dropna(subset="value"))
    return np.union1d(worst, extreme_steps(result.steps, result.converged.to_numpy()))


def find_plan(year: Year, candidates: Candidates, max_trials: int, report: Callable[[int], None]) -> Found:
    """Search on the critical steps, run the year with the plan, and search again if that shows more."""
    zones, result = Zones(year.net), year.run()
    before, solvable = year.violations(result), result.converged.to_numpy()
    ladders = _ladders(zones, candidates, result, before)
    in_reach = {zone for number in ladders for zone in (number, *zones.zones[number].below)}

    def reached(table: str, element: int) -> bool:
        return zones.of(table, [element])[0] in in_reach

    if not ladders:
        return Found(frozenset(), True, before, before, reached)
    baseline = severities(year, result)
    steps = None if year.has_memory else _critical(year, result, before)
    for done in range(1, MOST_ROUNDS + 2):
        sample, unsolved = (year, int((~solvable).sum())) if steps is None else (year.at(steps), 0)
        trials = Trials(sample, zones, baseline, unsolved)
        search = _Design(trials, zones, ladders, max_trials).best()
        planned = with_plan(year, search.best)
        result = planned.run()
        after = planned.violations(result)
        report(done)
        whole = Trials(year, zones, baseline, int((~solvable).sum()))
        whole.enter(search.best, planned, result)
        if steps is None or whole.scores(search.best, [None])[0][:2] == search.best_score[:2]:
            break
        lost = np.flatnonzero(solvable & ~result.converged.to_numpy())[:8]
        more = np.union1d(steps, np.union1d(_critical(planned, result, after), lost))
        more = more[solvable[more]]
        steps = more if len(more) > len(steps) and done < MOST_ROUNDS else None
    return Found(
        search.best, search.complete, before, after, reached, trials.rejected(search.best_score.left)
    )
