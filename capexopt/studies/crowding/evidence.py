"""A history set against a scenario: its costs and support as inputs, and its building as the target."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from capexopt import limits
from capexopt.errors import ScenarioError
from capexopt.scenario.plants import Plant
from capexopt.scenario.policies import KINDS
from capexopt.scenario.scenario import Scenario, named_policies
from capexopt.scenario.values import YearTable, value_in
from capexopt.studies.crowding.history import History
from capexopt.tables.cells import listing

_SUPPORT = {
    "production_subsidy": "production-subsidy",
    "strike": "contract-for-difference",
    "install_subsidy": "install-subsidy",
    "investment_credit": "investment-credit",
}
_WITH_TERM = ("production_subsidy", "strike")
_SAME_FLEET = 0.01  # a larger gap between the history's first capacity and the scenario's gets a note


@dataclass(frozen=True)
class Evidence:
    plant: Plant  # in the scenario that has the history's costs and support
    measure: str
    years: np.ndarray
    observed: np.ndarray  # MW in each year; from a history of capacity, the change over the year
    notes: tuple[str, ...]

    @property
    def origin(self) -> int:
        return self.plant.scenario.start_year or 0

    @property
    def first_cost(self) -> float:
        """α at the start, of which a crowding premium is a share."""
        return float(value_in(self.plant.technology.install_cost, self.origin))

    def scenario_with(self, crowding: float) -> Scenario:
        return self.plant.scenario.replace({f"{self.plant.key}.crowding": float(crowding)})


def evidence_of(history: History, plant: Plant) -> Evidence:
    notes = list(history.notes)
    try:
        _require_same_years(history, plant.scenario)
        observed = _observed(history, plant, notes)
        changes = _costs(history, plant, notes) | _support(history, plant, notes)
        scenario = plant.scenario.replace(changes)
    except ScenarioError as error:
        raise ScenarioError(error.problems, history.source) from None
    years, megawatts = np.array(list(observed), int), np.array(list(observed.values()), float)
    return Evidence(Plant(scenario, plant.name), history.measure, years, megawatts, tuple(notes))


def _require_same_years(history: History, scenario: Scenario) -> None:
    origin, first, last = scenario.start_year or 0, history.years[0], history.years[-1]
    if scenario.start_year is None and last > limits.HORIZON_YEARS:
        raise ScenarioError(f"has calendar years, and the scenario has none. Add start_year = {first} to it.")
    if max(history.columns[history.measure]) < origin:
        raise ScenarioError(
            f"has no building from the scenario's start_year, {origin}, on. "
            "Start the scenario when the history does, with the fleet of that time."
        )
    if last + 1 > origin + scenario.horizon:
        raise ScenarioError(
            f"runs to the end of {last}, which is past the scenario's horizon. "
            f"Set horizon to at least {last + 1 - origin}, or remove the later rows."
        )


def _observed(history: History, plant: Plant, notes: list[str]) -> dict[int, float]:
    origin = plant.scenario.start_year or 0
    given = {year: float(value) for year, value in sorted(history.columns[history.measure].items())}
    if history.measure == "capacity":
        given = _changes(given, origin, plant.fleet.total, notes)
    if early := [year for year in given if year < origin]:
        notes.append(f"Building before the scenario starts is left out: {listing(early)}.")
    given = {year: value for year, value in given.items() if year >= origin}
    if gaps := [year for year in range(origin, max(given, default=origin)) if year not in given]:
        notes.append(f"Years with no figure are left out, and not taken as 0: {listing(gaps)}.")
    lead_time = 0 if history.measure == "ordered" else plant.technology.lead_time
    if waiting := [year for year in given if year + 1 <= origin + lead_time]:
        notes.append(f"Years in which only earlier orders can start to run are left out: {listing(waiting)}.")
    if len(waiting) == len(given):
        raise ScenarioError("has no year in which the scenario's own building would show. Add later years.")
    return {year: value for year, value in given.items() if year not in waiting}


def _changes(capacity: dict[int, float], origin: int, fleet: float, notes: list[str]) -> dict[int, float]:
    """The change over each year, from capacities at the ends of years."""
    first = capacity.get(origin - 1)
    if first is None and origin in capacity:
        notes.append(f"The change in {origin} is measured from the scenario's first fleet, {fleet:,.0f} MW.")
    elif first is not None and abs(first - fleet) > _SAME_FLEET * max(first, fleet):
        notes.append(
            f"The history has {first:,.0f} MW at the end of {origin - 1}, but the scenario starts with "
            f"{fleet:,.0f} MW. Check its fleet."
        )
    known = {origin - 1: fleet} | capacity
    changes = {year: known[year] - known[year - 1] for year in capacity if year - 1 in known}
    if not changes:
        raise ScenarioError("has no capacities of two years in a row, so no year's change. Give every year.")
    return changes


def _costs(history: History, plant: Plant, notes: list[str]) -> dict[str, Any]:
    """A year's cost is a mean over the year, so it stands at the middle."""
    costs = history.columns.get("install_cost")
    if not costs:
        if costs is not None:
            notes.append("The history's install_cost is blank, so the scenario's is used.")
        return {}
    if plant.technology.learning_rate:
        raise ScenarioError(
            f"gives install costs, which hold what was learnt, and {plant.key}.learning_rate would lower "
            "them again. Remove the learning, or the column install_cost."
        )
    first, last = min(costs), max(costs)
    own, origin = plant.technology.install_cost, plant.scenario.start_year or 0
    table = {year + 0.5: cost for year, cost in costs.items()}
    if isinstance(own, YearTable):
        table |= {year: cost for year, cost in own.items() if not first <= year < last + 1}
    later = "the scenario's later costs, up to its horizon" if max(table) >= last + 1 else "it to stay there"
    notes.append(
        f"The history gives the install cost before crowding, up to {last}. Producers then expect {later}."
    )
    if origin < first:
        table[origin] = value_in(own, origin)
        notes.append(
            f"The history has no install cost before {first}. The scenario's holds in "
            f"{max(year for year in table if year < first):g}, and a straight line leads on from there."
        )
    return {f"{plant.key}.install_cost": table}


def _support(history: History, plant: Plant, notes: list[str]) -> dict[str, Any]:
    """The scenario's policies, with the history's in place of those of the same kind."""
    kinds = {column: kind for column, kind in _SUPPORT.items() if column in history.columns}
    if "term" in history.columns and not kinds.keys() & _WITH_TERM:
        raise ScenarioError("has a term, but no production_subsidy or strike. Add one, or remove the term.")
    if not kinds:
        return {}
    policies: list[Any] = []
    for name, policy in named_policies(plant.scenario).items():
        reached = policy.applies_to(plant.scenario)
        if policy.kind not in kinds.values() or (plant.name and plant.name not in reached):
            policies.append(policy)
            continue
        notes.append(f"The history's {policy.kind} takes the place of the scenario's policy {name}.")
        if others := [other for other in reached if other != plant.name]:
            policies.append(policy._given() | {"technology": others})
    for column in kinds:
        periods = list(_periods(history, column, plant))
        policies += periods
        if periods and periods[-1]["end"] is None:
            notes.append(
                f"Producers expect the {column} of {history.years[-1]} to go on. To end it, add a row with 0."
            )
        if column in _WITH_TERM and any(not period.get("term") for period in periods):
            notes.append(
                f"A {column} without a term is paid on all output of its year, of old plants too. "
                "If plants keep the level of the year of their order, add a column term."
            )
    if len(policies) > limits.POLICIES:
        raise ScenarioError(
            f"changes its support so often that it takes {len(policies)} policies, and a scenario holds "
            f"{limits.POLICIES}. Give neighbouring years the same level."
        )
    return {"policies": policies}


def _periods(history: History, column: str, plant: Plant) -> Iterator[dict[str, Any]]:
    """A policy for each run of rows with the same support. A row holds until the next one."""
    levels, kind = history.columns[column], _SUPPORT[column]
    terms = history.columns.get("term") if column in _WITH_TERM else None
    if terms and (blank := [year for year, level in levels.items() if level and year not in terms]):
        raise ScenarioError(f"has a {column} but no term in {listing(blank)}. Give the years, or 0 for none.")
    runs = [
        (next(years), *support)
        for support, years in groupby(
            history.years, lambda year: (levels.get(year) or None, (terms or {}).get(year) or None)
        )
    ]
    ends = [*(start for start, _, _ in runs[1:]), None]
    for (start, level, term), end in zip(runs, ends, strict=True):
        if level is None or (end is not None and end <= (plant.scenario.start_year or 0)):
            continue
        policy = {"kind": kind, "name": f"{plant.name} {column} {start}".strip(), "start": start, "end": end}
        policy[KINDS[kind].level_key] = level  # type: ignore[attr-defined]
        if term:
            policy["term"] = term
        if plant.name:
            policy["technology"] = plant.name
        yield policy
