"""How a history is read, and what its columns become in the scenario. Nothing is solved here."""

import pandas as pd
import pytest
from hourly_markets import small_market

import capexopt
from capexopt import ScenarioError
from capexopt.scenario.plants import Plant
from capexopt.studies.crowding.evidence import evidence_of
from capexopt.studies.crowding.history import read_history
from capexopt.tables import Options

MARKET = capexopt.Scenario(
    start_year=2010,
    horizon=10,
    discount_rate=0.07,
    price={"kind": "linear", "intercept": "150 EUR/MWh", "slope": 0.001},
    technology={
        "install_cost": {2011: "999 EUR/kW", 2018: "700 EUR/kW"},
        "crowding": 1,
        "operating_cost": 5,
        "full_load_hours": 1500,
        "half_life": 20,
    },
    fleet={"kind": "identical", "capacity": 1000},
)


@pytest.fixture
def read(tmp_path):
    def read(lines, scenario=MARKET, technology="", **options):
        source = lines
        if isinstance(lines, str):
            source = tmp_path / "h.csv"
            source.write_text(lines.replace("|", "\n"), "utf-8")
        history = read_history(source, Options(**options), technology, "EUR")
        return evidence_of(history, Plant(scenario, technology))

    return read


@pytest.mark.parametrize(
    "lines",
    [
        "year,added_mw,install_cost_eur_per_kw|,-,€|2010,1500,1200.5|2011,250,900",
        "Year,Additions （GW/year）,Install cost [€/MW]|2011,0.25,900000|2010,1.5,1200500",
        "Solar|Year;Added;Install cost|;MW;EUR/kW|2010;1.500,0;1.200,5|2011*;250,0;900|"
        "Total;1.750,0;|Source: me",
        "year,added,install_cost|2010,1.5 GW,1200.5 EUR/kW|2011,250 MW,0.9 EUR/W",
        "year,AddedMW,install cost per kW|2010-12-31,1500,€1200.50|2011-12-31,250,€900",
        pd.DataFrame(
            {"added_mw": [1500, 250], "install_cost (EUR/kW)": [1200.5, 900]},
            pd.period_range("2010", "2011", freq="Y", name="year"),
        ),
    ],
    ids=range(6),
)
def test_a_history_reads_alike_however_it_is_written(read, lines):
    evidence = read(lines)
    assert dict(zip(evidence.years, evidence.observed, strict=True)) == {2010: 1500, 2011: 250}
    costs = dict(evidence.plant.technology.install_cost.items())
    assert costs == pytest.approx({2010.5: 1200.5e3, 2011.5: 900e3, 2018: 700e3})


def test_costs_that_begin_late_do_not_replace_the_scenarios_at_the_start(read):
    steady = MARKET.replace({"technology.install_cost": "2000 EUR/kW"})
    evidence = read("year,added_mw,install_cost_eur_per_kw|2010,1500,|2011,250,|2012,400,900", steady)
    assert dict(evidence.plant.technology.install_cost.items()) == {2010: 2e6, 2012.5: 9e5}
    assert "no install cost before 2012" in " ".join(evidence.notes)


def test_the_scenarios_cost_counts_from_the_end_of_the_history(read):
    evidence = read("year,added_mw,install_cost_eur_per_kw|2010,1500,990|2017,400,900")
    assert dict(evidence.plant.technology.install_cost.items())[2018] == 700e3


def test_capacities_of_every_second_year_are_told_to_fill_the_gaps(read):
    with pytest.raises(ScenarioError, match="two years in a row"):
        read("year,capacity_mw|2011,1300|2013,1500|2015,1900")


def test_capacity_at_the_ends_of_years_becomes_changes(read):
    evidence = read("year,capacity_mw|2008,700|2009,1100|2010,1300|2011,1250|2013,2000|2014,2400")
    assert dict(zip(evidence.years, evidence.observed, strict=True)) == {2010: 200, 2011: -50, 2014: 400}
    notes = " ".join(evidence.notes)
    assert "1,100 MW at the end of 2009, but the scenario starts with 1,000 MW" in notes
    assert "not taken as 0: 2012, 2013" in notes
    assert read("year,capacity_mw|2010,1300").observed.tolist() == [300]


def test_support_becomes_a_policy_for_each_period_and_replaces_its_kind(read):
    own = [{"kind": "contract-for-difference", "strike": 1}, {"kind": "capacity-cap", "limit": 1e5}]
    evidence = read(
        "year,added_mw,strike (EUR/MWh),term,install_subsidy (EUR/kW),remarks|"
        "2010,1,90,3,,a|2011,2,90,3,50,|2012,3,80,2,50,|2013,4,0,,50,|2016,,70,0,,",
        MARKET.replace({"policies": own}),
    )
    cap, *policies = evidence.plant.scenario.policies
    assert cap.kind == "capacity-cap"
    assert [(p.level(0), p.start, p.end, getattr(p, "term", None)) for p in policies] == [
        (90, 2010, 2012, 3),
        (80, 2012, 2013, 2),
        (70, 2016, None, None),
        (50e3, 2011, 2016, None),
    ]
    notes = " ".join(evidence.notes)
    for said in ("not used: 'remarks'", "takes the place of", "strike of 2016 to go on", "of old plants too"):
        assert said in notes


def test_a_tariff_on_all_output_cannot_start_while_earlier_contracts_run(read):
    with pytest.raises(ScenarioError, match=r"strike 2016 and policies\.strike 2010 are both contracts"):
        read("year,added_mw,strike (EUR/MWh),term|2010,1,90,20|2011,2,90,20|2016,,70,0", MARKET)


def test_in_an_hourly_market_support_reaches_only_its_technology(read, tmp_path):
    market = small_market(tmp_path).replace({"policies": [{"kind": "investment-credit", "share": 0.1}]})
    lines = "year,technology,added_mw,investment_credit|0,Solar,5,30%|0,battery,7,50%"
    evidence = read(lines, market, "solar")
    assert evidence.observed.tolist() == [5]
    reached = {policy.technology: policy.share for policy in evidence.plant.scenario.policies}
    assert reached == pytest.approx({("battery",): 0.1, ("solar",): 0.3})


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("when,added_mw|2010,1", "has no column year"),
        ("year,built|2010,1", "has no column added_mw"),
        ("year,added_mw|2010,", "has no numbers in 'added_mw'"),
        ("year,added_mw,Additions|2010,1,1", "two columns for added"),
        ("year,added_mw,instal_cost_eur_per_kw|2010,1,1", "Did you mean install_cost"),
        ("year,added (MWh)|2010,1", "does not fit"),
        ("year,added_mw|2010,1|2010,2", "row 3 of 'year', which is also in row 2"),
        ("year,added_mw|2010/11,1", "is no year"),
        ("year,capacity_mw|2011-01-01,1", "is the start of a year"),
        ("year,added_mw|2010,1|2011,many|2012,1", "'many' in row 3 of 'added_mw', which is no number"),
        ("year,added_mw|2010,-1", "at least 0"),
        ("year,added_mw|2010,1,5|2011,2|2012,3", "more cells in row 2"),
        ("year,added|2010,1 GW|2011,2", "row 3 of 'added', which needs its unit"),
        ("year,added_mw,install_cost|2010,1,900", r"install_cost \(EUR/kW\)"),
        ("year,added_mw,install_cost (USD/kW)|2010,1,900", "Use one currency"),
        ("year,added_mw,install_cost (EUR/kW)|2010,1,$900", r"is in \$"),
        ("year,added_mw,investment_credit|2010,1,30", r"30% is 0\.3"),
        ("year,added_mw,investment_credit (%)|2010,1,0.3", r"could be 0\.3% or 30%"),
        ("year,added_mw,term|2010,1,20", "has a term, but no"),
        ("year,added_mw,strike,term|2010,1,80,20|2011,1,70,", "no term in 2011"),
        ("year,added_mw,technology|2010,1,wind|2011,1,solar", "Keep the rows of one"),
        ("year,added_mw|2020,1", "Set horizon to at least 11"),
        ("year,added_mw|2005,1", "Start the scenario when the history does"),
    ],
)
def test_a_bad_history_is_refused_by_file_place_and_remedy(read, lines, message):
    with pytest.raises(ScenarioError, match=rf"h\.csv: .*{message}"):
        read(lines)


def test_a_history_that_does_not_suit_its_scenario_is_refused(read):
    undated = MARKET.replace({"start_year": None, "technology.install_cost": 1e6})
    with pytest.raises(ScenarioError, match="Add start_year = 2010"):
        read("year,added_mw|2010,1", undated)
    with pytest.raises(ScenarioError, match="Add later years"):
        read("year,added_mw|2010,1", MARKET.replace({"technology.lead_time": 1}))
    noisy = MARKET.replace({"game": "mean-field", "fleet.producers": 9, "technology.volatility": 0.1})
    with pytest.raises(ScenarioError, match="term cannot be honoured with noise"):
        read("year,added_mw,strike,term|2010,1,80,20", noisy)


def test_a_unit_above_a_heading_counts(tmp_path):
    path = tmp_path / "h.csv"
    path.write_text(",GW,EUR/kWh\nyear,added,tariff\n2015,1.5,0.12\n")
    columns = read_history(path, Options(), "", "EUR").columns
    assert [columns["added"][2015], columns["strike"][2015]] == pytest.approx([1500, 120])
    path.write_text(",GW,ct/kWh\nyear,added,tariff\n2015,1.5,12\n")
    with pytest.raises(ScenarioError, match="'ct/kWh' above 'tariff'"):
        read_history(path, Options(), "", "EUR")


@pytest.mark.parametrize(
    ("title", "added"),
    [
        ("Costs in EUR per kW", 5),
        ("Growth in GW-scale markets", 5),
        ("Converted from kW", 5),
        ("Solar (GW)", 5e3),
    ],
)
def test_a_title_gives_a_unit_only_if_it_says_so(tmp_path, title, added):
    (tmp_path / "h.csv").write_text(f"{title}\nyear,added\n2015,5\n2016,6\n")
    assert read_history(tmp_path / "h.csv", Options(), "", "EUR").columns["added"][2015] == added


def test_learning_does_not_lower_a_historys_costs_again(read):
    learning = MARKET.replace({"technology.learning_rate": 0.15, "technology.experience": 1e4})
    with pytest.raises(capexopt.ScenarioError, match="learning_rate would lower them again"):
        read("year,added_mw,install_cost (EUR/kW)|2010,1,900|2011,2,800", learning)


def test_a_currency_alone_under_a_strike_is_not_dropped(read):
    with pytest.raises(ScenarioError, match="USD"):
        read("year,added,strike|,MW,USD|2011,100,80|2012,120,70|2013,90,60|2014,90,60")
