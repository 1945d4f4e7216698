"""From a nameplate to hardware and controllers: pure functions in SI units."""

from hdt_pp.design.errors import ConflictingBounds, UnstableLoop

__all__ = ["ConflictingBounds", "UnstableLoop"]
