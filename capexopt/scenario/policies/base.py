"""What policies have in common. Each one states itself as a Pyomo block, with the tools that users have."""

from collections.abc import Iterator
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import PlainValidator

from capexopt import limits
from capexopt.scenario.file_keys import listed
from capexopt.scenario.section import Fault, Section
from capexopt.scenario.values import TIME_PLACES, Varying, quantity, text, value_in

CHANNELS = {
    "installation": "money/MW",
    "production": "money/MWh",
    "capacity": "money/MW/year",
}
"""What a payment can be paid on, and its unit."""

Year = Annotated[float | None, quantity("year")]
Term = Annotated[float | None, quantity("year", least=0.1, most=limits.HORIZON_YEARS, hint=": a duration")]


def _year_of(t: float, market: Any) -> float:
    """Year tables hold their values at the horizon."""
    return market.origin + min(t, market.horizon)


def _read_technologies(raw: Any) -> tuple[str, ...]:
    names = listed(raw)
    if not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f'is {repr(raw)[:40]}. Give a name or a list of names, like ["solar", "wind"].')
    if len(set(names)) < len(names):
        raise ValueError("names a technology twice. Name each once.")
    return names


class Policy(Section):
    kind: str
    name: Annotated[str | None, text] = None
    technology: Annotated[tuple[str, ...] | None, PlainValidator(_read_technologies)] = None
    hourly_only: ClassVar[bool] = False

    def applies_to(self, scenario: Any) -> tuple[str, ...]:
        """The names of its technologies, in the scenario's order. Only an hourly scenario has any."""
        named = self.technology
        return tuple(name for name in scenario.technologies if named is None or name in named)

    def build(self, block: Any, market: Any) -> None:
        """Add the policy to its own Pyomo block. `market` is a `capexopt.model.market_view.MarketView`."""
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
            -np.inf if self.start is None else round(self.start - origin, TIME_PLACES),
            np.inf if self.end is None else round(self.end - origin, TIME_PLACES),
        )

    def in_force(self, t: Any, origin: float) -> Any:
        start, end = self.window(origin)
        return (start <= t) & (t < end)


class Incentive(LastingPolicy):
    """A payment to producers; a negative one is a tax. Its level stands under the key `level_key`."""

    paid_on: ClassVar[str]
    level_key: ClassVar[str] = "amount"

    def level(self, year: Any) -> Any:
        return value_in(getattr(self, self.level_key), year)

    def paid(self, level: Any, price: Any, install_cost: Any) -> Any:
        """The payment per unit of `paid_on`. It may be linear in the price and in the cost of a MW."""
        return level

    def build(self, block: Any, market: Any, level: Any = None) -> None:
        """`level` stands in for the scenario's, where a regulator chooses it."""

        def amount(t: float) -> Any:
            stated = float(self.level(_year_of(t, market))) if level is None else level
            return self.paid(stated, market.price[t], market.install_cost[t])

        start, end = self.window(market.origin)
        market.pay(amount, on=self.paid_on, start=start, end=end, term=getattr(self, "term", None))


class Limit(LastingPolicy):
    """An upper limit on a market total, enforced by a price that producers pay."""

    limit: Varying
    bounds: ClassVar[str]
    paid_on: ClassVar[str]

    def build(self, block: Any, market: Any, on: str | None = None) -> None:
        total = getattr(market, self.bounds)
        times = market.during(*self.window(market.origin), with_start=self.bounds == "capacity")

        @block.Constraint(times)
        def limit(_: Any, t: float) -> Any:
            time = market.middle(t) if self.bounds == "build_rate" else t
            return total[t] <= float(value_in(self.limit, _year_of(time, market)))

        market.charge(block.limit, on=on or self.paid_on)
