"""The runs of a sweep, from a grid or a table: what each changes, and the labels that it carries."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from capexopt import limits
from capexopt.errors import ScenarioError
from capexopt.scenario.scenario import Scenario, named_policies
from capexopt.scenario.section import Section
from capexopt.tables.cells import Percent, listing, split_heading

_NEAR = 0.75  # the likeness of "horzon" to "horizon" is 0.92, and that of "source" to "price" 0.55
_LABEL_WORDS = {"label", "source", "sources", "note", "notes", "remark", "remarks", "comment", "comments"}
_WITH_NAMES = ("policies", "technologies", "price.supply.")  # keys in which a space may be part of a name
_BEFORE_ENTRY = re.compile(r"(?:(?<=capacities)|(?<=factors)|(?<=rates)|(?<=where))(?=\.)", re.IGNORECASE)
_FILTER = re.compile(r"(fleet|price|technologies\.[^.]+\.\w+|price\.[\w.]+)\.where\.", re.IGNORECASE)
_KEY_SETS_TRIED = 20  # each costs one validation of the scenario
_LIKELY_FRACTION = 0.2  # under "(%)", a column with nothing above this more likely means 0.05 as 5%


@dataclass(frozen=True)
class Runs:
    """Each run's changes to the scenario, the columns that are only carried along, and how both were read."""

    changes: list[dict[str, Any]]
    labels: dict[str, list[Any]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Column:
    """A column of a table of runs. Its cells are None where the scenario's own value holds."""

    heading: str
    key: str | None  # None for a label
    unit: str | None
    cells: list[Any]


def _keys_below(section: Section, prefix: str = "") -> Iterator[str]:
    for name in section._open_keys():
        yield prefix + name
        if isinstance(inner := getattr(section, name), Section):
            yield from _keys_below(inner, f"{prefix}{name}.")
        elif name in ("technologies", "supply"):
            for label, entry in inner.items():
                yield f"{prefix}{name}.{label}"
                yield from _keys_below(entry, f"{prefix}{name}.{label}.")


def dotted_keys(scenario: Scenario) -> list[str]:
    """Every key that the scenario has or could have, with the kinds that it now has."""
    keys = list(_keys_below(scenario))
    for name, policy in named_policies(scenario).items():
        keys += [f"policies.{name}", *_keys_below(policy, f"policies.{name}.")]
    return keys


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def _nearest_key(name: str, keys: list[str]) -> str | None:
    """The key that `name` misspells, shortens or adds a word to."""
    words = _words(name)
    if not words or _LABEL_WORDS.intersection(words):
        return None
    spellings: dict[str, str] = {}
    for key in keys:
        steps = key.split(".")
        for first in range(len(steps)):
            spellings.setdefault(" ".join(_words(".".join(steps[first:]))), key)
    if close := get_close_matches(" ".join(words), spellings, n=1, cutoff=_NEAR):
        return spellings[close[0]]
    for spelling, key in spellings.items():
        known = set(spelling.split())
        adds_a_word = known < set(words) and (len(known) > 1 or key == "horizon")
        if adds_a_word or set(words) < known:
            return key
    return None


def _starts_as_key(name: str, keys: list[str]) -> bool:
    return name.partition(".")[0].casefold() in keys


def key_of(heading: str, keys: list[str]) -> str | None:
    """The key that a column sets, or None for a label. A near miss raises ScenarioError."""
    name = split_heading(heading)[0]
    steps, *entry = _BEFORE_ENTRY.split(name, maxsplit=1)
    key = name if name.casefold().startswith(_WITH_NAMES) else "".join([steps.replace(" ", "_"), *entry])
    if _starts_as_key(key, keys):
        return key  # a fault further along the key is the scenario's to name
    near = _nearest_key(name, keys)
    is_dotted = re.fullmatch(r"[A-Za-z_]{3,}(\.[\w-]{2,})+", name) and not name.startswith("label.")
    if near or is_dotted:
        guess = f"Did you mean {near}?" if near else "Correct it."
        raise ScenarioError(
            f'{name} is not a known key. {guess} To keep it as a label, name it "label {name}".'
        )
    return None


def _is_bare(cell: Any) -> bool:
    return isinstance(cell, Real) and not isinstance(cell, bool)


def _with_unit(cell: Any, unit: str | None) -> Any:
    if isinstance(cell, Percent):
        return f"{cell.points:.15g} {unit}" if _is_percent(unit) else _with_unit(float(cell), unit)
    if not unit:
        return cell
    if isinstance(cell, Mapping | pd.Series):  # a year table
        return {year: _with_unit(value, unit) for year, value in cell.items()}
    if isinstance(cell, list | tuple | np.ndarray):
        return [_with_unit(value, unit) for value in cell]
    priced = isinstance(cell, str) and re.fullmatch(r"([$€£¥₹])\s*([\d.]+)", cell)
    if priced and (per := re.fullmatch(r"(?:[A-Z]{3}|[$€£¥₹])\s*(/.+)", unit)):  # "$900" under "USD/kW"
        return f"{priced[2]} {priced[1]}{per[1]}"
    has_none = _is_bare(cell) or (isinstance(cell, str) and re.fullmatch(r"[-+.\s]*\d[-+\d.,_eE\s]*", cell))
    return f"{cell} {unit}" if has_none else cell


def _is_percent(unit: str | None) -> bool:
    return unit is not None and ("%" in unit or "percent" in unit.casefold())


def _percent_notes(column: Column, rows: Sequence[Any]) -> list[str]:
    """Under "(%)", 0.05 may be a cell that showed 5% before it lost its format."""
    if not _is_percent(column.unit):
        return []
    plain = {
        row: cell
        for row, cell in zip(rows, column.cells, strict=True)
        if _is_bare(cell) and cell and not isinstance(cell, Percent)
    }
    if not plain or max(map(abs, plain.values())) >= 1:
        return []
    row, cell = next(iter(plain.items()))
    if max(map(abs, plain.values())) > _LIKELY_FRACTION:
        return [f"{cell:g} in row {row} of {column.heading!r} is read as {cell:g}%, as the heading says."]
    raise ScenarioError(
        f"{column.heading} has {cell:g} in row {row}, which could be {cell:g}% or {100 * cell:g}%. "
        "Write the % sign in the cells, or take it out of the heading."
    )


def runs_of_columns(columns: list[Column], rows: Sequence[Any], notes: Sequence[str] = ()) -> Runs:
    """The runs of a table. `rows` are the numbers of its rows, for messages."""
    _require_count(len(rows))
    labels = {column.heading: column.cells for column in columns if column.key is None}
    if len(labels) == len(columns):
        raise ScenarioError(
            f"no column is a key of the scenario: {listing(labels)}. Name them like discount_rate."
        )
    notes = list(notes)
    if labels:
        notes.append(f"Carried along as labels, which change nothing, as no key is near: {listing(labels)}.")
    changes: list[dict[str, Any]] = [{} for _ in rows]
    for column in columns:
        if column.key is None:
            continue
        notes += _percent_notes(column, rows)
        for row, change, cell in zip(rows, changes, column.cells, strict=True):
            if cell is None:
                continue
            if column.key.casefold() in map(str.casefold, change):
                raise ScenarioError(f"{column.key} is given twice in row {row}. Remove one column.")
            change[column.key] = _with_unit(cell, column.unit)
    return Runs(changes, labels, tuple(notes))


def _runs_of_frame(frame: pd.DataFrame, scenario: Scenario) -> Runs:
    _require_count(len(frame))
    if frame.columns.has_duplicates:
        repeated = listing(frame.columns[frame.columns.duplicated()])
        raise ScenarioError(f"the table has several columns named {repeated}. Rename all but one.")
    keys = dotted_keys(scenario)
    in_index = {
        name: frame.index.get_level_values(name).tolist()
        for name in frame.index.names
        if name not in frame and _starts_as_key(split_heading(str(name))[0].replace(" ", "_"), keys)
    }
    columns = []
    for name, values in (in_index | frame.to_dict("list")).items():
        heading = str(name)
        cells = [None if pd.isna(cell) is True else cell for cell in values]
        if _FILTER.match(heading):  # the rest is a file's column, brackets and all
            columns.append(Column(heading, heading, None, cells))
        else:
            columns.append(Column(heading, key_of(heading, keys), split_heading(heading)[1], cells))
    return runs_of_columns(columns, list(frame.index))


def _runs_of_grid(grid: Mapping[str, Any]) -> Runs:
    for key, values in grid.items():
        if isinstance(values, str | Mapping) or not hasattr(values, "__len__"):
            raise ScenarioError(f"{key} needs a list of values. Write it like [0.05, 0.1].")
    _require_count(math.prod(map(len, grid.values())) if grid else 0)
    return Runs([dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())])


def _require_count(count: int) -> None:
    if not 0 < count <= limits.SWEEP_RUNS:
        raise ScenarioError(f"the sweep has {count:,} runs. Give from 1 to {limits.SWEEP_RUNS:,}.")


def _require_known_keys(scenario: Scenario, changes: list[dict[str, Any]]) -> None:
    """A misspelt key would fail every run alike, so it is refused before any is solved."""
    signs = (
        "is not a known key",
        "names no policy",
        "names no technology",
        "names no supply step",
        "cannot be set",
    )
    first = {tuple(change): change for change in reversed(changes)}
    for change in itertools.islice(first.values(), _KEY_SETS_TRIED):
        try:
            scenario.replace(change)
        except ScenarioError as error:
            faults = [problem for problem in error.problems if any(sign in problem for sign in signs)]
            changes_kind = any(str(key).endswith("kind") for key in change)
            if faults and not changes_kind:
                raise ScenarioError(faults) from None


def list_runs(given: Any, scenario: Scenario) -> Runs:
    """The runs of a grid, a DataFrame or a list of dicts."""
    if isinstance(given, Runs):
        runs = given
    elif isinstance(given, Mapping):
        runs = _runs_of_grid(given)
    elif isinstance(given, pd.DataFrame):
        runs = _runs_of_frame(given, scenario)
    elif isinstance(given, Sequence) and all(isinstance(row, Mapping) for row in given):
        _require_count(len(given))
        runs = Runs([dict(row) for row in given])
    else:
        raise ScenarioError(
            'the runs must be a grid like {"discount_rate": [0.05, 0.1]}, or a table with one row a run.'
        )
    _require_known_keys(scenario, runs.changes)
    return runs
