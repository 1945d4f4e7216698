"""Hybrid transformers, DVRs, STATCOMs and DPFCs for pandapower."""

from hdt_pp import design
from hdt_pp.devices.dpfc.table import create_dpfc
from hdt_pp.devices.dvr.table import create_dvr, insert_dvr
from hdt_pp.devices.hdt.table import create_hdt
from hdt_pp.devices.statcom.table import create_statcom
from hdt_pp.errors import HdtError, HdtWarning, InputError, NotConverged, Unstable
from hdt_pp.files.profiles import read_profiles
from hdt_pp.handoff.events.basic import Harmonics, Sag, SetPoint
from hdt_pp.handoff.events.cycles import LoadCycle
from hdt_pp.handoff.events.faults import Fault
from hdt_pp.handoff.events.loads import LoadStep, RectifierLoad
from hdt_pp.handoff.events.motors import MotorStart
from hdt_pp.handoff.events.replay import Replay
from hdt_pp.handoff.handoffs import Handoff
from hdt_pp.handoff.transient import run_transient
from hdt_pp.handoff.triggers import AtLimit, VoltageStep, Worst
from hdt_pp.handoff.wave import Wave
from hdt_pp.placement import DpfcHardware, assess_dpfc_line, place_dpfc
from hdt_pp.planning.compare import compare
from hdt_pp.planning.dips import assess_dips
from hdt_pp.planning.flicker import assess_flicker
from hdt_pp.planning.hosting import hosting_capacity
from hdt_pp.planning.siting import site_devices
from hdt_pp.powerflow import runpp, to_stock
from hdt_pp.powerflow.faults.sweep import solve_faults
from hdt_pp.powerflow.three_phase import runpp_3ph
from hdt_pp.study.network import read_network
from hdt_pp.timeseries import FactoredProfile, TimeSeriesResult, load_result, net_profiles, run_timeseries

__all__ = [
    "AtLimit",
    "DpfcHardware",
    "FactoredProfile",
    "Fault",
    "Handoff",
    "Harmonics",
    "HdtError",
    "HdtWarning",
    "InputError",
    "LoadCycle",
    "LoadStep",
    "MotorStart",
    "NotConverged",
    "RectifierLoad",
    "Replay",
    "Sag",
    "SetPoint",
    "TimeSeriesResult",
    "Unstable",
    "VoltageStep",
    "Wave",
    "Worst",
    "assess_dips",
    "assess_dpfc_line",
    "assess_flicker",
    "compare",
    "create_dpfc",
    "create_dvr",
    "create_hdt",
    "create_statcom",
    "design",
    "hosting_capacity",
    "insert_dvr",
    "load_result",
    "net_profiles",
    "place_dpfc",
    "read_network",
    "read_profiles",
    "run_timeseries",
    "run_transient",
    "runpp",
    "runpp_3ph",
    "site_devices",
    "solve_faults",
    "to_stock",
]
