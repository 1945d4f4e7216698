"""The search against exhaustive enumeration, on synthetic problems of four sites and three limits."""

import itertools

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from hdt_pp.planning.siting.search import Option, Score, Search, rank


def problem(seed):
    rng = np.random.default_rng(seed)
    relief = rng.uniform(0.05, 0.45, (4, 3)) * (
        rng.random((4, 3)) < 0.7
    )  # [site, limit] for each unit of rating
    fixed, per_unit = rng.uniform(1, 5, 4), rng.uniform(0.5, 3, 4)
    ladders = [
        [
            Option("statcom", (site,), size, 1.0, 0.0, fixed[site] + size * per_unit[site])
            for size in (1, 2, 3)
        ]
        for site in range(4)
    ]

    def score(plan):
        excess = np.clip(np.ones(3) - sum(one.rating * relief[one.hosts[0]] for one in plan), 0, None)
        return Score(0, int((excess > 0).sum()), excess.sum())

    return ladders, score


def solve(ladders, score, max_trials):
    search = Search(ladders)
    stages, answer = search.whole(max_trials), None
    while True:
        try:
            answer = score(stages.send(answer))
        except StopIteration:
            return search


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_a_complete_search_finds_the_best_of_all_plans(seed):
    ladders, score = problem(seed)
    plans = [
        frozenset(filter(None, picks)) for picks in itertools.product(*([None, *one] for one in ladders))
    ]
    search = solve(ladders, score, 300)
    assert search.complete
    assert search.best == min(plans, key=lambda plan: rank(plan, score(plan)))


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_without_trials_each_device_is_still_needed_at_its_size(seed):
    ladders, score = problem(seed)
    best = solve(ladders, score, 0).best
    for option in best:
        ladder = ladders[option.hosts[0]]
        smaller = ladder[: ladder.index(option)][-1:]
        assert score((best - {option}).union(smaller)).left > score(best).left
