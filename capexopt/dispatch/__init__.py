"""One year of hours, cleared competitively on given capacities: prices, rents and their slopes."""

from capexopt.dispatch.auction import Auction, Clearing, Plant, Supply
from capexopt.dispatch.clearing import clear

__all__ = ["Auction", "Clearing", "Plant", "Supply", "clear"]
