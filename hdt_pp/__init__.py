"""Hybrid transformers, DVRs, STATCOMs and DPFCs for pandapower."""

from hdt_pp.devices.dpfc import create_dpfc
from hdt_pp.devices.dvr import create_dvr, insert_dvr
from hdt_pp.devices.hdt import create_hdt
from hdt_pp.devices.statcom import create_statcom
from hdt_pp.errors import HdtError, HdtWarning, InputError, NotConverged
from hdt_pp.powerflow import runpp, to_stock
from hdt_pp.timeseries.reading import read_profiles

__all__ = [
    "HdtError",
    "HdtWarning",
    "InputError",
    "NotConverged",
    "create_dpfc",
    "create_dvr",
    "create_hdt",
    "create_statcom",
    "insert_dvr",
    "read_profiles",
    "runpp",
    "to_stock",
]
