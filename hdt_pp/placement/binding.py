"""A case that binds the plan, and the inequalities in the module counts that it gives.

Add up a case's linearised limits with any weights w >= 0. The most that a module on line k can lower that
sum is relief_k, whatever its set point. So every plan that can hold the case obeys

    sum_k relief_k * count_k >= w . (readings without modules - ceilings)

and the prices of a dispatch that fails are weights for which the present counts do not (Benders' cut).
"""

from typing import NamedTuple

import numpy as np

from hdt_pp.devices.parts import TINY
from hdt_pp.placement.dispatch import dispatch
from hdt_pp.placement.linear import Linear
from hdt_pp.placement.overloads import Overloads
from hdt_pp.placement.steering import LEAST_AIM, STIFF_GUARD, STIFF_TARGET, Design

_MARGIN = 2.5 * LEAST_AIM  # points; leaves the steering some room
_MOST_WIDENING = 0.1


class Weights(NamedTuple):
    probes: np.ndarray
    values: np.ndarray  # they sum to 1
    phases: np.ndarray  # of the currents at which the ceilings' circles are touched
    elastic: np.ndarray  # the probe's ceiling is the one that rises with what is tolerated


class Cut(NamedTuple):
    """relief . counts + (weights of the elastic probes) . tolerated - by_transfer * transfer >= needed"""

    weights: Weights
    relief: np.ndarray
    by_transfer: float
    needed: float

    def shortfall(self, design: Design) -> float:
        tolerated = self.weights.values @ (design.tolerated[self.weights.probes // 2] * self.weights.elastic)
        return self.needed + self.by_transfer * design.transfer_mw - tolerated - self.relief @ design.counts

    def cheapest(self, module_pu: np.ndarray, room: np.ndarray) -> tuple[float, np.ndarray]:
        """The least sum of series voltages that meets it, infinite if none does, and the sites for that."""
        (useful,) = np.nonzero(self.relief * room > 0)
        order = useful[np.argsort(-self.relief[useful] / module_pu[useful])]
        given = np.cumsum(self.relief[order] * room[order])
        last = int(np.searchsorted(given, self.needed))
        if self.needed <= 0 or last == len(order):
            return (0.0, order[:0]) if self.needed <= 0 else (np.inf, order)
        spare = (given[last] - self.needed) / self.relief[order[last]] * module_pu[order[last]]
        return float(module_pu[order[: last + 1]] @ room[order[: last + 1]] - spare), order[: last + 1]


class Binding:
    """One case, at the point where it was last solved."""

    def __init__(self, number: int, overloads: Overloads) -> None:
        self.number, self._overloads = number, overloads
        self.weights: list[Weights] = []
        self.margins: dict[int, float] = {}  # by probe: what the linear model has been too hopeful by

    def update(self, linear: Linear, loading: np.ndarray, power: np.ndarray) -> None:
        self.linear, self.loading, self.power = linear, loading.copy(), power.copy()
        self.series = linear.present * linear.axis
        self.read_ceilings()

    def read_ceilings(self) -> None:
        """Each probe's ceiling with nothing tolerated, and the highest that tolerating can make it."""
        number, meter = np.array([self.number]), self.linear.probes // 2
        self.tight, self.loose = (
            self._overloads.ceilings(number, np.full(len(self.loading), tolerated)).percent[0, meter]
            for tolerated in (0.0, np.inf)
        )

    def widen_margins(self, excess: np.ndarray) -> None:
        """Ask for more room at the probes that AC has found above their ceilings by this `excess`."""
        for probe, points in zip(self.linear.probes[excess > 0].tolist(), excess[excess > 0], strict=True):
            self.margins[probe] = 2 * self.margins.get(probe, 0.0) + min(points, _MOST_WIDENING) + _MARGIN

    def _margins(self) -> np.ndarray:
        if not self.margins:
            return np.full(len(self.tight), _MARGIN)
        return _MARGIN + np.array([self.margins.get(probe, 0.0) for probe in self.linear.probes.tolist()])

    def cut(self, weights: Weights) -> Cut:
        linear, rows = self.linear, np.searchsorted(self.linear.probes, weights.probes)
        weights = weights._replace(elastic=weights.elastic & (self.tight < self.loose)[rows])
        ceiling = np.where(weights.elastic, self.tight[rows], self.loose[rows]) - self._margins()[rows]
        normal = weights.values * weights.phases * linear.phase[rows].conj()
        slope = np.tensordot(normal.view(float).reshape(-1, 2), linear.slope[rows], 2)
        return Cut(
            weights,
            np.maximum(linear.module.most_relief(slope), 0),
            float(np.vdot(normal, linear.by_transfer[rows]).real),
            float(np.vdot(normal, linear.value[rows]).real - weights.values @ ceiling),
        )

    def dispatch(self, design: Design, from_present: bool) -> Cut | None:
        """Find set points for the design in the linear model. Returns the cut of their prices, if any."""
        linear, equipped = self.linear, np.flatnonzero(design.counts)
        wish = self.tight + design.tolerated[linear.probes // 2]
        elastic = (self.tight < self.loose) & (wish <= self.loose)
        regions = linear.module.of(equipped).times(design.counts[equipped])
        voltage, price, _ = dispatch(
            linear.slope.take(equipped, axis=2),
            linear.value + linear.by_transfer * design.transfer_mw,
            np.minimum(wish, self.loose) - self._margins(),
            np.where(elastic, STIFF_TARGET, STIFF_GUARD),
            regions,
            linear.present[equipped] * from_present,
        )
        self.series = np.zeros_like(self.series)
        self.series[equipped] = linear.set_points(voltage, equipped, regions)
        size = np.abs(price)
        (rows,) = np.nonzero(size > max(1e-7 * size.max(), TINY))
        if not len(rows):
            return None
        phases = price[rows] / size[rows] * linear.phase[rows]
        return self.cut(Weights(linear.probes[rows], size[rows] / size[rows].sum(), phases, elastic[rows]))
