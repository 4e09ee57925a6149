"""A scenario as equations, in MW, years from the start, and money."""

from collections.abc import Callable, Iterable
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from capexopt.equations.game import Game
from capexopt.scenario.policies.base import Incentive, LastingPolicy
from capexopt.scenario.policies.capacity_target import CapacityTarget
from capexopt.scenario.rules import leaves
from capexopt.scenario.scenario import Scenario, named_policies
from capexopt.scenario.values import YearTable, value_in


class Conditions(NamedTuple):
    """The inputs that vary in time, before any policy. Entries are arrays or Pyomo expressions."""

    install_cost: Any
    operating_cost: Any
    shrink: Any  # e^(−gt): growing demand makes a given supply count for less
    coefficients: tuple[Any, ...]

    def by_time(self) -> list["Conditions"]:
        """One set of conditions for each entry of the first axis, as plain floats where they are numbers."""
        parts = (self.install_cost, self.operating_cost, self.shrink, *self.coefficients)
        columns = [part.tolist() if getattr(part, "ndim", 0) == 1 else part for part in parts]
        return [Conditions(a, c, shrink, tuple(rest)) for a, c, shrink, *rest in zip(*columns, strict=True)]


@dataclass(frozen=True)
class Transfer:
    """Money that a policy moves: `sign` × `flow(t)` per unit of `on` goes to producers.

    `lumps` are paid once on each MW standing, by time. `enforces` marks a constraint's price, and
    `window` says when the flow can differ from zero.
    """

    policy: str
    on: str
    flow: Callable[[Any], Any]
    sign: float = 1.0
    lumps: dict[float, float] = field(default_factory=dict)
    enforces: bool = False
    window: tuple[float, float] | None = None


class Market:
    def __init__(self, scenario: Scenario, transfers: Iterable[Transfer] = ()) -> None:
        """`transfers` are paid on top of the scenario's incentives, as plain taxes and payments."""
        technology = scenario.technology
        self.scenario = scenario
        self.game = Game.named(scenario.game, scenario.fleet.count)
        self.horizon = float(scenario.horizon)
        self.discount_rate = float(scenario.discount_rate)
        self.decay = technology.decay
        self.crowding = float(technology.crowding)
        self.hours = float(technology.full_load_hours)
        self.volatility = float(technology.volatility)
        self.initial_capacity = scenario.fleet.total
        self.origin = float(scenario.start_year or 0)
        self.policies = named_policies(scenario)
        self.constraints = {n: p for n, p in self.policies.items() if not isinstance(p, Incentive)}
        incentives = [
            Transfer(name, policy.paid_on, partial(self._incentive, policy))
            for name, policy in self.policies.items()
            if isinstance(policy, Incentive)
        ]
        self.transfers = (*incentives, *transfers)

    def with_symbols(self, crowding: Any, hours: Any) -> "Market":
        """A copy whose formulas hold the given Pyomo symbols in place of two numbers."""
        twin = copy(self)
        twin.crowding, twin.hours = crowding, hours
        return twin

    def _incentive(self, policy: Incentive, t: Any) -> Any:
        return policy.in_force(t, self.origin) * policy.payment(self.origin + t)

    def dates(self) -> np.ndarray:
        """0, the horizon, and each time between at which an input jumps or bends."""
        times = [t for transfer in self.transfers for t in (*transfer.lumps, *(transfer.window or ()))]
        for _, value in leaves(self.scenario):
            times += [year - self.origin for year in value.years] if isinstance(value, YearTable) else []
        for policy in self.policies.values():
            if isinstance(policy, LastingPolicy):
                times += policy.window(self.origin)
            elif isinstance(policy, CapacityTarget):
                times.append(policy.year - self.origin)
        return self.as_dates(times)

    def as_dates(self, times: Iterable[float]) -> np.ndarray:
        inner = np.unique(np.round(list(times), 9))
        return np.concatenate([[0.0], inner[(inner > 0) & (inner < self.horizon - 2e-9)], [self.horizon]])

    def conditions(self, t: Any) -> Conditions:
        year, price, technology = self.origin + t, self.scenario.price, self.scenario.technology
        return Conditions(
            value_in(technology.install_cost, year),
            value_in(technology.operating_cost, year),
            np.exp(-price.demand_growth * t),
            tuple(value_in(getattr(price, name), year) for name in price.coefficients),
        )

    def varying(self) -> list[str]:
        """The names of the conditions, and of the price's coefficients, that change in time."""
        price, technology = self.scenario.price, self.scenario.technology
        tables = [key for part in (technology, price) for key, value in part if isinstance(value, YearTable)]
        return tables + ["shrink"] * bool(price.demand_growth)

    def price(self, supply: Any, now: Conditions, order: int = 0) -> Any:
        """P(t, supply), or its first or second derivative in supply."""
        curve = self.scenario.price.derivative(order, supply * now.shrink, *now.coefficients)
        return curve * now.shrink**order if order else curve

    def supply(self, own: Any, total: Any) -> Any:
        return self.game.own_supply * own + self.game.total_supply * total

    def earnings(self, own: Any, total: Any, now: Conditions) -> Any:
        """h·(P − c)·x, in money a year."""
        return self.hours * (self.price(self.supply(own, total), now) - now.operating_cost) * own

    def margin(self, own: Any, total: Any, now: Conditions) -> Any:
        """What one more MW earns in a year."""
        return self.margin_at(own, self.supply(own, total), now)

    def margin_at(self, own: Any, supply: Any, now: Conditions) -> Any:
        impact = own * self.price(supply, now, 1) if self.game.price_impact else 0
        return self.hours * (self.price(supply, now) + impact - now.operating_cost)

    def margin_slopes(self, own: Any, total: Any, now: Conditions) -> tuple[Any, Any]:
        """The derivatives of `margin` in own and in total capacity."""
        game, supply = self.game, self.supply(own, total)
        slope = self.hours * self.price(supply, now, 1) + 0 * supply
        if not game.price_impact:
            return 0 * slope, slope
        through_supply = slope + self.hours * own * self.price(supply, now, 2)
        return slope + game.own_supply * through_supply, game.total_supply * through_supply

    def crowding_cost(self, own_rate: Any, total_rate: Any) -> Any:
        """What building by oneself and by others adds to the cost of one more MW."""
        return self.crowding * (self.game.own_crowding * own_rate + self.game.total_crowding * total_rate)

    def build_rates(self, surplus: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The rates at which cohorts (last axis) build at one moment, given u − α for each.

        The total K solves K = Σ w·(surplus/β − total_crowding·K)⁺ / own_crowding, which is the largest
        of the values that each set of keenest builders would give.
        """
        own, shared = self.game.own_crowding, self.game.total_crowding
        keenness = surplus / self.crowding
        if len(weights) == 1:
            return np.maximum(keenness, 0) / (own + shared * weights[0])
        order = np.argsort(-keenness, axis=-1)
        ranked = weights[order]
        offered = np.cumsum(ranked * np.take_along_axis(keenness, order, -1), -1)
        total = (offered / (own + shared * np.cumsum(ranked, -1))).max(-1, keepdims=True)
        return np.maximum(keenness - shared * np.maximum(total, 0), 0) / own

    def per_mw(self, on: str) -> float:
        """Turns a payment on `on` into money per MW installed, or per MW standing and year."""
        return self.hours if on in ("production", "price") else 1.0

    def paid(self, t: Any, *on: str) -> Any:
        """The flows to producers on the given channels, per MW."""
        flows = (each.sign * self.per_mw(each.on) * each.flow(t) for each in self.transfers if each.on in on)
        return sum(flows, np.zeros(np.shape(t)))

    def net_install_cost(self, t: Any) -> Any:
        return value_in(self.scenario.technology.install_cost, self.origin + t) - self.paid(t, "installation")

    def support(self, t: Any) -> Any:
        """Net payments to each MW standing, in money a year."""
        return self.paid(t, "production", "capacity", "price")

    def lumps_at(self, times: np.ndarray) -> np.ndarray:
        """One-off payments to each MW standing, each at the nearest of `times`."""
        paid = np.zeros(len(times))
        for transfer in self.transfers:
            for time, amount in transfer.lumps.items():
                paid[np.abs(times - time).argmin()] += transfer.sign * amount
        return paid

    def market_price(self, t: Any, total: Any) -> Any:
        """The reported price: P(t, X), with what a carbon price adds."""
        return self.price(total, self.conditions(t)) + self.paid(t, "price") / self.hours
