"""Notes on an answer: what was assumed for it, and what in it may surprise."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf

import numpy as np

from capexopt.checks.best_response import has_one_state
from capexopt.equations.conditions import Transfer
from capexopt.equations.curves import inside
from capexopt.equations.hourly import HourlyMarket, TechnologyMarket
from capexopt.equations.market import SAME_TIME, Market
from capexopt.equations.solution import Solution
from capexopt.result.ledger import Ledger
from capexopt.result.owner_paths import is_exact
from capexopt.result.prices import unresolved_prices
from capexopt.scenario.plants import plants
from capexopt.scenario.policies.base import Policy
from capexopt.scenario.policies.contract_for_difference import ContractForDifference
from capexopt.scenario.rules import leaves
from capexopt.scenario.scenario import Scenario
from capexopt.scenario.values import Varying, YearTable, value_in

_FORESEEN = 0.1  # the least weight of a year after the horizon at which what happens then is noted
_NONE_LEFT = 0.005  # of the first fleet: less would be shown as 0%
_MOSTLY = 1e-6  # of all that a contract moves: less than this the other way is rounding
_UNUSED = 1e-7  # of the market's revenue: a contract that moves less covers only what IPOPT leaves of zero
_COMPULSORY = "The contract is compulsory: producers cannot choose the market price instead."


def remarks(ledger: Ledger) -> Iterator[str]:
    market, t = ledger.market, ledger.years.times
    yield from _on_plants(market)
    yield from _on_cohorts(market, ledger.solution)
    if market.continues:
        yield from _on_later_years(market, ledger.solution)
    if market.game.name == "mean-field" and ledger.solution.field is None and not has_one_state(market):
        yield (
            "There is no threshold_mw, and value_function is empty: both are stated in a producer's capacity "
            "alone, and here its state is more than that, such as the ages of its plants, its orders under "
            "way, its own costs or its group."
        )
    elif market.game.name == "mean-field" and _ends_under_contract(market.paying(ledger.solution.transfers)):
        yield (
            "Where a contract fixes the price, producers of any size may build. threshold_mw is then only "
            "the largest size that was looked at."
        )
    elif (grid := ledger.solution.field) is not None and (grid.threshold > grid.capacity[:, -2]).any():
        yield "At times producers of every size on the grid build. threshold_mw is then only the largest one."
    below_zero = ledger.price < 0
    if below_zero.any() and not below_zero[0] and not isinstance(market, TechnologyMarket):
        yield (
            f"The price falls below zero, first in year {market.origin + t[below_zero][0]:.1f} and as low as "
            f"{ledger.price.min():,.4g} {market.scenario.currency}/MWh. "
            "Plants run whatever the price, as the model has no curtailment. Check the size of the support."
        )
    yield from _on_contracts(ledger)
    yield from _on_open_prices(market, ledger.solution)
    if not isinstance(market, TechnologyMarket):
        yield from on_brief_prices([market], ledger.solution.transfers)
    for name, policy in market.policies.items():
        level = getattr(policy, getattr(policy, "level_key", ""), None)
        if getattr(policy, "term", None) is not None and isinstance(level, YearTable):
            yield (
                f"The table of {name} is read in the year of each payment, for all its plants alike. "
                "For a level that is fixed when a plant is ordered, give one policy for each period of "
                "orders."
            )


def held_inputs(scenario: Scenario) -> Iterator[str]:
    last, growth = (scenario.start_year or 0) + scenario.horizon, scenario.price.demand_growth
    lead_time = max(plant.technology.lead_time for plant in plants(scenario))
    over = tuple(
        f"policies.{place}."
        for place, policy in enumerate(scenario.policies)
        if _last_year(policy, lead_time) <= last
    )
    held = ["demand"] if any(_from_then_on(growth, last)) else []
    held += [
        key
        for key, value in leaves(scenario)
        if isinstance(value, YearTable)
        and not key.endswith(("demand_growth", "remaining"))
        and not key.startswith(over)
        and len(set(_from_then_on(value, last))) > 1
    ]
    if held and scenario.after_horizon == "continue":
        yield (
            f"After year {last:g}, {', '.join(held)} would still change, but {'are' if held[1:] else 'is'} "
            "held at that year's value. Producers foresee this, which shapes building and the prices of "
            "constraints in the years before. Choose a horizon well past the years that you ask about."
        )


def _last_year(policy: Policy, lead_time: float) -> float:
    end, term = getattr(policy, "end", None), getattr(policy, "term", None)
    return inf if end is None else end + (lead_time + term if term else 0)


def _from_then_on(value: Varying, year: float) -> list[float]:
    later = [each for when, each in value.items() if when > year] if isinstance(value, YearTable) else []
    return [float(value_in(value, year)), *later]


def _on_contracts(ledger: Ledger) -> Iterator[str]:
    market, revenue = ledger.market, abs(ledger.discounted(ledger.price * ledger.output))
    for money in ledger.public:
        policy = market.policies.get(money.policy)
        if not isinstance(policy, ContractForDifference):
            continue
        later = 0.0
        if ledger.later:
            later = ledger.later.for_a_term[money.policy] + ledger.later.without_a_term[money.policy]
        moved, (start, end) = money.spent.sum() + money.received.sum(), policy.window(market.origin)
        if moved + abs(later) <= _UNUSED * revenue:
            if policy.term and start < market.horizon and end > 0:
                yield f"Nobody builds under {money.policy}. {_COMPULSORY}"
        elif later < 0 or money.received.sum() > _MOSTLY * moved:
            net = (money.spent - money.received) @ ledger.years.discount(money.times) + later
            yield (
                f"{money.policy} pays less than the market {'in all' if net < 0 else 'in some years'}, so "
                f"any producers under it pay back. {_COMPULSORY}"
            )


def _on_open_prices(market: Market, solution: Solution) -> Iterator[str]:
    """Collocation picks one of the levies by letting the cap creep. On a grid that does not converge."""
    if solution.field is None or market.decay:
        return
    idle = inside(solution.build_rate.x, np.array([0.5])).ravel()
    for start, end in solution.spells:
        idle = idle[(idle < start) | (idle > end)]
    for transfer in solution.transfers:
        is_levy = transfer.enforces and transfer.sign < 0 and transfer.on != "installation"
        if is_levy and (transfer.flow(idle) > 0).any():
            yield (
                f"Plants do not wear, so nobody builds while {transfer.policy} holds capacity still, and "
                "many paths of its levy would do that. This result shows any one of them, and its accounts "
                "follow that one. For a definite levy, give the plants slight wear, such as "
                "technology.depreciation = 0.001."
            )


def on_brief_prices(markets: Sequence[Market], transfers: Iterable[Transfer]) -> Iterator[str]:
    """`markets` are those of all technologies. The price that is listed for a ban is not the solver's."""
    market = markets[0]
    for transfer in transfers:
        if transfer.enforces and transfer.in_force is not None:
            t = unresolved_prices(transfer.flow)
            for each in markets:
                t = t[~each.bans(t).get(transfer.policy, np.zeros(len(t), bool))]
            if len(t := t[t < market.horizon]):
                yield (
                    f"{transfer.policy} binds only briefly around year {market.origin + t[0]:.1f}. The "
                    "accounts hold its money, but its height and dates in policy_prices are rough. A smaller "
                    "tolerance sharpens them."
                )


def _on_cohorts(market: Market, solution: Solution) -> Iterator[str]:
    if solution.paths is None or market.scenario.fleet.owners is None or is_exact(market, solution):
        return
    # An hourly market's looser tolerance is met with so few cohorts that sizes alone are followed roughly.
    if market.cohorts.differ_in_costs or (isinstance(market, TechnologyMarket) and market.game.market_power):
        yield (
            f"The owners are solved as {len(solution.paths.cohorts)} cohorts, and each builds like its own. "
            "The tolerance holds for the total; a single owner's path, and so the concentration, is rough."
        )


def _ends_under_contract(market: Market) -> bool:
    """A plant that is built late then never meets the market price, so its owner's size is no brake."""
    last = np.array(market.horizon - SAME_TIME)
    contracts = (market.policies.get(each.policy) for each in market.transfers if "price" in each.reacts_to)
    return any(
        not isinstance(each, ContractForDifference) or each.in_force(last, market.origin)
        for each in contracts
    )


def _on_later_years(market: Market, solution: Solution) -> Iterator[str]:
    """What has stopped or is slack within the horizon need not stay so."""
    later = [start for start, end in solution.spells if end > market.horizon + SAME_TIME]
    if any(abs(end - market.horizon) <= SAME_TIME for _, end in solution.spells):
        yield "Producers build right up to the horizon, and stop there."
    if later and later[0] >= market.horizon and market.relevance(later[0]) > _FORESEEN:
        yield f"Building is not over: it starts after the horizon, in year {market.origin + later[0]:.1f}."
    yield from on_later_prices(market, solution.transfers)


def on_later_prices(market: Market | HourlyMarket, transfers: Iterable[Transfer]) -> Iterator[str]:
    for transfer in transfers:
        if transfer.enforces:
            starts, middles = inside(transfer.flow.x, np.array([0, 0.5])).T  # type: ignore[attr-defined]
            t = np.where(transfer.flow(starts) > 0, starts, middles)
            first = min([*t[transfer.flow(middles) > 0], *transfer.lumps], default=0.0)
            if (
                first > market.horizon - SAME_TIME * (first not in transfer.lumps)
                and market.relevance(first) > _FORESEEN
            ):
                yield (
                    f"{transfer.policy} binds only after the horizon, from about year "
                    f"{market.origin + first:.0f}. Producers foresee that as they build."
                )


def _on_plants(market: Market) -> Iterator[str]:
    technology, fleet = market.scenario.technology, market.scenario.fleet
    if technology.lifetime is not None and fleet.total and not fleet.knows_its_ages:
        yield (
            f"The first fleet is taken to close evenly over the lifetime of {technology.lifetime:g} years. "
            "If it is younger than that, give fleet.remaining."
        )
    if technology.lifetime is not None and fleet.remaining is not None and fleet.total:
        left = float(value_in(fleet.remaining, market.origin + technology.lifetime))
        if left > _NONE_LEFT:
            yield (
                f"fleet.remaining keeps {left:.0%} of the first fleet open after the lifetime of "
                f"{technology.lifetime:g} years, which then applies only to new plants."
            )
    yield from fleet.closing_notes(technology.lifetime, market.origin)
    if market.closing is not None and (share := float(value_in(market.closing, market.origin))) < 1:
        yield f"Only {share:.1%} of the fleet's capacity is still open at the start."
    if technology.economies_of_scale or technology.learning_rate:
        cause = "economies of scale" if technology.economies_of_scale else "learning"
        yield f"With {cause} there can be several equilibria. This one is checked by best responses."
    if market.vintages and fleet.pipeline:
        yield "The pipeline was ordered before the start, so it gets no support for a term."
