"""Conditions between the tables of a scenario on plants that age,
unequal owners and a market that goes on.
"""

from collections.abc import Iterator
from typing import Any

from capexopt import limits
from capexopt.scenario.section import Fault
from capexopt.scenario.values import largest, value_in

_SAME_YEAR = 1e-6


def _game(scenario: Any) -> str:
    return scenario.game or ("competitive" if scenario.fleet.count is None else "mean-field")


def _keys_of_unequal_owners(scenario: Any) -> Iterator[str]:
    if scenario.fleet.own_cost_factors() is not None:
        yield "fleet.cost_factor_column" if scenario.fleet.kind == "table" else "fleet.cost_factors"
    if scenario.fleet.own_discount_rates() is not None:
        yield "fleet.discount_rate_column" if scenario.fleet.kind == "table" else "fleet.discount_rates"
    if scenario.technology.economies_of_scale is not None:
        yield "technology.economies_of_scale"


def orders_arrive_in_time(scenario: Any) -> Iterator[Fault]:
    lead_time = scenario.technology.lead_time
    if lead_time >= scenario.horizon:
        yield (
            "technology.lead_time",
            f"is {lead_time:g} years, so no order would run within the horizon of {scenario.horizon:g}. "
            "Shorten it, or lengthen the horizon.",
        )
    if 0 < lead_time < limits.SHORTEST_LEAD_TIME:
        yield (
            "technology.lead_time",
            f"is {lead_time:g} years. Give 0, or at least {limits.SHORTEST_LEAD_TIME}.",
        )
    if scenario.fleet.pipeline and not lead_time:
        yield (
            "fleet.pipeline",
            "needs technology.lead_time to arrive over. Give that, or add it to the fleet.",
        )


def first_years_can_be_used(scenario: Any) -> Iterator[Fault]:
    if getattr(scenario.fleet, "year_column", None) is None:
        return
    key = "fleet.year_column"
    if scenario.fleet.remaining is not None:
        yield key, "and fleet.remaining both say when the fleet closes. Remove one."
    if scenario.start_year is None:
        yield key, "gives calendar years, so it needs start_year. Add that."
    if scenario.technology.lifetime is None:
        yield key, "needs technology.lifetime to tell when plants close. Give that, or remove the column."


def some_plant_runs_until_orders_arrive(scenario: Any) -> Iterator[Fault]:
    if scenario.price.kind != "inverse":
        return
    technology, origin = scenario.technology, scenario.start_year or 0
    closing = scenario.fleet.closing(technology.lifetime, origin)
    until = 0 if scenario.fleet.pipeline else technology.lead_time
    if closing is not None and value_in(closing, origin + until + _SAME_YEAR) <= 0:
        when = "before any order can run, where the inverse price is infinite"
        if getattr(scenario.fleet, "year_column", None) is None:
            yield "fleet.remaining", f"reaches 0 {when}. Close the fleet later."
        else:
            yield "fleet.year_column", f"closes every plant {when}. Check technology.lifetime."


def unequal_owners_have_market_power(scenario: Any) -> Iterator[Fault]:
    if _game(scenario) == "competitive":
        for key in _keys_of_unequal_owners(scenario):
            yield (
                key,
                "tells owners apart, and the competitive game has only totals. "
                'Set game = "nash" or "mean-field".',
            )


def noise_has_one_state(scenario: Any) -> Iterator[Fault]:
    """On the grid, producers differ in their capacity and in nothing else."""
    technology, fleet = scenario.technology, scenario.fleet
    if not technology.volatility:
        return
    keys = list(_keys_of_unequal_owners(scenario))
    if technology.lifetime is not None:
        keys.append("technology.lifetime")
    if technology.lead_time:
        keys.append("technology.lead_time")
    if fleet.remaining is not None:
        keys.append("fleet.remaining")
    for place, policy in enumerate(scenario.policies):
        if getattr(policy, "term", None) is not None:
            keys.append(f"policies.{place}.term")
    for key in keys:
        yield key, "cannot be honoured with noise. Remove it, or set technology.volatility to 0."


def the_far_future_fades(scenario: Any) -> Iterator[Fault]:
    if scenario.after_horizon != "continue":
        return
    technology, own_rates = scenario.technology, scenario.fleet.own_discount_rates()
    rates = [scenario.discount_rate, *([] if own_rates is None else own_rates)]
    least = max(limits.LEAST_FADING, (max(rates) + technology.decay) / limits.RATE_SPREAD)
    if min(rates) < least:
        yield (
            "after_horizon",
            f'is "continue", but at a discount rate of {min(rates):g} the far future never ceases to matter. '
            f'Give rates of at least {least:.2g}, or use "stop".',
        )
    variance = technology.volatility**2
    most = scenario.discount_rate + 2 * technology.decay - limits.LEAST_FADING
    if scenario.price.kind in ("linear", "table") and variance > max(most, 0):
        yield (
            "technology.volatility",
            'is too high for after_horizon = "continue": '
            f"under a {scenario.price.kind} price, expected losses "
            "would grow faster than they are discounted. "
            f'Give at most {max(most, 0) ** 0.5:.2g}, or use "stop".',
        )


def credits_leave_a_cost(scenario: Any) -> Iterator[Fault]:
    origin = scenario.start_year or 0
    credits = {k: policy for k, policy in enumerate(scenario.policies) if policy.kind == "investment-credit"}
    for place, policy in credits.items():
        first = max(policy.window(origin)[0], 0)
        total = sum(largest(other.share) for other in credits.values() if other.in_force(first, origin))
        if total >= 1:
            yield (
                f"policies.{place}.share",
                f"brings the credits in force to {total:g} of the cost, so building would be free. "
                "Keep them below 1.",
            )


RULES = (
    orders_arrive_in_time,
    first_years_can_be_used,
    some_plant_runs_until_orders_arrive,
    unequal_owners_have_market_power,
    noise_has_one_state,
    the_far_future_fades,
    credits_leave_a_cost,
)
