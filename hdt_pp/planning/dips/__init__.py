"""The dips and trips that buses can expect in a year, without and with the devices."""

from hdt_pp.planning.dips.assess import assess_dips
from hdt_pp.planning.dips.result import DipAssessment

__all__ = ["DipAssessment", "assess_dips"]
