"""Excel workbooks with number formats, fitted columns and frozen headers, in which every string is text."""

import io
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from capexopt.readable import Formatted, places_by_kind, places_for, printable

_ROWS = 1_048_575  # what a sheet holds below its header
_DATES = ("year", "time", "start_time", "end_time")
_DATE_PLACES = 3
_KINDS = ("unit", "name")  # the columns that tell unlike numbers apart: of prices, and of blocks' variables
_DIGITS = 6  # one more than in a report, since a column's small values share the places of its largest
_WIDEST = 60  # characters; a longer name must not push the numbers off the screen
_MARGIN = 4  # characters, for the indent, bold headers and wide letters
_ROWS_MEASURED = 1000  # for the width of a column of text
_HEADER_FONT = Font(name="Calibri", size=11, bold=True)  # the cells' own font, in bold
_AMONG_NUMBERS = Alignment(horizontal="right")
_AMONG_TEXT = Alignment(horizontal="left", indent=1)  # keeps a unit apart from the number before it
_WRAPPED = Alignment(horizontal="left", indent=1, wrap_text=True)


def workbook(sheets: Mapping[str, pd.DataFrame]) -> bytes:
    """A table too long for one sheet continues on the next."""
    book = Workbook(write_only=True)
    for name, table in sheets.items():
        for part, start in enumerate(range(0, max(len(table), 1), _ROWS), 1):
            sheet = book.create_sheet(name if part == 1 else f"{name} {part}")
            _fill(sheet, _by_unit(table.iloc[start : start + _ROWS]))
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def notes_sheet(notes: Iterable[str]) -> pd.DataFrame:
    return pd.DataFrame({"note": list(notes)})


def _by_unit(table: pd.DataFrame) -> pd.DataFrame:
    kind = next((table[name] for name in _KINDS if name in table), None)
    if kind is None or kind.nunique() < 2:
        return table
    table = table.copy()
    for name in table.select_dtypes(float).columns.difference(_DATES):
        places = places_by_kind(table[name].abs(), kind, _DIGITS)
        table[name] = pd.Series(list(map(Formatted, table[name], places)), table.index, object)
    return table


def _fill(sheet: Any, table: pd.DataFrame) -> None:
    columns = [_Column(sheet, str(name), values) for name, values in table.items()]
    sheet.freeze_panes = "A2"
    for place, column in enumerate(columns, 1):
        sheet.column_dimensions[get_column_letter(place)].width = column.width()
    sheet.append([column.header() for column in columns])
    for row in table.itertuples(index=False):
        sheet.append([column.cell(value) for column, value in zip(columns, row, strict=True)])


class _Column:
    def __init__(self, sheet: Any, name: str, values: pd.Series) -> None:
        self.sheet = sheet
        self.name = name
        self.values = values
        self.largest = _largest(name, values)
        self.has_numbers = any(isinstance(each, int | float) for each in values.head(_ROWS_MEASURED))
        # Rows are written as they come, so one cell can carry all of a column's numbers. That is much faster.
        self.number = WriteOnlyCell(sheet)
        if self.largest is not None:
            self.number.number_format = _number_format(self.largest)

    def width(self) -> int:
        texts = [self.name]
        if self.largest is None:
            texts += [printable(str(value)) for value in self.values.head(_ROWS_MEASURED)]
            texts += [str(value) for value in self.values if isinstance(value, Formatted)]
        else:
            texts.append(f"-{self.largest}")
        return min(max(map(len, texts)), _WIDEST) + _MARGIN

    def header(self) -> Any:
        cell = self._text(self.name)
        cell.font = _HEADER_FONT
        return cell

    def cell(self, value: Any) -> Any:
        if isinstance(value, str | tuple):
            return self._text(str(value))
        if pd.isna(value):
            return None
        if self.largest is not None:
            self.number.value = value
            return self.number
        if not isinstance(value, Formatted):
            return value
        cell = WriteOnlyCell(self.sheet, float(value))
        cell.number_format = _number_format(value)
        return cell

    def _text(self, text: str) -> Any:
        cell = WriteOnlyCell(self.sheet, printable(text))
        cell.data_type = "s"
        usual = _AMONG_NUMBERS if self.has_numbers else _AMONG_TEXT
        cell.alignment = _WRAPPED if len(text) > _WIDEST else usual
        return cell


def _largest(name: str, values: pd.Series) -> Formatted | None:
    """The largest of a column of floats, in the format that suits them all. None for any other column."""
    if not pd.api.types.is_float_dtype(values):
        return None
    largest = values.abs().max()
    if name not in _DATES:
        return Formatted(largest, places_for(largest, _DIGITS))
    return Formatted(largest, _DATE_PLACES, grouped=False)


def _number_format(value: Formatted) -> str:
    if value.places is None:
        return "0.0#####E+00"
    whole = "#,##0" if value.grouped else "0"
    return f"{whole}.{'0' * value.places}" if value.places else whole
