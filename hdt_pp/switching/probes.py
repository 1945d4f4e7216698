"""What can be read from a circuit, and what can be set in it."""

from collections.abc import Mapping
from dataclasses import dataclass

# ("node", n), ("current", branch) and ("flux", branch) belong to the linear network. ("link", k),
# ("closed", branch) and ("output", slot) are kept outside it.
Quantity = tuple[str, int]
NETWORK_KINDS = ("node", "current", "flux")


class Probe:
    """A linear combination of a circuit's quantities. Probes can be added, subtracted and scaled."""

    __slots__ = ("terms",)
    __array_ufunc__ = None  # so that a numpy number times a probe is a probe

    def __init__(self, terms: Mapping[Quantity, float] | None = None) -> None:
        self.terms = {quantity: float(weight) for quantity, weight in (terms or {}).items() if weight}

    def __add__(self, other: "Probe | int") -> "Probe":
        if not isinstance(other, Probe):
            return self if other == 0 else NotImplemented
        terms = dict(self.terms)
        for quantity, weight in other.terms.items():
            terms[quantity] = terms.get(quantity, 0.0) + weight
        return Probe(terms)

    __radd__ = __add__

    def __mul__(self, factor: float) -> "Probe":
        return Probe({quantity: factor * weight for quantity, weight in self.terms.items()})

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> "Probe":
        return self * (1 / divisor)

    def __neg__(self) -> "Probe":
        return self * -1.0

    def __sub__(self, other: "Probe") -> "Probe":
        return self + -other

    def __repr__(self) -> str:
        return f"Probe({self.terms})"

    def in_network(self) -> "Probe":
        """The part that the linear network's states and inputs determine."""
        return Probe({key: weight for key, weight in self.terms.items() if key[0] in NETWORK_KINDS})


def probe_of(kind: str, index: int) -> Probe:
    return Probe({(kind, index): 1.0})


@dataclass(eq=False)
class Command:
    """A value that a controller sets. An action may set `value` too, where no controller does."""

    slot: int
    value: float = 0.0
