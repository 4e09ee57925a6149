"""Tables saved in each format, and registers read from them."""

import zipfile
from typing import NamedTuple
from xml.sax.saxutils import escape

import openpyxl
import pytest
import xlwt

from capexopt.errors import ScenarioError
from capexopt.scenario.register import read_register

COLUMNS = {"capacity_column": "MW", "owner_column": "Owner"}
WORKBOOKS = ["xlsx", "xls", "ods"]


class Shown(NamedTuple):
    """A number with a spreadsheet's format."""

    number: float
    format: str = "0%"


def _xlsx(path, sheets, merged):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for r, row in enumerate(rows, 1):
            for c, value in enumerate(row, 1):
                if isinstance(value, Shown):
                    sheet.cell(r, c, value.number).number_format = value.format
                else:
                    sheet.cell(r, c, value)
        for reference in merged:
            sheet.merge_cells(reference)
    book.save(path)


def _xls(path, sheets, merged):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for r, row in enumerate(rows):
            for c, value in enumerate(row):
                if isinstance(value, Shown):
                    sheet.write(r, c, value.number, xlwt.easyxf(num_format_str=value.format))
                elif value is not None:
                    sheet.write(r, c, value)
        for left, top, right, bottom in map(openpyxl.utils.range_boundaries, merged):
            sheet.merge(top - 1, bottom - 1, left - 1, right - 1)
    book.save(path)


def _ods_cell(value, r, c, merged):
    span = ""
    for left, top, right, bottom in map(openpyxl.utils.range_boundaries, merged):
        if (r, c) == (top, left):
            span = f't:number-rows-spanned="{bottom - top + 1}" t:number-columns-spanned="{right - left + 1}"'
        elif top <= r <= bottom and left <= c <= right:
            return "<t:covered-table-cell/>"
    if value is None:
        return "<t:table-cell/>"
    if isinstance(value, str):
        return f'<t:table-cell {span} o:value-type="string"><x:p>{escape(value)}</x:p></t:table-cell>'
    if isinstance(value, Shown) and "W" in value.format:
        shown = f"<x:p>{value.number} {'kW' if 'k' in value.format else 'MW'}</x:p>"
        return f'<t:table-cell {span} o:value-type="float" o:value="{value.number}">{shown}</t:table-cell>'
    kind, number = ("percentage", value.number) if isinstance(value, Shown) else ("float", value)
    return f'<t:table-cell {span} o:value-type="{kind}" o:value="{number}"/>'


def ods_from_xml(path, tables):
    spaces = {"o": "office", "t": "table", "x": "text"}
    declared = " ".join(
        f'xmlns:{k}="urn:oasis:names:tc:opendocument:xmlns:{v}:1.0"' for k, v in spaces.items()
    )
    body = f"<o:body><o:spreadsheet>{tables}</o:spreadsheet></o:body>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", f"<o:document-content {declared}>{body}</o:document-content>")
    return path


def _ods(path, sheets, merged):
    xml = ""
    for name, rows in sheets.items():
        xml += f'<t:table t:name="{name}">'
        for r, row in enumerate(rows, 1):
            cells = "".join(_ods_cell(value, r, c, merged) for c, value in enumerate(row, 1))
            xml += f'<t:table-row>{cells}<t:table-cell t:number-columns-repeated="16000"/></t:table-row>'
        xml += '<t:table-row t:number-rows-repeated="1048000"><t:table-cell/></t:table-row></t:table>'
    ods_from_xml(path, xml)


def workbook(path, merged=(), **sheets):
    """Save the sheets in the format of the path's suffix. `merged` are ranges like "A2:A5"."""
    {".xlsx": _xlsx, ".xls": _xls, ".ods": _ods}[path.suffix](path, sheets, merged)
    return path


def read_text(folder, content, saved_as="utf-8", **keys):
    path = folder / "plants.csv"
    path.write_bytes(content.encode(saved_as))
    return read_register(path, **COLUMNS | keys)


def fleet(register):
    return dict(zip(register.owners, register.capacities, strict=True))


def said(register):
    return " ".join([*register.notes, *register.inferences])


def problems(function, *args, **options):
    with pytest.raises(ScenarioError) as caught:
        function(*args, **options)
    return caught.value.problems
