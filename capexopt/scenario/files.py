"""Scenarios from TOML files, and to and from the plain data that a saved result carries."""

import os
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from capexopt import limits
from capexopt.errors import ScenarioError
from capexopt.scenario.fleets import Fleet
from capexopt.scenario.hourly_files import Frame, SavedFile
from capexopt.scenario.owners import ByOwner
from capexopt.scenario.scenario import Scenario, changed
from capexopt.scenario.section import Section
from capexopt.scenario.table_fleet import TableFleet
from capexopt.scenario.values import Amount, YearTable
from capexopt.tables.encodings import decode

_PASTED = str.maketrans("\u00a0“”", ' ""')  # what a word processor makes of spaces and quotes


def load(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file. Raises `ScenarioError` with every fault found."""
    path = Path(path)
    try:
        data, notes = _read(path)
        if not any(key.casefold() == "name" for key in data):
            data["name"] = path.stem
        scenario = Scenario.model_validate(data, context={"from_file": True, "folder": path.parent})
    except ScenarioError as error:
        raise ScenarioError(error.problems, str(path)) from None
    scenario._notes = notes
    return scenario


def with_typed_values(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Apply values from a command line or a table, under the same rules as a file's."""
    return changed(scenario, changes, {"from_file": True})


def _read(path: Path) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The file's keys, and a note if its encoding had to be guessed."""
    try:
        with path.open("rb") as file:
            raw = file.read(limits.SCENARIO_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ScenarioError(
            f"cannot be read ({reason}). Check the path; `capexopt example` prints a scenario to start from."
        ) from None
    if len(raw) > limits.SCENARIO_BYTES:
        megabytes = limits.SCENARIO_BYTES // 2**20
        raise ScenarioError(f'is larger than {megabytes} MB. Keep a large fleet in a kind = "table" file.')
    try:
        decoded = decode(raw)
        text = decoded.text.replace("\r\n", "\n").replace("\r", "\n")
        note = (
            f"{path.name} is not UTF-8, so it is taken as {decoded.encoding}, which gives words like "
            f"{decoded.example()!r}. If that is garbled, save the file as UTF-8."
        )
        notes = (note,) if decoded.guessed else ()
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text), notes
        return tomllib.loads(text.translate(_PASTED)), notes
    except (ValueError, RecursionError) as error:
        raise ScenarioError(
            f"is not valid TOML: {error}. Put text, and numbers with units, in straight quotes "
            '("30 GW"), and write decimals with a point.'
        ) from None


def to_data(scenario: Scenario) -> dict[str, Any]:
    """The scenario as JSON data that needs no other file."""
    register = _register_of(scenario.fleet)
    inferences = register.pop("inferences", ()) if register else ()
    data = {
        "keys": _plain(scenario),
        "register": register,
        "inferences": inferences,
        "notes": scenario._notes,
    }
    if scenario.is_hourly:
        data["registers"] = {name: _register_of(each.fleet) for name, each in scenario.technologies.items()}
        data["hours"] = scenario.hours.to_data()
    return data


def _register_of(fleet: Fleet | None) -> dict[str, Any] | None:
    if not isinstance(fleet, TableFleet):
        return None
    # Parts that are empty stay out, as a sweep's fingerprint was first taken without them.
    return {part: values for part, values in asdict(fleet._register).items() if values}


def from_data(data: Mapping[str, Any]) -> Scenario:
    context = {
        "restoring": True,
        "register": data["register"] and {**data["register"], "inferences": data.get("inferences", ())},
        "registers": data.get("registers", {}),
        "hours": data.get("hours"),
    }
    scenario = Scenario.model_validate(data["keys"], context=context)
    scenario._notes = tuple(data.get("notes", ()))
    return scenario


def _plain(value: Any) -> Any:
    if isinstance(value, Section):
        given = value._given()
        given.pop("function", None)
        if isinstance(value, TableFleet):
            name = value.file.name if isinstance(value.file, Path) else "DataFrame"
            given |= {"file": name, "where": value.where}
        if "where" in given:
            given["where"] = dict(given["where"])
        value = given
    if isinstance(value, Mapping | YearTable | ByOwner):
        return {str(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, Path | Frame | SavedFile):
        return value.name
    if isinstance(value, Amount):
        return value.as_text()
    return value.item() if hasattr(value, "item") else value
