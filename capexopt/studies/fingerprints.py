"""What tells one sweep from another, from one run of Python to the next."""

import hashlib
import json
import os
import pickle
import pkgutil
import sys
import sysconfig
from argparse import Namespace
from collections import deque
from collections.abc import ItemsView, Iterator, KeysView, Mapping, ValuesView
from datetime import date, timedelta
from functools import partial
from numbers import Number
from types import BuiltinMethodType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from capexopt.scenario.files import to_data
from capexopt.scenario.input_files import input_files
from capexopt.scenario.scenario import Scenario
from capexopt.solving.settings import Settings

_IDENTIFYING = ("keys", "register")  # the parts of a saved scenario that format 1 takes its fingerprint of
# A register that format 1 read without asking may now need these, and its sweep must still resume.
_AS_FORMAT_1_READ = {"fill_down": [], "shares": False}
_WITH_FILES = ("fleet", "price", "technologies")
_LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_INSTALLED = frozenset({"site-packages", "dist-packages"})  # also those of other environments
_DEPTH = 30  # of values within values: far more than inputs have, and well within Python's stack


def fingerprint(asked: Any) -> str:
    """Folders of format 1 hold this one, so it must stay as it is."""
    return hashlib.sha256(json.dumps(asked, default=_described).encode()).hexdigest()


def fingerprint_of_files(runs: list[dict[str, Any]]) -> str:
    """Of the files that runs name, which the first leaves out."""
    return fingerprint([_digest(name) for name in named_files(runs)])


def named_files(runs: Any) -> list[Any]:
    return [name for name in _texts(runs) if os.path.isfile(name)]


def fingerprint_of_rereads(scenario: Scenario, runs: list[dict[str, Any]]) -> str:
    """Of the scenario's files, if runs may read other rows of them than the first has seen."""
    return fingerprint([_digest(path) for path in reread_files(scenario, runs)])


def reread_files(scenario: Scenario, runs: list[dict[str, Any]]) -> list[Any]:
    rereads = any(str(key).strip().casefold().startswith(_WITH_FILES) for run in runs for key in run)
    return [path for path in input_files(scenario) if rereads and path.is_file()]


def users_functions(scenario: Scenario, settings: Settings, runs: list[dict[str, Any]]) -> list[Any]:
    """All the parts of a sweep that can hold one."""
    return [[getattr(scenario.price, "function", None), settings.blocks], runs]


def fingerprint_of_values(held: Any) -> str:
    """Of all that the users' functions in it read, which the first leaves out too."""
    return fingerprint(_read_by(held, {}))


def imported_names(held: Any) -> list[str]:
    """The user's modules, classes and functions in it that another process imports, and is not sent."""
    seen: dict[int, tuple[int, Any]] = {}
    _read_by(held, seen)
    definitions = (each for _, each in seen.values() if isinstance(each, ModuleType | type | FunctionType))
    return [name for each in definitions if _is_users(each) and (name := _imported_as(each))]


def _imported_as(definition: Any) -> str | None:
    is_module = isinstance(definition, ModuleType)
    module, path = (
        (definition.__name__, "") if is_module else (definition.__module__, definition.__qualname__)
    )
    if module == "__main__" or not hasattr(sys.modules.get(module), "__file__"):
        return None
    try:
        return f"{module}:{path}" if pkgutil.resolve_name(f"{module}:{path}") is definition else None
    except (AttributeError, ValueError):  # as for a lambda, or a function within a function
        return None


def fingerprint_of_imports(names: list[str]) -> str:
    """Of what those hold in this process."""
    return fingerprint_of_values([pkgutil.resolve_name(name) for name in names])


def _described(value: Any) -> Any:
    """What identifies a value that JSON has no form for, from one run of Python to the next."""
    if isinstance(value, Scenario):
        data = to_data(value)
        parts = {part: data[part] for part in _IDENTIFYING}
        for key, answer in _AS_FORMAT_1_READ.items():
            if (parts["keys"].get("fleet") or {}).get(key) == answer:
                del parts["keys"]["fleet"][key]
        if value.is_hourly:
            parts |= {"registers": data["registers"], "hours": value.hours.digest}
        return [parts, getattr(value.price, "function", None)]
    if hasattr(value, "co_code"):
        return [value.co_code.hex(), value.co_names, value.co_consts]
    if hasattr(value, "__code__"):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        used = [value.__globals__.get(name) for name in value.__code__.co_names]
        numbers = [each for each in (*held, *used) if isinstance(each, int | float | str)]
        return [value.__qualname__, value.__code__, value.__defaults__, numbers]
    if hasattr(value, "func"):  # functools.partial
        return [value.func, value.args, value.keywords]
    if hasattr(value, "to_json"):
        return value.to_json()
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if _is_users(kind := type(value)) and kind.__repr__ is object.__repr__:  # which holds its address
        return kind.__qualname__
    return value.tolist() if hasattr(value, "tolist") else repr(value)


def _read_by(value: Any, seen: dict[int, tuple[int, Any]], depth: int = _DEPTH) -> Any:
    """A value as JSON can hold it. A function is its code and the values that it names."""
    if value is None or isinstance(value, str | int | float):
        return value
    if id(value) in seen:  # which of them it is may be the very choice, as in CASE = LOW
        return {"seen": seen[id(value)][0]}
    if not depth:
        return None
    if not isinstance(value, tuple):  # equal tuples are one object in some runs, and two in others
        seen[id(value)] = len(seen), value
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.to_csv()
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        return repr(value.tolist())
    if isinstance(value, Number | range | bytes | date | timedelta):
        return repr(value)
    if isinstance(value, Scenario | set | frozenset | os.PathLike):
        return fingerprint(value)
    try:
        parts = _parts(value)
    except Exception:  # such as an archive that is closed; its own error can wait until a block reads it
        parts = [type(value).__name__]
    return [_read_by(part, seen, depth - 1) for part in parts]


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return [part for pair in value.items() for part in pair]
    if isinstance(value, list | tuple | deque | KeysView | ValuesView | ItemsView | np.poly1d):
        return list(value)
    if isinstance(value, ModuleType | type | FunctionType):
        return _defined_by(value) if _is_users(value) else [value.__name__]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, BuiltinMethodType):
        return [value.__name__, value.__self__]
    if isinstance(value, np.vectorize):
        return [value.pyfunc]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, SimpleNamespace | Namespace) or _is_users(type(value)):
        return [type(value), object.__getstate__(value)]
    if type(value).__module__.startswith("scipy.interpolate"):
        return [hashlib.sha256(pickle.dumps(value)).hexdigest()]
    return [type(value), getattr(value, "__wrapped__", None)]


def _defined_by(definition: Any) -> list[Any]:
    if not isinstance(definition, FunctionType):
        own = vars(definition).items()
        parts = [part for name, part in own if not name.startswith("__") or name == "__call__"]
        return [*parts, *getattr(definition, "__bases__", ())]
    held = [cell.cell_contents for cell in definition.__closure__ or ()]
    used = [definition.__globals__.get(name) for name in _names_in(definition.__code__)]
    defaults = definition.__defaults__, definition.__kwdefaults__
    return [fingerprint(definition.__code__), *defaults, *held, *used]


def _is_users(definition: Any) -> bool:
    """A library's objects hold caches and handles, which change when no input does."""
    name = definition.__name__ if isinstance(definition, ModuleType) else definition.__module__ or ""
    package, file = name.partition(".")[0], getattr(sys.modules.get(name), "__file__", None) or ""
    is_installed = file.startswith(_LIBRARIES) or not _INSTALLED.isdisjoint(file.split(os.sep))
    return package not in ("capexopt", "pyomo", *sys.builtin_module_names) and not is_installed


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _texts(value: Any) -> Iterator[Any]:
    if isinstance(value, str | os.PathLike):
        yield value
    elif isinstance(value, Mapping | list | tuple):
        for part in value.values() if isinstance(value, Mapping) else value:
            yield from _texts(part)


def _digest(name: Any) -> str | None:
    try:
        with open(name, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:  # its run will say so
        return None
