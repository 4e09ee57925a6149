"""A whole scenario: one market, one technology, a fleet and its policies."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, PlainValidator, PrivateAttr

from capexopt import limits
from capexopt.errors import ScenarioError, suggest
from capexopt.readable import encodable
from capexopt.scenario import rules as conditions
from capexopt.scenario.builtin import as_builtin
from capexopt.scenario.currency import likely_currency
from capexopt.scenario.fleets import ExponentialFleet, Fleet, IdenticalFleet, ListFleet
from capexopt.scenario.listing import notebook_table
from capexopt.scenario.policies import KINDS
from capexopt.scenario.policies.base import Policy
from capexopt.scenario.prices import Price, any_price
from capexopt.scenario.section import Fault, Section, by_kind, kinds_of
from capexopt.scenario.table_fleet import TableFleet
from capexopt.scenario.technology import Technology
from capexopt.scenario.units import CURRENCY
from capexopt.scenario.values import choose, quantity, text, whole_number

GAMES = ("competitive", "mean-field", "nash")
any_fleet = by_kind(kinds_of(IdenticalFleet, ExponentialFleet, ListFleet, TableFleet))
_KEYS_OF_EVERY_KIND = {
    "demand_growth",
    "capacity",
    "producers",
    "remaining",
    "pipeline",
    "name",
    "start",
    "end",
}
_OTHER_WAY_TO_SAY = {"half_life": "depreciation", "depreciation": "half_life"}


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
    technology: Technology
    fleet: Annotated[Fleet, any_fleet]
    policies: Annotated[tuple[Annotated[Policy, by_kind(KINDS)], ...], BeforeValidator(_policy_list)] = ()
    rules = conditions.RULES
    _notes: tuple[str, ...] = PrivateAttr(())  # on how its file was read

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and vars(self) == vars(other)  # however their files were saved

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    @classmethod
    def _refuse(cls, faults: list[Fault], raw: Any) -> Exception:
        currency = likely_currency(raw)
        problems = (f"{key or 'the scenario'} {fault}" for key, fault in faults)
        return ScenarioError(problem.replace(CURRENCY, currency) for problem in problems)

    def _complete(self, context: Mapping[str, Any]) -> None:
        self.__dict__["game"] = self.game or conditions.default_game(self.fleet)

    @property
    def currency(self) -> str:
        """The currency that the scenario names, or "money" if it names none."""
        return next(iter(conditions.currencies(self)), "money")

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """A copy with other values at dotted keys, as in `{"technology.install_cost": "900 USD/kW"}`.

        A policy is reached by its name or its place: `policies.cap.limit`, `policies.0.limit`.
        `None` removes a key or a policy.
        """
        return changed(self, changes)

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
    data = scenario._given() | {"policies": named_policies(scenario)}
    if "policies" in changes:
        # Keys of single policies apply to the new list, which in turn may need the other changes to be valid.
        by_policy = {
            key: value for key, value in changes.items() if str(key).casefold().startswith("policies.")
        }
        if by_policy:
            rest = {key: value for key, value in changes.items() if key not in by_policy}
            return changed(changed(scenario, rest, context), by_policy, context)
        for key in sorted(changes.keys() - {"policies"}, key=lambda key: not str(key).endswith(".kind")):
            _put(data, _path(str(key), []), changes[key], str(key))
        return Scenario.model_validate(data | {"policies": changes["policies"]}, context=context)
    for key in sorted(changes, key=lambda key: not str(key).endswith(".kind")):
        _put(data, _path(str(key), list(named_policies(scenario))), changes[key], str(key))
    data["policies"] = [policy for policy in data["policies"].values() if policy is not None]
    return Scenario.model_validate(data, context=context)


def _path(key: str, policies: list[str]) -> list[str]:
    """The steps of a dotted key. Policy names, years and column names may hold dots themselves."""
    head, _, rest = encodable(key).strip().partition(".")
    if (head := head.casefold()) in Technology.model_fields:
        raise ScenarioError(f"{key} is not a known key. Did you mean technology.{head}?")
    if head != "policies":
        return [head, *_steps(rest)]
    labels = {str(place): name for place, name in enumerate(policies)} | {name: name for name in policies}
    for label in sorted(labels, key=len, reverse=True):
        if rest == label or rest.startswith(label + "."):
            return ["policies", labels[label], *_steps(rest[len(label) + 1 :])]
    remedy = suggest(rest.partition(".")[0], policies) if policies else "Add one under [[policies]] first."
    raise ScenarioError(f"{key} names no policy of this scenario. {remedy}")


def _steps(tail: str) -> list[str]:
    key, _, entry = tail.partition(".")
    return [step for step in (key.strip().casefold(), entry) if step]


def _put(table: dict[Any, Any], path: list[str], value: Any, key: str) -> None:
    step: Any = path[0]
    if table and all(isinstance(year, float) for year in table) and step.replace(".", "", 1).isdecimal():
        step = float(step)
    if len(path) == 1:
        if step == "kind" and value != table.get("kind"):  # the other kind's own keys no longer apply
            for stale in set(table) - _KEYS_OF_EVERY_KIND:
                del table[stale]
        table.pop(_OTHER_WAY_TO_SAY.get(step) if value is not None else None, None)
        table[step] = value
        return
    inner = table.get(step)
    if isinstance(inner, Section):
        inner = inner._given()
    elif hasattr(inner, "items") or step == "where" or inner is None:
        inner = dict(inner.items() if hasattr(inner, "items") else inner or ())  # type: ignore[union-attr]
    else:
        raise ScenarioError(f"{key} cannot be set, as {step} holds one value. Set {step} itself.")
    table[step] = inner
    _put(inner, path[1:], value, key)
