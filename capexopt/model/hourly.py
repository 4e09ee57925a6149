"""The Pyomo model of an hourly market: a sector for each technology, joined by rents that are linear in θ."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from capexopt.equations.cohorts import Cohorts
from capexopt.equations.conditions import Conditions, Payment, Transfer
from capexopt.equations.hourly import HourlyMarket, TechnologyMarket
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.equations.producer import Producer, Totals
from capexopt.equations.rents import LocalRents, Rents
from capexopt.equations.scales import Scales
from capexopt.equations.solution import Solution
from capexopt.mesh.radau import Mesh
from capexopt.model.arrays import read, write
from capexopt.model.blocks import NamedBlock
from capexopt.model.frame import by_time
from capexopt.model.market_totals import Owners
from capexopt.model.pairs import Pair
from capexopt.model.policies import PolicyLayer
from capexopt.model.sector import Sector
from capexopt.model.standards import Standards
from capexopt.model.unknowns import Points, Unknown
from capexopt.scenario.policies.base import Incentive, Limit, Policy
from capexopt.scenario.policies.carbon_price import CarbonPrice


def policy_block(policy: Policy, names: tuple[str, ...], block: Any, market: Any) -> None:
    """A scenario's policy for some technologies.

    A cap's price falls on each MW, so that it changes no bid.
    """
    if isinstance(policy, Incentive):
        for name in names:
            policy.build(block, market[name])
    elif isinstance(policy, Limit) and policy.bounds == "capacity":
        policy.build(block, market[names], on="capacity")
    else:
        policy.build(block, market[names])


def policy_blocks(market: HourlyMarket) -> list[NamedBlock]:
    return [
        NamedBlock(name, partial(policy_block, policy, policy.applies_to(market.scenario)))
        for name, policy in market.policies.items()
    ]


class _HourlySector(Sector):
    market: TechnologyMarket
    whole: "HourlyModel"

    def inputs(self, t: float, owners: Owners = None) -> Conditions:
        return self.whole.conditions(self.market.place, t)

    def _reckoning(self, i: int, t: float) -> Producer:
        producer = self.producer(i, t)
        if not self.market.game.market_power:
            return producer
        holdings = self.whole.other_holdings(int(self.cohorts.examples[i]), t) | {self.market.place: producer}
        local, k = self.whole.local(t), self.market.place
        effect = Payment("capacity", 1, local.portfolio_effect(k, holdings) + self.whole.bend(k, t))
        return Producer(
            producer.now._replace(payments=(*producer.now.payments, effect)), producer.own, producer.totals
        )


class HourlyModel:
    """Orders and plants share one mesh, as each technology has its own lead time."""

    def __init__(
        self,
        market: HourlyMarket,
        cohorts: Sequence[Cohorts],
        mesh: Mesh,
        scales: Sequence[Scales],
        rents: Rents,
        blocks: Sequence[NamedBlock],
        dates: np.ndarray,
        jumps: Iterable[float] = (),
        earlier: HourlySolution | None = None,
        model: Any = None,
    ) -> None:
        self.market, self.mesh, self.dates = market, mesh, dates
        self.running = self.ordering = mesh
        self.scales = max(scales, key=lambda each: each.capacity)
        self.model = m = pyo.ConcreteModel("equilibrium") if model is None else model
        self.points = Points(mesh)
        m.time = pyo.Set(initialize=self.points.times, doc="years from the start")
        m.technology = pyo.Block(list(market.technologies))
        self.sectors = []
        for k, each in enumerate(market.markets):
            start = earlier.parts[k] if earlier else None
            sector = _HourlySector(
                m.technology[each.name],
                each.facing(rents, rents.curve("state")),
                cohorts[k],
                mesh,
                mesh,
                scales[k],
                start,
            )
            sector.whole = self
            self.sectors.append(sector)
        self._add_policy_state(rents, earlier)
        self._take_rents(rents)
        self.policies = PolicyLayer(self, jumps)
        for sector in self.sectors:
            sector.policies = self.policies
        self.policies.add(blocks)
        self.standards = Standards(self)
        self.state_producers(earlier)
        if earlier is not None:
            self.policies.start_from(earlier.transfers, earlier.variables)
            self.standards.start_from(earlier.transfers)

    def _add_policy_state(self, rents: Rents, earlier: HourlySolution | None) -> None:
        m, unit = self.model, self.market.reference_price
        m.bid_subsidy = pyo.Var(list(self.market.technologies), m.time, doc=f"s, in {unit:g} money/MWh")
        m.carbon_price = pyo.Var(m.time, doc=f"c, in {unit:g} money/t")
        variables = [[m.bid_subsidy[name, t] for t in m.time] for name in self.market.technologies]
        self._policy_state = [
            Unknown(self.points, each, unit) for each in (*variables, m.carbon_price.values())
        ]
        t = np.nextafter(self.mesh.times, 0)
        start = earlier.policy_state(t) if earlier else rents.curve("state")(t)[:, len(self.sectors) :]
        for unknown, column in zip(self._policy_state, start.T, strict=True):
            write(unknown.variables, column / unit)

    def _take_rents(self, rents: Rents) -> None:
        self.rents = rents
        self._local: dict[float, LocalRents] = {}
        self._costs: dict[float, tuple[Conditions, ...]] = {}
        self._conditions: dict[tuple[int, float], Conditions] = {}
        self._bends: dict[tuple[int, float], Any] = {}
        self._look_up(self.mesh.times)

    def _look_up(self, times: np.ndarray) -> None:
        before = np.nextafter(times, 0)
        costs = zip(*(by_time(each.costs(before), len(times)) for each in self.market.markets), strict=True)
        self._local |= dict(zip(times.tolist(), self.rents.by_time(before), strict=True))
        self._costs |= dict(zip(times.tolist(), costs, strict=True))

    def follow(self, rents: Rents, earlier: HourlySolution) -> None:
        """State the equations again with rents that were found anew."""
        self._take_rents(rents)
        self.policies.totals.refresh_prices()
        self.state_producers(earlier)

    def state_producers(self, earlier: HourlySolution | None) -> None:
        m, count = self.model, len(self.sectors)
        for k, sector in enumerate(self.sectors):
            sector.state_producers(earlier.parts[k] if earlier else None)
        self.standards.state_rows()
        self.pairs: list[Pair] = [
            *(pair for each in self.sectors for pair in each.pairs),
            *self.standards.pairs,
        ]
        for name in ("bid_subsidy_definition", "carbon_price_definition"):
            m.del_component(name)
        names, taxes = list(self.market.technologies), self.market.of_kind(CarbonPrice).values()

        @m.Constraint(names, m.time)
        def bid_subsidy_definition(m: Any, name: str, t: float) -> Any:
            paid = self.policies.bid_subsidy(self.market.technologies[name]).get(self.points.places[t], 0.0)
            return self._policy_state[names.index(name)].equals(
                t, paid + self.standards.certificates(name, t, in_bids=True)
            )

        @m.Constraint(m.time)
        def carbon_price_definition(m: Any, t: float) -> Any:
            tax = sum(float(self.market.carbon_price(policy, np.nextafter(t, 0))) for policy in taxes)
            return self._policy_state[count].equals(t, tax + self.standards.allowances(t))

    def state_pairs(self) -> None:
        for sector in self.sectors:
            sector.state_pairs()

    def state(self, t: float) -> list[Any]:
        """θ as Pyomo expressions."""
        return [
            *(sector.totals(t).capacity for sector in self.sectors),
            *(each(t) for each in self._policy_state),
        ]

    def local(self, t: float) -> LocalRents:
        if t not in self._local:
            self._look_up(np.array([t]))
        return self._local[t]

    def bend(self, k: int, t: float) -> Any:
        if (k, t) not in self._bends:
            self._bends[k, t] = self.local(t).bend(k, self.state(t))
        return self._bends[k, t]

    def conditions(self, k: int, t: float) -> Conditions:
        """With the certificates that a technology gets, and the carbon price that it pays."""
        if (k, t) not in self._conditions:
            market, state = self.market.markets[k], self.state(t)
            now = self.local(t).conditions(self._costs[t][k], k, state, market.intensity, market.yield_moves)
            self._conditions[k, t] = now
        now, market = self._conditions[k, t], self.market.markets[k]
        if not hasattr(self, "standards"):  # blocks are being built, and see the price alone
            return now
        net = self.standards.certificates(market.name, t)
        if market.intensity:
            net = net - market.intensity * self._policy_state[-1](t)
        return now._replace(payments=(Payment("capacity", now.hours, net),))

    def inputs(self, t: float, owners: Owners = None) -> Conditions:
        return self.conditions(self.market.of(owners).place, t)

    def totals(self, t: float, owners: Owners = None) -> Totals:
        parts = []
        for group in self.market.by_technology(owners):
            sector = self.sectors[self.market.of(group).place]
            parts.append(sector.totals(t, None if group == sector.market.everyone else group))
        return parts[0] if len(parts) == 1 else Totals(*(sum(column) for column in zip(*parts, strict=True)))

    def other_holdings(self, owner: int, t: float) -> dict[int, Producer]:
        """By technology: what else an owner's firm holds."""
        firms = self.market.firms
        return {
            k: sector.producer(i, t)
            for k, sector in enumerate(self.sectors)
            for i, other in enumerate(sector.cohorts.examples.tolist())
            if owner in firms and other != owner and firms.get(other) == firms[owner]
        }

    def net_public_spending(self) -> Any:
        return sum(sector.net_public_spending() for sector in self.sectors)

    def solution(self) -> HourlySolution:
        """At the model's present values."""
        transfers, own = (*self.policies.transfers(), *self.standards.transfers()), self.policies.own
        policy_state = self.mesh.curve(
            np.column_stack([each.unit * read(each.variables) for each in self._policy_state])
        )
        parts = [
            Solution.from_paths(sector.market, sector.paths(), self._paid_to(sector.market, transfers))
            for sector in self.sectors
        ]
        solution = HourlySolution(self.market, tuple(parts), policy_state, self.rents, transfers, self.mesh)
        return replace(solution, variables=own.values(), regulated=own.goal is not None)

    def _paid_to(self, market: TechnologyMarket, transfers: tuple[Transfer, ...]) -> tuple[Transfer, ...]:
        paid = list(market.own_part(each for each in transfers if each.on != "emissions"))
        carbon = {each.policy: each.flow for each in transfers if each.on == "emissions"}
        carbon |= {
            name: partial(self.market.carbon_price, each)
            for name, each in self.market.of_kind(CarbonPrice).items()
        }
        if market.intensity:
            paid += [
                Transfer(name, "production", flow, -market.intensity, only_takes=True)
                for name, flow in carbon.items()
            ]
        return tuple(paid)
