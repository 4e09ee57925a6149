"""From a checked solution to the plain numbers that a result holds and saves."""

from typing import Any

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline

from capexopt import progress
from capexopt.checks.best_response import BestResponse, Outlook
from capexopt.checks.valuation import entry_stop_time, subdivided
from capexopt.equations.market import Market
from capexopt.equations.solution import Field, Solution, inside, polynomials
from capexopt.equations.steady_state import steady_state
from capexopt.mesh.grid import spread
from capexopt.result.accounts import accounts
from capexopt.result.members import Members, gini, is_exact, members
from capexopt.result.yearly import yearly_arrays
from capexopt.scenario.policies.base import CHANNELS

Arrays = dict[str, np.ndarray]
_NODES = (1 - np.cos(np.linspace(0, np.pi, 8))) / 2


def round_times(horizon: float, most: int) -> np.ndarray:
    """Times at a round step, such as 0.1 years, and the horizon."""
    steps = np.outer(10.0 ** np.arange(-5, 3), [1, 2.5, 5]).ravel()
    step = steps[steps >= horizon / most * (1 - 1e-9)][0]
    return np.append(np.round(np.arange(0, horizon - step / 1000, step), 9), horizon)


def report_times(market: Market, solution: Solution) -> np.ndarray:
    """Round times and the dates, with more just before each date and wherever the solver needed them."""
    regular = np.union1d(round_times(market.horizon, 200), market.dates())
    edges = solution.capacity.x
    close = edges[:-1][np.diff(edges) < market.horizon / 100]
    extra = np.concatenate(
        [close[:: 1 + len(close) // 60], np.ravel(solution.spells), market.dates()[1:-1] - 1e-6]
    )
    extra = extra[extra > 0]
    return np.union1d(regular, extra[np.abs(extra[:, None] - regular).min(axis=1) > 1e-8])


def summarise(market: Market, solution: Solution, baseline: PPoly | None) -> dict[str, Any]:
    spells = [list(spell) for spell in solution.spells]
    stop = spells[-1][1] if spells else 0.0
    entry = stop if market.game.name == "competitive" else entry_stop_time(market, solution)
    if (
        market.volatility and spells and entry > spells[-1][0]
    ):  # shocks always leave someone near zero capacity
        stop = spells[-1][1] = entry
    calendar = {"stop_year": market.origin + stop} if market.scenario.start_year else {}
    return {
        "stop_time": stop,
        **calendar,
        "entry_stop_time": max(entry, stop),
        "building_spells": spells,
        "producers": market.scenario.fleet.count,
        "initial_capacity_mw": market.initial_capacity,
        "peak_capacity_mw": float(solution.capacity(subdivided(solution.capacity.x, 16)).max()),
        "final_capacity_mw": float(solution.capacity(market.horizon)),
        "steady_state_mw": steady_state(market),
        **accounts(market, solution, baseline),
    }


def price_rows(market: Market, solution: Solution, times: np.ndarray) -> list[list[Any]]:
    """The rows of `policy_prices`. A one-off part of a running price goes under its own name."""
    rows, currency = [], market.scenario.currency
    for transfer in solution.transfers:
        if not transfer.enforces:
            continue
        if transfer.window is not None:
            start, end = transfer.window
            t, prices = _price_samples(
                transfer.flow, np.union1d(times[(times > start) & (times < end)], transfer.window)
            )
            unit = CHANNELS[transfer.on].replace("money", currency)
            rows += [[transfer.policy, *pair, unit] for pair in zip(t.tolist(), prices.tolist(), strict=True)]
        name = transfer.policy if transfer.window is None else f"{transfer.policy} (one-off)"
        rows += [[name, time, amount, f"{currency}/MW"] for time, amount in transfer.lumps.items()]
    return rows


def _price_samples(flow: Any, t: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A price at the times `t`, but for the brief elements in which it jumps.

    A polynomial rings there. Its integral is right and its values are not, so their two ends stand for them.
    """
    values = flow(inside(flow.x, np.linspace(0, 1, 9)))
    bend = np.abs(np.diff(values, 4)).max(axis=1)
    ringing = (bend > 0.02 * np.abs(values).max(axis=1)) & (np.diff(flow.x) < flow.x[-1] / 50)
    probe = np.append(t[:-1], np.nextafter(t[-1], 0))
    probe = probe[~ringing[np.searchsorted(flow.x, probe, "right") - 1]]
    change = np.diff(ringing.astype(int))
    ends = np.append(np.nextafter(flow.x[1:-1][change > 0], 0), flow.x[1:-1][change < 0])
    probe = np.union1d(probe, ends[(ends >= t[0]) & (ends < t[-1])])
    shown, first = np.unique(np.round(probe, 10), return_index=True)
    return shown, np.maximum(flow(probe[first]), 0)


def arrays_of(market: Market, solution: Solution, times: np.ndarray) -> Arrays:
    edges = solution.capacity.x
    t = inside(edges, _NODES)
    curves = {
        "capacity_mw": solution.capacity,
        "build_rate_mw_per_year": _masked(solution),
        "price_per_mwh": polynomials(edges, _NODES, market.market_price(t, solution.capacity(t))),
    }
    arrays: Arrays = {"times": times, **yearly_arrays(market, solution)}
    if market.game.name == "competitive":
        assert solution.paths is not None
        u = solution.paths.marginal_value
        curves["marginal_value_per_mw"] = PPoly.construct_fast(u.c[..., 0], u.x)
    field = solution.field
    if field is None and (market.game.name == "mean-field" or not is_exact(market, solution)):
        progress.tick("finding producers' best responses")
        field = BestResponse(market, Outlook.of(market, solution)).field()
    if field is not None and market.game.name == "mean-field":
        ends = np.column_stack([field.threshold[:-1], field.threshold[1:]])
        curves["threshold_mw"] = polynomials(field.times, np.array([0.0, 1.0]), ends)
    for name, curve in curves.items():
        arrays |= {f"curve.{name}.edges": curve.x, f"curve.{name}.coefficients": curve.c}
    if market.game.name != "competitive" or market.scenario.fleet.owners is not None:
        arrays |= _fleet_arrays(market, solution, field, times)
    return arrays


def _masked(solution: Solution) -> PPoly:
    """The build rate, exactly zero in every element that lies outside the spells of building."""
    rate = solution.build_rate
    if solution.paths is None:
        return rate
    building = np.zeros(len(rate.x) - 1, bool)
    for start, end in solution.spells:
        building |= np.minimum(rate.x[1:], end) - np.maximum(rate.x[:-1], start) > 1e-3 * np.diff(rate.x)
    return PPoly.construct_fast(rate.c * building, rate.x)


def _fleet_arrays(market: Market, solution: Solution, field: Field | None, times: np.ndarray) -> Arrays:
    arrays: Arrays = {}
    real = market.scenario.fleet.owners is not None
    people = members(market, solution, field, times) if real or solution.field is None else None
    if real and people is not None:
        arrays |= {f"members.{name}": getattr(people, name) for name in ("sizes", "capacity", "build_rate")}
    total = np.maximum(solution.capacity(times), 1e-300)
    if (
        solution.field is not None
        and solution.field.mass is not None
        and (market.volatility or people is None)
    ):
        grid, mass = solution.field, solution.field.mass
        arrays["concentration.gini"] = np.interp(times, grid.times, gini(grid.capacity, mass))
        squares = market.game.producers * np.interp(times, grid.times, (mass * grid.capacity**2).sum(axis=1))
    else:
        assert people is not None
        arrays["concentration.gini"] = gini(people.capacity, people.weights / people.weights.sum())
        squares = people.capacity**2 @ people.weights
    if real and people is not None:
        arrays["concentration.hhi"] = np.minimum(squares / total / total, 1)
        arrays["concentration.largest_share"] = people.capacity.max(axis=1) / total
    if field is not None and market.game.name == "mean-field":
        if field.mass is None:
            assert people is not None
            field = _thinned(market, field, people, times)
        names = ("times", "capacity", "value", "build_rate", "mass")
        arrays |= {f"field.{name}": np.ascontiguousarray(getattr(field, name)) for name in names}
    return arrays


def _thinned(market: Market, field: Field, people: Members, times: np.ndarray) -> Field:
    """A best response on a grid of a size to hand out, with the producers' distribution on it."""
    shown = round_times(market.horizon, 100)
    last = min(
        int(np.searchsorted(field.capacity[0], 1.1 * max(people.capacity.max(), field.threshold.max()))) + 8,
        field.capacity.shape[1] - 1,
    )
    columns = np.unique(np.linspace(0, last, 150).round().astype(int))
    points = field.capacity[0, columns]
    value, rate = (
        make_interp_spline(field.times, each[:, columns], k=1)(shown)
        for each in (field.value, field.build_rate)
    )
    sizes = make_interp_spline(times, people.capacity, k=1)(shown)
    mass = np.array([spread(row, people.weights / people.weights.sum(), points) for row in sizes])
    return Field(shown, np.broadcast_to(points, value.shape), value, rate, field.threshold, mass)
