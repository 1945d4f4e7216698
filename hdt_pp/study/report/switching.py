"""What the report says and shows of hand-offs and other switching runs."""

from typing import Any

import pandas as pd

from hdt_pp.study.report.findings import Findings

MOST_WAVES = 4


def _handoffs(findings: Findings) -> pd.DataFrame | None:
    verdicts = None if findings.result is None else findings.result.handoffs
    return verdicts if verdicts is not None and len(verdicts) else None


def switching_lines(findings: Findings) -> tuple[list[str], str]:
    """Sentences for the verdict, and a clause that names the worst trouble, if there is any."""
    return [], ""


def frames(findings: Findings) -> dict[str, pd.DataFrame]:
    verdicts = _handoffs(findings)
    return {} if verdicts is None else {"Hand-offs": verdicts}


def figures(findings: Findings) -> tuple[list[Any], list[str]]:
    return [wave.plot() for wave in findings.all_waves()[:MOST_WAVES]], []
