"""A model as an NLP: its objective, and the part that each variable and row plays for a solver."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from capexopt.errors import ScenarioError
from capexopt.model import unimposed
from capexopt.model.contents import entries
from capexopt.model.pairs import Pair
from capexopt.model.policies import PolicyLayer
from capexopt.model.sector import Sector

_PENALTY = 1.0  # on the pairs' products, beside a regulator's scaled objective


@dataclass(frozen=True)
class Nlp:
    """With the decisions fixed, the equations and the pairs are as many as the variables."""

    variables: list[Any]
    equations: list[Any]
    pairs: list[Pair]
    producers_pairs: int  # so many of them come first, and then the policies'
    softness: Any  # a fixed variable; see `capexopt.model.policies`
    scales: dict[int, float]  # of the blocks' variables, by id; all others are scaled already
    goal: Any  # what a regulator minimises, or None
    decisions: list[Any]
    conditions: list[Any]  # the rows that the regulator must meet
    sectors: Sequence[Sector] = ()  # none on a grid

    @classmethod
    def of(
        cls,
        model: Any,
        pairs: list[Pair],
        policies: PolicyLayer,
        leaving_out: Sequence[Any] = (),
        sectors: Sequence[Sector] = (),
    ) -> "Nlp":
        """`pairs` are the producers'. The components in `leaving_out` are taken as given."""
        own, roles = policies.own, policies.own.roles()
        unimposed.require_constants(own)
        conditions = [each.component for each in roles.conditions]
        apart = {*own.idle_variables(), *map(id, (*roles.decisions, *conditions, *own.constants))}
        left_out = set(map(id, leaving_out))
        parts = [part for part in model.component_objects(descend_into=False) if id(part) not in left_out]
        variables = [each for each in entries(parts, pyo.Var) if not each.fixed and id(each) not in apart]
        equations = [row for row in entries(parts, pyo.Constraint) if id(row) not in apart]
        every_pair = [*pairs, *policies.pairs]
        if len(variables) != len(equations) + len(every_pair):
            raise ScenarioError(
                f"the model has {len(variables):,} free variables for {len(equations) + len(every_pair):,} "
                "equations and pairs. Leave its own variables free and its own rows active."
            )
        goal = own.goal.expression if own.goal and roles.decisions else None
        return cls(
            variables,
            equations,
            every_pair,
            len(pairs),
            model.softness,
            own.sizes,
            goal,
            roles.decisions,
            conditions,
            sectors,
        )

    @property
    def has_cohorts_with_memory(self) -> bool:
        """Whether some fleet has several cohorts, and a producer's times are tied to ones years earlier."""
        return any(map(_reaches_back, self.sectors)) and any(len(each.cohorts) > 1 for each in self.sectors)

    def of_cohort(self, members: Sequence[Any]) -> np.ndarray:
        """Of some variables or rows, whether each is a cohort's own."""
        own = {id(part) for each in self.sectors for part in _cohort_parts(each)}
        return np.array([id(each.parent_component()) in own for each in members])


def _cohort_parts(sector: Sector) -> list[Any]:
    return [
        part
        for part in sector.model.component_objects((pyo.Var, pyo.Constraint), descend_into=False)
        if part.is_indexed() and any(axis is sector.model.cohort for axis in part.index_set().subsets())
    ]


def _reaches_back(sector: Sector) -> bool:
    """A lead time alone is only a shift of the clock, unless the plants that run lower the cost of orders."""
    market, technology = sector.market, sector.market.scenario.technology
    if technology.learning_rate or (market.plants.lead_time and technology.economies_of_scale):
        return True
    return any(window.life < market.end for window in (market.plants, *sector.vintages))


def state_objective(model: Any, pairs: list[Pair], policies: PolicyLayer) -> None:
    """The sum of the pairs' products, which is 0 just at an equilibrium, and a regulator's own objective."""
    products = pyo.quicksum(left * right for left, right in (*pairs, *policies.pairs))
    goal = policies.own.goal
    model.del_component("objective")
    model.objective = pyo.Objective(expr=products if goal is None else goal.expression + _PENALTY * products)
