"""A file seen as rows of cells, before anything is known of its header."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from capexopt import limits
from capexopt.tables.options import TableError, TooLargeError

Row = Sequence[Any]
SAVE_AGAIN = "Save it as CSV, Excel (.xlsx) or Parquet."


class Span(NamedTuple):
    """A merged cell. Rows count from 1, as a spreadsheet shows them, and columns from 0."""

    rows: range
    columns: range


class Layout(NamedTuple):
    """What a sheet holds besides its values."""

    merged: Sequence[Span] = ()
    uncalculated: Sequence[tuple[int, int]] = ()  # the row and column of formulas saved without a value
    hidden_rows: Sequence[int] = ()  # by hand, or by a filter


@dataclass(frozen=True)
class Grid:
    """One way to see a file as rows: a sheet, or the text split at one separator."""

    rows: Iterator[Row]
    form: str  # for the notes
    member: str | None = None
    sheet: str | None = None
    hidden: bool = False
    separator: str | None = None
    first_row: int = 1
    usual_mark: str | None = None  # the decimal mark that files of this form nearly always have
    layout: Callable[[], Layout] = Layout
    notes: tuple[str, ...] = ()


def require_at_most(count: int, most: int, what: str) -> None:
    if count > most:
        raise TooLargeError(f"has more than {most:,} {what}. Keep only the rows and columns that you need.")


def require_shape(rows: int, columns: int) -> None:
    require_at_most(rows, limits.TABLE_ROWS, "rows")
    require_at_most(columns, limits.TABLE_COLUMNS, "columns")
    require_at_most(rows * columns, limits.TABLE_CELLS, "cells")


@contextmanager
def reporting_damage() -> Iterator[None]:
    """The libraries that read these formats raise many unrelated types on a damaged file."""
    try:
        yield
    except TableError:
        raise
    except PermissionError:
        raise TableError("cannot be opened. Close it elsewhere and check its permissions.") from None
    except (KeyboardInterrupt, SystemExit, GeneratorExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise TableError(f"is damaged or in another format ({str(error)[:80]!r}). {SAVE_AGAIN}") from None


def guarded(rows: Iterable[Row]) -> Iterator[Row]:
    with reporting_damage():
        yield from rows
