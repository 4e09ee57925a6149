"""What a user can say about how a table was saved, and the error that asks them to."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral
from typing import Any

from capexopt.errors import ScenarioError

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
HEADER_WITHIN = 200  # rows; no title is longer, and reading this many of every sheet is quick


class TableError(ScenarioError):
    """A table that cannot be read. `message` reads on from the file's name; `key` is the option at fault."""

    def __init__(self, message: str, key: str = "file") -> None:
        super().__init__(message)
        self.message = message
        self.key = key


class TooLargeError(TableError):
    """A table past a size limit."""


@dataclass(frozen=True)
class Options:
    """Each is inferred where it is None."""

    sheet: str | None = None
    member: str | None = None  # of a zip archive
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: tuple[int, ...] | None = None  # its rows
    fill_down: tuple[str, ...] | None = None  # the columns in which a blank means "as above"
    as_flags: bool = False  # whether the user gives them on a command line

    def spelled(self, option: str) -> str:
        """An option's name as this user writes it."""
        return f"--{option.replace('_', '-')}" if self.as_flags else option


# Each of these reads what a user gave for one option. Its ValueError reads on from the option's name.


def read_encoding(raw: Any) -> str:
    try:
        b"a\0\0\0".decode(raw, "replace")
    except (LookupError, TypeError, ValueError):
        raise ValueError(
            f'is {repr(raw)[:40]}, which is not known. Give one like "utf-8" or "cp1251".'
        ) from None
    return str(raw)


def read_separator(raw: Any) -> str:
    spellings = {name.removesuffix("s"): mark for mark, name in SEPARATORS.items()} | {"\\t": "\t"}
    mark = spellings.get(str(raw).casefold(), raw)
    if not isinstance(mark, str) or len(mark) != 1 or mark in '"\r\n' or mark.isalnum():
        raise ValueError(f'is {repr(raw)[:40]}. Give one character, such as ";", or "tab".')
    return mark


def read_decimal(raw: Any) -> str:
    marks = {".": ".", ",": ",", "point": ".", "comma": ","}
    if str(raw).strip().casefold() not in marks:
        raise ValueError(f'is {repr(raw)[:40]}. Give "." or ",".')
    return marks[str(raw).strip().casefold()]


def read_header(raw: Any) -> tuple[int, ...]:
    rows = list(raw) if isinstance(raw, list | tuple) else [raw]
    whole = all(isinstance(row, Integral) and not isinstance(row, bool) for row in rows)
    if not rows or not whole or not 0 <= min(rows) <= max(rows) <= HEADER_WITHIN:
        raise ValueError(
            f"is {repr(raw)[:40]}. Give the header's row or rows, up to {HEADER_WITHIN}, like 3."
        )
    return tuple(sorted(set(map(int, rows))))


def read_fill_down(raw: Any) -> tuple[str, ...]:
    names = tuple(raw) if isinstance(raw, list | tuple) else (raw,)
    if not all(isinstance(name, str) and name.strip() for name in names):
        raise ValueError(f"is {repr(raw)[:40]}. Give a column's name, or a list of them.")
    return names


READERS: dict[str, Callable[[Any], Any]] = {
    "sheet": str,
    "member": str,
    "encoding": read_encoding,
    "separator": read_separator,
    "decimal": read_decimal,
    "header": read_header,
    "fill_down": read_fill_down,
}
