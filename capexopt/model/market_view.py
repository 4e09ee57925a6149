"""The market as a policy block sees it: physical units, and no mesh weights or scaling."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from math import inf, isnan
from numbers import Integral, Real
from typing import Any

import numpy as np
import pyomo.environ as pyo

from capexopt import limits
from capexopt.equations.ages import Window
from capexopt.equations.market import SAME_TIME
from capexopt.errors import ScenarioError, suggest
from capexopt.model.contents import leaves_of
from capexopt.model.market_totals import (
    OF_GROUPS,
    Enforcement,
    MarketTotals,
    Owners,
    Pay,
    Reading,
    Requests,
    Span,
)
from capexopt.scenario.policies.base import CHANNELS


class Series:
    """A market value by time. A year given as an int means that one time, as in `capacity_at`."""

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
        self.capacity, self.build_rate = (Series(self, entries) for entries in self._own_series()[:2])

    def _own_series(self) -> list[Any]:
        if self._owners is None:
            return [self._totals.block.capacity, self._totals.block.build_rate]
        known = self._requests.series
        if self._owners not in known:
            prefix = f"group_{len(known)}_"
            known[self._owners] = self._totals.add_series(self._block, prefix, OF_GROUPS, self._owners)
        return known[self._owners]

    def during(self, start: float = 0.0, end: float = inf, *, with_start: bool = False) -> list[float]:
        """The times after `start` and up to `end`. A limit on capacity also needs the start itself."""
        self._name_dates(start, end)
        first = start - SAME_TIME if with_start else start + SAME_TIME
        return [
            shown
            for shown, moment in self._totals.moments.items()
            if first < moment.time <= end + (-SAME_TIME if moment.after_jump else SAME_TIME)
        ]

    def middle(self, t: float) -> float:
        """The time that `build_rate[t]` is centred on: t itself or, with noise, the middle of its step."""
        points = self._totals.frame.ordering
        moment = self._totals.moments.get(t)
        if moment is None or moment.ordering is None:
            return t
        return t - float(points.times[moment.ordering] - points.middles[moment.ordering])

    def capacity_at(self, time: float) -> Any:
        """Capacity at one time, in MW."""
        self._name_dates(time)
        if not 0 <= time <= self._market.end + SAME_TIME:
            raise ScenarioError(f"capacity_at({time:g}) is outside the horizon. Count years from the start.")
        dates = self._totals.frame.dates
        nearest = float(dates[np.abs(dates - time).argmin()])
        time = nearest if abs(nearest - time) < SAME_TIME else float(time)
        term = self._term(self._totals.capacity_at(time, self._owners), Span(time, time))
        self._totals.standing[id(term)] = Reading("capacity", time, self._owners)
        return term

    def _unavoidable(self, time: float) -> float:
        """The MW that stand then even if nobody orders any more."""
        markets = map(self._market.of, self._market.by_technology(self._owners))
        return float(sum(each.unavoidable(time) for each in markets))

    def integral(
        self,
        flow: Callable[[float], Any],
        start: float = 0.0,
        end: float | None = None,
        *,
        discounted: bool = False,
    ) -> Any:
        """∫ flow(t) dt from `start` to `end`, or to the horizon; if `discounted`, in money of time 0."""
        self._name_dates(start, inf if end is None else end)
        cut_off, end = self._market.end, max(self.horizon, start) if end is None else end
        if end < start:
            raise ScenarioError(f"an integral from {start:g} to {end:g} runs backward. Swap its ends.")
        if self._market.continues and not discounted and start <= self.horizon and cut_off < end:
            until = f"to year {end:g}" if end < inf else "for ever"
            raise ScenarioError(
                f"an integral that is not discounted runs {until}, but at this tolerance the market is "
                f"solved only to year {cut_off:g}. End it by then, discount it, or lengthen the horizon."
            )
        span = Span(max(start, 0.0), min(end, cut_off), discounted)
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
        if hasattr(amount, "is_indexed") and amount.is_indexed():
            raise ScenarioError(
                f"pay got all of {amount.local_name}. Write lambda t: ...[t] to pay it by time."
            )
        # A Pyomo expression is callable too, and gives its present value.
        follows_time = callable(amount) and not hasattr(amount, "is_expression_type")
        self._name_dates(start, end)
        moments = self._totals.moments
        for owners in self._market.by_technology(self._owners):
            vintage = None if term is None else self._vintage(owners, on, start, end, term)
            window = self.during(*(vintage.running if vintage and start < end else (start, end)))
            times = [t for t in window if moments[t].point(on) is not None and not moments[t].after_jump]
            amounts = {t: unwrapped(amount(t) if follows_time else amount) for t in times}
            self._require_smooth(amounts.values())
            self._requests.payments.append(Pay(on, amounts, follows_time, vintage, owners))

    def _require_smooth(self, amounts: Iterable[Any]) -> None:
        """A Complementarity is no remedy here, as producers would take its variable as given."""
        try:
            for amount in amounts:
                list(leaves_of(amount, self._totals.readings))
        except ScenarioError as refusal:
            advice = "write a kink in a payment with abs: the larger of a and b is (a + b + abs(a - b)) / 2"
            raise ScenarioError(str(refusal).replace("state a kink as a Complementarity", advice)) from None

    def charge(self, constraint: Any, *, on: str, weight: Callable[[float], float] | None = None) -> None:
        """Enforce an inequality by a price that producers pay on `on`.

        If the integrand of a constraint counts some years more than others, `weight(t)` shapes the price
        likewise.
        """
        self._enforce(constraint, on, -1.0, weight)

    def reward(self, constraint: Any, *, on: str, weight: Callable[[float], float] | None = None) -> None:
        """Enforce an inequality by a price that the public pays to producers on `on`."""
        self._enforce(constraint, on, 1.0, weight)

    def _enforce(
        self, constraint: Any, on: str, sign: float, weight: Callable[[float], float] | None
    ) -> None:
        if _channel(on) == "production" and len(self._market.by_technology(self._owners)) > 1:
            raise ScenarioError(
                'a price on "production" needs one technology, as their yields differ. Use market["name"], '
                'or price it on="capacity".'
            )
        self._requests.enforcements.append(Enforcement(constraint, on, sign, weight, self._owners))

    def _vintage(self, owners: Owners, on: str, start: float, end: float, term: Any) -> Window:
        if on == "installation":
            raise ScenarioError('a payment on "installation" is made once, so it has no term. Remove term.')
        if not (isinstance(term, Real) and 0 < float(term) <= limits.HORIZON_YEARS):
            raise ScenarioError(f"term is {term!r}. Give a number of years above 0.")
        if self._market.volatility:
            raise ScenarioError("a term cannot be honoured with noise. Remove it, or set volatility to 0.")
        return self._market.of(owners).vintage(float(start), float(end), float(term))

    def _name_dates(self, *times: float) -> None:
        for t in times:
            if isnan(t):
                raise ScenarioError("a date is nan. Give years from the start, or leave it out.")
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

    def __init__(
        self, totals: MarketTotals, block: Any, requests: Requests, technology: str | None = None
    ) -> None:
        self._series = totals.block if technology is None else totals.block[technology]
        super().__init__(totals, block, requests, totals.frame.market.technologies.get(technology))

    def _own_series(self) -> list[Any]:
        return [self._series.capacity, self._series.build_rate]

    @property
    def price(self) -> Series:
        return self._of_one_technology("price")

    @property
    def install_cost(self) -> Series:
        return self._of_one_technology("install_cost")

    def _of_one_technology(self, name: str) -> Series:
        if self._series.component(name) is None:
            first = self.technologies[0]
            raise ScenarioError(f'each technology has its own {name}. Write market["{first}"].{name}[t].')
        return Series(self, self._series.component(name))

    @property
    def technologies(self) -> tuple[str, ...]:
        """Their names in an hourly market, and otherwise none."""
        return tuple(self._market.technologies)

    def __getitem__(self, names: Any) -> Any:
        """The view of one technology, or of a list of them taken together."""
        listed = [names] if isinstance(names, str) else list(names)
        if not listed:
            raise ScenarioError("market[[]] names no technology. Give one or more of market.technologies.")
        for name in listed:
            if name not in self.technologies:
                remedy = (
                    suggest(str(name), self.technologies)
                    if self.technologies
                    else "This market has only one."
                )
                raise ScenarioError(f"{name!r} is no technology. {remedy}")
        if len(listed) == 1:
            return MarketView(self._totals, self._block, self._requests, listed[0])
        owners = frozenset().union(*(self._market.technologies[name] for name in listed))
        return GroupView(self._totals, self._block, self._requests, owners)

    @property
    def owners(self) -> dict[Any, float]:
        """Each owner's capacity at the start, in MW, by name."""
        capacities = defaultdict[Any, float](float)
        for owner in self._market.owners_among(self._owners):
            capacities[owner.name] += owner.capacity
        if not capacities:
            raise ScenarioError("this fleet has no owners. Give a list or a table fleet.")
        return dict(capacities)

    def group(self, owners: Any) -> GroupView:
        """One owner or a list of them, with `capacity`, `build_rate` and the methods for them alone."""
        known = self.owners
        if self._market.volatility or not self._market.game.market_power:
            cause = "noise" if self._market.volatility else "the competitive game, which has only totals"
            raise ScenarioError(
                f'a group cannot be honoured with {cause}. Use "nash" or "mean-field" without noise.'
            )
        is_one = isinstance(owners, str) or not isinstance(owners, Iterable)
        names = {owners} if is_one or (isinstance(owners, tuple) and owners in known) else set(owners)
        if not names:
            raise ScenarioError("a group has no owner. Name at least one of market.owners.")
        for name in names - known.keys():
            raise ScenarioError(f"{name!r} is no owner. {suggest(str(name), map(repr, list(known)[:50]))}")
        group = frozenset(
            each.place for each in self._market.owners_among(self._owners) if each.name in names
        )
        self._requests.groups.append(group)
        return GroupView(self._totals, self._block, self._requests, group)


def unwrapped(value: Any) -> Any:
    """`np.where` and scipy's splines give a number as an array without axes."""
    return value.item() if isinstance(value, np.ndarray) and not value.ndim else value


def _channel(on: str) -> str:
    if on not in CHANNELS:
        raise ScenarioError(f"on={on!r} is not something to pay on. {suggest(str(on), CHANNELS)}")
    return on
