"""A mesh of Radau elements that refines itself and keeps edges on dates and switching times."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import PPoly

from capexopt.equations.market import Market
from capexopt.equations.scales import Scales
from capexopt.equations.solution import inside, polynomials
from capexopt.mesh.timeline import graded


class Rule(NamedTuple):
    """Radau points on (0, 1], and what the polynomial through them gives."""

    nodes: np.ndarray
    weights: np.ndarray
    slope: np.ndarray  # its derivative at each point
    at_start: np.ndarray  # its value at 0
    at_end: np.ndarray  # the value at 1 of the polynomial through all points but the last


@cache
def rule(degree: int) -> Rule:
    nodes = (np.sort(legendre.legroots([0] * (degree - 1) + [-1, 1])) + 1) / 2
    nodes[-1] = 1.0
    powers = np.arange(degree)
    basis = np.linalg.inv(nodes[:, None] ** powers)
    slope = (powers * nodes[:, None] ** (powers - 1.0)) @ basis
    at_end = np.linalg.inv(nodes[:-1, None] ** powers[:-1]).sum(axis=0)
    return Rule(nodes, 1 / (powers + 1) @ basis, slope, basis[0], at_end)


@dataclass(frozen=True)
class Mesh:
    degree: int
    dates: np.ndarray  # edges that never move
    edges: np.ndarray
    switches: np.ndarray = field(default_factory=lambda: np.empty(0))  # edges that follow a switch
    drift: np.ndarray = field(
        default_factory=lambda: np.empty(0)
    )  # their move since the run before, in a sweep

    @classmethod
    def first(cls, market: Market, scales: Scales, dates: np.ndarray, tolerance: float) -> "Mesh":
        degree = 6 if tolerance < 5e-6 else 4
        reach = min(1.5 * degree * tolerance ** (1 / degree), 1.5)
        first = np.full(len(dates) - 1, 2 * reach / scales.speed)
        first[0] = reach / scales.first_speed
        last = np.append(first[1:], np.inf)
        longest = min(market.horizon / 5, 4 * reach / (market.discount_rate + market.decay + 1e-9))
        return cls(
            degree,
            dates,
            graded(dates, first, last, (0.35 if degree == 6 else 0.6) if len(dates) < 6 else 1.0, longest),
        )

    @cached_property
    def times(self) -> np.ndarray:
        times = inside(self.edges, rule(self.degree).nodes)
        times[:, -1] = self.edges[1:]
        return times.ravel()

    @property
    def weights(self) -> np.ndarray:
        return np.outer(np.diff(self.edges), rule(self.degree).weights).ravel()

    @property
    def middles(self) -> np.ndarray:
        return self.times

    def curve(self, values: np.ndarray, on: str = "") -> PPoly:
        by_element = values.reshape(-1, self.degree, *values.shape[1:])
        return polynomials(self.edges, rule(self.degree).nodes, by_element)

    def continuous_curve(self, start: np.ndarray, values: np.ndarray) -> PPoly:
        by_element = values.reshape(-1, self.degree, *values.shape[1:])
        starts = np.concatenate([start[None], by_element[:-1, -1]])
        nodes = np.append(0, rule(self.degree).nodes)
        return polynomials(self.edges, nodes, np.concatenate([starts[:, None], by_element], axis=1))

    def split(self, values: np.ndarray, point: int) -> tuple[float, float]:
        before = values[point - self.degree + 1 : point]
        trend = rule(self.degree).at_end @ before if before.min() > 0 else before[-1]
        flow = float(np.clip(trend, 0, values[point]))
        return flow, float((values[point] - flow) * self.weights[point])

    def refined(
        self, excess: np.ndarray, switches: np.ndarray, junctions: np.ndarray, apart: float, thin: bool
    ) -> "Mesh":
        """The next mesh, given each element's error as a multiple of what is allowed.

        `switches` are the times at which a cohort starts or stops building. Each gets an edge, if it has
        one already or lies in an element at fault; those within `apart` share one. `junctions` are pairs
        of points between which a constraint starts or stops binding. With `thin`, elements far more accurate
        than needed are joined.
        """
        edges, steps = self.edges, np.diff(self.edges)
        switches = np.sort(switches[np.abs(switches[:, None] - self.dates).min(axis=1) > apart / 100])
        element = np.searchsorted(edges, switches) - 1
        wanted = excess[element] > 1
        if len(switches) and len(self.switches):
            wanted[np.abs(self.switches[:, None] - switches).argmin(axis=1)] = True
        kept = switches[wanted]
        kept = kept[np.append(np.diff(np.floor(kept / apart)) > 0, True)[: len(kept)]]

        offset = np.minimum(switches - edges[element], edges[element + 1] - switches) / steps[element]
        explained = np.zeros(len(steps), bool)
        explained[element[(offset > 0.03) & np.isin(switches, kept)]] = True
        added = []
        for pair in junctions:
            if excess[e := np.searchsorted(edges, pair.mean()) - 1] > 1:
                added.append(pair)
                explained[e] = True
        for e in np.flatnonzero((excess > 1) & ~explained):
            parts = int(np.clip(np.ceil((3 * excess[e]) ** (1 / self.degree)), 2, 4))
            added.append(np.linspace(edges[e], edges[e + 1], parts + 1)[1:-1])
        quiet = np.maximum(excess[:-1], excess[1:]) < 0.05 / 2**self.degree
        quiet &= np.maximum(steps[:-1] / steps[1:], steps[1:] / steps[:-1]) < 1.5
        spare = (
            np.setdiff1d(edges[1:-1][quiet & (np.cumsum(quiet) % 2 == 1)], self.dates)
            if thin
            else np.empty(0)
        )
        base = np.unique(np.concatenate([np.setdiff1d(edges, np.union1d(spare, self.switches)), *added]))
        return self._around(base, kept)

    def drifted(self) -> "Mesh":
        """The mesh for the next run of a sweep, whose switches are likely to move on as they did."""
        if len(self.drift) != len(self.switches):
            return self
        moved = np.clip(self.switches + self.drift, 0, self.dates[-1])
        clear = np.abs(moved[:, None] - self.dates).min(axis=1) > 1e-6 * self.dates[-1]
        return self._around(np.setdiff1d(self.edges, self.switches), np.unique(moved[clear]))

    def _around(self, base: np.ndarray, kept: np.ndarray) -> "Mesh":
        """The mesh of `base` and the switches `kept`. An edge gives way to a switch close to it."""
        if len(kept):
            gaps = np.diff(both := np.union1d(base, self.switches))
            room = 0.3 * np.minimum(np.append(gaps, np.inf), np.append(np.inf, gaps))
            base = base[np.abs(base[:, None] - kept).min(axis=1) > room[np.searchsorted(both, base)]]
        return replace(self, edges=np.unique(np.concatenate([base, self.dates, kept])), switches=kept)

    def padded(self, count: int) -> "Mesh":
        """The mesh with its longest elements halved until there are `count`, to fit a model."""
        mesh = self
        while (missing := count - (len(mesh.edges) - 1)) > 0:
            longest = np.argsort(-np.diff(mesh.edges))[:missing]
            mesh = replace(
                mesh, edges=np.union1d(mesh.edges, (mesh.edges[longest] + mesh.edges[longest + 1]) / 2)
            )
        return mesh
