"""One year of an hourly market, hour by hour. It is dispatched again, so a result need not hold it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from capexopt.checks.dispatch import DISPATCH_ERROR, dispatch_errors
from capexopt.dispatch import Auction, Clearing, clear, emitting
from capexopt.equations.hourly import auction_at
from capexopt.errors import SolveError
from capexopt.readable import encodable
from capexopt.scenario.policies.carbon_price import CarbonPrice
from capexopt.scenario.policies.emissions_cap import EmissionsCap
from capexopt.scenario.scenario import Scenario
from capexopt.scenario.values import value_in

_MISSED = 0.02  # of a cap, as its check allows at the default tolerance
_NEARBY = 0.04  # of the reference price: how far from the reported carbon price a jump in emissions is sought


def hours_table(
    scenario: Scenario, time: float, capacities: np.ndarray, subsidies: Sequence[float], carbon_price: float
) -> pd.DataFrame:
    """If emissions jump at this carbon price, the hours mix both sides so as to meet the cap."""

    def checked(auction: Auction, start: Clearing | None = None) -> Clearing:
        clearing = clear(auction, capacities, start)
        for name, error in dispatch_errors(auction, capacities, clearing).items():
            if not error <= DISPATCH_ERROR:
                raise SolveError(
                    f"the check '{name}' failed at time {time:g}: {error:.3g}. Try a time nearby."
                )
        return clearing

    auction = auction_at(scenario, time, subsidies, carbon_price)
    clearing = checked(auction)
    origin, reach = scenario.start_year or 0, _NEARBY * auction.reference_price
    taxes = (each for each in scenario.policies if isinstance(each, CarbonPrice))
    tax = sum(float(each.at(time, origin, scenario.horizon)) for each in taxes)
    caps = (each for each in scenario.policies if isinstance(each, EmissionsCap))
    limits = [float(value_in(cap.limit, origin + time)) for cap in caps if cap.in_force(time, origin)]
    if limits and (met := emitting(min(limits), _MISSED, auction, clearing, reach, tax, checked)):
        clearing = met[1]
    columns = [("price_per_mwh", clearing.price), ("load_mw", auction.load), ("demand_mw", clearing.demand)]
    for k, plant in enumerate(auction.plants):
        columns.append((f"{plant.name}_mw", clearing.output[k] - clearing.charging[k]))
        if plant.duration is not None:
            columns.append((f"{plant.name}_stored_mwh", clearing.stored[k]))
        elif isinstance(plant.availability, np.ndarray):
            spare = capacities[k] * plant.availability - clearing.output[k]
            columns.append((f"{plant.name}_curtailed_mw", np.maximum(spare, 0)))
    columns += [
        (f"{each.name}_mw", row) for each, row in zip(auction.supplies, clearing.supply_output, strict=True)
    ]
    table: dict[str, np.ndarray] = {}
    for name, values in columns:
        while name in table:  # such as a plant called "load"
            name = f"plant_{name}"
        table[name] = values
    return pd.DataFrame(table).rename(columns=encodable).rename_axis("hour")
