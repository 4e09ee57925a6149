"""A scenario as equations, in MW, years from the start, and money."""

from collections.abc import Iterable, Mapping
from copy import copy
from functools import cached_property, partial
from math import inf, log
from types import MappingProxyType
from typing import Any, NamedTuple, Self

import numpy as np

from capexopt.equations.ages import Window
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.conditions import Affine, Conditions, Payment, Seen, Transfer, base_of
from capexopt.equations.game import Game
from capexopt.scenario.policies.base import Incentive, LastingPolicy, Limit
from capexopt.scenario.policies.build_limit import BuildLimit
from capexopt.scenario.policies.capacity_target import CapacityTarget
from capexopt.scenario.policies.carbon_price import CarbonPrice
from capexopt.scenario.policies.contract_for_difference import ContractForDifference
from capexopt.scenario.rules import leaves
from capexopt.scenario.scenario import Scenario, named_policies
from capexopt.scenario.values import TIME_PLACES, YearTable, integral_of, value_in

SAME_TIME = 2e-9
"""Dates are rounded to TIME_PLACES decimals of a year, so times closer than this are one time."""

_THIN_MARGIN = 0.05
"""(u − α)/u. Under a contract no price answers, so an error in u moves building by so much more."""


class Owner(NamedTuple):
    place: int
    name: Any
    capacity: float


class Market:
    """`horizon` is the time that results cover. Methods solve until `end`, after which nothing is earned.

    A market that continues ends so late that what is cut off moves no reported figure by `tolerance`.
    """

    technologies: Mapping[str, frozenset[int]] = MappingProxyType({})  # with their owners, if several

    def __init__(self, scenario: Scenario, tolerance: float = 1e-6) -> None:
        technology = scenario.technology
        self.scenario = scenario
        self.game = Game.named(scenario.game, scenario.fleet.count)
        self.origin = float(scenario.start_year or 0)
        self.horizon = as_date(scenario.horizon)
        self.discount_rate = float(scenario.discount_rate)
        self.decay = technology.decay
        self.crowding = technology.crowding_in(self.origin)
        self.volatility = float(technology.volatility)
        self.plants = Window(self.decay, as_date(technology.lead_time), as_date(technology.lifetime or inf))
        self.order_delay = self.plants.lead_time  # by which the orders' mesh lies before that of the plants
        self.closing = scenario.fleet.closing(technology.lifetime, self.origin)
        self.initial_capacity = scenario.fleet.total
        self.continues = scenario.after_horizon == "continue"
        self.end = self.horizon
        if self.continues:
            cut_off = tolerance * (_THIN_MARGIN if self._has_lasting_contract() else 1)
            after = self.plants.lead_time + np.ceil((1 - log(cut_off)) / self.fading)
            self.end = as_date(self.horizon + after)
        self.policies = named_policies(scenario)
        self.constraints = {n: p for n, p in self.policies.items() if isinstance(p, Limit | CapacityTarget)}
        self.build_limits = {n: p for n, p in self.policies.items() if isinstance(p, BuildLimit)}
        self.end_at(self.end)
        self.cohorts = Cohorts.of(scenario, self.game)

    def _has_lasting_contract(self) -> bool:
        contracts = (each for each in self.scenario.policies if isinstance(each, ContractForDifference))
        return any(each.term is None and each.window(self.origin)[1] > self.horizon for each in contracts)

    def paying(self, transfers: Iterable[Transfer]) -> Self:
        """The market with `transfers` paid on top of the scenario's incentives."""
        twin = copy(self)
        twin.transfers = (*self.incentives, *transfers)
        return twin

    def with_groups(self, groups: Iterable[frozenset[int]]) -> "Market":
        """The market with no cohort that lies partly in one of these groups of owners."""
        twin = copy(self)
        twin.cohorts = Cohorts.of(self.scenario, self.game, list(groups))
        return twin

    def end_at(self, end: float) -> None:
        """Set the time until which methods solve, and the incentives that are paid until then."""
        self.end = end
        self.incentives = self.transfers = tuple(
            self._incentive(name, policy)
            for name, policy in self.policies.items()
            if isinstance(policy, Incentive)
        )

    def of(self, owners: frozenset[int] | None) -> "Market":
        """The market of some owners' technology."""
        return self

    def by_technology(self, owners: frozenset[int] | None) -> list[frozenset[int] | None]:
        return [owners]

    def owners_among(self, owners: frozenset[int] | None) -> list[Owner]:
        """Those who have a name, as in a list or a table fleet."""
        fleet = self.scenario.fleet
        named = zip(fleet.owners or (), fleet.sizes().tolist(), strict=False)
        return [Owner(place, *each) for place, each in enumerate(named) if owners is None or place in owners]

    def is_bid(self, transfer: Transfer) -> bool:
        """Whether a payment changes what plants bid in an hourly market."""
        return False

    @cached_property
    def fading(self) -> float:
        """The rate at which later years cease to matter to earlier ones."""
        own_rates = self.scenario.fleet.own_discount_rates()
        rate = self.discount_rate if own_rates is None else min(self.discount_rate, own_rates.min())
        if self.plants.life < inf or self.scenario.technology.learning_rate:
            return float(rate)  # a plant is followed by its replacement, and experience never wears out
        if self.scenario.price.kind in ("linear", "table"):  # losses grow with x², and noise spreads x
            return float(rate + min(self.decay, 2 * self.decay - self.volatility**2))
        return float(rate + self.decay)

    def relevance(self, t: Any) -> Any:
        """How much an error at a time counts: fully within the horizon, and ever less after it."""
        return np.exp(-self.fading * np.maximum(t - self.horizon - self.plants.lead_time, 0))

    @property
    def vintages(self) -> list[Window]:
        return list(dict.fromkeys(each.vintage for each in self.transfers if each.vintage))

    @property
    def ageless(self) -> bool:
        """Whether capacity is the paper's x: orders run at once, and nothing closes."""
        return not self.plants.has_delays and self.closing is None

    @property
    def foresees_learning(self) -> bool:
        return bool(self.scenario.technology.learning_rate) and self.game.name == "nash"

    def bans(self, t: np.ndarray) -> dict[str, np.ndarray]:
        """For each limit on building, whether it is zero at these times."""
        return {
            name: policy.in_force(t, self.origin) & (value_in(policy.limit, self.year(t)) == 0)
            for name, policy in self.build_limits.items()
        }

    def is_banned(self, t: np.ndarray) -> np.ndarray:
        return np.asarray(np.any([np.zeros(t.shape, bool), *self.bans(t).values()], axis=0))

    @property
    def offsets_price(self) -> bool:
        """Whether a payment depends on the price, as a contract does."""
        return any("price" in each.reacts_to for each in self.transfers)

    @property
    def may_be_non_concave(self) -> bool:
        """Whether building can make more building pay, so that there may be no equilibrium, or several."""
        technology = self.scenario.technology
        contracts = any(each.vintage and each.reacts_to for each in self.transfers)
        return bool(contracts or technology.learning_rate or technology.economies_of_scale)

    @property
    def has_plain_costs(self) -> bool:
        """Whether the marginal cost is α + β·building whatever the capacity, after any credit."""
        for transfer in self.transfers[len(self.incentives) :]:
            harmless = frozenset() if transfer.on == "installation" else {"capacity", "price"}
            if transfer.reacts_to - harmless:
                return False
        return self.scenario.technology.economies_of_scale is None

    def vintage(self, start: float, end: float, term: float) -> Window:
        """The plants ordered from `start` until `end`, in their first `term` years."""
        start, end, term = min(max(as_date(start), 0.0), self.end), as_date(end), as_date(term)
        return Window(self.decay, self.plants.lead_time, min(term, self.plants.life), start, max(end, start))

    def year(self, t: Any) -> Any:
        """The year at which tables are read. They hold their values at the horizon."""
        return self.origin + np.minimum(t, self.horizon)

    def _incentive(self, name: str, policy: Incentive) -> Transfer:
        term = getattr(policy, "term", None)
        vintage = None if term is None else self.vintage(*policy.window(self.origin), float(term))
        reacts_to = frozenset(
            field
            for field, (price, cost) in {"price": (1, 0), "install_cost": (0, 1)}.items()
            if policy.paid(1, price, cost) != policy.paid(1, 0, 0)
        )
        flow = partial(self._incentive_flow, policy, vintage, bool(reacts_to))
        return Transfer(name, policy.paid_on, flow, vintage=vintage, reacts_to=reacts_to)

    def _incentive_flow(self, policy: Incentive, vintage: Window | None, reacts: bool, t: Any) -> Any:
        level = policy.level(self.year(t))
        start, end = policy.window(self.origin) if vintage is None else np.round(vintage.running, TIME_PLACES)
        in_force = (start <= t) & (t < end)
        constant = in_force * policy.paid(level, 0, 0)
        if not reacts:
            return constant
        by_price = in_force * policy.paid(level, 1, 0) - constant
        by_cost = in_force * policy.paid(level, 0, 1) - constant
        return Affine(constant, Seen(price=by_price, install_cost=by_cost))

    @cached_property
    def tables(self) -> dict[str, YearTable]:
        """The inputs that vary in time, by key."""
        return {key: value for key, value in leaves(self.scenario) if isinstance(value, YearTable)}

    def dates(self) -> np.ndarray:
        """0, the end, and each time between at which an input jumps or bends."""
        times = [self.horizon, self.plants.lead_time]
        times += [
            min(year - self.origin, self.horizon) for table in self.tables.values() for year in table.years
        ]
        if self.closing is not None:
            times += [year - self.origin for year in self.closing.years]
        if self.scenario.fleet.pipeline:
            times += [self.plants.life, self.plants.life + self.plants.lead_time]
        for transfer in self.transfers:
            times += [*transfer.lumps, *(transfer.in_force or ()), *transfer.dates]
            times += transfer.vintage.running if transfer.vintage else ()
        for policy in self.policies.values():
            if isinstance(policy, LastingPolicy):
                times += policy.window(self.origin)
            elif isinstance(policy, CapacityTarget):
                times.append(policy.year - self.origin)
        return as_dates(times, self.end)

    def inputs(self, t: Any) -> Conditions:
        """The conditions at the times `t`, without any payments."""
        year, price, technology = self.year(t), self.scenario.price, self.scenario.technology
        carbon: Any = 0.0
        for policy in self.policies.values():
            if isinstance(policy, CarbonPrice):
                carbon = carbon + policy.in_force(t, self.origin) * policy.added_to_price(year)
        return Conditions(
            self.game,
            technology,
            price,
            self.crowding,
            install_cost=value_in(technology.install_cost, year),
            operating_cost=value_in(technology.operating_cost, year),
            fixed_cost=value_in(technology.fixed_cost, year),
            hours=value_in(technology.full_load_hours, year),
            demand=np.exp(integral_of(price.demand_growth, self.origin, year)),
            carbon=carbon,
            coefficients=tuple(value_in(getattr(price, name), year) for name in price.coefficients),
        )

    def conditions(self, t: Any, cohorts: Cohorts | None = None) -> Conditions:
        """With `cohorts`, which run along the last axis; without, for a producer who is in no group."""
        now = self.inputs(t)
        payments = tuple(
            Payment(
                base_of(each.on, each.vintage),
                each.sign * now.per_mw(each.on) * _eligible(each, cohorts),
                each.flow(t),
                on_output=each.on == "production" and not self.is_bid(each),
            )
            for each in self.transfers
        )
        return now._replace(payments=payments)

    def first_fleet(self, t: Any, sizes: Any) -> Any:
        """x₀·remaining(t)·e^(−δt) + pipeline(t), for producers that start at `sizes`."""
        left = np.exp(-self.decay * t)
        if self.closing is not None:
            left = left * value_in(self.closing, self.origin + t)
        pipeline, lead_time = float(self.scenario.fleet.pipeline), self.plants.lead_time
        if not pipeline:
            return sizes * left
        youngest, oldest = np.maximum(t - lead_time, 0), np.minimum(t, self.plants.life)
        years = np.maximum(oldest - youngest, 0)
        if self.decay:
            years = np.exp(-self.decay * youngest) * -np.expm1(-self.decay * years) / self.decay
        return sizes * left + self.share_of_pipeline(sizes) * pipeline / lead_time * years

    def share_of_pipeline(self, sizes: Any) -> Any:
        if self.initial_capacity:
            return sizes / self.initial_capacity
        return 0 * sizes + 1 / self.game.producers

    def unavoidable(self, t: Any) -> Any:
        """Total capacity if nobody orders any more."""
        count = self.game.producers
        return count * self.first_fleet(t, self.initial_capacity / count)

    def lumps_at(self, times: np.ndarray, cohorts: Cohorts | None = None) -> np.ndarray:
        """One-off payments to each MW standing, each at the nearest of `times`, by time and cohort."""
        paid = np.zeros((len(times), len(cohorts) if cohorts else 1))
        for transfer in self.transfers:
            for time, amount in transfer.lumps.items():
                paid[np.abs(times - time).argmin()] += transfer.sign * amount * _eligible(transfer, cohorts)
        return paid


def _eligible(transfer: Transfer, cohorts: Cohorts | None) -> Any:
    if transfer.owners is None:
        return 1.0
    return 0.0 if cohorts is None else cohorts.among(transfer.owners)


def as_date(years: float) -> float:
    """Spans are rounded like dates, so that a date and a life later, or a lead time, is a date again."""
    return round(float(years), TIME_PLACES)


def as_dates(times: Iterable[float], end: float) -> np.ndarray:
    """0, `end`, and the distinct times between."""
    inner = np.unique(np.round(list(times), TIME_PLACES))
    inner = inner[(inner > SAME_TIME) & (inner < end - SAME_TIME)]
    distinct = np.diff(inner, prepend=0) > SAME_TIME
    return np.concatenate([[0.0], inner[distinct], [end]])
