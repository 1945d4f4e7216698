"""The equations of the balanced load flow: a balance of power at each node."""

from hdt_pp.powerflow.balanced import elements, jacobian

__all__ = ["elements", "jacobian"]  # they give the driver's kernels their forms
