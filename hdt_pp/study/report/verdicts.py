"""The answer of a study in a few sentences, for the top of the report and for the terminal."""

from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pandapower import pandapowerNet

from hdt_pp.figures.network_map import worst_voltage
from hdt_pp.figures.parts import element_name
from hdt_pp.planning.answer import counted
from hdt_pp.study.report.findings import Findings
from hdt_pp.study.report.switching import switching_lines
from hdt_pp.study.report.tables import cell

_RATED_PERCENT = 100.05  # a converter that is held at its limit is not overloaded


class Verdict(NamedTuple):
    """The level is "pass" only if every step was solved within the limits and every switching run held."""

    level: Literal["pass", "fail", "unknown"]
    headline: str
    lines: list[str]


def violating_steps(result: Any) -> int:
    """The number of steps with a voltage outside its band or a branch overloaded."""
    return int(((result.steps.buses_outside_band > 0) | (result.steps.branches_overloaded > 0)).sum())


def _when(result: Any, values: pd.Series, worst: float) -> str:
    """ " at 2025-06-01 12:00", if `worst` is the extreme of a step of several."""
    matches = np.flatnonzero(values.to_numpy() == worst)
    if len(values) < 2 or not len(matches):
        return ""
    return f" in step {matches[0]}" if result.times is None else f" on {cell(result.times[matches[0]])}"


def _voltage_line(net: pandapowerNet, result: Any) -> str:
    buses, steps, worst = result.buses, result.steps, worst_voltage(result.buses)
    span = f"Voltages lie between {buses.vm_min_pu.min():.3f} and {buses.vm_max_pu.max():.3f} pu"
    outside = buses.steps_below + buses.steps_above > 0
    if not outside.any():
        return f"{span}, within every bus's band."
    bus = worst.excess_pu.idxmax()
    vm_pu = worst.vm_pu[bus]
    high = vm_pu > buses.max_vm_pu[bus]
    when = _when(result, steps.vm_max_pu if high else steps.vm_min_pu, vm_pu)
    return (
        f"{span}, outside the band at {counted(int(outside.sum()), 'bus', 'buses')}. The worst is "
        f"{element_name(net, 'bus', bus)}: {vm_pu:.4f} pu{when}, against a limit of "
        f"{(buses.max_vm_pu if high else buses.min_vm_pu)[bus]:g}."
    )


def _loading_line(net: pandapowerNet, result: Any) -> str:
    branches = result.branches.dropna(subset="max_loading_percent")
    if branches.empty:
        return ""
    overloaded = branches[branches.steps_overloaded > 0]
    loading = (branches if overloaded.empty else overloaded).max_loading_percent
    table, index = loading.idxmax()
    column = "max_line_loading_percent" if table == "line" else "max_trafo_loading_percent"
    when = _when(result, result.steps[column], loading.max())
    count = counted(len(overloaded), "branch is", "branches are") if len(overloaded) else "No branch is"
    name = element_name(net, table, index)
    return f"{count} overloaded. The most loaded is {name}: {loading.max():.1f} %{when}."


def _device_lines(net: pandapowerNet, result: Any) -> list[str]:
    lines, devices = [], result.devices
    if len(limited := devices.steps_limited[devices.steps_limited > 0]):
        lines.append(
            f"{counted(len(limited), 'device')} could not always reach the set point; most often "
            f"{element_name(net, *limited.idxmax())}, in {counted(int(limited.max()), 'step')}."
        )
    if len(loaded := devices.max_loading_percent[devices.max_loading_percent > _RATED_PERCENT]):
        lines.append(
            f"{counted(len(loaded), 'device is', 'devices are')} loaded beyond the rating; the worst is "
            f"{element_name(net, *loaded.idxmax())}, at {loaded.max():.1f} %."
        )
    return lines


def _share(count: int, steps: int) -> str:
    if count == steps:
        return f"in all {steps:,} steps" if steps > 1 else "in the load flow"
    return f"in {count:,} of {steps:,} steps"


def _other_failures(result: Any) -> list[str]:
    """Clauses on the limits that `violating_steps` does not count."""
    clauses, steps = [], result.steps
    if "buses_unbalanced" in steps and (count := int((steps.buses_unbalanced > 0).sum())):
        clauses.append(f"the voltage unbalance exceeds its limit {_share(count, len(steps))}")
    if count := int((result.devices.max_loading_percent > _RATED_PERCENT).sum()):
        clauses.append(f"{counted(count, 'device is', 'devices are')} overloaded")
    return clauses


def _time_series_verdict(findings: Findings) -> Verdict:
    net, result = findings.net, findings.result
    steps, failed, violating = len(result.steps), int((~result.converged).sum()), violating_steps(result)
    if failed == steps:
        return Verdict("unknown", f"No solution was found {_share(failed, steps)}.", [])
    lines = [_voltage_line(net, result), _loading_line(net, result), *_device_lines(net, result)]
    if "max_unbalance_percent" in result.steps:
        unbalance = result.steps.max_unbalance_percent
        when = _when(result, unbalance, unbalance.max())
        lines.append(f"The voltage unbalance reaches {unbalance.max():.2f} %{when}.")
    if dead := int(result.steps.buses_unsupplied.max()):
        lines.append(f"Up to {counted(dead, 'bus is', 'buses are')} without supply, and then not judged.")
    if failed:
        lines.append(f"No solution was found {_share(failed, steps)}: the network may not carry their power.")
    if findings.baseline is not None:
        before, unsolved = violating_steps(findings.baseline), int((~findings.baseline.converged).sum())
        outcome = (
            f"limits are violated {_share(before, steps)}" if before else "no solved step violates a limit"
        )
        more = f", and no solution was found {_share(unsolved, steps)}" if unsolved else ""
        lines.insert(0, f"Without the devices {outcome}{more}.")
    lines = [line for line in lines if line]
    if violating:
        return Verdict("fail", f"Limits are violated {_share(violating, steps)}.", lines)
    if failed:
        return Verdict(
            "unknown", f"Limits hold where solved, but {failed:,} of {steps:,} steps are not.", lines
        )
    return Verdict("pass", f"Voltages and loadings are within their limits {_share(steps, steps)}.", lines)


def verdict(findings: Findings) -> Verdict:
    """The verdict on the time series and the switching runs, followed by each planning result's answer."""
    answers = [f"{heading}: {answer.verdict}" for heading, answer in findings.answers()]
    lines, failure, doubt = switching_lines(findings)
    if findings.result is None:
        headline, *others = [*answers, *lines] or ["Nothing was calculated."]
        return Verdict("fail" if failure else "unknown", headline, others)
    level, headline, own = _time_series_verdict(findings)
    failure = " and ".join(filter(None, [*_other_failures(findings.result), failure]))
    if failure or doubt:
        headline = f"{headline[:-1]}, {'but' if level == 'pass' else 'and'} {failure or doubt}."
        level = "fail" if failure or level == "fail" else "unknown"
    return Verdict(level, headline, [*own, *lines, *answers])
