"""Excel workbooks: .xlsx through openpyxl and .xls through xlrd. Both tell how a number is shown."""

import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import islice
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from capexopt import limits
from capexopt.tables.cells import Percent
from capexopt.tables.grid import SAVE_AGAIN, Grid, Layout, Row, Span, guarded, require_shape
from capexopt.tables.options import TableError

_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')  # the parts of a number format that scale nothing
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_UNCALCULATED = re.compile(  # a formula with no value, other than one whose value is empty text
    rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*><f[^>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)
_ROWS_AT_ONCE = 200  # read in one step, with warnings off


@lru_cache(maxsize=256)
def _percent_scale(number_format: str) -> float | None:
    """What turns a number in this format into a fraction, if it is shown with a percent sign."""
    if "%" in _LITERAL.sub("", number_format):
        return 1.0
    return 0.01 if re.search(r'"\s*%\s*"|\\%', number_format) else None  # 0"%" shows 5 as 5%


def _as_shown(number: float, number_format: str) -> float:
    scale = _percent_scale(number_format)
    return number if scale is None else Percent(number * scale)


def _xlsx_row(cells: tuple[Any, ...]) -> Row:
    most = limits.TABLE_COLUMNS
    if any(cell.value is not None for cell in cells[most:]):
        require_shape(0, len(cells))
    return [
        _as_shown(cell.value, cell.number_format) if type(cell.value) in (int, float) else cell.value
        for cell in cells[:most]
    ]


def _xlsx_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs record a wrong size
    rows = sheet.iter_rows()
    while True:
        # openpyxl warns of features that it drops as it meets them, and none of them is a value.
        with warnings.catch_warnings(action="ignore"):
            batch = [_xlsx_row(cells) for cells in islice(rows, _ROWS_AT_ONCE)]
        if not batch:
            return
        yield from batch


def _targets(archive: zipfile.ZipFile, part: str) -> list[tuple[Element, str]]:
    """The links from one part of a workbook, each with the name of the part that it leads to."""
    folder, name = posixpath.split(part)
    links = ElementTree.fromstring(archive.read(posixpath.join(folder, "_rels", f"{name}.rels")))
    paths = (posixpath.join("/", folder, link.get("Target", "")) for link in links)
    return [(link, posixpath.normpath(path).lstrip("/")) for link, path in zip(links, paths, strict=True)]


def _sheet_xml(archive: zipfile.ZipFile, title: str) -> bytes:
    book = next(
        part for link, part in _targets(archive, "") if link.get("Type", "").endswith("/officeDocument")
    )
    sheets = ElementTree.fromstring(archive.read(book)).iterfind(".//{*}sheet")
    sheet = next(each for each in sheets if each.get("name") == title)
    identifier = next(value for name, value in sheet.items() if name.endswith("}id"))
    return archive.read(next(part for link, part in _targets(archive, book) if link.get("Id") == identifier))


def _xlsx_layout(archive: zipfile.ZipFile, title: str) -> Layout:
    """What openpyxl does not give of a sheet whose values it streams."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    xml = _sheet_xml(archive, title)
    spans = []
    for reference in _MERGED.findall(xml):
        left, top, right, bottom = range_boundaries(reference.decode())
        spans.append(Span(range(top, bottom + 1), range(left - 1, right)))
    formulas = _UNCALCULATED.findall(xml) if b"<f" in xml else []
    places = (coordinate_to_tuple(reference.decode()) for reference in formulas)
    return Layout(spans, [(row, column - 1) for row, column in places])


def xlsx_grids(data: bytes, archive: zipfile.ZipFile) -> list[Grid]:
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    return [
        Grid(
            guarded(_xlsx_rows(sheet)),
            f"sheet {sheet.title!r}",
            sheet=sheet.title,
            hidden=sheet.sheet_state != "visible",
            layout=partial(_xlsx_layout, archive, sheet.title),
        )
        for sheet in book.worksheets
    ]


def _xls_value(book: Any, cell: Any) -> Any:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_NUMBER:
        number = int(cell.value) if cell.value.is_integer() else cell.value  # as .xlsx gives them
        shown = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return _as_shown(number, getattr(shown, "format_str", None) or "")
    if cell.ctype == xlrd.XL_CELL_DATE:
        return xlrd.xldate_as_datetime(cell.value, book.datemode)
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return bool(cell.value)
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return xlrd.error_text_from_code[cell.value]
    return cell.value or None


def _xls_rows(book: Any, sheet: Any) -> Iterator[Row]:
    for cells in sheet.get_rows():
        row = [_xls_value(book, cell) for cell in cells]
        require_shape(0, len(row))
        yield row


def _xls_layout(sheet: Any) -> Layout:
    edges = sheet.merged_cells
    return Layout(
        [Span(range(top + 1, bottom + 1), range(left, right)) for top, bottom, left, right in edges]
    )


def xls_grids(data: bytes) -> list[Grid]:
    import xlrd

    if "EncryptedPackage".encode("utf-16-le") in data:
        raise TableError(f"is locked with a password. Remove the password. {SAVE_AGAIN}")
    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    return [
        Grid(
            guarded(_xls_rows(book, sheet)),
            f"sheet {sheet.name!r}",
            sheet=sheet.name,
            hidden=bool(sheet.visibility),
            layout=partial(_xls_layout, sheet),
        )
        for sheet in book.sheets()
    ]
