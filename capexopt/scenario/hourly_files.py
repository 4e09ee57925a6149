"""The keys that name hourly files, and say how they were saved."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from pydantic import PlainValidator, ValidationError, ValidationInfo

from capexopt import limits
from capexopt.scenario.file_keys import Filter, read_filter, read_names, read_source, read_switch
from capexopt.scenario.section import Fault, Section, faults_in, invalid
from capexopt.scenario.values import choose, text
from capexopt.tables import options

SYNTHETIC = "synthetic"


@dataclass(frozen=True, eq=False)
class Frame:
    """The scenario's own copy of a DataFrame. It equals only itself."""

    table: Any
    name: str = "a DataFrame"


@dataclass(frozen=True)
class SavedFile:
    """A file of which a saved result keeps the name, and the series that were read."""

    name: str


def _read_path(raw: Any, info: ValidationInfo) -> Path | Frame | SavedFile:
    if isinstance(raw, Frame | SavedFile):
        return raw
    if (info.context or {}).get("restoring"):
        return SavedFile(str(raw))
    source = read_source(os.fspath(raw) if isinstance(raw, os.PathLike) else raw, info)
    return source if isinstance(source, Path) else Frame(source)


class FileOptions(Section):
    """Each is inferred where it is not given."""

    where: Annotated[Filter, PlainValidator(read_filter)] = ()
    time_column: Annotated[tuple[str, ...] | None, PlainValidator(read_names)] = None
    time_zone: Annotated[str | None, text] = None
    time_marks: Annotated[str | None, PlainValidator(lambda raw: choose(raw, ("start", "end")))] = None
    day_first: Annotated[bool | None, PlainValidator(read_switch)] = None
    unit: Annotated[str | None, text] = None
    sheet: Annotated[str | None, text] = None
    member: Annotated[str | None, text] = None
    encoding: Annotated[str | None, PlainValidator(options.read_encoding)] = None
    separator: Annotated[str | None, PlainValidator(options.read_separator)] = None
    decimal: Annotated[str | None, PlainValidator(options.read_decimal)] = None
    header: Annotated[tuple[int, ...] | None, PlainValidator(options.read_header)] = None
    fill_down: Annotated[tuple[str, ...] | None, PlainValidator(read_names)] = None


class FileWithOptions(FileOptions):
    """For this file, its options stand in place of those under `[price]`."""

    path: Annotated[Any, PlainValidator(_read_path)]


def read_files(raw: Any, info: ValidationInfo) -> Any:
    """One file, a tuple of them, or the word for the synthetic year."""
    if isinstance(raw, str) and raw.strip().casefold() == SYNTHETIC:
        return SYNTHETIC
    if isinstance(raw, Mapping | FileWithOptions):
        raw = [raw]
    if not isinstance(raw, list | tuple):
        return _read_path(raw, info)
    if not 0 < len(raw) <= limits.HOURLY_FILES:
        raise ValueError(f"names {len(raw):,} files. Give from 1 to {limits.HOURLY_FILES:,}.")
    files: list[Any] = []
    faults: list[Fault] = []
    for place, entry in enumerate(raw):
        try:
            if isinstance(entry, Mapping | FileWithOptions):
                files.append(FileWithOptions.model_validate(entry, context=info.context))
            else:
                files.append(_read_path(entry, info))
        except ValidationError as error:
            faults += [(f"{place}.{key}", fault) for key, fault in faults_in(error)]
        except ValueError as fault:
            faults.append((str(place), str(fault)))
    if faults:
        raise invalid(faults)
    return tuple(files)
