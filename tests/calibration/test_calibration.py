"""The fit, its backcast and its scenario, on an invented country."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from countries import COLUMNS, YEARS, hours_of
from markets import ROOT

import capexopt
from capexopt.calibration.merit_order import MeritOrder, Step, prices_at
from capexopt.cli import main
from capexopt.dispatch import Auction, Supply, clear
from capexopt.equations.hourly import auction_at

HOURS = hours_of(YEARS)
UNTIL = 2014
MODELLED = ["price", "solar_capture_rate", "wind_capture_rate"]
GERMANY = ROOT.parent / "shared" / "data" / "germany-hours.csv.gz"


@pytest.fixture(scope="module")
def fit():
    return capexopt.calibrate(HOURS, YEARS, **COLUMNS, until=UNTIL)


def first_dispatch(scenario, carbon_price, t=0.0):
    capacities = [each.fleet.total for each in scenario.technologies.values()]
    return clear(auction_at(scenario, t, [0.0] * len(capacities), carbon_price), capacities)


def test_unseen_years_are_foretold_better_than_by_the_baselines(fit):
    assert fit.backcast["fitted"].tolist() == [True] * 4 + [False] * 2
    last = HOURS[HOURS["time"].dt.year == 2016]
    rate = np.average(last["price"], weights=last["solar_mw"]) / last["price"].mean()
    assert fit.backcast.loc[2016, "observed_price"] == pytest.approx(last["price"].mean())
    assert fit.backcast.loc[2016, "observed_solar_capture_rate"] == pytest.approx(rate)
    errors = fit.errors.loc["unseen"]
    unseen = fit.backcast.loc[2015:]
    assert errors.loc["merit order", "price"] == pytest.approx(
        (unseen["price"] / unseen["observed_price"] - 1).abs().mean()
    )
    assert (errors.loc["merit order"] < [0.1, 0.05, 0.05]).all()
    assert (errors[["price", "solar_capture_rate"]].idxmin() == "merit order").all()
    held = (
        unseen["observed_solar_capture_rate"] - fit.backcast.loc[UNTIL, "observed_solar_capture_rate"]
    ).abs()
    assert errors.loc["last fitted year", "solar_capture_rate"] == pytest.approx(held.mean())


@pytest.mark.parametrize(
    "spoiled", [lambda price: 1e4 - 50 * price, lambda price: np.nan * price], ids=["other", "blank"]
)
def test_later_prices_are_never_read(fit, spoiled):
    hours = HOURS.assign(price=HOURS["price"].where(HOURS["time"].dt.year <= UNTIL, spoiled))
    other = capexopt.calibrate(hours, YEARS, **COLUMNS, until=UNTIL)
    pd.testing.assert_frame_equal(other.backcast[MODELLED], fit.backcast[MODELLED], check_exact=True)
    assert other.scenario == fit.scenario
    assert not np.isclose(other.backcast["observed_price"], fit.backcast["observed_price"])[-2:].any()


@pytest.mark.parametrize(
    ("column", "factor"),
    [
        ("gas_price", 1.5),
        ("coal_price", 2),
        ("carbon_price", 2),
        ("nuclear_mw", 0),
        ("coal_mw", 0.5),
        ("gas_mw", 0.3),
    ],
)
def test_dearer_fuel_and_closures_raise_the_price(column, factor):
    form = MeritOrder(frozenset(YEARS.columns), 9000.0, 40.0, -10.0)
    values = {name: each.guess for name, each in form.parameters().items()}
    now = {name: values.to_numpy()[-1:] for name, values in YEARS.items()}
    load = np.linspace(0, 15_000, 31)[None]
    before = prices_at(form.steps(values, now), load)
    after = prices_at(form.steps(values, now | {column: factor * now[column]}), load)
    assert after.mean() > 1.01 * before.mean()


def test_the_closed_form_of_the_fit_is_the_dispatch():
    steps = [
        Step("a", -50.0, -50.0, -5.0, -5.0),
        Step("b", 0.0, 300.0, 20.0, 20.0),
        Step("c", 0.0, 500.0, 10.0, 90.0),
    ]
    load = np.linspace(5, 740, 40)
    supplies = tuple(
        Supply(each.name, each.minimum, each.capacity, each.low, each.high - each.low) for each in steps
    )
    cleared = clear(Auction(load, 1e-7, 50.0, supplies, ()), [])
    assert prices_at(steps, load[None])[0] == pytest.approx(cleared.price, abs=1e-3)


def test_the_scenario_starts_as_the_last_year_was_and_pays_carbon_once(fit):
    scenario = fit.scenario
    assert (scenario.start_year, scenario.policies[0].amount) == (2016, 50)
    assert scenario.technologies["solar"].fleet.total == 9000
    taxed, dearer = first_dispatch(scenario, 50), first_dispatch(scenario, 60)
    # Its plants stop at a price of zero, where those of the past ran on.
    assert taxed.price.mean() == pytest.approx(
        fit.prices.query("year == 2016")["price"].clip(lower=0).mean(), rel=0.03
    )
    assert 0.3 < (dearer.price.mean() - taxed.price.mean()) / 10 < 0.85  # between gas and coal
    assert dearer.emissions < taxed.emissions
    thermal = (HOURS["load_mw"] - HOURS.filter(regex="solar|shore").sum(axis=1) - 900)[
        HOURS["time"].dt.year == 2016
    ]
    assert 0.3 < taxed.emissions / (8760 * thermal.clip(lower=0).mean()) < 0.85


def test_later_rows_of_the_years_are_the_scenarios_outlook(fit):
    later = pd.DataFrame(
        {"year": [2026, 2040], "coal_mw": [0, np.nan], "gas_price": [np.nan, 60], "solar_mw": 1e5}
    )
    found = capexopt.calibrate(HOURS, pd.concat([YEARS, later]), **COLUMNS, until=UNTIL)
    pd.testing.assert_frame_equal(found.backcast, fit.backcast)
    steps = found.merit_order
    assert steps.loc["coal", "capacity"].tolist() == [fit.merit_order.loc[("coal", 2016), "capacity"], 0, 0]
    assert steps.loc["gas", "cost"].diff().iloc[1:].tolist() == pytest.approx(
        [12.5 / 0.59, 17.5 / 0.59], rel=0.02
    )
    assert found.scenario.horizon == 24
    gas = next(each for each in auction_at(found.scenario, 24, [0] * 3, 0).supplies if each.name == "gas")
    assert [gas.cost, gas.spread] == pytest.approx(
        steps.loc[("gas", 2040), ["cost", "spread"]].tolist(), rel=1e-3
    )
    assert any("solar_mw after 2016 is not used" in note for note in found.notes)


def test_a_currency_may_be_given_in_lower_case(fit):
    lower = capexopt.calibrate(HOURS, YEARS, **COLUMNS, until=UNTIL, currency="eur")
    assert lower.scenario.technologies.keys() == fit.scenario.technologies.keys()


def test_size_and_currency_change_nothing(fit):
    hours = HOURS.assign(**(HOURS.filter(regex="_mw") / 20), price=7.5 * HOURS["price"])
    years = YEARS.assign(**(YEARS.filter(regex="_mw") / 20), **(7.5 * YEARS.filter(regex="_price")))
    other = capexopt.calibrate(hours, years, **COLUMNS, until=UNTIL, currency="DKK")
    assert (other.backcast[MODELLED] / [7.5, 1, 1]).to_numpy() == pytest.approx(
        fit.backcast[MODELLED].to_numpy(), rel=5e-3
    )
    assert (other.scenario.currency, list(other.scenario.technologies)) == ("DKK", ["solar", "wind"])
    assert any("placeholders" in note for note in other.notes)


@pytest.mark.parametrize(
    ("changes", "dropped"),
    [
        ({"gas_mw": 13_000}, ["coal_mw", "coal_price", "nuclear_mw", "carbon_price"]),
        ({"nuclear_mw": 7000, "coal_mw": 1000}, []),
    ],
    ids=["gas alone", "mostly nuclear"],
)
def test_other_countries(changes, dropped):
    years = YEARS.assign(**changes).drop(columns=dropped)
    found = capexopt.calibrate(hours_of(years), years, **COLUMNS, until=UNTIL)
    assert (found.errors.loc["unseen", "merit order"] < [0.15, 0.07, 0.07]).all()
    assert found.scenario.is_hourly


def test_a_table_of_years_alone_gives_a_curve_that_stands_still():
    found = capexopt.calibrate(HOURS, YEARS[["year"]], **COLUMNS, until=2013)
    assert found.backcast["price"].diff().iloc[1:].max() < 2
    assert found.scenario.policies == ()
    notes = " ".join(found.notes)
    assert all(
        words in notes for words in ("cannot move with fuel costs", "There is no solar_mw", "Only 3 years")
    )


def test_no_output_replaces_an_input(tmp_path):
    years = tmp_path / "backcast.csv"
    years.write_text(text := YEARS[["year"]].to_csv(index=False))
    found = capexopt.calibrate(HOURS, years, **COLUMNS, until=2013)
    with pytest.raises(capexopt.ScenarioError, match=r"backcast\.csv: is an input"):
        found.save(tmp_path)
    with pytest.raises(capexopt.ScenarioError, match="is an input"):
        found.to_html(years)
    assert years.read_text() == text


def test_the_command_writes_a_report_and_a_scenario_that_meets_a_cap(fit, tmp_path, capsys):
    HOURS.to_csv(tmp_path / "h.csv", index=False)
    YEARS.to_csv(tmp_path / "y.csv", index=False, sep=";", decimal=",")
    out = tmp_path / "out"
    command = [
        "calibrate",
        str(tmp_path / "h.csv"),
        str(tmp_path / "y.csv"),
        "--until",
        "2014",
        "--out",
        str(out),
    ]
    command += ["--generation", "solar=solar_mw", "--generation", "wind=onshore_mw,offshore_mw"]
    assert main([*command, "--hours-option", "time_zone=UTC", "--years-option", "decimal=comma"]) == 0
    assert "In the unseen years, 2015 to 2016" in capsys.readouterr().out
    assert pd.read_csv(out / "backcast.csv")["price"].tolist() == pytest.approx(
        fit.backcast["price"].tolist()
    )
    page = (out / "calibration.html").read_text("utf-8")
    assert page.count("<img") == 2
    assert all(words in page for words in ("unseen", "paper&#39;s curve", "last fitted year"))
    scenario = capexopt.load(out / "scenario.toml")
    assert scenario == fit.scenario

    limit = 0.6 * first_dispatch(scenario, 50).emissions
    cap = {"kind": "emissions-cap", "limit": limit, "start": 2019}
    short = {"horizon": 5, "after_horizon": "stop", "technologies.battery": None}
    cheap = {f"technologies.{name}.install_cost": "300 EUR/kW" for name in ("solar", "wind")}
    result = capexopt.solve(
        scenario.replace(short | cheap | {"policies": [*scenario.policies, cap]}), tolerance=0.01
    )
    then = result.at(2020).iloc[0]
    assert then["emissions_t_per_year"] == pytest.approx(limit, rel=0.02)
    assert then["carbon_price_per_t"] > 55

    edited = (out / "scenario.toml").read_text().replace("discount_rate = 0.06", "discount_rate = 0.04")
    (out / "scenario.toml").write_text(edited)
    assert main(command) == 2
    assert "has been edited" in capsys.readouterr().err
    assert tomllib.loads((out / "scenario.toml").read_text())["discount_rate"] == 0.04

    (out / "scenario.toml").rename(out / "mine.toml")
    fit.save(out)  # with the same hours
    hours = out / tomllib.loads(edited)["price"]["file"]
    hours.write_text("those of another fit")
    with pytest.raises(capexopt.ScenarioError, match=r"mine\.toml: reads scenario-hours"):
        fit.save(out)
    assert hours.read_text() == "those of another fit"


@pytest.mark.skipif(not GERMANY.exists(), reason="the German data does not come with the project")
def test_germany_after_2019():
    generation = {"solar": "solar_mw", "wind": ["wind_onshore_mw", "wind_offshore_mw"]}
    found = capexopt.calibrate(
        GERMANY, GERMANY.with_name("germany-years.csv"), generation=generation, until=2019
    )
    assert found.backcast.loc[[2019, 2024], "observed_price"].tolist() == pytest.approx(
        [37.67, 78.51], abs=0.01
    )
    assert found.backcast.loc[[2019, 2024], "observed_solar_capture_rate"].tolist() == pytest.approx(
        [0.927, 0.589], abs=1e-3
    )
    errors = found.errors.loc["unseen", "merit order"]
    assert errors["solar_capture_rate"] <= 0.07
    assert errors["price"] <= 0.1


def test_a_neighbours_solar_is_found_in_the_prices(fit):
    whole = YEARS.assign(solar_mw=YEARS["solar_mw"] / 10 + 4000)
    hours, own = hours_of(whole), YEARS.assign(solar_mw=YEARS["solar_mw"] / 10)
    share = (own["solar_mw"] / whole["solar_mw"]).set_axis(YEARS["year"])
    hours["solar_mw"] *= share[hours["time"].dt.year].to_numpy()
    found = capexopt.calibrate(hours, own, **COLUMNS, until=UNTIL)
    assert found.scenario.technologies["solar-abroad"].fleet.total == pytest.approx(4000, rel=0.2)
    assert found.errors.loc[("unseen", "merit order"), "solar_capture_rate"] < 0.04
    assert any("stand abroad" in note for note in found.notes)
    assert list(fit.scenario.technologies) == ["solar", "wind", "battery"]


def test_prices_that_the_merit_order_cannot_explain_are_doubted(fit):
    dry = HOURS["time"].dt.year.map({2012: 1.9, 2014: 0.6}).fillna(1)
    found = capexopt.calibrate(HOURS.assign(price=HOURS["price"] * dry), YEARS, **COLUMNS, until=UNTIL)
    assert any("Trust this fit little: in the fitted years" in note for note in found.notes)
    assert not any("Trust this fit little" in note for note in fit.notes)
