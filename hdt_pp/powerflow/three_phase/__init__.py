"""The three-phase load flow, on the sequence networks."""

from hdt_pp.powerflow.three_phase import elements, jacobian
from hdt_pp.powerflow.three_phase.loadflow import run_phase_flow as runpp_3ph

__all__ = ["elements", "jacobian", "runpp_3ph"]  # the first two give the driver's kernels their forms
