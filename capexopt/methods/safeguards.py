"""What keeps Newton's method around the dispatch on course, where rents have sharp bends.

They change where the hours are dispatched, and the slopes that lead away from there, but never what a
dispatch pays at its own state.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from capexopt.equations.curves import inside
from capexopt.equations.hourly import HourlyMarket
from capexopt.equations.rents import Sample
from capexopt.scenario.policies.emissions_cap import EmissionsCap
from capexopt.scenario.policies.renewable_share import RenewableShare
from capexopt.scenario.values import value_in

_FADING = 0.5  # of a secant's steepening, in each later round
_ALIGNED = 0.1  # a mismatch that points less along the move than this says nothing of the slope
_OWN_MOVE = 0.3  # of the whole move: if a part moved less, its mismatch comes from the other part
_RISE, _FALL = 2.0, 0.5  # of a price plus the reference price: about the most that one round adds or takes
State = Callable[[np.ndarray], np.ndarray]


def without_spikes(edges: np.ndarray, state: State, states: np.ndarray) -> np.ndarray:
    """The states, each held near the range that most of its element has.

    The price of a share spikes where the share starts or ends, and a dispatch there would misstate the rest.
    """
    low, high = np.quantile(
        state(inside(edges, np.linspace(0.02, 0.98, 16))), [0.2, 0.8], axis=1, keepdims=True
    )
    held = np.clip(states.reshape(len(low), -1, states.shape[1]), 2 * low - high, 2 * high - low)
    return held.reshape(states.shape)


def steepened(market: HourlyMarket, sample: Sample, overshot: Sample, units: np.ndarray) -> Sample:
    """With steeper slopes where the move from an `overshot` dispatch showed them too flat.

    Backup earns its rent in a few hours, so rents have sharp bends, across which Newton's method would swing.
    Surplus is concave in the capacities and convex in the prices, and each part is steepened by itself.
    """
    move, count = sample.state - overshot.state, len(market.markets)
    missed = sample.gradient - overshot.gradient - sample.slopes @ move
    slopes = sample.slopes + _FADING * (overshot.steepened - overshot.slopes)
    for part, sign in ((slice(None, count), -1), (slice(count, None), 1)):
        if np.abs(move / units)[part].max() < _OWN_MOVE * np.abs(move / units).max():
            continue
        along = sign * missed[part] @ move[part]
        lengths = np.linalg.norm((missed * units)[part]) * np.linalg.norm((move / units)[part])
        if along > _ALIGNED * lengths:
            slopes[part, part] += sign * np.outer(missed[part], missed[part]) / along
    return sample._replace(steepened=slopes)


def with_prices_held(market: HourlyMarket, t: float, sample: Sample) -> Sample:
    """Output and emissions can be flat in a price over a long stretch, so a standard would throw it about.

    They get at least the slopes with which a modest move ends all curtailment, or meets the cap.
    """
    count, slopes = len(market.markets), sample.steepened.copy()
    levels = np.abs(sample.state) + market.reference_price
    curtailed = (sample.available - sample.yields) * sample.state[:count]
    for share in _in_force(market, RenewableShare, t):
        for k in market.places_of(share):
            own = count + k
            slopes[own, own] = max(slopes[own, own], curtailed[k] / (_RISE * levels[own]))
    if np.isfinite(cap := emissions_cap(market, t)):
        excess = -sample.gradient[-1] - cap
        can_fall = sample.state[-1] - market.first_state(np.array([t]))[0, -1] > _FALL * levels[-1]
        least = max(excess / _RISE, -excess * can_fall / _FALL) / levels[-1]
        slopes[-1, -1] = max(slopes[-1, -1], least)
    return sample._replace(steepened=slopes)


def emissions_cap(market: HourlyMarket, t: float) -> float:
    caps = _in_force(market, EmissionsCap, t)
    return min((float(value_in(each.limit, market.year(t))) for each in caps), default=np.inf)


def _in_force(market: HourlyMarket, kind: type, t: float) -> list[Any]:
    return [each for each in market.of_kind(kind).values() if each.in_force(t, market.origin)]
