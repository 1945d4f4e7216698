"""Control blocks for the devices' compiled controllers.

Space vectors are complex and amplitude-invariant: a balanced set of peak V gives `V exp(j angle)`. A block
with memory takes a record of the type that is named after it, which a controller nests in its own state.
"""

import math
from typing import Any

import numpy as np

from hdt_pp._jit import inner_kernel
from hdt_pp.devices.parts import clip, magnitude
from hdt_pp.phasors import HALF_ROOT3

PI = np.dtype([("kp", "f8"), ("ki_dt", "f8"), ("integral", "f8")], align=True)  # ki_dt: ki times the sample


@inner_kernel
def clarke(abc: Any) -> complex:
    return complex((2.0 * abc[0] - abc[1] - abc[2]) / 3.0, (abc[1] - abc[2]) / (2.0 * HALF_ROOT3))


@inner_kernel
def zero_sequence(abc: Any) -> float:
    return (abc[0] + abc[1] + abc[2]) / 3.0


@inner_kernel
def phase_value(vector: complex, phase: int) -> float:
    """Phase a (0), b (1) or c (2) of a space vector."""
    if phase == 0:
        return vector.real
    return -0.5 * vector.real + (HALF_ROOT3 if phase == 1 else -HALF_ROOT3) * vector.imag


@inner_kernel
def unit(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@inner_kernel
def limit_magnitude(vector: complex, largest: float) -> complex:
    size = magnitude(vector)
    return vector * (largest / size) if size > largest else vector


@inner_kernel
def low_pass(filtered: Any, value: Any, share: float) -> Any:
    """The next output of a first-order filter, real or complex. `share` is `1 - exp(-sample / tau)`."""
    return filtered + share * (value - filtered)


@inner_kernel
def pi_step(pi: Any, error: float, low: float, high: float) -> float:
    """A PI controller's output within limits. It does not integrate further into a limit."""
    integral = clip(pi.integral + pi.ki_dt * error, low, high)
    output = pi.kp * error + integral
    if not ((output > high and error > 0.0) or (output < low and error < 0.0)):
        pi.integral = integral
    return clip(output, low, high)


@inner_kernel
def min_max_modulation(vector: complex, zero: float, v_dc: float, m: Any, legs: int) -> float:
    """Write the indices of three or four legs to `m`, centred between the rails by a common voltage.

    `zero` is the zero-sequence voltage against the fourth leg. Voltages that the link cannot give are scaled
    down together, and the share that is given is returned.
    """
    highest = lowest = 0.0 if legs == 4 else vector.real + zero
    for phase in range(3):
        m[phase] = phase_value(vector, phase) + zero
        highest, lowest = max(highest, m[phase]), min(lowest, m[phase])
    if legs == 4:
        m[3] = 0.0
    span = max(highest - lowest, v_dc, 1e-9)
    for leg in range(legs):
        m[leg] = (2.0 * m[leg] - highest - lowest) / span
    return max(v_dc, 0.0) / span
