"""The record in which the solvers hold one device during one step.

Voltages are in per unit and the power base is 1 MVA, so powers are in MW and Mvar, and a current is the
power that it carries at 1 pu. The series part sits at the *near* end of its host branch. Phasors are in the
device's own frame, where the near bus's voltage is real.
"""

from typing import NamedTuple

import numpy as np

HDT, DVR, STATCOM, DPFC = range(4)
REGULATING, LIMITED, IDLE, BYPASSED, UNSUPPLIED = range(5)
STATUS_NAMES = ("regulating", "limited", "idle", "bypassed", "unsupplied")

RECORD = np.dtype(
    [
        # What and where it is.
        ("kind", "i4"),
        ("mode", "i4"),  # position among the choices of its mode, strategy or control column
        ("near", "i4"),  # nodes; a STATCOM has the same for all three
        ("far", "i4"),
        ("control", "i4"),
        ("branch", "i4"),  # its host, or -1
        ("in_service", "?"),
        ("shunt_is_far", "?"),
        ("has_target", "?"),  # False if the control bus is dead, or the power has no other path
        # Choices that are made once the network has settled, and then kept for the step.
        ("stage", "i1"),
        ("side", "i1"),  # which root of the quadrature hyperbola; 0 before the choice
        ("charging", "?"),
        ("search", "i1"),  # for its reach, after it has given way
        ("status", "i1"),
        # The unknowns.
        ("series", "c16"),  # voltage added on the way into the host
        ("shunt", "c16"),  # power drawn, over the voltage magnitude
        # The host: current into its near end = y_nn * near + y_nf * far, and likewise at the far end.
        ("y_nn", "c16"),
        ("y_nf", "c16"),
        ("y_fn", "c16"),
        ("y_ff", "c16"),
        # Ratings.
        ("gain", "f8"),  # change of the regulating quantity per pu of voltage error
        ("max_series", "f8"),
        ("reach", "f8"),  # share of max_series allowed; below 1 where no steady state exists at the full one
        ("sn_series", "f8"),
        ("i_series", "f8"),  # rated current
        ("sn_shunt", "f8"),
        ("i_shunt", "f8"),
        ("no_load_loss", "f8"),
        ("load_loss", "f8"),
        ("unbalance_mw", "f8"),  # what the zero and negative sequences take from the DC link
        # Storage.
        ("storage_mwh", "f8"),
        ("energy_mwh", "f8"),  # at the start of the step
        ("step_hours", "f8"),
        ("charge_mw", "f8"),
        # By-products of the control law.
        ("pl_mw", "f8"),
        ("loading", "f8"),
        ("storage_mw", "f8"),  # given by the storage
        ("i_3h", "f8"),
        # The solvers' scratch: the move that its law asks for, or the one that it last made.
        ("series_move", "c16"),
        ("shunt_move", "c16"),
        ("correction", "f8"),
        ("frame", "c16"),  # the unit phasor of the near bus's voltage when the outputs were last set
        # Set points, under their column names.
        ("vm_set_pu", "f8"),
        ("q_compensation", "f8"),
        ("dead_band_pu", "f8"),
        ("droop_percent", "f8"),
        ("q_set_mvar", "f8"),
        ("cos_phi_set", "f8"),
        ("p_set_mw", "f8"),
        ("x_set_ohm", "f8"),
        ("vm_series_set_pu", "f8"),
        ("va_series_set_degree", "f8"),
        ("max_loading_percent", "f8"),
        # STATCOM only.
        ("demand_share", "f8"),  # its part among those that correct the power factor of one bus
        # DPFC only.
        ("base_kv", "f8"),
        ("i_line", "f8"),
        ("r_line", "f8"),
        ("max_series_mw", "f8"),
        ("v_3h", "f8"),
        ("y_loop", "c16"),  # change of the line current per unit of series voltage
    ],
    align=True,
)


class Terminals(NamedTuple):
    """What a device measures, in its own frame, and its present output."""

    vm: float  # at the near bus
    v_far: complex
    vm_control: float
    demand: complex  # of the stock elements at the near bus
    series: complex
    shunt: complex
