"""The registers and hourly files that a scenario reads."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from capexopt.scenario.section import Section


def input_files(part: Any) -> Iterator[Path]:
    """Of a scenario, a part of one, or several. A saved result has only their names, and gives none."""
    if isinstance(part, Path):
        yield from [part] * part.is_absolute()
    elif isinstance(part, Section):
        yield from input_files([getattr(part, key) for key in part._open_keys()])
    elif isinstance(part, Mapping):
        yield from input_files(list(part.values()))
    elif isinstance(part, list | tuple):
        for each in part:
            yield from input_files(each)
