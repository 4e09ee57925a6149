"""Joining, picking years, gaps, units and shares of hourly files, and what is kept of them."""

import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hourly_files import by_hour, load, said, save, written, year_of
from saved_tables import Shown, problems, workbook

from capexopt import limits
from capexopt.scenario.hours import (
    HourFile,
    HourOptions,
    Hours,
    PowerSeries,
    PriceSeries,
    ShareSeries,
    read_hours,
    synthetic_year,
)

WEEK = year_of("UTC", end="2023-01-08")
SPRING = year_of("Europe/Berlin", first="2023-03-20", end="2023-04-10")


def table(megawatts, name="load"):
    return megawatts.to_frame(name)


def naive(megawatts, name="load"):
    return table(megawatts.tz_localize(None), name)


def one(request, frame):
    return read_hours([frame], {"key": request}).series["key"]


def test_years_keep_their_real_length():
    mw = year_of("Europe/Berlin", first="2022-12-20", end="2025-01-01")
    frame = naive(mw)
    assert load([frame], year=2024).series["demand"] == pytest.approx(mw["2024"].to_numpy())
    assert len(load([frame], year="all")) == len(load([frame], year=[2024, 2023])) == 8760 + 8784
    assert problems(load, [frame])[0].startswith(
        "price.year: the DataFrame has rows in 2022, 2023, 2024. Set"
    )
    assert "not in 2019" in problems(load, [frame], year=2019)[0]
    assert "from 2022-01-01 00:00 CET (before row 1)" in problems(load, [frame], year=2022)[0]


def test_a_year_may_overhang_or_lack_its_leap_day():
    mw = year_of("UTC", first="2024-01-01", end="2025-01-01 01:00")
    assert len(load([table(mw)])) == 8784
    hours = load([table(mw.drop(mw["2024-02-29"].index))])
    assert len(hours) == 8760
    assert "29 February 2024" in said(hours)


def test_clocks_that_cannot_be_compared_are_not_joined():
    columns = {"a": PowerSeries("a"), "b": PowerSeries("b")}
    unmarked = naive(SPRING.tz_convert("UTC"), "b")
    (problem,) = problems(read_hours, [naive(SPRING, "a"), unmarked], columns)
    assert problem.startswith("price.time_zone: DataFrame 2 does not say which clock")
    hours = read_hours([naive(SPRING, "a"), HourFile(unmarked, HourOptions(time_zone="UTC"))], columns)
    assert np.array_equal(hours.series["a"], hours.series["b"])
    assert len(hours) == len(SPRING)


def test_files_that_follow_each_other_share_the_clock_that_one_shows():
    hours = load([naive(SPRING["2023-04":]), naive(SPRING[:"2023-04-02"])])
    assert np.array_equal(hours.series["demand"], SPRING)
    assert (hours.times == SPRING.index).all()


@pytest.mark.parametrize("zone", ["Europe/London", "Europe/Berlin", "Europe/Helsinki"])
def test_the_hour_of_the_change_tells_a_european_zone(zone):
    mw = year_of(zone, first="2023-10-20", end="2023-11-02")
    hours = load([naive(mw)])
    assert (hours.times == mw.index).all()
    assert np.array_equal(hours.series["demand"], mw)


def test_a_date_that_reads_both_ways_needs_day_first(tmp_path):
    file = save(tmp_path, {"time": written(WEEK.index, "%d/%m/%Y %H:%M"), "load": WEEK})
    (problem,) = problems(load, [file])
    assert problem.startswith("price.day_first: hours.csv has '02/01/2023' in row 26, 27")
    assert np.array_equal(load([file], day_first=True).series["demand"], WEEK)


def test_short_gaps_are_filled_and_long_ones_named(tmp_path):
    ramp = pd.Series(np.arange(168.0), WEEK.index)
    cells = ramp.astype(object).drop(WEEK.index[30:33])
    cells.iloc[[5, 9, 12]] = ["n/e", None, -9999]
    hours = load([table(cells)])
    assert hours.series["demand"] == pytest.approx(ramp.to_numpy())
    assert "Filled 6 h of 'load' from the values around, in 4 gaps" in said(hours)
    file = save(tmp_path, {"time": written(WEEK.index), "load": WEEK.mask(WEEK.index.day == 3)})
    (problem,) = problems(load, [file])
    assert problem.startswith(
        "demand: hours.csv has no value of 'load' for 24 h from 2023-01-03 00:00 (between row 49 and row 74)"
    )
    assert "in all" in problems(load, [table(WEEK.mask(np.arange(168) % 5 == 2))])[0]


def test_a_long_gap_that_is_allowed_keeps_the_shape_of_a_day():
    sun = pd.Series(np.maximum(6 - abs(WEEK.index.hour - 12), 0) * 100.0, WEEK.index)
    hours = load([table(sun.mask(sun.index.day == 3))], longest_gap=24)
    assert hours.series["demand"] == pytest.approx(sun.to_numpy())


def test_a_missing_quarter_is_not_counted_as_no_energy():
    quarters = pd.Series(25.0, year_of("UTC", "15min", end="2023-01-02").index)
    assert one(PowerSeries("MWh"), table(quarters.drop(quarters.index[41]), "MWh")) == pytest.approx(
        [100] * 24
    )


def test_regular_samples_of_days_are_told_from_gaps():
    mw = year_of("Europe/Berlin")
    for picked in (mw[mw.index.day_of_year % 26 == 13], mw[(mw.index.day <= 7) & (mw.index.month % 3 == 1)]):
        hours = load([table(picked)], year=2023)
        assert np.array_equal(hours.series["demand"], picked)
        assert "The rows are a sample" in said(hours)
        assert "has no value" in problems(load, [table(picked)], sampled=False)[0]
    for picked in (mw[mw.index.day_of_week < 5], mw[mw.index.day_of_year.isin([3, 20, 200, 230])]):
        assert "sampled = true" in problems(load, [table(picked)])[0]
        assert np.array_equal(load([table(picked)], sampled=True).series["demand"], picked)


def test_rows_without_times_are_hours_in_order(tmp_path):
    hours = load([save(tmp_path, {"hour": range(48), "load": range(48)}, below="\nSource: our own\n")])
    assert hours.times is None
    assert hours.series["demand"].tolist() == list(range(48))
    (tmp_path / "one.csv").write_text("load\n1\n2\n\n4\n")
    for source in (tmp_path / "one.csv", pd.DataFrame({"load": [1, 2, None, 4]})):
        assert load([source]).series["demand"].tolist() == [1, 2, 3, 4]
    assert load([pd.DataFrame({"load": [None, 2, 3, None]})]).series["demand"].tolist() == [2, 2, 3, 3]


@pytest.mark.parametrize(
    ("series", "heading", "factor"),
    [
        (PowerSeries("x"), "x [GW]", 1000),
        (PowerSeries("x_kw"), "x_kw", 1e-3),
        (PowerSeries("x"), "x (MWh)", 2),
        (PowerSeries("x"), "x (MWh/h)", 1),
        (PowerSeries("x"), "x (1000 kWh)", 2),
        (PowerSeries("x", unit="GWh"), "x (MW)", 2000),
        (PriceSeries("x"), "x [EUR/MWh]", 1),
        (PriceSeries("x"), "x (ct/kWh)", 10),
        (PriceSeries("x"), "x ($/kWh)", 1000),
        (ShareSeries("x"), "x (%)", 0.01),
        (ShareSeries("x", capacity=1000), "x (MWh)", 0.002),
    ],
)
def test_units(series, heading, factor):
    values = year_of("UTC", "30min", end="2023-01-02") / 1000
    assert one(series, table(values, heading)) == pytest.approx(factor * by_hour(values))


def test_marks_of_thousands_are_told_from_a_long_column(tmp_path):
    megawatts = [950, *range(10_001, 10_048)]
    cells = [f"{value:,}".replace(",", ".") for value in megawatts]
    file = save(tmp_path, {"hour": range(48), "load": cells}, sep=";")
    assert load([file]).series["demand"].tolist() == megawatts
    file = save(tmp_path, {"hour": range(47), "load": cells[1:]}, sep=";")
    assert "Set decimal" in problems(load, [file])[0]


def test_availability_from_output_and_capacity():
    frame = pd.DataFrame({"on": 30.0, "off": 10.0, "a (GW)": 0.05, "b": 30.0}, WEEK.index)
    assert one(ShareSeries(["on", "off"], capacity=["a", "b"]), frame) == pytest.approx([0.5] * 168)
    growing = 30 / (100 + np.arange(168) / 24)
    assert one(ShareSeries("on", capacity={2023: 100, 2024: 465}), frame) == pytest.approx(growing)
    yearly = pd.DataFrame({"date": ["2023-01-01", "2024-01-01"], "installed": [100, 465]})
    hours = read_hours([frame, yearly], {"key": ShareSeries("on", capacity="installed")})
    assert hours.series["key"] == pytest.approx(growing)


def test_a_column_is_not_added_to_itself_under_another_spelling():
    twice = {"demand": PowerSeries(["load_mw", "Load MW"])}
    assert "one twice" in str(problems(lambda: read_hours(table(WEEK, "load_mw"), twice)))


@pytest.mark.parametrize(
    ("capacity", "is_noted"), [({2023: 7e4, 2033: 9e4}, False), ({0: 7e4, 10: 9e4}, True)]
)
def test_a_table_of_capacities_that_misses_the_hours_is_noted(capacity, is_noted):
    hours = read_hours(table(WEEK, "pv"), {"sun": ShareSeries("pv", capacity=capacity)})
    assert ("the nearest value holds" in said(hours)) == is_noted


@pytest.mark.parametrize(("heading", "is_noted"), [("pv", False), ("pv (%)", False), ("pv (GW)", True)])
def test_output_that_is_read_as_a_share_is_noted(heading, is_noted):
    hours = read_hours(table(WEEK / 1e5, heading), {"sun": ShareSeries("pv")})
    assert ("seems to be output" in said(hours)) == is_noted


@pytest.mark.parametrize(
    ("cells", "wanted"), [(("1.0", "2.0"), 2), (("no", "yes"), True), (("a", "b"), ["b", "c"])]
)
def test_where_matches_values_as_in_a_register(tmp_path, cells, wanted):
    columns = {
        "time": [*written(WEEK.index)] * 2,
        "zone": np.repeat(cells, len(WEEK)),
        "load": [*WEEK / 2, *WEEK],
    }
    hours = load(save(tmp_path, columns), where={"zone": wanted})
    assert hours.series["demand"] == pytest.approx(WEEK.to_numpy())
    assert ("No row has 'zone' = 'c'" in said(hours)) == isinstance(wanted, list)


@pytest.mark.parametrize(("header", "column"), [("load,pv", "load"), ("of MW,pv", "# of MW")])
def test_a_header_as_numpy_writes_it(tmp_path, header, column):
    np.savetxt(tmp_path / "h.csv", np.column_stack([WEEK, WEEK / 2]), delimiter=",", header=header)
    assert load(tmp_path / "h.csv", column).series["demand"] == pytest.approx(WEEK.to_numpy())


def test_all_series_faults_are_reported_together():
    frame = pd.DataFrame({"a": [0.5, 1.2, 0.1], "b": [5, 20, 30], "c": [-0.001, 0, 1], "d": [1, "x", 3]})
    columns = {
        "A": ShareSeries("a"),
        "B": ShareSeries("b", capacity=10),
        "C": ShareSeries("c"),
        "D": PowerSeries("d"),
    }
    first, second, third = problems(read_hours, [frame], columns)
    assert first.startswith("A: the DataFrame gives for 'a' an availability outside 0 to 1 (at worst 1.2)")
    assert "(row 2)" in first
    assert "(row 2, 3)" in second
    assert third.startswith("D: the DataFrame has 'x' in row 2 of 'd', which is not a number")
    assert one(ShareSeries("c"), frame).tolist() == [0, 0, 1]


@pytest.mark.parametrize(
    ("frames", "options", "message"),
    [
        ([table(WEEK, "loads")], {}, "demand: the DataFrame (rows counted from 1) has no column 'load'"),
        ([table(WEEK[::3])], {}, "3 hours apart"),
        ([table(WEEK[::24])], {}, "has dates but no hours"),
        (
            [table(pd.concat([WEEK, WEEK[5:6] + 1]))],
            {},
            "two values of 'load' for 2023-01-01 05:00 UTC, in rows 6 and 169",
        ),
        ([table(WEEK), pd.DataFrame({"load": [1]})], {}, "DataFrame 2 has no times to be joined on"),
        ([pd.DataFrame({"load": [1] * 35040})], {}, "more than a year has hours"),
        ([pd.DataFrame({"t": ["00:00", "00:15"], "load": 1})], {}, "cannot be read as dates"),
        ([pd.DataFrame({"t": ["2023-01-01 01:00", "?", "2023-01-01 03:00"], "load": 1})], {}, "'?' in row 2"),
        ([table(WEEK, "load (EUR/MWh)")], {}, "names a price"),
        ([table(WEEK)], {"unit": "bananas"}, "no unit of power"),
        ([table(WEEK)], {"time_zone": "Berlin"}, "price.time_zone: "),
        ([table(WEEK)], {"time_column": "when"}, "price.time_column: "),
        ([table(WEEK)], {"where": {"area": "X"}}, "price.where: "),
        ([table(WEEK)], {"longest_gap": -1}, "price.longest_gap: "),
        ([table(WEEK)], {"year": 24}, "price.year: "),
        (["nowhere.csv"], {}, "price.file: nowhere.csv is not a file"),
        ([], {}, "price.file: names no file"),
    ],
)
def test_what_cannot_be_read_is_an_error(frames, options, message):
    (problem,) = problems(load, frames, **options)
    assert message in problem


def test_hours_are_limited(monkeypatch):
    monkeypatch.setattr(limits, "HOURS", 100)
    assert "more than 100 hours" in problems(load, [table(WEEK)])[0]


def test_a_meters_faults_are_noted():
    mw = WEEK.copy()
    mw.iloc[[7, 9]] = [0, 9e6]
    notes = said(load([table(mw)]))
    assert "0 or less, unlike the rest, in 1 hour (row 8" in notes
    assert "usual peak in 1 hour (row 10" in notes


@pytest.mark.parametrize(
    "frame", [naive(SPRING), table(WEEK), naive(WEEK), table(WEEK).reset_index(drop=True)]
)
def test_hours_are_whole_without_their_files(frame):
    hours = load([frame])
    buffer = io.BytesIO()
    np.savez(buffer, **hours.to_arrays())
    copies = [
        pickle.loads(pickle.dumps(hours)),
        Hours.from_data(json.loads(json.dumps(hours.to_data()))),
        Hours.from_arrays(np.load(io.BytesIO(buffer.getvalue()), allow_pickle=False)),
    ]
    for copy in copies:
        assert (copy, hash(copy), copy.notes, str(copy.times)) == (
            hours,
            hash(hours),
            hours.notes,
            str(hours.times),
        )
        assert not copy.series["demand"].flags.writeable
    assert hours != load([frame + 1])


def test_the_synthetic_year_is_seeded_and_plausible():
    year = synthetic_year(3)
    assert year.equals(synthetic_year(3))
    assert not year.equals(synthetic_year(4))
    assert len(read_hours([year], {name: ShareSeries(name) for name in ("solar", "wind")})) == 8760
    assert year["load_mw"].mean() == pytest.approx(55_000, abs=1)
    assert 0.08 < year["solar"].mean() < 0.13
    assert 0.2 < year["wind"].mean() < 0.3
    assert (year["solar"][::24] == 0).all()
    assert year["wind"].autocorr(1) > 0.98
    winter, summer = year[:1416].mean(), year[3624:5088].mean()
    assert (winter > summer).to_dict() == {"load_mw": True, "solar": False, "wind": True}


def test_an_option_for_all_files_does_not_overrule_what_one_says(tmp_path):
    quarters = year_of("Europe/Berlin", "15min", end="2023-01-08")
    times = written(quarters.index)
    bare = save(tmp_path, {"time": times, "sun": quarters}, "bare.csv")
    full = save(tmp_path, {"From (CET/CEST)": times, "load [MWh]": quarters / 4}, "full.csv")
    requests = {"demand": PowerSeries("load"), "sun": PowerSeries("sun")}
    for option, value in {"unit": "MW", "time_zone": "UTC", "time_marks": "end"}.items():
        (problem,) = problems(read_hours, [bare, full], requests, options=HourOptions(**{option: value}))
        assert problem.startswith(f"price.{option}: full.csv")
        assert f'{{ path = "...", {option} = "{value}" }}' in problem
    own = read_hours([HourFile(bare, HourOptions(unit="MW")), full], requests)
    assert own.series["demand"] == pytest.approx(by_hour(quarters))
    alone = load([full], unit="MW")
    assert alone.series["demand"] == pytest.approx(by_hour(quarters) / 4)
    assert "gives 'load [MWh]' in MWh, but unit = 'MW' overrules that" in said(alone)


@pytest.mark.parametrize(("label", "options"), [("", {"time_zone": "UTC"}), (" CET", {})])
def test_rows_that_show_summer_time_are_not_read_on_a_fixed_clock(tmp_path, label, options):
    sun = year_of("Europe/Berlin", first="2023-03-25", end="2023-10-31")
    sun[sun.index.hour < 5] = 0  # so the hour that comes twice has one value
    path = save(tmp_path, {"time": written(sun.index) + label, "load": sun})
    assert "show summer time as in Europe/Berlin" in problems(load, [path], **options)[0]
    assert load([path], time_zone="Europe/Berlin").series["demand"] == pytest.approx(sun.to_numpy())


@pytest.mark.parametrize(
    ("heading", "zone"),
    [
        ("Time (UTC + 1)", "Etc/GMT-1"),
        ("time_utc_minus_5", "Etc/GMT+5"),
        ("Time (Etc/GMT-1)", "Etc/GMT-1"),
        ("Time (converted to UTC)", "UTC"),
        ("Time (UTC+01:00) Europe/Berlin", "Etc/GMT-1"),
    ],
)
def test_a_headings_offset_is_read_however_it_is_spelt(tmp_path, heading, zone):
    mw = year_of(zone, end="2023-01-03")
    assert load([save(tmp_path, {heading: written(mw.index), "load": mw})]).times[0] == mw.index[0]


def test_days_and_months_that_a_spreadsheet_swapped_are_put_back(tmp_path):
    mw = year_of("UTC", end="2023-03-01")
    cells = np.where(mw.index.day <= 12, written(mw.index, "%Y-%d-%m %R"), written(mw.index, "%d/%m/%Y %R"))
    hours = load([save(tmp_path, {"time": cells, "load": mw})])
    assert hours.series["demand"] == pytest.approx(mw.to_numpy())
    assert "swapped day and month" in said(hours)
    shuffled = save(tmp_path, {"time": np.roll(cells, 100), "load": np.roll(mw, 100)})
    assert "may have swapped days and months" in problems(load, [shuffled])[0]
    late = mw.index[np.r_[:30, 31 : len(mw), 30]]
    cells = np.append(written(late[:-1], "%d.%m.%Y %R"), written(late[-1:], "%F %R"))
    appended = load([save(tmp_path, {"time": cells, "load": mw[late]})])
    assert appended.series["demand"] == pytest.approx(mw.to_numpy())


@pytest.mark.parametrize("unit", ["MW·h", "MW-h", "MW * h", "MW hours"])
def test_an_energy_is_known_by_each_spelling(tmp_path, unit):
    mw = year_of("UTC", "15min", end="2023-01-02")
    path = save(tmp_path, {"time": written(mw.index), f"load [{unit}]": mw / 4})
    assert load([path]).series["demand"] == pytest.approx(by_hour(mw))


def test_ends_are_found_among_hours_from_0_and_on_a_named_clock(tmp_path):
    ends = WEEK.index + pd.Timedelta("1h")
    numbered = save(tmp_path, {"Date": written(ends, "%F"), "Hour ending": ends.hour, "load": WEEK})
    assert load([numbered], time_zone="UTC").times[0] == WEEK.index[0]
    mw = year_of("Europe/Berlin", "15min", end="2023-01-03")
    named = save(tmp_path, {"Zeit (MEZ)": written(mw.index + pd.Timedelta("15min")), "load": mw})
    assert load([named]).series["demand"] == pytest.approx(by_hour(mw))


def test_an_energy_lasts_as_long_as_its_row(tmp_path):
    times = pd.date_range("2023-01-01", periods=3 * 96, freq="15min")
    energy = pd.Series(250.0, times).mask((times.day == 2) & (times.minute > 0))
    gappy = load([save(tmp_path, {"time": written(times), "load [MWh]": energy})])
    assert gappy.series["demand"] == pytest.approx(1000)
    assert "Filled 18 h" in said(gappy)
    edges = times[(times.day != 2) | (times.hour > 3) | (times.minute == 0)]
    ranges = written(edges[:-1]) + " - " + written(edges[1:])
    energy = 1000 * (edges[1:] - edges[:-1]) / pd.Timedelta("1h")
    mixed = load([save(tmp_path, {"MTU": ranges, "load [MWh]": energy})])
    assert mixed.series["demand"] == pytest.approx(1000)


def test_a_column_may_be_hourly_for_weeks_among_quarter_hours(tmp_path):
    times = pd.date_range("2025-01-01", periods=20 * 96, freq="15min")
    energy = pd.Series(np.where(times.day > 8, 250.0, 1000), times).mask(
        (times.day <= 8) & (times.minute > 0)
    )
    hours = load([save(tmp_path, {"time": written(times), "load [MWh]": energy})])
    assert hours.series["demand"] == pytest.approx(1000)


def two_days(folder, header, first, second, above="", between=""):
    """A file in which each day's hours have the same cells after their times."""
    times = written(WEEK.index[:48])
    days = (
        "".join(f"{t},{cells}\n" for t in day) for day, cells in ((times[:24], first), (times[24:], second))
    )
    folder.mkdir(exist_ok=True)
    (folder / "hours.csv").write_text(f"{above}{header}\n{between.join(days)}")
    return folder / "hours.csv"


@pytest.mark.parametrize(
    ("header", "first", "second", "above"),
    [
        ("time,sun,sun unit,load,load unit", "3,MW,52,GW", "3,MW,52,GW", ""),
        ("time,load", "52", "52", "Load report (MWh x 1000)\n"),
        ("time,load", "52", "52", "Figures in thousand MW\n"),
        ("time,load,unit", "52000,MW", "52000,do.", ""),
    ],
)
def test_a_unit_is_taken_whole_and_from_the_series_own_column(tmp_path, header, first, second, above):
    hours = read_hours([two_days(tmp_path, header, first, second, above)], {"key": PowerSeries("load")})
    assert hours.series["key"].tolist() == [52000] * 48


@pytest.mark.parametrize(
    ("header", "first", "second", "between", "fault"),
    [
        ("time,load,unit", "5000,kWh", "5,MWh", "", "'MWh as well as kWh', which names no single unit"),
        ("time,load,wind", "9,3", "3,9", "time,wind,load\n", "another header in row 26"),
        ("time,load [MW]", "52000", "52", "time,load [GW]\n", "'load [GW]' in place of 'load [MW]'"),
        ("time,load,wind", "9,3", "3,9", "time,solar,load\n", "'solar' in place of 'load'"),
        ("time,load\n,MW", "9", "9000", "time,load\n,kW\n", "'kW' in place of 'load MW'"),
        ("time,load,flag", "950,", "1,050,", "", "more cells in row 26"),
    ],
)
def test_a_file_that_changes_its_form_is_refused(tmp_path, header, first, second, between, fault):
    assert fault in problems(load, two_days(tmp_path, header, first, second, between=between))[0]


def test_a_ditto_mark_passes_the_filter_of_the_cell_above(tmp_path):
    path = two_days(tmp_path, "time,area,load", "DK1,5", "do.,7")
    hours = read_hours([path], {"key": PowerSeries("load", where={"area": "DK1"})})
    assert hours.series["key"].tolist() == [5] * 24 + [7] * 24


def test_files_of_one_name_are_told_apart_by_their_folders(tmp_path):
    solar, wind = (two_days(tmp_path / name, "time,out", x, x) for name, x in (("solar", 0.2), ("wind", 0.4)))
    request = {"key": ShareSeries("out", file="wind/hours.csv")}
    assert set(read_hours([solar, wind], request).series["key"]) == {0.4}
    assert "Use one of the files: 'solar/hours.csv'" in problems(read_hours, [solar], request)[0]


def test_a_files_own_unit_may_be_percent(tmp_path):
    file = HourFile(two_days(tmp_path, "time,sun", 45, 45), HourOptions(unit="%"))
    assert set(read_hours([file], {"key": ShareSeries("sun")}).series["key"]) == {0.45}


def test_time_marks_on_numbered_hours_are_noted_as_unused():
    frame = pd.DataFrame({"Date": "2024-01-01", "Hour Ending": range(1, 25), "load": 5.0})
    assert "time_marks is not used" in said(load(frame, time_marks="start"))


def test_an_xls_file_may_have_dates_and_times_of_day_apart(tmp_path):
    rows = [[Shown(45292 + k // 24, "yyyy-mm-dd"), Shown(k % 24 / 24, "hh:mm"), 100 + k] for k in range(48)]
    path = workbook(tmp_path / "a.xls", Hours=[["Date", "Time", "load"], *rows])
    assert read_hours([path], {"key": PowerSeries("load")}).series["key"].tolist() == list(range(100, 148))
