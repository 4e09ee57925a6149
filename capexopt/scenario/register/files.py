"""Open a CSV, Excel or Parquet file, or a DataFrame, as streams of rows, within the size limits."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import pandas as pd

from capexopt import limits
from capexopt.scenario.text import decode

Row = Sequence[Any]
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_SAVE_AGAIN = "Save it as CSV, Excel (.xlsx) or Parquet."
_CELLS_AT_ONCE = 1_000_000


class UnreadableError(Exception):
    """A file that cannot be read. The message reads on from the file's name."""


@dataclass(frozen=True)
class Grid:
    """One way to see a file as rows: a sheet, or the text split at one separator."""

    rows: Iterator[Row]
    form: str  # for the notes
    sheet: str | None = None
    hidden: bool = False
    separator: str | None = None
    first_row: int = 1
    decimal_point: bool = False  # whether the form itself says that 1.234 is less than two


def _limit(count: int, most: int, what: str) -> None:
    if count > most:
        raise UnreadableError(f"has more than {most:,} {what}. Keep only the rows and columns that you need.")


def _limit_shape(rows: int, columns: int) -> None:
    _limit(rows, limits.REGISTER_ROWS, "rows")
    _limit(columns, limits.REGISTER_COLUMNS, "columns")


def _guarded(rows: Iterable[Row]) -> Iterator[Row]:
    try:
        yield from rows
    except UnreadableError:
        raise
    except Exception as error:  # openpyxl and pyarrow raise many unrelated types on a damaged file
        raise UnreadableError(f"is damaged ({str(error)[:80]!r}). {_SAVE_AGAIN}") from None


def _lines(data: bytes, separator: str) -> Iterator[str]:
    padding = re.compile(rf'" +(?=[{separator}\r\n]|$)')  # spaces after a closing quote
    for line in io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline=""):
        if len(line) > limits.REGISTER_COLUMNS:
            _limit_shape(0, re.sub(r'"[^"]*"', "", line).count(separator) + 1)
        yield padding.sub('"', line) if '" ' in line else line


def _text_rows(data: bytes, separator: str) -> Iterator[Row]:
    # Strict, because a stray quote would otherwise swallow the rows after it without a word.
    reader = csv.reader(_lines(data, separator), delimiter=separator, skipinitialspace=True, strict=True)
    line = 0
    try:
        for row in reader:
            line = reader.line_num
            yield row
    except csv.Error:
        raise UnreadableError(
            f"has a stray quotation mark or an overlong cell from line {line + 1}. Correct that line."
        ) from None


def _text_grids(path: Path) -> list[Grid]:
    try:
        content, encoding = decode(path.read_bytes())
    except ValueError:
        raise UnreadableError(f"is in a format that cannot be read. {_SAVE_AGAIN}") from None
    data = content.encode()
    if max(data.count(b"\n"), data.count(b"\r")) > limits.REGISTER_ROWS:  # some may be inside cells
        quotes = rows = 0
        for line in io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline=""):
            quotes += line.count('"')
            rows += quotes % 2 == 0
            if rows > limits.REGISTER_ROWS + 1:
                _limit_shape(rows, 0)
    if encoding == "cp1252":
        encoding = "not UTF-8, so taken as cp1252"
    return [
        Grid(_text_rows(data, mark), f"{encoding}, split at {name}", None, False, mark, 1, mark == ",")
        for mark, name in _SEPARATORS.items()
    ]


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a wrong size
    most = limits.REGISTER_COLUMNS
    for row in sheet.values:
        if len(row) > most and row[most:].count(None) < len(row) - most:
            _limit_shape(0, len(row))
        yield row[:most]


def _excel_grids(path: Path) -> list[Grid]:
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        _limit(sum(part.file_size for part in archive.infolist()), limits.REGISTER_BYTES, "bytes unpacked")
    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(path.read_bytes()), read_only=True, data_only=True)
    return [
        Grid(_guarded(_sheet_rows(s)), f"sheet {s.title!r}", s.title, s.sheet_state != "visible")
        for s in book.worksheets
    ]


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    step = _CELLS_AT_ONCE // max(1, frame.shape[1])
    for start in range(0, len(frame), step):
        part = frame.iloc[start : start + step]
        cells = part.astype(object).to_numpy(copy=True)
        cells[part.isna().to_numpy(dtype=bool)] = None
        yield from cells.tolist()


def _parquet_grid(path: Path) -> Grid:
    import pyarrow as pa
    import pyarrow.parquet as pq

    data = pa.py_buffer(path.read_bytes())
    about = pq.read_metadata(pa.BufferReader(data))
    _limit_shape(about.num_rows, about.num_columns)
    unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    _limit(max(unpacked, about.num_rows * about.num_columns), limits.REGISTER_BYTES, "bytes unpacked")
    names = about.schema.to_arrow_schema().names
    file = pq.ParquetFile(pa.BufferReader(data), read_dictionary=names)  # repeated text is held once
    batches = file.iter_batches(_CELLS_AT_ONCE // max(1, about.num_columns))
    rows = (row for batch in batches for row in _frame_rows(batch.to_pandas(ignore_metadata=True)))
    return Grid(_guarded(chain([names], rows)), "Parquet", first_row=0, decimal_point=True)


def _frame_grid(frame: pd.DataFrame) -> Grid:
    _limit_shape(*frame.shape)
    if named := [name for name in frame.index.names if name is not None and name not in frame.columns]:
        frame = frame.reset_index(named, allow_duplicates=True)
    rows = chain([list(frame.columns)], _frame_rows(frame))
    return Grid(_guarded(rows), "rows counted from 1", first_row=0, decimal_point=True)


def open_grids(source: Path | pd.DataFrame) -> list[Grid]:
    """Every way to see `source` as rows. The content decides the format, not the file's suffix."""
    try:
        if isinstance(source, pd.DataFrame):
            return [_frame_grid(source)]
        if not source.is_file():
            raise UnreadableError(f"is not a file in {source.parent}. Check the path.")
        _limit(source.stat().st_size, limits.REGISTER_BYTES, "bytes")
        with source.open("rb") as file:
            start = file.read(5)
        if start.startswith(b"PK\x03\x04"):
            return _excel_grids(source)
        return [_parquet_grid(source)] if start == b"PAR1\x15" else _text_grids(source)
    except UnreadableError:
        raise
    except PermissionError:
        raise UnreadableError("cannot be opened. Close it elsewhere and check its permissions.") from None
    except Exception as error:  # as in _guarded
        raise UnreadableError(
            f"is damaged or in another format ({str(error)[:80]!r}). {_SAVE_AGAIN}"
        ) from None
