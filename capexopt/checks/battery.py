"""Which checks an answer must pass."""

from collections.abc import Iterator

import numpy as np

from capexopt import progress
from capexopt.checks.best_response import BestResponse, Outlook
from capexopt.checks.residuals import complementarity, policy_violations, residuals
from capexopt.checks.shooting import shoot
from capexopt.checks.simulation import simulate
from capexopt.checks.valuation import exploitability, profit_scale, subdivided
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.market import Market
from capexopt.equations.scales import Scales, yardstick
from capexopt.equations.solution import Check, Field, Solution

_COARSE = "The mesh is too coarse for this market. Allow a larger tolerance, or check the unit of crowding."
_UNSETTLED = "The reported paths are no equilibrium. Check that earnings x·P(x + others) are concave in x."
_DISAGREE = (
    "An independent method disagrees. Ask for a smaller tolerance, and report the scenario if it persists."
)
_SHOOTING_ALLOWANCE = 10  # a tolerance bounds each element's error; the gap also holds what they add up to
_SIMULATION_ALLOWANCE = 6  # simulated producers do not answer the price, so nothing damps the policy's error


def check(
    market: Market, solution: Solution, scales: Scales, tolerance: float, smooth: bool
) -> Iterator[Check]:
    """The checks of every solve. `market` holds the reported prices; `smooth` is for paths, not steps."""
    progress.tick("checking")
    if (paths := solution.paths) is not None:
        if smooth:
            advice = "The solver stopped short. Try another solver route."
            yield Check("complementarity", complementarity(market, paths, scales), 1e-7, advice)
            yield Check(
                "equation residual", float(residuals(market, paths, scales).max()), tolerance, _COARSE
            )
        yield Check("exploitability", exploitability(market, solution, paths), tolerance, _UNSETTLED)
    if market.constraints:
        broken = policy_violations(market, solution, scales, at_ends=not smooth)
        yield Check("policy violation", float(broken.max()), tolerance, _COARSE)
    if (field := solution.field) is not None:
        yield from density_checks(market, solution, field)


def density_checks(market: Market, solution: Solution, field: Field) -> Iterator[Check]:
    assert field.mass is not None
    advice = "The solver stopped short. Try another method or solver route."
    yield Check("negative density", float(max(-field.mass.min(), 0)), 1e-8, advice)
    yield Check("mass", float(np.abs(field.mass.sum(axis=1) - 1).max()), 1e-6, advice)
    total = solution.capacity(field.times)
    held = market.game.producers * (field.mass * field.capacity).sum(axis=1)
    yield Check("mean capacity", float(np.abs((held - total) / yardstick(total)).max()), 1e-4, advice)
    advice = "Producers reach the largest capacity on the grid. Lower the volatility or the horizon."
    yield Check("mass at the grid's edge", float(field.mass[:, -1].max()), 1e-4, advice)


def simulation_checks(
    market: Market, solution: Solution, field: Field, tolerance: float
) -> tuple[Check, Check]:
    """Exploitability of a policy on a grid, and its Monte Carlo cross-check, from one simulation."""
    progress.tick("simulating producers")
    best = BestResponse(market, outlook := Outlook.of(market, solution))
    simulated = simulate(market, field, best)
    size = yardstick(outlook.capacity)
    gap = np.abs(simulated.capacity - outlook.capacity) / size
    allowed = _SIMULATION_ALLOWANCE * tolerance + 4 * (simulated.standard_error / size).max()
    return (
        Check("exploitability", simulated.gain / profit_scale(market, solution), tolerance, _UNSETTLED),
        Check("monte carlo gap", float(gap.max()), float(allowed), _DISAGREE),
    )


def shooting_gap(market: Market, solution: Solution, scales: Scales, tolerance: float, smooth: bool) -> Check:
    """How far capacity is from what shooting finds, given the reported prices but no constraints."""
    progress.tick("cross-checking by shooting")
    cohorts = solution.paths.cohorts if solution.paths else Cohorts.of(market).compressed(24)
    other = shoot(market, cohorts, scales, min(tolerance, 1e-4))
    t = subdivided(solution.capacity.x, 5)
    capacity = solution.capacity(t)
    gap = np.abs(other.capacity(t) @ cohorts.weights - capacity) / yardstick(capacity)
    return Check(
        "shooting gap", float(gap.max()), (_SHOOTING_ALLOWANCE if smooth else 2) * tolerance, _DISAGREE
    )
