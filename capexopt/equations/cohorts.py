"""Producers who are alike follow one path, so a fleet is a list of cohorts."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial import KDTree

from capexopt.equations.game import Game
from capexopt.scenario.fleets import ExponentialFleet, IdenticalFleet
from capexopt.scenario.scenario import Scenario

_SLICES = 2000  # of the exponential continuum: far more than any solve tells apart
_TAIL = 14  # mean sizes at which the last slice starts; under a millionth of the producers lie beyond
_YEARS_TO_PAY_BACK = 7  # turns a difference in the cost of capital into one in cost
_BY_ITSELF = 0.3  # the part of a size's or a rate's effect that changes in time, and so is not like a cost's
_IDLE_WEIGHT = 0.01  # of a cohort that never builds, when choosing where to split: it only wears out
_APART = 1e6  # the distance between groups, beside sizes and costs of about 1


@dataclass(frozen=True)
class Cohorts:
    sizes: np.ndarray  # MW each, rising
    weights: np.ndarray  # producers in each
    cost_factors: np.ndarray
    discount_rates: np.ndarray
    groups: np.ndarray  # equal where cohorts lie in the same groups of owners
    examples: np.ndarray  # the place in the fleet of one owner from the same groups
    of_owner: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # each owner's cohort

    def __len__(self) -> int:
        return len(self.sizes)

    @classmethod
    def alike(cls, sizes: np.ndarray, weights: np.ndarray, discount_rate: float) -> "Cohorts":
        """Cohorts that differ only in size."""
        none = np.zeros(len(sizes), int)
        return cls(sizes, weights, none + 1.0, none + float(discount_rate), none, none)

    @classmethod
    def of(cls, scenario: Scenario, game: Game, groups: Sequence[frozenset[int]] = ()) -> "Cohorts":
        fleet, count, rate = scenario.fleet, game.producers, scenario.discount_rate
        if (
            not game.market_power
            or isinstance(fleet, IdenticalFleet)
            or (not fleet.total and not fleet.owners)
        ):
            return cls.alike(np.array([fleet.total / count]), np.array([float(count)]), rate)
        if isinstance(fleet, ExponentialFleet) and game.name == "mean-field":
            survival = np.append(np.exp(-_TAIL * np.linspace(0, 1, _SLICES) ** 1.5), 0)
            return cls.alike(fleet.slices(survival), -count * np.diff(survival), rate)
        return cls.told_apart(scenario, groups)

    @classmethod
    def told_apart(cls, scenario: Scenario, groups: Sequence[frozenset[int]]) -> "Cohorts":
        """Owner by owner, so that even identical ones can lie in different groups."""
        fleet, rate = scenario.fleet, scenario.discount_rate
        count = fleet.count or 1
        group = np.zeros(count, int)
        for owners in groups:
            group = np.unique(2 * group + np.isin(np.arange(count), list(owners)), return_inverse=True)[1]
        factors, rates = fleet.own_cost_factors(), fleet.own_discount_rates()
        columns = [
            fleet.sizes(),
            1.0 if factors is None else factors,
            rate if rates is None else rates,
            group,
        ]
        rows, examples, of_owner, weights = np.unique(
            np.column_stack(np.broadcast_arrays(*columns)),
            axis=0,
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        sizes, factors, rates, group = rows.T.copy()
        return cls(
            sizes, weights.astype(float), factors, rates, group.astype(int), examples, of_owner.ravel()
        )

    @property
    def differ_in_size_alone(self) -> bool:
        return not (self.differ_in_costs or np.ptp(self.groups))

    @property
    def differ_in_costs(self) -> bool:
        return bool(np.ptp(self.cost_factors) or np.ptp(self.discount_rates))

    def among(self, owners: frozenset[int]) -> np.ndarray:
        """1 for each cohort in the group, and 0 for the rest."""
        return np.array([float(example in owners) for example in self.examples.tolist()])

    def only(self, *places: int) -> "Cohorts":
        traits = (
            self.sizes,
            self.weights,
            self.cost_factors,
            self.discount_rates,
            self.groups,
            self.examples,
        )
        return Cohorts(*(trait[list(places)] for trait in traits))

    def blend(self, other: "Cohorts") -> np.ndarray:
        """The matrix that turns values by cohort of `other` into values by cohort of this fleet."""
        if self.differ_in_size_alone and other.differ_in_size_alone:
            return np.array([np.interp(self.sizes, other.sizes, row) for row in np.eye(len(other))])
        return np.eye(len(other))[:, self.nearest(other)]

    def nearest(self, other: "Cohorts") -> np.ndarray:
        """For each cohort, the place of the one most like it in `other`."""
        return KDTree(other._traits()).query(self._traits())[1]

    def keenest(self, among: np.ndarray, count: int) -> np.ndarray:
        """The places of so many of the marked cohorts in each group, that seem the likeliest to build.

        The largest is added, as it may have economies of scale.
        """
        ranked = np.argsort(self._traits()[:, 0])
        groups = [ranked[among[ranked] & (self.groups[ranked] == each)] for each in np.unique(self.groups)]
        return np.unique(
            [place for each in groups if len(each) for place in (*each[:count], each.max())]
        ).astype(int)

    def _traits(self) -> np.ndarray:
        """In shares of the market. Size, cost and the cost of capital all deter, so their sum counts most."""
        share = self.sizes / (self.sizes @ self.weights or 1.0)
        capital = _YEARS_TO_PAY_BACK * self.discount_rates
        deterrence = share + np.log(self.cost_factors) + capital
        return np.column_stack([deterrence, _BY_ITSELF * share, _BY_ITSELF * capital, _APART * self.groups])

    def compressed(
        self, count: int, idle: np.ndarray | None = None, unworn: np.ndarray | float = 1.0
    ) -> "Cohorts":
        """About `count` cohorts with the same total, each the mean of some that are alike.

        `idle` marks cohorts that are known never to build, which need less detail. So do those of whose
        size only a small share is `unworn` when they first build. No group is mixed with another, and
        no idle cohort with one that builds: their mean might build nothing.
        """
        if len(self) <= count:
            return self
        idle = np.zeros(len(self), bool) if idle is None else idle
        kinds = 2 * self.groups + idle
        parts = [np.flatnonzero(kinds == kind) for kind in np.unique(kinds)]
        whole = []
        if self.differ_in_size_alone and count > 2:
            # The smallest is the last to build. Wear is linear, so one cohort serves all who never build.
            first_idle = max(len(self) - int(idle.sum()), count - 1)
            parts = [np.arange(1, first_idle)]
            whole = [part for part in (np.arange(1), np.arange(first_idle, len(self))) if len(part)]
        importance = self.weights * np.where(idle, _IDLE_WEIGHT, np.maximum(unworn**2, _IDLE_WEIGHT))
        return self._merged(whole + _split(parts, count - len(whole), self._traits(), importance))

    def _merged(self, parts: list[np.ndarray]) -> "Cohorts":
        def means(trait: np.ndarray) -> np.ndarray:
            least = np.array([trait[part].min() for part in parts])
            above = [
                np.average(trait[part] - trait[part].min(), weights=self.weights[part]) for part in parts
            ]
            return least + above

        parts = [parts[place] for place in np.argsort(means(self.sizes))]
        firsts = [part[0] for part in parts]
        return replace(
            self,
            sizes=means(self.sizes),
            weights=np.array([self.weights[part].sum() for part in parts]),
            cost_factors=means(self.cost_factors),
            discount_rates=means(self.discount_rates),
            groups=self.groups[firsts],
            examples=self.examples[firsts],
            of_owner=np.empty(0, int),
        )


def _split(parts: list[np.ndarray], count: int, traits: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
    """Halve the part with the largest spread, at the mean of the trait that spreads most, until `count`."""

    def entry(part: np.ndarray) -> tuple[float, int, np.ndarray, np.ndarray]:
        values = traits[part] - traits[part[0]]
        deviation = values - np.average(values, axis=0, weights=weights[part])
        spread = weights[part] @ deviation**2
        return -float(spread.max()), int(part[0]), part, deviation[:, spread.argmax()] < 0

    heap = sorted(map(entry, parts))
    while len(heap) < count and heap[0][3].any() and not heap[0][3].all():
        _, _, part, below = heapq.heappop(heap)
        heapq.heappush(heap, entry(part[below]))
        heapq.heappush(heap, entry(part[~below]))
    return [part for _, _, part, _ in heap]
