"""The report of a study: one HTML file that opens without a network."""

from hdt_pp.study.report.findings import Findings
from hdt_pp.study.report.page import write_report
from hdt_pp.study.report.verdicts import Verdict, verdict

__all__ = ["Findings", "Verdict", "verdict", "write_report"]
