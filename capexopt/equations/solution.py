"""What every method hands over, and the checks and the result take in."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from capexopt.equations.cohorts import Cohorts
from capexopt.equations.market import Market, Transfer

Spells = tuple[tuple[float, float], ...]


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
class Paths:
    """Each cohort's x, ν and u in time, as piecewise polynomials with a last axis over cohorts."""

    cohorts: Cohorts
    capacity: PPoly
    build_rate: PPoly
    marginal_value: PPoly
    nodes: np.ndarray  # times at which the method imposed complementarity

    def keenness(self, market: Market, t: np.ndarray) -> np.ndarray:
        """Positive just where a cohort builds. For a lone cohort that is u − α, which has no kink."""
        if len(self.cohorts) == 1:
            return self.marginal_value(t) - market.net_install_cost(t)[:, None]
        return self.surplus(market, t)

    def surplus(self, market: Market, t: np.ndarray) -> np.ndarray:
        """u less the cost of a first MW, given what the others build."""
        surplus = self.marginal_value(t) - market.net_install_cost(t)[:, None]
        total = market.build_rates(surplus, self.cohorts.weights) @ self.cohorts.weights
        return surplus - market.crowding_cost(0, total)[:, None]


@dataclass(frozen=True)
class Field:
    """Functions of time and capacity. Where they jump, a row holds the value just before its time."""

    times: np.ndarray
    capacity: np.ndarray  # (times, points): the grid may move
    value: np.ndarray
    build_rate: np.ndarray
    threshold: np.ndarray  # (times,)
    mass: np.ndarray | None = None  # the share of producers at each point


@dataclass(frozen=True)
class Solution:
    capacity: PPoly
    build_rate: PPoly
    spells: Spells  # when anyone builds
    transfers: tuple[Transfer, ...] = ()  # the prices of constraints, and payments by users' blocks
    paths: Paths | None = None
    field: Field | None = None
    checks: tuple[Check, ...] = ()  # what only the method can know
    notes: tuple[str, ...] = ()
    mesh: Any = None  # for the same method to start a similar scenario from

    @classmethod
    def from_paths(cls, market: Market, paths: Paths, transfers: tuple[Transfer, ...] = ()) -> "Solution":
        def total(curve: PPoly) -> PPoly:
            return PPoly.construct_fast(curve.c @ paths.cohorts.weights, curve.x)

        priced = Market(market.scenario, transfers) if transfers else market
        rate = total(paths.build_rate)
        capacity = total(paths.capacity)
        # Under a cap without wear, u rests at α while nobody builds. Rounding must not count as building.
        trickle = 1e-6 * np.abs(capacity.c[-1]).max() * (market.decay + 1 / market.horizon)

        def surplus(t: np.ndarray) -> np.ndarray:
            cost = priced.net_install_cost(t)
            return paths.marginal_value(t).max(axis=1) - cost - market.crowding * trickle

        spells = tuple(
            s for s in spells_of(surplus, rate.x) if rate.integrate(*s) > trickle * (s[1] - s[0]) / 2
        )
        return cls(capacity, rate, spells, transfers, paths)

    def with_checks(self, *checks: Check) -> "Solution":
        return replace(self, checks=(*self.checks, *checks))


def polynomials(edges: np.ndarray, nodes: np.ndarray, values: np.ndarray) -> PPoly:
    """The piecewise polynomial through `values[element, node, ...]`, at `nodes` in [0, 1] of each element."""
    unit = np.einsum("pk,ek...->pe...", np.linalg.inv(np.vander(nodes)), values)
    powers = np.diff(edges) ** np.arange(len(nodes) - 1, -1, -1)[:, None]
    return PPoly.construct_fast(
        np.ascontiguousarray(unit / powers.reshape(powers.shape + (1,) * (values.ndim - 2))), edges
    )


def inside(edges: np.ndarray, fractions: np.ndarray) -> np.ndarray:
    """Times at `fractions` of each element, kept just within it so that jumps are seen from its side."""
    times = edges[:-1, None] + np.diff(edges)[:, None] * fractions
    return np.clip(times, edges[:-1, None], np.nextafter(edges[1:], -np.inf)[:, None])


def crossings(function: Any, edges: np.ndarray, samples: int = 9) -> tuple[np.ndarray, np.ndarray]:
    """When each column of `function(t)` changes sign, and whether each time is a rise through zero."""
    t = inside(edges, np.linspace(0, 1, samples)).ravel()
    values = function(t).reshape(len(t), -1)
    row, column = np.nonzero((values[1:] > 0) != (values[:-1] > 0))
    left, right, low, high = t[row], t[row + 1], values[row, column], values[row + 1, column]
    rising = high > 0
    for _ in range(6 if len(row) else 0):  # false position
        middle = left + (right - left) * low / (low - high)
        value = function(middle).reshape(len(middle), -1)[np.arange(len(middle)), column]
        before = (value > 0) != rising
        left, low = np.where(before, middle, left), np.where(before, value, low)
        right, high = np.where(before, right, middle), np.where(before, high, value)
    return left + (right - left) * low / (low - high), rising


def spells_of(function: Any, edges: np.ndarray) -> Spells:
    """The intervals on which `function(t)` is positive. Gaps too brief to mean anything are closed."""
    times, rising = crossings(function, edges)
    bounds = np.round(times, 12).tolist()
    if not rising[0] if len(times) else function(edges[:1])[0] > 0:
        bounds.insert(0, 0.0)
    if len(bounds) % 2:
        bounds.append(float(edges[-1]))
    spells: list[tuple[float, float]] = []
    for start, end in zip(bounds[::2], bounds[1::2], strict=True):
        joined = spells and start - spells[-1][1] < 1e-5 * edges[-1]
        spells.append((spells.pop()[0] if joined else start, end))
    return tuple(spells)
