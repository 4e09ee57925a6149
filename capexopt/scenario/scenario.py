"""A whole scenario: one market, its technologies with their fleets, and its policies."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import BeforeValidator, PlainValidator, PrivateAttr

from capexopt import limits
from capexopt.errors import ScenarioError, suggest
from capexopt.scenario import hourly_rules
from capexopt.scenario import rules as conditions
from capexopt.scenario.builtin import as_builtin
from capexopt.scenario.currency import likely_currency
from capexopt.scenario.dotted import put_changes
from capexopt.scenario.fleet_kinds import any_fleet
from capexopt.scenario.fleets import Fleet
from capexopt.scenario.hourly_price import HourlyPrice
from capexopt.scenario.hourly_series import LOAD, availability_key, hours_for
from capexopt.scenario.hourly_technology import HourlyTechnology
from capexopt.scenario.listing import notebook_table
from capexopt.scenario.named import Named, by_name
from capexopt.scenario.plants import default_game, fleet_notes, plants
from capexopt.scenario.policies import KINDS
from capexopt.scenario.policies.base import Policy
from capexopt.scenario.price_kinds import any_price
from capexopt.scenario.prices import Price
from capexopt.scenario.section import Fault, Section, by_kind
from capexopt.scenario.technology import Technology
from capexopt.scenario.units import CURRENCY
from capexopt.scenario.values import choose, quantity, text, whole_number

if TYPE_CHECKING:
    from capexopt.scenario.hours import Hours

GAMES = ("competitive", "mean-field", "nash")


def _policy_list(raw: Any) -> Any:
    raw = as_builtin(raw)
    if not isinstance(raw, list | tuple):
        raise ValueError("must be a list. In a file, start each policy with [[policies]].")
    if len(raw) > limits.POLICIES:
        raise ValueError(f"has {len(raw):,} entries. Give at most {limits.POLICIES}.")
    return raw


class Scenario(Section):
    """An immutable, validated market. The keywords are the keys of a scenario file; tables are dicts.

    Raises `ScenarioError` with every fault found.
    """

    name: Annotated[str, text] = "scenario"
    horizon: Annotated[float, quantity("year", least=0.01, most=limits.HORIZON_YEARS, hint=": a duration")]
    discount_rate: Annotated[float, quantity("1/year", least=0, most=1, hint=" (10% is 0.1)")]
    game: Annotated[str, PlainValidator(lambda raw: choose(raw, GAMES))] = ""
    after_horizon: Annotated[str, PlainValidator(lambda raw: choose(raw, ("stop", "continue")))] = "stop"
    start_year: Annotated[int | None, whole_number(1000, 9999)] = None
    price: Annotated[Price, any_price]
    # Both are None in an hourly scenario, which never reaches the code that reads them.
    technology: Technology = None  # type: ignore[assignment]
    fleet: Annotated[Fleet, any_fleet] = None  # type: ignore[assignment]
    technologies: Annotated[
        Named[HourlyTechnology], by_name(HourlyTechnology, limits.TECHNOLOGIES, "technologies.solar")
    ] = Named()
    policies: Annotated[tuple[Annotated[Policy, by_kind(KINDS)], ...], BeforeValidator(_policy_list)] = ()
    rules = conditions.RULES
    _notes: tuple[str, ...] = PrivateAttr(())  # on how its file was read
    _hours: Any = PrivateAttr(None)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[Any, ...]:
        """What was read from its files, however they were saved."""
        return *(getattr(self, key) for key in type(self).model_fields), self._hours

    @classmethod
    def _out_of_form(cls, given: Mapping[str, Any]) -> Iterator[Fault]:
        return hourly_rules.one_form(given)

    @classmethod
    def _refuse(cls, faults: list[Fault], raw: Any) -> Exception:
        currency = likely_currency(raw)
        problems = (f"{key or 'the scenario'} {fault}" for key, fault in faults)
        return ScenarioError(problem.replace(CURRENCY, currency) for problem in problems)

    def _complete(self, context: Mapping[str, Any]) -> None:
        self.__dict__["game"] = self.game or default_game(self)
        if isinstance(self.price, HourlyPrice):
            self._hours = hours_for(self, context)

    @property
    def is_hourly(self) -> bool:
        """Whether it clears hour by hour. Then it has `technologies`, and no `technology` or `fleet`."""
        return isinstance(self.price, HourlyPrice)

    @property
    def hours(self) -> "Hours":
        """The load and the availabilities that were read, each under its dotted key."""
        if self._hours is None:
            raise ScenarioError(f'price.kind is {self.price.kind}, which has no hours. Use kind = "hourly".')
        return self._hours

    @property
    def load_mw(self) -> np.ndarray:
        """The load in each hour, before growth and the response to prices."""
        return self.hours.series[LOAD]

    def availability(self, name: str) -> np.ndarray | float | None:
        """A technology's output per MW: in each hour, or one number for all. None for a store."""
        series = self.hours.series
        if name not in self.technologies:
            raise ScenarioError(f"{name} is no technology here. {suggest(str(name), self.technologies)}")
        given = self.technologies[name].availability
        if given is None:
            return None
        return float(given) if isinstance(given, float) else series[availability_key(name)]

    @property
    def input_notes(self) -> tuple[str, ...]:
        """How the scenario's file, its hours and its fleets were read."""
        return *self._notes, *(self.hours.notes if self.is_hourly else ()), *fleet_notes(self)

    @property
    def currency(self) -> str:
        """The currency that the scenario names, or "money" if it names none."""
        return next(iter(conditions.currencies(self)), "money")

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with other values at dotted keys, as in `{"technology.install_cost": "900 USD/kW"}`.

        A policy is reached by its name or its place: `policies.cap.limit`, `policies.0.limit`.
        A technology or a supply step is reached by its name: `technologies.wind.fleet.capacity`.
        `None` removes a key, a policy, a technology or a supply step.
        """
        return changed(self, changes)

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> "Scenario":
        """As `replace`. Pydantic's own method would check no value, and ignore a dotted key."""
        return changed(self, update) if update else super().model_copy(deep=deep)

    def _repr_html_(self) -> str:
        return notebook_table(self, list(named_policies(self)))


def require_scenario(scenario: Any) -> None:
    if not isinstance(scenario, Scenario):
        kind = type(scenario).__name__
        raise ScenarioError(f"scenario is a {kind}. Make one with capexopt.load or capexopt.Scenario.")


def named_policies(scenario: Scenario) -> dict[str, Policy]:
    """The policies by name. One without a name goes by its kind, numbered if that is taken."""
    taken = {policy.name for policy in scenario.policies}
    named = {}
    for policy in scenario.policies:
        name, number = policy.name or policy.kind, 1
        while policy.name is None and name in taken:
            number += 1
            name = f"{policy.kind}-{number}"
        taken.add(name)
        named[name] = policy
    return named


def changed(scenario: Scenario, changes: Mapping[str, Any], context: Any = None) -> Scenario:
    """`Scenario.replace`, for callers that also say where the values came from."""
    copy = _with_changes(scenario, changes, context)
    copy._notes = scenario._notes
    return copy


def _with_changes(scenario: Scenario, changes: Mapping[str, Any], context: Any) -> Scenario:
    context, keys = dict(context or {}), [str(key).strip().casefold() for key in changes]
    # What was read is kept, unless its file is named again.
    if not any(key.startswith("price.file") for key in keys):
        context["before"] = scenario
    if not any(key.endswith(("fleet", "fleet.file")) for key in keys):
        context["fleets_read"] = [plant.fleet for plant in plants(scenario)]
    data = scenario._given() | {"policies": named_policies(scenario)}
    if "policies" in changes:
        # Keys of single policies apply to the new list, which in turn may need the other changes to be valid.
        by_policy = {
            key: value for key, value in changes.items() if str(key).casefold().startswith("policies.")
        }
        if by_policy:
            rest = {key: value for key, value in changes.items() if key not in by_policy}
            return changed(changed(scenario, rest, context), by_policy, context)
        put_changes(data, {key: value for key, value in changes.items() if key != "policies"})
        return Scenario.model_validate(data | {"policies": changes["policies"]}, context=context)
    put_changes(data, changes)
    data["policies"] = [policy for policy in data["policies"].values() if policy is not None]
    return Scenario.model_validate(data, context=context)
