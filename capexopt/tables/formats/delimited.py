"""CSV and its kin: text that is split at a separator."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice, takewhile

from capexopt import limits
from capexopt.tables.encodings import Decoded, decode
from capexopt.tables.grid import SAVE_AGAIN, Grid, Row, require_shape
from capexopt.tables.options import SEPARATORS, Options, TableError

_USUAL_MARKS = {",": ".", ";": ","}  # spreadsheets split at semicolons where the comma is the decimal mark
_MARKUP = re.compile(r"\s*<(?:!doctype|\?xml|html|table)", re.IGNORECASE)


def _lines(data: bytes) -> Iterator[str]:
    return io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")


def _unpadded_lines(data: bytes, separator: str) -> Iterator[str]:
    padding = re.compile(rf'" +(?=[{re.escape(separator)}\r\n]|$)')  # spaces after a closing quote
    for line in _lines(data):
        if len(line) > limits.TABLE_COLUMNS:
            require_shape(0, re.sub(r'"[^"]*"', "", line).count(separator) + 1)
        yield padding.sub('"', line) if '" ' in line else line


def _opening_comments(data: bytes) -> list[str]:
    """The first lines that start with "# ". The last is a header instead, unless it reads "name: value"."""
    comments = list(takewhile(lambda line: line.startswith("# "), _lines(data)))
    return comments if comments and ": " in comments[-1] else comments[:-1]


def _unmarked(lines: Iterator[str], expected: Sequence[str]) -> Iterator[str]:
    """A header without the "# " that numpy writes before it, unless a name like "# of units" is sought."""
    for header in islice(lines, 1):
        yield header if any(name.startswith("#") for name in expected) else header.removeprefix("# ")
    yield from lines


def _rows(data: bytes, separator: str, expected: Sequence[str]) -> Iterator[Row]:
    comments = _opening_comments(data)  # each is one cell, as it may hold separators and loose quotes
    yield from ([comment.rstrip(separator + "\r\n")] for comment in comments)
    # Strict, because a stray quote would otherwise swallow the rows after it without a word.
    lines = _unmarked(islice(_unpadded_lines(data, separator), len(comments), None), expected)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = len(comments)
    try:
        for row in reader:
            line = len(comments) + reader.line_num
            yield row
    except csv.Error:
        raise TableError(
            f"has a stray quotation mark or an overlong cell from line {line + 1}. Correct that line."
        ) from None


def _require_few_rows(data: bytes) -> None:
    if max(data.count(b"\n"), data.count(b"\r")) <= limits.TABLE_ROWS:
        return
    quotes = rows = 0
    for line in _lines(data):  # some line breaks may be inside cells
        quotes += line.count('"')
        rows += quotes % 2 == 0
        if rows > limits.TABLE_ROWS + 1:
            require_shape(rows, 0)


def _decoded(data: bytes, options: Options, expected: Sequence[str]) -> Decoded:
    try:
        return decode(data, options.encoding, expected)
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        remedy = f"Correct {options.spelled('encoding')}, or leave it out."
        raise TableError(f"is not {options.encoding} text in line {line}. {remedy}", "encoding") from None
    except ValueError:
        raise TableError(f"is in a format that cannot be read. {SAVE_AGAIN}") from None


def text_grids(data: bytes, options: Options, expected: Sequence[str]) -> list[Grid]:
    """The text split at each separator that it might have."""
    decoded = _decoded(data, options, expected)
    if _MARKUP.match(decoded.text):
        raise TableError(f"is a web page or XML, not a table. {SAVE_AGAIN}")
    data = decoded.text.encode(errors="replace")
    _require_few_rows(data)
    encoding, notes = decoded.encoding, []
    if decoded.guessed:
        encoding = f"not UTF-8, so taken as {decoded.encoding}"
        notes.append(
            f"The encoding {decoded.encoding} is a guess, which gives words like {decoded.example()!r}. "
            f"If that is garbled, set {options.spelled('encoding')}."
        )
    if line := decoded.damaged_line():
        notes.append(f"Line {line} has a character that is not {decoded.encoding}, shown as \ufffd.")
    return [
        Grid(
            _rows(data, mark, expected),
            f"{encoding}, split at {SEPARATORS.get(mark, repr(mark))}",
            separator=mark,
            usual_mark=_USUAL_MARKS.get(mark) if mark == "," or mark.encode() in data else None,
            notes=tuple(notes),
        )
        for mark in options.separator or SEPARATORS
    ]
