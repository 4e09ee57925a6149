"""One producer's profit and its derivatives: the economics of every game, for numpy and Pyomo alike.

    profit = (h·(P − c) − fixed cost)·x − (α + β·building)·ν + payments

Its capacity is worth u, with u' = (r+δ)u − margin, and it builds so that 0 ≤ ν ⊥ marginal cost − u ≥ 0.
"""

from collections.abc import Callable, Mapping
from math import log2
from typing import Any, NamedTuple

from capexopt.equations.ages import Window
from capexopt.equations.conditions import Conditions, Payment, Seen


class Holding(NamedTuple):
    capacity: Any  # x
    build_rate: Any = 0.0  # ν
    covered: Mapping[Window, Any] = {}  # the MW of each vintage that has support for a term
    cost_factor: Any = 1.0


class Totals(NamedTuple):
    capacity: Any  # X
    build_rate: Any = 0.0  # K
    ordered: Any = 0.0  # B: all MW ordered since the start


class _once:
    """`functools.cached_property` without its lock, which takes a fifth of the time to build a model."""

    def __init__(self, compute: Callable[[Any], Any]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, producer: Any, owner: Any = None) -> Any:
        value = producer.__dict__[self._compute.__name__] = self._compute(producer)
        return value


class Producer:
    def __init__(self, now: Conditions, own: Holding, totals: Totals) -> None:
        self.now, self.own, self.totals = now, own, totals

    @_once
    def supply(self) -> Any:
        return self.now.game.seen(self.own.capacity, self.totals.capacity)

    @_once
    def building(self) -> Any:
        return self.now.game.seen(self.own.build_rate, self.totals.build_rate)

    @_once
    def price(self) -> Any:
        return self.now.price(self.supply)

    @_once
    def alpha(self) -> Any:
        """α·(1 + B/experience)^log₂(1 − learning rate)·(1 + x/size)^(−γ), times the owner's factor."""
        technology, alpha = self.now.technology, self.own.cost_factor * self.now.install_cost
        if technology.learning_rate:
            alpha = alpha * self._experience ** log2(1 - technology.learning_rate)
        if technology.economies_of_scale:
            alpha = alpha * self._size ** -float(technology.economies_of_scale.install_cost)
        return alpha

    @_once
    def beta(self) -> Any:
        """β·(1 + x/size)^(−η)."""
        scale = self.now.technology.economies_of_scale
        return self.now.crowding * self._size ** -float(scale.crowding) if scale else self.now.crowding

    @_once
    def install_cost(self) -> Any:
        return self.alpha + self.beta * self.building

    @property
    def rent(self) -> Any:
        """h·(P − c) less the fixed cost: what the market pays a MW in a year."""
        return self.now.hours * (self.price - self.now.operating_cost) - self.now.fixed_cost

    @property
    def paid_rent(self) -> Any:
        """The rent, with all that is paid on a MW standing.

        A contract takes the price away again, which is done first: a huge price would swallow the strike.
        """
        now = self.now
        by_price, rest = now.hours, -now.hours * now.operating_cost - now.fixed_cost
        for payment in (each for each in now.payments if each.base == "capacity"):
            if payment.reacts:
                multiple, other = payment.amount.split(self.seen)
                by_price, rest = by_price + payment.factor * multiple, rest + payment.factor * other
            else:
                rest = rest + self._amount(payment)
        return by_price * self.price + rest

    @property
    def earnings(self) -> Any:
        return self.rent * self.own.capacity

    @property
    def profit(self) -> Any:
        others = (each for each in self.now.payments if each.base != "capacity")
        paid = sum(self._amount(each) * self._quantity(each.base) for each in others)
        return self.paid_rent * self.own.capacity - self.install_cost * self.own.build_rate + paid

    @property
    def margin(self) -> Any:
        """∂profit/∂x: what one more MW earns in a year."""
        margin = self.paid_rent
        if self.now.game.market_power:
            margin = margin + self.exposure.price * self.now.price_slope(self.supply) + self.exposure.capacity
        if self.now.technology.economies_of_scale:
            margin = margin - self.exposure.install_cost * self.saving_by_size
        return margin

    @_once
    def saving_by_size(self) -> Any:
        """By how much one more MW of its own lowers the install cost."""
        scale: Any = self.now.technology.economies_of_scale
        saving = float(scale.install_cost) * self.alpha + float(scale.crowding) * self.beta * self.building
        return saving / (float(scale.size) * self._size)

    @_once
    def saving_by_experience(self) -> Any:
        """By how much one more MW ordered by anyone lowers it."""
        technology: Any = self.now.technology
        return (
            -log2(1 - technology.learning_rate)
            * self.alpha
            / (float(technology.experience) * self._experience)
        )

    @property
    def marginal_cost(self) -> Any:
        """−∂profit/∂ν: what one more MW costs."""
        cost = self.install_cost - self.paid("orders")
        if self.now.game.market_power:
            cost = cost - self.exposure.install_cost * self.beta - self.exposure.build_rate
        return cost

    @property
    def learning_margin(self) -> Any:
        """∂profit/∂B: what one more MW of experience saves in a year."""
        return -self.exposure.install_cost * self.saving_by_experience

    @_once
    def exposure(self) -> Seen:
        """How much profit rises with each of the things that the producer sees."""
        exposure = [0, 0, self.now.hours * self.own.capacity, -self.own.build_rate]
        for payment in self.now.payments:
            if not payment.reacts:
                continue
            for place, slope in enumerate(payment.amount.slopes(self.seen)):
                if not _is_zero(slope):
                    exposure[place] = exposure[place] + payment.factor * slope * self._quantity(payment.base)
        return Seen(*exposure)

    @property
    def net_crowding(self) -> Any:
        """How much dearer an order gets with the building that the producer sees, after payments on it."""
        crowding = self.beta
        for payment in self.now.payments:
            if payment.reacts and payment.base == "orders":
                slopes = payment.amount.slopes(self.seen)
                crowding = crowding - payment.factor * (slopes.install_cost * self.beta + slopes.build_rate)
        return crowding

    @_once
    def seen(self) -> Seen:
        return Seen(self.supply, self.building, self.price, self.install_cost)

    @_once
    def amounts(self) -> list[Any]:
        """Each payment, per MW of its base."""
        return [self._amount(payment) for payment in self.now.payments]

    @property
    def receipts(self) -> list[Any]:
        """Each payment, in money a year."""
        pairs = zip(self.now.payments, self.amounts, strict=True)
        return [amount * self._quantity(payment.base) for payment, amount in pairs]

    def paid(self, base: str | Window) -> Any:
        """All that is paid per MW of one base."""
        return sum(self._amount(payment) for payment in self.now.payments if payment.base == base)

    def _amount(self, payment: Payment) -> Any:
        return payment.factor * (payment.amount.level(self.seen) if payment.reacts else payment.amount)

    def _quantity(self, base: str | Window) -> Any:
        if isinstance(base, Window):
            return self.own.covered.get(base, 0.0)
        return self.own.build_rate if base == "orders" else self.own.capacity

    @property
    def _size(self) -> Any:
        scale: Any = self.now.technology.economies_of_scale
        return 1 + self.own.capacity / float(scale.size)

    @property
    def _experience(self) -> Any:
        return 1 + self.totals.ordered / float(self.now.technology.experience or 1)


def _is_zero(value: Any) -> bool:
    return isinstance(value, int | float) and value == 0
