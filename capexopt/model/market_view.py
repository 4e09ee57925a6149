"""The market as a policy block sees it: physical units, and no mesh weights or scaling."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from math import exp, floor, inf
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo

from capexopt import limits
from capexopt.equations.ages import Window
from capexopt.equations.conditions import Seen
from capexopt.equations.game import PRICE_TAKING
from capexopt.equations.market import SAME_TIME
from capexopt.equations.producer import Holding, Producer
from capexopt.errors import ScenarioError, suggest
from capexopt.model.frame import Frame, moments_of
from capexopt.scenario.policies.base import CHANNELS

Owners = frozenset[int] | None


class Span(NamedTuple):
    """When an integral or a value at one time was taken, which is when a constraint on it is priced."""

    start: float
    end: float
    discounted: bool = False


class Reading(NamedTuple):
    """What one entry of `market.capacity`, `market.price` and their like stands for."""

    name: str
    time: float
    of_group: bool = False


class Pay(NamedTuple):
    on: str
    amounts: dict[float, Any]  # by the time shown
    follows_time: bool  # it was given as a function of t
    vintage: Window | None
    owners: Owners


class Enforcement(NamedTuple):
    constraint: Any
    on: str
    sign: float  # −1 if producers pay the price, +1 if they receive it
    weight: Callable[[float], float] | None
    owners: Owners


@dataclass
class Requests:
    """What a block asked for while it was built."""

    dates: list[float] = field(default_factory=list)
    groups: list[frozenset[int]] = field(default_factory=list)
    payments: list[Pay] = field(default_factory=list)
    enforcements: list[Enforcement] = field(default_factory=list)


class MarketTotals:
    """`model.market`: the market's totals in years, MW and money, and what each of its expressions means."""

    def __init__(self, frame: Frame, jumps: Iterable[float]) -> None:
        self.frame, self.moments = frame, moments_of(frame, jumps)
        self.readings: dict[int, Reading] = {}  # by the id of an expression
        self.spans: dict[int, Span] = {}
        whole_years = range(floor(frame.market.horizon + SAME_TIME) + 1)
        self._times = {t: t for t in map(float, whole_years)}
        for shown, moment in self.moments.items():
            self._times |= {shown: moment.time, moment.time: moment.time}
        frame.model.market = self.block = pyo.Block()
        self.block.time = pyo.Set(initialize=sorted(self._times), doc="years from the start")
        self.block.policy_time = pyo.Set(initialize=list(self.moments), doc="the times that blocks see")
        self.add_series(self.block, "", Seen._fields, None)

    def add_series(self, block: Any, prefix: str, names: Iterable[str], owners: Owners) -> list[Any]:
        buyers = {t: self._buyer(t, owners) for t in set(self._times.values())}
        attributes = {"capacity": "supply", "build_rate": "building"}
        series = []
        for name in names:
            values = {
                shown: getattr(buyers[t], attributes.get(name, name)) for shown, t in self._times.items()
            }
            series.append(pyo.Expression(self.block.time, rule=values))
            block.add_component(prefix + name, series[-1])
            for shown, entry in series[-1].items():
                self.readings[id(entry)] = Reading(name, self._times[shown], owners is not None)
        return series

    def _buyer(self, t: float, owners: Owners) -> Producer:
        """A price-taker of no size, who sees the totals as they are."""
        now = self.frame.inputs(t)._replace(game=PRICE_TAKING)
        return Producer(now, Holding(0.0), self.frame.totals(t, owners))

    def integral(self, flow: Callable[[float], Any], start: float, end: float, rate: float) -> Any:
        """On the points of the orders, as the build rate has sharper bends than anything else."""
        weights = self.frame.ordering.weights_between(start, end).tolist()
        return pyo.quicksum(
            weights[moment.ordering] * exp(-rate * moment.time) * flow(shown)
            for shown, moment in self.moments.items()
            if moment.ordering is not None and weights[moment.ordering]
        )

    def capacity_at(self, time: float, owners: Owners) -> Any:
        return self.frame.totals(time, owners).capacity


class Series:
    """A market value by time. A whole year that is given as an int means that one time,
    like `capacity_at`.
    """

    def __init__(self, view: "GroupView", entries: Any) -> None:
        self._view, self._entries = view, entries

    def __getitem__(self, t: Any) -> Any:
        if isinstance(t, Integral):
            self._view._name_dates(int(t))
            return self._view._term(self._entries[int(t)].expr, Span(int(t), int(t)))
        if isinstance(t, float) and t not in self._view.time and t not in self._view._totals.frame.dates:
            raise KeyError(t)
        return self._entries[t]

    def keys(self) -> Iterator[float]:
        return iter(self._view.time)

    __iter__ = keys

    def values(self) -> Iterator[Any]:
        return (self._entries[t] for t in self)

    def items(self) -> Iterator[tuple[float, Any]]:
        return zip(self, self.values(), strict=True)

    def __len__(self) -> int:
        return len(self._view.time)


class GroupView:
    """Some producers, or all of them: their totals, and what is paid to them or charged."""

    def __init__(self, totals: MarketTotals, block: Any, requests: Requests, owners: Owners) -> None:
        self._totals, self._block, self._requests, self._owners = totals, block, requests, owners
        self._market = market = totals.frame.market
        self.time = totals.block.policy_time
        self.horizon, self.origin = market.horizon, market.origin
        series = [totals.block.capacity, totals.block.build_rate]
        if owners is not None:
            prefix = f"group_{len(requests.groups)}_"
            series = totals.add_series(block, prefix, ("capacity", "build_rate"), owners)
        self.capacity, self.build_rate = (Series(self, entries) for entries in series)

    def during(self, start: float = 0.0, end: float = inf, *, with_start: bool = False) -> list[float]:
        """The times after `start` and up to `end`. A limit on capacity also needs the start itself."""
        self._name_dates(start, end)
        first = start - SAME_TIME if with_start else start + SAME_TIME
        return [
            shown
            for shown, moment in self._totals.moments.items()
            if first < moment.time <= end + (-SAME_TIME if moment.after_jump else SAME_TIME)
        ]

    def capacity_at(self, time: float) -> Any:
        """Capacity at one time, in MW."""
        self._name_dates(time)
        if not 0 <= time <= self._market.end + SAME_TIME:
            raise ScenarioError(f"capacity_at({time:g}) is outside the horizon. Count years from the start.")
        dates = self._totals.frame.dates
        nearest = float(dates[np.abs(dates - time).argmin()])
        time = nearest if abs(nearest - time) < SAME_TIME else float(time)
        return self._term(self._totals.capacity_at(time, self._owners), Span(time, time))

    def integral(
        self, flow: Callable[[float], Any], start: float = 0.0, end: float = inf, *, discounted: bool = False
    ) -> Any:
        """∫ flow(t) dt from `start` to `end`, or to the horizon; if `discounted`, in money of time 0."""
        self._name_dates(start, end)
        if end < start:
            raise ScenarioError(f"an integral from {start:g} to {end:g} runs backward. Swap its ends.")
        span = Span(max(start, 0.0), min(end, self._market.end) if end < inf else self.horizon, discounted)
        rate = self._market.discount_rate if discounted else 0.0
        return self._term(self._totals.integral(flow, span.start, max(span.end, span.start), rate), span)

    def pay(
        self, amount: Any, *, on: str, start: float = 0.0, end: float = inf, term: float | None = None
    ) -> None:
        """Pay producers `amount`: a number, a Pyomo expression, or a function of time that gives one.

        `on` is "installation" (money/MW), "production" (money/MWh) or "capacity" (money/MW a year). With a
        `term`, plants ordered from `start` until `end` are paid for that many years of running.
        """
        unit = CHANNELS[_channel(on)]
        if isinstance(amount, str):
            raise ScenarioError(f"pay takes no text. Give {amount!r} as a number of {unit}.")
        vintage = None
        if term is not None:
            self._name_dates(start, end)
            vintage = self._vintage(on, start, end, term)
            start, end = vintage.running
        # A Pyomo expression is callable too, and gives its present value.
        follows_time = callable(amount) and not hasattr(amount, "is_expression_type")
        if hasattr(amount, "is_indexed") and amount.is_indexed():
            raise ScenarioError(
                f"pay got all of {amount.local_name}. Write lambda t: ...[t] to pay it by time."
            )
        moments = self._totals.moments
        times = [t for t in self.during(start, end) if moments[t].point(on) is not None]
        amounts = {t: amount(t) if follows_time else amount for t in times if not moments[t].after_jump}
        self._requests.payments.append(Pay(on, amounts, follows_time, vintage, self._owners))

    def charge(self, constraint: Any, *, on: str, weight: Callable[[float], float] | None = None) -> None:
        """Enforce an inequality by a price that producers pay on `on`.

        If the integrand of a constraint counts some years more than others, `weight(t)` shapes the price
        likewise.
        """
        self._requests.enforcements.append(Enforcement(constraint, _channel(on), -1.0, weight, self._owners))

    def reward(self, constraint: Any, *, on: str, weight: Callable[[float], float] | None = None) -> None:
        """Enforce an inequality by a price that the public pays to producers on `on`."""
        self._requests.enforcements.append(Enforcement(constraint, _channel(on), 1.0, weight, self._owners))

    def _vintage(self, on: str, start: float, end: float, term: Any) -> Window:
        if on == "installation":
            raise ScenarioError('a payment on "installation" is made once, so it has no term. Remove term.')
        if not (isinstance(term, Real) and 0 < float(term) <= limits.HORIZON_YEARS):
            raise ScenarioError(f"term is {term!r}. Give a number of years above 0.")
        if self._market.volatility:
            raise ScenarioError("a term cannot be honoured with noise. Remove it, or set volatility to 0.")
        return self._market.vintage(float(start), float(end), float(term))

    def _name_dates(self, *times: float) -> None:
        for t in times:
            if self.origin > 2 * limits.HORIZON_YEARS > 2 * abs(t - self.origin):
                raise ScenarioError(f"{t:g} is a calendar year. Count from the start: {t:g} - market.origin.")
            self._requests.dates.append(float(t))

    def _term(self, expression: Any, span: Span) -> Any:
        if self._block.component("market_terms") is None:
            self._block.market_terms = pyo.Expression(pyo.Any)
        place = len(self._block.market_terms)
        self._block.market_terms[place] = expression
        self._totals.spans[id(self._block.market_terms[place])] = span
        return self._block.market_terms[place]


class MarketView(GroupView):
    """The second argument of a block: `def my_policy(block, market)`.

    Times are years from the start; `origin` is the calendar year of time 0, or 0 without `start_year`.
    Indexed by `time` are `capacity` (MW), `build_rate` (MW/year), `price` (money/MWh) and `install_cost`
    (α + βK, money/MW).
    """

    def __init__(self, totals: MarketTotals, block: Any, requests: Requests) -> None:
        super().__init__(totals, block, requests, None)
        self.price, self.install_cost = (
            Series(self, totals.block.price),
            Series(self, totals.block.install_cost),
        )

    @property
    def owners(self) -> dict[Any, float]:
        """Each owner's capacity at the start, in MW, by name."""
        fleet = self._market.scenario.fleet
        if fleet.owners is None:
            raise ScenarioError(
                f'a fleet of kind "{fleet.kind}" has no owners. Give a list or a table fleet.'
            )
        return dict(zip(fleet.owners, fleet.sizes().tolist(), strict=True))

    def group(self, owners: Any) -> GroupView:
        """One owner, or a list of them, with this view's `capacity`,
        `build_rate` and methods for them alone.
        """
        places = {name: place for place, name in enumerate(self.owners)}
        if self._market.volatility or not self._market.game.market_power:
            cause = "noise" if self._market.volatility else "the competitive game, which has only totals"
            raise ScenarioError(
                f'a group cannot be honoured with {cause}. Use "nash" or "mean-field" without noise.'
            )
        names = [owners] if isinstance(owners, str) or not isinstance(owners, Iterable) else list(owners)
        if not names:
            raise ScenarioError("a group has no owner. Name at least one of market.owners.")
        for name in names:
            if name not in places:
                raise ScenarioError(
                    f"{name!r} is no owner. {suggest(str(name), map(repr, list(places)[:50]))}"
                )
        group = frozenset(places[name] for name in names)
        self._requests.groups.append(group)
        return GroupView(self._totals, self._block, self._requests, group)


def _channel(on: str) -> str:
    if on not in CHANNELS:
        raise ScenarioError(f"on={on!r} is not something to pay on. {suggest(str(on), CHANNELS)}")
    return on
