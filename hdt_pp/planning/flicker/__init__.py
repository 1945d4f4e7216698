"""The flicker and the rapid voltage changes of a duty cycle, without and with the devices."""

from hdt_pp.planning.flicker.assess import assess_flicker
from hdt_pp.planning.flicker.result import FlickerAssessment

__all__ = ["FlickerAssessment", "assess_flicker"]
