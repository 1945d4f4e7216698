"""Short circuits on the sequence networks."""

from hdt_pp.powerflow.faults.fault import EARTH_FAULTS, KINDS, ShortCircuit
from hdt_pp.powerflow.faults.network import FaultNetwork

__all__ = ["EARTH_FAULTS", "KINDS", "FaultNetwork", "ShortCircuit"]
