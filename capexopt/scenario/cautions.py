"""Inputs that are valid, but more likely a slip in their unit. Each gets a note on the result."""

from collections.abc import Iterator

from capexopt.scenario.policies.base import Policy
from capexopt.scenario.policies.carbon_price import CarbonPrice
from capexopt.scenario.policies.install_subsidy import InstallSubsidy
from capexopt.scenario.prices import LinearPrice
from capexopt.scenario.scenario import Scenario, named_policies
from capexopt.scenario.values import Amount, Varying, YearTable, value_in

_DIRTIEST_PLANT = 3.0  # t/MWh; lignite emits about 1.2
_CHEAPEST_PLANT = 2e4  # money/MW, far below any plant's cost in any currency
_SMALLEST_PAYMENT = 1e-3  # of the installation cost; a payment meant per kW and read per MW lies below it
_HOURS_A_YEAR = 8760


def _largest(value: Varying) -> float:
    return max(value.values) if isinstance(value, YearTable) else value


def cautions(scenario: Scenario) -> Iterator[str]:
    hours = _largest(scenario.technology.full_load_hours)
    if hours < 1:
        meant = _HOURS_A_YEAR * hours
        yield f"full_load_hours is {hours:g} hours a year. For a capacity factor, write {meant:,.0f}."
    cost = _largest(scenario.technology.install_cost)
    if cost < _CHEAPEST_PLANT:
        yield f"technology.install_cost is only {cost / 1e3:g} per kW. Check whether you meant per kW or MW."
    price = scenario.price
    if isinstance(price, LinearPrice):
        intercept, slope = (value_in(v, scenario.start_year or 0) for v in (price.intercept, price.slope))
        first = price.derivative(0, scenario.fleet.total, intercept, slope)
        if first < 0:
            yield f"The price starts at {first:,.5g} per MWh. Check price.slope, which is {slope:g} per MW."
    for name, policy in named_policies(scenario).items():
        yield from _about_policy(f"policies.{name}", policy, cost)


def _about_policy(key: str, policy: Policy, install_cost: float) -> Iterator[str]:
    amount = getattr(policy, "amount", None)
    if isinstance(amount, Amount) and amount.currency is None:
        per_mw = amount.unit in ("money/MW", "money/MW/year")
        if per_mw and 0 < abs(amount) < _SMALLEST_PAYMENT * install_cost:
            yield f"{key}.amount has no unit, so it is {amount:g} per MW. If it is per kW, give the unit."
    if isinstance(policy, InstallSubsidy) and _largest(policy.amount) > install_cost:
        yield f"{key}.amount is above the installation cost, so building pays even with no sales."
    if isinstance(policy, CarbonPrice):
        tonnes = _largest(policy.intensity)
        if tonnes > _DIRTIEST_PLANT:
            yield f"{key}.intensity is {tonnes:g} t/MWh, more than any plant emits. For g/kWh, give the unit."
