"""The search for the cheapest set of devices. It knows nothing of networks.

Each search is a generator: it yields a plan and is sent that plan's `Score`. So the searches of many zones
can share their load flows.
"""

import heapq
import itertools
from collections.abc import Generator, Iterator, Sequence
from typing import NamedTuple, TypeVar

Result = TypeVar("Result")

ANY_RELIEF = 1e-3  # of `Score.excess`: below it, a step is no step toward a solution
REAL_RELIEF = 0.2  # below it, the greedy start does not add a device that clears nothing


class Option(NamedTuple):
    """One device, or an HDT on each of several transformers, with one rating and one setting."""

    device: str
    hosts: tuple[int, ...]
    rating: float
    vm_set_pu: float
    droop_percent: float
    cost: float

    def clashes_with(self, other: "Option") -> bool:
        return self.device == other.device and not set(self.hosts).isdisjoint(other.hosts)


class Score(NamedTuple):
    harmed: int  # limits that the plan breaks anew, or much further
    left: int  # violations that remain
    excess: float  # their sum, each as a share of what it was

    @property
    def clear(self) -> bool:
        return not self.harmed and not self.left


Plan = frozenset[Option]
Ladder = Sequence[Option]  # one place and setting, by rising rating
Searching = Generator[Plan, Score, Result]


def cost(plan: Plan) -> float:
    return round(sum(sorted(option.cost for option in plan)), 6)


def rank(plan: Plan, score: Score) -> tuple[float, ...]:
    """Lower is better: do no harm, then clear the most, then spend the least on the fewest and smallest."""
    return score.harmed, score.left, cost(plan), len(plan), round(sum(one.rating for one in plan), 9)


class Search:
    """Remembers every plan that it has tried, and the best of them."""

    def __init__(self, ladders: Sequence[Ladder]) -> None:
        self._ladders = ladders
        self._place = {option: (ladder, rung) for ladder in ladders for rung, option in enumerate(ladder)}
        self._scores: dict[Plan, Score] = {}
        self.best: Plan = frozenset()
        self.complete = False  # whether `cheaper` has ruled out every better plan

    def score(self, plan: Plan) -> Searching[Score]:
        if plan not in self._scores:
            self._scores[plan] = yield plan
            known = self._scores.get(self.best)
            if known is None or rank(plan, self._scores[plan]) < rank(self.best, known):
                self.best = plan
        return self._scores[plan]

    @property
    def best_score(self) -> Score:
        return self._scores[self.best]

    def _too_dear(self, plan: Plan) -> bool:
        return self.best_score.clear and rank(plan, self.best_score) >= rank(self.best, self.best_score)

    def greedy(self) -> Searching[None]:
        """Add or exchange the device that helps most, until all is clear or none helps."""
        current: Plan = frozenset()
        now = yield from self.score(current)
        while not self.best_score.clear:
            tried = []
            for ladder in self._ladders:
                others = frozenset(option for option in current if not option.clashes_with(ladder[0]))
                previous = yield from self.score(others)
                for option in ladder:
                    plan = others | {option}
                    if self._too_dear(plan):
                        break
                    score = yield from self.score(plan)
                    tried.append((score, plan))
                    if score.excess > previous.excess - ANY_RELIEF:
                        break
                    previous = score
            score, plan = min(tried, key=lambda pair: (pair[0], cost(pair[1])), default=(now, current))
            if score >= Score(now.harmed, now.left, now.excess - REAL_RELIEF):
                return
            current, now = plan, score

    def trim(self, start: Plan) -> Searching[None]:
        """Drop or shrink one device at a time, dearest first, until each is needed at its size."""
        yield from self.score(frozenset())
        yield from self.score(start)
        plan, changed = start, True
        while changed:
            changed = False
            for option in sorted(plan, key=lambda one: (-one.cost, one)):
                ladder, rung = self._place[option]
                for smaller in ([], ladder[max(rung - 1, 0) : rung]):
                    trial = (plan - {option}).union(smaller)
                    score = yield from self.score(trial)
                    if rank(trial, score) < rank(plan, self._scores[plan]):
                        plan, changed = trial, True
                        break

    def _larger(self, plan: Plan) -> Iterator[Plan]:
        """The plans with one more device at its smallest, or with one device a size larger."""
        for option in sorted(plan):
            ladder, rung = self._place[option]
            if rung + 1 < len(ladder):
                yield plan - {option} | {ladder[rung + 1]}
        for ladder in self._ladders:
            if not any(ladder[0].clashes_with(option) for option in plan):
                yield plan | {ladder[0]}

    def cheaper(self, max_trials: int) -> Searching[None]:
        """Try plans in the order of their cost, each grown from one that it relieves.

        The first that clears everything is the cheapest, given that each of its devices and sizes helps.
        """
        order = itertools.count()
        queue: list[tuple[float, int, Plan, float]] = [(0.0, next(order), frozenset(), float("inf"))]
        grown: set[Plan] = set()
        limit = len(self._scores) + max_trials
        yield from self.score(frozenset())
        while queue:
            _, _, plan, excess_before = heapq.heappop(queue)
            if plan in grown or self._too_dear(plan):
                continue
            if plan not in self._scores and len(self._scores) >= limit:
                return
            score = yield from self.score(plan)
            if score.excess <= excess_before - ANY_RELIEF:
                grown.add(plan)
                for larger in self._larger(plan):
                    heapq.heappush(queue, (cost(larger), next(order), larger, score.excess))
        self.complete = True

    def whole(self, max_trials: int) -> Searching[None]:
        """All three stages."""
        yield from self.greedy()
        yield from self.trim(self.best)
        yield from self.cheaper(max_trials)
