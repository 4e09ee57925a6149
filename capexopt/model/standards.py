"""Constraints on what an hourly market makes and emits. Their prices change bids, so they are part of θ."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo

from capexopt.equations.conditions import Transfer
from capexopt.errors import InfeasibleError
from capexopt.model.arrays import read, write
from capexopt.model.pairs import Pair
from capexopt.model.pricing import window_of
from capexopt.scenario.policies.emissions_cap import EmissionsCap
from capexopt.scenario.policies.renewable_share import RenewableShare
from capexopt.scenario.values import value_in

_TYPICAL_INTENSITY = 0.3  # t/MWh, which scales a cap's slack
_NO_PRICE = 1e-9  # of the reference price
_LEAST_RESPONSE = 1e-4  # of the load, to a reference price of subsidy: any less is rounding
_PAST_SATURATION = 0.005  # reference prices, so that a certificate of zero does not lie at the bend
# Of the load, for each scaled unit of its price: by this a share yields. Under a lead time some zigzags of
# that price move no order, and nothing else would pin them down.
_GIVE = 1e-7
_FAR_FROM_THE_CUT_OFF = 0.1  # the least weight of a later year in which a shortfall is no artefact of it
_PAIRS = (("price", "slack"), ("shortfall", "below_buyout"), ("beyond_bid", "below_saturation"))
UNAFFORDABLE = 1000
"""Reference prices. A price is held below this, and a standard that needs more cannot be met.

Where a share starts or ends, its price pays for whole plants in a moment. So in an element shorter than a
year it may be higher in proportion.
"""


class Standards:
    """Each has two pairs at a time, and a share has a third:

        0 ≤ price ⊥ surplus + shortfall ≥ 0
        0 ≤ shortfall ⊥ buyout − price ≥ 0
        0 ≤ beyond ⊥ saturation − (price − beyond) ≥ 0

    Once curtailment has ended, a higher certificate changes no hour and only pays for plants. That part lies
    `beyond` the bids and stays out of θ, or the linear output would rise past what the plants can make.
    """

    def __init__(self, whole: Any) -> None:
        self._whole, self._market = whole, whole.market
        self.policies = self._market.of_kind(RenewableShare) | self._market.of_kind(EmissionsCap)
        self._named = {
            name: policy.applies_to(self._market.scenario)
            for name, policy in self._market.of_kind(RenewableShare).items()
        }
        self.pairs: list[Pair] = []
        self._unit, self._blocks = self._market.reference_price, whole.model.policy
        self._units = dict.fromkeys(self.policies, self._unit)
        for name, names in self._named.items():  # a certificate that pays for fast building in a year
            sectors = [each for each in whole.sectors if each.market.name in names]
            self._units[name] = max(
                min(each.scales.value / each.scales.hours for each in sectors), self._unit
            )
        for name, policy in self.policies.items():
            block = self._blocks[name]
            block.time = pyo.Set(
                initialize=[
                    t for t in whole.points.times if policy.in_force(np.nextafter(t, 0), self._market.origin)
                ]
            )
            for sides in _PAIRS if name in self._named else _PAIRS[:2]:
                left, right = (
                    pyo.Var(block.time, bounds=(0, None), initialize=0.0, doc="scaled") for _ in sides
                )
                block.add_component(sides[0], left)
                block.add_component(sides[1], right)
                self.pairs += [Pair(left[t], right[t]) for t in block.time]

    def _price(self, name: str, t: float, in_bids: bool = False) -> Any:
        block = self._blocks[name]
        if t not in block.time:
            return 0.0
        beyond = block.beyond_bid[t] if name in self._named and in_bids else 0.0
        return self._units[name] * (block.price[t] - beyond)

    def certificates(self, technology: str, t: float, in_bids: bool = False) -> Any:
        """In money/MWh."""
        return sum(
            self._price(name, t, in_bids) for name, names in self._named.items() if technology in names
        )

    def allowances(self, t: float) -> Any:
        """In money/t."""
        return sum(self._price(name, t) for name in self.policies if name not in self._named)

    def state_rows(self) -> None:
        for name in self.policies:
            self._state_rows_of(name)

    def _state_rows_of(self, name: str) -> None:
        block, softness = self._blocks[name], self._whole.model.softness + _GIVE * (name in self._named)
        for part in ("met", "bought_out", "in_bids"):
            block.del_component(part)

        @block.Constraint(block.time)
        def met(block: Any, t: float) -> Any:
            gradient = [
                self._whole.local(t).at_state(place, self._whole.state(t)) for place in self.places(name)
            ]
            return (
                block.slack[t]
                == self.surplus(name, t, sum(gradient)) + block.shortfall[t] + softness * block.price[t]
            )

        @block.Constraint(block.time)
        def bought_out(block: Any, t: float) -> Any:
            most = float(self.buyout(name, t))
            return block.below_buyout[t] == (most - self._price(name, t)) / min(most, 10 * self._units[name])

        if name not in self._named:
            return

        @block.Constraint(block.time)
        def in_bids(block: Any, t: float) -> Any:
            room = self._saturation(name, t) - self._price(name, t, in_bids=True)
            return block.below_saturation[t] == room / self._units[name]

    def _saturation(self, name: str, t: float) -> float:
        """The certificate at which the linear output is all that the plants can make."""
        local, places, count = self._whole.local(t), self.places(name), len(self._market.markets)
        available, named = self._whole.rents.samples[0].available, [place - count for place in places]
        curtailed = sum((available[k] - local.yields[k]) * local.state[k] for k in named)
        response = sum(local.steepened[j][k] for j in places for k in places)
        least = _LEAST_RESPONSE * float(self._market.yearly_load(t)) / self._unit
        subsidies = np.subtract(local.state, self._market.first_state(np.array([np.nextafter(t, 0)]))[0])
        dispatched = max(subsidies[places].min(), 0)
        return float(dispatched + max(curtailed, 0) / max(response, least) + _PAST_SATURATION * self._unit)

    def places(self, name: str) -> list[int]:
        """The entries of the dispatch's gradient that a standard counts: outputs, or minus the emissions."""
        names = list(self._market.technologies)
        return (
            [len(names) + names.index(each) for each in self._named[name]]
            if name in self._named
            else [2 * len(names)]
        )

    def surplus(self, name: str, t: float, counted: Any) -> Any:
        """By how much a standard is more than met, as a share of load."""
        policy, year, load = self.policies[name], self._market.year(t), float(self._market.yearly_load(t))
        if name in self._named:
            return counted / load - float(value_in(policy.share, year))
        return (float(value_in(policy.limit, year)) + counted) / (_TYPICAL_INTENSITY * load)

    def buyout(self, name: str, t: Any) -> Any:
        stated = getattr(self.policies[name], "buyout", None)
        if stated is not None:
            return value_in(stated, self._market.year(t))
        if name not in self._named:
            return UNAFFORDABLE * self._unit
        edges = self._whole.mesh.edges
        years = np.diff(edges)[np.clip(np.searchsorted(edges, t) - 1, 0, len(edges) - 2)]
        return UNAFFORDABLE * self._unit / np.minimum(years, 1)

    def require_met(self) -> None:
        for name, policy in self.policies.items():
            block = self._blocks[name]
            short = [
                t
                for t in block.time
                if block.shortfall[t].value > 1e-6 and self._market.relevance(t) > _FAR_FROM_THE_CUT_OFF
            ]
            if short and getattr(policy, "buyout", None) is None:
                remedy = (
                    "Lower the share then, or give a buyout"
                    if name in self._named
                    else "Raise the limit then"
                )
                unit = f"{self._market.scenario.currency}/{'MWh' if name in self._named else 't'}"
                raise InfeasibleError(
                    f"no price meets {name} in year {self._market.origin + short[0]:.1f}: even "
                    f"{UNAFFORDABLE * self._unit:,.0f} {unit} is too little. {remedy}, or start it later."
                )

    def transfers(self) -> list[Transfer]:
        mesh, transfers = self._whole.mesh, []
        for name in self.policies:
            block, flow = self._blocks[name], np.zeros(len(mesh.times))
            prices = read(block.price.values())
            flow[[self._whole.points.places[t] for t in block.time]] = (
                self._units[name] * prices * (prices > _NO_PRICE)
            )
            window = window_of(np.array(list(block.time)), self._whole.dates)
            transfer = Transfer(name, "emissions", mesh.curve(flow), -1.0, enforces=True, in_force=window)
            if name in self._named:
                owners = frozenset[int]().union(
                    *(self._market.technologies[each] for each in self._named[name])
                )
                transfer = Transfer(
                    name, "production", transfer.flow, 1.0, {}, True, window, owners=owners, lowers_bids=True
                )
            transfers.append(transfer)
        return transfers

    def start_from(self, transfers: Iterable[Transfer]) -> None:
        for transfer in transfers:
            name = transfer.policy
            if name not in self.policies or not len(self._blocks[name].time):
                continue
            block = self._blocks[name]
            t = np.nextafter(list(block.time), 0)
            prices = np.clip(transfer.flow(t), 0, self.buyout(name, t))
            write(block.price.values(), prices / self._units[name])
            if name in self._named:
                beyond = prices - [self._saturation(name, each) for each in block.time]
                write(block.beyond_bid.values(), np.maximum(beyond, 0) / self._units[name])
