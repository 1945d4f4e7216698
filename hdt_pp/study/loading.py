"""From a study file to a net with its devices and its profiles."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pandapower import pandapowerNet

from hdt_pp.devices import DEVICE_TABLES, read_devices
from hdt_pp.planning.new_devices import add_devices
from hdt_pp.study.networks import load_network
from hdt_pp.study.schema import StudyFile
from hdt_pp.study.steps import Steps, build_steps


@dataclass
class Study:
    """What every section of a study starts from."""

    file: StudyFile
    folder: Path  # that its files are relative to
    net: pandapowerNet  # with the devices
    steps: Steps
    inputs: dict[str, str]  # what was understood, by subject

    @property
    def load_flow(self) -> dict[str, Any]:
        """pandapower's options."""
        return self.file.load_flow.model_dump(exclude_none=True)

    @property
    def varying_edits(self) -> Any:
        return self.file.common

    @property
    def has_devices(self) -> bool:
        return any(rows.in_service.any() for rows in read_devices(self.net).values())


def load_study(file: StudyFile, folder: Path) -> Study:
    """Open everything that the study refers to."""
    net = load_network(file.network, folder, file.f_hz)
    inputs = {"Network": f"{file.network}: {_census(net, ('bus', 'line', 'trafo', 'load', 'sgen', 'gen'))}."}
    for kind in DEVICE_TABLES:
        for number, entry in enumerate(getattr(file, kind), 1):
            add_devices(net, kind, entry, f"[[{kind}]] {number}")
    if read_devices(net):
        inputs["Devices"] = f"{_census(net, tuple(DEVICE_TABLES))}."
    steps = build_steps(net, file, folder)
    return Study(file, folder, net, steps, inputs | steps.accounts)


def _census(net: pandapowerNet, tables: tuple[str, ...]) -> str:
    return ", ".join(f"{len(net[table]):,} {table}" for table in tables if len(net.get(table, ())))
