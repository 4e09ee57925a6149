import re
import time
import zipfile
from functools import partial
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saved_tables import COLUMNS, fleet, problems, read_text, workbook

from capexopt import limits
from capexopt.errors import ScenarioError
from capexopt.scenario.register import read_register

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"


@pytest.fixture
def read(tmp_path):
    return partial(read_text, tmp_path)


EIA = {"capacity_column": "Nameplate Capacity (MW)", "owner_column": "Utility Name"}
REPD = {
    "capacity_column": "Installed Capacity (MWelec)",
    "owner_column": "Operator (or Applicant)",
    "where": {"Technology Type": ["Solar Photovoltaics"], "Development Status (short)": ["Operational"]},
}
WRI = {"capacity_column": "capacity_mw", "owner_column": "owner", "where": {"primary_fuel": ["Solar"]}}


@pytest.mark.parametrize(
    ("name", "options", "megawatts", "producers"),
    [
        ("eia860_3_3_Solar_Y2016.csv", EIA, 22121.9, 896),
        ("eia860_3_2_Wind_Y2021.xlsx", EIA | {"sheet": "Operable", "where": {"State": ["TX"]}}, 34371.0, 127),
        ("uk_repd_2021-06.csv", REPD, 8497.9, 527 + 9),
        ("wri_database_USA.csv", WRI, 37920.1, 1457 + 1),
    ],
)
def test_public_registers(name, options, megawatts, producers):
    if not (DATA / name).exists():
        pytest.skip(f"the public register {name} is not in ../shared/data")
    register = read_register(DATA / name, **options)
    assert sum(register.capacities) == pytest.approx(megawatts, abs=0.051)
    assert len(register.owners) == producers
    assert not any("of totals" in note for note in register.notes)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "content",
    [
        'Owner,MW\nÉole,"1,200.5"\nB,3\n',
        "sep=;\r\nPlants, 2020;\r\n\r\n OWNER ;m w\r\nÉole ;1.200,5\r\n;\r\nB;3\r\n",
        "Owner\tMW\rÉole\t1 200,5\rB\t3*\rC\tn/a\r* estimated",
        "MW|Owner\n1'200.5|Éole\nMW|Owner\n3000 kW|B\nFigures are provisional\n",
        'Owner, MW\n"Éole" , 1200\nB,3\nÉole,.5\n\nSource: Ministry, 2021\n',
        "Owner,MW\n,(kW)\nÉole,1200500\nB,3e3\n",
    ],
)
def test_ways_of_saving(read, content, encoding):
    assert fleet(read(content, encoding)) == {"Éole": 1200.5, "B": 3}


def test_excel_parquet_and_dataframe_agree(tmp_path):
    frame = pd.DataFrame({"Owner": ["A", None, "A", "B"], "MW": [1.234, 2, 4, None]})
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    frame.set_index("Owner").to_parquet(tmp_path / "a.parquet")
    for source in [frame, frame.convert_dtypes(), frame.set_index("Owner"), *tmp_path.iterdir()]:
        assert read_register(source, **COLUMNS).capacities == (5.234, 2)


def test_notes_say_what_was_read_and_left_out(read):
    content = "Title\nOwner,Fuel,MW\nA,sun,1\nB,gas,2\nC,sun,\n,sun,4\nTotal,,7\nSource: us\n"
    assert read(content, where={"Fuel": ["sun"]}).notes == (
        "Read plants.csv (UTF-8, split at commas, header in row 2): 2 rows, 5.0 MW, 2 producers.",
        "Left out 1 row of footnotes or headings (row 8).",
        "Left out 2 rows where 'Fuel' is not 'sun'.",
        "Left out 1 row with no capacity (row 5).",
        "Counted 1 row with no owner, as one producer a row (row 6).",
    )
    assert "Left out 1 row of totals (row 7)." in read(content).notes


def test_a_damaged_owner_name_gets_a_note(tmp_path):
    (path := tmp_path / "a.csv").write_bytes("Owner,MW\nSiëgé,1\nSiëg".encode() + b"\xe9,2\n")
    assert "split an owner in two: 'Siëg\ufffd'" in read_register(path, **COLUMNS).notes[-1]


def test_owners(read):
    content = "Owner,MW\nNA,1\nNone,20\n,4\nrow 4,8\n NA ,16\n"
    assert fleet(read(content)) == {"NA": 17, "None": 20, "row 4'": 4, "row 4": 8}
    assert read(content, owner_column=None).capacities == (1, 20, 4, 8, 16)
    assert fleet(read("Owner,MW\nÉ A,1\nE\u0301\xa0A,２．５")) == {"É A": 3.5}


@pytest.mark.parametrize(
    ("column", "unit", "expected"),
    [
        ("capacity_kw", None, 0.002),
        ("Size (GWp)", None, 2000),
        ("CapacityKW", None, 0.002),
        ("MW", "kW", 0.002),
    ],
)
def test_units(read, column, unit, expected):
    assert read(f"Owner,{column}\nA,2", capacity_column=column, unit=unit).capacities == (expected,)


def test_missing_and_wrong_units(read):
    assert "taken as MW" in read("Owner,Size\nA,2", capacity_column="size").notes[1]
    assert problems(read, "Owner,MWh\nA,2", capacity_column="MWh")[0].startswith("fleet.unit")
    assert problems(read, "Owner,MW\nA,2", unit="acres")[0].startswith("fleet.unit")


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("Owner,MW/A,10/B,20/Total,30", 30),
        ("Owner,MW/A,10/Total,10", 10),
        ("Owner,MW/Total,30/A,10/B,20", 30),
        ("Owner,MW/A,10/B,20/TOTAL,999", 30),
        ("Owner,MW/A,10/B,20/,30", 30),
        ("Owner,MW/A,10.4/B,20.4/Total (MW),31", 30.8),
        ("Owner,MW/A,10/A Total,10/B,5/B,6/B Total,11/Grand Total,21", 21),
        ("Owner,MW/A,10/B,20/Sub-total,30/C,5/Subtotal,5/Total,35", 35),
        ("Plant,Owner,MW/p,A,10/q,B,20/Total,,31", 30),
        ("Plant,Owner,MW/p,A,10/q,B,20/Total,2 owners,30", 30),
        ("Plant,Owner,MW/p,A,10/q,B,20/,,30/r,C,1/s,D,2/,,3/,,33", 33),
        ("Fuel,Owner,MW/sun,A,10/sun,B,20/sun,Total,30/gas,C,4/gas,Total,4/All,Total,34", 34),
        ("Plant,Owner,MW/p,A,10/q,B,20/Total Solar,,30", 30),
        ("Owner,MW/A,10/Total,7/B,20", 37),
        ("Owner,MW/A,10/B,20/Total,7", 37),
        ("Owner,MW/A,10/Total Solar,10/TotalEnergies,20", 40),
        ("Plant,Owner,MW/p,A,10/q,B,20/r,Total,30", 60),
        ("Plant,Owner,MW/p,A,10/q,B,20/r,Total Solar,30", 60),
        ("Plant,Owner,MW/p,A,10/q,B,20/r,,30", 60),
        ("Plant,Owner,MW/p,Total,50/q,B,20/,Total,70", 70),
        ("Owner,Repowering,MW/A,Partial,10/B,Total,20/C,Total,5", 35),
    ],
)
def test_totals_are_left_out_and_their_namesakes_kept(read, rows, expected):
    assert sum(read(rows.replace("/", "\n")).capacities) == pytest.approx(expected)


def test_a_row_that_may_be_a_stale_total_is_an_error(read):
    assert "row 4, which is labelled as a total" in problems(read, "Owner,MW\nA,10\nB,20\nTotal,25")[0]


def test_filters(read):
    content = "Owner,Year,Built,MW\nA,2016,TRUE,1\nB,2016.0,no,2\nC D,2017,Yes,4\nE,2018,no,bad\n"
    assert read(content, where={"year": [2016]}).owners == ("A", "B")
    assert read(content, where={"Year": ["2016"], "Built": [True]}).owners == ("A",)
    assert read(content, where={"Owner": ["c  d", "a"]}).owners == ("A", "C D")
    problem = problems(read, content, where={"Year": [1999]})[0]
    assert problem.startswith("fleet.where: plants.csv")
    assert all(year in problem for year in ["2016", "2017", "2018"])


def test_a_filter_finds_a_year_that_a_spreadsheet_saved_with_a_thousands_comma(read):
    content = 'Owner,Year,MW\nA,2016,1\nB,"2,016",2\nC,"2,017",4\nD,"20,16",8\n'
    assert read(content, where={"Year": [2016]}).owners == ("A", "B")


def test_unknown_columns_are_reported_together_with_the_nearest(read):
    found = problems(read, "Title\nSite,Owners,Size (MW)\np,A,1", where={"Sites": ["p"]})
    assert [re.search(r"^(\S+):.*nearest: '(.*?)'", each).groups() for each in found] == [
        ("fleet.capacity_column", "Size (MW)"),
        ("fleet.where", "Site"),
        ("fleet.owner_column", "Owners"),
    ]


def test_bad_capacities_name_their_rows(read):
    found = problems(read, "Owner,MW\nA,-1\nB,inf\nC,5-10\nD,1\nE,1e999\nF,lots")
    assert [re.search(r"row (\d)", each)[1] for each in found] == ["2", "3", "4", "6", "7"]


@pytest.mark.parametrize("template", ['Owner,MW\nA,"{}"\nB,"2,500"', "Owner;MW\nA;{}\nB;2.500"])
def test_an_ambiguous_number_is_an_error_whose_remedies_work(read, template):
    content = template.format("1,234" if "2,500" in template else "1.234")
    problem = problems(read, content)[0]
    large, small = re.search(r'Set decimal to "(.)" for the first or to "(.)" for', problem).groups()
    assert read(content, decimal=large).capacities == (1234, 2500)
    assert read(content, decimal=small).capacities == (1.234, 2.5)
    assert read(template.format(f"1234{large}0")).capacities == (1234, 2500)
    assert read(template.format(f"1{small}2340")).capacities == (1.234, 2.5)


def test_a_point_in_a_comma_separated_file_is_decimal(read):
    assert read("Owner,MW\nA,1.234").capacities == (1.234,)
    assert read("MW\n1,5\n2,25", owner_column=None).capacities == (1.5, 2.25)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("Owner,MW\n", "no plant"),
        ("Owner,MW\nA,1,234", "more cells"),
        ('Owner,MW\n"A,1\nB,2\n', "line 2"),
        ("Owner,MW,MW\nA,1,2", "2 columns named"),
        ("PK\x03\x04 cut short", "damaged"),
        ("\0\0\1\2", "format"),
    ],
)
def test_broken_files(read, content, message):
    assert message in problems(read, content)[0]


def test_sheets(tmp_path):
    old, new = [["Owner", "MW"], ["A", 1]], [["Title"], ["Owner", "MW"], ["B", 2]]
    one = workbook(tmp_path / "one.xlsx", About=[["Read me"]], New=new)
    two = workbook(tmp_path / "two.xlsx", Old=old, New=new)
    assert "sheet 'New'" in read_register(one, **COLUMNS).notes[0]
    assert read_register(two, sheet=" new", **COLUMNS).owners == ("B",)
    for sheet in [None, "Newer"]:
        (problem,) = problems(read_register, two, sheet=sheet, **COLUMNS)
        assert re.match(r"fleet.sheet: two.xlsx.*'New'", problem)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("limit", ["TABLE_BYTES", "TABLE_ROWS", "TABLE_COLUMNS", "PRODUCERS"])
def test_limits(tmp_path, monkeypatch, limit, suffix):
    frame = pd.DataFrame({"Owner": list("ABCD"), "MW": 1, "Fuel": "sun"})
    path = tmp_path / f"plants.{suffix}"
    getattr(frame, f"to_{suffix.replace('xlsx', 'excel')}")(path, index=False)
    monkeypatch.setattr(limits, limit, 2)
    assert "more than 2 " in problems(read_register, path, **COLUMNS)[0]


def test_the_unpacked_size_is_limited(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_BYTES", 100_000)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * 200_000)
    pd.DataFrame({"Owner": ["A" * 200_000], "MW": 1}).to_parquet(tmp_path / "a.parquet")
    for path in tmp_path.iterdir():
        assert "unpacked" in problems(read_register, path, **COLUMNS)[0]


def test_a_large_register_is_read_quickly(read):
    content = "Plant,Owner,MW\n" + "".join(f"p{i},o{i % 5000},{i % 977}.5\n" for i in range(100_000))
    start = time.process_time()
    assert len(read(content).owners) == 5000
    assert time.process_time() - start < 5


PIECES = st.sampled_from(
    [*',;\t\n\n\r"*-.e ', "Owner", "MW", "Total", "1", "234", "1e308", "kW", "²", "٣", "A"]
)
TEXTS = st.lists(PIECES, max_size=6).map("".join)
CELLS = st.one_of(TEXTS, st.none(), st.floats(), st.integers(), st.booleans(), st.dates(), st.decimals())
SOURCES = st.one_of(
    st.binary(max_size=60),
    st.lists(TEXTS, max_size=8).map(lambda rows: ("Owner,MW\n" + "\nA,".join(rows)).encode()),
    st.lists(st.tuples(CELLS, CELLS), max_size=6).map(
        lambda rows: pd.DataFrame(rows, columns=["Owner", "MW"], dtype=object)
    ),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=400)
@given(
    source=SOURCES,
    owner=st.sampled_from([None, "Owner", "MW"]),
    unit=st.sampled_from([None, None, "GW", ""]),
    where=st.sampled_from([None, None, {"Owner": ["A", 1, True]}, {"MW": []}]),
)
def test_any_input_gives_a_register_or_a_scenario_error(tmp_path_factory, source, owner, unit, where):
    if isinstance(source, bytes):
        content, source = source, tmp_path_factory.getbasetemp() / "fuzz.csv"
        source.write_bytes(content)
    try:
        register = read_register(source, capacity_column="MW", owner_column=owner, unit=unit, where=where)
    except ScenarioError as error:
        found = error.problems
    else:
        assert len(set(register.owners)) == len(register.capacities) > 0
        assert all(0 <= capacity < float("inf") for capacity in register.capacities)
        return
    assert found
    assert all(problem.startswith("fleet.") and problem.endswith(".") for problem in found)
