"""Conditions between a scenario's tables on plants that age, unequal owners and a market that goes on."""

from collections.abc import Iterator
from itertools import combinations
from math import inf, nextafter
from typing import Any

from capexopt import limits
from capexopt.scenario.plants import Plant, for_each_plant, game_of, plants
from capexopt.scenario.section import Fault
from capexopt.scenario.values import value_in

_SAME_YEAR = 1e-6


def _keys_of_unequal_owners(plant: Plant) -> Iterator[str]:
    fleet, key = plant.fleet, plant.fleet_key
    if fleet.own_cost_factors() is not None:
        yield f"{key}.cost_factor_column" if fleet.kind == "table" else f"{key}.cost_factors"
    if fleet.own_discount_rates() is not None:
        yield f"{key}.discount_rate_column" if fleet.kind == "table" else f"{key}.discount_rates"
    if plant.technology.economies_of_scale is not None:
        yield f"{plant.key}.economies_of_scale"


@for_each_plant
def orders_arrive_in_time(scenario: Any, plant: Plant) -> Iterator[Fault]:
    key, lead_time = f"{plant.key}.lead_time", plant.technology.lead_time
    if lead_time >= scenario.horizon:
        yield (
            key,
            f"is {lead_time:g} years, so no order would run within the horizon of {scenario.horizon:g}. "
            "Shorten it, or lengthen the horizon.",
        )
    if 0 < lead_time < limits.SHORTEST_LEAD_TIME:
        yield key, f"is {lead_time:g} years. Give 0, or at least {limits.SHORTEST_LEAD_TIME}."
    if plant.fleet.pipeline and not lead_time:
        yield f"{plant.fleet_key}.pipeline", f"needs {key} to arrive over. Give that, or add it to the fleet."


@for_each_plant
def first_years_can_be_used(scenario: Any, plant: Plant) -> Iterator[Fault]:
    if getattr(plant.fleet, "year_column", None) is None:
        return
    key = f"{plant.fleet_key}.year_column"
    if plant.fleet.remaining is not None:
        yield key, f"and {plant.fleet_key}.remaining both say when the fleet closes. Remove one."
    if scenario.start_year is None:
        yield key, "gives calendar years, so it needs start_year. Add that."
    if plant.technology.lifetime is None:
        yield key, f"needs {plant.key}.lifetime to tell when plants close. Give that, or remove the column."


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


@for_each_plant
def unequal_owners_have_market_power(scenario: Any, plant: Plant) -> Iterator[Fault]:
    if game_of(scenario) == "competitive":
        for key in _keys_of_unequal_owners(plant):
            yield (
                key,
                "tells owners apart, and the competitive game has only totals. "
                'Set game = "nash" or "mean-field".',
            )


@for_each_plant
def noise_has_one_state(scenario: Any, plant: Plant) -> Iterator[Fault]:
    """On the grid, producers differ in their capacity and in nothing else."""
    technology, fleet = plant.technology, plant.fleet
    if not technology.volatility:
        return
    keys = list(_keys_of_unequal_owners(plant))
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
    rates = [scenario.discount_rate]
    for plant in plants(scenario):
        if (own_rates := plant.fleet.own_discount_rates()) is not None:
            rates += list(own_rates)
    decay = max(plant.technology.decay for plant in plants(scenario))
    least = max(limits.LEAST_FADING, (max(rates) + decay) / limits.RATE_SPREAD)
    if min(rates) < least:
        yield (
            "after_horizon",
            f'is "continue", but at a discount rate of {min(rates):g} the far future never ceases to matter. '
            f'Give rates of at least {least:.2g}, or use "stop".',
        )
    if scenario.technologies:
        return
    technology = scenario.technology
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


def _policies_for(scenario: Any, plant: Plant, kind: str) -> dict[int, Any]:
    """Those of one kind that reach the plant, by their place."""
    return {
        place: policy
        for place, policy in enumerate(scenario.policies)
        if policy.kind == kind and (not plant.name or plant.name in policy.applies_to(scenario))
    }


@for_each_plant
def credits_leave_a_cost(scenario: Any, plant: Plant) -> Iterator[Fault]:
    origin = scenario.start_year or 0
    credits = _policies_for(scenario, plant, "investment-credit")
    cost = f"the cost of {plant.name}" if plant.name else "the cost"
    bends = [year - origin for each in credits.values() for year in getattr(each.share, "years", ())]
    edges = [max(edge, 0) for each in credits.values() for edge in each.window(origin) if edge < inf]
    times = [side for t in (*edges, *bends) for side in (t, nextafter(t, -inf)) if side >= 0]
    times = [t for t in times if t < scenario.horizon or scenario.after_horizon == "continue"]

    def total_at(t: float) -> float:
        year = origin + min(t, scenario.horizon)
        return sum(each.level(year) for each in credits.values() if each.in_force(t, origin))

    for place, policy in credits.items():
        if (total := max((total_at(t) for t in times if policy.in_force(t, origin)), default=0)) >= 1:
            yield (
                f"policies.{place}.share",
                f"brings the credits in force to {total:g} of {cost}, so building would be free. "
                "Keep them below 1.",
            )
            return


@for_each_plant
def output_has_one_contract(scenario: Any, plant: Plant) -> Iterator[Fault]:
    """Each contract takes the price away, so under two the producers would pay it back twice."""
    contracts = _policies_for(scenario, plant, "contract-for-difference")
    origin, output = scenario.start_year or 0, f"output of {plant.name}" if plant.name else "output"
    for (earlier, one), (later, other) in combinations(contracts.items(), 2):
        by_order = one.term is not None and other.term is not None
        starts, ends = zip(*(_covered(each, origin, plant, by_order) for each in (one, other)), strict=True)
        last = min(*ends, inf if scenario.after_horizon == "continue" else scenario.horizon)
        if max(starts) < last - _SAME_YEAR:
            what = f"the {output} from plants ordered" if by_order else f"the same {output}"
            yield (
                f"policies.{other.name or later}",
                f"and policies.{one.name or earlier} are both contracts for {what} in year "
                f"{origin + max(starts):g}, which would be settled twice. Change a start, an end or a term "
                "so that they do not overlap.",
            )


def _covered(contract: Any, origin: float, plant: Plant, by_order: bool) -> tuple[float, float]:
    """The years from the start in which a contract takes orders, or else in which it pays."""
    start, end = (max(each, 0) for each in contract.window(origin))
    if by_order or contract.term is None or end <= start:
        return start, end
    technology = plant.technology
    term = min(contract.term, technology.lifetime or inf)
    return start + technology.lead_time, end + technology.lead_time + term


RULES = (
    orders_arrive_in_time,
    first_years_can_be_used,
    some_plant_runs_until_orders_arrive,
    unequal_owners_have_market_power,
    noise_has_one_state,
    the_far_future_fades,
    credits_leave_a_cost,
    output_has_one_contract,
)
