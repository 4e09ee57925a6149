"""Excel workbooks (.xlsx). calamine reads the values, after a survey of the sheet for what it does not give.

That is the percent formats, errors such as #REF! and whole numbers too long for a float. The survey also
measures the sheet, because calamine takes memory for every cell up to the last, and aborts if there is none.
"""

import inspect
import io
import posixpath
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any
from xml.etree import ElementTree
from xml.parsers import expat

from openpyxl.styles.numbers import BUILTIN_FORMATS
from openpyxl.utils import column_index_from_string, get_column_letter, range_boundaries
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from capexopt.tables.formats.number_formats import Sign, as_shown, notes_on, sign_of
from capexopt.tables.grid import Grid, Layout, Row, Span, guarded, require_shape
from capexopt.tables.options import TooLargeError

_EXACT_DIGITS = 15  # that a float holds
_MOST_EMPTY_CELLS = 20_000_000  # each takes 40 bytes while the sheet is read
_BOOK = "xl/workbook.xml"  # where calamine looks for it


class _Survey:
    """One pass over a sheet's XML. Rows count from 1 and columns from 0."""

    def __init__(self, signed_styles: dict[str, Sign]) -> None:
        self.signed_styles = signed_styles
        self.signs: dict[int, dict[int, Sign]] = defaultdict(dict)  # by row and column
        self.exact: dict[int, dict[int, Any]] = defaultdict(dict)  # values, likewise
        self.merged: list[Span] = []
        self.uncalculated: set[tuple[int, int]] = set()
        self.hidden_rows: list[int] = []
        self.height = self.width = self.filled = 0
        self._row, self._column, self._tag = 0, -1, ""
        self._cell: dict[str, str] = {}

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        self._tag = tag = tag.rpartition(":")[2]
        if tag == "c":
            self._enter_cell(attributes)
        elif tag in ("v", "is"):
            self.filled += 1
            if self._row > self.height:
                self.height = self._row
            if self._column >= self.width:
                self.width = self._column + 1
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), -1
            if attributes.get("hidden") in ("1", "true"):
                self.hidden_rows.append(self._row)
        elif tag == "f" and self._cell.get("t") != "str":  # whose value may be empty text
            self.uncalculated.add((self._row, self._column))
        elif tag == "mergeCell":
            left, top, right, bottom = range_boundaries(attributes["ref"])
            self.merged.append(Span(range(top, bottom + 1), range(left - 1, right)))

    def _enter_cell(self, attributes: dict[str, str]) -> None:
        self._cell = attributes
        if reference := attributes.get("r"):
            letters = reference.rstrip("0123456789")
            self._row, self._column = int(reference[len(letters) :]), column_index_from_string(letters) - 1
        else:
            self._column += 1

    def characters(self, value: str) -> None:
        if self._tag not in ("v", "t"):
            return
        self._tag = ""
        if self.uncalculated:
            self.uncalculated.discard((self._row, self._column))
        kind = self._cell.get("t", "n")
        if kind == "e":
            self.exact[self._row][self._column] = value
        elif kind == "n" and (sign := self.signed_styles.get(self._cell.get("s", "0"))):
            self.signs[self._row][self._column] = sign
        elif kind == "n" and len(value) > _EXACT_DIGITS and value.isdecimal():
            self.exact[self._row][self._column] = int(value)

    def require_room(self) -> None:
        require_shape(self.height - 1, self.width)
        if self.height * self.width - self.filled > _MOST_EMPTY_CELLS:
            corner = f"{get_column_letter(self.width)}{self.height}"
            raise TooLargeError(f"has a nearly empty sheet that reaches to {corner}. Delete the stray cells.")


def _number_formats(archive: zipfile.ZipFile) -> list[str]:
    """That of each style."""
    if "xl/styles.xml" not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    formats = {str(number): code for number, code in BUILTIN_FORMATS.items()}
    formats |= {own.get("numFmtId", ""): own.get("formatCode") for own in styles.iterfind("{*}numFmts/*")}
    return [formats.get(style.get("numFmtId", "0")) or "" for style in styles.iterfind("{*}cellXfs/*")]


def _sheet_parts(archive: zipfile.ZipFile) -> list[str]:
    """The name in the archive of each sheet's XML."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): link.get("Target", "") for link in links}
    spelt = {name.casefold(): name for name in archive.namelist()}
    parts = []
    for sheet in ElementTree.fromstring(archive.read(_BOOK)).iterfind("{*}sheets/*"):
        target = next((targets[value] for name, value in sheet.items() if name.endswith("}id")), "")
        part = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
        parts.append(spelt.get(part.casefold(), part))
    return parts


def _surveyed(archive: zipfile.ZipFile, part: str, signed_styles: dict[str, Sign]) -> _Survey:
    survey = _Survey(signed_styles)
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = survey.start
    parser.CharacterDataHandler = survey.characters
    with archive.open(part) as xml:
        parser.ParseFile(xml)
    return survey


def _rows(book: CalamineWorkbook, place: int, surveyed: Callable[[], _Survey]) -> Iterator[Row]:
    survey = surveyed()
    survey.require_room()
    # From 0.12 on, calamine warns unless it is told whether to load merged cells. The survey has them.
    asks = "load_merged_cells" in inspect.signature(book.get_sheet_by_index).parameters
    options: dict[str, Any] = {"load_merged_cells": False} if asks else {}
    sheet = book.get_sheet_by_index(place, **options)
    for number, cells in enumerate(sheet.to_python(skip_empty_area=False), 1):
        row: list[Any] = [as_shown(cell) if type(cell) is float else cell for cell in cells]
        for column, sign in survey.signs.get(number, {}).items():
            row[column] = as_shown(row[column], sign)
        for column, value in survey.exact.get(number, {}).items():
            row[column] = value
        yield row


def _layout(surveyed: Callable[[], _Survey]) -> Layout:
    return Layout(surveyed().merged, sorted(surveyed().uncalculated), surveyed().hidden_rows)


def xlsx_grids(data: bytes, archive: zipfile.ZipFile) -> list[Grid]:
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    codes = _number_formats(archive)
    signed_styles = {str(place): sign for place, code in enumerate(codes) if (sign := sign_of(code))}
    grids = []
    for place, (sheet, part) in enumerate(zip(book.sheets_metadata, _sheet_parts(archive), strict=True)):
        if sheet.typ != SheetTypeEnum.WorkSheet:
            continue
        surveyed = cache(partial(_surveyed, archive, part, signed_styles))
        grids.append(
            Grid(
                guarded(_rows(book, place, surveyed)),
                f"sheet {sheet.name!r}",
                sheet=sheet.name,
                hidden=sheet.visible != SheetVisibleEnum.Visible,
                layout=partial(_layout, surveyed),
                notes=notes_on(codes),
            )
        )
    return grids
