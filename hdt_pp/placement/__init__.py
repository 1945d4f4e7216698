"""Where DPFC modules go on a transmission grid, and what they do on one line.

`cases` and `ac` solve every step and outage in AC, and `overloads` screens them. `linear`, `dispatch` and
`steering` find set points for given modules. `binding`, `program` and `master` choose the modules, `search`
alternates between the two, and `verdict` checks the result in every case. `savings` places modules by
what they earn.
"""

from hdt_pp.placement.hardware import DpfcHardware
from hdt_pp.placement.line import DpfcLineStudy, assess_dpfc_line
from hdt_pp.placement.place import place_dpfc
from hdt_pp.placement.plan import DpfcPlan

__all__ = ["DpfcHardware", "DpfcLineStudy", "DpfcPlan", "assess_dpfc_line", "place_dpfc"]
