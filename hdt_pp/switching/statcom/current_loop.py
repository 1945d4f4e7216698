"""Xia's inner and repetitive loops (Fig. 8), as `design.statcom.current_loop` models them."""

from typing import Any

import numpy as np

from hdt_pp._jit import inner_kernel
from hdt_pp.design.linear import System
from hdt_pp.devices.parts import clip
from hdt_pp.switching.blocks import clarke, phase_value
from hdt_pp.switching.statcom.records import MEMORY, ORDER

_LONGEST_PAUSE_CYCLES = 1.5


def load_filter(record: Any, system: System) -> None:
    """Copy a sampled system with one input and one output into a record of `FILTER`."""
    order = len(system.a)
    record["a"][:order, :order], record["d"] = system.a, system.d[0, 0]
    record["b"][:order], record["c"][:order] = system.b[:, 0], system.c[0]


def settle_filter(record: Any, vector: complex, turn: complex) -> None:
    """Add the steady state for an input that is `vector` now, and turns by `turn` each sample."""
    record["x"] += np.linalg.solve(turn * np.eye(ORDER) - record["a"], record["b"]) * vector


@inner_kernel
def _output(f: Any, value: complex) -> complex:
    return f.c[0] * f.x[0] + f.c[1] * f.x[1] + f.c[2] * f.x[2] + f.d * value


@inner_kernel
def _advance(f: Any, value: complex) -> None:
    first, second, third = f.x[0], f.x[1], f.x[2]
    for row in range(ORDER):
        f.x[row] = f.a[row, 0] * first + f.a[row, 1] * second + f.a[row, 2] * third + f.b[row] * value


@inner_kernel
def _correction(p: Any, s: Any) -> complex:
    """The errors of earlier cycles, through the notch and the lead (eq. 13)."""
    at = s.count - p.cycle + p.lead
    notched = s.memory[(at - 2) % MEMORY] + 2.0 * s.memory[at % MEMORY] + s.memory[(at + 2) % MEMORY]
    return 0.25 * p.repetitive_gain * notched


@inner_kernel
def _fit_arms(p: Any, total_v: Any, vector: complex, common_v: float, v_arm: Any) -> complex:
    """Write the arms' voltages within their cells' reach, and return the star's space vector that they give.

    A star first moves its free neutral.
    """
    low, high = -np.inf, np.inf
    for arm in range(3):
        v_arm[arm] = phase_value(vector * p.to_arm, arm)
        low, high = max(low, -total_v[arm] - v_arm[arm]), min(high, total_v[arm] - v_arm[arm])
    if not p.delta:
        common_v = clip(common_v, low, high) if low <= high else 0.5 * (low + high)
    for arm in range(3):
        v_arm[arm] = clip(v_arm[arm] + common_v, -total_v[arm], total_v[arm])
    return clarke(v_arm) / p.to_arm


@inner_kernel
def follow(
    p: Any, s: Any, error: complex, v_bus: complex, v_added: complex, common_v: float, v_arm: Any
) -> None:
    """Turn the current's error into the arms' voltages.

    Neither loop winds up on a voltage that the cells lack. The repetitive loop does not learn while an event
    passes, or it would play that event back in the next cycle. A voltage that stays unsteady may be its own
    doing, so that pause has an end.
    """
    corrected = error + _correction(p, s)
    wanted = _output(s.inner, corrected) + _output(s.observer, v_bus) + v_added
    out_of_reach = (wanted - _fit_arms(p, s.cells.total_v, wanted, common_v, v_arm)) * (1.0 / p.gain_ohm)
    _advance(s.inner, corrected - out_of_reach)
    _advance(s.observer, v_bus)
    s.paused = s.paused + 1 if s.watch.unsteady > 0 else 0
    learnt = 0j if 0 < s.paused < _LONGEST_PAUSE_CYCLES * p.cycle else error - out_of_reach
    s.memory[s.count % MEMORY] = learnt + p.retention * s.memory[(s.count - p.cycle) % MEMORY]
    s.count += 1
