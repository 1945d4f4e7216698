"""Judges every fault and dip by phasors: the voltage that each bus keeps, and its margin to the curve."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, fields

import numpy as np

from hdt_pp.grid.sequences import TO_LINE_VOLTAGES, to_phases
from hdt_pp.grid.typical import LOW_VOLTAGE_KV
from hdt_pp.planning.dips.measured import SourceDip, solve_dips
from hdt_pp.powerflow.faults import FaultNetwork, ShortCircuit
from hdt_pp.powerflow.faults.network import Faulted
from hdt_pp.powerflow.faults.response import Responders, influence
from hdt_pp.powerflow.three_phase.loadflow import PhaseSolution
from hdt_pp.quality.ride_through import Curve, flat_margin

_LEAST_INFLUENCE_PU = 0.002  # a device that cannot move any chosen bus by this much keeps its output
_BATCH = 200_000  # faults times nodes that are solved at once


@dataclass(frozen=True)
class Screened:
    """[fault, bus], or by fault alone."""

    lowest_pu: np.ndarray
    highest_pu: np.ndarray
    margin_pu: np.ndarray
    settled: np.ndarray
    storage_use: np.ndarray  # the energy that the fault asks of a storage, over what it holds; the largest


class Screen:
    """One state of the net, and the nodes that are judged."""

    def __init__(
        self, network: FaultNetwork, solution: PhaseSolution, nodes: np.ndarray, curve: Curve
    ) -> None:
        self.network, self._curve, records = network, curve, solution.model.attached.records
        self.grid, self.attached = network.sequences.grid, solution.model.attached
        self.matters = influence(network, records, nodes) > _LEAST_INFLUENCE_PU  # [bus, record]
        self._responders = Responders(network, solution, np.flatnonzero(self.matters.any(axis=0)), nodes)
        self._energy_mwh = records["storage_mwh"] * records["soc_percent"] / 100
        self._three_wire = network.sequences.grid.base_kv[nodes] > LOW_VOLTAGE_KV
        self.before_pu = self._extremes(network.voltage[:, nodes].T)

    def _extremes(self, voltage: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of what the loads see: the phase voltages up to 1 kV, and the line voltages above."""
        phases = to_phases(voltage)
        seen = np.abs(np.where(self._three_wire[:, None], phases @ TO_LINE_VOLTAGES.T, phases))
        return seen.min(axis=-1), seen.max(axis=-1)

    def _judge(self, faulted: Faulted, duration_s: np.ndarray, energy_mwh: np.ndarray) -> Screened:
        """A fault that outlasts a storage has a second stage, without it."""
        response = self._responders.respond(faulted)
        low, high = self._extremes(response.voltage)
        margin, settled = flat_margin(low, high, duration_s, self._curve), response.settled
        with np.errstate(divide="ignore", invalid="ignore"):
            use = np.nan_to_num(response.storage_mw.clip(0) * duration_s / 3600 / energy_mwh)
        largest = use.max(axis=1, initial=0.0)
        if (largest > 1).any():
            after = self._responders.respond(faulted, use > 1)
            late_low, late_high = self._extremes(after.voltage)
            lasts_s = duration_s / np.maximum(largest, 1.0)[:, None]
            stages = (
                (low, high, lasts_s),
                (late_low, late_high, duration_s - lasts_s),
                (np.maximum(low, late_low), np.minimum(high, late_high), duration_s),
            )
            margin = np.min([flat_margin(a, b, seconds, self._curve) for a, b, seconds in stages], axis=0)
            low, high, settled = (
                np.minimum(low, late_low),
                np.maximum(high, late_high),
                settled & after.settled,
            )
        return Screened(low, high, margin, settled, largest)

    def __call__(
        self,
        faults: Sequence[ShortCircuit],
        dips: Sequence[SourceDip],
        energy_mwh: Mapping[int, float] | None = None,
    ) -> Screened:
        """The faults, and then the dips. `energy_mwh` replaces what some records have in store."""
        nodes, parts = self._responders.nodes, []
        batch = max(_BATCH // len(nodes), 1)
        stored = np.array([(energy_mwh or {}).get(k, self._energy_mwh[k]) for k in self._responders.chosen])
        groups: list[tuple[Sequence, Callable[..., Faulted]]] = [
            (faults, FaultNetwork.solve),
            (dips, solve_dips),
        ]
        for events, solve in groups:
            for first in range(0, len(events), batch):
                some = events[first : first + batch]
                duration_s = np.array([[event.duration_s] for event in some])
                parts.append(self._judge(solve(self.network, some, nodes), duration_s, stored))
        return Screened(
            *(np.concatenate([getattr(part, own.name) for part in parts]) for own in fields(Screened))
        )
