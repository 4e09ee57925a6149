"""One year of hours, cleared competitively on given capacities: prices, rents and their slopes."""

from capexopt.dispatch.auction import Auction, Centre, Clearing, Plant, Supply
from capexopt.dispatch.capped import emitting
from capexopt.dispatch.clearing import clear
from capexopt.dispatch.interior import EXACT, SLOPES, SMOOTHED, WORKING

__all__ = [
    "EXACT",
    "SLOPES",
    "SMOOTHED",
    "WORKING",
    "Auction",
    "Centre",
    "Clearing",
    "Plant",
    "Supply",
    "clear",
    "emitting",
]
