"""OpenDocument spreadsheets (.ods).

The XML is read here because the libraries for it either drop merged cells and percent formats (calamine) or
hold a whole document in memory (odfpy), and neither bounds the cells that "repeat this row" unpacks to.
"""

import re
import zipfile
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element, iterparse

from capexopt import limits
from capexopt.tables.formats.number_formats import SHOWN_IN_THOUSANDS, Sign, as_shown, unit_sign
from capexopt.tables.grid import Grid, Layout, Row, Span, require_at_most, require_shape

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}" for name in ("office", "style", "table", "text")
)
_SPACES = {f"{_TEXT}s": " ", f"{_TEXT}tab": "\t", f"{_TEXT}line-break": "\n"}
_DIGITS = re.compile(r"-?\d+(?:[.,'\s]\d+)*")
_SCALE = "display-factor"  # a format with one shows 5000 as 5 MW, so the unit is not the number's


def _paragraph(element: Element) -> str:
    pieces = [_SPACES.get(element.tag) or element.text or ""]
    for child in element:
        pieces += [_paragraph(child), child.tail or ""]
    return "".join(pieces)


def _shown(cell: Element) -> str:
    return "\n".join(_paragraph(each) for each in cell if each.tag == f"{_TEXT}p")  # and not its comment


def _value(cell: Element, with_units: bool) -> Any:
    kind = cell.get(f"{_OFFICE}value-type")
    if kind in ("float", "currency", "percentage"):
        unit = unit_sign(_DIGITS.sub("", _shown(cell), 1)) if with_units else None
        return as_shown(float(cell.attrib[f"{_OFFICE}value"]), Sign("%") if kind == "percentage" else unit)
    if kind == "date":
        return datetime.fromisoformat(cell.attrib[f"{_OFFICE}date-value"])
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value", "").casefold() == "true"
    return _shown(cell) or cell.get(f"{_OFFICE}string-value") or None


def _times(element: Element, what: str) -> int:
    return int(element.get(f"{_TABLE}number-{what}", 1))


@dataclass
class _Sheet:
    """Empty rows and cells are only counted until something follows them, as a sheet ends in a million."""

    rows: list[Row] = field(default_factory=list)
    merged: list[Span] = field(default_factory=list)
    hidden_rows: list[int] = field(default_factory=list)
    next_row: int = 1

    def add(self, element: Element, with_units: bool) -> int:
        """Add a row as often as it is repeated, and give the number of cells that this took."""
        row: list[Any] = []
        column = 0
        for cell in element:
            repeats = _times(cell, "columns-repeated")
            is_covered = cell.tag != f"{_TABLE}table-cell"  # by a merged one
            value = None if is_covered else _value(cell, with_units)
            if value is not None:
                require_shape(0, column + repeats)
                row += [None] * (column - len(row)) + [value] * repeats
                height, width = _times(cell, "rows-spanned"), _times(cell, "columns-spanned")
                if height * width > 1:
                    self.merged.append(
                        Span(range(self.next_row, self.next_row + height), range(column, column + width))
                    )
            column += repeats
        repeats = _times(element, "rows-repeated")
        skipped = self.next_row - 1 - len(self.rows)
        self.next_row += repeats
        if not row:
            return 0
        require_shape(self.next_row - 1, 0)
        if element.get(f"{_TABLE}visibility", "visible") != "visible":
            self.hidden_rows += range(self.next_row - repeats, self.next_row)
        self.rows += [()] * skipped + [row] * repeats
        return skipped + len(row) * repeats


def ods_grids(archive: zipfile.ZipFile) -> list[Grid]:
    grids, hidden_styles = [], set()
    sheet, cells = _Sheet(), 0
    is_scaled = "styles.xml" in archive.namelist() and _SCALE.encode() in archive.read("styles.xml")
    with archive.open("content.xml") as content:
        for _, element in iterparse(content):
            if element.tag == f"{_TABLE}table-row":
                cells += sheet.add(element, with_units=not is_scaled)
                require_at_most(cells, limits.TABLE_CELLS, "cells")
                element.clear()
            elif element.tag.endswith("}number"):
                is_scaled |= any(name.endswith(_SCALE) for name in element.attrib)
            elif element.tag == f"{_STYLE}style":
                if any(child.get(f"{_TABLE}display") == "false" for child in element):
                    hidden_styles.add(element.get(f"{_STYLE}name"))
            elif element.tag == f"{_TABLE}table":
                name = element.get(f"{_TABLE}name", "")
                hidden = element.get(f"{_TABLE}style-name") in hidden_styles
                grids.append(
                    Grid(
                        iter(sheet.rows),
                        f"sheet {name!r}",
                        sheet=name,
                        hidden=hidden,
                        layout=partial(Layout, sheet.merged, hidden_rows=sheet.hidden_rows),
                        notes=(SHOWN_IN_THOUSANDS,) * is_scaled,
                    )
                )
                sheet = _Sheet()
    return grids
