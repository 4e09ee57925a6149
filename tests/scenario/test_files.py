import contextlib
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markets import ROOT

import capexopt
from capexopt import ScenarioError, limits
from capexopt.scenario.files import from_data, to_data

SOLAR = (ROOT / "models" / "solar.toml").read_text()
POLICIES = (ROOT / "models" / "policies.toml").read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_how_a_file_was_saved_changes_nothing(tmp_path, encoding, newline):
    text = SOLAR.replace("USD", "€")
    (tmp_path / "clean.toml").write_bytes(text.encode())
    (tmp_path / "saved.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert capexopt.load(tmp_path / "saved.toml") == capexopt.load(tmp_path / "clean.toml")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SOLAR.replace('"1400 USD/kW"', "1400"), "technology.install_cost needs its unit"),
        (SOLAR.replace('"30 GW"', "30 GW"), "is not valid TOML"),
        (SOLAR + "[policies]\nkind = 'capacity-cap'", r"\[\[policies\]\]"),
        ("", "horizon is missing"),
        ("#" * (limits.SCENARIO_BYTES + 1), "is larger than"),
    ],
    ids=["no unit", "no quotes", "one bracket", "empty", "huge"],
)
def test_errors_name_the_file(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ScenarioError, match=rf"s\.toml: .*{message}"):
        capexopt.load(tmp_path / "s.toml")


def test_a_missing_file_or_a_folder_is_bad_input(tmp_path):
    for path in (tmp_path / "none.toml", tmp_path):
        with pytest.raises(ScenarioError, match="cannot be read"):
            capexopt.load(path)


def test_a_register_is_found_beside_the_scenario_and_travels_with_it(tmp_path):
    (tmp_path / "plants.csv").write_text("Owner,MW\nA,5\nB,7\nA,1\n")
    fleet = 'kind = "table"\nfile = "plants.csv"\ncapacity_column = "MW"\nowner_column = "Owner"\n'
    (tmp_path / "s.toml").write_text(SOLAR[: SOLAR.index("[fleet]")] + "[fleet]\n" + fleet)
    scenario = capexopt.load(tmp_path / "s.toml")
    (tmp_path / "plants.csv").unlink()
    assert from_data(json.loads(json.dumps(to_data(scenario)))) == scenario
    assert scenario.replace({"horizon": 3}).fleet.owners == ("A", "B")
    with pytest.raises(ScenarioError, match=r"fleet\.file .*plants\.csv"):
        capexopt.load(tmp_path / "s.toml")


def test_text_pasted_from_a_word_processor(tmp_path):
    (tmp_path / "s.toml").write_text(SOLAR.replace('= "30 GW"', "=\u00a0“30 GW”"), encoding="utf-8")
    assert capexopt.load(tmp_path / "s.toml").fleet.capacity == 30_000


def test_fractional_years_need_no_quotes(tmp_path):
    (tmp_path / "s.toml").write_text(SOLAR.replace('"15 USD/MWh"', "{ 0 = 15, 2.5 = 12 }"))
    assert capexopt.load(tmp_path / "s.toml").technology.operating_cost.years == (0, 2.5)


@pytest.mark.parametrize("path", sorted((ROOT / "models").rglob("*.toml")), ids=lambda path: path.name)
def test_every_shipped_scenario_loads_and_survives_saving(path):
    scenario = capexopt.load(path)
    assert from_data(json.loads(json.dumps(to_data(scenario)))) == scenario


WORDS = [
    "inverse",
    "linear",
    "custom",
    "list",
    "table",
    "exponential",
    "nash",
    "capacity-cap",
    "3 GW",
    "1e999",
    "5 %",
]
LEAVES = st.one_of(
    st.sampled_from(WORDS),
    st.text(max_size=8),
    st.text("0123456789 .,e-+*/^()%$USDkWMh", max_size=14),
    st.integers(),
    st.floats(),
    st.booleans(),
    st.dates(),
)
KEYS = [
    "kind",
    "file",
    "capacities",
    "producers",
    "where",
    "limit",
    "year",
    "0",
    "10",
    "capacity_column",
    "function",
]
VALUES = st.recursive(
    LEAVES,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(KEYS), inner, max_size=4),
)
PLACES = [
    *(
        [
            "name",
            "horizon",
            "game",
            "start_year",
            "price",
            "technology",
            "fleet",
            "policies",
            "policies.0",
            "policies.1.limit",
        ]
    ),
    *(
        [
            "price.kind",
            "price.revenue",
            "technology.install_cost",
            "technology.half_life",
            "fleet.kind",
            "fleet.producers",
        ]
    ),
    *(["fleet.capacity", "policies.2.year", "policies.0.end", "policies.0.name"]),
]


@settings(max_examples=400)
@given(st.dictionaries(st.sampled_from(PLACES), VALUES, min_size=1, max_size=3))
def test_any_values_give_a_scenario_or_a_scenario_error(changes):
    with contextlib.suppress(ScenarioError):
        assert isinstance(
            capexopt.load(ROOT / "models" / "policies.toml").replace(changes), capexopt.Scenario
        )


@settings(max_examples=300)
@given(
    st.lists(st.tuples(st.integers(0, len(POLICIES)), st.integers(0, 6), st.binary(max_size=4)), max_size=3)
)
def test_any_damage_to_a_file_gives_a_scenario_or_a_scenario_error(tmp_path_factory, edits):
    data = POLICIES.encode()
    for place, length, insert in edits:
        data = data[:place] + insert + data[place + length :]
    (path := tmp_path_factory.getbasetemp() / "damaged.toml").write_bytes(data)
    with contextlib.suppress(ScenarioError):
        assert isinstance(capexopt.load(path), capexopt.Scenario)


def test_a_file_in_a_code_page_is_read_and_noted(tmp_path):
    (tmp_path / "s.toml").write_bytes(SOLAR.replace('"solar"', '"Низкий"').encode("cp1251"))
    scenario = capexopt.load(tmp_path / "s.toml")
    assert scenario.name == "Низкий"
    for kept in (scenario, scenario.replace({"horizon": 3}), from_data(to_data(scenario))):
        assert "s.toml is not UTF-8, so it is taken as cp1251" in kept._notes[0]
