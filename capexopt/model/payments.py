"""A block's payment, split into what depends on the present market and what producers take as given."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import casadi
import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import replace_expressions

from capexopt.equations.conditions import Seen, Transfer
from capexopt.errors import ScenarioError
from capexopt.mesh.timeline import Timeline
from capexopt.model.contents import leaves_of
from capexopt.model.frame import timeline_of
from capexopt.model.market_totals import MarketTotals, Owners, Pay
from capexopt.model.roles import Statement
from capexopt.model.symbolic import operation_of
from capexopt.scenario.formula import Formula

_ROUNDED_KINK = 1e-20  # |z| is taken as √(z² + this), whose slope is defined at 0
_WEIGHT_DIGITS = 12  # the weights of a polynomial add up to 1 but for rounding in the later digits
_GIVEN = "given"
Shape = Any  # _GIVEN, the name of a field of Seen, or a tuple of an operation and the shapes of its arguments


class Rule:
    """An amount, and its slopes, as formulas of what a producer sees and of what it takes as given."""

    def __init__(self, shape: Shape) -> None:
        seen = {name: casadi.SX.sym(name) for name in Seen._fields}
        givens: list[Any] = []

        def traced(part: Shape) -> Any:
            if part == _GIVEN:
                givens.append(casadi.SX.sym(_GIVEN))
                return givens[-1]
            if isinstance(part, str):
                return seen[part]
            arguments = [traced(each) for each in part[1:]]
            if part[0] is casadi.fabs:
                return casadi.sqrt(arguments[0] ** 2 + _ROUNDED_KINK)
            return part[0](*arguments)

        amount = traced(shape)
        symbols = [*seen.values(), *givens]
        self.reacts_to = frozenset(name for name, symbol in seen.items() if casadi.depends_on(amount, symbol))
        self.level = Formula(symbols, amount)
        self.slopes = [Formula(symbols, casadi.jacobian(amount, symbol)) for symbol in seen.values()]
        self.is_linear_in_price = "price" in self.reacts_to and bool(casadi.is_linear(amount, seen["price"]))


class Applied(NamedTuple):
    """A rule with what is given filled in. It serves as an amount, like `Affine`."""

    rule: Rule
    givens: tuple[Any, ...]

    def level(self, seen: Seen) -> Any:
        return self.rule.level(*seen, *self.givens)

    def slopes(self, seen: Seen) -> Seen:
        return Seen(*(slope(*seen, *self.givens) for slope in self.rule.slopes))

    def split(self, seen: Seen) -> tuple[Any, Any]:
        return _split(self, seen)


class Interpolated(NamedTuple):
    """A rule between the points: for any one state of the market, the curve through its values at them."""

    rule: Rule
    givens: np.ndarray  # by given, the times' axes, and point
    weights: np.ndarray  # by the times' axes, and point

    def level(self, seen: Seen) -> Any:
        return self._through_points(self.rule.level, seen)

    def slopes(self, seen: Seen) -> Seen:
        pairs = zip(Seen._fields, self.rule.slopes, strict=True)
        return Seen(
            *(self._through_points(f, seen) if name in self.rule.reacts_to else 0 for name, f in pairs)
        )

    def split(self, seen: Seen) -> tuple[Any, Any]:
        return _split(self, seen)

    def _through_points(self, formula: Formula, seen: Seen) -> Any:
        """Equal values come out exactly, so that a contract takes away all of a price, however large."""
        # Between its points a build rate rings below zero, where a root or a power of it has no value.
        seen = seen._replace(build_rate=seen.build_rate - np.minimum(np.real(seen.build_rate), 0))
        values = formula(*(np.asarray(each)[..., None] for each in seen), *self.givens)
        values = np.where(self.weights != 0, values, 0)
        whole, first = np.round(self.weights.sum(axis=-1), _WEIGHT_DIGITS), values[..., :1]
        return whole * first[..., 0] + (self.weights * (values - first)).sum(axis=-1)


def _split(amount: Applied | Interpolated, seen: Seen) -> tuple[Any, Any]:
    """By levels alone, as the checks use it and must not share the solver's slopes."""
    if not amount.rule.is_linear_in_price:
        return 0, amount.level(seen)
    rest = amount.level(seen._replace(price=0))
    return amount.level(seen._replace(price=1)) - rest, rest


class _Reacting:
    """The `flow` of a transfer that follows a rule. Like a PPoly it has its knots in `x`."""

    def __init__(self, stream: "Stream", timeline: Timeline) -> None:
        self.rule: Any = stream.rule
        self.timeline, self.on = timeline, stream.pay.on
        self.x = timeline.curve(timeline.times, self.on).x
        self.givens = np.array(
            [[pyo.value(given) for given in each] for each in stream.filled(timeline)], float
        ).T
        self.in_force = np.isin(np.arange(len(timeline.times)), list(stream.givens))

    def __call__(self, t: Any) -> Interpolated:
        points, weights = self.timeline.basis(np.asarray(t, float), self.on)
        return Interpolated(self.rule, self.givens[:, points], weights * self.in_force[points])


@dataclass
class Stream:
    """The points at which a payment follows one rule. Without a rule, the one given is the amount."""

    policy: str
    pay: Pay
    rule: Rule | None
    givens: dict[int, tuple[Any, ...]] = field(default_factory=dict)  # by point

    def filled(self, timeline: Timeline) -> list[tuple[Any, ...]]:
        """The givens at every point. Where the rule does not hold, they are any at which it has a value."""
        spare = next(iter(self.givens.values()))
        return [self.givens.get(point, spare) for point in range(len(timeline.times))]

    def transfer(self, totals: MarketTotals) -> Transfer:
        """At the model's present values."""
        pay, timeline = self.pay, timeline_of(totals.frame, self.pay.on)
        dates = tuple(totals.frame.dates.tolist())
        transfer = partial(Transfer, self.policy, pay.on, vintage=pay.vintage, owners=pay.owners, dates=dates)
        if self.rule is not None:
            return transfer(_Reacting(self, timeline), reacts_to=self.rule.reacts_to)
        values = np.zeros(len(timeline.times))
        values[list(self.givens)] = [pyo.value(amount) for (amount,) in self.givens.values()]
        return transfer(timeline.curve(values, pay.on))


class Splitter:
    """Finds where payments depend on the market at their own time, directly or through definitions."""

    def __init__(
        self,
        totals: MarketTotals,
        definitions: Mapping[int, Statement],
        ties: Sequence[tuple[Statement, Any]] = (),
    ) -> None:
        self._totals, self._ties = totals, ties
        self._readings = totals.readings | totals.standing
        self._dates = set(totals.frame.dates.tolist())
        self._named_dates = self._dates & {each.time for each in totals.standing.values()}
        self._dated: set[int] = set()  # in the amount at hand, each `capacity_at` that does not move with t
        self._definitions = {key: each for key, each in definitions.items() if each.kind == "equality"}
        self._opaque = totals.readings.keys() | totals.spans.keys()
        self._own_market: Owners = None  # whose totals the producers that are paid see as the market's
        self._times: dict[int, set[float]] = {}

    def streams(self, policy: str, pay: Pay) -> list[Stream]:
        streams: dict[Shape, Stream] = {}
        market = self._totals.frame.market
        self._own_market = market.of(pay.owners).everyone if market.technologies else None
        if self._ties and pay.follows_time and market.game.market_power:
            self._refuse_ties(pay)
        amounts = list(pay.amounts.values())
        for k, (shown, amount) in enumerate(pay.amounts.items()):
            if isinstance(amount, Real) and np.isfinite(float(amount)):
                amount = float(amount)
            elif not getattr(amount, "is_numeric_type", bool)():
                raise ScenarioError(
                    f"pay got {amount!r} at time {shown:g}. Give a number or a Pyomo expression."
                )
            moment, givens = self._totals.moments[shown], list[Any]()
            neighbour = amounts[k - 1 : k] if k else amounts[1:2]
            self._dated = self._dated_in(amount, neighbour) if moment.time in self._named_dates else set()
            shape = self._shape(amount, moment.time if pay.follows_time else None, givens, ())
            if not _is_seen(shape):  # such as another technology's capacity, which is taken as given
                shape, givens = _GIVEN, [amount]
            if shape not in streams:
                streams[shape] = Stream(policy, pay, None if shape == _GIVEN else Rule(shape))
            streams[shape].givens[moment.point(pay.on) or 0] = tuple(givens)
        return list(streams.values())

    def _behind(self, expressions: Iterable[Any]) -> Iterator[Any]:
        """The variables and market values in some expressions, also through definitions."""
        waiting, seen = list(expressions), set()
        while waiting:
            for leaf in leaves_of(waiting.pop(), self._opaque):
                if id(leaf) not in seen:
                    seen.add(id(leaf))
                    yield leaf
                    if id(leaf) in self._definitions:
                        waiting += self._definitions[id(leaf)].sides

    def _dated_in(self, amount: Any, neighbour: list[Any]) -> set[int]:
        """`capacity_at(5)` is given even at t = 5. Unlike `capacity_at(t)`, it is the same one point away."""
        standing = self._totals.standing
        own, other = (
            [id(leaf) for leaf in self._behind(each) if id(leaf) in standing]
            for each in ([amount], neighbour)
        )
        if len(own) == len(other):
            return {key for key, twin in zip(own, other, strict=True) if standing[key] == standing[twin]}
        return {key for key in own if any(standing[key] == standing[twin] for twin in other)}

    def _refuse_ties(self, pay: Pay) -> None:
        """Producers take a regulator's choice as given, which is wrong if it only stands for a formula."""
        paid = {id(leaf): leaf for leaf in self._behind(pay.amounts.values())}
        tied = defaultdict(list)
        for statement, defined in self._ties:
            for variable in statement.variables if id(defined) not in paid else ():
                tied[id(variable)].append(statement)
        times = {self._totals.moments[shown].time for shown in pay.amounts}
        waiting = [(leaf, leaf) for key, leaf in paid.items() if key not in self._definitions]
        seen = set()
        while waiting:
            decision, variable = waiting.pop()
            statements = [each for each in tied.pop(id(variable), []) if id(each) not in seen]
            seen |= set(map(id, statements))
            for leaf in self._behind(side for each in statements for side in each.sides):
                if id(leaf) not in self._readings:
                    waiting.append((decision, leaf))
                elif self._readings[id(leaf)].time in times - self._named_dates:
                    raise ScenarioError(
                        f"{decision.parent_component().local_name} is paid, and an equality ties it to the "
                        "market at the same time, so producers' own effect on it is not known. "
                        "Write that equality as variable == formula, with the variable that it defines on "
                        "the left."
                    )

    def _depends(self, part: Any, t: float | None) -> bool:
        if t not in self._times_in(part):
            return False
        return not self._dated or any(
            id(leaf) in self._readings and id(leaf) not in self._dated and self._readings[id(leaf)].time == t
            for leaf in self._behind([part])
        )

    def _shape(self, part: Any, t: float | None, givens: list[Any], unfolding: tuple[int, ...]) -> Shape:
        """The shape of an expression. Parts that do not depend on the market at `t` are added to `givens`."""
        if not self._depends(part, t):
            givens.append(part)
            return _GIVEN
        if id(part) in self._readings:
            return self._reading(part, givens)
        if id(part) in self._definitions:
            solved = None if id(part) in unfolding else _solved_for(part, self._definitions[id(part)])
            if solved is not None:
                return self._shape(solved, t, givens, (*unfolding, id(part)))
            if self._totals.frame.market.game.market_power:
                raise ScenarioError(
                    f"a payment depends on the market through {part.local_name}, "
                    "which is defined only implicitly, "
                    "so producers' own effect on it is not known. "
                    "Write its definition as variable == formula."
                )
            givens.append(part)
            return _GIVEN
        if part.is_named_expression_type():
            return self._shape(part.expr, t, givens, unfolding)
        return operation_of(part), *(self._shape(each, t, givens, unfolding) for each in part.args)

    def _reading(self, part: Any, givens: list[Any]) -> str:
        reading = self._readings[id(part)]
        alone = reading.owners is None and len(self._totals.frame.market.technologies) == 1
        if reading.owners == self._own_market or alone:
            return reading.name
        if self._totals.frame.market.game.market_power:
            raise ScenarioError(
                f"a payment depends on the {reading.name} of a group or of other technologies at the same "
                "time, "
                "which cannot be honoured with market power. State a limit on it with charge or reward."
            )
        givens.append(part)
        return _GIVEN

    def _times_in(self, part: Any) -> set[float]:
        """The times of the market values that an expression holds, itself or through definitions."""
        times: set[float] = set()
        for leaf in leaves_of(part, self._opaque):
            if id(leaf) in self._readings:
                times.add(self._readings[id(leaf)].time)
            elif id(leaf) in self._definitions:
                times |= self._times_behind(leaf)
        return times

    def _times_behind(self, variable: Any) -> set[float]:
        if id(variable) not in self._times:
            times, waiting, seen = set(), [variable], {id(variable)}
            while waiting:
                sides = self._definitions[id(waiting.pop())].sides
                for leaf in (leaf for side in sides for leaf in leaves_of(side, self._opaque)):
                    if id(leaf) in self._readings:
                        times.add(self._readings[id(leaf)].time)
                    elif id(leaf) in self._times:
                        times |= self._times[id(leaf)]
                    elif id(leaf) in self._definitions and id(leaf) not in seen:
                        seen.add(id(leaf))
                        waiting.append(leaf)
            self._times[id(variable)] = times
        return self._times[id(variable)]


def _is_seen(shape: Shape) -> bool:
    """Whether it holds anything that a producer sees."""
    return any(map(_is_seen, shape[1:])) if isinstance(shape, tuple) else shape != _GIVEN


def _solved_for(variable: Any, definition: Statement) -> Any:
    """The formula for a variable, if its definition is linear in it."""
    left, right = definition.sides
    for alone, other in ((left, right), (right, left)):
        if alone is variable and not any(leaf is variable for leaf in leaves_of(other)):
            return other
    if _degree(left - right, variable) != 1:
        return None
    at_zero, at_one = (
        replace_expressions(
            left - right,
            {id(variable): value},
            descend_into_named_expressions=False,
            remove_named_expressions=False,
        )
        for value in (0.0, 1.0)
    )
    if any(leaf is variable for leaf in leaves_of(at_zero)):  # it stands inside a named expression too
        return None
    return at_zero / (at_zero - at_one)


def _degree(expression: Any, variable: Any) -> int | None:
    others = [leaf for leaf in leaves_of(expression) if leaf is not variable and not leaf.fixed]
    for leaf in others:
        leaf.fixed = True
    try:
        return expression.polynomial_degree()
    finally:
        for leaf in others:
            leaf.fixed = False
