"""Excel 97 workbooks (.xls), through xlrd, which also tells how a number is shown."""

import io
from collections.abc import Iterator
from functools import partial
from typing import Any

import xlrd

from capexopt.tables.formats.number_formats import as_shown, notes_on, sign_of
from capexopt.tables.grid import SAVE_AGAIN, Grid, Layout, Row, Span, guarded, require_shape
from capexopt.tables.options import TableError


def _value(book: Any, cell: Any) -> Any:
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return as_shown(cell.value, sign_of(getattr(shown, "format_str", None) or ""))
    if cell.ctype == xlrd.XL_CELL_DATE:
        moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        return moment.time() if 0 <= cell.value < 1 else moment
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    return cell.value or None


def _rows(book: Any, sheet: Any) -> Iterator[Row]:
    for cells in sheet.get_rows():
        row = [_value(book, cell) for cell in cells]
        require_shape(0, len(row))
        yield row


def _layout(sheet: Any) -> Layout:
    edges = sheet.merged_cells
    return Layout(
        [Span(range(top + 1, bottom + 1), range(left, right)) for top, bottom, left, right in edges],
        hidden_rows=[place + 1 for place, row in sheet.rowinfo_map.items() if row.hidden],
    )


def xls_grids(data: bytes) -> list[Grid]:
    if "EncryptedPackage".encode("utf-16-le") in data:
        raise TableError(f"is locked with a password. Remove the password. {SAVE_AGAIN}")
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return [
        Grid(
            guarded(_rows(book, sheet)),
            f"sheet {sheet.name!r}",
            sheet=sheet.name,
            hidden=bool(sheet.visibility),
            layout=partial(_layout, sheet),
            notes=notes_on(each.format_str or "" for each in book.format_map.values()),
        )
        for sheet in book.sheets()
    ]
