"""Finds policies that no path can meet, before any model is built.

Capacity can fall no faster than it wears out and rise no faster than the build limits allow. So the
policies can be met just when no floor, carried forward, ends above a cap, and no ceiling below a target.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from capexopt.equations.market import Market
from capexopt.equations.solution import inside
from capexopt.errors import InfeasibleError
from capexopt.scenario.policies.base import Limit
from capexopt.scenario.policies.capacity_target import CapacityTarget
from capexopt.scenario.values import value_in

_ROUNDING = 1e-9


def require_feasible(market: Market) -> None:
    if market.constraints and (conflicts := list(_conflicts(market))):
        raise InfeasibleError("\n".join(conflicts))


def _limits(market: Market, bounds: str, t: np.ndarray) -> dict[str, np.ndarray]:
    found = {}
    for name, policy in market.constraints.items():
        if isinstance(policy, Limit) and policy.bounds == bounds:
            start, end = policy.window(market.origin)
            in_force = (t >= start) & (t <= end) & (end > 0)
            found[name] = np.where(in_force, value_in(policy.limit, market.origin + t), np.inf)
    return found


def _conflicts(market: Market) -> Iterator[str]:
    t = np.append(inside(market.dates(), np.arange(200) / 200), market.horizon)
    caps = _limits(market, "capacity", t)
    targets = {name: p for name, p in market.constraints.items() if isinstance(p, CapacityTarget)}
    places = {name: int(np.abs(t + market.origin - p.year).argmin()) for name, p in targets.items()}

    for cap, limit in caps.items():
        for target, place, size in [
            (None, 0, market.initial_capacity),
            *((n, places[n], p.capacity) for n, p in targets.items()),
        ]:
            left = size * np.exp(-market.decay * (t[place:] - t[place]))
            if (excess := left / limit[place:]).max() > 1 + _ROUNDING:
                worst = excess.argmax()
                source = f"the {size:,.6g} MW of {target}" if target else f"the initial {size:,.6g} MW"
                other = (
                    f", or lower {target} to {_mw(size / excess.max(), math.floor)}"
                    if target
                    else ", or start it later"
                )
                year, least = market.origin + t[place + worst], _mw(left[worst], math.ceil)
                fault = f"can wear down only to {least} by then" if worst else "stand then"
                yield (
                    f"{cap} allows {limit[place + worst]:,.6g} MW in year {year:.6g}, but {source} {fault}. "
                    f"Raise {cap} to at least {least}{other}."
                )

    middles = (t[1:] + t[:-1]) / 2
    speeds = _limits(market, "build_rate", middles)
    fastest = np.min([np.full_like(middles, np.inf), *speeds.values()], axis=0)
    dt = np.diff(t)
    fill = -np.expm1(-market.decay * dt) / market.decay if market.decay else dt
    for target, place in places.items():
        survival = np.exp(-market.decay * (t[place] - t[: place + 1]))
        added = np.append(np.cumsum((fastest[:place] * fill[:place] * survival[1:])[::-1])[::-1], 0)
        ceilings = {None: np.append(market.initial_capacity, np.full(place, np.inf))} | {
            n: c[: place + 1] for n, c in caps.items()
        }
        held = np.min(list(ceilings.values()), axis=0)
        reach, wanted = (held * survival + added)[:place], targets[target].capacity
        if (short := reach < wanted * (1 - _ROUNDING)).any():
            since = int(reach.argmin())
            names = [n for n, speed in speeds.items() if (speed == fastest)[since:place].any()]
            names += [n for n, ceiling in ceilings.items() if n and ceiling[since] == held[since]]
            years = np.cumsum((fill[:place] * survival[1:])[::-1])[::-1]
            needed = ((wanted - held * survival)[:place] / years)[short].max()
            most = _mw(reach[since], math.floor)
            yield (
                f"{target} asks for {wanted:,.6g} MW in year {market.origin + t[place]:.6g}, but under "
                f"{' and '.join(names)} capacity can reach only {most}. Lower {target} to {most}, or allow "
                f"building at {_mw(needed, math.ceil)}/year."
            )


def _mw(value: float, toward: Callable[[float], int]) -> str:
    """Six digits, rounded to the side that is feasible."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 5) if value > 0 else 1.0
    return f"{toward(round(value / unit, 4)) * unit:,.10g} MW"
