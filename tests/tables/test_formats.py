import gzip
import io
import re
import warnings
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from saved_tables import WORKBOOKS, Shown, ods_from_xml, workbook

from capexopt import limits
from capexopt.tables import Options, TableError, Wanted, find_table
from capexopt.tables.cells import text

ROWS = [["Owner", "MW"], ["Alder", 100], ["Beacon", 2.5]]
SHOWN = [["Owner", "MW"], ["Alder", "100"], ["Beacon", "2.5"]]
CSV = b"Owner,MW\nAlder,100\nBeacon,2.5\n"


def find(source, **options):
    return find_table(source, Wanted(["Owner", "MW"]), Options(**options))


def shown(source, **options):
    table = find(source, **options)
    return [table.names, *([text(cell) for cell in row] for _, row in table.rows())]


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize("packing", ["plain", "zip", "gzip"])
@pytest.mark.parametrize("suffix", [*WORKBOOKS, "csv", "parquet"])
def test_every_format_plain_or_packed(tmp_path, suffix, packing):
    path = tmp_path / f"plants.{suffix}"
    if suffix == "csv":
        path.write_bytes(CSV)
    elif suffix == "parquet":
        pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_parquet(path)
    else:
        workbook(path, Plants=ROWS)
    if packing == "zip":
        path = zipped(tmp_path / "a.zip", {f"data/{path.name}": path.read_bytes()})
    elif packing == "gzip":
        path.write_bytes(gzip.compress(path.read_bytes()))
    assert shown(path) == SHOWN


def test_the_member_with_the_columns_is_read(tmp_path):
    others = {"__MACOSX/._a.csv": b"\0\5", ".DS_Store": b"\0", "readme.txt": "Read me", "b.csv": "x,y\n1,2"}
    path = zipped(tmp_path / "a.zip", others | {"a.csv": CSV, "map.pdf": b"%PDF\0"})
    assert shown(path) == SHOWN
    assert "'a.csv', 'readme.txt', 'b.csv', only the first named is read. Set member" in find(path).notes[0]


def test_members_that_tie_are_chosen_by_name(tmp_path):
    path = zipped(tmp_path / "a.zip", {"x/2019.csv": b"Owner,MW\nOld,1", "x/2020.csv": CSV})
    with pytest.raises(TableError, match=r"Set member to one of: 'x/2019\.csv', 'x/2020\.csv'"):
        find(path)
    assert shown(path, member="2020.csv") == SHOWN
    with pytest.raises(TableError, match="holds no file"):
        find(path, member="2021.csv")


@pytest.mark.parametrize("packing", ["zip", "gzip", "many members", "zip in zip"])
def test_limits_hold_for_all_that_is_unpacked(tmp_path, monkeypatch, packing):
    monkeypatch.setattr(limits, "TABLE_BYTES", 100_000)
    path, large = tmp_path / "a", CSV + b"A,1\n" * 30_000
    if packing == "gzip":
        path.write_bytes(gzip.compress(large))
    elif packing == "many members":
        zipped(path, {f"{k}.csv": large[:40_000] for k in range(3)})
    elif packing == "zip":
        zipped(path, {"a.csv": large})
    else:
        zipped(path, {"a.zip": zipped(io.BytesIO(), {"a.csv": large}).getvalue()})
    with pytest.raises(TableError, match="more than 100,000 bytes unpacked"):
        find(path)


def test_archives_inside_archives_end(tmp_path):
    data = CSV
    for _ in range(6):
        data = gzip.compress(data)
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(TableError, match="Unpack it first"):
        find(tmp_path / "a")


@pytest.mark.parametrize(("rows", "columns"), [(10**9, 1), (1, 10**9), (10**6, 2000)])
def test_repeated_cells_of_an_ods_are_limited(tmp_path, rows, columns):
    cell = f'<t:table-cell t:number-columns-repeated="{columns}" o:value-type="float" o:value="1"/>'
    row = f'<t:table-row t:number-rows-repeated="{rows}">{cell}</t:table-row>'
    with pytest.raises(TableError, match="has more than"):
        find(ods_from_xml(tmp_path / "a.ods", f'<t:table t:name="A">{row}</t:table>'))


def test_ods_text_dates_and_comments(tmp_path):
    comment = "<o:annotation><x:p>check</x:p></o:annotation>"
    cells = (
        f"<t:table-cell>{comment}<x:p>Alder<x:s/><x:span>Power</x:span> Ltd</x:p></t:table-cell>"
        '<t:table-cell o:value-type="date" o:date-value="2020-03-01" t:number-columns-repeated="2"/>'
    )
    header = "<t:table-cell><x:p>Owner</x:p></t:table-cell>"
    xml = (
        f'<t:table t:name="A"><t:table-row>{header}</t:table-row><t:table-row>{cells}</t:table-row></t:table>'
    )
    day = datetime(2020, 3, 1)
    assert list(find(ods_from_xml(tmp_path / "a.ods", xml)).rows()) == [(2, ["Alder Power Ltd", day, day])]


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_merged_cells_hold_for_their_rows_and_percentages_are_as_shown(tmp_path, suffix):
    rows = [
        ["Owner", "MW"],
        ["Alder", Shown(0.05)],
        [None, Shown(0.075, "0.0%")],
        [None, 3],
        ["Source: us", None],
    ]
    path = workbook(tmp_path / f"a.{suffix}", ["A2:A4", "A5:B5"], Plants=rows)
    assert shown(path)[1:] == [["Alder", "5%"], ["Alder", "7.5%"], ["Alder", "3"], ["Source: us", ""]]


def test_a_percent_sign_that_is_only_printed_scales_nothing(tmp_path):
    path = workbook(tmp_path / "a.xlsx", A=[["Owner", "MW"], ["A", Shown(5, '0"%"')]])
    assert shown(path)[1] == ["A", "5%"]


def edited(folder, old, new):
    """A workbook with a change to its sheet's XML."""
    with zipfile.ZipFile(workbook(folder / "plain.xlsx", Plants=ROWS)) as plain:
        members = {name: plain.read(name) for name in plain.namelist()}
    members["xl/worksheets/sheet1.xml"], count = re.subn(old, new, members["xl/worksheets/sheet1.xml"])
    assert count
    return zipped(folder / "a.xlsx", members)


def test_no_warning_leaks_from_a_workbook(tmp_path):
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4b89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert shown(edited(tmp_path, b"</worksheet>", extension)) == SHOWN
    assert caught == []


def test_a_workbooks_errors_and_long_numbers_are_kept(tmp_path):
    assert shown(edited(tmp_path, b't="n"><v>100', b't="e"><v>#REF!'))[1][1] == "#REF!"
    assert shown(edited(tmp_path, b"<v>100", b"<v>123456789012345679"))[1][1] == "123456789012345679"
    assert shown(edited(tmp_path, rb' r="\w+"', b"")) == SHOWN


@pytest.mark.parametrize(
    ("corner", "message"), [("XFD1048576", "columns"), ("BZ1048576", "reaches to BZ1048576")]
)
def test_a_stray_cell_far_away_takes_no_memory(tmp_path, corner, message):
    with pytest.raises(TableError, match=message):
        find(edited(tmp_path, b'r="B3"', f'r="{corner}"'.encode()))


def test_nested_columns_and_long_whole_numbers(tmp_path):
    owners = [123456789012345678, 123456789012345679, None]
    nested = {"units": [[1, 2], [], None], "site": [{"x": 1.5}, None, {"x": 2.0}]}
    pq.write_table(pa.table({"Owner": owners, "MW": [1, 2, 3], **nested}), tmp_path / "a.parquet")
    arrays = [np.arange(3), np.ones((2, 2)), np.array([])]
    frame = pd.DataFrame({"Owner": pd.array(owners, "Int64"), "MW": [1, 2, 3], "output": arrays})
    for source in (tmp_path / "a.parquet", frame):
        assert [row[:2] for row in shown(source)[1:]] == [
            [str(owners[0]), "1"],
            [str(owners[1]), "2"],
            ["", "3"],
        ]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"<html><table><tr><td>Owner", "web page"),
        (b"\xd0\xcf\x11\xe0 cut short", "damaged"),
        (gzip.compress(CSV)[:-12], "damaged"),
        (b"PK\x05\x06" + bytes(18), "is empty"),
    ],
    ids=["html", "cut xls", "cut gzip", "empty zip"],  # a gzip holds the time; workers must agree on ids
)
def test_what_is_no_table_is_refused(tmp_path, data, message):
    (tmp_path / "a.xls").write_bytes(data)
    with pytest.raises(TableError, match=message):
        find(tmp_path / "a.xls")


def test_options_overrule_what_is_inferred(tmp_path):
    (path := tmp_path / "a.csv").write_bytes("Owner:MW\nΧαμηλό:1\n".encode("cp1253"))
    assert shown(path, separator=":", encoding="cp1253")[1] == ["Χαμηλό", "1"]
    assert "set encoding" in find(path, separator=":").notes[0]
    for options, message in [
        ({"encoding": "utf-8"}, "not utf-8 text in line 2"),
        ({"header": (9,)}, "no row 9"),
        ({"sheet": "A"}, "Remove sheet"),
        ({"member": "A"}, "Remove member"),
    ]:
        with pytest.raises(TableError, match=message):
            find(path, **options)
