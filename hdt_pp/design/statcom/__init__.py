"""The cascaded H-bridge STATCOM with an LCL filter and repetitive control, after Xia, Shi and Yang (2014).

"Parameters design and control strategy of cascade STATCOM based on LCL filter", International Journal of
Control and Automation 7(1).
"""

from hdt_pp.design.statcom.complete import PRESETS, StatcomDesign, design_statcom
from hdt_pp.design.statcom.current_loop import (
    InnerControl,
    Repetitive,
    inner_loop,
    repetitive_error,
    repetitive_index,
)
from hdt_pp.design.statcom.lcl import Lcl, capacitance_bounds, inductance_bounds

__all__ = [
    "PRESETS",
    "InnerControl",
    "Lcl",
    "Repetitive",
    "StatcomDesign",
    "capacitance_bounds",
    "design_statcom",
    "inductance_bounds",
    "inner_loop",
    "repetitive_error",
    "repetitive_index",
]
