"""Tables of runs, from files and DataFrames."""

import json

import pandas as pd
import pytest
from markets import ROOT, paper, policy
from saved_tables import WORKBOOKS, Shown, problems, workbook

import capexopt
from capexopt.cli import main
from capexopt.cli.run_table import read_runs
from capexopt.solving.settings import Settings
from capexopt.studies.sweep_folder import SweepFolder
from capexopt.studies.sweep_runs import list_runs
from capexopt.tables import Options

SOLAR = str(ROOT / "models" / "solar.toml")
COST = "technology.install_cost"


@pytest.fixture
def read(tmp_path):
    def read(content, saved_as="utf-8", **options):
        (tmp_path / "runs.csv").write_bytes(content.replace(" // ", "\n").encode(saved_as))
        return read_runs(tmp_path / "runs.csv", paper(), Options(**options, as_flags=True))

    return read


def values(runs, key):
    return [change.get(key) for change in runs.changes]


def rates(runs):
    return [paper().replace(change).discount_rate for change in runs.changes]


def test_cells_shown_as_percentages_are_solved_so(tmp_path):
    rows = [["name", "discount_rate (%)"], ["low", Shown(0.05)], ["high", Shown(0.08)]]
    path = workbook(tmp_path / "runs.xlsx", Runs=rows)
    assert main(["sweep", SOLAR, "--table", str(path), "--out", str(tmp_path / "out")]) == 0
    assert pd.read_csv(tmp_path / "out" / "runs.csv")["built_mw"].tolist() == pytest.approx(
        [124_827, 104_838], abs=1
    )


@pytest.mark.parametrize("suffix", WORKBOOKS)
@pytest.mark.parametrize(("unit", "plain"), [("", 0.08), (" (%)", 8), (" [%/year]", 8), (" (1/year)", 0.08)])
def test_percentages_in_every_workbook(tmp_path, suffix, unit, plain):
    path = workbook(
        tmp_path / f"a.{suffix}", Runs=[[f"discount_rate{unit}"], [Shown(0.07)], [plain], ["7,5 %"]]
    )
    assert rates(read_runs(path, paper(), Options())) == pytest.approx([0.07, 0.08, 0.075])


def test_a_fraction_under_a_percent_heading_could_be_either(read):
    assert (
        "0.05 in row 2, which could be 0.05% or 5%" in problems(read, "discount_rate (%) // 0.05 // 0.08")[0]
    )
    assert rates(read("discount_rate (%) // 0.5 // 2")) == pytest.approx([0.005, 0.02])


def test_the_whole_file_shows_its_decimal_mark(read):
    runs = read(
        f"discount_rate;{COST} (USD/kW);fleet.capacity // 0,05;1.250;30.000 MW // 0,08;1.400;45.000 MW"
    )
    assert runs.changes[0] == {"discount_rate": 0.05, COST: "1250 USD/kW", "fleet.capacity": "30000 MW"}
    assert "Set --decimal" in runs.notes[0]
    runs = read(f'name,{COST} (USD/kW) // low,"1,250.50" // high,"1,400.00"')
    assert values(runs, COST) == ["1250.5 USD/kW", "1400.0 USD/kW"]
    assert values(read(f'{COST},horizon // "$1,250/kW",12.5'), COST) == ["$1250/kW"]


def test_a_number_that_nothing_settles_is_named(read):
    content = "name;fleet.capacity // 1.500;30.000"
    assert "'30.000' in row 2 of 'fleet.capacity', which could be 30000 or 30" in problems(read, content)[0]
    assert read(content, decimal=",").changes == [{"name": "1.500", "fleet.capacity": 30000}]


def test_values_that_are_not_plain_numbers(read):
    runs = read(
        'fleet.capacities;horizon (year);technology.operating_cost // [1,200];.5;"{0 = 15, 5 = 12.5}"'
    )
    assert list(runs.changes[0].values()) == [[1, 200], "0.5 year", {"0": 15, "5": 12.5}]


@pytest.mark.parametrize(
    "content",
    [
        f"name,{COST} // ,USD/kW // a,900",
        f"name,{COST} // ,[USD/kW] // a,900",
        f"My runs // // name,{COST} (USD/kW) // Name,Kosten (USD/kW) // a,900",
        "name,technology // ,install_cost (USD/kW) // a,900",
    ],
)
def test_headers_of_two_rows(read, content):
    assert read(content.replace("// //", "//  //")).changes == [{"name": "a", COST: "900 USD/kW"}]


def test_a_title_empty_rows_and_blank_cells(read):
    runs = read("My runs //  // Name; HORIZON ; // a;30 years; // ;; // b;; // ", "utf-16")
    assert runs.changes == [{"Name": "a", "HORIZON": "30 years"}, {"Name": "b"}]


def test_merged_cells_and_filling_down(tmp_path, read):
    path = workbook(tmp_path / "a.xlsx", ["A2:A3"], Runs=[["horizon", "name"], [10, "a"], [None, "b"]])
    assert values(read_runs(path, paper(), Options()), "horizon") == [10, 10]
    assert values(read("horizon,name // 10,a // ,b"), "horizon") == [10, None]
    assert values(read("horizon,name // 10,a // ,b", fill_down=("horizon",)), "horizon") == [10, 10]


def test_the_sheet_with_keys_is_read(tmp_path):
    sheets = {"About": [["Read me"], ["first"]], "A": [["horizon"], [5]], "B": [["horizon"], [6]]}
    path = workbook(tmp_path / "a.xlsx", **sheets)
    runs = read_runs(path, paper(), Options(as_flags=True))
    assert values(runs, "horizon") == [5]
    assert "Set --sheet" in runs.notes[0]
    assert values(read_runs(path, paper(), Options(sheet="b")), "horizon") == [6]


def test_a_code_page_is_read_and_noted(read):
    runs = read("name,discount_rate // Низкий,0.05", "cp1251")
    assert values(runs, "name") == ["Низкий"]
    assert "set --encoding" in runs.notes[0]


def test_labels_are_carried_along(tmp_path, capsys):
    (tmp_path / "in.csv").write_text(
        "name,discount_rate,remarks,notes\nlow,0.05,from the bank,x\nhigh,0.08,,\n"
    )
    assert main(["sweep", SOLAR, "--table", str(tmp_path / "in.csv"), "--out", str(tmp_path / "out")]) == 0
    assert capsys.readouterr().out.count("Carried along as labels") == 1
    for name in ("trajectories.csv", "runs.csv"):
        saved = pd.read_csv(tmp_path / "out" / name)
        assert saved.loc[0, ["remarks", "label notes"]].tolist() == ["from the bank", "x"]
    assert saved["notes"].str.contains("'remarks'").all()


def test_a_dataframe_has_labels_and_units_too():
    frame = pd.DataFrame({"case": ["a", "b"], "fleet.capacity (GW)": [20, None], "horizon": 2}, index=[7, 3])
    runs = capexopt.sweep(paper(), frame)
    assert runs["case"].tolist() == ["a", "b"]
    assert runs["fleet.capacity"][0] == "20.0 GW"
    assert "'case'" in runs["notes"][1]


@pytest.mark.parametrize(
    "name",
    [
        *["discount", "discount_rat", "Discount-Rate", "DiscountRate", "horzon", "time horizon", "capacity"],
        *["install_cost", "install cost (USD/kW)", "tech.install_cost", "technology.instal_cost", "grant"],
        *["grant.amount", "policy.grant.amount", "fleet_capacity", "new discount rate", "market.size"],
    ],
)
def test_a_near_miss_stays_an_error(name):
    scenario = paper(policies=[policy("install-subsidy", name="grant", amount=0)])
    assert "not a known key" in problems(list_runs, pd.DataFrame({"horizon": [2], name: [1]}), scenario)[0]


@pytest.mark.parametrize(
    "name", ["remarks", "Nr.", "id", "case", "scenario", "source", "label discount", "Fall"]
)
def test_what_is_near_no_key_is_a_label(name):
    assert list_runs(pd.DataFrame({"horizon": [2], name: [1]}), paper()).labels == {name: [1]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("case,remarks // a,b", "no column is a key"),
        ("horizon,Horizon // 1,2", "given twice in row 2"),
        ("horizon,horizon // 1,2", "several columns"),
        (f"{COST} // 900", "needs its unit"),
        ("horizon", "0 runs"),
    ],
)
def test_a_faulty_table_is_refused(read, content, message):
    assert message in problems(read, content)[0]


def test_the_flags_reach_the_reader(tmp_path, capsys):
    (tmp_path / "in.csv").write_bytes("x\nname:horizon\nΧαμηλό:1,500\n".encode("cp1253"))
    flags = ["--encoding", "cp1253", "--separator", ":", "--decimal", "comma", "--header", "2"]
    assert main(["sweep", SOLAR, "--table", str(tmp_path / "in.csv"), *flags]) == 0
    assert "Χαμηλό 1.5 solved" in " ".join(capsys.readouterr().out.split())
    assert main(["sweep", SOLAR, "--vary", "horizon=1,2", "--decimal", ","]) == 2
    assert main(["sweep", SOLAR, "--table", str(tmp_path / "in.csv"), "--decimal", "x"]) == 2


def test_a_headings_unit_reaches_lists_year_tables_and_text():
    frame = pd.DataFrame({"fleet.capacities (GW)": [[1, "2"]], f"{COST} (USD/kW)": [{0: 900, 5: "1 USD/W"}]})
    (change,) = list_runs(frame.assign(**{"fleet.kind": "list"}), paper()).changes
    assert change["fleet.capacities"] == ["1 GW", "2 GW"]
    assert change[COST] == {0: "900 USD/kW", 5: "1 USD/W"}


def test_a_formula_that_was_never_calculated_is_no_blank(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Runs=[["name", "horizon"], ["a", 10], ["b", "=B2*2"]])
    assert "formulas without a value in 'horizon' (row 3)" in problems(read_runs, path, paper(), Options())[0]


def test_a_first_run_without_numbers_is_a_run(read):
    assert values(read("name,horizon,id // base,,n/a // long,30,2"), "name") == ["base", "long"]


@pytest.mark.parametrize(
    "content",
    [
        f"name,{COST}（USD/kW） // a,900 // b,800",
        f"name,{COST} (USD/kW) // ,$ // a,$900 // b,$800",
        f"name,{COST} (USD/kW) // a,900 // b,800 // Total,1700",
        f"name,{COST} (USD/kW) // a,900 // b,800 // Source: us,",
    ],
)
def test_what_spreadsheet_users_add(read, content):
    assert [paper().replace(change).technology.install_cost for change in read(content).changes] == [9e5, 8e5]


def test_two_units_for_one_column_are_refused(read):
    assert "units 'GW', 'MW'" in problems(read, "name,fleet.capacity (GW) // ,MW // a,20")[0]


def test_a_folder_from_the_first_release_keeps_its_fingerprint(tmp_path):
    register = "Title\nOwner;Fuel;Size (kW)\nÉole;sun;1.200,5\nB;gas;2\n;sun;400\nC;sun;\nSource: us\n"
    (tmp_path / "plants.csv").write_bytes(register.encode("cp1252"))
    (tmp_path / "runs.csv").write_text("Name;Discount Rate;horizon (year)\na;0,05;2\n7;6 %;1,50\n")
    fleet = {"kind": "table", "file": tmp_path / "plants.csv", "capacity_column": "Size (kW)"}
    scenario = paper(fleet=fleet | {"owner_column": "Owner", "where": {"Fuel": "sun"}})
    changes = read_runs(tmp_path / "runs.csv", scenario, Options()).changes
    SweepFolder(tmp_path / "out", scenario, changes, Settings())
    assert (
        json.loads((tmp_path / "out" / "sweep.json").read_text())["sweep"]
        == "04cbd4c58d46cad3b1214fd4760244a5e3b254619c4a361b9d71635901f51e71"
    )


@pytest.mark.parametrize(
    ("key", "unit", "expected"),
    [
        ("lead_time", "months", 0.5),
        ("install_cost", "in USD per kW", 6000),
        ("depreciation", "percent", 0.06),
    ],
)
def test_a_row_of_units_may_spell_them_out(read, key, unit, expected):
    (change,) = read(f"technology.{key},horizon // {unit},years // 6,20").changes
    assert getattr(paper().replace(change).technology, key) == pytest.approx(expected)


@pytest.mark.parametrize("suffix", ["xlsx", "xls"])
def test_a_unit_in_a_cells_format_counts(tmp_path, suffix):
    rows = [["fleet.capacity", COST], [Shown(30, '0 "GW"'), Shown(900, '#,##0 [$$-409]"/kW"')]]
    (change,) = read_runs(workbook(tmp_path / f"a.{suffix}", Runs=rows), paper(), Options()).changes
    assert change == {"fleet.capacity": "30 GW", COST: "900 $/kW"}


def test_a_section_heading_is_no_unit(tmp_path):
    rows = [["Costs for a 100 MW plant", None], [f"{COST} (USD/kW)", "technology.lifetime"], [800, 20]]
    path = workbook(tmp_path / "a.xlsx", merged=["A1:B1"], Runs=rows)
    assert read_runs(path, paper(), Options()).changes == [{COST: "800 USD/kW", "technology.lifetime": 20}]


def test_an_owners_name_keeps_its_spaces_and_is_found_in_any_case():
    owned = paper(fleet={"kind": "list", "capacities": {"Alder Energy": 100, "RWE": 200}})
    frame = pd.DataFrame({"fleet.capacities.Alder Energy (GW)": [1], "fleet.capacities.rwe": [50]})
    (change,) = list_runs(frame, owned).changes
    assert "fleet.capacities.Alder Energy" in change
    assert dict(owned.replace(change).fleet.capacities.items()) == {"Alder Energy": 1000, "RWE": 50}


def test_an_index_counts_if_it_is_named_for_a_key():
    frame = pd.DataFrame({"discount_rate": [0.04], "year": [2030], "horizon": [5]})
    assert list_runs(frame.set_index(["discount_rate", "year"]), paper()).changes == [
        {"discount_rate": 0.04, "horizon": 5}
    ]
