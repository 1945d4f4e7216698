"""Multi-resonant state feedback and harmonic observers, both by LQR (Carreno, chapter 5).

Signals are space vectors `α + jβ`. The thesis's real resonator at order `h` is the pair of rotating
modes `+h` and `-h`. In that form the sequences come apart by themselves (section 5.2.5), and the gains
survive rounding.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import linalg

from hdt_pp.checks import positive, within
from hdt_pp.design.linear import System, delayed, discretise, lqr
from hdt_pp.errors import InputError


def both_sequences(harmonics: Sequence[int]) -> NDArray:
    """The signed orders `h1, -h1, h2, -h2, ...`."""
    return np.array([sign * order for order in harmonics for sign in (1, -1)])


def turns(harmonics: Sequence[int], f_hz: float, ts_s: float) -> NDArray:
    """The factor by which each mode of `both_sequences` turns in one sample."""
    positive(f_hz=f_hz, ts_s=ts_s)
    for order in harmonics:
        within(0, 0.5 / (f_hz * ts_s), ends="()", harmonics=order)
    if len(set(harmonics)) != len(harmonics) or not len(harmonics):
        raise InputError(f"harmonics is {harmonics!r}. Give at least one order, and each once.")
    return np.exp(2j * math.pi * f_hz * ts_s * both_sequences(harmonics))


@dataclass(frozen=True, eq=False)
class StateFeedback:
    """`u = -state_gains · x - Σ w`, with `w[k+1] = turns · w[k] + mode_gains · error[k]` (eq. 5.1.16).

    `x` is the filter's states and then the input being applied. The error is measurement minus reference;
    `errors` holds, for each mode, the row that takes the measurement from `x`.
    """

    state_gains: NDArray
    turns: NDArray
    mode_gains: NDArray
    errors: NDArray

    def loop_gain(self, plant: System, f_hz: ArrayLike) -> NDArray:
        """The return ratio at the converter's input, for a plant from `with_delay`.

        The plant may have states of its load between the filter's and the delayed input.
        """
        z = np.exp(2j * np.pi * np.asarray(f_hz) * plant.ts_s)
        states = _state_response(plant, z)[:, [*range(len(self.state_gains) - 1), -1]]
        resonant = (states @ self.errors.T) * self.mode_gains / (z[:, None] - self.turns)
        return states @ self.state_gains + resonant.sum(1)


def _state_response(plant: System, z: NDArray) -> NDArray:
    return np.linalg.inv(z[:, None, None] * np.eye(len(plant.a)) - plant.a) @ plant.b[:, 0]


def _on_first_state(modes: NDArray, size: int) -> NDArray:
    return np.tile(np.eye(size)[0], (len(modes), 1))


def with_delay(plant: System, ts_s: float) -> System:
    """A continuous filter sampled with a hold and one sample of computation delay (eq. 5.1.7)."""
    return delayed(discretise(plant, ts_s))


def multi_resonant_lqr(
    plant: System, weights: ArrayLike, harmonics: Sequence[int], f_hz: float, decay_per_s: ArrayLike
) -> StateFeedback:
    """The LQR of eqs. 5.1.15-5.1.18 for a sampled plant and a bank of resonators on its first state.

    Args:
        plant: from `with_delay`.
        weights: the diagonal of Q for the plant's states; R is 1.
        harmonics, f_hz: the orders to follow, and the frequency of order 1.
        decay_per_s: how fast the error shall die away; one rate, or one for each order and sign. Near an
            open-loop pole on the unit circle the return-difference identity gives the weight for that.
    """
    q, size, modes = np.asarray(weights, dtype=float), len(plant.a), turns(harmonics, f_hz, plant.ts_s)
    response = np.abs(_state_response(plant, modes))
    scale = np.asarray(decay_per_s) * plant.ts_s * np.sqrt(1 + response**2 @ q) / response[:, 0]
    a = linalg.block_diag(plant.a, np.diag(modes))
    a[size:, 0] = scale
    b = np.vstack([plant.b, np.zeros((len(modes), 1))])
    gain = lqr(a, b, np.diag(np.concatenate([q, np.ones(len(modes))])), np.eye(1))[0]
    return StateFeedback(gain[:size].real, modes, gain[size:] * scale, _on_first_state(modes, size))


def with_modes(
    feedback: StateFeedback,
    plant: System,
    reads: Sequence[int],
    modes: NDArray,
    error: ArrayLike,
    decay_per_s: float,
    largest_gain: float,
) -> StateFeedback:
    """Add resonators around a closed loop, each with the phase that moves its pole straight inward.

    `plant` may be richer than the one that `feedback` was made for; `reads` are the states that it uses,
    and `error` is a row on those. A mode that would need more than `largest_gain` of input per unit of error
    is left slower: the gain that suits a weak grid is unstable on a stiff one.
    """
    a = closed_loop(plant, (feedback, reads))
    b = np.pad(plant.b, ((0, len(a) - len(plant.a)), (0, 0)))
    reach = _state_response(System(a, b, plant.c, plant.d), modes)[:, list(reads)] @ error
    gains = modes * np.exp(-1j * np.angle(reach)) * np.minimum(1 / np.abs(reach), largest_gain)
    return StateFeedback(
        feedback.state_gains,
        np.concatenate([feedback.turns, modes]),
        np.concatenate([feedback.mode_gains, decay_per_s * plant.ts_s * gains]),
        np.vstack([feedback.errors, np.tile(error, (len(modes), 1))]),
    )


def tabulated_resonator(order: int, f_hz: float, ts_s: float, input_gain: float = 1e4) -> System:
    """The resonator of Tables 5.3 and 5.7: `[[0, 1], [-w², 0]]` with input `[0, input_gain]`, held."""
    a = np.array([[0.0, 1.0], [-((2 * math.pi * f_hz * order) ** 2), 0.0]])
    return discretise(System(a, np.array([[0.0], [input_gain]]), np.eye(2), np.zeros((2, 1))), ts_s)


def tabulated_feedback(
    gains: Sequence[float], harmonics: Sequence[int], f_hz: float, ts_s: float, input_gain: float = 1e4
) -> StateFeedback:
    """Gains as Tables 5.2 and 5.6 list them: the plant's states, the delayed input, two per harmonic."""
    size = len(gains) - 2 * len(harmonics)
    if size not in (3, 4):
        raise InputError(
            f"gains has {len(gains)} entries for {len(harmonics)} harmonics. Give two per harmonic, after "
            "three for the series converter or four for the shunt converter."
        )
    modes, residues = turns(harmonics, f_hz, ts_s), []
    for k, order in enumerate(harmonics):
        resonator = tabulated_resonator(order, f_hz, ts_s, input_gain)
        pair = np.array(gains[size + 2 * k : size + 2 * k + 2])
        for z in modes[2 * k : 2 * k + 2]:
            projection = (resonator.a - z.conjugate() * np.eye(2)) / (2j * z.imag)
            residues.append(pair @ projection @ resonator.b[:, 0])
    state_gains = np.array(gains[:size], dtype=float)
    return StateFeedback(state_gains, modes, np.array(residues), _on_first_state(modes, size))


def closed_loop(plant: System, *feedbacks: tuple[StateFeedback, Sequence[int]]) -> NDArray:
    """State matrix of a plant from `with_delay` under one feedback per input, without observers (eq. 5.3.1).

    Each feedback comes with the indices of the states that it reads.
    """
    a = linalg.block_diag(plant.a, *(np.diag(feedback.turns) for feedback, _ in feedbacks))
    size = start = len(plant.a)
    for drive, (feedback, reads) in zip(plant.b.T, feedbacks, strict=True):
        own = slice(start, start + len(feedback.turns))
        a[:size, list(reads)] -= np.outer(drive, feedback.state_gains)
        a[:size, own] -= drive[:, None]
        a[own, list(reads)] = feedback.mode_gains[:, None] * feedback.errors
        start = own.stop
    return a


@dataclass(frozen=True, eq=False)
class HarmonicObserver:
    """Splits a signal `y` into rotating modes `x`: turn them, then add `gains · (y - Σ x)` (eq. 5.2.23)."""

    turns: NDArray
    gains: NDArray

    def error_matrix(self) -> NDArray:
        """The state matrix of the estimation error."""
        return (np.eye(len(self.turns)) - self.gains[:, None]) * self.turns


def harmonic_observer(
    harmonics: Sequence[int], f_hz: float, ts_s: float, decay_per_s: ArrayLike
) -> HarmonicObserver:
    """The observer of section 5.2.4 by the dual LQR (eq. A.2.7); `decay_per_s` is one rate or one a mode."""
    modes = turns(harmonics, f_hz, ts_s)
    noise = np.diag(np.broadcast_to((np.asarray(decay_per_s) * ts_s) ** 2, modes.shape))
    predictor = lqr(np.diag(modes.conj()), np.ones((len(modes), 1)), noise, np.eye(1))[0].conj()
    return HarmonicObserver(modes, predictor / modes)
