"""Puts plans into the net, solves the critical steps and scores them."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from hdt_pp._workers import recorded_warnings
from hdt_pp.devices import DEVICE_TABLES
from hdt_pp.errors import HdtWarning
from hdt_pp.grid.model import working_copy
from hdt_pp.planning.siting.search import Option, Plan, Score, Searching
from hdt_pp.planning.siting.zones import Zones
from hdt_pp.planning.year import Year, severity
from hdt_pp.timeseries import TimeSeriesResult

# The shunt converter passes the series converter's full power at 0.9 pu, and both converters' losses.
SHUNT_PER_SERIES_RATING = 1.2
# A violation that was there may grow by this much `severity`: 0.01 pu, or a tenth of the loading, since a
# lower voltage means more current.
TOLERATED_GROWTH = 0.1
_FAILED = Score(10**9, 10**9, np.inf)

Limit = tuple[str, str, int]  # limit, table and element of a violation


def device_rows(net: pandapowerNet, option: Option) -> list[dict[str, Any]]:
    """The arguments of the create function for each device of this option."""
    if option.device == "statcom":
        settings = {"sn_mva": option.rating, "droop_percent": option.droop_percent}
        return [{"bus": option.hosts[0], "vm_set_pu": option.vm_set_pu, **settings}]
    rows = []
    for trafo in option.hosts:
        series_mva = option.rating * net.trafo.sn_mva.at[trafo] * net.trafo.parallel.at[trafo]
        ratings = {
            "max_series_pu": option.rating,
            "sn_shunt_mva": round(SHUNT_PER_SERIES_RATING * series_mva, 9),
        }
        rows.append({"trafo": trafo, "vm_set_pu": option.vm_set_pu, **ratings})
    return rows


def with_plan(year: Year, plan: Plan) -> Year:
    """The year with the plan's devices. Their rows are written at once, since a search does this often."""
    net = working_copy(year.net)
    for kind in {option.device for option in plan}:
        defaults = DEVICE_TABLES[kind].defaults
        new = [defaults | row for one in sorted(plan) if one.device == kind for row in device_rows(net, one)]
        present = net[kind].to_dict("index") if kind in net else {}
        rows = present | dict(enumerate(new, start=max(present, default=-1) + 1))
        net[kind] = pd.DataFrame(list(rows.values()), list(rows))
    return dataclasses.replace(year, net=net)


def severities(year: Year, result: TimeSeriesResult) -> dict[Limit, float]:
    """How far each element is beyond each limit that it breaks."""
    violations = year.violations(result).dropna(subset="value")
    return {
        (row.limit, row.table, int(row.element)): severity(row.limit, row.value, row.allowed)
        for row in violations.itertuples()
    }


class Trials:
    """Scores plans on some steps of the year, against the violations of the whole year without them."""

    def __init__(self, year: Year, zones: Zones, before: Mapping[Limit, float], unsolved: int) -> None:
        self._year, self._zones, self._before, self._unsolved = year, zones, before, unsolved
        self._known: dict[Plan, dict[Limit, float] | None] = {}
        self._zone_of: dict[Limit, int] = {}

    def enter(self, plan: Plan, planned: Year, result: TimeSeriesResult) -> None:
        """Note the violations of a plan that has been run; None if it has made steps unsolvable."""
        found = severities(planned, result)
        for limit in [limit for limit in found if limit[1] == "hdt"]:
            if limit[2] not in getattr(self._year.net.get("hdt"), "index", ()):
                # A new HDT's series converter is as loaded as its transformer, and counts as that.
                host = "overload", "trafo", int(planned.net.hdt.trafo.at[limit[2]])
                found[host] = max(found.get(host, 0.0), found.pop(limit))
        self._known[plan] = found if (~result.converged).sum() <= self._unsolved else None

    def _zone(self, limit: Limit) -> int:
        if limit not in self._zone_of:
            self._zone_of[limit] = int(self._zones.of(limit[1], [limit[2]])[0])
        return self._zone_of[limit]

    def _is_harm(self, limit: Limit, now: float) -> bool:
        before = self._before.get(limit)
        return before is None or now > before + TOLERATED_GROWTH * (1 + before * (limit[0] == "overload"))

    def rejected(self, left: int) -> tuple[int, list[Limit]] | None:
        """Of the plans that leave fewer violations but do harm, the best: how many fewer, and its harm."""
        tried = [(self._score(found.items()), found) for found in self._known.values() if found is not None]
        better = [(score, found) for score, found in tried if score.harmed and score.left < left]
        if not better:
            return None
        score, found = min(better, key=lambda pair: (pair[0].left + pair[0].harmed, pair[0].harmed))
        harm = [limit for limit, now in found.items() if self._is_harm(limit, now)]
        return (left - score.left, harm) if len(harm) < left - score.left else None

    def _score(self, violations: Iterable[tuple[Limit, float]]) -> Score:
        harmed, left, excess = 0, 0, 0.0
        for limit, now in violations:
            before = self._before.get(limit)
            harmed += self._is_harm(limit, now)
            if before is not None:
                left, excess = left + 1, excess + min(now / before, 1.0)
        return Score(harmed, left, excess)

    def scores(self, plan: Plan, scopes: Sequence[set[int] | None]) -> list[Score]:
        """The plan's score in each set of zones; None is the whole net."""
        if plan not in self._known:
            planned = with_plan(self._year, plan)
            with recorded_warnings(HdtWarning):  # they are of a plan that is only tried
                self.enter(plan, planned, planned.run())
        violations = self._known[plan]
        if violations is None:
            return [_FAILED] * len(scopes)
        by_zone: dict[int, list[tuple[Limit, float]]] = {}
        for entry in violations.items():
            by_zone.setdefault(self._zone(entry[0]), []).append(entry)
        return [
            self._score(
                entry for zone in (by_zone if scope is None else scope) for entry in by_zone.get(zone, ())
            )
            for scope in scopes
        ]

    def drive(
        self, searches: Sequence[tuple[Searching[None], set[int] | None]], fixed: Plan = frozenset()
    ) -> None:
        """Run searches side by side: one time series tries the present plan of each, on top of `fixed`."""
        scopes = dict(searches)
        plans: dict[Searching[None], Plan] = {}
        scores: dict[Searching[None], Any] = dict.fromkeys(scopes)
        while scores:
            active = []
            for search, score in scores.items():
                try:
                    plans[search] = search.send(score)
                    active.append(search)
                except StopIteration:
                    plans.pop(search, None)
            found = (
                self.scores(fixed.union(*plans.values()), [scopes[search] for search in active])
                if active
                else []
            )
            if len(active) > 1 and found[0] == _FAILED:  # find out whose fault that is
                found = [self.scores(fixed | plans[search], [scopes[search]])[0] for search in active]
            scores = dict(zip(active, found, strict=True))
