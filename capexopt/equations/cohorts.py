"""Producers of equal initial capacity follow one path, so a fleet is a list of cohorts."""

import heapq
from dataclasses import dataclass

import numpy as np

from capexopt.equations.market import Market
from capexopt.scenario.fleets import ExponentialFleet, IdenticalFleet


@dataclass(frozen=True)
class Cohorts:
    sizes: np.ndarray  # MW each, rising
    weights: np.ndarray  # producers in each

    def __len__(self) -> int:
        return len(self.sizes)

    @classmethod
    def of(cls, market: Market) -> "Cohorts":
        fleet, count = market.scenario.fleet, market.game.producers
        if market.game.name == "competitive" or isinstance(fleet, IdenticalFleet) or fleet.total == 0:
            return cls(np.array([fleet.total / count]), np.array([float(count)]))
        if isinstance(fleet, ExponentialFleet) and market.game.name == "mean-field":
            survival = np.append(np.exp(-14 * np.linspace(0, 1, 2000) ** 1.5), 0)  # the continuum, finely cut
            return cls(fleet.slices(survival), -count * np.diff(survival))
        sizes, weights = np.unique(fleet.sizes(), return_counts=True)
        return cls(sizes, weights.astype(float))

    def compressed(self, count: int, largest_builder: float = np.inf) -> "Cohorts":
        """At most `count` cohorts with the same total, each the mean of a run of neighbouring sizes.

        The smallest size keeps its own cohort, as it is the last to build. Those above
        `largest_builder` only wear out, which is linear, so one cohort serves them all.
        """
        if len(self) <= count:
            return self
        mass, first, second = (np.append(0, np.cumsum(self.weights * self.sizes**k)) for k in range(3))

        def run(start: int, stop: int) -> tuple[float, int, int]:
            spread = (
                second[stop] - second[start] - (first[stop] - first[start]) ** 2 / (mass[stop] - mass[start])
            )
            return (-abs(spread) if stop - start > 1 else np.inf), start, stop

        idle = max(int(np.searchsorted(self.sizes, largest_builder, "right")), count - 1)
        starts = [0] if idle == len(self) else [0, idle]
        runs = [run(1, idle)]
        while len(starts) + len(runs) < count:
            _, start, stop = heapq.heappop(runs)
            mean = (first[stop] - first[start]) / (mass[stop] - mass[start])
            cut = int(np.clip(np.searchsorted(self.sizes, mean), start + 1, stop - 1))
            heapq.heappush(runs, run(start, cut))
            heapq.heappush(runs, run(cut, stop))
        bounds = sorted(starts + [start for _, start, _ in runs])
        weights = np.add.reduceat(self.weights, bounds)
        return Cohorts(np.add.reduceat(self.weights * self.sizes, bounds) / weights, weights)
