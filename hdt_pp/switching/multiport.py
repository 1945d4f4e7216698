"""A passive three-phase circuit with given admittance matrices at the fundamental.

A passive matrix is G - jB with G and B Hermitian and G positive. One congruence makes both diagonal, so the
matrix is a sum of *modes*, each a single R-L or R-C branch behind ideal transformers. A mode's complex
turns ratios are rotations of the space vector, which gives the negative sequence the opposite phase shift.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hdt_pp.switching.circuit import GROUND, Circuit
from hdt_pp.switching.sources import TURN

LEAST_DAMPING = 1e-7  # conductance per susceptance
NO_ADMITTANCE = 1e-11  # relative to a port's own


def modes(admittance: np.ndarray) -> Iterator[tuple[np.ndarray, complex]]:
    """Ratios t and admittances y whose `sum(y t t^H)` is the matrix, less any negative conductance."""
    size = np.sqrt(np.abs(admittance).max(axis=1, initial=0.0))
    size[size == 0] = 1.0
    scaled = admittance / np.outer(size, size)
    conductance, susceptance = (scaled + scaled.conj().T) / 2, (scaled - scaled.conj().T) / 2j
    if not (conductance.imag.any() or susceptance.imag.any()):
        conductance, susceptance = conductance.real, susceptance.real
    values, vectors = np.linalg.eigh(conductance)
    conductance = (vectors * np.maximum(values, 0.0)) @ vectors.conj().T
    values, vectors = np.linalg.eigh(susceptance)
    absolute = (vectors * np.abs(values)) @ vectors.conj().T
    values, vectors = np.linalg.eigh(conductance + absolute)
    root = vectors[:, values > NO_ADMITTANCE] * np.sqrt(values[values > NO_ADMITTANCE])
    inverse = np.linalg.pinv(root).conj().T
    values, vectors = np.linalg.eigh(inverse.conj().T @ (conductance + LEAST_DAMPING * absolute) @ inverse)
    values = np.maximum(values, LEAST_DAMPING / 2)
    root, inverse = root @ (vectors * np.sqrt(values)), inverse @ (vectors / np.sqrt(values))
    values, vectors = np.linalg.eigh(inverse.conj().T @ susceptance @ inverse)
    for ratios, value in zip((size[:, None] * (root @ vectors)).T, values, strict=True):
        largest = ratios[np.argmax(np.abs(ratios))]
        yield ratios / largest, abs(largest) ** 2 * complex(1.0, value)


def add_multiport(
    circuit: Circuit,
    ports: Sequence[Sequence[int]],
    levels_v: Sequence[float],
    positive: np.ndarray,
    zero: np.ndarray,
    f_hz: float,
) -> np.ndarray:
    """Join three-phase ports by these positive- and zero-sequence matrices, in siemens.

    `levels_v` are the ports' nominal voltages. The zero-sequence matrix must be symmetric. Returns the
    positive-sequence matrix as built, which differs from the given one where that is not passive.
    """
    levels = np.asarray(levels_v, float)
    levels = levels / math.sqrt(levels.min() * levels.max())
    turns = math.sqrt(2 / 3) * TURN ** np.arange(3)  # the power-invariant Clarke transform
    built = np.zeros(positive.shape, complex)
    for matrix, axes in ((positive, ("alpha", "beta")), ((zero + zero.T) / 2, ("zero",))):
        for number, (ratios, admittance) in enumerate(modes(matrix * np.outer(levels, levels))):
            if matrix is positive:
                built += admittance * np.outer(ratios / levels, ratios.conj() / levels)
            vector = np.outer(ratios.conj() / levels * (np.abs(ratios) > 1e-12), turns)
            weights = {
                "alpha": vector.real,
                "beta": vector.imag,
                "zero": np.outer(ratios.real / levels, [3**-0.5] * 3),
            }
            for axis in axes:
                inner = circuit.node()
                windings = [
                    (node, GROUND, float(weight))
                    for nodes, row in zip(ports, weights[axis], strict=True)
                    for node, weight in zip(nodes, row, strict=True)
                ]
                circuit.coupling([*windings, (inner, GROUND, -1.0)])
                circuit.impedance(inner, GROUND, 1 / admittance, f_hz, f"mode {number}, {axis} axis")
    return built
