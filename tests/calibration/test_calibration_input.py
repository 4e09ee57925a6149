"""What `calibrate` makes of short, gappy and mislabelled input."""

import numpy as np
import pandas as pd
import pytest
from countries import COLUMNS, YEARS, hours_of

import capexopt
from capexopt.calibration.history import History, read_history, requests_for
from capexopt.calibration.weather import Weather
from capexopt.calibration.years import Years, read_years
from capexopt.scenario.hours import HourOptions
from capexopt.tables import Options

HOURS = hours_of(YEARS[:3], every=30)


def years_from(source):
    return read_years(source, ["solar", "wind"], Options())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"until": 2011}, "Too few years.* has 1 up to 2011"),
        ({"until": "last"}, "until is 'last'"),
        ({"years": YEARS[3:]}, "(?s)Too few years.*2011 is left out: years has no row"),
        ({"hours": HOURS.assign(price=HOURS["price"] / 10)}, "ct/kWh"),
        ({"hours": HOURS.assign(price=HOURS["price"] * 7.5)}, "same currency"),
        ({"years": YEARS.assign(coal_price=10 * YEARS["coal_price"])}, "coal_price"),
        ({"hours": HOURS.assign(load_mw=HOURS["load_mw"] / 1000)}, "the mean load is"),
        ({"years": YEARS.assign(solar_mw=YEARS["solar_mw"] / 1000)}, "generation.solar peaks at"),
        ({"years": YEARS.rename(columns={"coal_price": "coal_price (EUR/t)"})}, "does not fit"),
        (
            {"years": YEARS.rename(columns={"gas_price": "gas_price (USD/MWh)"}), "currency": "EUR"},
            "one currency",
        ),
        ({"years": YEARS.assign(gas_mw=-1)}, "row 1 of 'gas_mw', which is below 0"),
        ({"years": YEARS.drop(columns="year")}, "has no column year"),
        ({"years": {"path": YEARS, "time_zone": "UTC"}}, "years.time_zone is an option of hourly files"),
        ({"hours": {"path": HOURS, "zone": "UTC"}}, "hours.zone"),
        ({"hours": HOURS.drop(columns="time")}, "no times"),
        ({"price": "prise"}, "has no column 'prise'"),
        ({"demand": {"name": "load_mw"}}, "demand is"),
        ({"generation": {"gas": "solar_mw"}}, "burn fuel"),
        ({"generation": {"observed": "solar_mw"}}, "is taken"),
        ({"generation": {'a"\n[b]': "solar_mw"}}, "Give a short word"),
        ({"generation": {"a": "solar_mw", "b": ["onshore_mw", "solar_mw"]}}, "Count it once"),
        ({"years": YEARS.assign(gas_mw=9, coal_mw=4, nuclear_mw=3)}, "16 MW in nuclear_mw, coal_mw, gas_mw"),
        ({"hours": HOURS.rename(columns={"price": "price (GBP/MWh)"}), "currency": "EUR"}, "one currency"),
        ({"hours": HOURS.replace({"solar_mw": {0: np.nan}})}, "generation.solar has a value in only"),
        ({"hours": HOURS.rename(columns={"price": "price (GBP)"}), "currency": "EUR"}, "one currency"),
        ({"price": {"column": "price", "unit": "p/kWh"}, "currency": "EUR"}, "one currency"),
        ({"generation": {"a": "solar_mw", "b": "Solar MW"}}, "Count it once"),
        ({"demand": {"column": "load_mw", "unit": 1000}}, "demand is"),
        ({"demand": {"column": "load_mw", "where": "DE"}}, "demand is"),
        ({"years": YEARS.replace({"year": {2012: 38}})}, "row 2 of 'year', which is no calendar year"),
        ({"generation": ["solar_mw"]}, "generation is"),
    ],
)
def test_bad_input_names_its_cause(arguments, message):
    with pytest.raises(capexopt.ScenarioError, match=message):
        capexopt.calibrate(**{"hours": HOURS, "years": YEARS, **COLUMNS, **arguments})


def test_gaps_are_left_out_with_notes_and_units_are_converted():
    hours, years = hours_of(YEARS[:5], every=30), YEARS.assign(oil_price=40)
    years.loc[years["year"] == 2014, "gas_price"] = np.nan
    hours.loc[30:59, "solar_mw"] = np.nan
    hours.loc[hours["time"].dt.year == 2012, "price"] = np.nan
    cents = hours.assign(price=hours["price"] / 10)
    found = capexopt.calibrate(cents, years, **COLUMNS, price={"column": "price", "unit": "ct/kWh"})
    assert found.backcast["fitted"].to_dict() == {2011: True, 2012: False, 2013: True, 2015: True}
    whole = hours[hours["time"].dt.year == 2011].dropna()
    assert found.backcast.loc[2011, "observed_price"] == pytest.approx(whole["price"].mean())
    assert np.isnan(found.backcast.loc[2012, "observed_price"])
    notes = " ".join(found.notes)
    for words in (
        "2014 is left out",
        "without load or output are not cleared: 30 in 2011",
        "2012 is not fitted",
        "oil_price in years is not used",
    ):
        assert words in notes


def test_years_as_people_save_them(tmp_path):
    (tmp_path / "y.csv").write_text(
        "Capacities and costs\n\nYear;Solar (GW);GAS_GW;gas price;Remark;coal_mw\n;;;EUR/kWh;;\n"
        "2012;1,6;9;0,028;dry;\n2011;1;9;0,022;;\nSource: invented\n"
    )
    years = years_from(tmp_path / "y.csv")
    clean = YEARS[:2].astype({"year": int}).set_index("year")[["solar_mw", "gas_mw", "gas_price"]]
    pd.testing.assert_frame_equal(years.table, clean)
    pd.testing.assert_frame_equal(years_from(clean.rename_axis(None)).table, clean)
    assert years.currencies == {"EUR"}
    assert all(words in " ".join(years.notes) for words in ("not used: 'Remark'", "'coal_mw' is blank"))


def test_years_are_those_of_the_local_clock():
    times = pd.date_range("2011", "2013", freq="h", tz="Europe/Athens")[:-1]
    hours = pd.DataFrame({"time": times.tz_convert("UTC"), "load": 1.0, "price": times.year, "sun": 1.0})
    requests = requests_for("load", "price", {"solar": "sun"})
    history = read_history(hours, years_from(YEARS), requests, ("solar",), HourOptions(keeps_gaps=True))
    assert history.hours["year"].tolist() == times.year.tolist()


def test_a_years_months_keep_its_mean_and_follow_its_neighbours():
    table = pd.DataFrame(
        {"gas_price": [10.0, 100.0, 10.0], "nuclear_mw": [900.0, 400.0, 0.0]}, [2001, 2002, 2003]
    )
    history = History(pd.DataFrame({"year": table.index}), Years("years", table, frozenset(), ()), (), ())
    months = history.by_month()
    assert months.groupby("year").mean().to_numpy() == pytest.approx(table.to_numpy())
    assert months.loc[2002, "gas_price"].idxmax() in (6, 7)
    assert not months.loc[2003, "nuclear_mw"].any()


@pytest.mark.parametrize(
    "above",
    [
        ",Capacity (MW),Fuel prices (EUR/GJ)\n",
        ",MW,EUR/GJ\n",
        "Plants over 10 kW; prices in real 2020 EUR/GJ\n",
    ],
)
def test_a_unit_above_a_column_of_years_counts(tmp_path, above):
    path = tmp_path / "years.csv"
    path.write_text(f"{above}year,solar_mw,gas_price\n2015,38000,5\n2016,40000,4\n")
    assert years_from(path).table.loc[2015].tolist() == pytest.approx([38000, 18])


def test_a_bare_price_among_others_with_another_unit_is_refused():
    with pytest.raises(capexopt.ScenarioError, match=r"'3\.9' in row 2 of 'gas_price', which has no unit"):
        years_from(pd.DataFrame({"year": [2015, 2016], "gas_price": ["5.8 EUR/GJ", "3.9"]}))


@pytest.mark.parametrize("cell", ["$30", "£30", "30 USD"])
def test_a_cell_in_another_currency_than_its_heading_is_refused(cell):
    years = pd.DataFrame({"year": [2015, 2016], "gas_price (EUR/MWh)": ["€20", cell]})
    with pytest.raises(capexopt.ScenarioError, match=r"row 2 .* under a heading in EUR\. Use one currency"):
        years_from(years)
    assert years_from(years[:1]).table["gas_price"].tolist() == [20]


def test_a_calibration_heeds_its_time_limit():
    with pytest.raises(capexopt.SolveError, match="time limit of 1e-09 s"):
        capexopt.calibrate(HOURS, YEARS, **COLUMNS, time_limit=1e-9)


@pytest.mark.parametrize(
    ("hours", "price"),
    [
        (HOURS.assign(price=HOURS["price"].abs().map("£{:.2f}".format)), "price"),
        (HOURS.assign(Currency="GBP"), "price"),
        (HOURS.rename(columns={"price": "price_gbp"}), "price_gbp"),
    ],
    ids=["cells", "column", "name"],
)
def test_a_currency_of_the_hours_counts_wherever_it_stands(hours, price):
    with pytest.raises(capexopt.ScenarioError, match="one currency"):
        capexopt.calibrate(hours, YEARS, price=price, currency="EUR", **COLUMNS)


def test_a_column_of_currencies_does_not_overrule_the_prices_own():
    hours = HOURS.rename(columns={"price": "price (EUR/MWh)"}).assign(Currency="PLN")
    requests = requests_for("load_mw", "price", {})
    assert read_history(hours, years_from(YEARS), requests, (), HourOptions(keeps_gaps=True)).price_units == (
        "EUR/MWh",
    )


def test_a_title_gives_a_currency_and_may_not_give_a_unit_that_does_not_fit(tmp_path):
    file = tmp_path / "years.csv"
    file.write_text("Prices in USD\n" + YEARS.to_csv(index=False))
    assert years_from(file).currencies == {"USD"}
    file.write_text("Converted from quotes in USD; carbon intensity in g/kWh\n" + YEARS.to_csv(index=False))
    assert not years_from(file).currencies
    file.write_text("Gas in p/therm\n" + YEARS.to_csv(index=False))
    with pytest.raises(capexopt.ScenarioError, match="'p/therm' above 'gas_price'"):
        years_from(file)


def test_a_column_of_no_plants_is_as_good_as_none():
    fits = (
        capexopt.calibrate(HOURS, years, **COLUMNS)
        for years in (YEARS.drop(columns="gas_mw"), YEARS.assign(gas_mw=0))
    )
    pd.testing.assert_frame_equal(*(each.backcast for each in fits))


def weather_of(solar, capacity, abroad):
    """Two years of 20 days each."""
    hours = pd.DataFrame({"year": np.repeat([2020, 2021], 480), "demand": 100.0, "generation.solar": solar})
    years = Years("years", pd.DataFrame({"solar_mw": capacity}, [2020, 2021]), frozenset(), ())
    return Weather.of(History(hours, years, ("solar",), (), abroad={"solar": abroad}))


def test_a_long_gap_in_the_scenarios_hours_has_another_years_weather():
    solar = np.random.default_rng(0).uniform(0, 10, 960)
    solar[-200:] = np.nan
    weather = weather_of(solar, 10.0, 0)
    assert list(weather.years[2021]["solar"][-200:]) == list(weather.years[2020]["solar"][-200:])
    assert "hours of 2021, 200 that are missing" in weather.notes[0]


def test_the_fleet_abroad_keeps_its_output_where_availabilities_are_scaled_down():
    weather = weather_of(np.full(960, 20.0), 10.0, 50)
    assert weather.abroad["solar"] * weather.years[2021]["solar"].mean() == pytest.approx(50 * 20 / 10)


@pytest.mark.parametrize(
    "header",
    [
        "year,gas_price (Eur/Gj),remark",
        "year,gas_price (EUR/GJ),remark\n,€,",
        "year,gas_price (EUR),remark\n,EUR/GJ,",
        "year,gas_price (EUR/GJ),remark\n,[eur/GJ],",
    ],
)
def test_a_unit_may_be_stated_twice(tmp_path, header):
    (path := tmp_path / "years.csv").write_text(f"{header}\n2015,5,\n2016,10,\n", encoding="utf-8")
    years = years_from(path)
    assert years.table["gas_price"].tolist() == pytest.approx([18, 36])
    assert years.currencies == {"EUR"}


@pytest.mark.parametrize("below", ["EUR/MWh", "$"])
def test_two_units_that_differ_are_refused(tmp_path, below):
    (path := tmp_path / "years.csv").write_text(f"year,gas_price (EUR/GJ)\n,{below}\n2015,5\n2016,10\n")
    with pytest.raises(capexopt.ScenarioError, match=r"has the units 'EUR/GJ', .* Keep the one"):
        years_from(path)


def test_a_column_can_give_the_currency():
    table = pd.DataFrame({"year": [2015, 2016], "gas_price": [18, 36], "Currency": ["GBP", None]})
    assert years_from(table).currencies == {"GBP"}
    assert years_from(table.assign(Currency=["real 2020 USD", "n/a"])).currencies == {"USD"}
    assert "are not used: 'Currency'" in years_from(table.assign(Currency="pounds")).notes[0]
