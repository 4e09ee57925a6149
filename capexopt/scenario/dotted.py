"""Values set at dotted keys, in the nested tables of a scenario that is about to be validated again."""

from collections.abc import Mapping
from typing import Any

from capexopt.errors import ScenarioError, suggest
from capexopt.readable import encodable
from capexopt.scenario.hourly_technology import HourlyTechnology
from capexopt.scenario.policies import KINDS
from capexopt.scenario.section import Section
from capexopt.scenario.technology import Technology
from capexopt.scenario.values import as_option
from capexopt.tables.cells import fold

_KEYS_OF_EVERY_KIND = {"demand_growth", "remaining", "pipeline", "name", "technology", "start", "end"}
_SIZE_OF_A_FLEET = {"capacity", "producers"}
_FLEETS_OF_OWNERS = ("list", "table")  # their size follows from their owners
_OTHER_WAY_TO_SAY = {"half_life": "depreciation", "depreciation": "half_life"}
_BY_NAME = {"technologies": "technology", "supply": "supply step"}
_OF_KEYS = ("price", "technology", "fleet", "availability", "demand_column")  # others hold years or owners
_NOT_BY_YEAR = ("capacities", "cost_factors", "discount_rates", "where")


def put_changes(data: dict[str, Any], changes: Mapping[str, Any]) -> None:
    """`data` has a scenario's keys, with its policies by name."""
    _require_one_way(changes)
    for given in sorted(changes, key=_turn):
        key = str(given)
        path = encodable(key).strip()
        head, _, rest = path.partition(".")
        _require_known_head(data, head.casefold(), rest, key)
        if head.casefold() == "policies":
            _put_in_policy(data["policies"], rest, changes[given], key)
        else:
            _put(data, path, changes[given], key)
    _require_whole_tables(data)


class _LoneYear(dict[Any, Any]):
    """A year table with the one entry that `key` has set, where the scenario had no value."""

    key: str


def _require_whole_tables(table: dict[Any, Any]) -> None:
    if isinstance(table, _LoneYear):
        whole = table.key.rstrip("0123456789.")
        raise ScenarioError(
            f"{table.key} cannot be set alone, as it would hold in all years. Set more years, or {whole}."
        )
    for inner in table.values():
        if isinstance(inner, dict):
            _require_whole_tables(inner)


def _require_one_way(changes: Mapping[str, Any]) -> None:
    """Each of the two clears the other, so the last would win."""
    keys = {str(key).strip().casefold() for key, value in changes.items() if value is not None}
    for key in sorted(keys):
        if key.endswith(".half_life") and (other := key.removesuffix("half_life") + "depreciation") in keys:
            raise ScenarioError(f"{key} and {other} say the same thing. Change only one.")


def _turn(key: Any) -> tuple[int, bool]:
    """A table is set before its keys, and a kind before the keys beside it, which it would clear."""
    return str(key).count("."), not str(key).endswith(".kind")


def _require_known_head(data: dict[str, Any], head: str, rest: str, key: str) -> None:
    several = data.get("technologies")
    if not isinstance(several, Mapping) or not several:
        if head in Technology.model_fields:
            raise ScenarioError(f"{key} is not a known key. Did you mean technology.{head}?")
        return
    is_of_one = bool(rest) and data.get(head) is None
    if head in Technology.model_fields or (is_of_one and head in HourlyTechnology.model_fields):
        meant = f"{next(iter(several))}.{key}"
    elif is_of_one and head == "technology":
        meant = f"{next(iter(several))}.{rest}"
    elif head in (str(name).casefold() for name in several) and is_of_one:
        meant = key
    else:
        return
    raise ScenarioError(
        f"{key} is not a known key of an hourly scenario. Write it like technologies.{meant}."
    )


def _put_in_policy(policies: dict[str, Any], path: str, value: Any, key: str) -> None:
    """A policy's name may hold dots itself."""
    labels = {str(place): name for place, name in enumerate(policies)} | {name: name for name in policies}
    for label in sorted(labels, key=len, reverse=True):
        if path == label or path.startswith(label + "."):
            _put_in_entry(policies, labels[label], path[len(label) + 1 :], value, key)
            return
    remedy = suggest(path.partition(".")[0], policies) if policies else "Add one under [[policies]] first."
    raise ScenarioError(f"{key} names no policy of this scenario. {remedy}")


def _put_by_name(entries: dict[str, Any], noun: str, path: str, value: Any, key: str) -> None:
    """A whole table under a new name adds an entry. None removes one, also as a word that was typed."""
    typed, _, rest = path.partition(".")
    if not rest and isinstance(value, str) and value.strip().casefold() == "none":
        value = None
    names = {str(name).casefold(): name for name in entries}
    name = names.get(typed.strip().casefold())
    if name is None and (rest or not isinstance(value, Mapping | Section)):
        remedy = suggest(typed, map(str, entries)) if entries else "Give its whole table first."
        raise ScenarioError(f"{key} names no {noun} of this scenario. {remedy}")
    _put_in_entry(entries, typed.strip() if name is None else name, rest, value, key)


def _put_in_entry(entries: dict[Any, Any], name: Any, path: str, value: Any, key: str) -> None:
    if path:
        _put(_opened(entries, name, key), path, value, key)
    else:
        entries[name] = value


def _put_in_file(price: dict[str, Any], path: str, value: Any, key: str) -> None:
    """One of several files is reached by its place."""
    given = price.get("file")
    files = dict(enumerate(given if isinstance(given, list | tuple) else [given]))
    typed, _, rest = path.partition(".")
    place = next((place for place in files if str(place) == typed), None)
    if place is None:
        raise ScenarioError(f"{key} cannot be set. Name a file by its place, from 0 to {len(files) - 1}.")
    if rest and not isinstance(files[place], Mapping | Section):
        files[place] = {"path": files[place]}
    _put_in_entry(files, place, rest, value, key)
    price["file"] = [file for file in files.values() if file is not None]


def _put(table: dict[str, Any], path: str, value: Any, key: str) -> None:
    """Into a table of keys. Years, owners and columns may hold dots themselves."""
    step, _, rest = path.partition(".")
    step = step.strip().casefold()
    if not rest:
        if step == "kind":
            _clear_for_kind(table, as_option(value))
        if value is not None and step in _OTHER_WAY_TO_SAY:
            table.pop(_OTHER_WAY_TO_SAY[step], None)
        table[step] = value
    elif step == "file" and table.get("kind") == "hourly":
        _put_in_file(table, rest, value, key)
    elif step in _BY_NAME:
        _put_by_name(_opened(table, step, key), _BY_NAME[step], rest, value, key)
    elif step in _OF_KEYS or isinstance(table.get(step), Section):
        if step in ("availability", "demand_column") and isinstance(table.get(step), str | tuple):
            table[step] = {"column": table[step]}
        _put(_opened(table, step, key), rest, value, key)
    else:
        _put_in_entries(table, step, rest, value, key)


def _put_in_entries(table: dict[str, Any], step: str, entry: str, value: Any, key: str) -> None:
    """Into a table by year, owner or column. One that is there is found in any letter case."""
    is_number = entry.replace(".", "", 1).isdecimal()
    if table.get(step) is None and is_number and step not in _NOT_BY_YEAR:
        table[step] = _LoneYear({entry: value})
        table[step].key = key
        return
    entries = _opened(table, step, key)
    if is_number and entries and all(isinstance(year, float) for year in entries):
        entries[float(entry)] = value
        return
    alike = [name for name in entries if fold(name) == fold(entry)]
    entries[alike[0] if len(alike) == 1 else entry] = value


def _clear_for_kind(table: dict[str, Any], kind: str) -> None:
    """The keys of another kind no longer apply."""
    if kind == as_option(table.get("kind")):
        return
    shared = _KEYS_OF_EVERY_KIND | (set() if kind in _FLEETS_OF_OWNERS else _SIZE_OF_A_FLEET)
    if kind in KINDS and "term" in KINDS[kind].model_fields:
        shared.add("term")
    for stale in set(table) - shared:
        del table[stale]


def _opened(table: dict[Any, Any], step: Any, key: str) -> dict[Any, Any]:
    """The table under `step`, as a copy that takes its place and can be changed."""
    inner: Any = table.get(step)
    if isinstance(inner, Section):
        table[step] = inner._given()
    elif hasattr(inner, "items"):
        table[step] = dict(inner.items())
    elif inner is None or (step == "where" and isinstance(inner, tuple)):
        table[step] = dict(inner or ())
    else:
        raise ScenarioError(f"{key} cannot be set, as {step} holds one value. Set {step} itself.")
    return table[step]
