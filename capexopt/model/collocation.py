"""The Pyomo collocation MPCC of a market with one technology. `capexopt.model.sector` has its equations."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from capexopt.equations.cohorts import Cohorts
from capexopt.equations.conditions import Conditions
from capexopt.equations.market import Market
from capexopt.equations.scales import Scales
from capexopt.equations.solution import Solution
from capexopt.mesh.radau import Mesh
from capexopt.model.blocks import NamedBlock
from capexopt.model.frame import by_time
from capexopt.model.limit_slopes import block_limits
from capexopt.model.market_totals import Owners
from capexopt.model.policies import PolicyLayer
from capexopt.model.sector import Sector

_LEAST_SUPPLY = 0.1  # of the capacity that stands anyway, so it never binds at a solution
_LEAST_SUPPLY_EVER = 1e-7  # of the typical capacity, where nothing stands anyway


class CollocationModel(Sector):
    def __init__(
        self,
        market: Market,
        cohorts: Cohorts,
        mesh: Mesh,
        scales: Scales,
        blocks: Sequence[NamedBlock],
        dates: np.ndarray,
        jumps: Iterable[float] = (),
        earlier: Solution | None = None,
        model: Any = None,
    ) -> None:
        self.mesh, self.dates = mesh, dates
        running = mesh.part(0, market.end)
        ordering = mesh.part(market.order_delay, market.end) if market.order_delay else running
        block = pyo.ConcreteModel("equilibrium") if model is None else model
        super().__init__(block, market, cohorts, running, ordering, scales, earlier)
        self._inputs = self._inputs_at(np.union1d(running.times, ordering.times))
        self.policies = PolicyLayer(self, jumps)
        self.policies.add(blocks)
        self.state_producers(earlier)
        if earlier is not None:
            self.policies.start_from(earlier.transfers, earlier.variables)

    def inputs(self, t: float, owners: Owners = None) -> Conditions:
        if t not in self._inputs:
            self._inputs |= self._inputs_at(np.array([t]))
        return self._inputs[t]

    def _inputs_at(self, times: np.ndarray) -> dict[float, Conditions]:
        each = by_time(self.market.inputs(np.nextafter(times, 0)), len(times))
        if self.market.scenario.price.kind in ("inverse", "custom"):
            least = _LEAST_SUPPLY * self.market.unavoidable(times)
            least = np.where(least > 0, least, _LEAST_SUPPLY_EVER * self.scales.capacity).tolist()
            each = [now._replace(least_supply=floor) for now, floor in zip(each, least, strict=True)]
        return dict(zip(times.tolist(), each, strict=True))

    def solution(self) -> Solution:
        """At the model's present values."""
        solution = Solution.from_paths(self.market, self.paths(), self.policies.transfers())
        own, limits = self.policies.own, block_limits(self) if self.market.game.name == "nash" else ()
        regulated = own.goal is not None
        return replace(solution, variables=own.values(), regulated=regulated, limits=limits, mesh=self.mesh)
