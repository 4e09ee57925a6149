"""The three games, as five weights in one system.

A producer with capacity x and build rate ν, in a market with totals X and K, faces

    supply  S = own_supply·x + total_supply·X
    margin    = h·(P(S) + price_impact·x·P'(S) − c)
    cost      = α + β·(own_crowding·ν + total_crowding·K)

and its marginal value follows u' = (r+δ)u − margin, with 0 ≤ ν ⊥ cost − u ≥ 0.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Game:
    name: str
    producers: int
    own_supply: float
    total_supply: float
    price_impact: float
    own_crowding: float
    total_crowding: float

    @classmethod
    def named(cls, name: str, producers: int | None) -> "Game":
        if name == "competitive" or producers is None:  # one producer stands for them all
            return cls(name, 1, 0, 1, 0, 0, 1)
        if name == "nash":
            return cls(name, producers, 0, 1, 1, 1, 1)
        others = (producers - 1) / producers
        return cls(name, producers, 1, others, 1, 2, others)
