"""Chooses what a run records, and turns the recording into a `Wave`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hdt_pp.grid.sequences import POSITIVE, TO_SEQUENCES
from hdt_pp.grid.typical import LOW_VOLTAGE_KV
from hdt_pp.handoff import metrics
from hdt_pp.handoff.adapters.context import Model, Site, Terminal
from hdt_pp.handoff.circuit_builder import Scene
from hdt_pp.handoff.events.basic import Device, Event
from hdt_pp.handoff.wave import Surroundings, Wave, prefix_of
from hdt_pp.quality import meters
from hdt_pp.quality.ride_through import CURVES
from hdt_pp.switching.probes import Probe
from hdt_pp.switching.simulate import Trace, by_phase

ENERGY_TOLERANCE_PERCENT = 0.5
REFILLED_S = 1e-5  # of the rated power: storage that lacks more energy at the end is still recharging
PHASORS_PER_CYCLE = 10


def doubts(wave: Wave, devices: Sequence[Device] = ()) -> list[str]:
    """What the user must be told: each device that misses the load flow, and accounts that do not balance."""
    found = []
    for table, index in devices or wave.devices:
        prefix = prefix_of((table, index), wave.devices)
        own = {name.removeprefix(prefix): value for name, value in wave.metrics.items()}
        if not own["agrees"]:
            found.append(metrics.disagreement(f"{table} {index}", own))
    if (error := wave.metrics["energy_error_percent"]) > ENERGY_TOLERANCE_PERCENT:
        found.append(f"The run's energy balance is off by {error:.2g} %. Repeat it with a smaller sample_s.")
    return found


def open_verdicts(wave: Wave, devices: Sequence[Device] = ()) -> list[str]:
    """Where a load has ridden through so far, but its voltage is not back to normal when the run ends."""
    found = []
    for table, index in devices or wave.devices:
        prefix = prefix_of((table, index), wave.devices)
        last = wave.metrics[f"{prefix}v_load_end_pu"]
        if abs(last - 1) > 1 - metrics.DIP_PU and any(
            wave.metrics[f"{prefix}rides_through_{c}"] for c in CURVES
        ):
            found.append(
                f"{table} {index} ends with its load at {last:.2f} pu: riding through is judged only so far."
            )
    return found


def _terminals(site: Site) -> list[Terminal]:
    return [site.near] if site.far is site.near else [site.near, site.far]


def _rating_va(site: Site) -> float:
    """What a series device carries, or a shunt device's own rating."""
    return 1e6 * float(site.record["sn_shunt" if site.far is site.near else "i_series"])


def _is_as_before(site: Site, model: Model) -> bool:
    """Whether the run has left the device untripped, and with the energy that it began with."""
    outcome = model.outcome()
    moved = 0.0 if outcome.soc_percent is None else abs(outcome.soc_percent - site.row["soc_percent"]) / 100
    refilled = moved * site.record["storage_mwh"] * 3.6e9 <= REFILLED_S * _rating_va(site)
    return outcome.tripped_s is None and bool(refilled)


class Observer:
    """`probes` begins with the user's signals. The others serve the checks and the other buses' voltages."""

    def __init__(
        self, scene: Scene, sites: Sequence[Site], models: Sequence[Model], events: Sequence[Event]
    ) -> None:
        self.scene, self.sites, self.models, self.events = scene, sites, models, events
        self.devices = [(site.table, site.index) for site in sites]
        self.probes: dict[str, Probe] = {}
        self.nominal_v: dict[str, float] = {}
        self.columns: list[slice] = []
        for device, site, model in zip(self.devices, sites, models, strict=True):
            prefix, first = prefix_of(device, self.devices), len(self.probes)
            self.probes |= {prefix + name: probe for name, probe in by_phase(model.signals).items()}
            self.columns.append(slice(first, len(self.probes)))
            sides = zip(("v_grid", "v_load"), site.grid_and_load, strict=True)
            self.nominal_v |= {prefix + name: side.vn_v for name, side in sides if name in model.signals}
        self.shown = len(self.probes)
        self.at_terminals = [
            self._record([p for t in _terminals(site) for p in (*t.v, *t.i)]) for site in sites
        ]
        at_device = {id(scene.port(t.bus)): t.v for site in sites for t in _terminals(site)}
        voltages = [at_device.get(id(port)) or map(scene.circuit.voltage, port.nodes) for port in scene.ports]
        self.at_ports = self._record([probe for three in voltages for probe in three])

    def _record(self, probes: Sequence[Probe]) -> tuple[list[int], np.ndarray]:
        """The columns that hold these probes, and their signs. Only what is not yet recorded is added."""
        found = []
        for probe in probes:
            known = [other.terms for other in self.probes.values()]
            sign = -1.0 if (-probe).terms in known else 1.0
            if (terms := (sign * probe).terms) not in known:
                self.probes[f"hidden {len(known)}"] = probe
            found.append(([*known, terms].index(terms), sign))
        return [column for column, _ in found], np.array([sign for _, sign in found])

    def _notes(self) -> list[str]:
        assumed = self.scene.equivalent.sequences.assumed
        by_table = assumed.groupby("table", sort=False).column.agg(", ".join) if len(assumed) else {}
        own = [
            f"{site.label}: {note}"
            for site, model in zip(self.sites, self.models, strict=True)
            for note in model.notes
        ]
        return [
            *own,
            *(f"Typical values stand in for {names} of net.{table}." for table, names in by_table.items()),
        ]

    def unfinished_wave(self, trace: Trace) -> Wave:
        """All that was recorded; if the run ended before t = 0, that is the end of its run-in."""
        signals = trace.signals.iloc[:, : self.shown]
        signals = signals.loc[0.0:] if len(signals.loc[0.0:]) else signals
        return Wave(
            signals, pd.Series(dtype=object), self.devices, self.scene.f_hz, self.nominal_v, self._notes()
        )

    def wave(self, trace: Trace) -> Wave:
        figures: dict[str, Any] = {}
        for number, device in enumerate(self.devices):
            prefix = prefix_of(device, self.devices)
            own = self._device_metrics(number, trace.signals, prefix)
            figures |= {
                prefix + name: value.item() if isinstance(value, np.generic) else value
                for name, value in own.items()
            }
        figures["energy_error_percent"] = trace.energy.error_percent
        signals = meters.between(trace.signals, 0.0).iloc[:, : self.shown]
        wave = Wave(signals, pd.Series(figures, dtype=object), self.devices, self.scene.f_hz, self.nominal_v)
        wave.notes = [*doubts(wave), *open_verdicts(wave), *self._notes()]
        wave._surroundings = self._surroundings(trace.signals)
        return wave

    def _device_metrics(self, number: int, recorded: pd.DataFrame, prefix: str) -> dict[str, Any]:
        site, model, f_hz = self.sites[number], self.models[number], self.scene.f_hz
        block = recorded.to_numpy()[:, self.columns[number]]
        names = [name.removeprefix(prefix) for name in recorded.columns[self.columns[number]]]
        signals = pd.DataFrame(block, recorded.index, names, copy=False)
        nominal_v = dict(zip(("v_grid", "v_load"), (side.vn_v for side in site.grid_and_load), strict=True))
        outcome, terminals = model.outcome(), _terminals(site)
        shunt_at = site.far if site.record["shunt_is_far"] else site.near
        expected = np.array([[t.v_phasor, t.i_host + site.i_shunt * (t is shunt_at)] for t in terminals])
        soc = least_soc = math.nan if outcome.soc_percent is None else outcome.soc_percent
        if "soc_percent" in signals and outcome.soc_percent is not None:
            least_soc = min(soc, signals["soc_percent"].to_numpy().min())
        recovers = all(map(_is_as_before, self.sites, self.models))
        columns, signs = self.at_terminals[number]

        def cycle(start_s: float) -> pd.DataFrame:
            part = meters.between(recorded, start_s - 0.1 / f_hz, start_s + 1.1 / f_hz)
            return pd.DataFrame(part.to_numpy()[:, columns] * signs, part.index)

        reference = metrics.Reference(expected, np.array([t.vn_v for t in terminals]), _rating_va(site), f_hz)
        return {
            **metrics.common_metrics(signals, nominal_v, f_hz, self.events),
            **metrics.agreement(cycle, reference, recorded.index[-1], self.events, recovers),
            "tripped": outcome.tripped_s is not None,
            "tripped_s": math.nan if outcome.tripped_s is None else outcome.tripped_s,
            "trip_reason": outcome.reason,
            "soc_percent": soc,
            "soc_min_percent": least_soc,
            **(model.metrics(meters.between(signals, 0.0)) if model.metrics else {}),
        }

    def _surroundings(self, recorded: pd.DataFrame) -> Surroundings:
        """One-cycle phasors of the supply, and of the ports' voltages as the devices shaped them."""
        scene, (columns, signs) = self.scene, self.at_ports
        coarse = metrics.thinned(recorded, recorded.columns[columns].tolist())
        times = coarse.index.to_numpy()
        ports = coarse.to_numpy() * (signs / np.repeat(scene.volts, 3))
        turn = math.sqrt(2) * np.exp(-2j * math.pi * scene.f_hz * times)[:, None]
        supply = scene.supply.phase_values(times).T * np.exp(-1j * scene.supply.angle)
        every = max(round(1 / (PHASORS_PER_CYCLE * scene.f_hz * (times[1] - times[0]))), 1)
        turned = pd.DataFrame(np.hstack([ports, supply]) * turn, coarse.index)
        means = meters.sliding_mean(turned, 1 / scene.f_hz).loc[0.0:].iloc[::every]
        sequences = means.to_numpy().reshape(len(means), -1, 3) @ TO_SEQUENCES.T
        at_ports, supplied = sequences[:, :-1].transpose(0, 2, 1).reshape(len(means), -1), sequences[:, -1]
        grid = scene.grid
        return Surroundings(
            times=means.index.to_numpy(),
            phasors=np.column_stack([at_ports, supplied, np.abs(supplied[:, POSITIVE]), np.ones(len(means))]),
            spread=scene.equivalent.spread.astype(np.complex64),
            buses=grid.node_of_bus.index.to_numpy(),
            nodes=grid.node_of_bus.to_numpy(),
            three_wire=grid.net.bus.vn_kv.to_numpy() > LOW_VOLTAGE_KV,
        )
