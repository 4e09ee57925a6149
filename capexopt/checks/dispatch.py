"""Evidence for a dispatch, from the auction's own numbers and none of the solver's.

If every hour balances, and nobody could do better at the reported prices, then surplus is at its maximum.
"""

import numpy as np

from capexopt.dispatch import Auction, Clearing, Plant, Supply

DISPATCH_ERROR = 1e-6  # the error allowed in a dispatch
# A rent is judged against at least this share of what one MW would get in a year at the reference price.
LEAST_RENT = 1e-3


def dispatch_errors(auction: Auction, capacities: np.ndarray, clearing: Clearing) -> dict[str, float]:
    """Relative errors. One that is not a number is reported as infinite."""
    capacities = np.asarray(capacities, dtype=float)
    best = np.array([_best_of_plant(auction, clearing, k) for k in range(len(capacities))])
    errors = {
        "hourly balance": _balance_error(auction, capacities, clearing),
        "dispatch optimality": _duality_gap(auction, capacities, clearing, best),
        "rents": _rent_error(auction, capacities, clearing, best),
    }
    return {name: float(np.inf if np.isnan(error) else error) for name, error in errors.items()}


def _size(auction: Auction, capacities: np.ndarray) -> float:
    """The MW against which errors count: peak load, or what must flow. Without either, what could."""
    must_flow = sum(max(supply.minimum, -supply.capacity, 0) for supply in auction.supplies)
    could_flow = capacities.sum() + sum(supply.capacity - supply.minimum for supply in auction.supplies)
    return float(max(np.max(auction.load), must_flow) or could_flow or 1)


def _availability(plant: Plant) -> np.ndarray | float:
    return 1.0 if plant.availability is None else plant.availability


def _bid(auction: Auction, plant: Plant) -> float:
    return plant.bid + auction.carbon_price * plant.intensity


def _outside(values: np.ndarray, lower: float, upper: np.ndarray | float) -> float:
    return float(np.maximum(lower - values, values - upper).max(initial=0))


def _balance_error(auction: Auction, capacities: np.ndarray, clearing: Clearing) -> float:
    size = _size(auction, capacities)
    made = clearing.supply_output.sum(axis=0) + clearing.output.sum(axis=0)
    taken = clearing.demand + clearing.charging.sum(axis=0)
    errors = [
        np.abs(made - taken).max() / size,
        _outside(clearing.demand, 0, np.where(np.asarray(auction.load) > 0, np.inf, 0)) / size,
    ]
    for supply, output in zip(auction.supplies, clearing.supply_output, strict=True):
        errors.append(_outside(output, supply.minimum, supply.capacity) / size)
    for k, plant in enumerate(auction.plants):
        errors.append(_schedule_miss(plant, capacities[k], _schedule(clearing, k)) / (capacities[k] or size))
        if k in clearing.first_mw:
            errors.append(_schedule_miss(plant, 1.0, clearing.first_mw[k]))
    return float(np.max(errors))


def _schedule(clearing: Clearing, k: int) -> np.ndarray:
    return np.array([clearing.output[k], clearing.charging[k], clearing.stored[k]])


def _schedule_miss(plant: Plant, capacity: float, schedule: np.ndarray) -> float:
    """The MW by which a plant breaks its bounds, or a store its balance."""
    output, charging, stored = schedule
    duration = plant.duration or 0.0
    misses = [
        _outside(output, 0, capacity * _availability(plant)),
        _outside(charging, 0, capacity if duration else 0),
        _outside(stored, 0, capacity * duration),
    ]
    if duration:
        gained = stored - np.roll(stored, 1)
        misses.append(np.abs(gained - plant.efficiency * charging + output).max())
    return float(np.max(misses))


def _best_of_plant(auction: Auction, clearing: Clearing, k: int) -> float:
    """The most that one MW can earn over the hours.

    For a store this is an upper bound that holds for any values of stored energy: let it buy and sell
    stored energy at those values, in place of keeping its balance. Wrong values can only raise the bound.
    """
    plant = auction.plants[k]
    margin = clearing.price - _bid(auction, plant)
    if plant.duration is None:
        return float(np.sum(_availability(plant) * np.maximum(margin, 0)))
    value = clearing.stored_value[k]
    discharging = np.maximum(margin - value, 0)
    charging = np.maximum(plant.efficiency * value - clearing.price, 0)
    holding = plant.duration * np.maximum(np.roll(value, -1) - value, 0)
    return float(np.sum(discharging + charging + holding))


def _earned(auction: Auction, plant: Plant, price: np.ndarray, schedule: np.ndarray) -> float:
    output, charging, _ = schedule
    return float(np.sum((price - _bid(auction, plant)) * output - price * charging))


def _forgone_by_consumers(auction: Auction, clearing: Clearing) -> float:
    served = np.asarray(auction.load) > 0
    slope = np.asarray(auction.load)[served] * auction.elasticity / auction.reference_price
    margin = auction.reference_price * (1 + 1 / auction.elasticity) - clearing.price[served]
    best, demand = slope * np.maximum(margin, 0), clearing.demand[served]
    return float(np.abs((best - demand) * (margin - (best + demand) / (2 * slope))).sum())


def _forgone_by_supply(auction: Auction, supply: Supply, price: np.ndarray, output: np.ndarray) -> float:
    width = supply.capacity - supply.minimum
    if width == 0:
        return 0.0
    margin = price - supply.cost - auction.carbon_price * supply.intensity
    best = np.clip(margin / supply.spread, 0, 1) if supply.spread else (margin > 0).astype(float)
    best_output = supply.minimum + width * best
    mean_use = (best + (output - supply.minimum) / width) / 2
    return float(np.abs((best_output - output) * (margin - supply.spread * mean_use)).sum())


def _duality_gap(auction: Auction, capacities: np.ndarray, clearing: Clearing, best: np.ndarray) -> float:
    """What all participants forgo at the reported prices, against the market's turnover."""
    forgone = _forgone_by_consumers(auction, clearing)
    for supply, output in zip(auction.supplies, clearing.supply_output, strict=True):
        forgone += _forgone_by_supply(auction, supply, clearing.price, output)
    for k, plant in enumerate(auction.plants):
        earned = _earned(auction, plant, clearing.price, _schedule(clearing, k))
        forgone += abs(capacities[k] * best[k] - earned)
    turnover = _size(auction, capacities) * np.sum(auction.reference_price + np.abs(clearing.price))
    return float(forgone / turnover)


def _rent_error(auction: Auction, capacities: np.ndarray, clearing: Clearing, best: np.ndarray) -> float:
    """A rent must equal the most that one MW can earn. A store's schedule must show that bound is reached."""
    reported = clearing.rents / auction.repeats
    earned = best.copy()
    for k, plant in enumerate(auction.plants):
        if plant.duration is not None:
            schedule = _schedule(clearing, k) / capacities[k] if capacities[k] else clearing.first_mw[k]
            earned[k] = _earned(auction, plant, clearing.price, schedule)
    scale = np.maximum(best, LEAST_RENT * auction.reference_price * len(auction.load))
    return float((np.maximum(np.abs(reported - best), np.abs(reported - earned)) / scale).max(initial=0))
