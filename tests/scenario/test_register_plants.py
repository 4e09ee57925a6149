"""Plants' first years and owners' costs, from a register."""

import json
from datetime import date, datetime

import numpy as np
import pandas as pd
import pytest
from markets import ROOT, paper
from saved_tables import Shown, problems, workbook

from capexopt.scenario.display_units import DisplayUnits
from capexopt.scenario.files import from_data, to_data
from capexopt.scenario.listing import input_rows
from capexopt.scenario.register.years import read_year
from capexopt.scenario.values import value_in

KEYS = {"year": "year_column", "factor": "cost_factor_column", "rate": "discount_rate_column"}


def market(changes=(), **columns):
    rows = len(next(iter(columns.values())))
    frame = pd.DataFrame({"MW": [100] * rows, "owner": list("ABCDEFGH")[:rows]} | columns)
    fleet = {"kind": "table", "file": frame, "capacity_column": "MW", "owner_column": "owner"}
    fleet |= {key: column for column, key in KEYS.items() if column in columns}
    return paper().replace(
        {"fleet": fleet, "game": "nash", "start_year": 2025, "technology.lifetime": 20} | dict(changes)
    )


@pytest.mark.parametrize(
    "cell",
    [
        *[
            2016,
            2016.0,
            2016.4,
            "2016,4",
            "2,016",
            "2 016",
            "Q3 2016",
            "c. 2016",
            "2016*",
            "2016/17",
            "2016-05",
        ],
        *[
            "05/2016",
            "5.2016",
            "May 2016",
            "Mai 2016",
            "31/05/2016",
            "5/31/2016",
            "01.05.2016",
            "2016年5月1日",
        ],
        *[
            20160531,
            201605,
            42521,
            "31-May-16",
            "May-16",
            "5/31/16",
            "2014-2018",
            "2016-12-31T23:00:00+01:00",
        ],
        *[date(2016, 1, 1), datetime(2016, 12, 31, 23), pd.Timestamp("2016-05-31")],
    ],
    ids=str,
)
def test_a_year_is_read_in_any_usual_form(cell):
    assert int(read_year(cell).year) == 2016


@pytest.mark.parametrize("cell", [None, "", "n/a", "Unknown", 0, 9999, "-", float("nan"), pd.NaT], ids=str)
def test_a_cell_can_say_that_no_year_is_known(cell):
    assert read_year(cell).year is None


@pytest.mark.parametrize("cell", ["before 1990", "pre-1990", "< 1990", "1990s", "1990er"])
def test_a_bound_or_a_decade_is_marked_as_assumed(cell):
    assert read_year(cell).year == 1990
    assert read_year(cell).assumed
    assert not read_year("Q3 1990").assumed


def test_a_plant_closes_evenly_during_the_year_in_which_its_lifetime_ends():
    fleet = market(year=[2010, "2010-03-01", 2015.9], MW=[100, 100, 200]).fleet
    closing = fleet.closing(20, 2025)
    assert dict(closing.items()) == {2025: 1, 2030: 1, 2031: 0.5, 2035: 0.5, 2036: 0}
    assert fleet.knows_its_ages
    assert fleet.closing_notes(20, 2025) == ()
    later = fleet.closing(20.5, 2025)
    assert dict(later.items()) == {2025: 1, 2030: 1, 2031: 0.625, 2032: 0.5, 2036: 0.5, 2037: 0}


def test_overdue_future_and_undated_plants_stand_at_the_start_and_are_noted():
    fleet = market(year=[1990, 2027, None]).fleet
    shares = value_in(fleet.closing(20, 2025), [2025, 2026, 2030, 2047, 2048])
    assert shares == pytest.approx([1, 0.9, 0.5, 0.5, 0])
    overdue, future = fleet.closing_notes(20, 2025)
    assert overdue.startswith("50% of the dated capacity is past its lifetime")
    assert future.startswith("50% of the dated capacity first runs in 2025 or later")
    assert "100.0 MW in 1 row with no first year (row 3)" in " ".join(fleet.notes)


@pytest.mark.parametrize(
    ("changes", "columns", "message"),
    [
        ({"start_year": None}, {"year": [2010]}, "needs start_year"),
        ({"technology.lifetime": None}, {"year": [2010]}, "needs technology.lifetime"),
        ({"fleet.remaining": {2025: 1, 2030: 0}}, {"year": [2010]}, "and fleet.remaining both"),
        ({"fleet.remaining": {2025: 0.5, 2030: 1}}, {"MW": [1]}, "rises from 0.5"),
        ({}, {"year": [2010, 16]}, "'16' in row 2, which is no year"),
        ({}, {"year": [2010, "soon"]}, "'soon' in row 2"),
        ({}, {"year": [None, None]}, "has no year for any plant"),
        ({}, {"rate": [0.05, 7]}, "'7' in row 2, which is not from 0 to 1"),
        ({}, {"rate": [0.05, None]}, "no discount rate for 'B' (row 2)"),
        ({}, {"factor": [1, 0]}, "'0' in row 2"),
        ({}, {"factor": [1, "3 MW"]}, "is no cost factor"),
        ({"fleet.discount_rate_column": "WACC (%)"}, {"WACC (%)": [0.07]}, "may be a fraction"),
        ({"game": "competitive"}, {"factor": [1, 2]}, "tells owners apart"),
    ],
)
def test_what_cannot_be_used_is_an_error(changes, columns, message):
    (problem,) = problems(market, changes, **columns)
    assert problem.startswith("fleet.")
    assert message in problem


def test_an_owner_gets_the_mean_of_its_rows_weighted_by_capacity():
    fleet = market(
        owner=["A", "B", "A", "B", None],
        MW=[100, 50, 300, 50, 10],
        factor=[1.0, "90 %", 1.2, None, None],
        rate=["4 %", 0.06, "8,0%", 0.06, "0,1"],
    ).fleet
    assert fleet.owners == ("A", "B", "row 5")
    assert fleet.own_cost_factors() == pytest.approx([1.15, 0.9, 1])
    assert fleet.own_discount_rates() == pytest.approx([0.07, 0.06, 0.1])
    notes = " ".join(fleet.notes)
    assert "1 owner whose rows differ: 'A'" in notes
    assert "1 row with no cost factor (row 4)" in notes
    assert "taken as 1 for 1 owner with none: 'row 5'" in notes


def test_percent_cells_and_headings_give_rates(tmp_path):
    file = workbook(tmp_path / "plants.xlsx", plants=[["MW", "WACC (%)"], [1, Shown(0.07)], [2, 5]])
    fleet = {"kind": "table", "file": file, "capacity_column": "MW", "discount_rate_column": "WACC (%)"}
    assert paper(fleet=fleet).fleet.own_discount_rates() == pytest.approx([0.07, 0.05])


def test_a_saved_scenario_holds_the_columns_whole():
    scenario = market(year=[2010, "2012-07-14", None], factor=[1, 2, 3], rate=[0.05, 0.06, 0.07])
    again = from_data(json.loads(json.dumps(to_data(scenario))))
    assert again == scenario
    assert again.fleet.notes == scenario.fleet.notes
    assert again.fleet.closing(20, 2025) == scenario.fleet.closing(20, 2025)
    assert np.array_equal(again.fleet.own_discount_rates(), [0.05, 0.06, 0.07])
    assert list(to_data(market(MW=[1, 2]))["register"]) == ["owners", "capacities", "notes"]


def test_a_register_takes_the_keys_of_every_fleet():
    plain = market(MW=[1, 2])
    closing = market({"fleet.remaining": {2025: 1, 2030: 0.5}}, MW=[1, 2])
    piped = market({"fleet.pipeline": 5, "technology.lead_time": 1}, MW=[1, 2])
    assert value_in(closing.fleet.closing(20, 2025), 2040) == 0.5
    assert len({plain.fleet, closing.fleet, piped.fleet}) == 3


def test_the_inputs_are_listed_with_names_and_units():
    fleet = {"kind": "list", "capacities": {"A": 1000, "B": 2000}, "remaining": {0: 1, 8: 0.25}}
    fleet |= {"cost_factors": [0.9, 1.1], "discount_rates": {"B": 0.08, "A": 0.05}}
    scenario = paper().replace(
        {
            "fleet": fleet,
            "price": {"kind": "table", "points": [["40 GW", 80], ["90 GW", 35]]},
            "technology.crowding": {"premium": "10 %", "at": "15 GW/year"},
            "policies": [{"kind": "contract-for-difference", "strike": 60, "term": 15}],
        }
    )
    rows = input_rows(scenario, ["cfd"], DisplayUnits("EUR", 3000))
    assert {f"{key}: {value} {unit}" for key, value, unit in rows} >= {
        "fleet.capacities.B: 2 GW",
        "fleet.cost_factors.A: 0.9 × install_cost",
        "fleet.discount_rates.B: 8 %/year",
        "fleet.remaining.8: 25 %",
        "price.points at 90 GW: 35 EUR/MWh",
        "technology.crowding.premium: 10 %",
        "technology.crowding.at: 15 GW/year",
        "policies.cfd.term: 15 years",
    }


@pytest.mark.parametrize(
    ("name", "capacity", "year", "where"),
    [
        ("eia860_3_3_Solar_Y2016.csv", "Nameplate Capacity (MW)", "Operating Year", {}),
        ("wri_database_USA.csv", "capacity_mw", "commissioning_year", {"primary_fuel": "Solar"}),
    ],
)
def test_public_registers_close_as_their_years_say(name, capacity, year, where):
    file = ROOT.parent / "shared" / "data" / name
    if not file.exists():
        pytest.skip(f"the public register {name} is not in ../shared/data")
    keys = {"kind": "table", "file": file, "capacity_column": capacity, "year_column": year, "where": where}
    fleet = paper(fleet=keys, start_year=2021, technology__lifetime=25).fleet
    plants = pd.read_csv(file, header=int(name.startswith("eia")), thousands=",", low_memory=False)
    for column, value in where.items():
        plants = plants[plants[column] == value]
    plants = plants[[capacity, year]].apply(pd.to_numeric, errors="coerce").dropna()
    share = plants[capacity][plants[year] >= 2015].sum() / plants[capacity].sum()
    assert value_in(fleet.closing(25, 2021), 2040) == pytest.approx(share)
