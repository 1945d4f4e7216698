"""The 120 degree operator, and symmetrical components of single phasors."""

import math
from collections.abc import Sequence

ROOT2 = math.sqrt(2.0)  # from rms to peak
HALF_ROOT3 = math.sqrt(3.0) / 2
TURN = complex(-0.5, HALF_ROOT3)  # Fortescue's a = exp(j 2 pi / 3)


def balanced(phasor: complex, sequence: int = 1) -> list[complex]:
    """The phasors of phases a, b and c in a positive (1), negative (2) or zero (0) sequence."""
    return [phasor * TURN ** (-sequence * phase) for phase in range(3)]


def sequence_phasor(phases: Sequence[complex], sequence: int = 1) -> complex:
    """Phase a's share of one symmetrical component."""
    return sum(phasor * TURN ** (sequence * phase) for phase, phasor in enumerate(phases)) / 3
