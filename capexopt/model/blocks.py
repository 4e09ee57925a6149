"""The market as a policy block sees it: physical units, and no mesh weights or scaling."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import exp, inf
from typing import Any

import numpy as np
import pyomo.environ as pyo

from capexopt import limits
from capexopt.equations.market import Market
from capexopt.errors import ScenarioError, suggest
from capexopt.mesh.timeline import Timeline
from capexopt.scenario.policies.base import CHANNELS

_SAME_TIME = 2e-9


@dataclass(frozen=True)
class Span:
    """When an integral or a value at one time was taken, which is when a constraint on it is priced."""

    start: float
    end: float
    discounted: bool = False


@dataclass(frozen=True)
class Enforcement:
    constraint: Any
    on: str
    sign: float  # −1 if producers pay the price, +1 if they receive it
    weight: Callable[[float], float] | None


@dataclass
class Requests:
    """What a block asked for while it was built."""

    dates: list[float] = field(default_factory=list)
    spans: dict[int, Span] = field(default_factory=dict)  # by the id of the expression handed out
    payments: list[tuple[str, dict[float, Any]]] = field(default_factory=list)
    enforcements: list[Enforcement] = field(default_factory=list)


class MarketView:
    """The second argument of a block: `def my_policy(block, market)`.

    Times are years from the start; `origin` is the calendar year of time 0, or 0 without `start_year`.
    Indexed by `time` are `capacity` (MW), `build_rate` (MW/year), `price` (money/MWh) and `install_cost`
    (α + βK, money/MW).
    """

    def __init__(
        self, shared: Any, block: Any, market: Market, timeline: Timeline, requests: Requests
    ) -> None:
        self.time = shared.time
        self.capacity, self.build_rate = shared.capacity, shared.build_rate
        self.price, self.install_cost = shared.price, shared.install_cost
        self.horizon, self.origin = market.horizon, market.origin
        self._block, self._market, self._timeline, self._requests = block, market, timeline, requests

    def during(self, start: float = 0.0, end: float = inf, *, with_start: bool = False) -> list[float]:
        """The times after `start` and up to `end`. A limit on capacity also needs the start itself."""
        return self._timeline.times[self._within(start, end, with_start)].tolist()

    def capacity_at(self, time: float) -> Any:
        """Total capacity at one time, in MW."""
        if not 0 <= time <= self.horizon + _SAME_TIME:
            raise ScenarioError(f"capacity_at({time:g}) is outside the horizon. Count years from the start.")
        if time == 0:
            return self._market.initial_capacity
        self._within(time, time, True)
        nearest = float(self._timeline.times[np.abs(self._timeline.times - time).argmin()])
        return self._term(self.capacity[nearest], Span(nearest, nearest))

    def integral(
        self, flow: Callable[[float], Any], start: float = 0.0, end: float = inf, *, discounted: bool = False
    ) -> Any:
        """∫ flow(t) dt from `start` to `end`; if `discounted`, in money of time 0."""
        chosen = self._within(start, end, False)
        rate = self._market.discount_rate if discounted else 0.0
        pairs = zip(
            self._timeline.times[chosen].tolist(), self._timeline.weights[chosen].tolist(), strict=True
        )
        total = sum(weight * exp(-rate * t) * flow(t) for t, weight in pairs)
        return self._term(total, Span(max(start, 0.0), min(end, self.horizon), discounted))

    def pay(
        self, amount: float | Callable[[float], Any], *, on: str, start: float = 0.0, end: float = inf
    ) -> None:
        """Pay producers `amount`, a number or a function of time, which they take as given.

        `on` is "installation" (money/MW), "production" (money/MWh) or "capacity" (money/MW a year).
        """
        if isinstance(amount, str):
            raise ScenarioError(
                f"pay takes no text. Give {amount!r} as a number of {CHANNELS[_channel(on)]}."
            )
        paid = {t: amount(t) if callable(amount) else amount for t in self.during(start, end)}
        self._requests.payments.append((_channel(on), paid))

    def charge(self, constraint: Any, *, on: str, weight: Callable[[float], float] | None = None) -> None:
        """Enforce an inequality by a price that producers pay on `on`.

        If the integrand of a constraint counts some years more than others, `weight(t)` shapes the price
        likewise.
        """
        self._requests.enforcements.append(Enforcement(constraint, _channel(on), -1.0, weight))

    def reward(self, constraint: Any, *, on: str, weight: Callable[[float], float] | None = None) -> None:
        """Enforce an inequality by a price that the public pays to producers on `on`."""
        self._requests.enforcements.append(Enforcement(constraint, _channel(on), 1.0, weight))

    def _within(self, start: float, end: float, with_start: bool) -> np.ndarray:
        for t in (start, end):
            if self.origin > 2 * limits.HORIZON_YEARS > 2 * abs(t - self.origin):
                raise ScenarioError(f"{t:g} is a calendar year. Count from the start: {t:g} - market.origin.")
        self._requests.dates += [float(t) for t in (start, end) if t not in self.time]
        return within(self._timeline.times, start, end, with_start)

    def _term(self, expression: Any, span: Span) -> Any:
        if not self._requests.spans:
            self._block.market_terms = pyo.Expression(pyo.Any)
        place = len(self._requests.spans)
        self._block.market_terms[place] = expression
        self._requests.spans[id(term := self._block.market_terms[place])] = span
        return term


def within(times: np.ndarray, start: float, end: float, with_start: bool = False) -> np.ndarray:
    return (times > start + (-_SAME_TIME if with_start else _SAME_TIME)) & (times <= end + _SAME_TIME)


def _channel(on: str) -> str:
    if on not in CHANNELS:
        open_to_blocks = [channel for channel in CHANNELS if channel != "price"]
        raise ScenarioError(f"on={on!r} is not something to pay on. {suggest(str(on), open_to_blocks)}")
    return on
