"""Estimate a crowding cost: history → evidence → trials → profile → verdict → estimate."""

from capexopt.studies.crowding.estimate import CrowdingEstimate
from capexopt.studies.crowding.estimation import estimate_crowding

__all__ = ["CrowdingEstimate", "estimate_crowding"]
