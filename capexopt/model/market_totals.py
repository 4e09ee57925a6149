"""The market's totals as Pyomo expressions in years, MW and money, and what blocks ask to do with them."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from math import exp, floor
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.block import ScalarBlock

from capexopt.equations.ages import Window
from capexopt.equations.conditions import Seen
from capexopt.equations.game import PRICE_TAKING
from capexopt.equations.market import SAME_TIME
from capexopt.equations.producer import Holding, Producer
from capexopt.model.frame import Frame, moments_of

Owners = frozenset[int] | None
OF_GROUPS = ("capacity", "build_rate")


class Span(NamedTuple):
    """When an integral or a value at one time was taken, which is when a constraint on it is priced."""

    start: float
    end: float
    discounted: bool = False


class Reading(NamedTuple):
    """What one entry of `market.capacity`, `market.price` and their like stands for."""

    name: str
    time: float
    owners: Owners
    after_jump: bool = False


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
    series: dict[frozenset[int], list[Any]] = field(default_factory=dict)  # of each group


class MarketBlock(ScalarBlock):
    """With several technologies, `model.market["solar"]` holds the totals of one."""

    def __getitem__(self, index: Any) -> Any:
        return self.technology[index] if isinstance(index, str) else super().__getitem__(index)


class MarketTotals:
    """`model.market`: the market's totals in years, MW and money, and what each of its expressions means."""

    def __init__(self, frame: Frame, jumps: Iterable[float]) -> None:
        self.frame, self.moments = frame, moments_of(frame, jumps)
        self.readings: dict[int, Reading] = {}  # by the id of an expression
        self.spans: dict[int, Span] = {}
        self.standing: dict[int, Reading] = {}  # the spans that come from `capacity_at`
        whole_years = range(floor(frame.market.horizon + SAME_TIME) + 1)
        self._times = {t: t for t in map(float, whole_years)}
        for shown, moment in self.moments.items():
            self._times |= {shown: moment.time, moment.time: moment.time}
        frame.model.market = self.block = MarketBlock()
        self.block.time = pyo.Set(initialize=sorted(self._times), doc="years from the start")
        self.block.policy_time = pyo.Set(initialize=list(self.moments), doc="the times that blocks see")
        self._series: list[tuple[Any, str, Owners]] = []
        technologies = frame.market.technologies
        self.add_series(self.block, "", OF_GROUPS if technologies else Seen._fields, None)
        if technologies:
            self.block.technology = pyo.Block(list(technologies))
        for name, owners in technologies.items():
            self.add_series(self.block.technology[name], "", Seen._fields, owners)

    def refresh_prices(self) -> None:
        """After the hourly market's rents have been found anew."""
        for entries, name, owners in self._series:
            for shown, t in self._times.items() if name == "price" else ():
                entries[shown].set_value(self._buyer(t, owners).price)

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
            self._series.append((series[-1], name, owners))
            for shown, entry in series[-1].items():
                after_jump = shown in self.moments and self.moments[shown].after_jump
                self.readings[id(entry)] = Reading(name, self._times[shown], owners, after_jump)
        return series

    def place_of(self, entry: Any) -> tuple[float | None, str, tuple[Any, ...]]:
        """The time in the index of an entry or of a block around it, its name, and the other indices."""
        time, names, rest = None, [], []
        while entry.parent_block() is not None:
            index = entry.index()
            names.append(entry.parent_component().local_name)
            for part in index if isinstance(index, tuple) else (index,):
                if time is None and isinstance(part, float) and part in self.moments:
                    time = part
                else:
                    rest.append(part)
            if (entry := entry.parent_block()).parent_component().local_name == "policy":
                names.append(str(entry.index()))
                break
        return time, ".".join(reversed(names)), tuple(rest)

    def _buyer(self, t: float, owners: Owners) -> Producer:
        """A price-taker of no size, who sees the totals as they are."""
        now = self.frame.inputs(t, owners)._replace(game=PRICE_TAKING)
        return Producer(now, Holding(0.0), self.frame.totals(t, owners))

    def integral(self, flow: Callable[[float], Any], start: float, end: float, rate: float) -> Any:
        """On the points of the orders, as the build rate has sharper bends than anything else."""
        points = self.frame.ordering
        weights, middles = points.weights_between(start, end).tolist(), points.middles.tolist()
        return pyo.quicksum(
            weights[moment.ordering] * exp(-rate * middles[moment.ordering]) * flow(shown)
            for shown, moment in self.moments.items()
            if moment.ordering is not None and weights[moment.ordering]
        )

    def capacity_at(self, time: float, owners: Owners) -> Any:
        return self.frame.totals(time, owners).capacity
