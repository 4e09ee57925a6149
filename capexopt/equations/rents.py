"""What the hourly market pays, as a linear function of its state near some dispatches.

The state θ = (X₁…X_K, s₁…s_K, c) holds the capacities, the subsidies that lower bids, and the carbon price.
The gradient of the dispatch's surplus in θ is (rents, outputs, −emissions).
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import PPoly

from capexopt.dispatch import Centre
from capexopt.equations.conditions import Conditions
from capexopt.equations.curves import inside, polynomials
from capexopt.equations.producer import Producer

LEAST_YIELD = 0.01  # hours a year, so that a plant that never runs still has a capture price
_BLENDED = ("steepened", "bends")


class Sample(NamedTuple):
    """One dispatch, without its hours."""

    state: np.ndarray
    gradient: np.ndarray
    slopes: np.ndarray
    steepened: np.ndarray  # the slopes, made steeper where the last move showed them too flat
    bends: np.ndarray  # how what market power adds to each technology's margin changes with each capacity
    yields: np.ndarray  # MWh a year for each MW
    yield_slopes: np.ndarray
    available: np.ndarray  # the same before curtailment
    cycled: np.ndarray  # MWh a year that each store discharges while it charges
    mean_price: float
    consumer_surplus: float  # money a year
    errors: dict[str, float]  # of the dispatch itself


class Dispatch(NamedTuple):
    """A sample, with what it takes to use it again."""

    time: float
    terms: Hashable  # stands for all of its auction but the state
    sample: Sample


class Dispatches(NamedTuple):
    """What one solve hands on to a similar one."""

    done: tuple[Dispatch, ...] = ()
    starts: tuple[tuple[int, Centre], ...] = ()  # by stretch of time


class LocalRents(NamedTuple):
    """At one time or many. The first axes run over the state, so `gradient[k]` is a number or an array."""

    state: Any
    gradient: Any
    slopes: Any
    steepened: Any
    bends: Any
    yields: Any
    yield_slopes: Any

    def at_state(self, place: int, state: Sequence[Any]) -> Any:
        """One entry of the gradient in another state."""
        moves = zip(self.steepened[place], state, self.state, strict=True)
        return self.gradient[place] + sum(slope * (value - near) for slope, value, near in moves)

    def yield_at(self, k: int, state: Sequence[Any]) -> Any:
        """Technology k's yield in another state: linear nearby, and never negative."""
        moves = zip(self.yield_slopes[k], state, self.state, strict=True)
        change = sum(slope / self.yields[k] * (value - near) for slope, value, near in moves)
        return self.yields[k] * (1 + change / (1 + change**2) ** 0.5)

    def conditions(
        self, inputs: Conditions, k: int, state: Sequence[Any], intensity: float, yield_moves: bool
    ) -> Conditions:
        """Technology k's market as the paper's: its yield for h, and its capture price for P.

        That price falls with the technology's own capacity as its rent does. The yield cancels out of the
        rent, so it moves with the state only for support that output or the price sets, or for a regulator.
        """
        count, hours = len(self.yields), self.yield_at(k, state) if yield_moves else self.yields[k]
        bid = inputs.operating_cost + intensity * state[-1] - state[count + k]
        price, slope = self.at_state(k, state) / hours + bid, -self.slopes[k][k] / hours
        return inputs._replace(hours=hours, demand=1.0, coefficients=(price + slope * state[k], slope))

    def bend(self, k: int, state: Sequence[Any]) -> Any:
        """By how much market power changes technology k's margin, from the dispatch to another state."""
        moves = zip(self.bends[k], state, self.state, strict=False)  # the capacities come first
        return sum(slope * (value - near) for slope, value, near in moves if np.any(slope))

    def portfolio_effect(self, k: int, holdings: dict[int, Producer]) -> Any:
        """What one more MW of technology k does to a firm's holdings, beyond what `Producer.margin` counts.

        That is Σⱼ J_kj·xⱼ over its other technologies, and the change in support that output or prices set.
        """
        effect: Any = 0
        for j, producer in holdings.items():
            hours, slope, yield_slope = producer.now.hours, self.slopes[j][k], self.yield_slopes[j][k]
            if j != k:
                effect = effect + producer.exposure.price * slope / hours
            receipts = [
                paid
                for paid, each in zip(producer.receipts, producer.now.payments, strict=True)
                if each.on_output
            ]
            if receipts or any(each.reacts for each in producer.now.payments):
                # With the rent given, a lower yield is a higher capture price.
                through_price = (
                    (producer.exposure.price - hours * producer.own.capacity) * self.gradient[j] / hours
                )
                effect = effect + (sum(receipts) - through_price) * yield_slope / hours
        return effect


@dataclass(frozen=True)
class Rents:
    """Dispatches at the same fractions of each element, joined in time."""

    edges: np.ndarray
    fractions: np.ndarray
    samples: Sequence[Sample]  # by element, then fraction

    @property
    def times(self) -> np.ndarray:
        return inside(self.edges, self.fractions).ravel()

    def with_yields_along(self, state: Callable[[np.ndarray], np.ndarray]) -> "Rents":
        """The same rents, with the yields fixed at those of a path near the dispatches."""
        samples = [
            each._replace(
                yields=np.maximum(each.yields + each.yield_slopes @ (there - each.state), 0),
                yield_slopes=0 * each.yield_slopes,
            )
            for each, there in zip(self.samples, state(self.times), strict=True)
        ]
        return replace(self, samples=samples)

    def values(self, name: str) -> np.ndarray:
        table = np.array([getattr(sample, name) for sample in self.samples])
        return table.reshape(-1, len(self.fractions), *table.shape[1:])

    def curve(self, name: str) -> PPoly:
        return polynomials(self.edges, self.fractions, self.values(name))

    @cached_property
    def _curves(self) -> list[PPoly]:
        curves = {name: self.curve(name) for name in LocalRents._fields if name not in _BLENDED}
        # Bernstein's weights are never negative, so between the dispatches rents still fall with capacity.
        order, even = len(self.fractions) - 1, np.linspace(0, 1, len(self.fractions))
        weights = np.array([comb(order, k) * even**k * (1 - even) ** (order - k) for k in range(order + 1)])
        for name in _BLENDED:
            blended = np.einsum("kp,ek...->ep...", weights, self.values(name))
            curves[name] = polynomials(self.edges, even, blended)
        return [curves[name] for name in LocalRents._fields]

    def at(self, t: Any) -> LocalRents:
        axes = list(range(np.ndim(t)))
        local = LocalRents(
            *(np.moveaxis(curve(t), axes, [a - len(axes) for a in axes]) for curve in self._curves)
        )
        diagonal = np.arange(len(local.yields))
        local.slopes[diagonal, diagonal] = np.minimum(local.slopes[diagonal, diagonal], 0)
        return local._replace(yields=np.maximum(local.yields, LEAST_YIELD))

    def by_time(self, times: np.ndarray) -> list[LocalRents]:
        """In Python's floats, for Pyomo."""
        columns = (np.moveaxis(part, -1, 0).tolist() for part in self.at(times))
        return [LocalRents(*row) for row in zip(*columns, strict=True)]
