"""The infinite-horizon steady state, which capacity stays near for most of a long horizon."""

import numpy as np
from scipy.optimize import brentq

from capexopt.equations.market import Market
from capexopt.equations.producer import Holding, Producer, Totals
from capexopt.scenario.policies.base import LastingPolicy


def steady_state(market: Market) -> float | None:
    """The X at which margin = (r+δ)·marginal cost while building δX, for equal producers.

    None where there is no such state, where building pays at every size, or beyond the paper's plants.
    """
    if not _stays_the_same(market):
        return None
    now, count = market.conditions(0.0), market.game.producers

    def surplus(total: np.ndarray) -> np.ndarray:
        rate = market.decay * total
        producer = Producer(now, Holding(total / count, rate / count), Totals(total, rate))
        return producer.margin - (market.discount_rate + market.decay) * producer.marginal_cost

    trial = np.geomspace(1e-12, 1e15, 28)
    with np.errstate(all="ignore"):
        losing = np.flatnonzero(surplus(trial) <= 0)
    if not len(losing):
        return None
    return float(brentq(surplus, *trial[losing[0] - 1 : losing[0] + 1], xtol=1e-30)) if losing[0] else 0.0


def resting_capacity(market: Market) -> float | None:
    """The steady state, or a larger fleet that never wears out.

    Without wear, an owner above its equal share never shrinks to it, and the others may still build.
    """
    if (steady := steady_state(market)) is None or market.decay:
        return steady
    sizes = market.cohorts.sizes
    if market.game.market_power and len(sizes) > 1 and sizes.max() > steady / market.game.producers:
        return None
    return max(steady, float(market.initial_capacity))


def _stays_the_same(market: Market) -> bool:
    scenario = market.scenario
    windows = [p.window(market.origin) for p in market.policies.values() if isinstance(p, LastingPolicy)]
    changes = (
        market.tables,
        scenario.price.demand_growth,
        any(start > 0 or 0 < end < np.inf for start, end in windows if start < market.end),
        market.volatility,
        market.constraints,
        len(market.transfers) > len(market.incentives),
        not market.ageless,
        market.vintages,
        scenario.technology.learning_rate,
        scenario.technology.economies_of_scale,
        scenario.fleet.own_cost_factors() is not None,
        scenario.fleet.own_discount_rates() is not None,
    )
    return not any(changes)
