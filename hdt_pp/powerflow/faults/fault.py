"""A short circuit: what it joins, where and when."""

from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from hdt_pp.checks import is_index, number
from hdt_pp.errors import InputError
from hdt_pp.grid.sequences import PHASES, TO_PHASES, TO_SEQUENCES

# Kind -> the phases that it involves unless told otherwise.
KINDS = {"3ph": "abc", "2ph": "bc", "2ph_ground": "bc", "1ph": "a"}
EARTH_FAULTS = ("2ph_ground", "1ph")


@dataclass(frozen=True)
class ShortCircuit:
    """What the solvers need of an `hp.Fault`, which describes these fields."""

    bus: int | None = None
    kind: str = "3ph"
    r_ohm: float = 0.0
    start_s: float = 0.04
    duration_s: float = 0.1
    _: KW_ONLY
    line: int | None = None
    position: float = 0.5
    phases: str | None = None

    def __post_init__(self) -> None:
        if (self.bus is None) == (self.line is None):
            raise InputError("Fault: give either a bus or a line.")
        table, index = self.place
        if not is_index(index):
            raise InputError(f"Fault, argument {table!r}, is {index!r}. Give an index of net.{table}.")
        if not isinstance(self.kind, str) or self.kind not in KINDS:
            raise InputError(f"Fault, argument 'kind', is {self.kind!r}; use one of {', '.join(KINDS)}.")
        number(self.r_ohm, "Fault, argument 'r_ohm',", at_least=0)
        number(self.start_s, "Fault, argument 'start_s',", at_least=0)
        number(self.duration_s, "Fault, argument 'duration_s',", above=0)
        number(self.position, "Fault, argument 'position',", at_least=0, at_most=1)
        usual, named = KINDS[self.kind], self.faulted_phases
        if not isinstance(named, str) or not len(usual) == len(named) == len(set(named) & set(PHASES)):
            raise InputError(
                f"Fault, argument 'phases', is {named!r}. For {self.kind!r} name {len(usual)} of a, b and c, "
                f"such as {usual!r}."
            )

    @property
    def place(self) -> tuple[str, Any]:
        """The table and the index of what is faulted."""
        return ("bus", self.bus) if self.line is None else ("line", self.line)

    @property
    def faulted_phases(self) -> str:
        return KINDS[self.kind] if self.phases is None else self.phases


def current_paths(kind: str, phases: str) -> np.ndarray:
    """[sequence, sequence]: the projection onto the currents that this fault can carry."""
    faulted = np.array([phase in phases for phase in PHASES], float)
    paths = np.diag(faulted)
    if kind not in EARTH_FAULTS:
        paths -= np.outer(faulted, faulted) / faulted.sum()
    in_sequences = TO_SEQUENCES @ paths @ TO_PHASES
    return np.where(np.abs(in_sequences) < 1e-12, 0.0, in_sequences)
