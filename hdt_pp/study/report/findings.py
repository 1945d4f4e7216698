"""What a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from pandapower import pandapowerNet


@dataclass(frozen=True, kw_only=True)
class Findings:
    """The results of one study. Each is optional."""

    title: str
    net: pandapowerNet
    result: Any = None  # of hp.run_timeseries, with its hand-offs
    baseline: Any = None  # the same without the devices
    comparison: Any = None
    hosting: Sequence[Any] = ()
    siting: Any = None
    placement: Any = None
    line_studies: Sequence[Any] = ()
    dips: Any = None
    flicker: Any = None
    waves: Sequence[Any] = ()  # of hp.run_transient
    inputs: Mapping[str, Any] = field(default_factory=dict)
    study_text: str = ""
    warnings: Sequence[str] = ()

    def proposals(self) -> list[tuple[str, int]]:
        """The kind and the host of each device that the siting or the placement would add."""
        sited = (
            ()
            if self.siting is None
            else zip(self.siting.devices.device, self.siting.devices.element, strict=True)
        )
        return [
            *sited,
            *(("dpfc", line) for line in (() if self.placement is None else self.placement.modules.index)),
        ]

    def answers(self) -> list[tuple[str, Any]]:
        """The planning results that are present, each with its heading."""
        headed = [
            ("Scenarios", self.comparison),
            *(("Hosting capacity", capacity) for capacity in self.hosting),
            ("Siting", self.siting),
            ("DPFC placement", self.placement),
            *(("DPFC on one line", study) for study in self.line_studies),
            ("Dips a year", self.dips),
            ("Flicker", self.flicker),
        ]
        return [(heading, answer) for heading, answer in headed if answer is not None]
