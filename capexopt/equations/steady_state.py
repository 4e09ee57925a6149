"""The infinite-horizon steady state, which capacity stays near for most of a long horizon."""

import numpy as np
from scipy.optimize import brentq

from capexopt.equations.market import Market
from capexopt.scenario.rules import leaves
from capexopt.scenario.values import YearTable


def steady_state(market: Market) -> float | None:
    """The X at which margin = (r+δ)·(α + crowding cost of building δX), for equal producers.

    None where there is no such state: inputs or payments change in time, there is noise or a constraint,
    or building pays at every size.
    """
    tables = any(isinstance(value, YearTable) for _, value in leaves(market.scenario))
    steady = not tables and len(market.dates()) == 2 and not market.varying() and not market.volatility
    if not steady or market.constraints or any(hasattr(each.flow, "x") for each in market.transfers):
        return None
    now, count = market.conditions(0.0), market.game.producers
    cost, support = market.net_install_cost(0.0), market.support(0.0)

    def surplus(x: np.ndarray) -> np.ndarray:
        outlay = cost + market.decay * market.crowding_cost(x / count, x)
        return market.margin(x / count, x, now) + support - (market.discount_rate + market.decay) * outlay

    trial = np.geomspace(1e-12, 1e15, 28)
    with np.errstate(all="ignore"):
        losing = np.flatnonzero(surplus(trial) <= 0)
    if not len(losing):
        return None
    return float(brentq(surplus, *trial[losing[0] - 1 : losing[0] + 1], xtol=1e-30)) if losing[0] else 0.0
