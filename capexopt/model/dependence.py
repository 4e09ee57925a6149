"""What a block's expression depends on, also through the variables that its equalities define."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from capexopt.model.contents import leaves_of
from capexopt.model.market_totals import Reading, Span
from capexopt.model.roles import Statement


@dataclass
class Dependence:
    """Its keys are the ids of Pyomo objects."""

    meanings: dict[int, Span | Reading] = field(default_factory=dict)  # of the market's own expressions
    definitions: dict[int, Statement] = field(default_factory=dict)
    choices: set[int] = field(default_factory=set)  # a regulator's

    def times_in(self, expression: Any) -> set[Span | Reading]:
        """Each integral, single time and market value behind an expression, also through definitions.

        An integral that does not follow the market only sets a level.
        """
        found = set()
        for leaf in self._behind(expression, self.meanings):
            if (meaning := self.meanings.get(id(leaf))) is None:
                continue
            is_integral = isinstance(meaning, Span) and meaning.end > meaning.start
            if not is_integral or self._follows_market(leaf):
                found.add(meaning)
        return found

    def _follows_market(self, expression: Any) -> bool:
        """Known numbers and a regulator's choices do not, and nor does what equalities make of them."""
        return any(not leaf.fixed and id(leaf) not in self.choices for leaf in self._behind(expression))

    def _behind(self, expression: Any, opaque: Any = ()) -> Iterator[Any]:
        """As `leaves_of`, but a variable that an equality defines gives way to that equality's leaves."""
        waiting, seen = [expression], set()
        while waiting:
            for leaf in leaves_of(waiting.pop(), opaque):
                if id(leaf) not in self.definitions:
                    yield leaf
                elif id(leaf) not in seen:
                    seen.add(id(leaf))
                    waiting += self.definitions[id(leaf)].sides
