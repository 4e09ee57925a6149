"""The auction as a quadratic program with bounds, in which every variable is of order one.

A row of variables is one activity in every hour, at base + unit·x MW. Demand and charging are negative
output. Prices are multiples of the reference price. The program is

    minimise    Σ unit·(cost·x + curvature·x²/2)      over lower ≤ x ≤ upper
    subject to  Σ output = 0                                    in each hour, at the price p
                −η·charging − discharging − e(t) + e(t−1) = 0   for each store, at the value λ

Each variable's barrier is weighted by its unit, which is normally its own range. A plant therefore answers
to prices in the same way whatever its size, and one of no size is the first MW, which takes prices as given.
"""

from dataclasses import dataclass

import numpy as np

from capexopt.dispatch.auction import Auction

# Shares of the market's size that stand in for zero. Both are lost in rounding beside real quantities.
# The load is the smaller, so that a first MW sells nothing to an hour without load.
FIRST_MW = 1e-18
TRACE_OF_LOAD = 1e-30
# No unit exceeds this multiple of what can be traded, or the barrier of an "unlimited" supply would itself
# move prices. Ordinary plants stay below it.
LARGEST_UNIT = 10.0


@dataclass(frozen=True, eq=False)
class Rows:
    """Where each activity lies. Row 0 is demand."""

    supplies: slice
    plants: slice  # generators first, then the stores' discharging
    discharging: slice
    charging: slice
    energy: slice
    flows: slice  # all but energy

    @classmethod
    def count(cls, supplies: int, plants: int, stores: int) -> "Rows":
        end = 1 + supplies + plants
        return cls(
            supplies=slice(1, 1 + supplies),
            plants=slice(1 + supplies, end),
            discharging=slice(end - stores, end),
            charging=slice(end, end + stores),
            energy=slice(end + stores, end + 2 * stores),
            flows=slice(0, end + stores),
        )


@dataclass(frozen=True, eq=False)
class Program:
    """Arrays have a row for each activity and a column for each hour. Prices have rows p, λ_1, λ_2, ..."""

    rows: Rows
    order: np.ndarray  # the plant in each of `rows.plants`
    capacities: np.ndarray  # in that order, and never quite zero
    efficiency: np.ndarray  # a column, of the stores
    owner: np.ndarray  # for each row, its plant's place in `order`, or −1
    per_mw: np.ndarray  # the range that one MW of its plant gives a variable
    intensity: np.ndarray  # a column
    base: np.ndarray  # a column: the output nearest to zero that each row allows
    forced: float  # the sum of those
    unit: np.ndarray
    full_unit: np.ndarray  # what the unit would be if the hour had enough to trade
    bounds: np.ndarray  # lower and upper
    cost: np.ndarray  # a column
    curvature: np.ndarray

    def earnings(self, prices: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Aᵀy: what one MW of each variable earns."""
        rows, value = self.rows, prices[1:]
        earned = np.empty_like(self.unit) if out is None else out
        earned[rows.flows] = prices[0]
        earned[rows.discharging] -= value
        earned[rows.charging] -= self.efficiency * value
        np.subtract(an_hour_later(value), value, out=earned[rows.energy])
        return earned

    def balances(self, amounts: np.ndarray) -> np.ndarray:
        """Av: what these MW add to the market's balance, and to each store's."""
        rows, energy = self.rows, amounts[self.rows.energy]
        added = np.empty((1 + len(energy), amounts.shape[1]))
        amounts[rows.flows].sum(axis=0, out=added[0])
        drawn = amounts[rows.discharging] + self.efficiency * amounts[rows.charging]
        np.subtract(an_hour_earlier(energy) - energy, drawn, out=added[1:])
        return added


def an_hour_later(rows: np.ndarray) -> np.ndarray:
    """The hours form a ring. On short files `np.roll` would take a third of a dispatch's time."""
    return np.concatenate([rows[:, 1:], rows[:, :1]], axis=1)


def an_hour_earlier(rows: np.ndarray) -> np.ndarray:
    return np.concatenate([rows[:, -1:], rows[:, :-1]], axis=1)


def formulate(auction: Auction, capacities: np.ndarray) -> Program:
    is_store = np.array([plant.duration is not None for plant in auction.plants], dtype=bool)
    order = np.argsort(is_store, kind="stable")
    plants = [auction.plants[k] for k in order]
    rows = Rows.count(len(auction.supplies), len(plants), int(is_store.sum()))
    shape = (rows.energy.stop, len(auction.load))
    stores = np.flatnonzero(is_store[order])

    size = _market_size(auction, capacities)
    load = np.maximum(auction.load, TRACE_OF_LOAD * size)
    capacities = np.maximum(capacities[order], FIRST_MW * size)

    owner = np.concatenate([np.full(rows.plants.start, -1), np.arange(len(plants)), stores, stores])
    per_mw, curvature = np.zeros(shape), np.zeros(shape)
    bounds = np.zeros((2, *shape))
    lower, upper = bounds
    base, cost, intensity = np.zeros((3, shape[0], 1))

    cost[0] = auction.reference_price * (1 + 1 / auction.elasticity)
    curvature[0] = auction.reference_price / (auction.elasticity * load)
    for row, supply in enumerate(auction.supplies, rows.supplies.start):
        base[row] = np.clip(0, supply.minimum, supply.capacity)
        lower[row], upper[row] = supply.minimum - base[row], supply.capacity - base[row]
        if supply.capacity > supply.minimum:
            curvature[row] = supply.spread / (supply.capacity - supply.minimum)
        cost[row] = supply.cost - curvature[row, 0] * lower[row, 0]
        intensity[row] = supply.intensity
    for row, plant in enumerate(plants, rows.plants.start):
        per_mw[row] = 1.0 if plant.availability is None else plant.availability
        cost[row], intensity[row] = plant.bid, plant.intensity
    per_mw[rows.charging] = 1.0
    per_mw[rows.energy] = np.array([plants[k].duration for k in stores])[:, None]
    upper[rows.plants] = per_mw[rows.plants] * capacities[:, None]
    lower[rows.charging] = -capacities[stores, None]
    upper[rows.energy] = per_mw[rows.energy] * capacities[stores, None]

    # That trace of load is met from outside, so that even an hour with no supply has a price.
    forced = float(base.sum()) + TRACE_OF_LOAD * size
    generation = upper[: rows.discharging.start].sum(axis=0) + max(forced, TRACE_OF_LOAD * size)
    # These two bounds are twice what can be reached, so they never bind.
    lower[0] = -2 * (generation + upper[rows.discharging].sum(axis=0))
    upper[rows.energy] = np.minimum(upper[rows.energy], 2 * generation.sum())

    full_unit = np.minimum(upper - lower, LARGEST_UNIT * size)
    full_unit[0] = np.where(np.asarray(auction.load) > 0, np.maximum(load, forced), load)
    unit = _tradable_units(rows, full_unit, generation, load + abs(forced) - lower[rows.supplies].sum(axis=0))
    unit[0] = np.minimum(unit[0], -lower[0])
    # Stored energy counts in hours of discharge. Its barrier moves λ every hour, which a long store adds up.
    for units in (unit, full_unit):
        units[rows.energy] = np.minimum(upper[rows.energy], units[rows.discharging])

    # A variable without a range gets a nominal one. Its unit is zero, so it enters no balance.
    np.divide(bounds, unit, out=bounds, where=unit > 0)
    upper[unit == 0] = 1.0
    return Program(
        rows=rows,
        order=order,
        capacities=capacities,
        efficiency=np.array([plants[k].efficiency for k in stores])[:, None],
        owner=owner,
        per_mw=per_mw,
        intensity=intensity,
        base=base,
        forced=forced,
        unit=unit,
        full_unit=full_unit,
        bounds=bounds,
        cost=(cost + auction.carbon_price * intensity) / auction.reference_price,
        curvature=curvature * unit / auction.reference_price,
    )


def _market_size(auction: Auction, capacities: np.ndarray) -> float:
    """The peak of load or of forced output, in MW; without either, the largest participant."""
    forced = sum(np.clip(0, supply.minimum, supply.capacity) for supply in auction.supplies)
    ranges = [supply.capacity - supply.minimum for supply in auction.supplies]
    return float(max(np.max(auction.load), abs(forced)) or max([0, *ranges, *capacities]) or 1)


def _tradable_units(rows: Rows, full: np.ndarray, generation: np.ndarray, uptake: np.ndarray) -> np.ndarray:
    """Shrink the units where there is next to nothing to buy or to sell.

    A barrier keeps every variable off its bounds. If nobody could take the other side of that trade, the
    price would run off to infinity, and with it the rent of a first MW.
    """
    power = np.minimum(full[rows.discharging], LARGEST_UNIT * generation.mean())
    volume = np.minimum(generation, uptake) + power.sum(axis=0)
    unit = np.minimum(full, LARGEST_UNIT * volume)
    unit[rows.discharging] = unit[rows.charging] = power
    return unit
