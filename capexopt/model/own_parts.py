"""The blocks' own variables, unpriced constraints, complementarity pairs and objective."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo import mpec

from capexopt.errors import ScenarioError
from capexopt.model.contents import active_parts, entries, leaves_of, name_in, require_understood
from capexopt.model.dependence import Dependence
from capexopt.model.market_totals import MarketTotals, Reading
from capexopt.model.other_mesh import value_at
from capexopt.model.pairs import Pair, add_pairs, sides_of
from capexopt.model.roles import Roles, Statement, roles_of

_TINY = 1e-5  # of the usual size of a variable's entries
_NO_SIDE = 1e-9  # scaled; below it a side of a pair is what IPOPT leaves of zero


class Goal(NamedTuple):
    block: str
    expression: Any  # to be minimised


class Labelled(NamedTuple):
    block: str
    name: str
    variable: Any


class OwnParts:
    def __init__(self) -> None:
        self.variables: dict[int, Labelled] = {}  # by id
        self.statements: list[Statement] = []
        self.constants: list[Any] = []  # rows with no unknown in them
        self.pairs: list[Pair] = []
        self.goal: Goal | None = None
        self.sizes: dict[int, float] = {}
        self._block_of: dict[int, str] = {}
        self._priced: set[int] = set()
        self._needed: set[int] = set()  # variables that must be defined or chosen
        self._unused: set[int] = set()
        self._waiting: list[Statement] = []  # not scaled yet
        self._pair_sides: dict[int, list[tuple[Any, Any]]] = {}
        self._timed_pairs: list[tuple[Any, float, Pair]] = []  # each with its family, and as plants run
        self._goal_is_scaled = False
        self.dependence = Dependence()

    def take_in(
        self,
        name: str,
        block: Any,
        components: list[Any],
        priced: list[Any],
        amounts: list[Any],
        totals: MarketTotals,
    ) -> None:
        """Note what some components hold. `priced` are rows that get a price, and `amounts` what is paid."""
        require_understood(block, components)
        declared = entries(components, pyo.Var)
        for variable in declared:
            self.variables[id(variable)] = Labelled(
                name, name_in(block, variable.parent_component()), variable
            )
            self._block_of[id(variable)] = name
            if variable.value is None:
                variable.set_value(_first_guess(variable), skip_validation=True)
        self.dependence.meanings = {**totals.readings, **totals.spans}
        self._totals = totals
        self._take_pairs(name, components)
        priced_ids = set(map(id, priced))
        for row in entries(components, pyo.Constraint):
            self._take_row(name, row, id(row) in priced_ids)
        for objective in entries(components, pyo.Objective):
            if self.goal is not None:
                raise ScenarioError(f"{objective.local_name} is a second objective. Add them up into one.")
            self.goal = Goal(name, objective.expr * int(objective.sense))
            objective.deactivate()  # it becomes part of the model's one objective
            self._needed |= set(map(id, self._mentioned([objective.expr])))
        self._needed |= set(map(id, self._mentioned(amounts)))
        switched_off = any(
            not row.active for row in block.component_data_objects((pyo.Constraint, mpec.Complementarity))
        )
        if not switched_off:
            self._unused |= set(map(id, declared))

    def _take_pairs(self, name: str, components: list[Any]) -> None:
        for pair in entries(components, mpec.Complementarity):
            self._block_of[id(pair)] = name
            if sides := sides_of(pair):
                self._pair_sides[id(pair)] = sides
                both = (sides[0][0], sides[0][1])
                self._add(Statement(pair, "pair", tuple(map(_lone_variable, both)), self._mentioned(both)))
        for component in list(active_parts(components)):
            if component.ctype is mpec.Complementarity:
                component.parent_block().reclassify_component_type(component, pyo.Block)

    def _take_row(self, name: str, row: Any, priced: bool) -> None:
        self._block_of[id(row)] = name
        leaves = list(leaves_of(row.body))
        if limits_nothing(row):
            self.constants.append(row)
        elif priced:
            self._priced.add(id(row))
            self._needed |= set(map(id, self._mentioned(leaves)))
        elif row.equality:
            sides = row.expr.args if len(row.expr.args) == 2 else (row.body, row.upper)
            self._add(Statement(row, "equality", tuple(sides), self._mentioned(leaves)))
        else:
            self._add(Statement(row, "inequality", (row.body,), self._mentioned(leaves)))

    def _add(self, statement: Statement) -> None:
        self.statements.append(statement)
        self._waiting.append(statement)
        self._needed |= set(map(id, statement.variables))

    def _mentioned(self, expressions: Iterable[Any]) -> list[Any]:
        """The blocks' variables in some expressions."""
        found = {}
        for expression in {id(each): each for each in expressions}.values():
            for leaf in leaves_of(expression, self._totals.readings):
                if id(leaf) in self.variables:
                    found[id(leaf)] = leaf
                elif (
                    leaf.is_variable_type()
                    and not leaf.fixed
                    and not _belongs_to(leaf, self._totals.frame.model)
                ):
                    raise ScenarioError(
                        f"it uses the variable {leaf.local_name}, which is switched off or part of no block. "
                        "Make it a part of the block."
                    )
        return list(found.values())

    def block_of(self, part: Any) -> str:
        return self._block_of[id(part)]

    def has_value(self, variable: Any) -> bool:
        """A free variable that nothing uses has none."""
        return id(variable) in self._needed or variable.fixed

    def is_priced(self, row: Any) -> bool:
        return id(row) in self._priced

    def is_unpriced(self, row: Any) -> bool:
        """Whether it is a block's row, and has no price."""
        return id(row) in self._block_of and not self.is_priced(row)

    def free_variables(self) -> list[Any]:
        """Without a regulator a variable that nothing uses is a slip, so it counts and is found undefined."""
        needed = self._needed if self.goal else self._needed | self._unused
        return [
            each.variable for key, each in self.variables.items() if key in needed and not each.variable.fixed
        ]

    def idle_variables(self) -> set[int]:
        return set(self.variables) - set(map(id, self.free_variables()))

    def roles(self) -> Roles:
        """As the variables are fixed or free now."""
        regulated = self.goal is not None
        roles = roles_of(
            self.free_variables(),
            self.statements,
            regulated,
            lambda part: f"block {self.block_of(part)}: ",
        )
        if self.goal is not None and not self._goal_is_scaled and not roles.decisions:
            raise ScenarioError(
                f"block {self.goal.block}: it has an objective, but no free variable to choose. Add a Var "
                "that no equality defines, or remove the objective."
            )
        self.dependence.definitions = {
            key: each for key, each in roles.defined_by.items() if each.kind == "equality"
        }
        self.dependence.choices = set(map(id, roles.decisions))
        return roles

    def unscaled(self) -> list[Any]:
        """The expressions whose sizes `scale` needs, in its order."""
        expressions: list[Any] = []
        for each in self._waiting:
            if each.kind == "pair":
                expressions += self._pair_sides[id(each.component)][0]
            elif each.kind == "equality":
                expressions.append(each.sides[0] - each.sides[1])
            else:
                expressions.append(each.component.body)
        if self.goal is not None and not self._goal_is_scaled:
            expressions.append(self.goal.expression)
        return expressions

    def scale(self, of_variables: dict[int, float], of_rows: Iterator[float], softness: Any) -> None:
        self.sizes = of_variables | self.sizes
        first_sizes = dict(self.sizes)
        for each in self._waiting:
            part, size = each.component, next(of_rows)
            size *= self._resize_link(each, first_sizes)
            if each.kind == "pair":
                pairs = add_pairs(part, self._pair_sides[id(part)], [size, next(of_rows)], softness)
                self.pairs += pairs
                self._note_time(part, pairs)
            elif each.kind == "equality":
                part.set_value((each.sides[0] - each.sides[1]) / size == 0)
            else:
                low, high = (None if bound is None else bound / size for bound in (part.lower, part.upper))
                part.set_value((low, part.body / size, high))
        self._waiting = []
        if self.goal is not None and not self._goal_is_scaled:
            self.goal = self.goal._replace(expression=self.goal.expression / next(of_rows))
            self._goal_is_scaled = True

    def _resize_link(self, row: Statement, sizes: dict[int, float]) -> float:
        """Across a jump a running sum takes a step of no length, which makes two of its entries look tiny.

        They get the usual size of the others. Returns by how much the row has grown with them.
        """
        family = row.variables[0].parent_component() if len(row.variables) > 1 else None
        if row.kind != "equality" or family is None:
            return 1.0
        if any(each.parent_component() is not family or id(each) not in sizes for each in row.variables):
            return 1.0
        usual = float(np.median([sizes[id(each)] for each in family.values() if id(each) in sizes]))
        largest = max(sizes[id(each)] for each in row.variables)
        if largest > _TINY * usual:
            return 1.0
        self.sizes |= {id(each): usual for each in row.variables}
        return usual / largest

    def _note_time(self, component: Any, pairs: list[Pair]) -> None:
        shown, name, rest = self._totals.place_of(component)
        behind = set().union(*map(self.dependence.times_in, self._pair_sides[id(component)][0]))
        readings = [part for part in behind if isinstance(part, Reading)]
        if shown is not None:
            time = self._totals.moments[shown].time
        elif readings:
            time, rest = max(each.time for each in readings), ()
        else:
            return
        orders = [each for each in readings if each.name in ("build_rate", "install_cost")]
        delay = self._totals.frame.market.of(orders[0].owners).order_delay if orders else 0.0
        self._timed_pairs += [((name, rest, k), time + delay, pair) for k, pair in enumerate(pairs)]

    def junctions(self) -> Iterator[np.ndarray]:
        """For each Complementarity over time, the neighbouring times between which it changes sides."""
        families = defaultdict(list)
        for family, time, (left, right) in self._timed_pairs:
            families[family].append((time, left.value > max(right.value, _NO_SIDE)))
        for members in families.values():
            times, sides = np.array(sorted(members)).T
            change = np.flatnonzero((np.diff(sides) != 0) & (np.diff(times) > 0))
            yield np.column_stack([times[change], times[change + 1]])

    def definitions(self) -> list[tuple[Any, Any]]:
        """Each variable that an equality defines, and that row."""
        return [
            (self.variables[key].variable, each.component)
            for key, each in self.dependence.definitions.items()
        ]

    def paired_limits(self) -> list[list[Any]]:
        """By Complementarity, the sides that are a limit on the market, with the other side as its price.

        A side that holds the pair's own variable only bends that, and a price with a ceiling limits nothing.
        """
        families = defaultdict[int, list[Any]](list)
        for key, statement in self.roles().defined_by.items():
            sides = self._pair_sides.get(id(statement.component), [])
            if len(sides) == 1:
                limits = [side for side in sides[0] if key not in map(id, self._mentioned([side]))]
                families[id(statement.component.parent_component())] += limits
        return [family for family in families.values() if family]

    def blocks_with_pairs(self) -> list[str]:
        return [self.block_of(each.component) for each in self.statements if each.kind == "pair"]

    def values(self) -> tuple[tuple[str, str, Any, float], ...]:
        """The rows of `result.variables`."""
        return tuple(
            (block, name, variable.index(), float(variable.value))
            for block, name, variable in self.variables.values()
            if self.has_value(variable)
        )

    def start_from(self, rows: Iterable[tuple[str, str, Any, float]]) -> None:
        earlier: dict[tuple[str, str], dict[Any, float]] = defaultdict(dict)
        for block, name, index, value in rows:
            earlier[block, name][index] = value
        for block, name, variable in self.variables.values():
            start = None if variable.fixed else value_at(earlier[block, name], variable.index())
            if start is not None:
                variable.set_value(start, skip_validation=True)


def limits_nothing(row: Any) -> bool:
    return all(leaf.fixed for leaf in leaves_of(row.body)) or not (row.has_lb() or row.has_ub())


def _first_guess(variable: Any) -> float:
    """Not 0, at which a quotient or a logarithm would fail."""
    low, high = variable.bounds
    if low is not None and high is not None:
        return (low + high) / 2
    return max(1.0, low) if low is not None else min(1.0, 1.0 if high is None else high)


def _lone_variable(side: Any) -> Any:
    """The variable of a side such as `price - 0`, if it has no other."""
    leaves = [leaf for leaf in leaves_of(side) if not leaf.fixed]
    return leaves[0] if len(leaves) == 1 else side


def _belongs_to(variable: Any, model: Any) -> bool:
    block = variable.parent_block()
    while block is not None and block is not model and block.active:
        block = block.parent_block()
    return block is model
