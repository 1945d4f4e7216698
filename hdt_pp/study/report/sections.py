"""The report's sections, as text, figures and tables."""

import platform
from dataclasses import dataclass, field
from importlib import metadata
from typing import Any

import pandas as pd

from hdt_pp.devices import DEVICE_TABLES
from hdt_pp.figures import over_time
from hdt_pp.figures.network_map import network_map, worst_voltage
from hdt_pp.study.report import switching
from hdt_pp.study.report.findings import Findings
from hdt_pp.study.report.tables import Table, cell, table
from hdt_pp.study.report.verdicts import violating_steps

_PACKAGES = ("hdt_pp", "pandapower", "numpy", "scipy", "pandas", "numba", "plotly")
_WORST_ROWS = 20


@dataclass(frozen=True)
class Section:
    """A figure is a plotly figure or its dictionary. `open_tables` of the tables start unfolded."""

    heading: str
    text: str = ""
    figures: list[Any] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    open_tables: int = 0


def _key_figures(result: Any) -> dict[str, str]:
    steps, buses = result.steps, result.buses
    figures = {
        "Steps in violation": f"{violating_steps(result):,}",
        "Lowest voltage [pu]": cell(buses.vm_min_pu.min(), 3),
        "Highest voltage [pu]": cell(buses.vm_max_pu.max(), 3),
        "Highest loading [%]": cell(result.branches.max_loading_percent.max(), 1),
    }
    losses_mw = steps.filter(regex="^pl_.*_mw$").sum(axis=1, min_count=1)
    if len(steps) == 1:
        return figures | {"Losses [MW]": cell(losses_mw.iloc[0])}
    return figures | {"Losses [MWh]": cell(losses_mw.sum() * result.step_minutes / 60)}


def key_figures(findings: Findings) -> list[tuple[str, str, str | None]]:
    """The tiles under the verdict: label, value, and the value without devices."""
    if findings.result is None or not findings.result.converged.any():
        return []
    solved = findings.baseline is not None and findings.baseline.converged.any()
    before = _key_figures(findings.baseline) if solved else {}
    return [(label, value, before.get(label)) for label, value in _key_figures(findings.result).items()]


def _named(net: Any, frame: pd.DataFrame, only: str | None = None) -> pd.DataFrame:
    """The frame with the elements' names in front. Its index is (table, element), or that of `only`."""
    keys = [(only, index) for index in frame.index] if only else frame.index
    names = [net[name]["name"].get(index) if "name" in net.get(name, ()) else None for name, index in keys]
    labelled = frame.rename_axis(only or ["table", "element"])
    return labelled.assign(name=names)[["name", *frame.columns]]


def _network(findings: Findings) -> Section:
    net, result = findings.net, findings.result
    if result is None or not result.converged.any():
        return Section("Network", figures=[network_map(net, None, findings.proposals())])
    worst = worst_voltage(result.buses).excess_pu.nlargest(_WORST_ROWS).index
    branches = result.branches.nlargest(_WORST_ROWS, "max_loading_percent")
    tables = [
        table("The buses nearest to or furthest beyond a limit", _named(net, result.buses.loc[worst], "bus")),
        table("The most loaded branches", _named(net, branches)),
    ]
    return Section(
        "Network",
        figures=[network_map(net, result, findings.proposals())],
        tables=tables,
        notes=list(result.notes),
    )


def _time_series(findings: Findings) -> list[Section]:
    result, baseline, sections = findings.result, findings.baseline, []
    if result is None:
        return []
    several = result.converged.sum() > 1
    if several:
        figures = [
            draw(result, baseline) for draw in (over_time.voltage, over_time.loading, over_time.duration)
        ]
        summaries = {"value": result.summary()}
        summaries |= {} if baseline is None else {"without devices": baseline.summary()}
        summary = pd.DataFrame(summaries, dtype=object).rename_axis("quantity")
        sections.append(Section("Over time", figures=figures, tables=[table("Summary", summary)]))
    if len(result.devices):
        work = over_time.devices(result, findings.net) if several else {"data": []}
        tables = [table("Each device", _named(findings.net, result.devices))]
        sections.append(
            Section("Devices", figures=[work] if work["data"] else [], tables=tables, open_tables=1)
        )
    return sections


def _answer(heading: str, answer: Any) -> Section:
    """A planning result has a `verdict`, `notes`, `tables` and `figures()`."""
    tables = [
        table(name.replace("_", " ").capitalize(), rows) for name, rows in answer.tables.items() if len(rows)
    ]
    return Section(heading, answer.verdict, list(answer.figures().values()), tables, list(answer.notes), 1)


def _switching(findings: Findings) -> list[Section]:
    frames, (figures, notes) = switching.frames(findings), switching.figures(findings)
    tables = [table(title, frame) for title, frame in frames.items()]
    return [Section("Switching runs", "", figures, tables, notes, 1)] if tables or figures else []


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "unknown"


def _inputs(findings: Findings) -> Section:
    net = findings.net
    sizes = [
        f"{len(net[name]):,} {name}"
        for name in ("bus", "line", "trafo", "load", "sgen", "gen")
        if len(net[name])
    ]
    items = {
        **findings.inputs,
        "Elements": ", ".join(sizes),
        "Versions": ", ".join(
            [*(f"{p} {_version(p)}" for p in _PACKAGES), f"Python {platform.python_version()}"]
        ),
    }
    tables = [
        table("Inputs and versions", pd.DataFrame({"item": list(items), "value": map(str, items.values())}))
    ]
    for name, declared in DEVICE_TABLES.items():
        if len(net.get(name, ())):
            settings = net[name].filter(items=["name", *declared.columns]).rename_axis(name)
            tables.append(table(f"Settings of each {name.upper()}", settings))
    return Section("Inputs", tables=tables, open_tables=1)


def sections(findings: Findings) -> list[Section]:
    """All sections below the verdict, the scenarios first."""
    answers = [_answer(heading, answer) for heading, answer in findings.answers()]
    first = int(findings.comparison is not None)
    return [
        *answers[:first],
        _network(findings),
        *_time_series(findings),
        *_switching(findings),
        *answers[first:],
        _inputs(findings),
    ]
