"""Lays a first Radau mesh, and refines it so that edges stay on dates and follow switching times."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from capexopt.equations.curves import joined
from capexopt.equations.market import Market, as_dates
from capexopt.equations.scales import Scales
from capexopt.mesh.radau import Mesh
from capexopt.mesh.timeline import graded


@dataclass(frozen=True)
class FirstMesh:
    """Short elements after each date, where capacity rushes to its goal, and longer ones away from them."""

    degree: int
    growth: float  # of an element's length with its distance from a date

    many_dates = 6  # from so many on, most are mild bends in a table, and elements double away from them
    fewest_elements = 5  # over the horizon
    longest_reach = 1.5  # e-folds in one element; more, and its polynomial rings
    sharp_life = 2000  # e-folds in a lifetime: with more, refinement takes long to find where a boom recurs
    clearance = 0.7  # of a short element's length: an edge this near to its end serves as well

    @classmethod
    def suited_to(cls, tolerance: float) -> "FirstMesh":
        """A higher degree pays only at tolerances so tight that each switch gets an edge."""
        if tolerance >= 1e-4:
            return cls(4, 0.6)
        return cls(6, 0.35 if tolerance < 5e-6 else 0.5)

    def reach(self, tolerance: float) -> float:
        """The e-folds that one element can follow."""
        return min(self.longest_reach * self.degree * tolerance ** (1 / self.degree), self.longest_reach)

    def laid(self, market: Market, scales: Scales, dates: np.ndarray, tolerance: float) -> Mesh:
        dates, reach = echoed(market, dates), self.reach(tolerance)
        if self.sharp_life < scales.speed * market.plants.life < inf:
            dates = as_dates([*dates, *_replacements(market, tolerance)], dates[-1])
        # After the horizon errors count for less and less, so elements there can be longer.
        relevance = market.relevance(dates[:-1])
        first = 2 * reach / scales.speed / relevance
        first[dates[:-1] <= market.plants.lead_time] = reach / scales.first_speed
        rate = max(market.cohorts.discount_rates) + market.decay
        longest = np.where(
            dates[:-1] < market.horizon,
            min(market.horizon / self.fewest_elements, 4 * reach / rate if rate else inf),
            min(self.longest_reach / rate if rate else inf, market.plants.life),
        )
        growth = self.growth if len(dates) < self.many_dates else 1.0
        return Mesh(self.degree, dates, graded(dates, first, np.append(first[1:], inf), growth, longest))

    def graded_towards(
        self, mesh: Mesh, starts: np.ndarray, stops: np.ndarray, speed: float, tolerance: float
    ) -> Mesh:
        """The mesh with short elements just after building starts, and just before it stops.

        Capacity rushes there as it does after a date, which halving would take several rounds to find. One
        short element on the idle side catches the building that the edge misses while it is not yet in place.
        """
        step, left, right = self.reach(tolerance) / speed, mesh.edges[:-1, None], mesh.edges[1:, None]
        middle = (left + right) / 2
        since = np.where(starts < middle, np.maximum(left - starts, 0), inf).min(axis=1, initial=inf)
        until = np.where(stops > middle, np.maximum(stops - right, 0), inf).min(axis=1, initial=inf)
        edges = graded(mesh.edges, step + self.growth * since, step + self.growth * until, self.growth, inf)
        idle = np.concatenate([starts - step, stops + step])
        clear = np.abs(idle[:, None] - edges).min(axis=1) > self.clearance * step
        return replace(mesh, edges=np.union1d(edges, idle[clear & (idle > 0) & (idle < edges[-1])]))


def echoed(market: Market, dates: np.ndarray) -> np.ndarray:
    """The dates on both clocks, and one life before and after each, where the jump or bend shows again."""
    lead_time = market.plants.lead_time
    both = np.union1d(dates, dates + lead_time)
    lives = {window.life for window in (market.plants, *market.vintages)} - {inf}
    end = market.end + lead_time
    kept = as_dates(both, end)
    echoes = np.concatenate([np.empty(0), *(both + sign * life for life in lives for sign in (1, -1))])
    distinct = np.abs(echoes[:, None] - kept).min(axis=1) > 1e-7 * end
    return as_dates([*kept, *echoes[distinct]], end)


def _replacements(market: Market, tolerance: float) -> np.ndarray:
    """When the plants of a boom at the start are replaced, for as long as what is left of it matters."""
    plants = market.plants
    ages = np.arange(plants.life, market.end, plants.life)
    return plants.lead_time + ages[np.exp(-market.decay * ages) * market.relevance(ages) > tolerance]


@dataclass(frozen=True)
class Refinement:
    """How the next mesh follows from the errors of the last."""

    safety: float = 3.0  # an element is split so that its error should fall this far below what is allowed
    most_parts: int = 4  # more is wasted where the error comes from a kink that has no edge yet
    off_edge: float = 0.03  # a switch this far inside an element explains its error
    quiet: float = 0.05  # two elements are joined if the joint one should err by less than this share
    similar: float = 1.5  # and if their lengths differ by less than this factor
    room: float = 0.3  # an edge gives way to a switch within this share of its shorter element
    trusts_kinks: bool = True  # whether an element that gets an edge at a kink is spared further cuts

    def next(
        self,
        mesh: Mesh,
        excess: np.ndarray,
        switches: np.ndarray,
        junctions: np.ndarray,
        apart: float,
        thin: bool,
    ) -> Mesh:
        """`excess` is each element's error as a multiple of what is allowed.

        `switches` are the times at which a cohort starts or stops building. Each gets an edge, if it has
        one already or lies in an element at fault; those within `apart` share one. `junctions` are pairs
        of points between which a constraint starts or stops binding. With `thin`, elements far more accurate
        than needed are joined.
        """
        edges, steps = mesh.edges, np.diff(mesh.edges)
        switches = np.sort(switches[np.abs(switches[:, None] - mesh.dates).min(axis=1) > apart / 100])
        element = np.searchsorted(edges, switches) - 1
        wanted, moved = self._a_few_in_each(element) & (excess[element] > 1), np.empty(0)
        if len(switches) and len(mesh.switches):
            nearest = np.abs(mesh.switches[:, None] - switches).argmin(axis=1)
            beside = np.abs(element[nearest] + 0.5 - np.searchsorted(edges, mesh.switches)) < 2
            wanted[nearest[beside]], moved = True, mesh.switches[beside]
        kept = switches[wanted]
        kept = kept[np.diff(np.floor(kept / apart), append=inf) > 0]

        offset = np.minimum(switches - edges[element], edges[element + 1] - switches) / steps[element]
        explained = np.zeros(len(steps), bool)
        explained[element[(offset > self.off_edge) & np.isin(switches, kept)]] = True
        added = []
        for pair in junctions:
            place = np.searchsorted(edges, pair.mean()) - 1
            if excess[place] > 1:
                added.append(pair)
                explained[place] = True
        added += self._cuts(mesh, excess, np.flatnonzero((excess > 1) & ~(explained & self.trusts_kinks)))
        dropped = np.union1d(self._spare(mesh, excess) if thin else [], moved)
        return self._around(mesh, np.unique(np.concatenate([np.setdiff1d(edges, dropped), *added])), kept)

    def passed_on(self, mesh: Mesh, excess: np.ndarray) -> np.ndarray:
        """The excess, with each element's also laid on a longer one that follows it.

        With learning or economies of scale, an element's value equation holds the jump at the next one's
        start (`Sector._gain_by_jumps`). No cut of its own makes that jump smaller.
        """
        steps = np.diff(mesh.edges)
        longer = steps[1:] > self.most_parts * steps[:-1]
        return np.maximum(excess, np.append(0, excess[:-1] * longer))

    def _a_few_in_each(self, element: np.ndarray) -> np.ndarray:
        """Switches enough to cut each element into its most parts. More are often just ringing."""
        first, after = (np.searchsorted(element, element, side) for side in ("left", "right"))
        share = (self.most_parts - 1) / (after - first)
        rank = np.arange(len(element)) - first
        return np.floor((rank + 1) * share + 0.5) > np.floor(rank * share + 0.5)

    def _cuts(self, mesh: Mesh, excess: np.ndarray, elements: Iterable[int]) -> list[np.ndarray]:
        parts = np.clip(np.ceil((self.safety * excess) ** (1 / mesh.degree)), 2, self.most_parts).astype(int)
        return [np.linspace(mesh.edges[e], mesh.edges[e + 1], parts[e] + 1)[1:-1] for e in elements]

    def _spare(self, mesh: Mesh, excess: np.ndarray) -> np.ndarray:
        steps = np.diff(mesh.edges)
        quiet = np.maximum(excess[:-1], excess[1:]) < self.quiet / 2**mesh.degree
        quiet &= np.maximum(steps[:-1] / steps[1:], steps[1:] / steps[:-1]) < self.similar
        every_other = np.cumsum(quiet) % 2 == 1
        return np.setdiff1d(mesh.edges[1:-1][quiet & every_other], mesh.dates)

    def _around(self, mesh: Mesh, base: np.ndarray, switches: np.ndarray) -> Mesh:
        if len(switches):
            both = np.union1d(base, mesh.switches)
            gaps = np.diff(both)
            room = self.room * np.minimum(np.append(gaps, inf), np.append(inf, gaps))
            base = base[np.abs(base[:, None] - switches).min(axis=1) > room[np.searchsorted(both, base)]]
        return replace(mesh, edges=np.union1d(joined(mesh.dates, [base]), switches), switches=switches)
