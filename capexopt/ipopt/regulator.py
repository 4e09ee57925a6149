"""A regulator's choice, with the equilibrium as its constraint: an MPEC, solved with ever less smoothing."""

from dataclasses import replace
from typing import Any

import numpy as np

from capexopt.errors import InfeasibleError
from capexopt.ipopt.mpcc import LEAST_SOFTNESS, Mpcc, NotConverged, smoothed_pair
from capexopt.model.arrays import read, write

_SMOOTHINGS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
"""With smoothing everyone builds a little, so a subsidy has an effect even in years in which nobody would."""
_WARM_FROM = 2  # the place among them at which to go on from the answer on an earlier mesh
_EMPHASIS = 100.0  # on the scaled objective, so that IPOPT's tolerance on it is a tight one
_OPTIONS = {"mu_strategy": "adaptive", "max_iter": 300, "constr_mult_init_max": 0.0}
_ON_BOUND = 1e-7  # of a decision's size: closer than this, it is at its bound


def choose(mpcc: Mpcc, warm: bool) -> None:
    """Leave a local optimum in the model. It must hold an equilibrium at some decisions."""
    nlp = mpcc.nlp
    variables = [*nlp.variables, *nlp.decisions]
    problem = replace(
        mpcc.equations,
        variables=variables,
        rows=[*nlp.equations, *nlp.conditions],
        objective=_EMPHASIS * nlp.goal,
        bounded=[variable for variable in variables if id(variable) in nlp.scales],
        pair_row=smoothed_pair,
        parameters=mpcc.equations.parameters[: -len(nlp.decisions)],
    )
    program = mpcc.program(problem)
    mpcc.bend.set_value(0.0)
    for first in (_WARM_FROM, 0) if warm else (0,):
        values = read(variables)
        for smoothing in _SMOOTHINGS[first:]:
            mpcc.smoothing.set_value(smoothing)
            nlp.softness.set_value(2 * smoothing**2 + LEAST_SOFTNESS)
            accuracy = 1e-9 if smoothing == _SMOOTHINGS[-1] else smoothing
            outcome = program.solve(values, _OPTIONS | {"tol": accuracy, "constr_viol_tol": accuracy})
            if outcome.code:
                break
            values = outcome.values
        else:
            write(variables, values)
            _snap_to_bounds(nlp.decisions, nlp.scales)
            return
    if "infeasib" in outcome.message.casefold():
        names = " and ".join(dict.fromkeys(row.parent_component().local_name for row in nlp.conditions))
        raise InfeasibleError(
            f"IPOPT found no values of the blocks' variables that meet {names or 'their bounds'}. "
            "Widen the bounds, or relax the constraints."
        )
    raise NotConverged(
        "IPOPT found no optimum of the block's objective. Give each free variable bounds, and a first value "
        f"that meets the constraints. IPOPT's last message: {outcome.message}"
    )


def _snap_to_bounds(decisions: list[Any], scales: dict[int, float]) -> None:
    for variable in decisions:
        for bound in variable.bounds:
            if bound is not None and np.abs(variable.value - bound) < _ON_BOUND * scales.get(
                id(variable), 1.0
            ):
                variable.set_value(bound)
