"""What each of the blocks' own variables and rows is for: a definition, a price, or a regulator's choice."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from scipy import sparse
from scipy.sparse.csgraph import maximum_bipartite_matching

from capexopt.errors import ScenarioError


class Statement(NamedTuple):
    """A constraint that has no price, or a complementarity pair, as the user wrote it."""

    component: Any
    kind: str  # "equality", "inequality" or "pair"
    sides: tuple[Any, ...]
    variables: list[Any]  # those of blocks that it mentions


@dataclass
class Roles:
    defined_by: dict[int, Statement] = field(default_factory=dict)  # by the id of a variable
    decisions: list[Any] = field(default_factory=list)
    conditions: list[Statement] = field(default_factory=list)  # that the regulator must meet
    # Equalities that may be meant to define a decision, each with the variable that it is taken to define.
    ties: list[tuple[Statement, Any]] = field(default_factory=list)


def roles_of(
    variables: Sequence[Any], statements: Sequence[Statement], regulated: bool, blame: Callable[[Any], str]
) -> Roles:
    """`variables` are the free ones. `blame(component)` starts a message with its block's name."""
    free = {id(variable) for variable in variables}
    statements = [
        each._replace(variables=[v for v in each.variables if id(v) in free]) for each in statements
    ]
    roles, rest = Roles(), []
    equalities = [each for each in statements if each.kind == "equality"]
    rows = _rows_by_variable(equalities)
    lone = Counter(id(side) for each in equalities for side in each.sides)
    for statement in statements:
        alone = [side for side in statement.sides if id(side) in free and id(side) not in roles.defined_by]
        if regulated and statement.kind == "equality":  # `y[t] + price[t] == s` does not define s
            fewest = min((rows[id(v)] for v in statement.variables), default=0)
            alone = [side for side in alone if lone[id(side)] == 1 or rows[id(side)] == fewest]
        if statement.kind != "inequality" and alone:
            roles.defined_by[id(alone[0])] = statement
        else:
            rest.append(statement)
    open_variables = [variable for variable in variables if id(variable) not in roles.defined_by]
    if regulated:
        candidates = [each for each in rest if _can_only_define(each, roles)]
        roles.defined_by |= _matching(open_variables, candidates)
        _define_helpers(equalities, roles)
    else:
        roles.defined_by |= _matching(open_variables, rest)
        if len(roles.defined_by) < min(len(variables), len(statements)):  # the plain reading was too hasty
            roles.defined_by = _matching(variables, statements)
    used = {id(statement.component) for statement in roles.defined_by.values()}
    roles.conditions = [each for each in statements if id(each.component) not in used]
    roles.decisions = [variable for variable in variables if id(variable) not in roles.defined_by]
    for statement in roles.conditions:
        if statement.kind == "pair" or not (regulated and roles.decisions):
            raise ScenarioError(blame(statement.component) + _overdetermined(statement))
    if roles.decisions and not regulated:
        raise ScenarioError(
            f"{blame(roles.decisions[0])}it has {len(variables)} free variables and {len(statements)} "
            "equations, "
            f"which leave {roles.decisions[0].local_name} open. "
            "Define each variable by one equality, fix it, "
            "or add an Objective to choose it by."
        )
    roles.ties = [(each, None) for each in roles.conditions if each.kind == "equality"]
    for each in equalities:
        right = each.sides[1]
        rivals = [v for v in each.variables if id(v) not in roles.defined_by]
        if roles.defined_by.get(id(right)) is each and any(rows[id(v)] <= rows[id(right)] for v in rivals):
            roles.ties.append((each, right))
    return roles


def _can_only_define(statement: Statement, roles: Roles) -> bool:
    return statement.kind == "pair" or sum(id(v) not in roles.defined_by for v in statement.variables) == 1


def _rows_by_variable(statements: Sequence[Statement]) -> Counter[int]:
    return Counter(id(variable) for each in statements for variable in each.variables)


def _define_helpers(equalities: Sequence[Statement], roles: Roles) -> None:
    """An equality in several open variables defines the one in the fewest rows, if that has no bounds.

    The others stay conditions on the regulator, as a bound may bind only on a choice.
    """
    used = {id(each.component) for each in roles.defined_by.values()}
    waiting = [each for each in equalities if id(each.component) not in used]
    while waiting:
        rows, left = _rows_by_variable(waiting), []
        for statement in waiting:
            unknown = [v for v in statement.variables if id(v) not in roles.defined_by]
            fewest = min((rows[id(v)] for v in unknown), default=0)
            helpers = [v for v in unknown if rows[id(v)] == fewest and v.bounds == (None, None)]
            if len(helpers) == 1:
                roles.defined_by[id(helpers[0])] = statement
            else:
                left.append(statement)
        waiting = left if len(left) < len(waiting) else []


def _matching(variables: Sequence[Any], statements: Sequence[Statement]) -> dict[int, Statement]:
    statements = [each for each in statements if each.kind != "inequality"]
    if not variables or not statements:
        return {}
    places = {id(variable): k for k, variable in enumerate(variables)}
    mentions = sparse.lil_matrix((len(statements), len(variables)))
    for k, statement in enumerate(statements):
        mentions[k, [places[id(v)] for v in statement.variables if id(v) in places]] = 1
    matched = maximum_bipartite_matching(mentions.tocsr()).tolist()
    return {id(variable): statements[k] for variable, k in zip(variables, matched, strict=True) if k >= 0}


def _overdetermined(statement: Statement) -> str:
    label = statement.component.parent_component().local_name
    if statement.kind == "pair":
        return (
            f"the Complementarity {label} has no variable of its own, "
            "so it would overdetermine the equilibrium. "
            "Pair the limit with a new Var, and pass that to market.pay."
        )
    return (
        f"the constraint {label} has no price, so it would overdetermine the equilibrium. Say who "
        f'pays for it: market.charge(block.{label}, on="production") if producers do, or '
        f'market.reward(block.{label}, on="capacity") if the public does.'
    )
