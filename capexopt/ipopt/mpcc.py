"""Solves an MPCC as a short series of smooth NLPs.

Each pair 0 ≤ a ⊥ b ≥ 0 becomes the equation a + b = √(a² + b² + 2s²), which says a, b > 0 and a·b = s².
The system stays square and regular for every s > 0, and IPOPT follows it down to s = 1e-10. For that last
solve the root is tilted to √(a² + b² − 2λab + 2(1+λ)s²) with λ near 1. The solutions are the same, but the
equation is then nearly min(a, b) = 0, on which Newton's method needs fewer steps from close by.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo import mpec

from capexopt.errors import SolveError
from capexopt.ipopt.central_path import central_path
from capexopt.ipopt.routes import ROUTES, Outcome
from capexopt.model.values import read, write

COLD = 0.1
SHARP = 1e-10
_TOLERANCE = 1e-9
_RATIO = 0.05  # of one smoothing to the one before
_GIVE = 1e-13  # how far a constraint yields to a unit price, both scaled
LIKELY_CAUSE = (
    "The likely cause is an extreme input, or a block that cannot be met. "
    "Check the units of crowding and of the price."
)


class NotConverged(SolveError):
    """A solver gave up. The model holds the last point that it solved."""


class Smoothed(NamedTuple):
    smoothing: Any  # the parameter s
    root: Any  # a parameter that multiplies the square root; at 0 each row gives a + b
    tilt: Any  # the parameter λ
    rows: list[Any]
    variables: list[Any]  # the a of each row

    def places(self, constraints: list[Any], variables: list[Any]) -> tuple[np.ndarray, ...]:
        """Where the rows and their variables stand in the given lists."""
        place = {id(each): k for listed in (constraints, variables) for k, each in enumerate(listed)}
        return tuple(np.array([place[id(each)] for each in own], int) for own in (self.rows, self.variables))


def smooth(model: Any) -> Smoothed:
    """Replace the model's complementarity pairs by smooth equations."""
    model.smoothing, model.root, model.tilt = s, root, tilt = pyo.Var(), pyo.Var(), pyo.Var()
    for parameter, value in ((s, COLD), (root, 1.0), (tilt, 0.0)):
        parameter.fix(value)
    model.floor = floor = pyo.Expression(expr=2 * (1 + tilt) * s**2)
    give, cross, smoothed = 2 * s**2 + _GIVE, -2 * tilt, Smoothed(s, root, tilt, [], [])
    for pairs in list(model.component_objects(mpec.Complementarity, active=True)):
        block, rows = pairs.parent_block(), {}
        for key, pair in pairs.items():
            a, b = (side.arg(1) for side in pair._args)
            if block is not model:  # lets a limit of zero have an interior, and picks the least price
                b = b + give * a
            rows[key] = a + b == root * pyo.sqrt(a * (a + cross * b) + b**2 + floor)
            smoothed.variables.append(a)
        pairs.deactivate()
        block.add_component(
            f"{pairs.local_name}_smoothed", equations := pyo.Constraint(pairs.index_set(), rule=rows)
        )
        smoothed.rows.extend(equations[key] for key in rows)
    return smoothed


class Mpcc:
    """Each way to solve starts from the model's values, and leaves the last good point in the model."""

    def __init__(self, model: Any, route: str, parameters: Sequence[Any] = ()) -> None:
        self.smoothed, self.stalled = smooth(model), False
        self.program = ROUTES[route](model, [*parameters, *self.smoothed[:3]])

    def solve(
        self, smoothing: float = COLD, final: float = SHARP, retries: int = 5, accuracy: float = _TOLERANCE
    ) -> Outcome:
        """IPOPT alone, with ever less smoothing down to `final`, each time from the last answer.

        A step that fails is tried again shorter; if the first one fails, it is tried more smoothed.
        """
        program, solved, failures, ratio = self.program, None, 0, _RATIO
        reached = read(program.variables)
        try:
            while (
                not (outcome := self._attempt(reached, smoothing, final, accuracy)).code or failures < retries
            ):
                if not outcome.code:
                    reached, solved = outcome.values, smoothing
                    if smoothing <= final:
                        return outcome
                    ratio = ratio**1.3 if failures else min(_RATIO, 32 * smoothing)
                    smoothing = final if smoothing * ratio < max(final, 1e-8) else smoothing * ratio
                    continue
                failures += 1
                if solved is None:
                    smoothing = max(10 * smoothing, 1e-3)
                else:
                    ratio = max(smoothing / solved, 1e-4) ** 0.4
                    smoothing = solved * ratio
        finally:
            write(program.variables, reached)
        raise NotConverged(f"IPOPT did not converge. {LIKELY_CAUSE} IPOPT's last message: {outcome.message}")

    def _attempt(self, start: np.ndarray, smoothing: float, final: float, accuracy: float) -> Outcome:
        self.smoothed.smoothing.set_value(smoothing)
        self.smoothed.tilt.set_value(0.999 if smoothing <= SHARP else 0.0)
        if smoothing > final:
            accuracy = max(float(10 ** np.floor(np.log10(min(smoothing, 0.01)))), accuracy)
        return self.program.solve(start, accuracy, 15 if self.program.square else 300)

    def solve_from_central_path(self) -> Outcome:
        """IPOPT, from the point that `central_path` leads to."""
        program, smoothed, self.stalled = self.program, self.smoothed, True
        rows, columns = smoothed.places(program.constraints, program.variables)
        start = read(unknowns := program.variables[:-1])  # the last is idle
        smoothed.smoothing.set_value(SHARP)
        smoothed.root.set_value(0.0)
        try:
            with np.errstate(all="ignore"):
                for smoothing in (0.1, 10.0):
                    reached, solved = central_path(program.evaluate, start, rows, columns, smoothing, SHARP)
                    if solved:
                        break
        finally:
            smoothed.root.set_value(1.0)
        write(unknowns, reached if np.isfinite(reached).all() else start)
        if not solved:
            raise NotConverged(
                f"IPOPT was given no usable start, as the central path was lost. {LIKELY_CAUSE}"
            )
        return self.solve(SHARP, retries=0)
