"""What `assess_dips` returns."""

from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from hdt_pp.handoff.wave import Wave
from hdt_pp.planning.answer import PlanningResult
from hdt_pp.quality.ride_through import CURVES

SARFI_PERCENT = (90, 80, 70, 50, 10)
_MOST_SENTENCES = 10


@dataclass(eq=False, repr=False)
class DipAssessment(PlanningResult):
    """Expected events a year. The case "without" has the devices bypassed, and "with" has them at work."""

    table: pd.DataFrame  # by bus and case
    events: pd.DataFrame  # a row for each fault and bus at which it is felt
    handoffs: pd.DataFrame  # a row for each borderline fault and bus
    transients: list[Wave]
    typical_values: pd.DataFrame
    curve: str
    notes: list[str]

    _FIGURES: ClassVar[dict[str, str]] = {"sarfi": "sarfi_bars", "curve": "events_on_curve"}

    @property
    def verdict(self) -> str:
        sentences, buses = [], self.table.index.unique("bus")
        for bus in buses[:_MOST_SENTENCES]:
            without, helped = self.table.loc[bus, "without"], self.table.loc[bus, "with"]
            sentence = (
                f"Bus {bus}: a load that just meets {CURVES[self.curve].label} trips "
                f"{without.trips_per_year:.3g} times a year without the devices and "
                f"{helped.trips_per_year:.3g} times with them."
            )
            if helped.interruptions_per_year:
                sentence += (
                    f" Of these, {helped.interruptions_per_year:.3g} are interruptions of its own supply."
                )
            sentences.append(sentence)
        return "\n".join(
            sentences + [f"The table has all {len(buses)} buses."] * (len(buses) > _MOST_SENTENCES)
        )

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {"dips": self.table.reset_index(), "handoffs": self.handoffs, "events": self.events}

    def _draw(self, function: str) -> Any:
        from hdt_pp.figures import dips as figures  # plotly is slow to import

        if function == "sarfi_bars":
            return figures.sarfi_bars(self.table, SARFI_PERCENT)
        return figures.events_on_curve(self.events, self.curve)
