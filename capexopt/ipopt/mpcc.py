"""Solves an MPCC as a short series of smooth NLPs.

Each pair 0 ≤ a ⊥ b ≥ 0 becomes the equation a + b = √(a² + b² + 2s²), which says a, b > 0 and a·b = s².
The system stays square and regular for every s > 0, and IPOPT follows it down to s = 1e-11.
"""

import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo import mpec

from capexopt.errors import SolveError
from capexopt.ipopt.routes import ROUTES, Outcome
from capexopt.model.values import read, write

COLD = 0.1
SHARP = 1e-11
_TOLERANCE = 1e-9


class NotConverged(SolveError):  # noqa: N818
    """A solver gave up. The model holds the last point that it solved."""


def smooth(model: Any) -> Any:
    """Replace the model's complementarity pairs by smooth equations, and give the parameter s."""
    model.smoothing = s = pyo.Var(initialize=COLD)
    s.fix()
    floor = 2 * s**2
    for pairs in list(model.component_objects(mpec.Complementarity, active=True)):
        block, rows = pairs.parent_block(), {}
        for key, pair in pairs.items():
            a, b = (side.arg(1) for side in pair._args)
            if block is not model:  # lets a limit of zero have an interior, and picks the least price that will do
                b = b + 0.01 * s * a
            rows[key] = a + b == pyo.sqrt(a**2 + b**2 + floor)
        pairs.deactivate()
        block.add_component(f"{pairs.local_name}_smoothed", pyo.Constraint(pairs.index_set(), rule=rows))
    return s


def follow(
    attempt: Callable[[np.ndarray, float, bool], np.ndarray | None],
    values: np.ndarray,
    smoothing: float,
    final: float,
    failure: str,
) -> None:
    """Call `attempt(values, smoothing, is_last)` with ever less smoothing, each time from the last answer.

    A step that fails is tried again shorter; if the first one fails, it is tried more smoothed.
    """
    solved, failures = None, 0
    while True:
        if (found := attempt(values, smoothing, smoothing <= final)) is not None:
            if smoothing <= final:
                return
            values, solved = found, smoothing
            ratio = 10 ** (-1 / failures) if failures else min(0.05, 30 * smoothing)
            smoothing = final if smoothing * ratio < max(final, 1e-8) else smoothing * ratio
            continue
        failures += 1
        if failures > 8 or (solved is None and smoothing > 50):
            raise NotConverged(
                f"{failure}. The likely cause is an extreme input, or a block that cannot be met. "
                "Check the units of crowding and of the price."
            )
        smoothing = max(30 * smoothing, 1e-4) if solved is None else float(np.sqrt(solved * smoothing))


class Mpcc:
    def __init__(self, model: Any, route: str, parameters: Sequence[Any] = ()) -> None:
        self.smoothing = smooth(model)
        self.program = ROUTES[route](model, [*parameters, self.smoothing])

    def solve(self, smoothing: float = COLD, final: float = SHARP) -> Outcome:
        """Solve from the model's values, starting at `smoothing`, and leave the answer in the model."""
        program, outcomes = self.program, []
        reached = read(program.variables)

        def attempt(values: np.ndarray, smoothing: float, last: bool) -> np.ndarray | None:
            nonlocal reached
            self.smoothing.set_value(smoothing)
            tolerance = _TOLERANCE if last else max(float(10 ** np.floor(np.log10(smoothing))), _TOLERANCE)
            outcomes.append(outcome := program.solve(values, tolerance, 40 if program.square else 300))
            if os.environ.get("DBG"): print("   s", smoothing, outcome.code, outcome.iterations)
            reached = reached if outcome.code else outcome.values
            return None if outcome.code else reached

        try:
            follow(attempt, reached, smoothing, final, "IPOPT did not converge")
        except NotConverged as error:
            raise NotConverged(f"{error} IPOPT's last message: {outcomes[-1].message}") from None
        finally:
            write(program.variables, reached)
        return outcomes[-1]
