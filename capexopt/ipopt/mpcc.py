"""Solves an MPCC as a short series of smooth NLPs.

Each pair 0 ≤ a ⊥ b ≥ 0 becomes the equation a + b = √(a² + b² + 2s²), which says a, b > 0 and a·b = s².
The system stays square and regular for every s > 0, and IPOPT follows it down to s = 1e-11.
"""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo import mpec

from capexopt.errors import SolveError
from capexopt.ipopt.routes import ROUTES, Outcome
from capexopt.model.values import read, write

COLD = 0.1
_FINAL = 1e-11
_TOLERANCE = 1e-9


class NotConverged(SolveError):  # noqa: N818
    """IPOPT gave up. The model holds the last point that it solved."""


class Mpcc:
    def __init__(self, model: Any, route: str, parameters: Sequence[Any] = ()) -> None:
        model.smoothing = s = pyo.Var(initialize=COLD)
        s.fix()
        for pairs in list(model.component_objects(mpec.Complementarity, active=True)):
            is_price = pairs.parent_block() is not model
            rows = {key: _smoothed(*pair._args, s, is_price) for key, pair in pairs.items()}
            pairs.deactivate()
            equations = pyo.Constraint(pairs.index_set(), rule=rows)
            pairs.parent_block().add_component(f"{pairs.local_name}_smoothed", equations)
        self.smoothing = s
        self.program = ROUTES[route](model, [*parameters, s])

    def solve(self, smoothing: float = COLD, final: float = _FINAL) -> Outcome:
        """Solve from the model's values, starting at `smoothing`, and leave the answer in the model.

        A step that fails is tried again shorter; if the first one fails, it is tried more smoothed.
        """
        values, solved, failures = read(self.program.variables), None, 0
        while True:
            self.smoothing.set_value(smoothing)
            tolerance = _TOLERANCE if smoothing <= final else 10.0 ** np.floor(np.log10(smoothing))
            outcome = self.program.solve(values, max(float(tolerance), _TOLERANCE), 40 if self.program.square else 300)
            if os.environ.get("DBG"): print("   s", smoothing, outcome.code, outcome.iterations)
            if outcome.code == 0:
                values, solved = outcome.values, smoothing
                if smoothing <= final:
                    write(self.program.variables, values)
                    return outcome
                ratio = 10 ** (-1 / failures) if failures > 1 else 0.1 if failures else min(0.03, 10 * smoothing)
                smoothing = final if smoothing * ratio < 1e-8 else smoothing * ratio
                continue
            failures += 1
            if failures > 8 or (solved is None and smoothing > 50):
                write(self.program.variables, values)
                raise NotConverged(
                    f"IPOPT did not converge ({outcome.message.rstrip('.')}). The likely cause is an extreme "
                    "input or a block that cannot be met. Check the units of crowding and of the price."
                )
            smoothing = max(30 * smoothing, 1e-4) if solved is None else float(np.sqrt(solved * smoothing))


def _smoothed(first: Any, second: Any, s: Any, is_price: bool) -> Any:
    a, b = first.arg(1), second.arg(1)
    if is_price:  # lets a limit of zero have an interior, and picks the least price where many would do
        b = b + 0.01 * s * a
    return a + b == pyo.sqrt(a**2 + b**2 + 2 * s**2)
