"""Adds policy blocks to a model, and gathers what they pay into the producers' conditions."""

import traceback
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException

from capexopt.equations.market import Market, Transfer
from capexopt.equations.scales import Scales
from capexopt.errors import ScenarioError
from capexopt.mesh.timeline import Timeline
from capexopt.model.blocks import MarketView, Requests
from capexopt.model.definitions import Definitions
from capexopt.model.pricing import PricedConstraint, window_of

Block = Callable[[Any, MarketView], None]


class NamedBlock(NamedTuple):
    name: str
    build: Block


def _function(build: Block) -> Any:
    """The user's own function, also inside a `functools.partial`."""
    return getattr(build, "func", build)


def blocks_of(market: Market, own: Iterable[Block] = ()) -> list[NamedBlock]:
    """The scenario's policies, then the user's blocks under their functions' names."""
    blocks = [NamedBlock(name, policy.build) for name, policy in market.policies.items()]
    for place, build in enumerate([own] if callable(own) else own):
        if not callable(build):
            raise ScenarioError(f"blocks.{place} is not a function. Write it as def name(block, market).")
        name = base = getattr(_function(build), "__name__", "block")
        while name in (block.name for block in blocks):
            name = f"{base}-{len(blocks) + 1}"
        blocks.append(NamedBlock(name, build))
    return blocks


def _explained(error: Exception, build: Block) -> str:
    """Where a block's own code failed, and the likely remedy."""
    file = getattr(getattr(_function(build), "__code__", None), "co_filename", None)
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    place = f" in line {lines[-1]} of {Path(str(file)).name}" if lines else ""
    said = str(error).partition("\n")[0].rstrip(".")
    if isinstance(error, KeyError):
        remedy = "Index market values by market.time, and use market.capacity_at(...) for one time."
    elif isinstance(error, PyomoException) and "bool" in said:
        said = "a market value has no truth value yet"
        remedy = "Keep it out of if, min and max; state a limit as a constraint with charge or reward."
    elif lines:
        remedy = "Correct that line; docs/blocks.md lists what the market offers."
    else:
        remedy = "Write it as def name(block, market), with numbers or Pyomo expressions as amounts."
    return f"raised {type(error).__name__}{place}: {said}. {remedy}"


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
        self.definitions: list[Definitions] = []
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
                raise ScenarioError(f"block {name} {_explained(error, build)}") from error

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
        priced_rows = [request.constraint for request in requests.enforcements]
        if any(
            getattr(each, "ctype", None) is not pyo.Constraint or each.parent_block() is None
            for each in priced_rows
        ):
            raise ScenarioError("charge and reward take a Constraint of the block, such as block.limit.")
        self.definitions.append(definitions := Definitions(block, requests.spans, priced_rows))
        channels = [on for on, _ in requests.payments] + [request.on for request in requests.enforcements]
        if "price" in channels and name not in market.policies:
            raise ScenarioError('on="price" is kept for carbon-price. Use on="production".')

        points = {t: k for k, t in enumerate(self._timeline.times.tolist())}
        for on, paid in requests.payments:
            self.payments.append((name, on, {points[t]: amount for t, amount in paid.items()}))
            for t, amount in paid.items():
                self._into(on)[points[t]] += market.per_mw(on) * amount
        for request in requests.enforcements:
            several = len(requests.enforcements) > 1
            label = f"{name}.{getattr(request.constraint, 'local_name', '')}" if several else name
            priced = PricedConstraint(
                label, request, definitions.spans_in, market, self._timeline, self._scales
            )
            self.constraints.append(priced)
            for point, once, payment in priced.payments():
                into = self.lump if once else self._into(request.on)
                into[point] = into.get(point, 0) + payment
        self.unknowns += block.component_data_objects(pyo.Var)

    def own_constraints(self) -> list[str]:
        """The priced constraints of the user's blocks."""
        return [each.name for each in self.constraints if each.name not in self._market.policies]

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
