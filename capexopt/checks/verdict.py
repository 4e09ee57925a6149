"""Which checks an answer must pass. `market` always holds the reported prices and payments."""

from collections.abc import Iterator

import numpy as np

from capexopt import progress
from capexopt.checks.best_response import BestResponse, Outlook
from capexopt.checks.deviations import best_deviations, capacity_by_quadrature, needs_search
from capexopt.checks.margins import margin_error, margins_check
from capexopt.checks.prices import price_dates
from capexopt.checks.residuals import complementarity, policy_violations, residuals
from capexopt.checks.shooting import shoot
from capexopt.checks.simulation import simulate
from capexopt.checks.valuation import exploitability, profit_scale
from capexopt.equations.curves import subdivided
from capexopt.equations.market import Market
from capexopt.equations.scales import Scales, reference_capacity
from capexopt.equations.solution import Check, Field, Solution

COMPLEMENTARITY = 1e-7  # scaled: a hundred times what IPOPT is asked for
BEST_RESPONSE = "best response"
COARSE = "The mesh is too coarse for this market. Allow a larger tolerance, or check the unit of crowding."
_UNSETTLED = "The reported paths are no equilibrium. Check that earnings x·P(x + others) are concave in x."
_LOCAL = (
    "A producer gains by a large change of plan, so the paths meet only the local conditions of an "
    "equilibrium. "
    "Profit is not concave here: weaken economies of scale, learning, or payments that depend on the market. "
    "The check gives the gain as a share of profit, and a tolerance above it accepts the paths."
)
_DISAGREE = (
    "An independent method disagrees. Ask for a smaller tolerance, and report the scenario if it persists."
)
_SHOOTING_ALLOWANCE = 10  # a tolerance bounds each element's error; the gap also holds what they add up to
_STEPS_ALLOWANCE = 2  # on steps the tolerance bounds the whole error, and shooting has its own
_SIMULATION_ALLOWANCE = 6  # simulated producers do not answer the price, so nothing damps the policy's error
_STANDARD_ERRORS = 4
LOOSEST_SHOT = 1e-4  # shooting is held to this tolerance, however loose the answer's own
_SHOT_COHORTS = 24  # for a fleet that was solved on a grid


def check(
    market: Market, solution: Solution, scales: Scales, tolerance: float, smooth: bool
) -> Iterator[Check]:
    """The checks of every solve. `smooth` is for paths, not steps."""
    progress.tick("checking")
    paths = solution.paths
    if paths is not None:
        if smooth:
            advice = "The solver stopped short. Try another solver route."
            yield Check("complementarity", complementarity(market, paths, scales), COMPLEMENTARITY, advice)
            yield Check("equation residual", residuals(market, paths, scales).largest, tolerance, COARSE)
        if not market.ageless or market.vintages:
            gap = capacity_by_quadrature(market, paths)
            yield Check("capacity by quadrature", gap, _SHOOTING_ALLOWANCE * tolerance, _DISAGREE)
        yield Check("exploitability", exploitability(market, solution, paths), tolerance, _UNSETTLED)
        if needs_search(market):
            progress.tick("searching for better plans")
            gain = best_deviations(market, paths, scales, solution.limits).sum()
            yield Check(BEST_RESPONSE, gain / profit_scale(market, solution), tolerance, _LOCAL)
    yield margins_check(margin_error(market, solution, scales))
    broken = policy_violations(market, solution, scales, on_steps=not smooth)
    if broken.values.size:
        yield Check("policy violation", broken.largest, tolerance, COARSE)
    yield from price_dates(market.policies, solution.transfers, market.origin)
    if solution.field is not None:
        yield from density_checks(market, solution, solution.field)


def density_checks(market: Market, solution: Solution, field: Field) -> Iterator[Check]:
    assert field.mass is not None
    advice = "The solver stopped short. Try another method or solver route."
    yield Check("negative density", float(max(-field.mass.min(), 0)), 1e-8, advice)
    yield Check("mass", float(np.abs(field.mass.sum(axis=1) - 1).max()), 1e-6, advice)
    total = solution.capacity(field.times)
    held = market.game.producers * (field.mass * field.capacity).sum(axis=1)
    yield Check(
        "mean capacity", float(np.abs((held - total) / reference_capacity(total)).max()), 1e-4, advice
    )
    advice = "Producers reach the largest capacity on the grid. Lower the volatility or the horizon."
    at_edge = field.mass[:, -1] * market.relevance(field.times)
    yield Check("mass at the grid's edge", float(at_edge.max()), 1e-4, advice)


def with_simulation(market: Market, solution: Solution, tolerance: float) -> Solution:
    """An answer on a grid with its `simulation_checks`, which are made once. Any other stays as it is."""
    if solution.field is None or any(each.name == "monte carlo gap" for each in solution.checks):
        return solution
    priced = market.paying(solution.transfers)
    return solution.with_checks(*simulation_checks(priced, solution, solution.field, tolerance))


def simulation_checks(
    market: Market, solution: Solution, field: Field, tolerance: float
) -> tuple[Check, Check]:
    """Exploitability of a policy on a grid, and its Monte Carlo cross-check, from one simulation."""
    progress.tick("simulating producers")
    outlook = Outlook.of(market, solution)
    simulated = simulate(market, field, BestResponse(market, outlook))
    size = reference_capacity(outlook.totals.capacity) / market.relevance(outlook.times)
    gap = np.abs(simulated.capacity - outlook.totals.capacity) / size
    allowed = _SIMULATION_ALLOWANCE * tolerance + _STANDARD_ERRORS * (simulated.standard_error / size).max()
    return (
        Check("exploitability", simulated.gain / profit_scale(market, solution), tolerance, _UNSETTLED),
        Check("monte carlo gap", float(gap.max()), float(allowed), _DISAGREE),
    )


def shooting_gap(market: Market, solution: Solution, scales: Scales, tolerance: float, smooth: bool) -> Check:
    """How far capacity is from what shooting finds, given the reported prices but no constraints."""
    progress.tick("cross-checking by shooting")
    cohorts = solution.paths.cohorts if solution.paths else market.cohorts.compressed(_SHOT_COHORTS)
    other = shoot(market, cohorts, scales, min(tolerance, LOOSEST_SHOT))
    t = subdivided(solution.capacity.x, 5)
    capacity = solution.capacity(t)
    gap = (
        market.relevance(t)
        * np.abs(other.capacity(t) @ cohorts.weights - capacity)
        / reference_capacity(capacity)
    )
    allowed = (_SHOOTING_ALLOWANCE if smooth else _STEPS_ALLOWANCE) * tolerance
    return Check("shooting gap", float(gap.max()), allowed, _DISAGREE)
