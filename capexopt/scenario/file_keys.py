"""The values of keys that say which file to read, and how."""

from collections.abc import Iterator, Set
from numbers import Real
from pathlib import Path, PurePath, PureWindowsPath
from typing import Any

import numpy as np
from pydantic import ValidationInfo

Filter = tuple[tuple[str, tuple[Any, ...]], ...]
"""Each column, and the values of the rows to keep."""


def read_source(raw: Any, info: ValidationInfo) -> Any:
    if hasattr(raw, "columns"):
        return raw.copy()
    if not isinstance(raw, str | Path) or "\0" in str(raw):
        raise ValueError(f"is {repr(raw)[:40]}. Give the path of a file or, in Python, a DataFrame.")
    context = info.context or {}
    if context.get("restoring"):
        return Path(raw)
    path = Path(raw.replace("\\", "/") if isinstance(raw, str) else raw)
    return Path(context.get("folder", ""), path).absolute()


def listed(raw: Any) -> tuple[Any, ...]:
    """One value or several, as Python's own types even if they came from numpy or pandas."""
    if hasattr(raw, "tolist"):
        raw = raw.tolist()
    if isinstance(raw, Set):
        raw = sorted(raw, key=repr)
    values = raw if isinstance(raw, list | tuple | range) else (raw,)
    return tuple(value.item() if isinstance(value, np.generic) else value for value in values)


def read_names(raw: Any) -> tuple[str, ...]:
    names = listed(raw)
    if not all(isinstance(name, str) for name in names):
        raise ValueError(f'is {repr(raw)[:40]}. Give a list of names in quotes, like ["A", "B"].')
    return names


def read_switch(raw: Any) -> bool:
    if not isinstance(raw, bool | np.bool_):
        raise ValueError(f"is {repr(raw)[:40]}. Give true or false.")
    return bool(raw)


def read_filter(raw: Any) -> Filter:
    def pairs() -> Iterator[tuple[str, tuple[Any, ...]]]:
        for column, wanted in raw if isinstance(raw, tuple) else raw.items():
            values = listed(wanted)
            if not values or not all(isinstance(value, str | Real) for value in values):
                raise TypeError
            yield str(column), values

    try:
        return tuple(pairs())
    except (AttributeError, TypeError, ValueError):
        raise ValueError('must give values for columns. Write it like { State = ["TX", "NM"] }.') from None


def short_path(path: str | PurePath) -> str:
    """A file's name with its folder, which tells wind/2024.csv from solar/2024.csv."""
    whole = PureWindowsPath(path)
    return "/".join(part for part in whole.parts[-2:] if part not in (whole.anchor, ".."))
