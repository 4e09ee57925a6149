"""Any input gives a scenario or a clear error, and hours read alike however they were saved."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from hourly_files import by_hour, load, save, written, year_of
from hypothesis import given, settings
from hypothesis import strategies as st

import capexopt
from capexopt import ScenarioError
from capexopt.scenario.cautions import cautions
from capexopt.scenario.files import from_data, to_data

PLANTS = """
start_year = 2025
horizon = 20
discount_rate = 0.06
after_horizon = "continue"
game = "nash"
price = { kind = "table", points = [["40 GW", 80], ["90 GW", 35]], demand_growth = 0.01 }

[technology]
install_cost = { 2025 = "750 EUR/kW", 2040 = "550 EUR/kW" }
crowding = { premium = "15 %", at = "5 GW/year" }
operating_cost = 1
fixed_cost = "12 EUR/kW/year"
full_load_hours = 1500
lifetime = 25
lead_time = 1
learning_rate = 0.1
experience = "60 GW"
economies_of_scale = { size = "1 GW", install_cost = 0.05, crowding = 0.1 }

[fleet]
kind = "list"
capacities = { North = "25 GW", South = "15 GW" }
cost_factors = { North = 1.0, South = 0.9 }
discount_rates = [0.05, 0.08]
remaining = { 2035 = 1, 2050 = 0 }
pipeline = "3 GW"

[[policies]]
kind = "contract-for-difference"
strike = 55
term = 20
end = 2035

[[policies]]
kind = "investment-credit"
share = 0.25
"""
HOURLY = """
start_year = 2025
horizon = 20
discount_rate = 0.05
game = "nash"

[price]
kind = "hourly"
file = [{ path = "hours.csv", time_zone = "UTC" }]
demand_column = { column = "load", unit = "MW" }
elasticity = 0.03
reference_price = 80
supply.gas = { capacity = { 2025 = 900, 2040 = 500 }, cost = 60, minimum = 5, spread = 20, intensity = 0.4 }

[technologies.solar]
install_cost = "600 EUR/kW"
crowding = 10
lifetime = 30
availability = { column = "output", capacity = 200 }

[technologies.solar.fleet]
kind = "table"
file = "plants.csv"
capacity_column = "MW"
owner_column = "Owner"
year_column = "First"
cost_factor_column = "Cost"
discount_rate_column = "Rate"

[technologies.battery]
install_cost = "900 EUR/kW"
crowding = 30
half_life = 15
duration = "4 hours"
efficiency = 0.9
fleet = { kind = "identical", capacity = 20, producers = 3 }

[[policies]]
kind = "renewable-share"
technology = ["solar"]
share = 0.3
buyout = 50

[[policies]]
kind = "emissions-cap"
limit = "2000 t/year"
"""
HOURS = "time,load,output\n" + "".join(f"2024-06-01 {h:02}:00,{1000 + h},{5 * h}\n" for h in range(24))
FILES = {
    "plants.toml": PLANTS,
    "hourly.toml": HOURLY,
    "hours.csv": HOURS,
    "plants.csv": "Owner,MW,First,Cost,Rate\nA,100,2010,1,0.05\nB,200,2015,0.9,0.07\n",
}
READING = "year where time_column time_zone time_marks day_first unit longest_gap sampled seed header decimal"


def places_in(value, key=""):
    """The dotted key of every table, list and value."""
    children = value if isinstance(value, dict) else dict(enumerate(value)) if isinstance(value, list) else {}
    for name, child in children.items():
        yield f"{key}{name}"
        yield from places_in(child, f"{key}{name}.")


PLACES = {
    "plants.toml": [*places_in(tomllib.loads(PLANTS)), "technology.volatility", "policies.0.technology"],
    "hourly.toml": [*places_in(tomllib.loads(HOURLY)), *(f"price.{key}" for key in READING.split())],
}
NAMES = sorted({place.split(".")[-1] for places in PLACES.values() for place in places})
WORDS = "load output time none all end UTC Europe/Paris synthetic hours.csv MW First Rate solar North list"
LEAVES = st.one_of(
    st.sampled_from([*WORDS.split(), "", "3 GW", "5 %", "2 years", "1e999", "7 USD/MWh"]),
    st.sampled_from([0, 1, -1, 2, 0.5, 2024, 2030, 1e-300, 1e300, 10**400]),
    st.text(max_size=6),
    st.floats(),
    st.booleans(),
    st.dates(),
    st.none(),
)
VALUES = LEAVES | st.recursive(
    LEAVES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(NAMES), inner, max_size=3),
    max_leaves=5,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("any")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    return folder


@pytest.fixture(scope="module")
def scenarios(folder):
    return {name: capexopt.load(folder / name) for name in PLACES}


def assert_clear(error):
    assert error.problems
    assert all(problem.endswith((".", "?")) for problem in error.problems), error.problems


def assert_scenario_or_clear_error(make):
    """A scenario must also be fit to be shown, cautioned about and saved."""
    try:
        scenario = make()
    except ScenarioError as error:
        assert_clear(error)
        return
    assert "<table" in scenario._repr_html_()
    assert all(note.endswith((".", "?")) for note in cautions(scenario))
    assert from_data(json.loads(json.dumps(to_data(scenario)))) == scenario
    if scenario.is_hourly:
        assert all(np.isfinite(series).all() for series in scenario.hours.series.values())


@pytest.mark.parametrize("name", PLACES)
@settings(max_examples=250)
@given(data=st.data())
def test_any_values_of_plants_owners_and_hours_give_a_scenario_or_a_clear_error(scenarios, name, data):
    changes = data.draw(st.dictionaries(st.sampled_from(PLACES[name]), VALUES, min_size=1, max_size=2))
    assert_scenario_or_clear_error(lambda: scenarios[name].replace(changes))


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=50)
@given(data=st.data())
def test_any_damage_to_a_file_gives_a_scenario_or_a_clear_error(folder, name, data):
    content = FILES[name].encode()
    inserts = st.binary(max_size=3) | st.text('0129 .,;:-+/"eTZ%\n', max_size=4).map(str.encode)
    edits = st.tuples(st.integers(0, len(content)), st.integers(0, 6), inserts)
    for place, length, insert in data.draw(st.lists(edits, min_size=1, max_size=3)):
        content = content[:place] + insert + content[place + length :]
    try:
        (folder / name).write_bytes(content)
        assert_scenario_or_clear_error(
            lambda: capexopt.load(folder / (name if name in PLACES else "hourly.toml"))
        )
    finally:
        (folder / name).write_text(FILES[name])


@settings(max_examples=100)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 23),
            st.sampled_from(["time", "load"]),
            LEAVES | st.datetimes() | st.times() | st.timedeltas() | st.just(pd.NaT),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_any_cells_give_hours_or_a_clear_error(cells):
    times = pd.date_range("2024-06-01", periods=24, freq="h")
    frame = pd.DataFrame({"time": times, "load": 1000.0 + np.arange(24)}).astype(object)
    for row, column, value in cells:
        frame.loc[row, column] = value
    try:
        assert np.isfinite(load(frame).series["demand"]).all()
    except ScenarioError as error:
        assert_clear(error)


@settings(max_examples=60)
@given(
    zone=st.sampled_from(["UTC", "Europe/Berlin", "America/Chicago"]),
    days=st.sampled_from(
        [("2023-03-11", "2023-03-14"), ("2023-03-25", "2023-03-28"), ("2023-10-28", "2023-10-31")]
    ),
    step=st.sampled_from(["h", "30min", "15min"]),
    form=st.sampled_from(
        ["%Y-%m-%d %H:%M", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d-%b-%y %H:%M", "offset"]
    ),
    unit=st.sampled_from(["MW", "GW", "kW", "MWh"]),
    marks=st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("\t", ",")]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Résumé of the load\n\n"]),
    newest_first=st.booleans(),
)
def test_how_hours_were_saved_changes_nothing(
    folder, zone, days, step, form, unit, marks, encoding, title, newest_first
):
    megawatts = year_of(zone, step, *days)
    rows = megawatts[::-1] if newest_first else megawatts
    per_mw = {"MW": 1, "GW": 1e-3, "kW": 1e3, "MWh": megawatts.index.freq / pd.Timedelta("1h")}[unit]
    times = rows.index.map(pd.Timestamp.isoformat) if form == "offset" else written(rows.index, form)
    columns = {"time": times, f"load [{unit}]": per_mw * rows}
    path = save(folder, columns, "saved.csv", title, encoding=encoding, sep=marks[0], decimal=marks[1])
    assert load(path, time_zone=zone).series["demand"] == pytest.approx(by_hour(megawatts), rel=1e-12)
