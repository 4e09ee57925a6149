"""What is asked of hourly files, and what a user can say about how they were saved."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import pandas as pd

from capexopt.errors import ScenarioError
from capexopt.scenario.file_keys import listed
from capexopt.tables import Options, TableError

Where = Mapping[str, Any]
"""For each column, the value or values of the rows to keep."""

SHORT_GAP = 6  # hours; across more, a straight line would miss the shape of a day
_LONGEST_GAP = 744  # hours: a month. Beyond it, a series would be more invented than read


@dataclass(frozen=True)
class HourOptions(Options):
    """Each is inferred where it is None. The scenario's keys have validated their types."""

    time_column: str | Sequence[str] | None = None  # one, a date and a time, or "none" for rows in order
    time_zone: str | None = None  # of times that name none, and of calendar years
    time_marks: str | None = None  # the "start" or the "end" of a row's interval
    day_first: bool | None = None
    unit: str | None = None  # of each column of load or output whose request gives none
    where: Where = field(default_factory=dict)  # for the files that have its columns
    longest_gap: float | None = None  # the most hours in a row to fill
    sampled: bool | None = None  # whether days that have no rows were left out on purpose
    keeps_gaps: bool = False  # whether hours without a value are NaN, for a reader that leaves them out
    section: str = "price"  # the scenario's table that holds these options, for messages
    shared: frozenset[str] = frozenset()  # the options that were given once for several files

    def __post_init__(self) -> None:
        gap = self.longest_gap
        if gap is not None and not 0 <= gap <= _LONGEST_GAP:
            remedy = f"Give a number of hours from 0 to {_LONGEST_GAP}."
            raise self.error("longest_gap", f"is {gap!r}. {remedy}")

    @property
    def gap_hours(self) -> float:
        return SHORT_GAP if self.longest_gap is None else self.longest_gap

    def error(self, option: str, message: str) -> ScenarioError:
        return ScenarioError(f"{self.section}.{option}: {message}")

    def overrule(self, option: str, file_says: str, notes: list[str]) -> None:
        """Let an option overrule a file, unless it may be meant for another. Raises TableError."""
        value = getattr(self, option)
        if option in self.shared:
            remedy = f"Give it only for the files that need it, as in {for_one_file(option, value)}."
            raise TableError(f"{file_says}, but {option} is {value!r} for all files. {remedy}", option)
        notes.append(f"The file {file_says}, but {option} = {value!r} overrules that.")


def for_one_file(option: str, value: str) -> str:
    return f'{{ path = "...", {option} = "{value}" }}'


@dataclass(frozen=True)
class HourFile:
    """A file that is read with options of its own."""

    source: str | os.PathLike[str] | pd.DataFrame
    options: HourOptions


@dataclass(frozen=True)
class Request:
    """One series: a column, or the sum of several."""

    columns: str | Sequence[str]
    _: KW_ONLY
    unit: str | None = None
    where: Where = field(default_factory=dict)  # for a table that lists several series one under another
    file: str | int | None = None  # its name or its place from 0, where files share a column's name

    @property
    def names(self) -> tuple[str, ...]:
        return listed(self.columns)

    @property
    def capacity_names(self) -> tuple[str, ...]:
        return ()


@dataclass(frozen=True)
class PowerSeries(Request):
    """In MW, from a power or from the energy of each interval."""


@dataclass(frozen=True)
class PriceSeries(Request):
    """In money/MWh."""


@dataclass(frozen=True)
class ShareSeries(Request):
    """From 0 to 1: the columns themselves, or their output over a `capacity`.

    That is a column or several, a number of MW, or MW by year, with straight lines between the years' starts.
    """

    capacity: str | Sequence[str] | float | Mapping[float, float] | None = None
    capacity_unit: str | None = None  # of its columns

    @property
    def capacity_names(self) -> tuple[str, ...]:
        return listed(self.capacity) if isinstance(self.capacity, str | Sequence) else ()
