"""Adds policy blocks to a model, and gathers what they pay for the producers' equations."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.relational_expr import RelationalExpression

from capexopt.equations.ages import Window
from capexopt.equations.conditions import Conditions, Payment, Transfer, base_of
from capexopt.errors import CapexoptError, ScenarioError
from capexopt.model.blocks import NamedBlock, blaming
from capexopt.model.contents import name_in
from capexopt.model.frame import Frame, timeline_of
from capexopt.model.market_totals import MarketTotals, Owners, Requests
from capexopt.model.market_view import MarketView
from capexopt.model.own_parts import OwnParts
from capexopt.model.pairs import Pair
from capexopt.model.payments import Applied, Splitter, Stream
from capexopt.model.pricing import PricedConstraint, slack_of
from capexopt.model.sizes import Sizes


class Route(NamedTuple):
    """Who is paid, and on what."""

    on: str
    vintage: Window | None
    owners: Owners
    enforces: bool


class PolicyLayer:
    usual_softness = 1e-9
    """A constraint yields by this times its price, both scaled. That leaves room inside a limit of zero, and
    where several prices would do, it picks the least. capexopt's own last solve lowers it further."""

    def __init__(self, frame: Frame, jumps: Iterable[float] = ()) -> None:
        self.frame, self._jumps = frame, tuple(jumps)
        self.blocks: list[NamedBlock] = []
        self.constraints: list[PricedConstraint] = []
        self.streams: list[Stream] = []
        self.own = OwnParts()
        self.idle: list[tuple[str, str]] = []  # a block, and what in it has no effect
        # By point: payments that do not depend on the market at their time, and one-off ones.
        self.plain: dict[Route, dict[int, Any]] = defaultdict(lambda: defaultdict(int))
        self.lumps: dict[Owners, dict[int, Any]] = defaultdict(lambda: defaultdict(int))
        frame.model.softness = pyo.Var(initialize=self.usual_softness)
        frame.model.softness.fix()
        frame.model.policy = pyo.Block(pyo.Any)

    @cached_property
    def totals(self) -> MarketTotals:
        """`model.market`, which is built only if someone will read it."""
        return MarketTotals(self.frame, self._jumps)

    def add(self, blocks: Sequence[NamedBlock]) -> None:
        if not blocks:
            return
        requests = {}
        for each in blocks:
            block, requests[each] = self.frame.model.policy[each.name], Requests()
            with blaming(each):
                returned = each.build(block, MarketView(self.totals, block, requests[each]))
                if isinstance(returned, RelationalExpression):
                    raise ScenarioError(
                        "it returns a comparison, which would have no effect. Make it a Constraint of the "
                        "block, and give that to market.charge or market.reward."
                    )
                parts = list(block.component_objects(descend_into=False))
                if not block.active:
                    parts, requests[each] = [], Requests()
                self._take_in(each.name, block, parts, requests[each])
        self.blocks += blocks
        roles, first_new = self.own.roles(), len(self.streams)
        splitter = Splitter(self.totals, roles.defined_by, roles.ties)
        for each, asked in requests.items():
            with blaming(each):
                self.streams += [
                    stream for pay in asked.payments for stream in splitter.streams(each.name, pay)
                ]
        self._connect(requests, self.streams[first_new:])

    @contextmanager
    def all_or_nothing(self, name: str | None) -> Iterator[None]:
        """If adding fails, the model is left as it was, without the block of that name."""
        before = {
            key: copy(value) for key, value in vars(self.own).items() if isinstance(value, list | set | dict)
        }
        before, blocks, streams = vars(self.own) | before, list(self.blocks), list(self.streams)
        try:
            yield
        except CapexoptError:
            vars(self.own).update(before)
            self.blocks, self.streams = blocks, streams
            if name in self.frame.model.policy:
                del self.frame.model.policy[name]
            raise

    def adopt(self, components: list[Any]) -> None:
        """Take in components that a user put straight onto the built model."""
        stand_in = NamedBlock("added", lambda block, market: None)
        with blaming(stand_in):
            self._take_in(stand_in.name, self.frame.model, components, Requests())
        self.own.roles()
        self._connect({}, [])

    def _take_in(self, name: str, block: Any, components: list[Any], requests: Requests) -> None:
        for request in requests.enforcements:
            constraint = request.constraint
            if getattr(constraint, "ctype", None) is not pyo.Constraint or constraint.parent_block() is None:
                raise ScenarioError("charge and reward take a Constraint of the block, such as block.limit.")
        priced = [row for request in requests.enforcements for row in _rows_of(request.constraint)]
        if len(set(map(id, priced))) < len(priced):
            raise ScenarioError("a constraint has two prices, which leaves their sizes open. Keep one.")
        amounts = [amount for pay in requests.payments for amount in pay.amounts.values()]
        self.own.take_in(name, block, components, priced, amounts, self.totals)

    def _connect(self, requests: dict[NamedBlock, Requests], streams: list[Stream]) -> None:
        """Scale the new rows, give prices to the constraints, and sum what is paid."""
        priced = {}
        for each, asked in requests.items():
            with blaming(each):
                for request in asked.enforcements:
                    rows = [row for row in _rows_of(request.constraint) if self.own.is_priced(row)]
                    priced[id(request)] = [(row, slack_of(row)) for row in rows]
        amounts = [
            (amount, self.frame.scales.payment(pay.on))
            for asked in requests.values()
            for pay in asked.payments
            for amount in pay.amounts.values()
            if hasattr(amount, "is_expression_type") and self.own.variables
        ]
        slacks = [slack for rows in priced.values() for _, slack in rows]
        sizes = Sizes(self.own.free_variables(), amounts, [*self.own.unscaled(), *slacks])
        row_sizes = iter(sizes.of_rows)
        self.own.scale(sizes.of_variables, row_sizes, self.frame.model.softness)
        for each, asked in requests.items():
            if not all(pay.amounts for pay in asked.payments):
                self.idle.append((each.name, f"A payment of {each.name} covers no time"))
            for request in asked.enforcements:
                rows = [(row, next(row_sizes)) for row, _ in priced[id(request)]]
                several = len(asked.enforcements) > 1
                name = name_in(self.frame.model.policy[each.name], request.constraint)
                label = f"{each.name}.{name}" if several else each.name
                if rows:
                    with blaming(each):
                        self._add_price(
                            PricedConstraint(label, request, rows, self.totals, self.own.dependence.times_in)
                        )
                elif all(row.active for row in _rows_of(request.constraint)):
                    self.idle.append((each.name, f"The constraint {name} of {each.name} limits nothing"))
        for stream in streams:
            if stream.rule is None:
                self._add_plain(stream)

    def _add_price(self, constraint: PricedConstraint) -> None:
        self.constraints.append(constraint)
        flows = self.plain[Route(constraint.on, None, constraint.owners, enforces=True)]
        for point, once, payment in constraint.payments():
            (self.lumps[constraint.owners] if once else flows)[point] += payment

    def _add_plain(self, stream: Stream) -> None:
        flows = self.plain[Route(stream.pay.on, stream.pay.vintage, stream.pay.owners, enforces=False)]
        for point, (amount,) in stream.givens.items():
            flows[point] += amount

    @property
    def pairs(self) -> list[Pair]:
        priced = [
            Pair(*sides) for each in self.constraints for sides in zip(each.prices, each.slacks, strict=True)
        ]
        return [*priced, *self.own.pairs]

    def junctions(self) -> np.ndarray:
        """Pairs of neighbouring times between which a constraint or a user's pair starts or stops binding."""
        priced = [each.junctions() for each in self.constraints]
        return np.concatenate([np.empty((0, 2)), *priced, *self.own.junctions()])

    def vintages(self, owners: Iterable[int]) -> list[Window]:
        """Those in which any of some owners has support for a term."""
        theirs = [
            each.pay for each in self.streams if each.pay.owners is None or each.pay.owners & set(owners)
        ]
        return list(dict.fromkeys(pay.vintage for pay in theirs if pay.vintage))

    def bid_subsidy(self, technology: frozenset[int]) -> dict[int, Any]:
        """By point: what all plants of a technology get for each MWh, and so take off their bids."""
        return self.plain.get(Route("production", None, technology, enforces=False), {})

    def payments(
        self, now: Conditions, t: float, running: int | None, ordering: int | None, owner: int
    ) -> tuple[Payment, ...]:
        """To one owner at a time, which is a point of the running plants, of the orders, or of both."""
        payments, technologies = [], self.frame.market.technologies.values()
        for (on, vintage, owners, enforces), flows in self.plain.items():
            point = ordering if on == "installation" else running
            if point in flows and (owners is None or owner in owners):
                on_output = on == "production" and bool(vintage or enforces or owners not in technologies)
                payments.append(Payment(base_of(on, vintage), now.per_mw(on), flows[point], on_output))
        for stream in self.streams:
            on, owners = stream.pay.on, stream.pay.owners
            if stream.rule is None or not (owners is None or owner in owners):
                continue
            for point, weight in self._points(stream, t, ordering if on == "installation" else running):
                if point in stream.givens:
                    amount = Applied(stream.rule, stream.givens[point])
                    base = base_of(on, stream.pay.vintage)
                    payments.append(Payment(base, weight * now.per_mw(on), amount, on == "production"))
        return tuple(payments)

    def _points(self, stream: Stream, t: float, own_point: int | None) -> Iterable[tuple[int, float]]:
        """The points whose payments make up a stream's at a time, and their weights."""
        if own_point is not None:
            return [(own_point, 1)]
        assert stream.rule is not None
        if stream.pay.on != "installation" and stream.rule.reacts_to <= {"capacity", "price"}:
            return []  # it has no bearing on the cost of an order
        points, weights = timeline_of(self.frame, stream.pay.on).basis(np.nextafter([t], 0), stream.pay.on)
        return zip(points[0].tolist(), weights[0].tolist(), strict=True)

    def drops(self, owner: int) -> dict[float, Any]:
        """The one-off payments on each MW that an owner has standing, by time."""
        times, paid = self.frame.running.times.tolist(), defaultdict[float, Any](int)
        for owners, lumps in self.lumps.items():
            for point, amount in lumps.items() if owners is None or owner in owners else ():
                paid[times[point]] += amount
        return paid

    def transfers(self) -> tuple[Transfer, ...]:
        """The prices and payments at the model's present values. The scenario's incentives are left out."""
        own = [stream for stream in self.streams if stream.policy not in self.frame.market.policies]
        return (
            *(each.transfer() for each in self.constraints),
            *(each.transfer(self.totals) for each in own),
        )

    def own_constraints(self) -> list[str]:
        """The priced constraints of the user's blocks."""
        return [each.name for each in self.constraints if each.name not in self.frame.market.policies]

    def own_limits(self) -> list[list[Any]]:
        """For each limit of the user's blocks, the expressions that it keeps at 0 or above."""
        priced = [each.rooms for each in self.constraints if each.name not in self.frame.market.policies]
        return priced + self.own.paired_limits()

    def start_from(
        self, transfers: Iterable[Transfer], variables: Iterable[tuple[str, str, Any, float]]
    ) -> None:
        earlier = {transfer.policy: transfer for transfer in transfers if transfer.enforces}
        for constraint in self.constraints:
            if constraint.name in earlier:
                constraint.start_from(earlier[constraint.name])
        self.own.start_from(variables)


def _rows_of(constraint: Any) -> list[Any]:
    return list(constraint.values()) if constraint.is_indexed() else [constraint]
