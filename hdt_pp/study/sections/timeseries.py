"""The time series, without and with the devices, and the hand-offs in it."""

from pathlib import Path
from typing import Any

import pandas as pd

from hdt_pp.devices import DEVICE_TABLES
from hdt_pp.planning.new_devices import without_devices
from hdt_pp.study.loading import Study
from hdt_pp.study.sections.job import Answer, Job, Resources, named
from hdt_pp.timeseries import run_timeseries

_SHOWN_OF_HANDOFFS = (
    *("handoff", "step", "table", "element", "status", "v_grid_min_pu", "v_load_min_pu"),
    *("rides_through_itic", "agrees"),
)


def prepare(study: Study) -> list[Job]:
    handoffs = []
    if study.file.handoff:
        from hdt_pp.study.sections.handoffs import build_handoffs  # imports the switching simulator

        handoffs = build_handoffs(study)
    return [lambda resources: _answer(study, handoffs, resources)]


def _is_of_devices(table: str) -> bool:
    return table.removeprefix("res_").removesuffix("_3ph") in DEVICE_TABLES


def _answer(study: Study, handoffs: list[Any], resources: Resources) -> list[Answer]:
    run, profiles = study.file.run, study.steps.profiles
    options = {"step_minutes": study.steps.step_minutes, "progress": resources.progress, **study.load_flow}
    options |= {"threads": run.threads, "three_phase": run.three_phase, "vm_band_pu": run.vm_band_pu}
    result = run_timeseries(study.net, profiles, record=run.record, handoffs=handoffs, **options)
    cases, baseline = {"with_devices" if study.has_devices else "network": result}, None
    if study.has_devices and run.baseline:
        plain = {key: values for key, values in profiles.items() if not _is_of_devices(key[0])}
        record = run.record and [key for key in run.record if not _is_of_devices(key[0])]
        bare = without_devices(study.net)
        baseline = run_timeseries(bare, plain or study.steps.constant(bare), record=record, **options)
        cases = {"without_devices": baseline, **cases}

    summary = pd.DataFrame({name: case.summary() for name, case in cases.items()}).rename_axis("quantity")
    summary = summary.reindex(result.summary().index.rename("quantity"))
    tables: dict[str, Any] = {"summary": summary}
    for name, case in cases.items():
        tables[f"{name}_steps"] = case.steps.rename_axis(case.steps.index.name or "step")
        tables[f"{name}_buses"] = named(study, case.buses.rename_axis("bus"))
        tables[f"{name}_branches"] = named(study, case.branches)
    shown = [summary]
    if len(result.devices):
        tables["devices"] = named(study, result.devices)
        shown.append(tables["devices"])

    def save(folder: Path) -> None:
        for name, case in cases.items():
            case.save(folder / name)

    findings = {"result": result, "baseline": baseline}
    answers = [Answer("Time series", "timeseries", findings, tables, shown, list(result.notes), save)]
    return [*answers, _handoff_answer(study, result)] if handoffs else answers


def _handoff_answer(study: Study, result: Any) -> Answer:
    verdicts = named(study, result.handoffs)
    tables = {"verdicts": verdicts}
    for number, wave in enumerate(result.transients):
        tables[f"wave_{number}_metrics"] = wave.metrics.rename("value").rename_axis("metric")
        tables[f"wave_{number}"] = wave.signals
    shown = verdicts[[column for column in verdicts if column in (*_SHOWN_OF_HANDOFFS, "name")]]
    troubled = verdicts[verdicts["status"] != "done"].drop_duplicates(["handoff", "message"]).head(5)
    lines = [f"{row.handoff}, {row.status}: {row.message}" for row in troubled.itertuples()]
    return Answer(
        "Hand-offs", "handoffs", {}, tables, [shown], lines if len(verdicts) else ["No trigger fired."]
    )
