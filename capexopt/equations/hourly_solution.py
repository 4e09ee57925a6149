"""The answer for an hourly market: a solution for each technology, and the dispatches that it rests on."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from capexopt.equations.cohorts import Cohorts
from capexopt.equations.conditions import Transfer
from capexopt.equations.curves import Spells, fitted, joined
from capexopt.equations.hourly import HourlyMarket, TechnologyMarket
from capexopt.equations.producer import Holding, Producer
from capexopt.equations.rents import Dispatches, LocalRents, Rents, Sample
from capexopt.equations.solution import Answer, Solution

_TINY = 1e-12  # MW: where nobody builds, all producers count alike
_PRICED = 1e-3  # of the reference price: a cap whose price is lower does not bind
_SMOOTH = 0.5  # of a price: if it changes by less within an element, it does not jump there


@dataclass(frozen=True)
class HourlySolution(Answer):
    market: HourlyMarket
    parts: tuple[Solution, ...]  # by technology
    policy_state: PPoly  # the subsidies that lower bids, and the carbon price
    rents: Rents
    transfers: tuple[Transfer, ...]  # the prices of constraints, and payments by users' blocks
    mesh: Any
    variables: tuple[tuple[str, str, Any, float], ...] = ()
    regulated: bool = False
    fresh: Rents | None = None  # dispatches at times that the solver did not use
    shown: dict[float, Sample] = field(default_factory=dict)  # by time: probes, then those to report
    reported: Rents | None = None  # `rents`, with more dispatches where output or emissions jump
    dispatches: Dispatches | None = None

    def state(self, t: Any) -> np.ndarray:
        """θ along a last axis."""
        return np.concatenate(
            [np.stack([part.capacity(t) for part in self.parts], -1), self.policy_state(t)], -1
        )

    def bid_state(self, t: Any) -> np.ndarray:
        """θ for a dispatch. A price rings where it jumps, so it is held to the element's values."""
        edges, state, count = self.mesh.edges, self.state(t), len(self.parts)
        values = self.policy_state(np.nextafter(self.mesh.times, 0)).reshape(
            len(edges) - 1, self.mesh.degree, -1
        )
        before = np.concatenate([self.policy_state(edges[:1]), values[:-1, -1]])
        values = np.concatenate([values, before[:, None]], axis=1)
        values[0, -1] = np.where(values[0, :-1].min(axis=0) >= 0, np.maximum(values[0, -1], 0), values[0, -1])
        element = np.clip(np.searchsorted(edges, t, "right") - 1, 0, len(values) - 1)
        is_smooth = np.ptp(values[:, :-1], axis=1) < _SMOOTH * values[:, :-1].min(axis=1)
        low, high = (
            np.where(is_smooth, 0, values.min(axis=1)),
            np.where(is_smooth, np.inf, values.max(axis=1)),
        )
        state[..., count:] = np.clip(state[..., count:], low[element], high[element])
        return state

    def emissions(self, t: np.ndarray, rents: Rents | None = None) -> np.ndarray:
        """In t/year."""
        local = (rents or self.rents).at(t)
        return -np.asarray(local.at_state(-1, list(np.moveaxis(self.state(t), -1, 0))))

    def is_capped(self, t: np.ndarray) -> np.ndarray:
        """Whether a cap on emissions has a price."""
        above_tax = self.policy_state(t)[..., -1] - self.market.first_state(t)[..., -1]
        return np.asarray(above_tax > _PRICED * self.market.reference_price)

    def together(self, places: Iterable[int]) -> Solution:
        """The totals of some technologies."""
        parts = [self.parts[k] for k in places]
        edges = joined(self.mesh.edges, [part.capacity.x for part in parts])
        capacity = fitted(edges, lambda t: np.sum([part.capacity(t) for part in parts], axis=0))
        rate = fitted(self.mesh.edges, lambda t: np.sum([part.build_rate(t) for part in parts], axis=0))
        return Solution(
            capacity, rate, merged_spells(spell for part in parts for spell in part.spells), self.transfers
        )

    def accounts_of(self, place: int, rents: Rents | None = None) -> TechnologyMarket:
        """One technology's market along this answer, with all that it is paid."""
        return (
            self.market.markets[place]
            .facing(rents or self.rents, self.state)
            .paying(self.parts[place].transfers)
        )

    def seen_by(self, place: int, rents: Rents | None = None) -> TechnologyMarket:
        """The same, as its producers reckon with it."""
        market = self.accounts_of(place, rents)
        if not market.game.market_power:
            return market
        return market.with_portfolios(partial(self._portfolio_effect, place, rents or self.rents))

    def market_power(self, place: int, rents: Rents, t: np.ndarray) -> Callable[[LocalRents], np.ndarray]:
        """What given slopes add to the margin of one technology's builders, on average."""
        paths = self.parts[place].paths
        assert paths is not None
        holdings = self.holdings(place, rents, t, paths.cohorts)
        weights = paths.cohorts.weights * (np.maximum(paths.ordered(self.market.end), 0) + _TINY)
        own = [each[place].exposure.price / each[place].now.hours for each in holdings]

        def added(local: LocalRents) -> np.ndarray:
            effects = [
                local.portfolio_effect(place, each) + mw * local.slopes[place][place]
                for each, mw in zip(holdings, own, strict=True)
            ]
            return np.asarray(np.concatenate(effects, axis=-1) @ weights / weights.sum())

        return added

    def _portfolio_effect(self, place: int, rents: Rents, t: np.ndarray, cohorts: Cohorts) -> np.ndarray:
        local, column = rents.at(t[..., None]), t[..., None]
        bend = local.bend(place, list(np.moveaxis(self.state(column), -1, 0))) + 0 * column
        holdings = self.holdings(place, rents, t, cohorts)
        return np.concatenate([local.portfolio_effect(place, each) + bend for each in holdings], axis=-1)

    def holdings(
        self, place: int, rents: Rents, t: np.ndarray, cohorts: Cohorts
    ) -> list[dict[int, Producer]]:
        """For one producer of each cohort, all that its firm holds, by technology."""
        firms, found = self.market.firms, []
        paths = {k: part.paths for k, part in enumerate(self.parts) if part.paths and (k == place or firms)}
        everyone = {k: each.producers(self.accounts_of(k, rents), t) for k, each in paths.items()}
        solved = paths[place].cohorts
        for owner, size in zip(cohorts.examples.tolist(), cohorts.sizes, strict=True):
            holdings = {
                k: _one_of(everyone[k], column)
                for k, each in paths.items()
                for column, other in enumerate(each.cohorts.examples.tolist())
                if owner in firms and firms.get(other) == firms[owner]
            }
            # Producers without a name share one place among the owners, and differ by size.
            own = np.lexsort([np.abs(solved.sizes - size), solved.examples != owner])[0]
            found.append(holdings | {place: _one_of(everyone[place], own)})
        return found


def merged_spells(spells: Iterable[Any]) -> Spells:
    """The spells in which anyone builds."""
    merged: list[tuple[float, float]] = []
    for start, end in sorted(map(tuple, spells)):
        if merged and start <= merged[-1][1]:
            merged[-1] = (merged[-1][0], max(end, merged[-1][1]))
        else:
            merged.append((start, end))
    return tuple(merged)


def _one_of(producers: Producer, column: int) -> Producer:
    count = producers.own.capacity.shape[-1]

    def picked(values: Any) -> Any:
        return values[..., column : column + 1] if np.shape(values)[-1:] == (count,) else values

    own, now = producers.own, producers.now
    covered = {vintage: picked(mw) for vintage, mw in own.covered.items()}
    payments = tuple(payment._replace(factor=picked(payment.factor)) for payment in now.payments)
    holding = Holding(picked(own.capacity), picked(own.build_rate), covered, picked(own.cost_factor))
    return Producer(now._replace(payments=payments), holding, producers.totals)
