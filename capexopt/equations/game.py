"""The three games, as three weights in one system.

A producer with capacity x and build rate ν, in a market with totals X and K, sees

    supply    own_weight·x + total_weight·X      X, or in the mean-field game x + N·x̄
    building  own_weight·ν + total_weight·K      K, or in the mean-field game ν + N·ν̄

With `market_power` it reckons that one more MW of its own adds one MW to what it sees.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Game:
    name: str
    producers: int
    own_weight: float
    total_weight: float
    market_power: bool

    @classmethod
    def named(cls, name: str, producers: int | None) -> "Game":
        if name == "competitive" or producers is None:  # one producer stands for them all
            return cls(name, 1, 0, 1, False)
        if name == "nash":
            return cls(name, producers, 0, 1, True)
        return cls(name, producers, 1, (producers - 1) / producers, True)

    def seen(self, own: Any, total: Any) -> Any:
        return own + self.total_weight * total if self.own_weight else total

    @property
    def own_crowding(self) -> float:
        """The multiple of β·ν in the cost of one more MW. That of β·K is `total_weight`."""
        return self.own_weight + self.market_power

    def crowding(self, own_rate: Any, total_rate: Any) -> Any:
        """What building adds to the cost of one more MW, over β."""
        return self.own_crowding * own_rate + self.total_weight * total_rate

    def build_rates(self, reach: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The rates at which cohorts (last axis) build at one moment, given `reach` = (u − α)/β for each.

        The total K solves K = Σ w·(reach − total_weight·K)⁺ / own_crowding, which is the largest of the
        values that each set of the most eager builders would give.
        """
        own, shared = self.own_crowding, self.total_weight
        if len(weights) == 1:
            return np.maximum(reach, 0) / (own + shared * weights[0])
        order = np.argsort(-reach, axis=-1)
        ranked = weights[order]
        offered = np.cumsum(ranked * np.take_along_axis(reach, order, -1), -1)
        total = (offered / (own + shared * np.cumsum(ranked, -1))).max(-1, keepdims=True)
        return np.maximum(reach - shared * np.maximum(total, 0), 0) / own


PRICE_TAKING = Game.named("competitive", None)
