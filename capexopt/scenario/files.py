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
from capexopt.scenario.scenario import Scenario, changed
from capexopt.scenario.section import Section
from capexopt.scenario.table_fleet import TableFleet
from capexopt.scenario.text import decode
from capexopt.scenario.values import Amount, YearTable

_PASTED = str.maketrans("\u00a0“”", ' ""')  # what a word processor makes of spaces and quotes


def load(path: str | os.PathLike[str]) -> Scenario:
    """Read a scenario file. Raises `ScenarioError` with every fault found."""
    path = Path(path)
    try:
        data = _read(path)
        if not any(key.casefold() == "name" for key in data):
            data["name"] = path.stem
        return Scenario.model_validate(data, context={"from_file": True, "folder": path.parent})
    except ScenarioError as error:
        raise ScenarioError(error.problems, str(path)) from None


def with_typed_values(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Apply values from a command line or a table, under the same rules as a file's."""
    return changed(scenario, changes, {"from_file": True})


def _read(path: Path) -> dict[str, Any]:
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
        text = decode(raw)[0].replace("\r\n", "\n").replace("\r", "\n")
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(text)
        return tomllib.loads(text.translate(_PASTED))
    except (ValueError, RecursionError) as error:
        raise ScenarioError(
            f"is not valid TOML: {error}. Put text, and numbers with units, in straight quotes "
            '("30 GW"), and write decimals with a point.'
        ) from None


def to_data(scenario: Scenario) -> dict[str, Any]:
    """The scenario as JSON data that needs no other file."""
    register = asdict(scenario.fleet._register) if isinstance(scenario.fleet, TableFleet) else None
    return {"keys": _plain(scenario), "register": register}


def from_data(data: Mapping[str, Any]) -> Scenario:
    return Scenario.model_validate(data["keys"], context={"restoring": True, "register": data["register"]})


def _plain(value: Any) -> Any:
    if isinstance(value, Section):
        given = value._given()
        given.pop("function", None)
        if isinstance(value, TableFleet):
            name = value.file.name if isinstance(value.file, Path) else "DataFrame"
            given |= {"file": name, "where": dict(value.where)}
        value = given
    if isinstance(value, dict | YearTable):
        return {str(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, tuple):
        return [_plain(inner) for inner in value]
    if isinstance(value, Amount):
        return value.as_text()
    return value.item() if hasattr(value, "item") else value
