"""The supply steps of the plants that do not invest, as they follow from fuel costs and capacities.

A country's own plants are steps at their costs. All else that answers the price (trade, reservoirs, heat-led
plants, units that would rather not stop) has no cost that can be looked up. It is a ladder of steps, whose
prices are multiples of what thermal plants cost, and whose sizes are fitted.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from capexopt.calibration.plants import CARBON_PRICE, FUELS, MUST_RUN, capacity_column, price_column

RUNGS = (0.0, 0.5, 0.75, 1.0, 1.25, 1.5, 2.5)
"""The ladder's prices, in thermal costs. They are closest where most hours clear."""

_KNEE = 0.75  # up to here a rung's price follows the base fuels, and above it each rise is in gas costs
_SCARCITY = 30  # thermal costs, by which the price rises over one more mean load above the last rung
_OTHER_COSTS = 0.08  # of the usual price: what a thermal plant pays a MWh besides fuel and carbon
_MOST_CARBON = 1.5  # a rung emits at most as a plant that burns so much more than a typical one
_LEAST_RUNG = 0.005  # of mean load, so that the price never leaps at a point
# Closures are slow and few in any sample of years, and would often be fitted away. A plant that stood
# offered something, so at least this share of it counts.
_LEAST_SHARE = 0.1

Conditions = Mapping[str, np.ndarray]
"""The columns of the years' table, each with a value for every period."""


class Parameter(NamedTuple):
    guess: float
    doubt: float  # how far from its guess it might well lie
    least: float
    most: float


class Step(NamedTuple):
    """Over the periods. Bids rise from `low` to `high`, and include the carbon price on `intensity`."""

    name: str
    minimum: Any
    capacity: Any
    low: Any
    high: Any
    intensity: Any = 0.0


class _Cost(NamedTuple):
    """Of a MWh of power."""

    without_carbon: Any
    intensity: Any

    def at(self, carbon_price: Any) -> Any:
        return self.without_carbon + self.intensity * carbon_price


@dataclass(frozen=True)
class MeritOrder:
    """Its form for one country. The scales make every parameter a plain number, in any currency and size."""

    columns: frozenset[str]  # of the years' table
    mean_load: float
    usual_price: float
    lowest_bid: float  # below zero: of plants that would rather pay than stop

    @property
    def own_fuels(self) -> list[str]:
        return [fuel for fuel in FUELS if capacity_column(fuel) in self.columns]

    @property
    def solid_fuel(self) -> str | None:
        """The one that shares the base of the ladder with gas."""
        known = [
            fuel for fuel in ("coal", "lignite") if {capacity_column(fuel), price_column(fuel)} & self.columns
        ]
        return known[0] if known else None

    @property
    def fuels(self) -> list[str]:
        """Those whose prices bear on some step."""
        return list(dict.fromkeys(filter(None, [*self.own_fuels, self.solid_fuel, "gas"])))

    def parameters(self) -> dict[str, Parameter]:
        """Sizes are in mean loads, shares of installed capacity, and fuel prices in usual prices."""
        found = {"base": Parameter(0.0, 1.0, -3.0, 3.0)}
        found |= {f"rung {k}": Parameter(0.1, 0.5, _LEAST_RUNG, 5.0) for k in range(len(RUNGS))}
        for name, share in MUST_RUN.items():
            if capacity_column(name) in self.columns:
                found[f"{name} share"] = Parameter(share, 0.1, share / 2, 1.0)
        for fuel in self.own_fuels:
            found[f"{fuel} share"] = Parameter(FUELS[fuel].share, 0.15, _LEAST_SHARE, 1.0)
        for fuel in self.fuels:
            if price_column(fuel) not in self.columns:
                cost = FUELS[fuel].cost
                found[price_column(fuel)] = Parameter(cost, cost / 2, cost / 4, 4 * cost)
        if self.solid_fuel:
            found["gas weight"] = Parameter(0.5, 0.25, 0.1, 0.9)
        return found

    def steps(self, values: Mapping[str, float], now: Conditions) -> list[Step]:
        base, floor = values["base"] * self.mean_load, self.lowest_bid
        steps = [Step("must-run" if base >= 0 else "exports", min(base, 0.0), base, floor, floor)]
        for name in MUST_RUN:
            if capacity_column(name) in self.columns:
                steps.append(
                    Step(name, 0.0, values[f"{name} share"] * now[capacity_column(name)], floor, floor)
                )
        carbon_price = now.get(CARBON_PRICE, 0.0)
        for name in self.own_fuels:
            fuel, capacity = FUELS[name], values[f"{name} share"] * now[capacity_column(name)]
            low, high = (
                self._cost(name, each, values, now).at(carbon_price) for each in (fuel.best, fuel.worst)
            )
            steps.append(Step(name, 0.0, capacity, low, high, fuel.carbon / fuel.typical))
        return [*steps, *self._ladder(values, now)]

    def _cost(self, fuel: str, efficiency: float, values: Mapping[str, float], now: Conditions) -> _Cost:
        column = price_column(fuel)
        price = now[column] if column in self.columns else values[column] * self.usual_price
        return _Cost(price / efficiency + _OTHER_COSTS * self.usual_price, FUELS[fuel].carbon / efficiency)

    def _base_cost(self, gas: _Cost, values: Mapping[str, float], now: Conditions) -> _Cost:
        """A fitted mix of gas and the solid fuel, which shifts as the plants of either close."""
        if self.solid_fuel is None:
            return gas
        solid = self._cost(self.solid_fuel, FUELS[self.solid_fuel].typical, values, now)
        weight: Any = values["gas weight"]
        if {"gas", self.solid_fuel} <= set(self.own_fuels):
            of_gas = weight * now[capacity_column("gas")]
            total = of_gas + (1 - weight) * now[capacity_column(self.solid_fuel)]
            weight = np.divide(of_gas, total, out=np.ones_like(total), where=total > 0)
        return _Cost(*(weight * a + (1 - weight) * b for a, b in zip(gas, solid, strict=True)))

    def _ladder(self, values: Mapping[str, float], now: Conditions) -> Iterator[Step]:
        gas = self._cost("gas", FUELS["gas"].typical, values, now)
        base, carbon_price = self._base_cost(gas, values, now), now.get(CARBON_PRICE, 0.0)

        def cost_at(rung: float) -> _Cost:
            below, above = min(rung, _KNEE), max(rung - _KNEE, 0.0)
            emitting = min(above, _MOST_CARBON - _KNEE)
            return _Cost(
                below * base.without_carbon + above * gas.without_carbon,
                below * base.intensity + emitting * gas.intensity,
            )

        sizes = [values[f"rung {k}"] * self.mean_load for k in range(len(RUNGS))] + [self.mean_load]
        yield Step("below-zero", 0.0, sizes[0], self.lowest_bid, 0.0)
        edges = map(cost_at, (*RUNGS, RUNGS[-1] + _SCARCITY))
        for k, (low, high) in enumerate(pairwise(edges), 1):
            name = f"flexible-{k}" if k < len(RUNGS) else "scarcity"
            intensity = (low.intensity + high.intensity) / 2
            yield Step(name, 0.0, sizes[k], low.at(carbon_price), high.at(carbon_price), intensity)


def prices_at(steps: list[Step], residual_load: np.ndarray) -> np.ndarray:
    """The prices at which the steps meet some loads, with a row for each period.

    This is the dispatch of a market without stores, in closed form. The fit calls it thousands of times.
    """
    periods = len(residual_load)
    minimum, capacity, low, high = (
        np.column_stack([np.broadcast_to(step[field], periods) for step in steps]) for field in range(1, 5)
    )
    scale = np.abs(high).max()
    high = np.maximum(high, low + 1e-9 * scale)  # a flat step is a steep one
    corners = np.sort(np.hstack([low, high]), axis=1)
    use = np.clip((corners[..., None] - low[:, None]) / (high - low)[:, None], 0, 1)
    offered = minimum.sum(axis=1, keepdims=True) + np.einsum("pcs,ps->pc", use, capacity - minimum)
    return np.array([np.interp(*row) for row in zip(residual_load, offered, corners, strict=True)])
