"""Hybrid transformers, DVRs, STATCOMs and DPFCs for pandapower."""

from hdt_pp.devices.dpfc import create_dpfc
from hdt_pp.devices.dvr import create_dvr, insert_dvr
from hdt_pp.devices.hdt import create_hdt
from hdt_pp.devices.statcom import create_statcom
from hdt_pp.errors import HdtError, HdtWarning, InputError, NotConverged
from hdt_pp.powerflow import runpp, to_stock
from hdt_pp.timeseries import FactoredProfile, TimeSeriesResult, load_result, net_profiles, run_timeseries
from hdt_pp.timeseries.reading import read_profiles

__all__ = [
    "FactoredProfile",
    "HdtError",
    "HdtWarning",
    "InputError",
    "NotConverged",
    "TimeSeriesResult",
    "create_dpfc",
    "create_dvr",
    "create_hdt",
    "create_statcom",
    "insert_dvr",
    "load_result",
    "net_profiles",
    "read_profiles",
    "run_timeseries",
    "runpp",
    "to_stock",
]
