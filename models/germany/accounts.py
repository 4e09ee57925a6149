"""What a case costs, and who pays. All money is discounted to the start, and covers the horizon only."""

import numpy as np
import pandas as pd

YEARS_APART = 3  # of the dispatches at which the other plants' costs are taken
SAMPLES = 401  # even times over the horizon, for means and integrals


def accounts(result, scheme):
    summary = result.summary
    paid, taken = (summary[f"public_{side}_by_policy"].get(scheme, 0.0) for side in ("spending", "receipts"))
    is_support = scheme != "carbon price"
    return pd.Series(
        {
            "system_cost": capital_cost(result) + summary["operating_cost"] + other_costs(result),
            "support": is_support * (paid - taken),
            "support_owed": summary["support_owed"],
            "carbon_revenue": discounted(
                result, lambda path: path["carbon_price_per_t"] * path["emissions_t_per_year"]
            ),
            "consumers_gain_before_levies": summary["consumer_surplus"],
            "discounted_tonnes": discounted(result, lambda path: path["emissions_t_per_year"]),
        }
    )


def capital_cost(result):
    """Each investment is spread over its plant's life, and the years after the horizon are left out."""
    scenario, yearly = result.scenario, result.yearly
    life = yearly["technology"].map(lambda name: scenario.technologies[name].lifetime)
    used = np.minimum(life, scenario.horizon - (yearly["start_time"] + yearly["end_time"]) / 2)
    share = np.expm1(-scenario.discount_rate * used) / np.expm1(-scenario.discount_rate * life)
    return (share * yearly["discounted_investment"]).sum()


def other_costs(result):
    """Of the supply steps, without carbon, and the worth of the demand that high prices turn away."""
    scenario, price, total = result.scenario, result.scenario.price, 0.0
    count = int(np.ceil(scenario.horizon / YEARS_APART))
    for t in (np.arange(count) + 0.5) * scenario.horizon / count:
        year = scenario.start_year + t
        hours = result.hours(year)
        lost = hours["load_mw"] - hours["demand_mw"]
        cost = lost * price.reference_price * (1 + lost / (2 * price.elasticity * hours["load_mw"]))
        for name, step in price.supply.items():
            size, output = value_in(step.capacity, year) - step.minimum, hours[f"{name}_mw"] - step.minimum
            if size > 0:
                cost += output * (
                    value_in(step.cost, year) + value_in(step.spread, year) * output / (2 * size)
                )
        total += 8760 * cost.mean() * np.exp(-scenario.discount_rate * t) * scenario.horizon / count
    return total


def value_in(value, year):
    """Of a number or a year table."""
    return np.interp(year, *zip(*value.items(), strict=True)) if hasattr(value, "items") else value


def discounted(result, flow):
    t = np.linspace(0, result.scenario.horizon, SAMPLES)
    return np.trapezoid(np.exp(-result.scenario.discount_rate * t) * flow(result.at(t)), t)


def changes(case, base):
    """From the accounts of a base case, in billions, with the cost of each tonne avoided."""
    change = case - base
    avoided = -change.pop("discounted_tonnes")
    return {**(change / 1e9), "cost_per_tonne": change["system_cost"] / avoided if avoided > 0 else np.nan}
