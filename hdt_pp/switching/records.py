"""The arrays that the stepping kernel works on. Their types never change, so it is compiled once.

Time is counted in steps. The *board* is one array of every scalar that elements pass to each other: commands,
link voltages, measurements and outputs. A field that ends in `_at` is a place on it.
"""

from typing import NamedTuple

import numpy as np

DONE, NEW_TOPOLOGY, OUT_OF_BOUNDS, BAD_OUTPUT, NOT_FINITE = range(5)


def _record(integers: str, reals: str = "") -> np.dtype:
    return np.dtype([(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()])


# Fixed: the sizes of the state vector's parts; the first block of each group of output rows, and the first
# gather of each group of probes. Moving: the clock, the present topology and the energy accounts.
RUN = _record(
    "states waves inputs levels averaged rows_at measured_block signal_block audit_block last_block "
    "resistors signal_gather limit_gather first_sample audit_every "
    "step position tries prepared topology topologies edges next_leg recorded audited culprit",
    "step_s spacing window power loss gross supplied_j dissipated_j exchanged_j fed_j",
)
# `gate` is what the modulator asks for and `level` what the leg gives, each +1 or -1. `due` ends a dead time.
LEG = _record(
    "cell arm link command_at latched half",
    "gain halves_per_step offset dead_time wanted m gate level next_compare due",
)
# The legs of one arm on one link. The arm has `level` times the link's voltage from them, at most `span`.
CELL = _record("arm link", "span level moved charge lag")
# Within a step the arm's current is foreseen as `base + slope t`, and its integral starts from `area`.
ARM = _record("blocked_at blocked", "base slope area share reach")
LINK = _record("volt_at feed_a_at feed_w_at", "volts_per_step siemens loss_w least_v feed charge middle")
EDGE = _record("arm link", "time size")
# A diode, switch or core. It keeps its state while its guard, times `sign`, lies between `low` and `high`.
VALVE = _record("state first_bound command_at state_at opening", "low high sign")
RAMP = _record("command_at steps left", "target slope")
CONTROLLER = _record(
    "law measured settings state out out_at outputs delay first_gather last_gather first_wire last_wire "
    "samples next_step",
    "period",
)
WIRE = _record("from_at to_at")
GATHER = _record("to_at held", "limit")
# A gather's first term has its own number. Most have no other; `following` leads to the next, or is 0.
TERM = np.dtype([("from_at", "u4"), ("following", "u4"), ("weight", "f8")])


class Machine(NamedTuple):
    run: np.ndarray
    board: np.ndarray
    now: np.ndarray  # states, source values, arm voltages, and the sources' changes over a step
    trial: np.ndarray
    legs: np.ndarray
    leg_times: np.ndarray  # of each leg's next event
    cells: np.ndarray
    arms: np.ndarray
    links: np.ndarray
    edges: np.ndarray
    valves: np.ndarray
    bounds: np.ndarray  # [a valve's first_bound + its state, low or high]
    ramps: np.ndarray
    controllers: np.ndarray
    wires: np.ndarray
    gathers: np.ndarray
    terms: np.ndarray
    recording: np.ndarray  # [signal, sample]


class Tables(NamedTuple):
    """What each topology met so far needs, along the first axis. Matrices are in `simd.in_blocks` form."""

    valve_states: np.ndarray
    transition: np.ndarray  # [topology, k]: the states after 2**k fine steps
    readout: np.ndarray  # the output rows: arm currents and guards, measurements, signals, the audit's
    response: np.ndarray  # [topology, arm, fine steps, state]: to a step of one volt in that arm
    reaction: np.ndarray  # [topology, first slope or value after a step, arm that steps, arm current]
