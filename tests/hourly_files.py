"""One made-up year on a given clock, to be saved as each publisher would and read back."""

import numpy as np
import pandas as pd

from capexopt.scenario.hours import HourOptions, PowerSeries, read_hours


def year_of(zone, step="h", first="2023-01-01", end="2024-01-01"):
    """MW at each step, which differ from each step to the next so that any slip shows."""
    times = pd.date_range(first, end, freq=step, tz=zone, inclusive="left")
    return pd.Series(np.random.default_rng(1).integers(20_000, 60_000, len(times)).astype(float), times)


def by_hour(megawatts):
    hours = (megawatts.index - megawatts.index[0]) // pd.Timedelta("1h")
    return megawatts.groupby(hours).mean().to_numpy()


def written(times, form="%Y-%m-%d %H:%M"):
    return times.tz_localize(None).strftime(form)


def periods(times):
    """Each time's number within its day, from 1."""
    return pd.Series(1, times).groupby(times.date).cumsum().to_numpy()


def save(folder, columns, name="hours.csv", above="", below="", encoding="utf-8", **how):
    table = pd.DataFrame({heading: np.asarray(cells) for heading, cells in columns.items()})
    path = folder / name
    path.write_bytes((above + table.to_csv(index=False, lineterminator="\n", **how) + below).encode(encoding))
    return path


def load(files, column="load", year=None, **options):
    return read_hours(files, {"demand": PowerSeries(column)}, year=year, options=HourOptions(**options))


def said(hours):
    return "\n".join(hours.notes)
