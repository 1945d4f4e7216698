"""Steps through a span, a block at a time, and carries taps and stored energy from each step to the next.

The steps of a block are solved side by side from a guess of the state that each begins with. The state is
then passed along, and the steps whose guess was wrong are solved again. Each pass settles at least one more
step, and the end is the same as that of solving them in turn.
"""

from typing import NamedTuple

import numpy as np

from hdt_pp._jit import inner_kernel, lean_kernel
from hdt_pp.devices.parts import energy_after
from hdt_pp.powerflow.driver import solve_block
from hdt_pp.powerflow.lanes import LANES, Lanes, any_of, lane_of, load, repeat, store, where
from hdt_pp.powerflow.network import Block, Network
from hdt_pp.timeseries.balanced.recording import (
    P_SGEN,
    P_STORAGE,
    Page,
    Tallies,
    Watched,
    keep,
    observe_block,
)
from hdt_pp.timeseries.inputs import SGEN_TOTAL, STORAGE_TOTAL, Feed, feed_block
from hdt_pp.timeseries.taps import Taps, move_taps, set_admittances

TOLERANCE = 1e-8  # pu of voltage
MOST_TAP_MOVES = 30  # in one level of controllers, as in pandapower's run_control
_SAME_STATE = 1e-9  # in tap positions and in percent of charge
_ASKED, _GOING, _SOLVED, _FIRST_RULE, _MOVES, SCRATCH_ROWS = range(6)


class Plan(NamedTuple):
    feed: Feed
    taps: Taps
    storing: np.ndarray  # [device with storage, its record or its row in the state]
    watched: Watched


class Work(NamedTuple):
    """What one thread writes to, besides its block."""

    inputs: np.ndarray
    floats: np.ndarray  # the block's devices, seen as [device, lane, float]
    taps_before: np.ndarray
    taps_after: np.ndarray
    scratch: np.ndarray
    tallies: Tallies


@inner_kernel
def _solve_and_control(network: Network, block: Block, taps: Taps, work: Work, wanted: Lanes) -> Lanes:
    """Solve the wanted lanes, and again while their tap controllers move. Returns those that came to rest."""
    scratch = work.scratch
    for k in range(len(taps.changers)):
        store(work.taps_after, k, where(wanted, load(work.taps_before, k), load(work.taps_after, k)))
    for row in (_SOLVED, _FIRST_RULE, _MOVES):
        store(scratch, row, repeat(0.0))
    store(scratch, _ASKED, wanted)
    while any_of(load(scratch, _ASKED)):
        for lane in range(LANES if len(taps.changers) else 0):
            if scratch[_ASKED, lane]:
                set_admittances(taps, work.taps_after, block, lane)
        solve_block(network, block, scratch, TOLERANCE)
        for lane in range(LANES):
            if scratch[_ASKED, lane]:
                moving = move_taps(
                    taps.rules, int(scratch[_FIRST_RULE, lane]), block.v, work.taps_after, lane
                )
                scratch[_MOVES, lane] = 1 + (
                    scratch[_MOVES, lane] if moving == scratch[_FIRST_RULE, lane] else 0
                )
                scratch[_FIRST_RULE, lane], scratch[_SOLVED, lane] = moving, moving < 0
                scratch[_ASKED, lane] = moving >= 0 and scratch[_MOVES, lane] <= MOST_TAP_MOVES
    return load(scratch, _SOLVED)


@inner_kernel
def _guess_state(plan: Plan, block: Block, work: Work, state: np.ndarray) -> None:
    """Let every lane begin with the state before the block, or with the position that a profile sets."""
    for k in range(len(plan.taps.changers)):
        row = plan.taps.changers[k].input_row
        store(work.taps_before, k, load(work.inputs, row) if row >= 0 else repeat(state[k]))
    for k in range(len(plan.storing)):
        for lane in range(LANES):
            d = block.devices[plan.storing[k, 0], lane]
            d.energy_mwh = state[plan.storing[k, 1]] / 100 * d.storage_mwh


@inner_kernel
def _pass_state_on(
    plan: Plan, block: Block, work: Work, solved: Lanes, state: np.ndarray, states: np.ndarray
) -> Lanes:
    """Fill `states`, [carried cell, lane], and return the lanes that began with another state than theirs.

    A failed step leaves the state as it was. A tap that stood still is expected to do so again.
    """
    store(work.scratch, _GOING, repeat(0.0))
    for k in range(len(plan.taps.changers)):
        position, is_driven = state[k], plan.taps.changers[k].input_row >= 0
        for lane in range(states.shape[1]):
            before, after = work.taps_before[k, lane], work.taps_after[k, lane]
            if is_driven:
                position = before
            elif abs(before - position) > _SAME_STATE:
                work.taps_before[k, lane], work.scratch[_GOING, lane] = position, 1.0
            states[k, lane] = position = after if lane_of(solved, lane) and after != before else position
    for k in range(len(plan.storing)):
        row = plan.storing[k, 1]
        soc = state[row]
        for lane in range(states.shape[1]):
            d = block.devices[plan.storing[k, 0], lane]
            if abs(100 * d.energy_mwh / d.storage_mwh - soc) > _SAME_STATE:
                d.energy_mwh, work.scratch[_GOING, lane] = soc / 100 * d.storage_mwh, 1.0
            states[row, lane] = soc = 100 * energy_after(d) / d.storage_mwh if lane_of(solved, lane) else soc
    return load(work.scratch, _GOING)


@lean_kernel
def step_span(
    network: Network,
    block: Block,
    plan: Plan,
    work: Work,
    shapes: np.ndarray,
    states: np.ndarray,
    values: np.ndarray,
    reports: np.ndarray,
) -> None:
    """Solve a span. `states` is [carried cell, 1 + step], and begins as the first state in every column."""
    steps = states.shape[1] - 1
    blocks = (steps + LANES - 1) // LANES
    for number in range(blocks):
        first, last = number * LANES, min((number + 1) * LANES, steps)
        feed_block(plan.feed, shapes, blocks, number, work.inputs, work.floats)
        _guess_state(plan, block, work, states[:, first])
        for lane in range(LANES):
            work.scratch[_GOING, lane] = first + lane < last
        wanted, solved = load(work.scratch, _GOING), repeat(0.0)
        while any_of(wanted):
            solved = where(wanted, _solve_and_control(network, block, plan.taps, work, wanted), solved)
            wanted = _pass_state_on(
                plan, block, work, solved, states[:, first], states[:, first + 1 : last + 1]
            )
        page = Page(values, blocks, number)
        observe_block(plan.watched, network.nodes, block, solved, work.tallies, page, reports)
        keep(page, P_SGEN, load(work.inputs, 4 * len(network.nodes) + SGEN_TOTAL))
        keep(page, P_STORAGE, load(work.inputs, 4 * len(network.nodes) + STORAGE_TOTAL))
