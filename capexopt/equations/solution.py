"""What every method hands over, and the checks and the result take in."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.interpolate import PPoly

from capexopt.equations.ages import Window
from capexopt.equations.conditions import Transfer
from capexopt.equations.curves import Spells, spells_of
from capexopt.equations.game import PRICE_TAKING
from capexopt.equations.market import Market
from capexopt.equations.paths import Paths
from capexopt.equations.producer import Holding, Producer, Totals

# Of the usual build rate. Under a cap without wear u rests at α, and rounding is no building.
_TRICKLE = 1e-6
# Of the build rate before a ban. Under it u rests at the cost, and rings around that between the nodes.
_RINGING = 1e-4


@dataclass(frozen=True)
class Check:
    name: str
    value: float
    tolerance: float
    advice: str  # the likely cause of a failure, and what to change

    @property
    def passed(self) -> bool:
        return bool(self.value <= self.tolerance)


@dataclass(frozen=True)
class Field:
    """Functions of time and capacity. Where they jump, a row holds the value just before its time."""

    times: np.ndarray
    capacity: np.ndarray  # (times, points): the grid may move
    value: np.ndarray
    build_rate: np.ndarray
    threshold: np.ndarray  # (times,)
    mass: np.ndarray | None = None  # the share of producers at each point
    surplus: np.ndarray | None = None  # in each step, the most by which a MW's value exceeds its cost


@dataclass(frozen=True)
class LimitSlopes:
    """How the room in a limit's rows changes with one quantity at some times."""

    window: Window | None  # the MW standing in it; None for the build rate
    cohort: int | None  # it is the quantity of each producer in this cohort; None for the market's total
    times: np.ndarray
    slopes: Any  # sparse, by row and time


@dataclass(frozen=True)
class BlockLimit:
    """The rows of a limit that a user's block sets, to first order around the reported paths."""

    room: np.ndarray
    parts: tuple[LimitSlopes, ...]


@dataclass(frozen=True, kw_only=True)
class Answer:
    checks: tuple[Check, ...] = ()  # at first, what only the method can know
    notes: tuple[str, ...] = ()

    def with_checks(self, *checks: Check) -> Self:
        return replace(self, checks=(*self.checks, *checks))

    def with_notes(self, *notes: str) -> Self:
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, *notes))))


@dataclass(frozen=True)
class Solution(Answer):
    capacity: PPoly
    build_rate: PPoly
    spells: Spells  # when anyone builds
    transfers: tuple[Transfer, ...] = ()  # the prices of constraints, and payments by users' blocks
    paths: Paths | None = None
    field: Field | None = None
    variables: tuple[tuple[str, str, Any, float], ...] = ()  # of users' blocks: block, name, index, value
    regulated: bool = False  # whether a block chose some of them by an objective
    limits: tuple[BlockLimit, ...] = ()  # in the Nash game, where one producer could break them
    mesh: Any = None  # for the same method to start a similar scenario from

    @classmethod
    def from_paths(cls, market: Market, paths: Paths, transfers: tuple[Transfer, ...] = ()) -> "Solution":
        def total(curve: PPoly) -> PPoly:
            return PPoly.construct_fast(curve.c @ paths.cohorts.weights, curve.x)

        priced, capacity, rate = market.paying(transfers), total(paths.capacity), total(paths.build_rate)
        trickle = _TRICKLE * np.abs(capacity.c[-1]).max() * (market.decay + 1 / market.horizon)
        return cls(capacity, rate, _spells(priced, paths, rate, trickle), transfers, paths)

    @cached_property
    def ordered(self) -> PPoly:
        return self.build_rate.antiderivative()

    def totals(self, t: Any) -> Totals:
        return Totals(self.capacity(t), np.maximum(self.build_rate(t), 0), self.ordered(t))

    def as_reported(self, market: Market, t: np.ndarray) -> tuple[Producer, np.ndarray]:
        """Producers at the market's own price and cost, and how many each stands for."""
        if self.paths is not None:
            seen = self.paths.producers(market, t)
            return Producer(
                seen.now._replace(game=PRICE_TAKING), seen.own, seen.totals
            ), self.paths.cohorts.weights
        now, totals = market.conditions(t[..., None]), self.totals(t[..., None])
        return Producer(
            now._replace(game=PRICE_TAKING), Holding(totals.capacity, totals.build_rate), totals
        ), np.ones(1)


def _spells(market: Market, paths: Paths, rate: PPoly, trickle: float) -> Spells:
    """When u calls for more than a trickle of building, and the total `rate` bears that out."""

    def reach(t: np.ndarray) -> np.ndarray:
        return np.where(market.is_banned(t), 0, paths.reach(market, t)[0].max(axis=1))

    def without_ringing(start: float, end: float) -> tuple[float, float]:
        edge = float(rate.x[rate.x < end].max(initial=0))
        before, after = reach(np.array([np.nextafter(edge, 0), edge]))
        return start, edge if edge > start and after < _RINGING * before else end

    eager = (without_ringing(*spell) for spell in spells_of(lambda t: reach(t) - trickle, rate.x))
    return tuple((a, b) for a, b in eager if rate.integrate(a, b) > trickle * (b - a) / 2)
