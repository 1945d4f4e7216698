"""Three arms of H-bridge cells on floating capacitors: their circuit, losses, balancing and protection."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hdt_pp._jit import inner_kernel
from hdt_pp.design.cascade import MAX_CELLS
from hdt_pp.devices.parts import clip
from hdt_pp.switching.blocks import low_pass
from hdt_pp.switching.circuit import Circuit
from hdt_pp.switching.steady import Steady

# Assumed protection levels, on the rated peak current and on a cell's rated voltage.
TRIP_CURRENT_PU = 3.0
TRIP_VOLTAGE_PU = 1.5
RUNNING, OVERCURRENT, OVERVOLTAGE, UNDERVOLTAGE = range(4)
TRIP_REASONS = ("", "overcurrent", "DC overvoltage", "DC undervoltage")

_BALANCING_GAIN = 2.0  # modulation index per pu of a cell's departure from its arm's mean
_BALANCING_CYCLES = 0.15  # time constant of the filter on that departure
_CLEAR_CURRENT_PU = 0.1  # above it, a current's direction is taken as certain
_RUNAWAY_PU = 1000.0  # far above the current of a fault that a bypassed converter must carry

EACH_CELL = (3, MAX_CELLS)
CELLS = np.dtype(
    [
        ("count", "i8"),
        ("farad", "f8"),
        ("volt", "f8"),  # rated
        ("rated_a", "f8"),  # peak, of an arm
        ("dead_time_m", "f8"),  # the modulation index that the dead time takes away
        ("smoothing", "f8"),
        ("trip", "i8"),
        ("trip_s", "f8"),
        # What the last survey found.
        ("total_v", "f8", 3),
        ("squares", "f8", 3),
        ("lowest_v", "f8"),
        ("highest_v", "f8"),
        ("departure", "f8", EACH_CELL),
        # The extremes of the visible run.
        ("least_v", "f8"),
        ("most_v", "f8"),
    ],
    align=True,
)


@inner_kernel
def survey(cells: Any, t: float, v_cell: Any) -> None:
    """Sum up the cells' voltages, and note how far each is from the mean of its arm."""
    lowest = highest = v_cell[0, 0]
    for arm in range(3):
        total = squares = 0.0
        for cell in range(cells.count):
            volt = v_cell[arm, cell]
            total, squares = total + volt, squares + volt * volt
            lowest, highest = min(lowest, volt), max(highest, volt)
        cells.total_v[arm], cells.squares[arm] = total, squares
        for cell in range(cells.count):
            departure = (v_cell[arm, cell] - total / cells.count) / cells.volt
            cells.departure[arm, cell] = low_pass(cells.departure[arm, cell], departure, cells.smoothing)
    cells.lowest_v, cells.highest_v = lowest, highest
    cells.least_v = min(cells.least_v, lowest) if t > 0.0 else lowest
    cells.most_v = max(cells.most_v, highest) if t > 0.0 else highest


@inner_kernel
def surplus_j(cells: Any, arm: int) -> float:
    """The energy that an arm holds beyond that at its rated voltage."""
    return 0.5 * cells.farad * (cells.squares[arm] - cells.count * cells.volt**2)


@inner_kernel
def trip(cells: Any, t: float, reason: int) -> None:
    """Latch the first trip of the visible run."""
    if t >= 0.0 and cells.trip == RUNNING:
        cells.trip, cells.trip_s = reason, t


@inner_kernel
def protect(cells: Any, t: float, current_pu: float) -> None:
    """Trip on a current, given on the rated peak, or on a cell's voltage."""
    if abs(current_pu) > TRIP_CURRENT_PU:
        trip(cells, t, OVERCURRENT)
    if cells.highest_v > TRIP_VOLTAGE_PU * cells.volt:
        trip(cells, t, OVERVOLTAGE)


@inner_kernel
def draw_losses(cells: Any, v_cell: Any, loss_w: float, feed_a: Any) -> None:
    """Set the cells' feeds to take `loss_w` from them, as equal resistors would."""
    drained = 0.01 * cells.count * cells.volt**2
    conductance = loss_w / max(cells.squares[0] + cells.squares[1] + cells.squares[2], drained)
    for arm in range(3):
        for cell in range(cells.count):
            feed_a[arm, cell] = -conductance * v_cell[arm, cell]


@inner_kernel
def modulate(cells: Any, arm: int, volt: float, current_a: float, balancing: float, m: Any) -> None:
    """Share a voltage among an arm's cells. `current_a` leaves the arm, and `balancing` is from 0 to 1.

    A cell above the mean takes a larger share while the arm delivers power. These changes add up to nothing.
    """
    direction = clip(current_a / (_CLEAR_CURRENT_PU * cells.rated_a), -1.0, 1.0)
    common = volt / max(cells.total_v[arm], 1e-3 * cells.volt) + cells.dead_time_m * direction
    gain = balancing * _BALANCING_GAIN * direction
    for cell in range(cells.count):
        m[arm, cell] = clip(common + gain * cells.departure[arm, cell], -1.0, 1.0)


class Arms:
    """For each pair of `ends`, an inductor from the first node and then the cells, down to the second.

    `design` is the `cells` part of a DVR's or a STATCOM's design.
    """

    def __init__(
        self,
        circuit: Circuit,
        ends: Sequence[tuple[int, int]],
        design: Any,
        henry: float,
        rated_a: float,
        dead_time_s: float,
    ) -> None:
        self.design, self.rated_a, self.dead_time_s = design, rated_a, dead_time_s
        self.links = [
            [
                circuit.link(design.c_f, design.dc_v, name=f"cell {n + 1} of arm {arm}")
                for n in range(design.count)
            ]
            for arm in "abc"
        ]
        self.arms = []
        for name, (top, bottom), links in zip("abc", ends, self.links, strict=True):
            inner = circuit.node()
            circuit.inductor(inner, top, henry, name=f"the inductor of arm {name}")
            self.arms.append(circuit.cascade(inner, bottom, links, design.f_carrier_hz, dead_time_s))
            circuit.limit(self.arms[-1].i, _RUNAWAY_PU * rated_a, f"the current of arm {name}")
        self.i = [arm.i for arm in self.arms]
        self.measured = {"i_arm": self.i, "v_cell": [[link.v for link in links] for links in self.links]}
        self.commands = {
            "m": [arm.commands for arm in self.arms],
            "feed_a": [[link.feed_a for link in links] for links in self.links],
        }

    def describe(self, cells: Any, samples_per_cycle: int) -> None:
        """Fill in a record of `CELLS`."""
        design = self.design
        cells["count"], cells["farad"], cells["volt"] = design.count, design.c_f, design.dc_v
        cells["rated_a"], cells["dead_time_m"] = self.rated_a, 2 * self.dead_time_s * design.f_carrier_hz
        cells["smoothing"] = -math.expm1(-1 / (_BALANCING_CYCLES * samples_per_cycle))

    def swing_j(self, steady: Steady, arm: int, omega: float, turns: Any) -> Any:
        """An arm's energy less its mean in the steady state, at the instants of `turns = exp(j omega t)`."""
        power = steady.phasor(self.arms[arm].v) * steady.phasor(self.arms[arm].i)
        return -(power * turns**2 / (2j * omega)).real

    def charge(self, arm: int, volt: float, extra_j: float = 0.0) -> None:
        """Start an arm's cells at `volt`, with `extra_j` more among them."""
        for link in self.links[arm]:
            squared = volt**2 + 2 * extra_j / (self.design.count * self.design.c_f)
            link.volt = math.sqrt(max(squared, (0.1 * volt) ** 2))
