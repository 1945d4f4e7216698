"""The two ways in which a design can fail."""

from hdt_pp.errors import InputError


class ConflictingBounds(InputError):
    """Two constraints leave no room for a value. `constraints` holds their names, the lower bound first."""

    def __init__(self, message: str, constraints: tuple[str, str] = ("", "")) -> None:
        super().__init__(message)
        self.constraints = constraints


class UnstableLoop(InputError):
    """A closed loop is not stable with the given values. `pole_radius` is that of its worst pole."""

    def __init__(self, message: str, loop: str = "", pole_radius: float = float("nan")) -> None:
        super().__init__(message)
        self.loop = loop
        self.pole_radius = pole_radius
