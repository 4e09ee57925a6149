"""The paper's outer loop: from a build rate to a policy, a density and a new build rate."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from capexopt import progress
from capexopt.checks.shooting import CannotShoot, shoot
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.curves import spells_of
from capexopt.equations.scales import reference_capacity
from capexopt.equations.solution import Check, Field, Solution
from capexopt.errors import SolveError
from capexopt.methods.paper.lattice import Lattice

_SETTLED = 1e-4  # the change in capacity, relative, that one more sweep may make
_SWEEPS = 300
_MEMORY = 5
_PATIENCE = 8  # sweeps without progress, after which the damping is halved
_LEAST_DAMPING = 1e-3
_TRICKLE = 0.01  # of the mean build rate: less than this is the upwind scheme's diffusion, not building


class Policy(NamedTuple):
    value: Callable[[], np.ndarray]  # by edge and capacity; only the last sweep's is needed
    build_rate: np.ndarray  # by step and capacity
    threshold: np.ndarray  # by edge


def settle(name: str, lattice: Lattice, respond: Callable[[np.ndarray], Policy]) -> Solution:
    """The solution at which `respond(K)` leads producers to build K.

    Producers answer a change in the others' building N/2 times over, so a plain update overshoots.
    Damping by 1/(1 + N/2) and Anderson's acceleration leave the paper's fixed point as it is.
    """
    market, steps = lattice.market, lattice.steps
    damping, weights = 2 / (market.game.producers + 1), np.sqrt(steps.weights)
    rate = _first_guess(lattice)
    history: list[np.ndarray] = []
    least, stalled = np.inf, 0
    for sweep in range(1, _SWEEPS + 1):
        progress.tick(f"{name}: sweep {sweep}")
        policy = respond(rate)
        mass, answer = lattice.transport(policy.build_rate)
        change = answer - rate
        residual = float(
            (lattice.added(np.abs(change)) / reference_capacity(lattice.total_capacity(rate))[1:]).max()
        )
        if residual <= _SETTLED:
            advice = "The iteration stopped short. Use the default method."
            solution = _solution(lattice, policy, mass, answer)
            return solution.with_checks(Check("fixed point", residual, _SETTLED, advice))
        least, stalled = (residual, 0) if residual < 0.9 * least else (least, stalled + 1)
        if stalled == _PATIENCE:
            damping, history, least, stalled = damping / 2, [], residual, 0
        history = [*history[-_MEMORY:], np.stack([rate + damping * change, weights * change])]
        moves, changes = np.diff(history, axis=0).transpose(1, 2, 0)
        mix = np.linalg.lstsq(changes, weights * change, rcond=1e-6)[0]
        rate = np.maximum(history[-1][0] - moves @ mix, 0)
        if damping * (market.game.producers + 1) < _LEAST_DAMPING:
            break
    raise SolveError(
        f"method {name} did not converge: after {sweep} sweeps one more would move capacity by "
        f"{residual:.2g} of itself. Producers likely answer each other too sharply, as they do when they "
        "are many or crowding is small. Use the default method."
    )


def _first_guess(lattice: Lattice) -> np.ndarray:
    """The total build rate if all producers were of the mean size and met no noise."""
    market, steps, count = lattice.market, lattice.steps, float(lattice.market.game.producers)
    alike = Cohorts.alike(
        np.array([market.initial_capacity / count]), np.array([count]), market.discount_rate
    )
    try:
        path = count * shoot(market, alike, lattice.scales, _SETTLED).capacity(steps.edges)[:, 0]
    except CannotShoot:
        return np.zeros(len(steps.times))
    return np.maximum(path[1:] - steps.survival * path[:-1], 0) / steps.fill


def _solution(lattice: Lattice, policy: Policy, mass: np.ndarray, rate: np.ndarray) -> Solution:
    market, steps = lattice.market, lattice.steps
    capacity, build_rate = steps.totals(market.initial_capacity, lattice.total_capacity(rate)[1:], rate)
    field = Field(
        steps.edges,
        np.broadcast_to(lattice.capacity, mass.shape),
        policy.value(),
        np.vstack([policy.build_rate[:1], policy.build_rate]),
        policy.threshold,
        mass,
    )
    trickle = _TRICKLE * (rate @ steps.weights) / market.horizon
    spells = spells_of(lambda t: build_rate(t) - trickle, steps.edges)
    return Solution(capacity, build_rate, spells, field=field)
