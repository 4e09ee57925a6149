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
UNAFFORDABLE = 1000
"""Reference prices. A price is held below this while the equilibrium is sought;
one that stays there cannot be met.
"""


class Standards:
    """Each has two pairs at a time: 0 ≤ price ⊥ surplus + shortfall ≥ 0,
    and 0 ≤ shortfall ⊥ buyout − price ≥ 0.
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
        for name, policy in self.policies.items():
            block = self._blocks[name]
            block.time = pyo.Set(
                initialize=[
                    t for t in whole.points.times if policy.in_force(np.nextafter(t, 0), self._market.origin)
                ]
            )
            for side in ("price", "slack", "shortfall", "below_buyout"):
                block.add_component(side, pyo.Var(block.time, bounds=(0, None), initialize=0.0, doc="scaled"))
            self.pairs += [Pair(block.price[t], block.slack[t]) for t in block.time]
            self.pairs += [Pair(block.shortfall[t], block.below_buyout[t]) for t in block.time]

    def _price(self, name: str, t: float) -> Any:
        block = self._blocks[name]
        return self._unit * block.price[t] if t in block.time else 0.0

    def certificates(self, technology: str, t: float) -> Any:
        """In money/MWh."""
        return sum(self._price(name, t) for name, names in self._named.items() if technology in names)

    def allowances(self, t: float) -> Any:
        """In money/t."""
        return sum(self._price(name, t) for name in self.policies if name not in self._named)

    def state_rows(self) -> None:
        for name in self.policies:
            self._state_rows_of(name)

    def _state_rows_of(self, name: str) -> None:
        block, softness = self._blocks[name], self._whole.model.softness
        for part in ("met", "bought_out"):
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
            return block.below_buyout[t] == (most - self._unit * block.price[t]) / min(most, 10 * self._unit)

    def places(self, name: str) -> list[int]:
        """The entries of the dispatch's gradient that a standard counts:
        outputs, or emissions with a minus sign.
        """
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
        return value_in(UNAFFORDABLE * self._unit if stated is None else stated, self._market.year(t))

    def require_met(self) -> None:
        for name, policy in self.policies.items():
            block = self._blocks[name]
            short = [t for t in block.time if block.shortfall[t].value > 1e-6 and t <= self._market.horizon]
            if short and getattr(policy, "buyout", None) is None:
                remedy = (
                    "Lower the share then, or give a buyout"
                    if name in self._named
                    else "Raise the limit then"
                )
                raise InfeasibleError(
                    f"no price meets {name} in year {self._market.origin + short[0]:.1f}: even "
                    f"{UNAFFORDABLE * self._unit:,.0f} is too little. {remedy}, or start it later."
                )

    def transfers(self) -> list[Transfer]:
        mesh, transfers = self._whole.mesh, []
        for name in self.policies:
            block, flow = self._blocks[name], np.zeros(len(mesh.times))
            prices = read(block.price.values())
            flow[[self._whole.points.places[t] for t in block.time]] = (
                self._unit * prices * (prices > _NO_PRICE)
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
            if transfer.policy in self.policies and len(self._blocks[transfer.policy].time):
                block = self._blocks[transfer.policy]
                t = np.nextafter(list(block.time), 0)
                write(
                    block.price.values(),
                    np.clip(transfer.flow(t), 0, self.buyout(transfer.policy, t)) / self._unit,
                )
