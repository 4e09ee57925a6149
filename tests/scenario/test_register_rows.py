"""What a register's rows mean: merged and blank cells, a plant's units, shares and placeholders."""

import random
from functools import partial

import numpy as np
import openpyxl
import pandas as pd
import pytest
from markets import paper
from saved_tables import COLUMNS, WORKBOOKS, Shown, fleet, ods_from_xml, problems, read_text, said, workbook

from capexopt.scenario.files import from_data, to_data
from capexopt.scenario.register import read_register

OUTLINE = (
    "State,Owner,Plant,MW\nNorth,Alder,A1,100\n,,A2,210\n,Beacon,B1,50\n"
    ",,B2,70\nSouth,Corvid,C1,40\nNorth,Delta,D1,15"
)
NORTH = {"Alder": 310, "Beacon": 120, "Delta": 15}
IN_NORTH = {"where": {"State": ["North"]}}


@pytest.fixture
def read(tmp_path):
    return lambda rows, **keys: read_text(tmp_path, rows.replace(" // ", "\n"), **keys)


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_a_merged_cell_holds_for_all_its_rows(tmp_path, suffix):
    rows = [[cell or None for cell in line.split(",")] for line in OUTLINE.split("\n")]
    path = workbook(tmp_path / f"a.{suffix}", ["A2:A5", "B2:B3", "B4:B5"], Plants=rows)
    assert fleet(read_register(path, **COLUMNS, **IN_NORTH)) == NORTH


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_a_merged_capacity_counts_once(tmp_path, suffix):
    save = partial(workbook, tmp_path / f"a.{suffix}")
    units = [["Owner", "Unit", "MW"], ["A", "G1", 300], [None, "G2", None], ["B", "G1", 50]]
    assert fleet(read_register(save(["A2:A3", "C2:C3"], Plants=units), **COLUMNS)) == {"A": 300, "B": 50}
    joint = [["Owner", "Part", "MW"], ["A", Shown(0.6), 300], ["B", Shown(0.4), None]]
    path = save(["C2:C3"], Plants=joint)
    assert "one merged capacity" in problems(read_register, path, **COLUMNS)[0]
    assert fleet(read_register(path, **COLUMNS, share_column="Part")) == {"A": 180, "B": 120}


def test_blanks_that_may_mean_the_same_need_the_key(read):
    (problem,) = problems(read, OUTLINE, **IN_NORTH)
    assert "'State' in row 3, 4, 5 and 'Owner' in row 3, 5" in problem
    assert 'fill_down = ["State", "Owner"]' in problem
    assert "fill_down" in problems(read, OUTLINE)[0]
    assert fleet(read(OUTLINE, **IN_NORTH, fill_down=("State", "Owner"))) == NORTH
    assert fleet(read(OUTLINE, **IN_NORTH, fill_down=())) == {"Alder": 100, "Delta": 15}
    assert "count a plant again" in problems(read, OUTLINE, fill_down=("MW",))[0]


def test_filling_down_from_a_heading_and_past_a_subtotal(read):
    rows = "State,Owner,MW // North,, // ,A,10 // ,B,20 // ,,30 // South,, // ,C,5"
    assert fleet(read(rows, **IN_NORTH, fill_down=("State", "Owner"))) == {"A": 10, "B": 20}


def test_ditto_marks_and_stray_blanks(read):
    assert fleet(read("Owner,MW // A,1 // 〃,2 // B,4 // do.,8")) == {"A": 3, "B": 12}
    assert fleet(read("Owner,Old,MW // A,Y,1 // B,,2 // C,Y,4 // D,,8", where={"Old": [True]})) == {
        "A": 1,
        "C": 4,
    }
    assert "set fill_down" in said(read("Plant,Owner,MW // p,A,1 // q,,2 // r,B,4"))


UNITS = (
    "Owner;Unit;Code;MW;Fuel // A;Ash;;300;Water // ;Ash H1;AH1;100; // ;Ash H2;AH2;200; // "
    "B;Birch;;110;Water // ;Birch H1;BM1;50; // ;Birch H2;BM2;60;"
)


@pytest.mark.parametrize(
    "rows",
    [
        UNITS,
        "Owner;Unit;MW // ;H1;100 // ;H2;200 // A;Ash;300 // ;G1;50 // ;G2;60 // B;Birch;110",
        "Owner;Unit;MW // A;Ash;300 // ;H1;100 // ;H2;200 // B;Birch;110 // ;G1;110",
        "Owner;Unit;MW // A;Ash;300 // A;Ash 1;100 // A;Ash 2;200 // B;Birch;110",
        "Owner;Unit;MW // A;Ash 1;100 // A;Ash 2;200 // A;Ash;300 // B;Birch;110",
        "Owner;Name;MW // A;Ash;300 // A;Unit 1;100 // A;Unit 2;199,6 // B;Birch;110 // B;Unit 1;110",
        "Owner;Level;MW // A;Plant;300 // A;Unit;100 // A;Unit;200 // B;Plant;110 // B;Unit;50 // B;Unit;60",
        "Owner;Plant;No;MW // A;Ash;;300 // A;Ash;1;150 // A;Ash;2;150 // B;Birch;;110",
        "Name;Owner;MW // Ash;A;300 // H1;A;100 // H2;A;200 // Birch;B;110 // G1;B;50 // G2;B;60",
        "Name;Owner;MW // H1;A;100 // H2;A;200 // Ash;A;300 // G1;B;50 // G2;B;60 // Birch;B;110",
        "No;Owner;MW // 1;A;300 // 1.1;A;100 // 1.2;A;200 // 2;B;110 // 2.1;B;50 // 2.2;B;60",
        "Plant;Owner;MW // Ash;;290 // ;A;200 // ;B;90 // Birch;;120 // ;A;100 // ;B;20",
    ],
)
def test_a_plant_and_its_units_count_once(read, rows):
    register = read(rows)
    assert fleet(register) == {"A": 300, "B": 110}
    assert 'parts = "none"' in said(register)


def test_units_under_filters_and_keys(read):
    assert fleet(read(UNITS, where={"Fuel": ["Water"]})) == {"A": 300, "B": 110}
    assert fleet(read(UNITS, where={"Code": ["AH1", "BM2"]})) == {"A": 100, "B": 60}
    assert fleet(read(UNITS, fill_down=("Owner",))) == {"A": 300, "B": 110}
    assert read(UNITS, owner_column=None).capacities == (300, 110)
    assert fleet(read(UNITS, parts="none", fill_down=("Owner",))) == {"A": 600, "B": 220}


def test_units_that_do_not_add_up_stop_the_reading(read):
    rows = UNITS + " // C;Cedar;;90;Water // ;Cedar H1;C1;40; // ;Cedar H2;C2;30;"
    assert "row 8 has 90 MW and row 9, 10 70 MW" in problems(read, rows)[0]
    assert fleet(read(rows, parts="below")) == {"A": 300, "B": 110, "C": 90}


def test_one_sum_under_blanks_could_be_either(read):
    rows = "Owner,Plant,MW // A,x,100 // ,y,50 // ,z,50 // B,w,7"
    assert problems(read, rows)[0].startswith("fleet.parts")
    assert fleet(read(rows, parts="below")) == {"A": 100, "B": 7}
    assert fleet(read(rows, fill_down=("Owner",))) == {"A": 200, "B": 7}


@pytest.mark.parametrize("rows", [40, 400, 4000])
def test_sums_by_chance_drop_nothing(rows):
    chance = random.Random(rows)
    table = pd.DataFrame(
        {
            "Owner": [f"o{k // 8}" for k in range(rows)],
            "Plant": [f"p{k // 3}x{chance.choice(['', ' II', ' North'])}" for k in range(rows)],
            "Remark": [chance.choice(["", "new"]) for _ in range(rows)],
            "MW": [chance.choice([5, 5, 10, 10, 15, 20]) for _ in range(rows)],
        }
    )
    assert sum(read_register(table, **COLUMNS).capacities) == table["MW"].sum()


def owned(*owners, **keys):
    return read_register(pd.DataFrame({"Owner": owners, "MW": 100}), **COLUMNS, **keys)


@pytest.mark.parametrize(
    "cell",
    [
        *["A Co [60%]; B, Inc. [40%]", "A Co (60%); B, Inc. (40%)", "A Co [60.0%]; B, Inc. [40.00%]"],
        *[
            "60% A Co, 40% B, Inc.",
            "A Co 60 % / B, Inc. 40 %",
            "A Co: 60%\nB, Inc.: 40%",
            "A Co (60%); B, Inc.",
        ],
        *["A Co (60,0%) and B, Inc. (40,0%)", "A Co - 60%, B, Inc. - 40%", "A Co (60); B, Inc. (40)"],
        *["A Co (3/5) & B, Inc. (2/5)", "A Co（60%）、B, Inc.（40%）", "A Co (0.6) + B, Inc. (0.4)"],
    ],
)
def test_shares_in_the_owners_cell(cell):
    register = owned("A Co", cell, "B, Inc. [100%]")
    assert fleet(register) == pytest.approx({"A Co": 160, "B, Inc.": 140})
    assert "shares = false" in said(register)
    assert cell in owned(cell, shares=False).owners


def test_shares_that_do_not_make_a_whole():
    assert fleet(owned("A [60%]; B [25%]")) == pytest.approx({"A": 60, "B": 25, "row 1": 15})
    assert owned("A [33%]; B [33%]; C [33%]").capacities == pytest.approx([100 / 3] * 3)
    assert fleet(owned("A [70%]; Other [30%]")) == pytest.approx({"A": 70, "row 1": 30})
    assert "row 1, which has shares that add up to 120%" in problems(owned, "A [60%]; B [60%]")[0]


@pytest.mark.parametrize(
    "name", ["100% Solar Ltd", "Solar 100% GmbH", "Wind Farm (2)", "A / B", "A (1) B (2)"]
)
def test_names_that_only_look_like_shares(name):
    assert owned(name).owners == (name,)


@pytest.mark.parametrize("shares", [("60", "40", "100"), ("0.6", "0.4", "1"), ("60%", "40 %", "")])
def test_a_column_of_shares(read, shares):
    rows = "Plant,Owner,Share,MW // p,A,{},200 // p,B,{},200 // q,B,{},50".format(*shares)
    assert fleet(read(rows)) == fleet(read(rows, share_column="Share")) == {"A": 120, "B": 130}
    assert fleet(read(rows, shares=False)) == {"A": 200, "B": 250}


def test_a_column_of_shares_that_may_be_applied_already(read):
    assert "equal shares in row 2, 3" in problems(read, "Owner,Stake,MW // A,50,200 // B,50,200")[0]
    net = read("Owner,Stake,MW // A,60,120 // B,40,80")
    assert fleet(net) == {"A": 120, "B": 80}
    assert "share_column" in said(net)
    assert fleet(read("Owner,Part,MW // A; B,60; 40,200", share_column="Part")) == {"A": 120, "B": 80}
    assert "'140' in row 2" in problems(read, "Owner,Part,MW // A,140,200", share_column="Part")[0]


def test_placeholders_are_no_owners():
    names = ["n/a", "N/A", "-", "—", "?", "Unknown", "(unknown)", "TBD", "Not available", "k.A.", "Various"]
    register = owned("Alder", *names, *names)
    assert len(register.owners) == 1 + 2 * len(names)
    assert "Set no_owner" in said(register)
    assert fleet(owned("Unknown", "Unknown", no_owner=())) == {"Unknown": 200}
    assert owned("Unknown Energy", "Otherworld Wind").owners == ("Unknown Energy", "Otherworld Wind")


def test_a_name_that_holds_most_of_the_fleet_gets_a_note():
    assert "'Farmer' holds 67%" in said(owned("Farmer", "Farmer", "A"))
    assert owned("Farmer", "Farmer", "A", no_owner=("farmer",)).owners == ("row 1", "row 2", "A")


def test_excels_escaped_line_end_makes_no_second_owner(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx", Plants=[["Owner", "MW"], ["A", 1], ["A_x000D_", 2], ["A_x000D_\n", 4]]
    )
    assert fleet(read_register(path, **COLUMNS)) == {"A": 7}


def table_fleet(**keys):
    frame = pd.DataFrame(
        {"Owner": ["A", "B", "n/a"], "Year": [1, 2, 3], "Built": [True, True, False], "MW": 5}
    )
    return paper(fleet={"kind": "table", "file": frame, **COLUMNS, **keys})


@pytest.mark.parametrize(
    "where",
    [
        {"Owner": np.array(["A", "B"])},
        {"Year": np.arange(1, 3)},
        {"Year": [np.int64(1), np.float32(2)]},
        {"Owner": pd.Series(["A", "B"]).unique()},
        {"Built": np.True_},
        {"Built": [np.True_]},
    ],
)
def test_filters_take_numpy_values(where):
    assert table_fleet(where=where).fleet.owners == ("A", "B")


def test_keys_and_what_was_inferred_survive_saving():
    scenario = table_fleet(decimal="comma", fill_down="Year", parts="none", shares=False, header=0)
    restored = from_data(to_data(scenario))
    assert restored.fleet.notes == scenario.fleet.notes
    assert "Set no_owner" in restored.fleet.notes[-1]
    assert (restored.fleet.decimal, restored.fleet.fill_down) == (",", ("Year",))


@pytest.mark.parametrize(
    "keys",
    [
        *[
            {"decimal": ";"},
            {"encoding": "klingon"},
            {"encoding": "hex"},
            {"separator": "ab"},
            {"header": "top"},
        ],
        *[
            {"fill_down": 3},
            {"fill_down": ["Nope"]},
            {"parts": "beside"},
            {"parts": "below"},
            {"shares": "no"},
        ],
    ],
)
def test_a_bad_key_is_named(keys):
    (problem,) = problems(table_fleet, **keys)
    assert problem.startswith(f"fleet.{next(iter(keys))} ")


def test_shares_in_rows_of_their_own(read):
    assert fleet(read("Owner,MW // A (60%),200 // B (40%),200")) == {"A": 120, "B": 80}
    assert fleet(read("Owner,MW // A (60%),120 // B (40%),80")) == {"A": 120, "B": 80}
    assert "equal shares in row 2, 3" in problems(read, "Owner,MW // A (50%),100 // B (50%),100")[0]
    by_owner = "Owner,Share,MW // A,60,200 // A,100,10 // B,100,20 // B,40,200"
    assert fleet(read(by_owner)) == {"A": 130, "B": 100}
    assert fleet(read("Owner,Share,MW // A; B,60; 40,200")) == {"A": 120, "B": 80}


def test_owners_without_a_share_among_those_with_one():
    register = owned("A [60%]; B [40%]", "A; B", "A [unknown %]")
    assert fleet(register) == {"A": 210, "B": 90}
    assert "divide the rest equally in 1 row" in said(register)


def test_a_filter_on_the_owner_keeps_its_part_of_a_shared_plant():
    assert fleet(owned("A", "A [60%]; B [40%]", "B", where={"Owner": ["a"]})) == {"A": 160}


def test_units_that_add_up_only_sometimes_get_a_note(read):
    register = read(
        "Owner,Plant,MW // A,Ash,30 // A,Ash 1,10 // A,Ash 2,20 // B,Elm,9 // B,Elm 1,2 // B,Elm 2,3"
    )
    assert sum(register.capacities) == 74
    assert 'set parts = "below"' in said(register)


def test_a_gap_in_a_column_of_remarks_frames_no_plant(read):
    assert sum(read("Owner,Tilt,MW // A,,30 // A,25,10 // A,25,20 // B,,7").capacities) == 67


@pytest.mark.parametrize("label", ["All", "Gesamtergebnis", "Eindtotaal", "総計", "Общий итог"])
def test_a_pivot_tables_total_is_left_out(read, label):
    assert fleet(read(f"Owner,MW // A,70 // B,20 // C,15 // {label},105")) == {"A": 70, "B": 20, "C": 15}


def test_all_beside_a_name_is_no_total(read):
    rows = "Plant,Owner,Units,MW // Ash,A,1,10 // Birch,B,2,20 // Cedar,C,All,30 // Dale,D,1,45"
    assert fleet(read(rows))["C"] == 30


def test_totals_that_no_label_gives_away_are_not_counted_in_silence(read):
    rows = "Owner,MW // A,70 // B,20 // C,15 // Jumlah,105"
    assert "Row 5 is counted as a plant, though it is as large as all the others" in said(read(rows))
    assert "as large as" not in said(read(rows.replace("105", "104")))
    pivot = "Owner,MW // North,90 // Ash,70 // Birch,20 // South,15 // Cedar,15 // Grand Total,105"
    assert "210 MW in its rows, but a total of 105 MW in row 7" in problems(read, pivot)[0]
    assert "Check that no row is a subtotal" in said(read(pivot.replace("South,15 // ", "")))
    assert sum(read("Owner,MW // A,300 // B,200 // C,400 // Total plants,3").capacities) == 900
    assert "subtotal" not in said(read("Owner,MW // A,7 // B,3 // Subtotal,10 // C,6 // D,4 // Subtotal,10"))


@pytest.mark.parametrize("heading", ["Shareholding (%)", "Owner %", "Percent", "OwnerShare", "% held"])
def test_shares_are_found_under_their_usual_headings(read, heading):
    rows = "Plant,Owner,MW,{} // Ash,A,100,60 // Ash,B,100,40 // Birch,A,50,100"
    assert fleet(read(rows.format(heading))) == {"A": 110, "B": 40}
    assert fleet(read(rows.format("Efficiency %"))) == {"A": 150, "B": 100}


def test_a_column_of_shares_works_with_filters_and_fill_down_and_has_one_scale(read):
    assert fleet(read("Owner,MW,Share // A / B,100,60 / 40 // A,50,100", where={"Owner": ["A"]})) == {
        "A": 110
    }
    filled = read("Owner,MW,Share // A,100,60 // ,50,", share_column="Share", fill_down=["Owner", "Share"])
    assert fleet(filled) == {"A": 90}
    small = read("Owner,MW,Share // A,100,99 // B,100,0.5 // C,100,0.5", share_column="Share")
    assert fleet(small) == {"A": 99, "B": 0.5, "C": 0.5}
    mixed = "Owner,MW,Share // A,100,0.6 // B,100,0.4 // C,100,100"
    assert "has fractions in row 2, 3, and percentages too" in problems(read, mixed, share_column="Share")[0]


@pytest.mark.parametrize("cell", ['"350\n350"', "approx. 300 MW"])
def test_a_first_capacity_that_is_no_number_is_refused(read, cell):
    rows = f"Owner,Size (MW) // A,{cell} // B,10 // C,20"
    assert "in row 2, which is not a number" in problems(read, rows, capacity_column="Size (MW)")[0]


def test_the_column_of_units_is_the_capacitys_own(read):
    read = partial(read, capacity_column="Size")
    assert fleet(read("Owner,Inverter,Inverter unit,Size,Unit // A,500,kW,100,MW")) == {"A": 100}
    assert fleet(read("Owner,Size,Unit // A,100,MW // B,500,kW // C,,n/a")) == {"A": 100, "B": 0.5}
    assert fleet(read("Y,Unit,Owner,Size,Capacity unit // 50.2,1,A,500,kW")) == {"A": 0.5}
    assert "several columns of units" in problems(read, "Owner,Size,Unit 1,Unit 2 // A,100,kW,MW")[0]


@pytest.mark.parametrize("suffix", WORKBOOKS)
def test_a_unit_in_a_cells_format_counts(tmp_path, suffix):
    rows = [["Owner", "Size"], ["A", Shown(150, 'General "MW"')], ["B", Shown(50, r"#,##0\ \k\W")]]
    path = workbook(tmp_path / f"a.{suffix}", Plants=rows)
    assert fleet(read_register(path, **COLUMNS | {"capacity_column": "Size"})) == {"A": 150, "B": 0.05}


@pytest.mark.parametrize(
    "shown", ['0" thousand kW"', '0" x 1000 kW"', '0"万kW"', '0.0,"kW"', '[<1]0"kW";0"MW"']
)
def test_a_format_that_is_more_than_a_unit_leaves_the_heading_in_force(tmp_path, shown):
    path = workbook(tmp_path / "a.xlsx", Plants=[["Owner", "MW"], ["A", Shown(5, shown)]])
    assert fleet(read_register(path, **COLUMNS)) == {"A": 5}


def test_a_unit_that_an_ods_file_shows_for_thousands_is_not_the_numbers(tmp_path):
    scale = (
        '<n:number xmlns:n="urn:oasis:names:tc:opendocument:xmlns:datastyle:1.0" n:display-factor="1000"/>'
    )
    names = "".join(f"<t:table-cell><x:p>{name}</x:p></t:table-cell>" for name in ("Owner", "kW"))
    cells = '<t:table-cell><x:p>A</x:p></t:table-cell><t:table-cell o:value-type="float" o:value="5000">'
    rows = (
        f"<t:table-row>{names}</t:table-row><t:table-row>{cells}<x:p>5 MW</x:p></t:table-cell></t:table-row>"
    )
    path = ods_from_xml(tmp_path / "a.ods", f"{scale}<t:table>{rows}</t:table>")
    assert fleet(read_register(path, **COLUMNS | {"capacity_column": "kW"})) == {"A": 5}


def test_a_spreadsheets_first_days_are_doubted_as_dates(read):
    register = read("Owner,MW,Year // A,1,01/01/1900 // B,2,1905-07-08 // C,4,2015", year_column="Year")
    assert register.first_year_capacities == (2, 4)
    assert "date in 1905" in said(register)


def test_rows_that_a_sheet_hides_count_with_a_note(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Plants=[["Owner", "MW"], ["A", 5], ["B", 7], ["C", 9]])
    assert "hides" not in said(read_register(path, **COLUMNS))
    book = openpyxl.load_workbook(path)
    book.active.row_dimensions[3].hidden = book.active.row_dimensions[9].hidden = True
    book.save(path)
    register = read_register(path, **COLUMNS)
    assert sum(register.capacities) == 21
    assert "filters out are read too (row 3)" in said(register)


@pytest.mark.parametrize(
    ("rows", "keys"),
    [
        ("Owner,MW,Share // B,1200,99.2 // A,1200,0.8 // B,900,99.5 // A,900,0.5", {"share_column": "Share"}),
        ("Owner,MW // A (60%),60 // B (40%),40 // C,70", {}),
        ("Owner,MW // A; B,100 // A,10 // C [60%]; D [40%],70", {}),
    ],
)
def test_a_filter_does_not_change_how_shares_are_read(read, rows, keys):
    assert fleet(read(rows, where={"Owner": ["A"]}, **keys)) == {"A": fleet(read(rows, **keys))["A"]}


def test_bad_shares_in_rows_that_are_left_out_do_not_matter(read):
    keys = {"where": {"State": ["TX"]}}
    assert fleet(read("Owner,MW,State // A,5,TX // B [70%]; C [70%],9,OK", **keys)) == {"A": 5}
    rows = "Owner,MW,State,Share // A,5,TX,0.5 // B,9,OK,some // C,9,OK,9999"
    assert fleet(read(rows, share_column="Share", **keys)) == {"A": 2.5}


def test_a_decimal_comma_in_a_share_does_not_split_its_owner(read):
    rows = "Owner;MW;Share // Alba, S.A.;300;33,67 // Brisa, S.A.;300;66,33"
    assert fleet(read(rows, share_column="Share")) == pytest.approx(
        {"Alba, S.A.": 101.01, "Brisa, S.A.": 198.99}
    )
    assert fleet(read("Owner;MW;Share // A, B;300;60, 40", share_column="Share")) == {"A": 180, "B": 120}


def test_cells_that_shift_into_a_blank_last_column_are_refused_and_padding_is_not(read):
    usual = "Owner,Units,MW,Notes // B,1,70, // C,1,45,old"
    assert "more cells in row 4" in problems(read, f"{usual} // A, Inc.,2,500,")[0]
    assert fleet(read(f"{usual} // A,2,500,,")) == {"B": 70, "C": 45, "A": 500}


def test_a_second_header_must_have_the_same_columns(read):
    first = "Plant,Owner,MW // Ash,A,100"
    assert (
        "another header in row 3, with 'Plant'" in problems(read, f"{first} // Owner,Plant,MW // A,Oak,45")[0]
    )
    assert fleet(read(f"{first} // Plant,Owner (continued),MW // Oak,A,45")) == {"A": 145}


def test_subtotals_named_for_their_group_are_left_out_of_two_columns(read):
    rows = "Owner,MW // A,100.4 // B,70.4 // Total solar,171 // C,450 // Total nuclear,450 // Total Energy,31"
    assert fleet(read(rows)) == {"A": 100.4, "B": 70.4, "C": 450, "Total Energy": 31}


@pytest.mark.parametrize(
    ("ending", "more"), [("Total,170 // Max,100", {}), ("Min,70 // Average,85", {}), ("Max,9", {"Max": 9})]
)
def test_means_and_extremes_at_the_end_are_no_owners(read, ending, more):
    assert fleet(read(f"Owner,MW // A,100 // B,70 // {ending}")) == {"A": 100, "B": 70} | more


def test_keys_that_change_nothing_are_noted(read):
    assert "no_owner names 'Unkown'" in said(read("Owner,MW // A,1 // Unknown,2", no_owner=["Unkown"]))
    sized = "Owner,Size // A,500 kW // B,2 MW"
    assert "Cells that name MW keep that unit" in said(read(sized, capacity_column="Size", unit="kW"))
    assert "taken as MW" not in said(read(sized, capacity_column="Size"))


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
@pytest.mark.parametrize(("shown", "is_noted"), [("#,##0.0,", True), ("#,##0.0", False)])
def test_numbers_that_are_shown_in_thousands_are_noted(tmp_path, suffix, shown, is_noted):
    path = workbook(tmp_path / f"a.{suffix}", Plants=[["Owner", "MW"], ["A", Shown(5000, shown)]])
    assert ("in thousands" in said(read_register(path, **COLUMNS))) == is_noted
