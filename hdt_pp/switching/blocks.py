"""Control blocks for the devices' compiled controllers.

Space vectors are complex and amplitude-invariant: a balanced set of peak V gives `V exp(j angle)`. A block
with memory takes a record of the type that is named after it, which a controller nests in its own state.
"""

import cmath
import math
from typing import Any

import numpy as np

from hdt_pp._jit import inner_kernel

HALF_ROOT3 = math.sqrt(3.0) / 2

PI = np.dtype([("kp", "f8"), ("ki_dt", "f8"), ("integral", "f8")], align=True)  # ki_dt: ki times the sample
RESONANT = np.dtype([("turn", "c16"), ("gain", "c16"), ("memory", "c16")], align=True)
SOGI = np.dtype([("turn", "c16"), ("gain", "f8"), ("vector", "c16")], align=True)
PLL = np.dtype(
    [
        ("frame", "c16"),  # exp(j angle) of the positive sequence at this sample
        ("positive", "c16"),  # the two sequences' space vectors at this sample
        ("negative", "c16"),
        ("offset", "f8"),  # of the angular frequency from the nominal one
        ("advance", "c16"),  # how far `frame` turns until the next sample
        ("turn", "c16"),  # the same at the nominal frequency
        ("gain", "f8"),
        ("kp", "f8"),
        ("ki", "f8"),
        ("sample_s", "f8"),
        ("floor", "f8"),  # below this magnitude it coasts
        ("most_offset", "f8"),
    ],
    align=True,
)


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
def magnitude(vector: complex) -> float:
    return math.sqrt(vector.real * vector.real + vector.imag * vector.imag)


@inner_kernel
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@inner_kernel
def limit_magnitude(vector: complex, largest: float) -> complex:
    size = magnitude(vector)
    return vector * (largest / size) if size > largest else vector


@inner_kernel
def low_pass(filtered: Any, value: Any, share: float) -> Any:
    """The next output of a first-order filter, real or complex. `share` is `1 - exp(-sample / tau)`."""
    return filtered + share * (value - filtered)


@inner_kernel
def moving_average(window: Any, length: int, count: int, mean: float, value: float) -> float:
    """The next mean of the last `length` values, which `window` holds. `count` numbers the samples."""
    place = count % length
    mean += (value - window[place]) / length
    window[place] = value
    return mean


@inner_kernel
def pi_step(pi: Any, error: float, low: float, high: float) -> float:
    """A PI controller's output within limits. It does not integrate further into a limit."""
    integral = clip(pi.integral + pi.ki_dt * error, low, high)
    output = pi.kp * error + integral
    if not ((output > high and error > 0.0) or (output < low and error < 0.0)):
        pi.integral = integral
    return clip(output, low, high)


@inner_kernel
def resonant_step(resonant: Any, error: Any) -> complex:
    """An integrator that turns by `turn` each sample. The angle of `gain` makes up for the plant's lag.

    For a space vector it acts on one sequence. For a real error, the real part is a resonant term.
    """
    resonant.memory = resonant.memory * resonant.turn + resonant.gain * error
    return resonant.memory


@inner_kernel
def sogi_step(sogi: Any, value: float) -> complex:
    """A single phase's fundamental as a turning vector, whose real part follows `value`."""
    expected = sogi.vector * sogi.turn
    sogi.vector = expected + sogi.gain * (value - expected.real)
    return sogi.vector


def start_sogi(sogi: Any, vector: complex, f_hz: float, sample_s: float, k: float = math.sqrt(2)) -> None:
    """Tune a second-order generalised integrator, settled so that its first sample gives `vector`."""
    angle = 2 * math.pi * f_hz * sample_s
    sogi["turn"], sogi["gain"] = cmath.rect(1.0, angle), 1 - math.exp(-k * angle)
    sogi["vector"] = vector / sogi["turn"]


@inner_kernel
def pll_step(pll: Any, vector: complex) -> complex:
    """Separate the sequences of a space vector, lock to the positive one, and return `frame`."""
    positive, negative = pll.positive * pll.turn, pll.negative * pll.turn.conjugate()
    surprise = pll.gain * (vector - positive - negative)
    pll.positive, pll.negative = positive + surprise, negative + surprise
    frame = pll.frame * pll.advance
    pll.frame = frame * (1.5 - 0.5 * (frame.real * frame.real + frame.imag * frame.imag))
    size = magnitude(pll.positive)
    error = (pll.positive * pll.frame.conjugate()).imag / size if size > pll.floor else 0.0
    pll.offset = clip(pll.offset + pll.ki * pll.sample_s * error, -pll.most_offset, pll.most_offset)
    slip = (pll.offset + pll.kp * error) * pll.sample_s
    pll.advance = pll.turn * complex(1.0 - 0.5 * slip * slip, slip)
    return pll.frame


def start_pll(
    pll: Any,
    vector: complex,
    f_hz: float,
    sample_s: float,
    bandwidth_hz: float = 15.0,
    negative: complex = 0j,
) -> None:
    """Tune a PLL for a damping of 0.707, locked so that its first sample finds these sequences."""
    omega, natural = 2 * math.pi * f_hz, 2 * math.pi * bandwidth_hz
    turn = cmath.rect(1.0, omega * sample_s)
    pll["turn"] = pll["advance"] = turn
    pll["positive"], pll["negative"] = vector / turn, negative * turn
    pll["frame"], pll["offset"] = cmath.rect(1.0, cmath.phase(vector)) / turn, 0.0
    pll["gain"] = (1 - math.exp(-math.sqrt(2) * omega * sample_s)) / 2
    pll["kp"], pll["ki"], pll["sample_s"] = math.sqrt(2) * natural, natural**2, sample_s
    pll["floor"], pll["most_offset"] = 0.05 * abs(vector), 0.1 * omega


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
