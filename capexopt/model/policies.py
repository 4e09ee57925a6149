"""Adds policy blocks to a model, and gathers what they pay into the producers' conditions."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_variables

from capexopt.equations.market import Market, Transfer
from capexopt.equations.scales import Scales
from capexopt.errors import ScenarioError
from capexopt.mesh.timeline import Timeline
from capexopt.model.blocks import MarketView, Requests
from capexopt.model.pricing import PricedConstraint, size_of, window_of

Block = Callable[[Any, MarketView], None]


class NamedBlock(NamedTuple):
    name: str
    build: Block


def blocks_of(market: Market, own: Iterable[Block] = ()) -> list[NamedBlock]:
    """The scenario's policies, then the user's blocks under their functions' names."""
    blocks = [NamedBlock(name, policy.build) for name, policy in market.policies.items()]
    for place, build in enumerate([own] if callable(own) else own):
        if not callable(build):
            raise ScenarioError(f"blocks.{place} is not a function. Write it as def name(block, market).")
        name = base = getattr(getattr(build, "func", build), "__name__", "block")
        while name in (block.name for block in blocks):
            name = f"{base}-{len(blocks) + 1}"
        blocks.append(NamedBlock(name, build))
    return blocks


class PolicyLayer:
    """`subsidy` (money/MW), `support` (money/MW a year) and `lump` (money/MW) are expressions by point."""

    def __init__(
        self,
        model: Any,
        market: Market,
        timeline: Timeline,
        scales: Scales,
        blocks: Sequence[NamedBlock],
        totals: Callable[[int], tuple[Any, Any]],
        dates: np.ndarray,
    ) -> None:
        self.subsidy: dict[int, Any] = defaultdict(int)
        self.support: dict[int, Any] = defaultdict(int)
        self.lump: dict[int, Any] = {}
        self.constraints: list[PricedConstraint] = []
        self.payments: list[tuple[str, str, dict[int, Any]]] = []
        self.asked_dates: list[float] = []
        self.unknowns: list[Any] = []
        self._market, self._timeline, self._scales, self._dates = market, timeline, scales, dates
        if not blocks:
            return
        self._add_shared_view(model, totals)
        model.policy = pyo.Block([block.name for block in blocks])
        for name, build in blocks:
            try:
                self._add(model, name, build)
            except ScenarioError as error:
                raise ScenarioError(f"block {name}: {problem}" for problem in error.problems) from None
            except Exception as error:  # the user's code may raise anything
                raise ScenarioError(
                    f"block {name} raised {type(error).__name__}: {error}. Index market values by "
                    "market.time, and use market.capacity_at(...) for one time."
                ) from error

    def _add_shared_view(self, model: Any, totals: Callable[[int], tuple[Any, Any]]) -> None:
        market, times = self._market, self._timeline.times
        now = market.conditions(times).by_time()
        uplift = (market.paid(np.nextafter(times, 0), "price") / market.hours).tolist()
        series: dict[str, dict[float, Any]] = defaultdict(dict)
        for k, t in enumerate(times.tolist()):
            capacity, rate = series["capacity"][t], series["build_rate"][t] = totals(k)
            series["price"][t] = market.price(capacity, now[k]) + uplift[k]
            series["install_cost"][t] = now[k].install_cost + market.crowding * rate
        model.market = pyo.Block()
        model.market.time = pyo.Set(initialize=times.tolist())
        for name, values in series.items():
            model.market.add_component(name, pyo.Expression(model.market.time, rule=values))

    def _add(self, model: Any, name: str, build: Block) -> None:
        block, requests, market = model.policy[name], Requests(), self._market
        build(block, MarketView(model.market, block, market, self._timeline, requests))
        self.asked_dates += requests.dates
        own = [v for v in block.component_data_objects(pyo.Var) if not v.fixed]
        for variable in own:
            if not variable.is_continuous():
                raise ScenarioError(
                    f"{variable.local_name} is not continuous. IPOPT takes real variables only."
                )
            if variable.value is None:
                variable.set_value(1.0, skip_validation=True)

        points = {t: k for k, t in enumerate(self._timeline.times.tolist())}
        for on, paid in requests.payments:
            self.payments.append((name, on, {points[t]: amount for t, amount in paid.items()}))
            for t, amount in paid.items():
                self._into(on)[points[t]] += market.per_mw(on) * amount
        for request in requests.enforcements:
            several = len(requests.enforcements) > 1
            label = f"{name}.{getattr(request.constraint, 'local_name', '')}" if several else name
            priced = PricedConstraint(label, request, requests.spans, market, self._timeline, self._scales)
            self.constraints.append(priced)
            for point, once, payment in priced.payments():
                into = self.lump if once else self._into(request.on)
                into[point] = into.get(point, 0) + payment
        _scale_definitions(block, own)
        self.unknowns += block.component_data_objects(pyo.Var)

    def _into(self, on: str) -> dict[int, Any]:
        return self.subsidy if on == "installation" else self.support

    def transfers(self) -> tuple[Transfer, ...]:
        """The prices and payments at the model's current values. The scenario's incentives are left out."""
        found = [constraint.transfer(self._dates) for constraint in self.constraints]
        for name, on, paid in self.payments:
            if name not in self._market.policies:
                values = np.zeros(len(self._timeline.times))
                values[list(paid)] = [pyo.value(amount) for amount in paid.values()]
                window = window_of(self._timeline.times[list(paid)], self._dates)
                found.append(Transfer(name, on, self._timeline.curve(values, on), window=window))
        return tuple(found)

    def start_from(self, transfers: Iterable[Transfer]) -> None:
        earlier = {transfer.policy: transfer for transfer in transfers if transfer.enforces}
        for constraint in self.constraints:
            if constraint.name in earlier:
                constraint.start_from(earlier[constraint.name])


def _scale_definitions(block: Any, variables: list[Any]) -> None:
    """Constraints without a price may only define the block's own variables, one equation each."""
    if next(block.component_data_objects(pyo.Objective, active=True), None) is not None:
        raise ScenarioError(
            "an equilibrium has no objective. Remove it; capexopt.design chooses policy levels."
        )
    rows = list(block.component_data_objects(pyo.Constraint, active=True))
    own, defined = {id(variable) for variable in variables}, set()
    for place, row in enumerate(rows):
        mentioned = own & {id(variable) for variable in identify_variables(row.body)}
        defined |= mentioned
        if not row.equality or not mentioned or place >= len(variables):
            label = row.parent_component().local_name
            raise ScenarioError(
                f"the constraint {label} has no price, so it would overdetermine the equilibrium. Say who "
                f'pays for it: market.charge(block.{label}, on="production") if producers do, or '
                f'market.reward(block.{label}, on="capacity") if the public does.'
            )
        size = size_of(row)
        row.set_value((row.body - row.ub) / size == 0)
    if len(rows) < len(variables) or defined != own:
        raise ScenarioError(
            f"it has {len(variables)} free variables and {len(rows)} equations. "
            "Define each variable by one equality constraint, or fix it."
        )
