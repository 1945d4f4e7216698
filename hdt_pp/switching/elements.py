"""The elements that a `Circuit` is made of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hdt_pp.switching.probes import Command, Probe, probe_of
from hdt_pp.switching.sources import Sinusoid, Spectrum

GROUND = 0
Winding = tuple[int, int, float]  # two nodes and the turns between them


def voltage(a: int, b: int = GROUND) -> Probe:
    """The probe of v(a) - v(b)."""
    return Probe({("node", a): a != GROUND}) - Probe({("node", b): b != GROUND})


@dataclass(eq=False, kw_only=True)
class Branch:
    """A resistor, and the base of all branches. One with several windings and no resistance is a coupling."""

    index: int
    windings: Sequence[Winding]
    name: str
    ohm: float = 0.0

    @property
    def i(self) -> Probe:
        """The current through it, from its first node to its second."""
        return probe_of("current", self.index)

    @property
    def v(self) -> Probe:
        return sum((turns * voltage(a, b) for a, b, turns in self.windings), Probe())


@dataclass(eq=False, kw_only=True)
class Inductor(Branch):
    henry: float

    @property
    def flux(self) -> Probe:
        return probe_of("flux", self.index)


@dataclass(eq=False, kw_only=True)
class Core(Inductor):
    """A saturable inductor. `henry` is its slope at no flux, and the points run from negative to positive."""

    flux_wb: np.ndarray
    current_a: np.ndarray

    def segment(self, number: int) -> tuple[float, float]:
        """Slope and offset of current against flux between the points `number` and `number + 1`."""
        slope = np.diff(self.current_a)[number] / np.diff(self.flux_wb)[number]
        return slope, self.current_a[number] - slope * self.flux_wb[number]

    def energy(self, flux: float) -> float:
        """The integral of the current from no flux to this one."""
        points = np.array([0.0, *(knee for knee in self.flux_wb[1:-1] if 0 < knee < abs(flux)), abs(flux)])
        slope, _ = self.segment(len(self.flux_wb) - 2)
        current = np.interp(points, self.flux_wb, self.current_a)
        current += slope * np.maximum(points - self.flux_wb[-1], 0.0)
        return float(np.diff(points) @ (current[1:] + current[:-1]) / 2)


@dataclass(eq=False, kw_only=True)
class Capacitor(Branch):
    farad: float
    volt: float = 0.0  # added to its alternating voltage at the start


@dataclass(eq=False, kw_only=True)
class Diode(Branch):
    pass


@dataclass(eq=False, kw_only=True)
class Switch(Branch):
    command: Command

    @property
    def closed(self) -> Probe:
        return probe_of("closed", self.index)


@dataclass(eq=False, kw_only=True)
class Source(Branch):
    """It follows `wave` if it has one, and else `command`, from the steady state `start`."""

    is_current: bool
    wave: Sinusoid | None
    command: Command
    start: Spectrum


@dataclass(eq=False, kw_only=True)
class Link:
    """A DC capacitor that only converters and feeds connect to. `volt` is its voltage at the start."""

    index: int
    name: str
    farad: float
    volt: float
    ohm: float
    loss_w: float
    feed_a: Command
    feed_w: Command

    @property
    def v(self) -> Probe:
        return probe_of("link", self.index)


@dataclass(frozen=True)
class Leg:
    """A half bridge. It adds `gain * v_link / 2` to its arm's voltage while high, and subtracts it while low.

    It is high while the command, times the sign of `gain`, is above its triangular carrier.
    """

    link: Link
    command: Command
    gain: float
    carrier_hz: float
    shift: float  # delay of the carrier's valley, in carrier periods
    dead_time_s: float
    latched: bool


@dataclass(eq=False, kw_only=True)
class Arm(Branch):
    """A branch whose voltage is the sum of its legs'."""

    legs: list[Leg]
    blocked: Command

    @property
    def i(self) -> Probe:
        """The current out of its first node, so that `v * i` is the power that its links deliver."""
        return -probe_of("current", self.index)

    @property
    def commands(self) -> list[Command]:
        return list(dict.fromkeys(leg.command for leg in self.legs))

    @property
    def reach(self) -> float:
        """Its highest voltage with the links as they start."""
        return sum(abs(leg.gain) * leg.link.volt / 2 for leg in self.legs)


@dataclass(frozen=True)
class TwoLevel:
    """A two-level converter: an arm from each AC terminal to the link's floating midpoint."""

    arms: list[Arm]
    midpoint: int

    @property
    def commands(self) -> list[Command]:
        return [arm.commands[0] for arm in self.arms]


@dataclass(eq=False, kw_only=True)
class Controller:
    """A sampled controller: a kernel `law(t, measured, settings, state, out)` of four numpy records."""

    name: str
    law: Callable[..., None]
    sample_s: float
    delay: int
    measured_type: np.dtype
    out_type: np.dtype
    settings: Any
    state: Any
    first_output: int  # the place of its `out` among all controllers' outputs
    readings: list[tuple[int, Probe]] = field(default_factory=list)  # by place in `measured`
    wires: list[tuple[int, Command]] = field(default_factory=list)  # by place in `out`

    def output(self, name: str, *index: int) -> Probe:
        """The probe of a field of `out`, as last computed."""
        return probe_of("output", self.first_output + place_in(self.out_type, name, index))


def place_in(record: np.dtype, name: str, index: Sequence[int]) -> int:
    """Where an entry of a field lies, in a record of float64 fields that is read as one array."""
    within = int(np.ravel_multi_index(tuple(index), record[name].shape)) if index else 0
    return dict(record.fields or ())[name][1] // 8 + within
