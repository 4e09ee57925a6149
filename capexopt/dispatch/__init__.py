"""One year of hours, cleared competitively on given capacities: prices, rents and their slopes."""

from capexopt.dispatch.auction import Auction, Centre, Clearing, Plant, Supply
from capexopt.dispatch.clearing import clear
from capexopt.dispatch.interior import EXACT, SMOOTHED, WORKING

__all__ = [
    "EXACT",
    "SMOOTHED",
    "WORKING",
    "Auction",
    "Centre",
    "Clearing",
    "Plant",
    "Supply",
    "clear",
]
