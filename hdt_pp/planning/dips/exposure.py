"""All that strikes a net in a year, kept so that other devices can be tried against it."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from hdt_pp.errors import HdtWarning
from hdt_pp.grid.model import GridModel
from hdt_pp.handoff.events.faults import Fault
from hdt_pp.planning.dips import population
from hdt_pp.planning.dips.borderline import HandedOff, hand_off
from hdt_pp.planning.dips.measured import INTERRUPTION_PU, SourceDip
from hdt_pp.planning.dips.screening import Screen, Screened
from hdt_pp.powerflow.faults.sweep import loaded_network
from hdt_pp.quality.ride_through import Curve


@dataclass(frozen=True, eq=False)
class Exposure:
    """The faults and then the measured dips, each with a row of `table`."""

    net: pandapowerNet
    table: pd.DataFrame
    faults: list[Fault]
    dips: list[SourceDip]
    opens: np.ndarray  # by fault: whether a breaker clears it
    kinds: set[str]
    curve: Curve
    typical_values: bool
    options: dict[str, Any]
    margin_pu: float
    max_handoffs: int
    model: str

    def simulate(
        self, net: pandapowerNet, screen: Screen, event: int, buses: pd.Index, rows: Any
    ) -> HandedOff:
        """One event with the devices that matter to these buses, which are the screen's `rows`."""
        records = np.flatnonzero(screen.matters[rows].any(axis=0))
        devices = [
            (table, int(index))
            for table, positions in screen.attached.positions.items()
            for index in positions.index[positions.isin(records)]
        ]
        striking = self.faults[event] if event < len(self.faults) else self.dips[event - len(self.faults)]
        return hand_off(
            net, devices, striking, buses, self.curve, self.model, self.typical_values, self.options
        )

    def screen(self, net: pandapowerNet, buses: pd.Index) -> Screen:
        """For a variant of the net, whose warnings have all been given."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HdtWarning)
            network, solution = loaded_network(net, self.kinds, self.typical_values, self.options, faded=True)
        return Screen(network, solution, network.sequences.grid.nodes(buses), self.curve)

    def interrupted(self, grid: GridModel, buses: pd.Index, without: Screened) -> np.ndarray:
        """[event, bus]: the supply is cut off, so no device helps."""
        count = len(self.faults)
        dead = np.zeros((len(self.table), len(buses)), bool)
        if count:
            lines = self.table.line[:count].astype(int)
            dead[:count] = population.cut_off(grid, lines, grid.nodes(buses)) & self.opens[:, None]
        dead[count:] = (without.highest_pu[count:] < INTERRUPTION_PU) & (without.margin_pu[count:] < 0)
        return dead
