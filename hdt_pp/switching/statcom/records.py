"""The records of the STATCOM's controller.

The slow loops work on phase a's phasors in the load flow's units (`devices.record`), with currents drawn from
the bus. The current loop works on space vectors in volts and amperes, with currents fed into the bus.
"""

import numpy as np

from hdt_pp.devices.statcom import KIND
from hdt_pp.switching.blocks import PI
from hdt_pp.switching.cascade.cells import CELLS, EACH_CELL
from hdt_pp.switching.cascade.window import LONGEST, WATCH, WINDOW

ORDER = 3  # of the largest linear filter
MEMORY = 2 * LONGEST  # a power of two

MEASURED = np.dtype(
    [
        ("v_grid", "f8", 3),
        ("flux_grid", "f8", 3),  # its integral
        ("i_grid", "f8", 3),
        ("i_demand", "f8", 3),
        ("i_nonlinear", "f8", 3),
        ("i_arm", "f8", 3),
        ("v_cell", "f8", EACH_CELL),
    ]
)
OUT = np.dtype(
    [
        ("m", "f8", EACH_CELL),
        ("feed_a", "f8", EACH_CELL),
        ("v_arm", "f8", 3),
        ("blocked", "f8"),
        ("closed", "f8"),
    ]
)
FILTER = np.dtype(
    [
        ("a", "f8", (ORDER, ORDER)),
        ("b", "f8", ORDER),
        ("c", "f8", ORDER),
        ("d", "f8"),
        ("x", "c16", ORDER),
    ],
    align=True,
)
SEQUENCES = np.dtype([("positive", WINDOW), ("negative", WINDOW)], align=True)
SETTINGS = np.dtype(
    [
        ("delta", "?"),
        ("to_arm", "c16"),  # from the space vector of a star's voltages to that of the arms'
        ("cycle", "i8"),  # samples in one
        ("omega", "f8"),
        ("sample_s", "f8"),
        ("from_mean", "c16"),  # makes up for the lag and the loss of a mean over one sample
        ("ahead", "c16"),  # how far the grid turns until an output takes effect
        ("v_base", "f8"),  # peak values of 1 pu
        ("i_base", "f8"),
        ("z_filter", "c16"),
        ("z_arm_ohm", "c16"),
        ("y_negative", "c16"),  # its share of the grid's admittance; 0 if the bus is stiff
        ("v_fixed", "c16"),  # fed forward where there is no observer
        ("gain_ohm", "f8"),
        ("circulating_ohm", "f8"),
        ("lead", "i8"),
        ("repetitive_gain", "f8"),
        ("retention", "f8"),
        ("voltage_gain", "f8"),  # these three per sample
        ("negative_gain", "f8"),
        ("following", "f8"),
        ("negative_share", "f8"),
    ],
    align=True,
)
STATE = np.dtype(
    [
        ("device", KIND.dtype),  # nameplate and set points
        ("cells", CELLS),
        ("count", "i8"),
        ("flux_grid", "f8", 3),  # at the last sample
        ("v_mean", "f8", 3),  # since then
        ("watch", WATCH),
        ("paused", "i8"),  # samples for which the voltage has been unsteady
        ("frame", "c16"),  # direction of the positive-sequence voltage
        ("reactive", "f8"),
        ("unbalancing", "c16"),  # the negative-sequence current that works on the bus's unbalance
        ("harmonic_share", "f8"),
        ("energy_loops", PI, 3),
        ("v_phases", "c16", 3),  # scratch: phasors by phase or by arm
        ("i_phases", "c16", 3),
        ("scratch", "c16", 3),
        ("lacking_mw", "f8", 3),
        ("inner", FILTER),
        ("observer", FILTER),
        ("voltage", SEQUENCES),  # half a cycle
        ("surplus", WINDOW, 3),
        ("current_squares", WINDOW),
        ("nonlinear", SEQUENCES),
        ("harmonic_squares", WINDOW),
        ("demand", WINDOW),  # a whole cycle, which also removes a current's offset
        ("memory", "c16", MEMORY),
    ],
    align=True,
)
