"""An hourly scenario as equations: a market for each technology, and the auction that joins them."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from capexopt.dispatch import Auction, Plant, Supply
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.conditions import Conditions, Payment, Transfer
from capexopt.equations.market import Market, Owner, as_date, as_dates
from capexopt.equations.rents import Rents
from capexopt.errors import InfeasibleError
from capexopt.scenario.policies.base import LastingPolicy
from capexopt.scenario.policies.build_limit import BuildLimit
from capexopt.scenario.policies.capacity_cap import CapacityCap
from capexopt.scenario.policies.capacity_target import CapacityTarget
from capexopt.scenario.policies.carbon_price import CarbonPrice
from capexopt.scenario.policies.emissions_cap import EmissionsCap
from capexopt.scenario.policies.renewable_share import RenewableShare
from capexopt.scenario.prices import LinearPrice
from capexopt.scenario.rules import leaves
from capexopt.scenario.scenario import Scenario, named_policies
from capexopt.scenario.units import HOURS_A_YEAR
from capexopt.scenario.values import YearTable, integral_of, value_in

_LEAST_CAPACITY = 0.02  # of mean load: a smaller technology's errors are measured against this
MOST_PORTFOLIOS = 20
"""So many different portfolios are followed one by one. Smaller firms count as one owner in each fleet."""
_LEAST_STORE_COST = 1e-5  # of the reference price: a dispatch sees it, and it is 0.01% of a store's margin


def auction_at(
    scenario: Scenario, t: float, subsidies: Sequence[float], carbon_price: float, hours: Any = slice(None)
) -> Auction:
    """The year of hours that clears at a time, or some of its hours."""
    origin, price = scenario.start_year or 0, scenario.price
    year = origin + min(t, scenario.horizon)
    supplies = tuple(
        Supply(
            name,
            each.minimum,
            float(value_in(each.capacity, year)),
            float(value_in(each.cost, year)),
            float(value_in(each.spread, year)),
            float(value_in(each.intensity, year)),
        )
        for name, each in price.supply.items()  # type: ignore[attr-defined]
    )
    plants = tuple(
        Plant(
            name,
            _bid(float(value_in(each.operating_cost, year)), each.is_store, price) - subsidy,
            float(each.intensity),
            _in_hours(scenario.availability(name), hours),
            each.duration,
            each.efficiency or 1.0,
        )
        for (name, each), subsidy in zip(scenario.technologies.items(), subsidies, strict=True)
    )
    load = scenario.load_mw[hours] * np.exp(integral_of(price.demand_growth, origin, year))
    return Auction(load, price.elasticity, price.reference_price, supplies, plants, carbon_price)  # type: ignore[attr-defined]


def _bid(operating_cost: float, is_store: bool, price: Any) -> float:
    """At a price of zero a store could as well waste power as not. The least cost tells it not to."""
    return operating_cost or is_store * _LEAST_STORE_COST * float(price.reference_price)


def _in_hours(availability: Any, hours: Any) -> Any:
    return availability[hours] if np.ndim(availability) else availability


class TechnologyMarket(Market):
    """One technology's producers. Given what the others do, their price falls with their capacity."""

    def __init__(self, scenario: Scenario, name: str, first_owner: int, tolerance: float) -> None:
        super().__init__(technology_alone(scenario, name), tolerance)
        self.name, self.place = name, list(scenario.technologies).index(name)
        self.intensity = float(scenario.technologies[name].intensity)
        self.build_limits = {  # also those that it shares, as a shared ban holds for each technology
            label: policy
            for label, policy in named_policies(scenario).items()
            if isinstance(policy, BuildLimit) and name in policy.applies_to(scenario)
        }
        self.first_owner = first_owner
        self.everyone = frozenset(range(first_owner, first_owner + len(self.scenario.fleet.owners or [None])))
        self.kinds = self.cohorts.of_owner  # equal for owners of one size and the same costs
        self.cohorts = self._among_all_owners(self.cohorts)
        self.order_delay = 0.0
        self.expect(())
        self._rents: Rents | None = None
        self._state: Callable[[Any], Any] = np.zeros_like
        self._portfolios: Callable[[np.ndarray, Cohorts], Any] | None = None

    def expect(self, transfers: Iterable[Transfer]) -> None:
        """Note whether the incentives, or these transfers of users' blocks, follow mean output or price."""
        paid = (*self.incentives, *self.own_part(transfers))
        self.yield_moves = any(
            "price" in each.reacts_to or (each.on == "production" and not self.is_bid(each)) for each in paid
        )

    def with_groups(self, groups: Iterable[frozenset[int]]) -> "TechnologyMarket":
        local = [frozenset(owner - self.first_owner for owner in group & self.everyone) for group in groups]
        cohorts, twin = Cohorts.of(self.scenario, self.game, [group for group in local if group]), copy(self)
        twin.cohorts = self._among_all_owners(cohorts)
        return twin

    def _among_all_owners(self, cohorts: Cohorts) -> Cohorts:
        """A fleet that names no owners takes one place, however many producers it has."""
        places = cohorts.examples if self.scenario.fleet.owners else np.zeros_like(cohorts.examples)
        return replace(cohorts, examples=self.first_owner + places)

    def is_name(self, owner: Any) -> bool:
        """Whether an owner was given this name, which then means the same firm in every fleet."""
        return isinstance(owner, str) and not self.scenario.fleet.is_anonymous(owner)

    def own_part(self, transfers: Iterable[Transfer]) -> tuple[Transfer, ...]:
        """Those of the whole market's transfers that reach this technology."""
        reaching = [each for each in transfers if each.owners is None or each.owners & self.everyone]
        return tuple(
            replace(each, owners=None) if self.everyone <= (each.owners or self.everyone) else each
            for each in reaching
        )

    def facing(self, rents: Rents, state: Callable[[Any], Any]) -> "TechnologyMarket":
        """`state(t)` is θ, along a last axis."""
        twin = copy(self)
        twin._rents, twin._state = rents, state
        return twin

    def with_portfolios(self, effect: Callable[[np.ndarray, Cohorts], Any]) -> "TechnologyMarket":
        """Producers then reckon with `LocalRents.portfolio_effect`, which is no payment in the accounts."""
        twin = copy(self)
        twin._portfolios = effect
        return twin

    def costs(self, t: Any) -> Conditions:
        """The conditions, but for what the hourly market pays."""
        return super().inputs(t)

    def inputs(self, t: Any) -> Conditions:
        if self._rents is None:
            return self.costs(t)
        state = list(np.moveaxis(self._state(t), -1, 0))
        return self._rents.at(t).conditions(
            self.costs(t), self.place, state, self.intensity, self.yield_moves
        )

    def conditions(self, t: Any, cohorts: Cohorts | None = None) -> Conditions:
        now = super().conditions(t, cohorts)
        if cohorts is None or self._portfolios is None:
            return now
        return now._replace(
            payments=(*now.payments, Payment("capacity", 1.0, self._portfolios(t[..., 0], cohorts)))
        )

    def is_bid(self, transfer: Transfer) -> bool:
        plain = transfer.on == "production" and transfer.vintage is None and not transfer.reacts_to
        return plain and transfer.owners is None and (transfer.lowers_bids or not transfer.enforces)


def technology_alone(scenario: Scenario, name: str) -> Scenario:
    """The technology with its incentives and the limits on it alone, under a price that only stands in."""
    policies = []
    for label, policy in named_policies(scenario).items():
        if isinstance(policy, CarbonPrice | EmissionsCap | RenewableShare):
            continue
        names = policy.applies_to(scenario)
        if names == (name,) or (name in names and hasattr(policy, "level_key")):
            policies.append(policy.model_copy(update={"name": label}))
    technology = scenario.technologies[name]
    stand_in = LinearPrice(intercept=scenario.price.reference_price, slope=1e-12)  # type: ignore[attr-defined]
    keys = ("name", "horizon", "discount_rate", "game", "after_horizon", "start_year")
    return Scenario.model_construct(
        **{key: getattr(scenario, key) for key in keys},
        price=stand_in,
        technology=technology,
        fleet=technology.fleet,
        policies=tuple(policies),
    )


class HourlyMarket:
    """All the technologies. It answers what blocks ask of a `Market`."""

    volatility = decay = 0.0

    def __init__(self, scenario: Scenario, tolerance: float, end: float | None = None) -> None:
        self.scenario, self.policies, self.tolerance = scenario, named_policies(scenario), tolerance
        self.markets: list[TechnologyMarket] = []
        for name in scenario.technologies:
            first_owner = sum(len(each.everyone) for each in self.markets)
            self.markets.append(TechnologyMarket(scenario, name, first_owner, tolerance))
        self.end = max(each.end for each in self.markets) if end is None else as_date(end)
        for each in self.markets:
            each.end_at(self.end)
        first = self.markets[0]
        self.horizon, self.origin, self.discount_rate = first.horizon, first.origin, first.discount_rate
        self.game, self.continues = first.game, first.continues
        self.technologies = {each.name: each.everyone for each in self.markets}
        self.mean_load = float(scenario.load_mw.mean())
        self.least_capacity = _LEAST_CAPACITY * self.mean_load
        self.reference_price = float(scenario.price.reference_price)  # type: ignore[attr-defined]
        self.portfolios, self.split_firms = self._firms()
        grouped = self.with_groups([])
        self.markets = grouped.markets
        self.firms: dict[int, str] = grouped.firms

    def _firms(self) -> tuple[dict[int, str], list[str]]:
        """Of the firms with several technologies: by owner those followed as one, and then the rest."""
        holdings = defaultdict[str, list[Owner]](list)
        if self.game.name == "nash":
            for owner in self.owners_among(None):
                holdings[owner.name].append(owner)
        several = [name for name, held in holdings.items() if len(held) > 1]
        several.sort(key=lambda name: -sum(owner.capacity for owner in holdings[name]))
        kinds = {name: tuple(self._kind(owner.place) for owner in holdings[name]) for name in several}
        followed = list(dict.fromkeys(kinds.values()))[:MOST_PORTFOLIOS]
        firms = {owner.place: name for name in several if kinds[name] in followed for owner in holdings[name]}
        return firms, [name for name in several if kinds[name] not in followed]

    def _kind(self, owner: int) -> tuple[str, int]:
        """It is equal for owners in one fleet that have one size and the same costs."""
        market = self.of(frozenset([owner]))
        return market.name, market.kinds[owner - market.first_owner]

    def with_groups(self, groups: Iterable[frozenset[int]]) -> "HourlyMarket":
        """Firms that are alike in every holding act alike, so the first of them stands for all."""
        groups, twin = list(groups), copy(self)
        holdings = defaultdict[str, list[Any]](list)
        for owner, firm in self.portfolios.items():
            holdings[firm].append((self._kind(owner), *(owner in group for group in groups)))
        first_alike = {tuple(held): firm for firm, held in reversed(holdings.items())}
        twin.firms = {owner: first_alike[tuple(holdings[firm])] for owner, firm in self.portfolios.items()}
        for first in first_alike.values():
            groups.append(frozenset(owner for owner, firm in twin.firms.items() if firm == first))
        twin.markets = [each.with_groups(groups) for each in self.markets]
        return twin

    def for_regulator(self) -> "HourlyMarket":
        """Its objective may count output, or a capture price, so it must see how each yield moves."""
        twin = copy(self)
        twin.markets = [copy(each) for each in self.markets]
        for each in twin.markets:
            each.yield_moves = True
        return twin

    def of(self, owners: frozenset[int] | None) -> TechnologyMarket:
        """The technology of the first of some owners."""
        return next(each for each in self.markets if owners is None or min(owners) in each.everyone)

    def by_technology(self, owners: frozenset[int] | None) -> list[frozenset[int] | None]:
        parts = (each.everyone & (owners or each.everyone) for each in self.markets)
        return [part for part in parts if part]

    def owners_among(self, owners: frozenset[int] | None) -> list[Owner]:
        """A number or a row that stands for an owner in several fleets is paired with its technology."""
        listed = [
            (each, owner._replace(place=each.first_owner + owner.place))
            for each in self.markets
            for owner in each.owners_among(None)
            if owners is None or each.first_owner + owner.place in owners
        ]
        counts = Counter(owner.name for _, owner in listed)
        return [
            owner._replace(name=(each.name, owner.name))
            if counts[owner.name] > 1 and not each.is_name(owner.name)
            else owner
            for each, owner in listed
        ]

    def relevance(self, t: Any) -> Any:
        return np.max([each.relevance(t) for each in self.markets], axis=0)

    def year(self, t: Any) -> Any:
        return self.markets[0].year(t)

    def dates(self) -> np.ndarray:
        times = [date for each in self.markets for date in each.dates()]
        tables = [value for _, value in leaves(self.scenario) if isinstance(value, YearTable)]
        times += [min(year - self.origin, self.horizon) for table in tables for year in table.years]
        for policy in self.policies.values():
            if isinstance(policy, LastingPolicy):
                times += policy.window(self.origin)
            else:
                times.append(policy.year - self.origin)  # type: ignore[attr-defined]
        return as_dates(times, self.end)

    def order_deadlines(self) -> list[float]:
        """The last times to order a plant that runs when a constraint starts or ends. There u jumps."""
        times = [each.year - self.origin for each in self.of_kind(CapacityTarget).values()]
        for kind in (RenewableShare, EmissionsCap, CapacityCap):
            times += [t for policy in self.of_kind(kind).values() for t in policy.window(self.origin)]
        return [t - each.plants.lead_time for each in self.markets for t in times]

    def of_kind(self, kind: type) -> dict[str, Any]:
        return {name: policy for name, policy in self.policies.items() if isinstance(policy, kind)}

    def places_of(self, policy: Any) -> list[int]:
        """Those of the technologies that a policy applies to."""
        names = policy.applies_to(self.scenario)
        return [each.place for each in self.markets if each.name in names]

    def carbon_price(self, policy: CarbonPrice, t: Any) -> Any:
        return policy.at(t, self.origin, self.horizon)

    def yearly_load(self, t: Any) -> Any:
        """MWh a year, before demand answers the price."""
        return (
            HOURS_A_YEAR
            * self.mean_load
            * np.exp(integral_of(self.scenario.price.demand_growth, self.origin, self.year(t)))
        )

    def require_shares_at_start(self) -> None:
        """No price brings a plant at once, so the first fleets must meet a share that has no buyout."""
        for name, policy in self.of_kind(RenewableShare).items():
            named = [self.markets[k] for k in self.places_of(policy)]
            available = [self.scenario.availability(each.name) for each in named]
            power = sum(
                each.unavoidable(0.0) * np.mean(1.0 if share is None else share)
                for each, share in zip(named, available, strict=True)
            )
            most, asked = power / self.mean_load, value_in(policy.share, self.origin)
            if policy.buyout is None and policy.in_force(np.array(0.0), self.origin) and most < asked:
                raise InfeasibleError(
                    f"no price meets {name} at the start: the first plants can make {most:.1%} of the load, "
                    f"and it asks for {asked:.1%}. Lower the share then, start it later, or give a buyout."
                )

    def first_state(self, t: np.ndarray) -> np.ndarray:
        """θ if each fleet were kept as it is, and no constraint had a price."""
        capacity = [np.maximum(each.unavoidable(t), each.initial_capacity) for each in self.markets]
        subsidies = [
            sum((one.flow(t) for one in each.incentives if each.is_bid(one)), 0 * t) for each in self.markets
        ]
        carbon = sum((self.carbon_price(policy, t) for policy in self.of_kind(CarbonPrice).values()), 0 * t)
        return np.stack([*capacity, *subsidies, carbon], axis=-1)
