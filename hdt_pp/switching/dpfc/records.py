"""What the DPFC's controller measures, is told, remembers and commands.

Values are in SI, per phase and as the line sees them, unless a comment says otherwise. Phasors and space
vectors have the peak as their length. Powers and energies are those of one module.
"""

import numpy as np

from hdt_pp.devices.dpfc import KIND
from hdt_pp.switching.dpfc.window import TUNING, WINDOW

MAX_GROUPS = 4  # of modules that fail together; the first group is the last to fail
RUNNING, OVERCURRENT, DC_VOLTAGE = range(3)

MEASURED = np.dtype(
    [
        ("v_bus", "f8", 3),
        ("v_line", "f8", 3),  # after the modules
        ("i_line", "f8", 3),  # without the third harmonic
        ("i_third", "f8"),
        ("v_third", "f8"),  # the shunt converter's
        ("i_core", "f8", 3),  # a module's magnetising current
        ("v_dc", "f8", 3),
    ]
)

OUT = np.dtype(
    [
        ("m", "f8", 3),
        ("bypass", "f8", MAX_GROUPS),
        ("feed_w", "f8", MAX_GROUPS),  # into each group's links: the loss outside the filter, negated
        ("v_third", "f8"),
        ("i_shunt", "f8", 3),
        ("p_line", "f8"),  # of all phases, entering the conductor
        ("q_line", "f8"),
    ]
)

SETTINGS = np.dtype(
    [
        ("sample_s", "f8"),
        ("omega", "f8"),
        ("half_turn", "c16"),  # of the fundamental in half a sample
        ("window", TUNING),
        # The load flow's units.
        ("v_base", "f8"),
        ("i_base", "f8"),
        # The modules.
        ("groups", "f8", MAX_GROUPS),  # modules in each; 0 once it has failed
        ("circuits", "f8"),
        ("turns", "f8"),
        (
            "module",
            KIND.dtype,
        ),  # its max_series, sn_series, max_series_mw and v_3h are those of one per phase
        ("v_dc", "f8"),
        ("c_dc", "f8"),
        ("magnetising_h", "f8"),
        ("leakage_ohm", "f8"),
        ("z_bridge_third", "c16"),  # of the converter-side inductor
        ("y_first", "c16"),  # of the capacitor, its damping and the core
        ("y_third", "c16"),
        ("ripple_loss_w", "f8"),  # in the damping resistor, at the largest ripple
        ("trip_a", "f8"),
        # The loops.
        ("flow_rate", "f8"),
        ("voltage_rate", "f8"),
        ("dc_rate", "f8"),
        ("dc_integral", "f8"),
        ("z_third", "c16"),  # of the line
        ("third_proportional", "f8"),
        ("third_resonant", "c16"),
        ("y_loop", "c16"),  # change of the line's current per volt
    ],
    align=True,
)

PHASE = np.dtype(
    [
        ("energy", WINDOW),
        ("trim", "c16"),  # the voltage loop's resonator, on the secondary
        ("i_core", "f8"),
        ("lack_j", "f8"),  # of energy in the link, without the ripple
    ],
    align=True,
)

STATE = np.dtype(
    [
        ("device", KIND.dtype),  # the set points, and the ratings of the working modules
        ("v_bus", WINDOW),
        ("i_line", WINDOW),
        ("given", WINDOW),  # one module's voltage, without the harvest
        ("third_power", WINDOW),
        ("v_core", "f8", 3),  # on the secondary
        ("series", "c16"),  # one module's fundamental, in the frame that turns at the rated frequency
        ("harvest", "c16"),  # what it adds to that, to take power from the line
        ("frame", "c16"),  # the bus voltage's direction, likewise
        ("shunt", "c16"),  # as in the load flow: the power that is drawn, over the voltage
        ("third_trim", "c16"),
        ("lack_j", "f8"),  # the phases' mean
        ("power_integral", "f8"),
        ("phases", PHASE, 3),
        ("working", "f8"),  # modules per phase
        ("trip", "i8"),
        ("trip_s", "f8"),
    ],
    align=True,
)
