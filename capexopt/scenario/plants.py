"""Each technology with its fleet, alike in a scenario that has one and in one that has several."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import wraps
from typing import Any

from capexopt.scenario.section import Fault, Rule


@dataclass(frozen=True)
class Plant:
    """Its tables are looked up on use, so that a rule on one still runs if the other is at fault."""

    scenario: Any
    name: str = ""  # empty for the one `[technology]`

    @property
    def key(self) -> str:
        return f"technologies.{self.name}" if self.name else "technology"

    @property
    def fleet_key(self) -> str:
        return f"{self.key}.fleet" if self.name else "fleet"

    @property
    def technology(self) -> Any:
        return self.scenario.technologies[self.name] if self.name else self.scenario.technology

    @property
    def fleet(self) -> Any:
        return self.technology.fleet if self.name else self.scenario.fleet


def plants(scenario: Any) -> list[Plant]:
    return [Plant(scenario, name) for name in scenario.technologies] or [Plant(scenario)]


def for_each_plant(rule: Callable[[Any, Plant], Iterable[Fault]]) -> Rule:
    @wraps(rule)
    def on_all(scenario: Any) -> Iterator[Fault]:
        for plant in plants(scenario):
            yield from rule(scenario, plant)

    return on_all


def default_game(scenario: Any) -> str:
    return "competitive" if any(plant.fleet.count is None for plant in plants(scenario)) else "mean-field"


def game_of(scenario: Any) -> str:
    """The game, also of a scenario that is still being validated."""
    return scenario.game or default_game(scenario)


def fleet_notes(scenario: Any) -> Iterator[str]:
    for plant in plants(scenario):
        for note in plant.fleet.notes:
            yield f"{plant.name}: {note}" if plant.name else note
