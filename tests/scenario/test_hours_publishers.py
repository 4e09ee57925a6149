"""Hourly files as their publishers lay them out."""

import time

import numpy as np
import pandas as pd
import pytest
from hourly_files import by_hour, load, periods, said, save, written, year_of
from markets import ROOT
from saved_tables import problems, workbook

from capexopt.scenario.hours import PowerSeries, PriceSeries, ShareSeries, read_hours

DATA = ROOT.parent / "shared" / "data"
HOUR = pd.Timedelta("1h")


def shared(name):
    if not (DATA / name).exists():
        pytest.skip(f"{name} is not in ../shared/data")
    return DATA / name


def assert_reads(hours, megawatts, placed=True):
    assert hours.series["demand"] == pytest.approx(by_hour(megawatts))
    first = megawatts.index[0]
    assert hours.times[0] == (first if placed else first.tz_localize(None))
    assert "Filled" not in said(hours)


def test_smard_downloads_join_to_the_published_totals():
    files = [
        shared(f"published/smard-{name}.csv") for name in ("load-2024", "generation-2022-2024", "prices-2024")
    ]
    columns = {
        "load": PowerSeries("Gesamt (Netzlast)"),
        "solar": PowerSeries("Photovoltaik"),
        "price": PriceSeries("Deutschland/Luxemburg"),
        "in UTC": PowerSeries("load_mw"),
    }
    hours = read_hours([*files, shared("germany-2024.csv")], columns, year=2024)
    series = hours.series
    assert len(hours) == 8784
    assert series["load"].sum() / 1e6 == pytest.approx(462.449, abs=5e-4)
    assert series["solar"].sum() / 1e6 == pytest.approx(63.148, abs=5e-4)
    assert series["price"].mean() == pytest.approx(78.51, abs=5e-3)
    assert np.average(series["price"], weights=series["solar"]) / 78.51 == pytest.approx(0.589, abs=5e-4)
    assert series["load"] == pytest.approx(series["in UTC"], abs=0.51)


def test_entsoe_prices_agree_with_a_file_of_many_years_in_utc():
    local = read_hours([shared("published/entsoe-prices-2019.csv")], {"p": PriceSeries("Day-ahead Price")})
    in_utc = read_hours([shared("germany-hours.csv.gz")], {"p": PriceSeries("price")}, year=2019)
    assert len(local) == 8760
    assert local.series["p"].mean() == pytest.approx(37.667, abs=5e-4)
    assert local.series["p"] == pytest.approx(in_utc.series["p"])
    assert (local.times == in_utc.times).all()


@pytest.mark.parametrize("name", ["germany-2024.csv", "germany-fortnight.csv"])
def test_prepared_files_are_read_row_for_row(name):
    hours = read_hours([shared(name)], {"load_mw": PowerSeries("load_mw"), "solar": ShareSeries("solar")})
    for column, values in hours.series.items():
        assert np.array_equal(values, pd.read_csv(shared(name))[column])


def test_a_year_of_quarter_hours_is_read_quickly(tmp_path):
    mw = year_of("Europe/Berlin", "15min")
    columns = {
        "Start date": written(mw.index, "%b %d, %Y %I:%M %p"),
        "Load [MWh] Original": (mw / 4).map("{:,}".format),
    }
    file = save(tmp_path, columns, sep=";")
    start = time.process_time()
    hours = load([file], "Load")
    assert time.process_time() - start < 5
    assert_reads(hours, mw)


def test_open_power_system_data(tmp_path):
    mw = year_of("Europe/Berlin", first="2022-01-01", end="2024-03-01")
    columns = {
        "utc_timestamp": written(mw.index.tz_convert("UTC"), "%Y-%m-%dT%H:%M:%SZ"),
        "cet_cest_timestamp": mw.index.strftime("%Y-%m-%dT%H:%M:%S%z"),
        "DE_load_actual": mw,
    }
    file = save(tmp_path, columns)
    assert_reads(load([file], "DE_load_actual", 2023), mw["2023"])
    assert_reads(load([file], "DE_load_actual", 2023, time_column="cet_cest_timestamp"), mw["2023"])
    assert_reads(load([file], "DE_load_actual", "all"), mw[:"2023"])


def test_eia_930_in_half_years_with_several_authorities(tmp_path):
    mw = year_of("America/Chicago")
    files = []
    for half in (mw[:"2023-06"], mw["2023-07":]):
        ends, form = half.index + HOUR, "%m/%d/%Y %I:%M:%S %p"
        columns = {
            "Balancing Authority": ["AECI"] * len(half) + ["ERCO"] * len(half),
            "Data Date": [*written(half.index, "%m/%d/%Y")] * 2,
            "Hour Number": [*periods(half.index)] * 2,
            "Local Time at End of Hour": [*written(ends, form)] * 2,
            "UTC Time at End of Hour": [*written(ends.tz_convert("UTC"), form)] * 2,
            "Demand (MW)": [f"{value:,.0f}" for value in (*half / 10, *half)],
            "Demand (MW) (Adjusted)": [1] * 2 * len(half),
        }
        files.append(save(tmp_path, columns, f"{len(files)}.csv"))
    where = {"Balancing Authority": "ERCO"}
    assert_reads(load(files, "Demand (MW)", 2023, where=where), mw)
    for columns in ("Local Time at End of Hour", ["Data Date", "Hour Number"]):
        assert_reads(load(files, "Demand (MW)", where=where, time_column=columns), mw, placed=False)
        assert_reads(
            load(files, "Demand (MW)", where=where, time_column=columns, time_zone="America/Chicago"), mw
        )
    assert '{ "Balancing Authority" = "AECI" }' in problems(load, files, "Demand (MW)")[0]


@pytest.mark.parametrize("form", ["%d-%b-%Y", "%d-%b-%y", "%Y-%m-%dT00:00:00"])
def test_neso_settlement_periods(tmp_path, form):
    mw = year_of("Europe/London", "30min")
    columns = {
        "SETTLEMENT_DATE": written(mw.index, form).str.upper(),
        "SETTLEMENT_PERIOD": periods(mw.index),
        "ND": mw,
    }
    assert_reads(load([save(tmp_path, columns)], "ND"), mw)


def test_elexon_lists_fuels_one_under_another(tmp_path):
    mw = year_of("UTC", "30min", end="2023-01-03")
    times = mw.index.repeat(2)
    columns = {
        "PublishTime": written(times + HOUR, "%Y-%m-%dT%H:%M:%SZ"),
        "StartTime": written(times, "%Y-%m-%dT%H:%M:%SZ"),
        "FuelType": ["WIND", "CCGT"] * len(mw),
        "Generation": np.column_stack([mw, mw * 2]).ravel(),
    }
    fuels = {"demand": "wind", "gas": "CCGT"}
    requests = {key: PowerSeries("Generation", where={"FuelType": fuel}) for key, fuel in fuels.items()}
    hours = read_hours([save(tmp_path, columns)], requests)
    assert_reads(hours, mw)
    assert hours.series["gas"] == pytest.approx(2 * by_hour(mw))


def test_rte_has_blank_quarters_and_days_of_24_hours(tmp_path):
    mw = year_of(None, "15min")
    columns = {
        "Périmètre": ["France"] * len(mw),
        "Date": written(mw.index, "%Y-%m-%d"),
        "Heures": written(mw.index, "%H:%M"),
        "Consommation": mw.where(mw.index.minute % 30 == 0),
        "Prévision J": mw,
    }
    file = save(
        tmp_path,
        columns,
        "eco2mix.xls",
        below="RTE ne pourra être tenu responsable.\n",
        encoding="cp1252",
        sep="\t",
    )
    assert_reads(load([file], "Consommation"), mw[::2], placed=False)
    in_paris = load([file], "Consommation", time_zone="Europe/Paris")
    assert len(in_paris) == 8760
    assert (
        in_paris.series["demand"][in_paris.times == "2023-07-01 12:00+02:00"]
        == mw["2023-07-01 12"][::2].mean()
    )
    assert "Left out 2 rows at a time that Europe/Paris skips" in said(in_paris)
    assert "Filled 1 h" in said(in_paris)


@pytest.mark.parametrize("time_column", [None, "HourDK"])
def test_energinet_has_the_newest_row_first(tmp_path, time_column):
    mw = year_of("Europe/Copenhagen")
    rows = mw[::-1].repeat(2)
    columns = {
        "HourUTC": written(rows.index.tz_convert("UTC")),
        "HourDK": written(rows.index),
        "PriceArea": ["DK1", "DK2"] * len(mw),
        "OffshoreWindLt100MW_MWh": rows * np.tile([1, 0.5], len(mw)),
    }
    file = save(tmp_path, columns, sep=";", decimal=",", float_format="%.6f")
    hours = load([file], "OffshoreWindLt100MW_MWh", 2023, where={"PriceArea": "DK1"}, time_column=time_column)
    assert_reads(hours, mw)


def test_renewables_ninja_files_share_a_name_under_their_comments(tmp_path):
    shares = year_of("UTC") / 100_000
    comments = (
        "# Renewables.ninja Solar PV (Point API) - 52.5, 13.4 - Version: 1.3 - License: CC\n"
        "# Units: time in UTC, local_time in Europe/Berlin, electricity in kW\n"
        '# {"units": {"time": "UTC", "local_time": "Europe/Berlin"}, "params": {"lat": "52.5", "tilt": 35}}\n'
    )
    times = {"time": written(shares.index), "local_time": written(shares.index.tz_convert("Europe/Berlin"))}
    files = [
        save(tmp_path, times | {"electricity": shares}, "pv.csv", comments),
        save(tmp_path, times | {"electricity": shares * 3000}, "wind.csv", comments),
    ]
    columns = {
        "pv": ShareSeries("electricity", file="pv.csv"),
        "wind": ShareSeries("electricity", capacity=2, file=1),
    }
    hours = read_hours(files, columns, year=2023)
    assert hours.times[0] == shares.index[0]
    assert hours.series["pv"] == pytest.approx(shares.to_numpy())
    assert hours.series["wind"] == pytest.approx(1.5 * shares.to_numpy())
    assert "Say which file" in problems(read_hours, files, {"pv": ShareSeries("electricity")})[0]


def test_entsoe_prices_change_from_hours_to_quarters(tmp_path):
    quarters = year_of("Europe/Berlin", "15min", "2025-09-20", "2025-11-01")
    mw = pd.concat([quarters[:"2025-09"][::4], quarters["2025-10":]])
    starts = written(mw.index, "%d/%m/%Y %H:%M:%S")
    names = np.where(mw.index.strftime("%m-%d %H") == "10-26 02", mw.index.strftime(" (%Z)"), "")
    ranges = starts + names + " - " + np.roll(starts, -1)
    energy = mw.where(mw.index.month == 9, mw / 4)
    file = save(tmp_path, {"MTU (CET/CEST)": ranges, "load - Actual [MWh]": energy})
    assert_reads(load([file]), mw)


def test_entsoe_generation_names_its_zone_after_each_range(tmp_path):
    mw = year_of("UTC", end="2023-01-16")
    ranges = written(mw.index, "%d.%m.%Y %H:%M - ") + written(mw.index + HOUR, "%d.%m.%Y %H:%M (UTC)")
    file = save(tmp_path, {"MTU": ranges, "Solar  - Actual Aggregated [MW]": mw})
    assert_reads(load([file], "Solar"), mw)


def test_ercot_counts_hours_by_their_end(tmp_path):
    mw = year_of("America/Chicago")
    ends = [f"{t:%m/%d/%Y} {t.hour + 1:02}:00{' DST' * t.fold}" for t in mw.index]
    assert_reads(load([save(tmp_path, {"Hour Ending": ends, "load": mw})]), mw, placed=False)


LAYOUTS = {
    "hours from 1": lambda t: {"Date": written(t, "%d.%m.%Y"), "Hour": t.hour + 1},
    "hours from 0": lambda t: {"Date": written(t, "%Y%m%d"), "hour": t.hour},
    "parts": lambda t: {"Year": t.year, "Month": t.month, "Day": t.day, "Period": t.hour + 1},
    "minutes": lambda t: {
        "Year": t.year,
        "Month": t.month,
        "Day": t.day,
        "Hour": t.hour,
        "Minute": t.minute + 30,
    },
    "hour ranges": lambda t: {"": written(t, "%d-%m-%Y"), "Hours": [f"{h:02} - {h + 1:02}" for h in t.hour]},
    "tight ranges": lambda t: {"t": written(t) + written(t + HOUR, "-%H:%M")},
    "from and to": lambda t: {
        "Datum": written(t, "%d.%m.%y"),
        "bis": written(t + HOUR, "%H:%M"),
        "von": written(t, "%H:%M"),
    },
    "no colon": lambda t: {"date": written(t, "%Y/%m/%d"), "time": (t.hour + 1) * 100},
    "late midnight": lambda t: {"date": written(t, "%Y-%m-%d"), "time": written(t + HOUR, "%H:%M")},
    "unnamed ends": lambda t: {"Datetime": written(t + HOUR)},
    "hours only": lambda t: {"period": written(t, "%Y-%m-%dT%H")},
    "compact": lambda t: {"time": written(t, "%Y%m%d:%H10")},
    "digits": lambda t: {"MESS_DATUM": written(t, "%Y%m%d%H")},
    "serial": lambda t: {"time": (t - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")},
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_ways_to_write_a_time(tmp_path, layout):
    mw = year_of(None, end="2023-01-16")
    assert_reads(load([save(tmp_path, LAYOUTS[layout](mw.index) | {"load": mw})]), mw, placed=False)


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Kolkata", "Australia/Sydney"])
def test_frames_offsets_and_unix_times_agree(tmp_path, zone):
    mw = year_of(zone, "30min", "2023-03-01", "2023-04-10")
    frame = mw.to_frame("load")
    frame.to_parquet(tmp_path / "hours.parquet")
    unix = save(tmp_path, {"timestamp": mw.index.as_unit("ms").asi8, "load": mw})
    assert_reads(load([frame]), mw)
    assert_reads(load([tmp_path / "hours.parquet"], time_column="__index_level_0__"), mw)
    assert_reads(load([unix], time_zone=zone), mw)
    assert_reads(load([frame.tz_localize(None)], time_zone=zone), mw)


def test_a_workbook_with_a_title_units_and_a_sum(tmp_path):
    mw = year_of(None, end="2023-01-03")
    rows = [[t.date(), t.time(), value / 1000] for t, value in mw.items()]
    sheet = [
        ["Load of the grid"],
        [],
        ["Date", "Time", "load"],
        [None, None, "GW"],
        *rows,
        ["Total", None, 9],
    ]
    assert_reads(load([workbook(tmp_path / "hours.xlsx", hours=sheet)]), mw, placed=False)
