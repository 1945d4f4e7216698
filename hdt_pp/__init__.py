"""Hybrid transformers, DVRs, STATCOMs and DPFCs for pandapower."""

from hdt_pp.errors import HdtError, HdtWarning, InputError, NotConverged

__all__ = [
    "HdtError",
    "HdtWarning",
    "InputError",
    "NotConverged",
]
