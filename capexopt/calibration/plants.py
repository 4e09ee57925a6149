"""What is known of power plants in any country, before any price is seen."""

from typing import NamedTuple


class Fuel(NamedTuple):
    carbon: float  # t/MWh of fuel
    best: float  # efficiencies: of the newest plants,
    typical: float  # of those that usually set the price,
    worst: float  # and of the oldest, or of open-cycle turbines
    share: float  # of installed capacity that is offered at these costs, as first guessed
    cost: float  # of a MWh of fuel where its price is not given, as first guessed, in mean power prices


FUELS = {
    "lignite": Fuel(carbon=0.40, best=0.42, typical=0.37, worst=0.32, share=0.75, cost=0.1),
    "coal": Fuel(carbon=0.34, best=0.45, typical=0.40, worst=0.35, share=0.7, cost=0.3),
    "gas": Fuel(carbon=0.20, best=0.59, typical=0.52, worst=0.35, share=0.6, cost=0.5),
    "oil": Fuel(carbon=0.27, best=0.40, typical=0.35, worst=0.30, share=0.6, cost=1.0),
}

MUST_RUN = {"nuclear": 0.85, "hydro": 0.35, "biomass": 0.6}
"""Plants that run at any price, each with its usual mean output as a share of capacity."""

CARBON_PRICE = "carbon_price"


def capacity_column(name: str) -> str:
    return f"{name}_mw"


def price_column(fuel: str) -> str:
    return f"{fuel}_price"
