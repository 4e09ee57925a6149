"""Inputs that are valid, but more likely a slip in their unit. Each gets a note on the result."""

from collections.abc import Iterator

from capexopt.scenario.hourly_price import HourlyPrice
from capexopt.scenario.plants import plants
from capexopt.scenario.policies.base import Policy
from capexopt.scenario.policies.carbon_price import CarbonPrice
from capexopt.scenario.policies.emissions_cap import EmissionsCap
from capexopt.scenario.policies.install_subsidy import InstallSubsidy
from capexopt.scenario.prices import LinearPrice
from capexopt.scenario.scenario import Scenario, named_policies
from capexopt.scenario.units import HOURS_A_YEAR
from capexopt.scenario.values import Amount, Varying, YearTable, value_in

_DIRTIEST_PLANT = 3.0  # t/MWh; lignite emits about 1.2
_CHEAPEST_PLANT = 2e4  # money/MW, far below any plant's cost in any currency
_SMALLEST_PAYMENT = 1e-3  # of the installation cost; a payment meant per kW and read per MW lies below it
_MOST_ELASTIC = 1.0  # estimates for electricity, even in the long run, lie below it
_OUT_OF_SCALE = 100  # capacity over load or load over capacity; a slip between GW and MW makes it 1,000
_TIGHTEST_CAP = 1e-4  # t per MWh of load; a cap meant in Mt and read in t lies below it


def _largest(value: Varying) -> float:
    return max(value.values) if isinstance(value, YearTable) else value


def cautions(scenario: Scenario) -> Iterator[str]:
    costs = {}
    for plant in plants(scenario):
        hours = _largest(plant.technology.full_load_hours)
        if hours < 1:
            meant = HOURS_A_YEAR * hours
            yield f"full_load_hours is {hours:g} hours a year. For a capacity factor, write {meant:,.0f}."
        costs[plant.name] = cost = _largest(plant.technology.install_cost)
        if cost < _CHEAPEST_PLANT:
            key = f"{plant.key}.install_cost"
            yield f"{key} is only {cost / 1e3:g} per kW. Check whether you meant per kW or MW."
    price = scenario.price
    if isinstance(price, HourlyPrice):
        yield from _about_hours(scenario, price)
    if isinstance(price, LinearPrice):
        intercept, slope = (value_in(v, scenario.start_year or 0) for v in (price.intercept, price.slope))
        first = price.derivative(0, scenario.fleet.total, intercept, slope)
        if first < 0:
            yield f"The price starts at {first:,.5g} per MWh. Check price.slope, which is {slope:g} per MW."
    for name, policy in named_policies(scenario).items():
        own_costs = {each: costs[each] for each in policy.applies_to(scenario)} or costs
        yield from _about_policy(f"policies.{name}", policy, own_costs)


def _about_hours(scenario: Scenario, price: HourlyPrice) -> Iterator[str]:
    intensities = {f"technologies.{name}": each.intensity for name, each in scenario.technologies.items()}
    intensities |= {f"price.supply.{name}": _largest(step.intensity) for name, step in price.supply.items()}
    for key, tonnes in intensities.items():
        yield from _about_intensity(key, tonnes)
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
    emits = any(intensities.values())
    for name, policy in named_policies(scenario).items():
        if isinstance(policy, CarbonPrice | EmissionsCap) and not emits:
            yield f"policies.{name} changes nothing, as no plant has an intensity."
        elif isinstance(policy, EmissionsCap):
            limit = _largest(policy.limit)
            if 0 < limit < _TIGHTEST_CAP * load * HOURS_A_YEAR:
                yield f"policies.{name}.limit is only {limit:g} t/year. For millions, write Mt/year."


def _about_intensity(key: str, tonnes: float) -> Iterator[str]:
    if tonnes > _DIRTIEST_PLANT:
        yield f"{key}.intensity is {tonnes:g} t/MWh, more than any plant emits. For g/kWh, give the unit."


def _about_policy(key: str, policy: Policy, install_costs: dict[str, float]) -> Iterator[str]:
    cheapest, install_cost = min(install_costs.items(), key=lambda entry: entry[1])
    amount = getattr(policy, "amount", None)
    if isinstance(amount, Amount) and amount.currency is None:
        per_mw = amount.unit in ("money/MW", "money/MW/year")
        if per_mw and 0 < abs(amount) < _SMALLEST_PAYMENT * install_cost:
            yield f"{key}.amount has no unit, so it is {amount:g} per MW. If it is per kW, give the unit."
    if isinstance(policy, InstallSubsidy) and _largest(policy.amount) > install_cost:
        cost = f"the installation cost of {cheapest}" if cheapest else "the installation cost"
        yield f"{key}.amount is above {cost}, so building pays even with no sales."
    if isinstance(policy, CarbonPrice) and policy.intensity is not None:
        yield from _about_intensity(key, _largest(policy.intensity))
