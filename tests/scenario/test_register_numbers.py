"""A register's header, its unit and its decimal mark."""

import re
from functools import partial

import pandas as pd
import pytest
from saved_tables import WORKBOOKS, fleet, problems, read_text, said, workbook

from capexopt.scenario.register import read_register


@pytest.fixture
def read(tmp_path):
    return partial(read_text, tmp_path)


def column(cells, separator=";"):
    return f"Owner{separator}MW\n" + "".join(
        f'o{k}{separator}"{cell}"\n' for k, cell in enumerate(cells.split())
    )


@pytest.mark.parametrize(
    ("heading", "megawatts"),
    [
        *[
            (f"Capacity ({unit})", 1)
            for unit in ("thousand kW", "1000 kW", "1,000 kW", "1.000 kW", "1 000 kW")
        ],
        *[(f"Capacity ({unit})", 1) for unit in ("'000 kW", "000s kW", "kW x 1000", "x1000 kW", "1000kW")],
        *[
            (f"Capacity [{unit}]", 1)
            for unit in ("10^3 kW", "10³ kW", "10**3 kW", "1e3 kW", "kW, in thousands")
        ],
        *[
            (heading, 1)
            for heading in ("Leistung in Tsd. kW", "Мощность, тыс. кВт", "Moc (tys. kW)", "容量(千kW)")
        ],
        *[
            (heading, 10)
            for heading in ("装机容量(万kW)", "装机容量（万千瓦）", "Size (10^4 kW)", "Size (10,000 kW)")
        ],
        *[(heading, 1000) for heading in ("Size (million kW)", "Size ('000 MW)", "млн кВт", "Size (10⁶ kW)")],
        *[(heading, 0.001) for heading in ("Мощность, кВт", "容量(千瓦)", "出力kW", "Puissance (kWc)")],
        *[
            (heading, 1)
            for heading in ("Capacity 2000 (MW)", "MW in 2020", "MW of plants over 1000 kW", "兆瓦")
        ],
        ("capacity_thousand_kw", 1),
    ],
)
def test_scaled_units(read, heading, megawatts):
    register = read(f"Owner;{heading}\nA;100\nB;250", capacity_column=heading)
    assert sum(register.capacities) == pytest.approx(350 * megawatts)


@pytest.mark.parametrize(
    "heading", ["Size (thousands)", "Size ('000)", "Size (mil kW)", "Size (103 kW)", "kVA"]
)
def test_a_scale_that_is_unclear_needs_the_key(read, heading):
    content = f"Owner;{heading}\nA;100"
    assert problems(read, content, capacity_column=heading)[0].startswith("fleet.unit")
    for unit in ("1000 kW", "thousand kW", "MW"):
        assert read(content, capacity_column=heading, unit=unit).capacities == pytest.approx((100,))


@pytest.mark.parametrize(
    "content",
    [
        "Unit: 10,000 kW\nOwner;Size\nA;10\nB;25",
        "单位：万千瓦\nOwner;Size\nA;10\nB;25",
        "Plants (in kW)\nOwner;Size\nA;100000\nB;250000",
        "Owner;Size\n;1000 kW\nA;100\nB;250",
        "Owner;Size\n;(thousand kW)\nA;100\nB;250",
        "Owner;Size;Unit\nA;100000;kW\nB;0,25;GW",
        ";Capacity (kW);\nOwner;Peak;Size\nA;1;100000\nB;2;250000",
    ],
)
def test_a_unit_given_outside_the_columns_name(read, content):
    assert fleet(read(content, capacity_column="Size")) == pytest.approx({"A": 100, "B": 250})


@pytest.mark.parametrize("name", ["Capacity (kW)", "Kapacitet (kW)"])
def test_a_header_in_two_languages(read, name):
    content = "Turbine,Model,Capacity (kW)\nMølle,Model,Kapacitet (kW)\nT1,V1,2000\nT2,V2,3600\n"
    register = read(content, capacity_column=name, owner_column="Turbine")
    assert fleet(register) == pytest.approx({"T1": 2, "T2": 3.6})
    assert "rows 1, 2. Set header" in said(register)


def test_the_key_header_names_its_rows(read):
    content = "Owner,MW\nEjer,Effekt\nA,2\n"
    assert "row 2, which is not a number" in problems(read, content)[0]
    assert fleet(read(content, header=(1, 2))) == {"A": 2}


@pytest.mark.parametrize("lower", [["AC", "DC"], [2019, 2020]])
@pytest.mark.parametrize("suffix", [*WORKBOOKS, "csv"])
def test_a_heading_over_subheadings(tmp_path, suffix, lower):
    rows = [["Owner", "Capacity (kW)", None], [None, *lower], ["A", 1000, 1200], ["B", 3000, 3600]]
    path = tmp_path / f"a.{suffix}"
    if suffix == "csv":
        pd.DataFrame(rows, dtype=object).to_csv(path, header=False, index=False)
    else:
        workbook(path, ["A1:A2", "B1:C1"], Plants=rows)
    for name in (f"Capacity (kW) {lower[1]}", str(lower[1])):
        assert fleet(read_register(path, capacity_column=name, owner_column="Owner")) == {"A": 1.2, "B": 3.6}
    (problem,) = problems(read_register, path, capacity_column="Capacity (kW)")
    assert f"Use one of: 'Capacity (kW) {lower[0]}'" in problem


@pytest.mark.parametrize(
    ("cells", "separator", "odd"),
    [
        ("26,800 2,480 360,000 1,066,000", ";", 5),
        ("26,800 2,480 360,000 1,066,000", ",", 5),
        ("26,800 0,525 360,000 1,066,000", ";", 5),
        ("26.800 2.480 1.066.000 360.000", ",", 4),
        ("26,800 12.5 2,480 360,000", ";", 3),
        ("26,800 2,480 15 1,066,000", ";", 5),
        ("26,800 2,480 360,000 1,066.000", ";", 5),
        ("26.800 2.480 360.000 12,5", ",", 5),
        ("1,200 2,480 3,600 2,5", ",", 5),
        ("1,5 2,25 3,125 4,75 5.5", "\t", 6),
        ("0,5 12,5 1,066,000", ";", 4),
    ],
)
def test_one_odd_cell_is_named_and_decides_nothing(read, cells, separator, odd):
    (problem,) = problems(read, column(cells, separator))
    assert re.search(rf"in row {odd}, which does not fit .* set decimal", problem)


def test_an_odd_cell_is_named_even_if_its_row_is_filtered_out(read):
    content = column("26,800 2,480 360,000 1,066,000")
    assert "in row 5" in problems(read, content, where={"Owner": ["o0"]})[0]


@pytest.mark.parametrize(
    ("cells", "separator", "total"),
    [
        ("26,800 0,525 360,000", ";", 387.325),
        ("1.250 2.480 12,5", ";", 3742.5),
        ("1.250 2.480 0.525", ";", 4.255),
        ("1,250 2,480 12.5", ",", 3742.5),
        ("1,250 2,480 500 1,066,000", ",", 1_070_230),
        ("1,250 2,480 1,000.5", "\t", 4730.5),
        ("2.5 2,5", ";", 5),
    ],
)
def test_cells_that_bear_each_other_out_decide(read, cells, separator, total):
    assert sum(read(column(cells, separator)).capacities) == pytest.approx(total)


def test_the_key_decimal_settles_a_column(read):
    content = column("26,800 2,480 360,000 1,066,000")
    assert sum(read(content, decimal=".").capacities) == 1_455_280
    (problem,) = problems(read, content, decimal=",")
    assert "row 5, which is no number with a decimal comma" in problem


def test_other_columns_decide_but_not_coordinates_or_lists(read):
    register = read("Owner;MW;Factor\nA;1.250;0,35\nB;2.000;0,4")
    assert register.capacities == (1250, 2000)
    assert "'0,35' in row 2 of another column shows. Set decimal" in said(register)
    assert "could be 1250 or 1.25" in problems(read, "Owner;MW;Lat\nA;1,250;52.52\nB;2,000;48.137154")[0]
    assert "could be 1250 or 1.25" in problems(read, 'Owner,MW,Units\nA,1.250,"1,2"\nB,2.000,3')[0]


def test_a_scale_word_far_from_the_unit_is_not_applied(read):
    heading = "Thousand Oaks capacity (MW)"
    assert "Set unit" in problems(read, f"Owner;{heading}\nA;1", capacity_column=heading)[0]


def test_a_first_plant_is_not_taken_for_part_of_the_header(read, tmp_path):
    assert fleet(read("No,Owner,MW,\n,A,5,new\n2,B,7,")) == {"A": 5, "B": 7}
    rows = [["Owner", "MW", "A tall remark"], ["A", 5], ["B", 7]]
    path = workbook(tmp_path / "a.xlsx", ["C1:C2"], Plants=rows)
    assert sum(read_register(path, capacity_column="MW").capacities) == 12
