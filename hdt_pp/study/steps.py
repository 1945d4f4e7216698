"""Joins the network's own profiles and those from files into the steps of a run."""

import datetime
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from hdt_pp.errors import InputError
from hdt_pp.files.profiles.units import split_unit
from hdt_pp.planning.elements import Elements
from hdt_pp.study.alignment import NETWORK, Track, align
from hdt_pp.study.conversion import is_power
from hdt_pp.study.profiles import STATES, Drive, read_entry
from hdt_pp.study.schema import StudyFile, position_or_time
from hdt_pp.timeseries import FactoredProfile, net_profiles
from hdt_pp.timeseries.clock import read_clock
from hdt_pp.timeseries.sources import is_profile_controller, simbench_frames

Profiles = dict[tuple[str, str], Any]
SNAPSHOT_MINUTES = 60.0
_SIMBENCH_ZONE = "Europe/Berlin"


@dataclass
class Steps:
    """The steps of a run. Without any profile there is one, the network as it stands."""

    profiles: Profiles
    step_minutes: float
    index: pd.Index
    numbers: range  # the steps' places among all that the profiles cover
    accounts: dict[str, str]
    is_snapshot: bool = False
    scalings: list[tuple[Drive, pd.Series]] = field(default_factory=list)  # see `_hidden_scalings`

    def constant(self, net: pandapowerNet) -> Profiles:
        """A profile over these steps that changes nothing."""
        table, column = ("ext_grid", "va_degree") if len(net.ext_grid) else ("gen", "scaling")
        if net[table].empty:
            raise InputError("The network has no source. Add an ext_grid, or a gen with slack = True.")
        values = np.tile(net[table][column].to_numpy(float), (len(self.index), 1))
        return {(table, column): pd.DataFrame(values, self.index, net[table].index)}

    def position(self, written: Any, place: str) -> int:
        """The position in the run of a step that the study gives by its number or its time."""
        try:
            step = position_or_time(written)
        except ValueError as error:
            raise InputError(f"{place} is {written!r}. {error}") from None
        if not isinstance(step, datetime.datetime):
            found = [self.numbers.index(step)] if step in self.numbers else []
            known = f"steps {self.numbers[0]} to {self.numbers[-1]}"
        elif isinstance(self.index, pd.DatetimeIndex) and (self.index.tz or not step.tzinfo):
            found = np.flatnonzero(
                (self.index if step.tzinfo else self.index.tz_localize(None)) == step
            ).tolist()
            known = f"{self.index[0]:%Y-%m-%d %H:%M} to {self.index[-1]:%Y-%m-%d %H:%M}"
        else:
            raise InputError(f"{place}: the profiles have no such dates or time zone. Give a step's number.")
        if not found:
            raise InputError(
                f"{place}: no step starts at {step}. The run has {known}, {self.step_minutes:g} min apart."
            )
        return found[0]


def build_steps(net: pandapowerNet, file: StudyFile, folder: Path) -> Steps:
    """Read every `[[profile]]`. Where one drives an element, it replaces the network's own profile."""
    drives: list[Drive] = []
    accounts: dict[str, str] = {}
    last: dict[str, Any] = {}
    for number, entry in enumerate(file.profile, 1):
        added, accounts[f"Profile {number}"] = read_entry(net, entry, folder, f"[[profile]] {number}", last)
        _refuse_second_drive(net, drives, added, f"[[profile]] {number}")
        drives += added
    if own := _own_drives(net, drives) if file.run.network_profiles else []:
        driven = ", ".join(f"{drive.column} of {len(drive.shape_of):,} {drive.table}" for drive in own)
        accounts["The network's own profiles"] = f"{driven}."
    _retire_constant_controls(net)
    drives = own + drives
    if not drives:
        return _snapshot(net, file)

    tracks = list({id(drive.track): drive.track for drive in drives}.values())
    aligned = align(tracks, file.run)
    if aligned.step_minutes is None:
        raise InputError(
            "The profiles have no times, so their step is unknown. Set step_minutes under [run]."
        )
    values = {id(track): frame for track, frame in zip(tracks, aligned.values, strict=True)}
    grouped = defaultdict(list)
    for drive in drives:
        grouped[drive.table, drive.column].append(drive)
    profiles = {key: _joined(group, values) for key, group in grouped.items()}
    index = aligned.values[0].index
    period = Track("The run", aligned.values[0], aligned.step_minutes).period()
    accounts["Steps"] = " ".join([f"{period}.", *aligned.notes, *_undriven(net, grouped)])
    scalings = _hidden_scalings(net, drives[len(own) :], grouped)
    return Steps(profiles, aligned.step_minutes, index, aligned.numbers, accounts, scalings=scalings)


def _hidden_scalings(
    net: pandapowerNet, from_files: list[Drive], grouped: dict[tuple[str, str], list[Drive]]
) -> list[tuple[Drive, pd.Series]]:
    """The network's own `scaling` cells that change a metered power, or cancel a relative one."""
    found = []
    for drive in from_files:
        if is_power(drive.column) and "scaling" in net[drive.table]:
            driven = [
                index for one in grouped.get((drive.table, "scaling"), []) for index in one.shape_of.index
            ]
            cells = net[drive.table].scaling[drive.shape_of.index.difference(driven)]
            found.append((drive, cells[cells != 1 if drive.is_metered else cells == 0]))
    return found


def _snapshot(net: pandapowerNet, file: StudyFile) -> Steps:
    for key in sorted(file.run.model_fields_set & {"start", "stop"}):
        raise InputError(f"[run], {key}: the study has no profiles, and so one step. Add a [[profile]].")
    minutes = file.run.step_minutes or SNAPSHOT_MINUTES
    account = f"There is no profile, so the network is run as it stands, as one step of {minutes:g} minutes."
    steps = Steps({}, minutes, pd.RangeIndex(1, name="step"), range(1), {"Steps": account}, is_snapshot=True)
    steps.profiles = steps.constant(net)
    return steps


def _refuse_second_drive(net: pandapowerNet, earlier: list[Drive], added: list[Drive], place: str) -> None:
    for position, drive in enumerate(added):
        for other in (*earlier, *added[:position]):
            if (other.table, other.column) == (drive.table, drive.column):
                for index in drive.shape_of.index.intersection(other.shape_of.index):
                    cell = f"{drive.column} of {Elements(net, drive.table, place).label(index)}"
                    raise InputError(f"{place}: {other.track.source} already drives {cell}. Keep one.")


def _own_drives(net: pandapowerNet, from_files: list[Drive]) -> list[Drive]:
    """SimBench's profiles and the ConstControls, for the elements that no file drives."""
    drives: list[Drive] = []
    steps, clock = None, None
    zoned = any(getattr(drive.track.values.index, "tz", None) for drive in from_files)
    for (table, column), profile in net_profiles(net).items():
        assert isinstance(profile, FactoredProfile)
        shape_of = profile.shape_of
        for other in from_files:
            if (other.table, other.column) == (table, column):
                shape_of = shape_of.drop(other.shape_of.index, errors="ignore")
        if clock is None or not profile.index.equals(steps):
            steps, clock = profile.index, read_clock(net, {(table, column): profile}, profile.index, None)
        if len(shape_of):
            shapes = _with_spare_shapes(net, table, column, profile.shapes[shape_of.unique()])
            if (times := clock.times) is not None:
                if zoned and not isinstance(steps, pd.DatetimeIndex):
                    times = times.tz_localize(_SIMBENCH_ZONE, ambiguous=~times.duplicated())
                shapes = shapes.set_axis(times)
            track = Track(NETWORK, shapes, None if clock.is_assumed else clock.step_minutes, column in STATES)
            drives.append(Drive(table, column, track, shape_of, profile.rating[shape_of.index]))
    return drives


def _with_spare_shapes(net: pandapowerNet, table: str, column: str, shapes: pd.DataFrame) -> pd.DataFrame:
    """Add the SimBench shapes that no element has yet, so that a scenario's new units can follow them."""
    spare = simbench_frames(net).get({"load": "load", "sgen": "renewables"}.get(table, ""))
    if column != "p_mw" or spare is None or not spare.index.equals(shapes.index):
        return shapes
    names = [name for name in spare.columns.difference([*shapes, "time"]) if not name.endswith("_qload")]
    return pd.concat([shapes, spare[names]], axis=1)


def _retire_constant_controls(net: pandapowerNet) -> None:
    """Their values are among the profiles by now, or unwanted."""
    for index, controller in net.controller.object.items():
        if is_profile_controller(controller):
            net.controller.at[index, "in_service"] = False


def _joined(drives: list[Drive], values: dict[int, pd.DataFrame]) -> FactoredProfile:
    """One profile from all that drive the same column. Shapes keep their names, less the unit."""
    frames, shapes_of, taken = [], [], set[str]()
    for drive in drives:
        frame, names = values[id(drive.track)], {}
        for header in frame:
            name = str(header) if drive.track.source == NETWORK else split_unit(str(header))[0] or str(header)
            names[header] = f"{name} ({len(taken)})" if name in taken else name
            taken.add(names[header])
        frames.append(frame.rename(columns=names))
        shapes_of.append(drive.shape_of.map(names))
    rating = pd.concat([drive.factor for drive in drives])
    return FactoredProfile(pd.concat(frames, axis=1), pd.concat(shapes_of), rating)


def _undriven(net: pandapowerNet, grouped: dict[tuple[str, str], list[Drive]]) -> list[str]:
    """Say which powers stay constant, since a forgotten profile looks like any other result."""
    counts = []
    for table in ("load", "sgen"):
        for column in ("p_mw", "q_mvar"):
            drives = [drive for name in (column, "scaling") for drive in grouped.get((table, name), [])]
            rows = net[table].drop([index for drive in drives for index in drive.shape_of.index])
            if constant := int(((rows[column] != 0) & rows.in_service).sum()):
                counts.append(f"{column} of {constant:,} {table}")
    return [f"Without a profile, and so constant: {', '.join(counts)}."] if counts else []
