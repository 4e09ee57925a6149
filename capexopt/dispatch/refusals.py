"""Auctions that have no dispatch: bad numbers, and hours that cannot balance."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from capexopt.dispatch.auction import Auction, Plant
from capexopt.errors import ScenarioError

ROUNDING = 1e-12  # relative: supplies that cancel to within this do cancel
INFEASIBLE = 2  # linprog's status


def refuse_bad_numbers(auction: Auction, capacities: np.ndarray) -> None:
    if problems := list(_problems(auction, capacities)):
        raise ScenarioError(problems)


def _problems(auction: Auction, capacities: np.ndarray) -> Iterator[str]:
    if np.ndim(auction.load) != 1 or len(auction.load) == 0 or not _not_negative(auction.load):
        yield "load must hold a finite number, zero or more, for each of at least one hour."
    for key in ("elasticity", "reference_price"):
        if not 0 < getattr(auction, key) < np.inf:
            yield f"{key} must be a finite number above zero."
    if not np.isfinite(auction.carbon_price):
        yield "carbon_price must be a finite number."
    if capacities.shape != (len(auction.plants),) or not _not_negative(capacities):
        yield f"capacities must hold a finite number, zero or more, for each of {len(auction.plants)} plants."
    for supply in auction.supplies:
        key = f"price.supply.{supply.name}"
        if not np.isfinite([supply.minimum, supply.capacity, supply.cost, supply.intensity]).all():
            yield f"{key} must hold finite numbers."
        if supply.capacity < supply.minimum:
            yield f"{key}.capacity is below its minimum. Raise it to {supply.minimum:g} MW or more."
        if not _not_negative(supply.spread):
            yield f"{key}.spread must be a finite number, zero or more."
    for plant in auction.plants:
        yield from _plant_problems(plant, np.shape(auction.load))


def _plant_problems(plant: Plant, hours: tuple[int, ...]) -> Iterator[str]:
    key = f"technologies.{plant.name}"
    if not np.isfinite([plant.bid, plant.intensity]).all():
        yield f"{key} must have a finite bid and intensity."
    if plant.availability is not None:
        if plant.duration is not None:
            yield f"{key} has both availability and duration. Remove one."
        if np.shape(plant.availability) not in ((), hours) or not _not_negative(plant.availability):
            yield f"{key}.availability must be a finite number, zero or more, or one for each hour."
    if plant.duration is not None:
        if not 0 < plant.duration < np.inf:
            yield f"{key}.duration must be a finite number above zero."
        if not 0 < plant.efficiency <= 1:
            yield f"{key}.efficiency must be above zero and at most 1."


def _not_negative(values: np.ndarray | float) -> bool:
    return bool(np.all(np.isfinite(values) & np.greater_equal(values, 0)))


def refuse_infeasible(auction: Auction, capacities: np.ndarray) -> None:
    """Demand can fall to zero, and has no upper limit unless load is zero. So only forced flows can fail."""
    least = sum(supply.minimum for supply in auction.supplies)
    most = np.full(len(auction.load), sum(supply.capacity for supply in auction.supplies), dtype=float)
    stores = []
    for plant, capacity in zip(auction.plants, capacities, strict=True):
        if plant.duration is not None:
            stores.append((capacity, plant.duration, plant.efficiency))
        else:
            most += capacity * (1.0 if plant.availability is None else plant.availability)
    excess = np.where(np.asarray(auction.load) == 0, least, -np.inf)
    forced = max(excess.max(), -most.min())
    if forced <= ROUNDING * sum(abs(supply.minimum) for supply in auction.supplies):
        return
    if stores and _stores_can_balance(stores, excess, most, forced):
        return
    if excess.max() > 0:
        raise ScenarioError(
            f"price.supply must run at {least:g} MW or more, which nothing can absorb where load is zero "
            f"(first in hour {excess.argmax() + 1}). Lower a minimum, or add exports."
        )
    raise ScenarioError(
        f"price.supply must export more than can be made ({-most.min():g} MW short in hour "
        f"{most.argmin() + 1}). Raise a negative capacity to zero."
    )


def _stores_can_balance(
    stores: list[tuple[float, float, float]], least: np.ndarray, most: np.ndarray, unit: float
) -> bool:
    """Whether the stores' net charging can stay between `least` and `most` in every hour."""
    hours = len(most)
    same = sparse.eye(hours, format="csr")
    change = same - same[np.roll(np.arange(hours), 1)]
    energy = sparse.block_diag([sparse.hstack([-eta * same, same, change]) for _, _, eta in stores])
    net = sparse.hstack([same, -same, 0 * same] * len(stores), format="csr")
    limited = np.isfinite(least)
    upper = np.repeat([[power, power, power * duration] for power, duration, _ in stores], hours) / unit
    answer = linprog(
        np.zeros(len(upper)),
        A_ub=sparse.vstack([net, -net[limited]]),
        b_ub=np.concatenate([most, -least[limited]]) / unit,
        A_eq=energy,
        b_eq=np.zeros(energy.shape[0]),
        bounds=np.column_stack([np.zeros(len(upper)), upper]),
    )
    return bool(answer.status != INFEASIBLE)
