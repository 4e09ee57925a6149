"""What policies have in common. Each one states itself as a Pyomo block, with the tools that users have."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

import numpy as np

from capexopt.scenario.section import Fault, Section
from capexopt.scenario.values import Varying, quantity, text, value_in

CHANNELS = {
    "installation": "money/MW",
    "production": "money/MWh",
    "capacity": "money/MW/year",
    "price": "money/MWh",
}
"""What a payment can be paid on, and its unit. "price" is paid by consumers, the others by the public."""

Year = Annotated[float | None, quantity("year")]


class Policy(Section):
    kind: str
    name: Annotated[str | None, text] = None

    def build(self, block: Any, market: Any) -> None:
        """Add the policy to its own Pyomo block. `market` is a `capexopt.model.blocks.MarketView`."""
        raise NotImplementedError


def _ends_after_start(policy: Any) -> Iterator[Fault]:
    if policy.start is not None and policy.end is not None and policy.end <= policy.start:
        yield "end", f"is {policy.end:g}, which is not after start ({policy.start:g}). Give a later year."


class LastingPolicy(Policy):
    """In force from `start` until `end`."""

    start: Year = None
    end: Year = None
    rules = (_ends_after_start,)

    def window(self, origin: float) -> tuple[float, float]:
        """Start and end in years from `origin`, the year of time 0."""
        return (
            -np.inf if self.start is None else round(self.start - origin, 9),
            np.inf if self.end is None else round(self.end - origin, 9),
        )

    def in_force(self, t: Any, origin: float) -> Any:
        start, end = self.window(origin)
        return (start <= t) & (t < end)


class Incentive(LastingPolicy):
    """A payment to producers; a negative one is a tax."""

    amount: Varying
    paid_on: ClassVar[str]

    def payment(self, year: Any) -> Any:
        return value_in(self.amount, year)

    def build(self, block: Any, market: Any) -> None:
        start, end = self.window(market.origin)
        market.pay(lambda t: float(self.payment(market.origin + t)), on=self.paid_on, start=start, end=end)


class Limit(LastingPolicy):
    """An upper limit on a market total, enforced by a price that producers pay."""

    limit: Varying
    bounds: ClassVar[str]
    paid_on: ClassVar[str]

    def build(self, block: Any, market: Any) -> None:
        total = getattr(market, self.bounds)
        times = market.during(*self.window(market.origin), with_start=self.bounds == "capacity")

        @block.Constraint(times)
        def limit(_: Any, t: float) -> Any:
            return total[t] <= float(value_in(self.limit, market.origin + t))

        market.charge(block.limit, on=self.paid_on)
