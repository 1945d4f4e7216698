"""Set points for one linearised case: the least move that keeps its ceilings, or comes nearest to that.

    minimise  sum_k |u_k - centre_k|^2 / (2 radius_k)  +  sum_r stiffness_r * max(0, violation_r)^2 / 2

Each series voltage u_k lies in its modules' region: a disc, cut down by their active power to
low_k <= Re u_k <= high_k. A loading is the magnitude of a phasor that is linear in the voltages, and tangents
to its circle are added as they are needed. A case has many lines but few ceilings, so the problem is solved
for the tangents' prices, by Newton's method on its dual. A year of outages has too many cases for a general
solver.
"""

import math
from typing import NamedTuple

import numpy as np

from hdt_pp._jit import inner_kernel, kernel
from hdt_pp.devices.parts import TINY, clip, magnitude, remainder

_MOST_ROUNDS, _MOST_HALVINGS, _MOST_REFINEMENTS = 60, 60, 12
_SOFTENINGS = (1e-6, 1e-3, 1.0)  # soft limits first, whose prices are a good start for the stiff ones
_TOLERANCE = 1e-6  # percentage points


class Regions(NamedTuple):
    """The voltages that the modules of each line can give, in pu."""

    radius: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def times(self, counts: np.ndarray) -> "Regions":
        return Regions(self.radius * counts, self.low * counts, self.high * counts)

    def of(self, lines: np.ndarray) -> "Regions":
        return Regions(self.radius[lines], self.low[lines], self.high[lines])

    def most_relief(self, slope: np.ndarray) -> np.ndarray:
        """The furthest that each line can lower a quantity with this slope."""
        along = np.clip(-slope.real / np.maximum(np.abs(slope), TINY) * self.radius, self.low, self.high)
        return np.abs(slope.imag) * np.sqrt(np.maximum(self.radius**2 - along**2, 0)) - slope.real * along


class _Tangents(NamedTuple):
    """violation = excess + Re(conj(slope) @ u)"""

    slope: np.ndarray
    excess: np.ndarray
    stiffness: np.ndarray
    price: np.ndarray


class _Work(NamedTuple):
    gradient: np.ndarray
    step: np.ndarray
    give: np.ndarray
    hessian: np.ndarray
    rows: np.ndarray
    pull: np.ndarray


@inner_kernel
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@inner_kernel
def _project(regions: Regions, k: int, wanted: complex) -> tuple[complex, complex, complex]:
    """The nearest point of region k, and two vectors whose outer products sum to its derivative."""
    radius, low, high = regions.radius[k], regions.low[k], regions.high[k]
    shrink = min(1.0, radius / max(magnitude(wanted), TINY))
    if low < wanted.real * shrink < high:
        if shrink == 1.0:
            return wanted, 1.0 + 0j, 1j
        return wanted * shrink, 1j * wanted * (shrink * math.sqrt(shrink) / radius), 0j
    along = clip(wanted.real * shrink, low, high)
    room = remainder(radius, along)
    return complex(along, clip(wanted.imag, -room, room)), 0j, 1j if abs(wanted.imag) < room else 0j


@inner_kernel
def _newton_step(hessian: np.ndarray, gradient: np.ndarray, rows: np.ndarray, step: np.ndarray) -> None:
    """Solve for the `step` of these rows by elimination. The Hessian, by place among them, is used up."""
    step[:] = 0.0
    for i in range(len(rows)):
        step[rows[i]] = gradient[rows[i]]
    for i in range(len(rows)):
        for j in range(i + 1, len(rows)):
            factor = hessian[i, j] / hessian[i, i]
            for k in range(j, len(rows)):
                hessian[j, k] -= factor * hessian[i, k]
            step[rows[j]] -= factor * step[rows[i]]
    for i in range(len(rows) - 1, -1, -1):
        for j in range(i + 1, len(rows)):
            step[rows[i]] -= hessian[i, j] * step[rows[j]]
        step[rows[i]] /= hessian[i, i]


@inner_kernel
def _fill_hessian(
    slope: np.ndarray,
    give: np.ndarray,
    regions: Regions,
    wanted: np.ndarray,
    rows: np.ndarray,
    out: np.ndarray,
) -> None:
    for i in range(len(rows)):
        out[i, : len(rows)] = 0.0
        out[i, i] = give[rows[i]]
    for k in range(len(wanted)):
        for vector in _project(regions, k, wanted[k])[1:]:
            for i in range(len(rows)):
                weight = regions.radius[k] * _dot(slope[rows[i], k], vector)
                for j in range(i, len(rows) if weight != 0.0 else 0):
                    out[i, j] += weight * _dot(slope[rows[j], k], vector)
    for i in range(len(rows)):
        out[i, i] *= 1.0 + 1e-12


@inner_kernel
def _step_length(
    regions: Regions, wanted: np.ndarray, pull: np.ndarray, rise: float, bend: float, longest: float
) -> float:
    """How far to go along a step: until the dual objective has nearly stopped rising."""
    length, short, long, first = 0.0, 0.0, longest, 0.0
    for trial in range(_MOST_HALVINGS):
        rate = rise - bend * length
        for k in range(len(wanted)):
            if pull[k] != 0:
                rate += _dot(
                    pull[k], _project(regions, k, wanted[k] - length * regions.radius[k] * pull[k])[0]
                )
        if trial == 0:
            length, first = longest, rate
            continue
        if -1e-3 * first <= rate and (rate <= 0.1 * first or length == longest):
            return length
        short, long = (length, long) if rate > 0.0 else (short, length)
        length = 0.5 * (short + long) if short > 0.0 else 0.1 * long
    return short


@inner_kernel
def _find_prices(
    tangents: _Tangents,
    softening: float,
    regions: Regions,
    wanted: np.ndarray,
    voltage: np.ndarray,
    work: _Work,
) -> None:
    """Move the prices to the optimum, and with them `wanted`, of which `voltage` is the projection."""
    slope, excess, stiffness, price = tangents
    gradient, step, give, hessian, rows, pull = work
    for round_number in range(_MOST_ROUNDS + 1):
        for k in range(len(wanted)):
            voltage[k] = _project(regions, k, wanted[k])[0]
        count, error = 0, 0.0
        for r in range(len(price)):
            give[r] = 1.0 / (stiffness[r] * softening)
            gradient[r] = excess[r] - price[r] * give[r]
            for k in range(len(wanted)):
                gradient[r] += _dot(slope[r, k], voltage[k])
            if price[r] > 0.0 or gradient[r] > 0.0:
                rows[count], count, error = r, count + 1, max(error, abs(gradient[r]))
        if error < _TOLERANCE / math.sqrt(softening) or round_number == _MOST_ROUNDS:
            return

        before = count + 1
        while count < before:  # leave out the tangents whose price would fall below zero at once
            _fill_hessian(slope, give, regions, wanted, rows[:count], hessian)
            _newton_step(hessian, gradient, rows[:count], step)
            before, count = count, 0
            for r in rows[:before]:
                if price[r] > 0.0 or step[r] > 0.0:
                    rows[count], count = r, count + 1
        pull[:] = 0.0
        rise, bend, longest = 0.0, 0.0, 1.0
        for r in rows[:count]:
            rise += step[r] * (excess[r] - price[r] * give[r])
            bend += step[r] * step[r] * give[r]
            longest = min(longest, -price[r] / step[r]) if step[r] < 0.0 else longest
            for k in range(len(wanted)):
                pull[k] += step[r] * slope[r, k]
        length = _step_length(regions, wanted, pull, rise, bend, longest)
        for r in rows[:count]:
            moved = price[r] + length * step[r]
            price[r] = moved if moved > 1e-12 * price[r] else 0.0
        for k in range(len(wanted)):
            wanted[k] -= length * regions.radius[k] * pull[k]


@inner_kernel
def _phasor(slope: np.ndarray, value: np.ndarray, r: int, voltage: np.ndarray) -> complex:
    phasor = value[r]
    for k in range(len(voltage)):
        phasor += complex(_dot(slope[r, 0, k], voltage[k]), _dot(slope[r, 1, k], voltage[k]))
    return phasor


@kernel
def dispatch(
    slope: np.ndarray,
    value: np.ndarray,
    ceiling: np.ndarray,
    stiffness: np.ndarray,
    regions: Regions,
    centre: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The voltages, and each probe's complex price and violation.

    A probe's phasor is `value` at no voltage. `slope` is [probe, real or imaginary part, line].
    """
    probes, lines = len(value), len(centre)
    most = 3 * probes + 4 * _MOST_REFINEMENTS
    all_slopes, excess, stiff, price = (
        np.zeros((most, lines), np.complex128),
        np.zeros(most),
        np.zeros(most),
        np.zeros(most),
    )
    owner, normal = np.zeros(most, np.int64), np.zeros(most, np.complex128)
    work = _Work(
        np.zeros(most), np.zeros(most), np.zeros(most), np.zeros((most, most)), owner.copy(), centre.copy()
    )
    wanted, voltage, violation = centre.copy(), centre.copy(), np.zeros(probes)
    for k in range(lines):
        voltage[k] = _project(regions, k, wanted[k])[0]
    count = 0
    for refinement in range(len(_SOFTENINGS) + _MOST_REFINEMENTS + 1):
        known, worst = count, 0.0
        for t in range(count):
            worst = max(worst, price[t])
        for r in range(probes):
            phasor, seen = _phasor(slope, value, r, voltage), 0.0
            violation[r] = magnitude(phasor) - ceiling[r]
            for t in range(known):
                seen = max(seen, _dot(normal[t], phasor) - ceiling[r]) if owner[t] == r else seen
            if violation[r] > seen + 10 * _TOLERANCE + 0.01 * worst / stiffness[r] and count < most:
                owner[count], normal[count], stiff[count] = r, phasor / magnitude(phasor), stiffness[r]
                excess[count] = _dot(normal[count], value[r]) - ceiling[r]
                for k in range(lines):
                    all_slopes[count, k] = (
                        normal[count].real * slope[r, 0, k] + normal[count].imag * slope[r, 1, k]
                    )
                count += 1
        if (count == known and refinement >= len(_SOFTENINGS)) or refinement == len(
            _SOFTENINGS
        ) + _MOST_REFINEMENTS:
            break
        tangents = _Tangents(all_slopes[:count], excess[:count], stiff[:count], price[:count])
        _find_prices(
            tangents, _SOFTENINGS[min(refinement, len(_SOFTENINGS) - 1)], regions, wanted, voltage, work
        )
    prices = np.zeros(probes, np.complex128)
    for t in range(count):
        prices[owner[t]] += price[t] * normal[t]
    return voltage, prices, violation
