import io
import re
import zipfile
from html import unescape
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pyomo.environ as pyo
import pytest
from markets import LINEAR, paper, policy, solved
from matplotlib.text import Text

import capexopt
from capexopt import ScenarioError
from capexopt.presentation.canvas import told_apart
from capexopt.presentation.exhibits import price_table
from capexopt.presentation.workbook import workbook

POLICIES = [
    policy("install-subsidy", name="grant", amount="200 USD/kW", start=2026.5, end=2030),
    policy("capacity-payment", name="standby", amount=2e4),
    policy("capacity-target", name="target", capacity="95 GW", year=2035),
]
DATED = paper(horizon=15, start_year=2025).replace({"policies": POLICIES})
FORBIDDEN = ["\x00", "\x01", "\x0b", "\x1f", "\ud800", "\udce9", "\ufffe", "\uffff"]


def rows_of(html):
    """The cells of each table row, by its first."""
    rows = (re.findall(r"(?s)<t[dh] [^>]*>(.*?)</t", row) for row in re.findall(r"(?s)<tr>.*?</tr>", html))
    return {unescape(first): [unescape(cell) for cell in rest] for first, *rest in rows}


def report_of(outcome, folder):
    outcome.to_html(folder / "r.html")
    return (folder / "r.html").read_text("utf-8")


def workbook_of(outcome, folder):
    outcome.to_excel(folder / "r.xlsx")
    return openpyxl.load_workbook(folder / "r.xlsx")


def test_a_report_is_in_the_fields_units(tmp_path):
    result = solved(DATED)
    html = report_of(result, tmp_path)
    rows, summary = rows_of(html), result.summary
    assert "starts at 30 GW" in html
    assert rows["Initial capacity"] == ["30.00", "GW"]
    assert rows["Energy generated"] == [f"{summary['energy_mwh'] / 1e6:,.1f}", "TWh"]
    assert rows["Investment"] == [f"{summary['investment'] / 1e9:.2f}", "billion USD"]
    reward, unit, when = rows["target"]
    assert float(reward) == pytest.approx(result.policy_prices["price"].item() / 1e3, rel=1e-4)
    assert (unit, when) == ("USD/kW", "2035")
    assert dict(zip(rows["Year"], rows["2034"], strict=True))["Capacity\n(GW)"] == "95.0"
    assert not {"MW", "MWh", "USD/MW", "USD"} & {cell for row in rows.values() for cell in row}
    assert rows_of(result._repr_html_()).items() <= rows.items()


def test_a_small_policy_does_not_seem_to_cost_nothing():
    result = solved(paper(policies=[policy("install-subsidy", amount=20)]))
    shown, unit = rows_of(result._repr_html_())["Public spending"]
    assert unit == "billion USD"
    assert 1e9 * float(shown) == pytest.approx(result.summary["public_spending"], rel=0.05)


def test_inputs_are_converted_and_dates_are_years():
    rows = rows_of(DATED.replace({"price": LINEAR})._repr_html_())
    assert rows["start_year"] == ["2025", "calendar year"]
    assert rows["policies.grant.start"] == ["2026.5", "calendar year"]
    assert rows["horizon"] == ["15", "years"]
    assert rows["discount_rate"] == ["10", "%/year"]
    assert rows["price.slope"] == ["10", "USD/MWh/GW"]
    assert rows["technology.install_cost"] == ["1,400", "USD/kW"]
    assert rows["technology.crowding"] == ["0.2", "USD/kW per GW/year"]
    assert rows["policies.standby.amount"] == ["20", "USD/kW/year"]


@pytest.mark.parametrize(("share", "power", "energy"), [(1e-3, "MW", "GWh"), (1e-6, "kW", "MWh")])
def test_a_small_market_has_one_smaller_unit_throughout(share, power, energy, tmp_path):
    small = paper(price__revenue=6.5e6 * share, fleet__capacity=3e4 * share, technology__crowding=0.2 / share)
    result = solved(small)
    rows = rows_of(report_of(result, tmp_path))
    assert rows["Peak capacity"] == ["69.099", power]
    assert rows["fleet.capacity"] == ["30", power]
    assert rows["technology.crowding"] == ["0.2", f"USD/kW per {power}/year"]
    assert rows["Energy generated"][1] == energy
    assert {f"Added\n({power})", f"Energy\n({energy})"} < set(rows["Year"])
    assert f"Capacity ({power})" in {text.get_text() for text in result.plot().findobj(Text)}


def test_a_comparison_is_shown_in_one_unit_and_keeps_its_table_in_mw(tmp_path):
    small = paper(price__revenue=6.5e3, fleet__capacity=30, technology__crowding=200)
    comparison = capexopt.compare({"small": solved(small), "large": solved(paper())})
    assert comparison.table.loc["Initial capacity"].tolist() == ["MW", 30, 30_000, 29_970]
    assert rows_of(comparison._repr_html_())["Initial capacity"] == ["GW", "0.030", "30.000", "29.970"]
    assert rows_of(report_of(comparison, tmp_path))["fleet.capacity"] == ["GW", "0.03", "30"]
    rows = {first: rest for first, *rest in workbook_of(comparison, tmp_path)["comparison"].values}
    assert rows["Initial capacity"] == ["GW", 0.03, 30, 29.97]


def test_a_workbook_is_formatted_and_loses_no_digits(tmp_path):
    result = solved(DATED)
    book = workbook_of(result, tmp_path)
    given = {row[0].value: row[1] for name in ("summary", "inputs") for row in book[name]}
    assert given["Capacity built"].value == pytest.approx(result.summary["built_mw"] / 1e3, rel=1e-14)
    assert given["Capacity built"].number_format == "#,##0.00"
    assert (given["policies.grant.end"].value, given["policies.grant.end"].number_format) == (2030, "0")
    assert book["trajectory"]["B2"].number_format == "0.000"
    written = pd.read_excel(tmp_path / "r.xlsx", "yearly", index_col="year", engine="openpyxl").astype(float)
    pd.testing.assert_frame_equal(written, result.yearly, rtol=1e-14)
    for sheet in book:
        assert sheet.freeze_panes == "A2"
        for column in sheet.columns:
            on_one_line = [cell.value for cell in column if not cell.alignment.wrap_text]
            longest = max(len(value) for value in on_one_line if isinstance(value, str))
            assert sheet.column_dimensions[column[0].column_letter].width > longest


def test_a_summary_that_lacks_a_quantity_has_no_row_for_it(tmp_path):
    whole = solved(paper())
    summary = {k: v for k, v in whole.summary.items() if k not in ("installer_rent", "steady_state_mw")}
    older = capexopt.Result(whole.scenario, whole._facts | {"summary": summary}, whole._arrays)
    assert "Installers' rent" not in rows_of(report_of(older, tmp_path))
    comparison = capexopt.compare(older, whole)
    assert comparison.table.loc["Installers' rent"].isna().tolist() == [False, True, False, True]
    assert rows_of(comparison._repr_html_())["Installers' rent"][1] == ""


def test_characters_that_xml_forbids_give_files_that_open(tmp_path):
    name = f"a{''.join(FORBIDDEN)}z"
    spelt = r"a\x00\x01\x0b\x1f\ud800\udce9\ufffe\uffffz"
    owners = pd.DataFrame({"owner": [f"a{each}z" for each in FORBIDDEN], "MW": 4e3}, dtype=object)
    fleet = {"kind": "table", "file": owners, "capacity_column": "MW", "owner_column": "owner"}
    cap = policy("capacity-cap", name=name, limit=40e3)
    scenario = paper(LINEAR, 4, name=name, fleet=fleet, policies=[cap])
    result = capexopt.solve(scenario.replace({f"policies.{name}.limit": 33e3}), tolerance=1e-3)
    comparison = capexopt.compare({name: result, "other": result})
    for outcome in (result, comparison):
        outcome.save(tmp_path)
        assert any(spelt in row for row in workbook_of(outcome, tmp_path)["inputs"].values)
        with zipfile.ZipFile(tmp_path / "r.xlsx") as parts:
            assert all(ElementTree.fromstring(parts.read(part)).tag for part in parts.namelist())
        assert spelt in outcome._repr_html_()
    for figure in (result.plot(), result.plot("policy_prices"), result.plot("producers"), comparison.plot()):
        figure.savefig(svg := io.BytesIO(), format="svg")
        assert spelt in svg.getvalue().decode()
        assert ElementTree.fromstring(svg.getvalue()).tag.endswith("svg")
    for file in (*tmp_path.glob("*.csv"), *tmp_path.glob("*.html")):
        assert not set(file.read_text("utf-8")) & set(FORBIDDEN), file
    assert pd.read_csv(tmp_path / "producers.csv")["producer"].nunique() == result.summary["producers"]
    assert capexopt.load_result(tmp_path).scenario == result.scenario
    assert spelt in scenario._repr_html_()


@pytest.mark.parametrize("key", ["\udce9", "technology.\udce9", "technology.operating_cost"])
def test_a_lone_surrogate_in_a_faulty_key_is_reported(key):
    with pytest.raises(ScenarioError, match=r"\\udce9"):
        paper().replace({key: {"\udce9": 1}})


def test_a_scenarios_table_escapes_what_users_wrote():
    hostile = "<img src=x> & $a$"
    owners = pd.DataFrame({hostile: [1.0, 2.0], "state": hostile})
    fleet = {"kind": "table", "file": owners, "capacity_column": hostile, "unit": "GW"}
    grant = policy("install-subsidy", name=hostile, amount=1)
    html = paper(name=hostile, fleet=fleet | {"where": {"state": hostile}}, policies=[grant])._repr_html_()
    assert "<img" not in html
    assert "Mean-field game of 2 producers, starting from 3 GW." in html
    rows = rows_of(html)
    assert rows["fleet.where"][0] == f"state = {hostile}"
    assert rows[f"policies.{hostile}.name"][0] == hostile


def test_targets_in_one_constraint_are_shown_as_one_off_prices():
    def milestones(block, market):
        goals = {3: 70_000, 6: 10_000, 9: 75_000}
        block.goals = pyo.Constraint(
            list(goals), rule=lambda b, year: market.capacity_at(year) >= goals[year]
        )
        market.reward(block.goals, on="capacity")

    result = capexopt.solve(paper(horizon=10), blocks=[milestones], tolerance=1e-3)
    assert price_table(result)["binds"].tolist() == ["3.00, 9.00"]
    assert result.plot("policy_prices").axes[0].lines[0].get_linestyle() == "None"


def test_a_small_price_keeps_its_places_beside_a_large_one_of_another_unit():
    table = pd.DataFrame({"price": [0.272, 348_626.0], "unit": ["USD/MWh", "USD/MW"]})
    sheet = openpyxl.load_workbook(io.BytesIO(workbook({"prices": table})))["prices"]
    assert [sheet[cell].number_format for cell in ("A2", "A3")] == ["#,##0.000000", "#,##0"]


def test_long_names_stay_apart_in_a_legend():
    names = told_apart([f"carbon price rising to {level} USD/t" for level in (100, 200)], 24)
    assert names == ["carbon pric…o 100 USD/t", "carbon pric…o 200 USD/t"]
    names = [f"Germany, reference case, {level} demand, with the subsidy" for level in ("high", "low")]
    assert [name.replace("\n", " ") for name in told_apart(names, 24)] == names


def test_a_sharp_step_in_a_year_table_is_listed_and_compared(tmp_path):
    step = paper(start_year=2025, technology__install_cost={2030: 1.4e6, 2030.000001: 1e6})
    html = report_of(capexopt.compare(paper(start_year=2025), step), tmp_path)
    assert {"technology.install_cost.2030", "technology.install_cost.2030.000001"} <= set(rows_of(html))


def test_saved_results_say_that_their_own_price_functions_may_differ(tmp_path):
    for name, level in (("low", 400), ("high", 800)):
        own = paper(name=name).replace({"price": lambda x, level=level: level / (1 + x / 2e4)})
        capexopt.solve(own).save(tmp_path / name)
    notes = capexopt.compare(tmp_path / "low", tmp_path / "high").notes
    assert any("does not keep its price function" in note for note in notes)
