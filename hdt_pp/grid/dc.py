"""The branches as pandapower's DC load flow sees them."""

import numpy as np
from pandapower.pypower import idx_brch

from hdt_pp.grid.model import GridModel


def dc_branches(grid: GridModel) -> tuple[np.ndarray, np.ndarray]:
    """Each branch's reactance times its tap ratio, in radians per MW, and its phase shift in radians."""
    branch = grid.ppci["branch"].real
    ratio = np.where(branch[:, idx_brch.TAP] == 0, 1.0, branch[:, idx_brch.TAP])
    return branch[:, idx_brch.BR_X] * ratio / grid.net.sn_mva, np.deg2rad(branch[:, idx_brch.SHIFT])
