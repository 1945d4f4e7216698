"""The three-phase load flow, on the sequence networks."""

from hdt_pp.powerflow.unbalanced.loadflow import run_phase_flow as runpp_3ph

__all__ = ["runpp_3ph"]
