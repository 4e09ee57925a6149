"""From a checked solution to the plain numbers that a result holds and saves."""

from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from capexopt import progress
from capexopt.checks.best_response import BestResponse, Outlook, has_one_state
from capexopt.checks.valuation import entry_stop_time
from capexopt.equations.curves import ENDS, Spells, fitted, joined, polynomials
from capexopt.equations.market import SAME_TIME, Market
from capexopt.equations.solution import Field, Solution
from capexopt.equations.steady_state import resting_capacity
from capexopt.result.fleet_arrays import Arrays, fleet_arrays, is_empty, round_times
from capexopt.result.owner_paths import is_exact

_ROUND_TIMES = 200  # at most so many in a trajectory
_EXTRA_TIMES = 60  # and about so many more where the solver's elements are short
_JUST_BEFORE = 1e-6  # years before a date, so that a plot shows a jump as a jump
_TOUCHES = 1e-3  # of an element: a spell that covers less of it is rounding


def report_times(market: Market, solution: Solution) -> np.ndarray:
    """Round times and the dates, with more just before each date and wherever the solver needed them."""
    dates = market.dates()
    dates = dates[dates < market.horizon - SAME_TIME]
    regular = np.union1d(round_times(market.horizon, _ROUND_TIMES), dates)
    edges = solution.build_rate.x
    close = edges[:-1][(np.diff(edges) < 2 * market.horizon / _ROUND_TIMES) & (edges[:-1] < market.horizon)]
    extra = np.concatenate(
        [close[:: 1 + len(close) // _EXTRA_TIMES], np.ravel(solution.spells), dates - _JUST_BEFORE]
    )
    extra = extra[(extra > 0) & (extra < market.horizon)]
    return np.union1d(regular, extra[np.abs(extra[:, None] - regular).min(axis=1) > 5 * SAME_TIME])


def outcomes(market: Market, solution: Solution) -> dict[str, Any]:
    """Within the horizon. Where building goes on past it, the stop times are the horizon."""
    spells = [[start, min(end, market.horizon)] for start, end in solution.spells if start < market.horizon]
    stop = spells[-1][1] if spells else 0.0
    entry = entry_stop_time(market, solution) if market.game.market_power else stop
    if market.volatility and spells:  # shocks always leave someone near zero capacity
        last = entry_stop_time(market, solution, unbroken_from=stop)
        if last > spells[-1][0] and not _is_held_back(solution, stop, last):
            stop = spells[-1][1] = last
    peak, final = peak_of(solution.capacity, market.horizon), float(solution.capacity(market.horizon))
    return {
        "stop_time": stop,
        **({"stop_year": market.origin + stop} if market.scenario.start_year else {}),
        "entry_stop_time": max(entry, stop),
        "building_spells": spells,
        "producers": market.scenario.fleet.count,
        "initial_capacity_mw": market.initial_capacity
        if market.closing is None
        else float(market.unavoidable(0.0)),
        "peak_capacity_mw": peak,
        "final_capacity_mw": 0.0 if is_empty(np.array([final, peak]))[0] else final,
        "steady_state_mw": resting_capacity(market),
    }


def _is_held_back(solution: Solution, start: float, end: float) -> bool:
    """Whether a constraint has a price between two times. Producers are then indifferent, even in a ban."""
    flows: list[Any] = [transfer.flow for transfer in solution.transfers if transfer.enforces]
    return any(flow.integrate(start, end) > 0 for flow in flows)


def peak_of(capacity: PPoly, horizon: float) -> float:
    turns = capacity.derivative().roots(extrapolate=False)  # NaN where it stands still
    return float(capacity(joined(np.array([0, horizon]), [capacity.x, turns[~np.isnan(turns)]])).max())


def arrays_of(market: Market, solution: Solution, times: np.ndarray, with_field: bool = True) -> Arrays:
    edges = joined(solution.capacity.x, [market.dates()])
    curves = {
        "capacity_mw": solution.capacity,
        "build_rate_mw_per_year": solution.build_rate
        if solution.paths is None
        else _within(solution.build_rate, solution.spells),
        "price_per_mwh": fitted(edges, lambda t: market.inputs(t).price(solution.capacity(t))),
    }
    if not market.game.market_power:
        assert solution.paths is not None
        u = solution.paths.marginal_value
        curves["marginal_value_per_mw"] = PPoly.construct_fast(u.c[..., 0], u.x)
    field = solution.field
    wants_policy = market.game.name == "mean-field" or not is_exact(market, solution)
    if field is None and with_field and wants_policy and has_one_state(market):
        progress.tick("finding producers' best responses")
        field = BestResponse(market, Outlook.of(market, solution)).field()
    if field is not None and market.game.name == "mean-field":
        curves["threshold_mw"] = _threshold(field, market.dates())
    arrays = {"times": times} | curve_arrays(curves, market.horizon)
    if market.game.market_power or market.scenario.fleet.owners is not None:
        arrays |= fleet_arrays(market, solution, field, times)
    return arrays


def _threshold(field: Field, dates: np.ndarray) -> PPoly:
    """It may jump on a date, so the step after one takes its slope from the next."""
    starts, ends, steps = field.threshold[:-1], field.threshold[1:], np.diff(field.times)
    on_date = np.abs(field.times[:-1, None] - dates[dates > 0]).min(axis=1, initial=np.inf) < SAME_TIME
    next_slopes = np.append(((ends - starts) / steps * ~on_date)[1:], 0)
    starts = np.where(on_date, np.maximum(ends - next_slopes * steps, 0), starts)
    return polynomials(field.times, ENDS, np.column_stack([starts, ends]))


def curve_arrays(curves: dict[str, PPoly], horizon: float) -> Arrays:
    """The elements within the horizon."""
    arrays: Arrays = {}
    for name, curve in curves.items():
        kept = int(np.searchsorted(curve.x, horizon - SAME_TIME))
        arrays[f"curve.{name}.edges"] = curve.x[: kept + 1]
        arrays[f"curve.{name}.coefficients"] = np.ascontiguousarray(curve.c[:, :kept])
    return arrays


def _within(rate: PPoly, spells: Spells) -> PPoly:
    """The build rate, exactly zero in every element that lies outside the spells of building."""
    building = np.zeros(len(rate.x) - 1, bool)
    for start, end in spells:
        building |= np.minimum(rate.x[1:], end) - np.maximum(rate.x[:-1], start) > _TOUCHES * np.diff(rate.x)
    return PPoly.construct_fast(rate.c * building, rate.x)
