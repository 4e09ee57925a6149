"""What is asked of a register, and what is said about it while it is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from capexopt.errors import ScenarioError
from capexopt.tables.cells import counted, listing, text

Where = Mapping[str, Sequence[str | float | bool]]
MOST_BAD_ROWS = 10  # that get a message each


@dataclass(frozen=True)
class Keys:
    """The fleet's keys that say what the register's rows mean."""

    capacity_column: str
    owner_column: str | None = None
    share_column: str | None = None
    year_column: str | None = None
    cost_factor_column: str | None = None
    discount_rate_column: str | None = None
    unit: str | None = None
    where: Where = field(default_factory=dict)
    parts: str | None = None
    shares: bool | None = None
    no_owner: Sequence[str] | None = None


def rows_in_words(rows: Sequence[int], what: str) -> str:
    return f"{counted(len(rows), 'row')} {what} (row {listing(rows, 5)})"


@dataclass
class Report:
    """`notes` and `inferences` become the Register's. Each problem starts with its key."""

    name: str
    notes: list[str] = field(default_factory=list)
    inferences: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)

    def problem(self, key: str, message: object) -> None:
        self.problems.append(f"fleet.{key}: {self.name} {message}")

    def bad_cells(self, key: str, faults: Mapping[int, tuple[Any, str]], what: str = "a bad cell") -> None:
        """`faults` holds, by row, a cell and a sentence that reads on from "which"."""
        rows = list(faults)
        for row in rows[:MOST_BAD_ROWS]:
            cell, fault = faults[row]
            self.problem(key, f"has {listing([text(cell)])} in row {row}, which {fault}")
        if more := rows[MOST_BAD_ROWS:]:
            where = f"{counted(len(more), 'more row')} (row {listing(more)})"
            self.problem(key, f"has {what} in {where}. Correct them in the same way.")

    def rows(self, verb: str, rows: Sequence[int], why: str) -> None:
        if rows:
            self.notes.append(f"{verb} {rows_in_words(rows, why)}.")

    def stop_if_faulty(self) -> None:
        if self.problems:
            raise ScenarioError(self.problems)
