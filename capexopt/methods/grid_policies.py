"""The policy blocks of a grid model, as numpy functions of K and of the blocks' own unknowns."""

from itertools import chain

import casadi
import numpy as np

from capexopt.errors import ScenarioError
from capexopt.ipopt.mpcc import LEAST_SOFTNESS
from capexopt.model.arrays import read, write
from capexopt.model.hjb_fp import GridModel
from capexopt.model.nlp import Nlp
from capexopt.model.symbolic import Symbolic

_LEAST_CAPACITY = 0.1  # of what stands anyway: a trial must not cross the pole of 1/X
_MOST_FALL = 0.7  # of X, in a step that would take it below that


class PolicySystem:
    """`unknowns` are always K by step and then the blocks' variables, all scaled. X follows from K."""

    def __init__(self, model: GridModel) -> None:
        m, market, steps, scales = model.model, model.market, model.steps, model.scales
        if model.policies.own.goal is not None:
            raise ScenarioError(
                f"block {model.policies.own.goal.block}: an objective cannot be honoured with noise, "
                "or on a grid. "
                "Fix its variables and remove it, or set technology.volatility to 0."
            )
        m.softness.set_value(LEAST_SOFTNESS)
        nlp = Nlp.of(
            m, [], model.policies, leaving_out=[m.total_capacity, m.total_build_rate, *model.producers_parts]
        )
        self._steps = count = len(steps.times)
        self.worn = market.unavoidable(steps.times) / scales.capacity
        self.stock = steps.stock() * scales.build_rate / scales.capacity
        self._variables = [*m.total_capacity.values(), *m.total_build_rate.values(), *nlp.variables]
        symbolic = Symbolic(self._variables, scales=nlp.scales)
        self._scales = symbolic.scales
        self.prices, self.slacks = (
            np.array([symbolic.places[id(pair[side])] - count for pair in nlp.pairs], int) for side in (0, 1)
        )
        defining = {id(row.expr.args[0]): k for k, row in enumerate(nlp.equations)}
        self._slack_rows = np.array([defining.get(id(pair.right), -1) for pair in nlp.pairs], int)
        drivers = casadi.densify(casadi.MX(symbolic.column(list(chain(*model.drivers())))))
        rows = symbolic.rows(nlp.equations)
        self._values = casadi.Function("values", [symbolic.x], [drivers, rows.values])
        self._slopes = casadi.Function(
            "slopes", [symbolic.x], [casadi.jacobian(drivers, symbolic.x), rows.jacobian]
        )

    def own_values(self) -> np.ndarray:
        return (read(self._variables) / self._scales)[2 * self._steps :]

    def _with_capacity(self, unknowns: np.ndarray) -> np.ndarray:
        capacity = self.worn + self.stock @ unknowns[: self._steps]
        return np.append(np.maximum(capacity, _LEAST_CAPACITY * self.worn), unknowns)

    def safe_share(self, unknowns: np.ndarray, step: np.ndarray) -> float:
        """How much of a step to take. Below the least capacity the price stands still, and Newton is lost."""
        capacity, fall = self._with_capacity(unknowns)[: self._steps], -self.stock @ step[: self._steps]
        crossing = (capacity - fall < _LEAST_CAPACITY * self.worn) & (self.worn > 0)
        return float(np.min(_MOST_FALL * capacity[crossing] / fall[crossing], initial=1))

    def write(self, unknowns: np.ndarray) -> None:
        write(self._variables, self._with_capacity(unknowns) * self._scales)

    def values(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The drivers by step, and what the blocks' equations leave."""
        drivers, rows = self._values(self._with_capacity(unknowns))
        return drivers.full().reshape(self._steps, -1), rows.full().ravel()

    def slack_values(self, unknowns: np.ndarray) -> np.ndarray:
        """What each slack would be by its own row."""
        return unknowns[self.slacks] - np.append(self.values(unknowns)[1], 0)[self._slack_rows]

    def slopes(self, unknowns: np.ndarray, give: float) -> tuple[np.ndarray, np.ndarray]:
        """Of the drivers by step, unknown and driver, and of the equations.

        Each slack is taken to rise by `give` times its price.
        """
        count = len(unknowns)
        through_capacity = np.vstack([self.stock @ np.eye(self._steps, count), np.eye(count)])
        drivers, rows = (
            each.sparse() @ through_capacity for each in self._slopes(self._with_capacity(unknowns))
        )
        defined = self._slack_rows >= 0
        rows[self._slack_rows[defined], self.prices[defined]] -= give
        return drivers.reshape(self._steps, -1, count).swapaxes(1, 2), rows
