"""Inputs that are valid, but more likely a slip, as in their unit. Each gets a note on the result."""

from collections.abc import Iterator
from math import inf
from typing import TypeGuard

from capexopt.scenario.hourly_price import HourlyPrice
from capexopt.scenario.plants import plants
from capexopt.scenario.policies.base import Incentive, LastingPolicy, Policy
from capexopt.scenario.policies.capacity_cap import CapacityCap
from capexopt.scenario.policies.carbon_price import CarbonPrice
from capexopt.scenario.policies.emissions_cap import EmissionsCap
from capexopt.scenario.policies.install_subsidy import InstallSubsidy
from capexopt.scenario.prices import LinearPrice, TablePrice
from capexopt.scenario.scenario import Scenario, named_policies
from capexopt.scenario.units import HOURS_A_YEAR
from capexopt.scenario.values import Amount, Varying, YearTable, value_in

_DIRTIEST_PLANT = 3.0  # t/MWh; lignite emits about 1.2
_CHEAPEST_PLANT = 2e4  # money/MW, far below any plant's cost in any currency
_SMALLEST_PAYMENT = 1e-3  # of the installation cost; a payment meant per kW and read per MW lies below it
_LEAST_PER_MWH = 0.5  # in any currency; a payment meant per kWh and read per MWh lies below it
_SHORTEST_PAYBACK = 300  # hours of output; support meant per MWh and given per kWh repays a plant sooner
_MOST_ELASTIC = 1.0  # estimates for electricity, even in the long run, lie below it
_OUT_OF_SCALE = 100  # capacity over load or load over capacity; a slip between GW and MW makes it 1,000
_SMALLEST_STEP = 1.5e-3  # of the load; a supply step meant in GW and read in MW lies below it
_TIGHTEST_CAP = 1e-4  # t per MWh of load; a cap meant in Mt and read in t lies below it


def _largest(value: Varying) -> float:
    return max(value.values) if isinstance(value, YearTable) else value


def _least(value: Varying | None, *bare_in: str) -> float:
    """The entry nearest to 0 that is not 0, as a slip may be in a single year. Without one, infinity.

    With `bare_in`, only entries of those standard units count that name no currency.
    """
    entries = value.values if isinstance(value, YearTable) else [value]
    counted = (each for each in entries if each and (not bare_in or _is_bare(each, *bare_in)))
    return min(counted, key=abs, default=inf)


def cautions(scenario: Scenario) -> Iterator[str]:
    costs = {}
    for plant in plants(scenario):
        hours = _largest(plant.technology.full_load_hours)
        if hours < 1:
            meant = HOURS_A_YEAR * hours
            yield f"full_load_hours is {hours:g} hours a year. For a capacity factor, write {meant:,.0f}."
        costs[plant.name] = cost = _largest(plant.technology.install_cost)
        if (least := min(cost, _least(plant.technology.install_cost))) < _CHEAPEST_PLANT:
            key = f"{plant.key}.install_cost"
            yield f"{key} is only {least / 1e3:g} per kW. Check whether you meant per kW or MW."
        yield from _about_amount_per_mw(f"{plant.key}.fixed_cost", plant.technology.fixed_cost, cost)
    price = scenario.price
    if isinstance(price, HourlyPrice):
        yield from _about_hours(scenario, price)
        yield from _about_game(scenario)
    if isinstance(price, LinearPrice):
        intercept, slope = (value_in(v, scenario.start_year or 0) for v in (price.intercept, price.slope))
        first = price.derivative(0, scenario.fleet.total, intercept, slope)
        if first < 0:
            yield f"The price starts at {first:,.5g} per MWh. Check price.slope, which is {slope:g} per MW."
    if isinstance(price, TablePrice) and (first := price.derivative(0, scenario.fleet.total)) < 0:
        yield f"The price starts at {first:,.5g} per MWh. Check the units of price.points."
    for name, policy in named_policies(scenario).items():
        own_costs = {each: costs[each] for each in policy.applies_to(scenario)} or costs
        yield from _about_policy(f"policies.{name}", policy, own_costs)
        if isinstance(policy, LastingPolicy):
            yield from _about_dates(f"policies.{name}", policy, scenario)


def _about_dates(key: str, policy: LastingPolicy, scenario: Scenario) -> Iterator[str]:
    origin = scenario.start_year or 0
    start, end = policy.window(origin)
    at_once = isinstance(policy, CapacityCap)  # it holds at its first moment, and the others over a time
    is_late = start > scenario.horizon if at_once else start >= scenario.horizon
    if getattr(policy, "term", None) is not None and (end <= 0 or -inf < start < 0):
        left = "It covers only later orders." if end > 0 else "So it changes nothing."
        yield f"{key} opens before year {origin:g}, but the first fleet gets no support for a term. {left}"
    elif end <= 0 or (is_late and scenario.after_horizon != "continue"):
        last = origin + scenario.horizon
        where = (
            "starts only as the market ends, in"
            if start == scenario.horizon
            else f"lies outside the years {origin:g} to"
        )
        yield f"{key} changes nothing, as it {where} {last:g}."


def _about_game(scenario: Scenario) -> Iterator[str]:
    uncounted = [plant.fleet_key for plant in plants(scenario) if plant.fleet.count is None]
    if "game" not in scenario.model_fields_set and 0 < len(uncounted) < len(scenario.technologies):
        yield (
            f"The game is competitive for all owners, as none is set and {uncounted[0]} has no producers. "
            'For market power, give every fleet its producers. To keep it, set game = "competitive".'
        )


def _about_hours(scenario: Scenario, price: HourlyPrice) -> Iterator[str]:
    intensities = {f"technologies.{name}": each.intensity for name, each in scenario.technologies.items()}
    intensities |= {f"price.supply.{name}": _largest(step.intensity) for name, step in price.supply.items()}
    for key, tonnes in intensities.items():
        yield from _about_intensity(key, tonnes)
    for name, step in price.supply.items():
        if step.minimum < 0 < _largest(step.intensity):
            yield (
                f"Exports through price.supply.{name} count as negative emissions, also under a cap or a "
                "carbon price. To count only imports, give exports a step of their own with no intensity."
            )
    if price.elasticity > _MOST_ELASTIC:
        yield f"price.elasticity is {price.elasticity:g}. For {price.elasticity:g}%, write the % sign."
    load = float(scenario.load_mw.mean())
    capacity = sum(each.fleet.total for each in scenario.technologies.values())
    capacity += sum(_largest(step.capacity) for step in price.supply.values())
    if 0 < capacity < load / _OUT_OF_SCALE or capacity > load * _OUT_OF_SCALE:
        yield (
            f"The mean load is {load:,.5g} MW, and the fleets and price.supply have {capacity:,.7g} MW. "
            "Check their units."
        )
    else:
        for name, step in price.supply.items():
            if step.minimum == 0 < (size := _least(step.capacity)) < _SMALLEST_STEP * load:
                yield f"price.supply.{name}.capacity is only {size:g} MW. If it is in GW, give the unit."
    emits = any(intensities.values())
    stores = [name for name, each in scenario.technologies.items() if each.is_store]
    for name, policy in named_policies(scenario).items():
        if stores and policy.technology is None and _is_on_output(policy):
            yield (
                f"policies.{name} names no technology, so it also covers the discharge of "
                f"{' and '.join(stores)}. To leave stores out, list the others under its key technology."
            )
        if isinstance(policy, CarbonPrice | EmissionsCap) and not emits:
            yield f"policies.{name} changes nothing, as no plant has an intensity."
        elif isinstance(policy, EmissionsCap):
            limit = _least(policy.limit)
            if limit < _TIGHTEST_CAP * load * HOURS_A_YEAR:
                yield f"policies.{name}.limit is only {limit:g} t/year. For millions, write Mt/year."


def _about_intensity(key: str, tonnes: float) -> Iterator[str]:
    if tonnes > _DIRTIEST_PLANT:
        yield f"{key}.intensity is {tonnes:g} t/MWh, more than any plant emits. For g/kWh, give the unit."


def _is_on_output(policy: Policy) -> TypeGuard[Incentive]:
    return isinstance(policy, Incentive) and policy.paid_on == "production"


def _is_bare(amount: object, *units: str) -> bool:
    return isinstance(amount, Amount) and amount.currency is None and amount.unit in units


def _about_amount_per_mw(key: str, amount: Varying | None, install_cost: float) -> Iterator[str]:
    if abs(least := _least(amount, "money/MW", "money/MW/year")) < _SMALLEST_PAYMENT * install_cost:
        yield f"{key} has no unit, so it is {least:g} per MW. If it is per kW, give the unit."


def _about_amount_per_mwh(key: str, amount: Varying, install_cost: float) -> Iterator[str]:
    if abs(least := _least(amount, "money/MWh")) < _LEAST_PER_MWH:
        yield f"{key} has no unit, so it is {least:g} per MWh. If it is per kWh, give the unit."
    if (most := _largest(amount)) * _SHORTEST_PAYBACK > install_cost:
        hours = install_cost / most
        yield f"{key} is {most:,.7g} per MWh, which repays a plant in {hours:.3g} hours. Check its unit."


def _about_policy(key: str, policy: Policy, install_costs: dict[str, float]) -> Iterator[str]:
    cheapest, install_cost = min(install_costs.items(), key=lambda entry: entry[1])
    yield from _about_amount_per_mw(f"{key}.amount", getattr(policy, "amount", None), install_cost)
    if _is_on_output(policy):
        level = getattr(policy, policy.level_key)
        yield from _about_amount_per_mwh(f"{key}.{policy.level_key}", level, install_cost)
    if isinstance(policy, InstallSubsidy) and _largest(policy.amount) > install_cost:
        cost = f"the installation cost of {cheapest}" if cheapest else "the installation cost"
        yield f"{key}.amount is above {cost}, so building pays even with no sales."
    if isinstance(policy, CarbonPrice) and policy.intensity is not None:
        yield from _about_intensity(key, _largest(policy.intensity))
