"""Solves an MPCC by IPOPT, in two forms.

From far away, IPOPT minimises the sum of the products a·b of the pairs 0 ≤ a ⊥ b ≥ 0, which is the model's
own objective. Its barrier then keeps all products equal as they fall, but it leaves √μ where both sides
vanish. So from close by, each pair becomes the equation

    a + b = √(a² + b² − 2λab + 2(1+λ)s²),    that is a, b > 0 and a·b = s²,

and IPOPT is Newton's method on a square system. With λ near 1 that equation is nearly min(a, b) = 0.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from capexopt.errors import SolveError
from capexopt.ipopt.by_cohort import ByCohort
from capexopt.ipopt.central_path import Sides, all_at_once, central_path
from capexopt.ipopt.derivatives import Derivatives, Translations
from capexopt.ipopt.problem import Outcome, Problem
from capexopt.ipopt.routes import ROUTES, Program
from capexopt.model.arrays import read, write
from capexopt.model.nlp import Nlp

SHARP = 1e-10  # the last s: so small that no check can tell it from 0
ACCURACY = 1e-9  # of the scaled equations
LEAST_SOFTNESS = 1e-13
_NEARLY_MIN = 0.999  # λ in the last solve
_NEWTON_STEPS = 15  # from close by; more means that the start was not close
_NEWTON: dict[str, Any] = {  # with no objective of its own, IPOPT is Newton's method with a line search
    "constr_mult_init_max": 0.0,
    "dual_inf_tol": 1e20,
    "tol": 1e10,
    "max_soc": 0,
    # Give up early on a bad start. IPOPT's remedies can take minutes here, and a better start is cheap.
    "watchdog_shortened_iter_trigger": 0,
    "max_resto_iter": 0,
    "residual_ratio_max": 1e-7,
    "residual_ratio_singular": 1e30,
    "max_hessian_perturbation": 1e-3,
    "min_refinement_steps": 0,
}
_WHOLE_STEPS: dict[str, Any] = {"accept_every_trial_step": "yes", "max_iter": 12}
"""A whole step moves many pairs to their other side at once, where a line search would move a few.
That is quicker, but can go in circles."""
_BARRIER: dict[str, Any] = {
    "mu_strategy": "adaptive",
    "tol": 1e-9,
    "max_iter": 150,
    "constr_mult_init_max": 0.0,
}
_CENTRED: dict[str, Any] = {
    "mu_init": 1.0,  # the product of each pair at the start
    "bound_mult_init_method": "mu-based",
    "bound_push": 1e-20,
    "accept_every_trial_step": "yes",
    "adaptive_mu_globalization": "never-monotone-mode",
    "mu_oracle": "probing",
    "corrector_type": "affine",
    "skip_corr_if_neg_curv": "no",
    "max_iter": 60,
}
"""From equal products, the multiplier of each side's bound is the other side, and whole steps keep it so.
IPOPT is then Mehrotra's method on the pairs, and needs a third to a tenth of its usual steps."""
_BARRIER_SOFTNESS = 1e-7
_SMOOTHINGS = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, SHARP)
_DISTANCES = (0.01, 0.1, 10.0)  # from zero, at which a rescue starts the pairs; the first needs a warm start
LIKELY_CAUSE = (
    "The likely cause is an extreme input, or a block that cannot be met. "
    "Check the units of crowding and of the price."
)


class NotConverged(SolveError):
    """A solver gave up. The model holds the last point that it reached."""


def smoothed_pair(a: Any, b: Any, sqrt: Any, softness: Any, s: Any, bend: Any, *decisions: Any) -> Any:
    return a + b - sqrt(a * (a - 2 * bend * b) + b**2 + 2 * (1 + bend) * s**2)


class Mpcc:
    """Each way to solve starts from the model's values, and leaves its last good point in the model."""

    def __init__(self, nlp: Nlp, route: str) -> None:
        self.nlp, self._route, self._translations = nlp, route, Translations()
        self.smoothing, self.bend = pyo.Var(), pyo.Var()
        for parameter in (self.smoothing, self.bend):
            parameter.construct()
            parameter.fix(0.0)
        parameters = [nlp.softness, self.smoothing, self.bend, *nlp.decisions]
        self.equations = Problem(
            nlp.variables, nlp.equations, pairs=nlp.pairs, parameters=parameters, scales=nlp.scales
        )
        self._smoothed = replace(self.equations, pair_row=smoothed_pair)
        self.last: Outcome | None = None

    def program(self, problem: Problem) -> Program:
        return ROUTES[self._route](problem, self._translations)

    @cached_property
    def _square(self) -> Program:
        return self.program(self._smoothed)

    @cached_property
    def _products(self) -> Program:
        products = pyo.quicksum(left * right for left, right in self.nlp.pairs)
        sides = [side for pair in self.nlp.pairs for side in pair]
        return self.program(replace(self.equations, objective=products, bounded=sides, exact_hessian=False))

    @cached_property
    def _system(self) -> "_System":
        return _System(Derivatives(self.equations, self._translations), self.equations)

    @cached_property
    def _cohort_steps(self) -> ByCohort:
        nlp = self.nlp
        rows = [*nlp.equations, *(left for left, _ in nlp.pairs)]
        return ByCohort(nlp.of_cohort(rows), nlp.of_cohort(nlp.variables), len(nlp.equations))

    def violation(self) -> float:
        """How far the model's values are from meeting its scaled equations and pairs."""
        values = read(self.nlp.variables)
        left, right = (read(pair[side] for pair in self.nlp.pairs) for side in (0, 1))
        worst = np.concatenate(
            [self._system.residual(values), np.minimum(left, 0), np.minimum(right, 0), left * right]
        )
        return float(np.nan_to_num(np.abs(worst), nan=np.inf).max())

    def unpaired(self) -> float:
        """The largest of the pairs' smaller sides."""
        left, right = (read(pair[side] for pair in self.nlp.pairs) for side in (0, 1))
        return float(np.abs(np.minimum(left, right)).max())

    def fill_slacks(self) -> None:
        """Give each side of a pair that a row defines the value that the row says."""
        sides = {id(side) for pair in self.nlp.pairs for side in pair}
        defining = [
            (k, row.expr.args[0]) for k, row in enumerate(self.nlp.equations) if id(row.expr.args[0]) in sides
        ]
        residual = self._system.residual(read(self.nlp.variables))
        slacks = [slack for _, slack in defining]
        write(slacks, read(slacks) - np.nan_to_num(residual[[k for k, _ in defining]], posinf=0, neginf=0))

    def _run(self, program: Program, options: dict[str, Any]) -> bool:
        self.last = program.solve(read(self.nlp.variables), options)
        if not self.last.code:
            write(self.nlp.variables, self.last.values)
        return not self.last.code

    def newton(self, smoothing: float = SHARP, accuracy: float = ACCURACY, whole_steps: bool = False) -> bool:
        """Whether Newton's method solved the system at this smoothing."""
        self._smooth(smoothing)
        accuracy = accuracy if smoothing <= SHARP else max(min(smoothing, 0.01), accuracy)
        options = _NEWTON | {"constr_viol_tol": accuracy, "max_iter": _NEWTON_STEPS}
        return self._run(self._square, options | _WHOLE_STEPS if whole_steps else options)

    def _smooth(self, smoothing: float) -> None:
        self.smoothing.set_value(smoothing)
        self.bend.set_value(_NEARLY_MIN if smoothing <= SHARP else 0.0)
        self.nlp.softness.set_value(2 * smoothing**2 + LEAST_SOFTNESS)

    def barrier(self) -> bool:
        """Whether IPOPT solved the MPCC by minimising the products, with its usual line search."""
        return self._minimised(_BARRIER)

    def centred_barrier(self) -> bool:
        """The same from equal products. That is far quicker, but can get lost where profit is not concave."""
        lefts, rights = zip(*self.nlp.pairs, strict=True)
        product, difference = _CENTRED["mu_init"], read(lefts) - read(rights)
        larger = (np.abs(difference) + np.sqrt(difference**2 + 4 * product)) / 2
        write(lefts, np.where(difference > 0, larger, product / larger))
        write(rights, product / read(lefts))
        return self._minimised(_BARRIER | _CENTRED)

    def _minimised(self, options: dict[str, Any]) -> bool:
        self.nlp.softness.set_value(_BARRIER_SOFTNESS)
        return self._run(self._products, options) and self.sharpen()

    def sharpen(self) -> bool:
        """From a barrier's answer to the exact one: at once, or else with ever less smoothing."""
        return self.newton(whole_steps=True) or all(map(self.newton, _SMOOTHINGS))

    def polish(self) -> bool:
        """Whether a solution could be made more accurate still."""
        solved = self.last
        polished = self.newton(accuracy=ACCURACY / 1000) or self.newton(accuracy=ACCURACY / 30)
        self.last = self.last if polished else solved
        return polished

    def by_cohort(self, warm: bool) -> bool:
        """Whether IPOPT solved the system from a point that steps cohort by cohort lead to."""
        nlp, start = self.nlp, read(self.nlp.variables)
        if warm:
            system = _System(Derivatives(self._smoothed, self._translations), self._smoothed)
            self._smooth(SHARP)
            with np.errstate(all="ignore"):
                root = self._cohort_steps.newton(system, start / system.scales, ACCURACY)
            if root is not None:
                write(nlp.variables, root * system.scales)
                return self.newton()
        if not (solved := self.rescue(warm, by_cohort=True)):
            write(nlp.variables, start)
        return solved

    def rescue(self, warm: bool = False, by_cohort: bool = False) -> bool:
        """Whether IPOPT solved the system from the point that `central_path` leads to."""
        system, start = self._system, read(self.nlp.variables)
        factorise = self._cohort_steps.factorise if by_cohort else all_at_once
        places = {id(variable): k for k, variable in enumerate(self.nlp.variables)}
        left, right = (np.array([places[id(pair[side])] for pair in self.nlp.pairs]) for side in (0, 1))
        sides, x = Sides(left, right, self.nlp.producers_pairs), start / system.scales
        self.nlp.softness.set_value(LEAST_SOFTNESS)
        with np.errstate(all="ignore"):
            for distance in _DISTANCES[not warm :]:
                reached, solved = central_path(system, x, sides, distance, SHARP, factorise)
                if solved:
                    break
        if np.isfinite(reached).all():  # even if it was lost: prices that ran away show what cannot be met
            write(self.nlp.variables, reached * system.scales)
        return solved and self.newton()


class _System:
    """The equations and their Jacobian in the scaled variables, as numpy arrays."""

    def __init__(self, nlp: Derivatives, problem: Problem) -> None:
        self._nlp, self._problem, self._values = nlp, problem, nlp.evaluator(nlp.g)
        self.scales = nlp.unscaled(np.ones(nlp.x.numel()))

    def residual(self, values: np.ndarray) -> np.ndarray:
        return self._values(self._nlp.scaled(values), read(self._problem.parameters)).copy()

    @cached_property
    def _jacobian(self) -> tuple[Any, np.ndarray, np.ndarray]:
        starts, rows = self._nlp.jacobian.sparsity().get_ccs()
        # The last column is that of an idle variable.
        return self._nlp.evaluator(self._nlp.jacobian), np.array(rows), np.array(starts[:-1])

    def __call__(self, x: np.ndarray) -> tuple[np.ndarray, Any]:
        (entries, rows, starts), residual = self._jacobian, self.residual(x * self.scales)
        values = entries(np.append(x, 0), read(self._problem.parameters))
        return residual, sparse.csc_matrix((values, rows, starts), (len(residual), len(x)))
