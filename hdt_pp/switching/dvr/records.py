"""The records of the DVR's controller.

Phasors are in the load flow's units (`devices.record`), so that its laws apply: a phase's current, and so its
power, counts as if all three carried it. Each phase has its own frame, in which a balanced set is three equal
phasors.
"""

import numpy as np

from hdt_pp.devices.dvr import KIND
from hdt_pp.switching.cascade.cells import CELLS, EACH_CELL
from hdt_pp.switching.cascade.window import WATCH, WINDOW

STRATEGIES = ("in_phase", "pre_sag", "minimum_energy")
IN_PHASE, PRE_SAG, MINIMUM_ENERGY = range(3)

MEASURED = np.dtype(
    [
        ("flux_grid", "f8", 3),  # the voltages' integrals
        ("flux_load", "f8", 3),
        ("i_line", "f8", 3),
        ("i_bank", "f8", 3),
        ("i_arm", "f8", 3),
        ("v_cell", "f8", EACH_CELL),
    ]
)
OUT = np.dtype(
    [
        ("m", "f8", EACH_CELL),
        ("feed_a", "f8", EACH_CELL),
        ("i_shunt", "f8", 3),
        ("soc_percent", "f8"),
    ]
)
SETTINGS = np.dtype(
    [
        ("strategy", "i8"),
        ("earthed", "?"),
        ("was_idle", "?"),  # in the load flow
        ("cycle", "i8"),  # samples in one
        ("sample_s", "f8"),
        ("omega", "f8"),
        ("turn", "c16"),  # exp(j omega sample_s)
        ("half_turn", "c16"),
        ("v_base", "f8"),  # peak values of 1 pu
        ("i_base", "f8"),
        ("z_filter", "c16"),
        ("z_grid", "c16"),
        ("feedforward", "f8"),
        ("smoothing", "f8"),
        ("feedback", "f8"),  # gain of the resonant integrator, per sample
        ("bank_siemens", "c16"),
        ("bank_damping_ohm", "f8"),
        ("feed_siemens", "f8"),  # of a cell's rectifier or DC converter
        ("recharging", "f8"),  # share of a rise in the supply that the rectifier follows each sample
    ],
    align=True,
)
PHASE = np.dtype(
    [
        ("watch", WATCH),
        ("admittance", "c16"),  # of the filter and the load together
        ("deviation", "f8"),  # from the set point, of the voltage that the load would have without the DVR
        ("earlier", "f8", 2),  # the same at the last two ends of a half cycle
        ("worst", "f8"),  # since it started
        ("restoring", "?"),
        ("restarted", "?"),  # soon after it had stopped
        ("age", "i8"),  # samples since it started or stopped
        ("gate", "f8"),  # 1 while it restores, then fading to 0
        ("series", "c16"),
        ("lagged", "f8"),  # the voltage loop's states
        ("resonant", "c16"),
        ("supply", WINDOW),  # half a cycle
        ("load", WINDOW),  # a whole cycle, which also removes a current's offset
        ("current", WINDOW),
    ],
    align=True,
)
STATE = np.dtype(
    [
        ("device", KIND.dtype),  # nameplate, set points and stored energy
        ("cells", CELLS),
        ("count", "i8"),
        ("flux_grid", "f8", 3),  # at the last sample
        ("flux_load", "f8", 3),
        ("v_grid", "f8", 3),  # means since then
        ("v_load", "f8", 3),
        ("supply", "c16"),  # positive sequence
        ("earlier", "c16", 2),  # its direction at the last two ends of a half cycle
        ("pre_sag", "c16"),  # its direction before the event
        ("aim", "c16"),  # the direction of the restored voltages
        ("rectified_v", "f8"),
        ("reserve_mwh", "f8"),  # in the storage, and in the cells beyond their rated energy
        ("spent_s", "f8"),  # when the storage first fell short; NaN before
        ("series_j", "f8"),  # delivered to the line in the visible run
        ("shunt", WINDOW),  # the current that the rectifier or charger draws
        ("phases", PHASE, 3),
    ],
    align=True,
)
