"""Finds policies that no path can meet, before any model is built.

Capacity can fall no faster than it wears out and rise no faster than the build limits allow. So the
policies can be met just when no floor, carried forward, ends above a cap, and no ceiling below a target.
Where plants close, only the conflicts that no timing of orders could avoid are found.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from scipy.special import exprel

from capexopt.equations.curves import inside
from capexopt.equations.market import Market
from capexopt.errors import InfeasibleError
from capexopt.scenario.policies.base import Limit
from capexopt.scenario.policies.capacity_target import CapacityTarget
from capexopt.scenario.values import value_in

_ROUNDING = 1e-9
_SAMPLES = 200  # times between two dates
_Places = dict[str, int]  # of each target among the times
_Wanted = dict[str, float]  # by each target, in MW


def require_feasible(market: Market) -> None:
    if not market.constraints:
        return
    t = np.append(inside(market.dates(), np.arange(_SAMPLES) / _SAMPLES), market.end)
    targets = {name: p for name, p in market.constraints.items() if isinstance(p, CapacityTarget)}
    places = {name: int(np.abs(t + market.origin - p.year).argmin()) for name, p in targets.items()}
    wanted = {name: float(policy.capacity) for name, policy in targets.items()}
    out_of_reach = _out_of_reach if market.ageless else _out_of_reach_of_orders
    conflicts = [*_above_caps(market, t, places, wanted), *out_of_reach(market, t, places, wanted)]
    if market.scenario.price.kind == "inverse":
        conflicts += _left_empty(market, t)
    if conflicts:
        raise InfeasibleError("\n".join(conflicts))


def _limits(market: Market, bounds: str, t: np.ndarray) -> dict[str, np.ndarray]:
    found = {}
    for name, policy in market.constraints.items():
        if isinstance(policy, Limit) and policy.bounds == bounds:
            start, end = policy.window(market.origin)
            in_force = (t >= start) & (t <= end) & (end > 0)
            found[name] = np.where(in_force, value_in(policy.limit, market.year(t)), np.inf)
    return found


def _above_caps(market: Market, t: np.ndarray, places: _Places, wanted: _Wanted) -> Iterator[str]:
    first = market.unavoidable(t)
    floors: list[tuple[str | None, int, np.ndarray]] = [(None, 0, first)]
    for target, place in places.items():
        if (added := wanted[target] - first[place]) > 0:
            floors.append((target, place, first[place:] + added * _least_left(market, t[place:])))
    for cap, limit in _limits(market, "capacity", t).items():
        for name, place, left in floors:
            excess = left / limit[place:]
            worst = excess.argmax()
            if excess[worst] <= 1 + _ROUNDING:
                continue
            source, other = f"the initial {left[0]:,.6g} MW", ", or start it later"
            if name is not None:
                source = f"the {left[0]:,.6g} MW of {name}"
                room = (limit - first)[place + worst] / (left[worst] - first[place + worst] or np.inf)
                most = first[place] + room * (left[0] - first[place])
                other = f", or lower {name} to {_mw(most, math.floor)}" if room > 0 else ""
            year, least = market.origin + t[place + worst], _mw(left[worst], math.ceil)
            fault = f"can wear down only to {least} by then" if worst else "stand then"
            if name is None and worst and market.scenario.fleet.pipeline:
                fault = f"and the pipeline come to {least} by then"
            yield (
                f"{cap} allows {limit[place + worst]:,.6g} MW in year {year:.6g}, but {source} {fault}. "
                f"Raise {cap} to at least {least}{other}."
            )


def _left_empty(market: Market, t: np.ndarray) -> Iterator[str]:
    """The first time at which a ban has let every plant close."""
    middles, plants = (t[1:] + t[:-1]) / 2, market.plants
    open_years = np.append(0, np.cumsum(np.diff(t) * ~market.is_banned(middles)))
    first, last = (np.interp(t - plants.lead_time - age, t, open_years) for age in (plants.life, 0))
    if (empty := t[(last == first) & (market.unavoidable(t) <= 0) & (t > plants.lead_time)]).size:
        names = " and ".join(name for name, holds in market.bans(middles).items() if holds.any())
        yield (
            f"under {names} every plant has closed by year {market.origin + empty[0]:.1f}, where the inverse "
            "price is infinite. End the ban sooner, or give a linear price."
        )


def _least_left(market: Market, t: np.ndarray) -> np.ndarray:
    """Of a MW that was ordered and stands at the first of these times, the least that stands at each."""
    is_open = (t == t[0]) | (t < market.plants.lead_time + market.plants.life)
    return np.asarray(is_open * np.exp(-market.decay * (t - t[0])))


def _out_of_reach_of_orders(market: Market, t: np.ndarray, places: _Places, wanted: _Wanted) -> Iterator[str]:
    """Targets that the first fleet and all the orders allowed to run by then do not reach."""
    for target, place in places.items():
        latest = t[place] - market.plants.lead_time
        most, cause = float(market.unavoidable(t[place])), "no order can run by then, so"
        if latest > 0:
            edges = np.union1d(t, [latest, latest - market.plants.life])
            edges = edges[(edges >= max(latest - market.plants.life, 0)) & (edges <= latest)]
            middles = (edges[1:] + edges[:-1]) / 2
            speeds = _limits(market, "build_rate", middles)
            fastest = np.min([np.full_like(middles, np.inf), *speeds.values()], axis=0)
            left = (
                np.diff(edges)
                * exprel(-market.decay * np.diff(edges))
                * np.exp(-market.decay * (latest - edges[1:]))
            )
            most, cause = most + float(fastest @ left), f"under {' and '.join(speeds)}"
        if most < wanted[target] * (1 - _ROUNDING):
            yield (
                f"{target} asks for {wanted[target]:,.6g} MW in year {market.origin + t[place]:.6g}, "
                f"but {cause} "
                f"capacity can reach only {_mw(most, math.floor)}. Lower {target} to that, or set it later."
            )


def _out_of_reach(market: Market, t: np.ndarray, places: _Places, asked: _Wanted) -> Iterator[str]:
    caps = _limits(market, "capacity", t)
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
        reach, wanted = (held * survival + added)[:place], asked[target]
        short = reach < wanted * (1 - _ROUNDING)
        if short.any():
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
