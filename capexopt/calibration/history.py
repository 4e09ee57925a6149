"""A market's past: its hours and its years joined, without those that lack too much."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from capexopt.calibration.plants import capacity_column
from capexopt.calibration.years import Years
from capexopt.errors import ScenarioError
from capexopt.scenario.hours import HourOptions, PowerSeries, PriceSeries, read_hours
from capexopt.scenario.hours.data import Hours
from capexopt.scenario.hours.stamps import FARTHEST_ZONE
from capexopt.tables.cells import fold, listing

LOAD, PRICE = "demand", "price"
MONTHS = 12
MOST_MISSING = 0.2  # of a year's hours; with more gone, its means would stand for some seasons only
# What the reader's notes say that does not apply to a calibration.
_NO_SUCH_OPTION = re.compile(r" Set (?:year|sampled) [^.]*\.|, which is less than a year")
_BESIDE_COLUMN: dict[str, Any] = {"unit": str, "file": str | Integral | os.PathLike, "where": Mapping}
_FARTHEST_ZONE = pd.Timedelta(minutes=FARTHEST_ZONE)


def output_key(technology: str) -> str:
    return f"generation.{technology}"


@dataclass(frozen=True)
class History:
    """`hours` has every hour of the years that can be cleared, with NaN in its gaps.

    Its columns are `year`, `month`, the load, the price and each technology's output.
    """

    hours: pd.DataFrame
    years: Years
    technologies: tuple[str, ...]
    notes: tuple[str, ...]
    price_units: tuple[str, ...] = ()  # as the files write them
    abroad: Mapping[str, float] = field(default_factory=dict)  # MW of each technology; see `neighbours`

    @property
    def calendar(self) -> list[int]:
        return self.hours["year"].unique().tolist()

    @property
    def outputs(self) -> list[str]:
        return [output_key(name) for name in self.technologies]

    def clearable(self) -> pd.DataFrame:
        """The hours that have their load and all outputs."""
        return self.hours.dropna(subset=[LOAD, *self.outputs])

    @property
    def mean_load(self) -> float:
        return float(self.hours[LOAD].mean())

    def capacity(self, technology: str) -> pd.Series:
        """By year. Where it is not given, the greatest output stands in."""
        if capacity_column(technology) in self.years.table:
            return self.years.table[capacity_column(technology)].loc[self.calendar]
        return self.hours.groupby("year")[output_key(technology)].max()

    def availability(self, technology: str) -> pd.Series:
        """Output over a capacity that grows in straight lines from the middle of one year to the next."""
        capacity, years = self.capacity(technology), self.hours["year"]
        middles, megawatts = capacity.index.to_numpy() + 0.5, capacity.to_numpy()
        slopes = np.diff(megawatts) / np.diff(middles)
        first, last = np.maximum(megawatts[[0, -1]] + slopes[[0, -1]] * [-0.5, 0.5], megawatts[[0, -1]] / 2)
        time = years + years.groupby(years).cumcount() / years.groupby(years).transform("size")
        installed = np.interp(
            time, [middles[0] - 0.5, *middles, middles[-1] + 0.5], [first, *megawatts, last]
        )
        return self.hours[output_key(technology)].clip(lower=0) / np.where(installed > 0, installed, np.inf)

    def residual_load(self) -> pd.Series:
        """What is left to the merit order in each hour."""
        abroad = sum(megawatts * self.availability(name) for name, megawatts in self.abroad.items())
        return self.hours[LOAD] - self.hours[self.outputs].sum(axis=1, skipna=False) - abroad

    def until(self, year: int) -> "History":
        """As it was known at the end of a year."""
        return replace(self, hours=self.hours[self.hours["year"] <= year])

    def with_prices_of(self, years: list[int]) -> "History":
        price = self.hours[PRICE].where(self.hours["year"].isin(years))
        return replace(self, hours=self.hours.assign(**{PRICE: price}))

    def by_month(self) -> pd.DataFrame:
        """The years' table for each year and month, on smooth paths that keep each year's mean.

        Fuel that was cheap before and after a dear year was dearest in its middle, when the sun shone. The
        paths are slopes of a monotone cubic through the running sums, so they never fall below zero.
        """
        first, last = self.calendar[0], self.calendar[-1]
        yearly = self.years.table.reindex(range(first, last + 1)).interpolate()
        index = pd.MultiIndex.from_product([yearly.index, range(1, MONTHS + 1)], names=["year", "month"])
        if yearly.columns.empty:
            return pd.DataFrame(index=index)
        sums = np.vstack([np.zeros(yearly.shape[1]), yearly.cumsum()])
        path = PchipInterpolator(np.arange(len(sums)), sums)(np.arange(len(index) + 1) / MONTHS)
        return pd.DataFrame(np.maximum(MONTHS * np.diff(path, axis=0), 0), index, yearly.columns)


def read_history(
    files: Any, years: Years, columns: Mapping[str, Any], technologies: tuple[str, ...], options: HourOptions
) -> History:
    """`columns` holds the requests for the load, the price and each output, by their keys."""
    hours = read_hours(files, columns, year="all", options=options)
    table = pd.DataFrame(dict(hours.series), index=hours.times)
    local = _local_times(hours)
    table.insert(0, "year", local.year)
    table.insert(1, "month", local.month)
    notes = [*(_NO_SUCH_OPTION.sub("", note) for note in hours.notes), *years.notes]
    _require_load(table)
    needed = [key for key in columns if key != PRICE]
    kept = []
    for year, its_hours in table.groupby("year"):
        if reason := _unusable(year, its_hours[["month", *needed]], years):
            notes.append(f"{year} is left out: {reason}")
        else:
            kept.append(year)
    table = table[table["year"].isin(kept)]
    for keys, effect in ((needed, "are not cleared"), ([PRICE], "are neither fitted nor compared with")):
        missing = table[keys].isna().any(axis=1).groupby(table["year"]).sum()
        if missing.any():
            where = ", ".join(f"{count:,} in {year}" for year, count in missing[missing > 0].items())
            what = "a price" if keys == [PRICE] else "load or output"
            notes.append(f"Hours without {what} {effect}: {where}.")
    return History(table, years, technologies, tuple(notes), hours.price_units)


def requests_for(demand: Any, price: Any, generation: Mapping[str, Any]) -> dict[str, Any]:
    """Each is a column, a list of them to add up, or a table with `column`, `unit`, `file` and `where`."""
    given = {LOAD: demand, PRICE: price} | {output_key(name): each for name, each in generation.items()}
    requests, counted = {}, set[str]()
    for key, each in given.items():
        keys = dict(each) if isinstance(each, Mapping) else {"column": each}
        column = keys.pop("column", None)
        names = column if isinstance(column, list | tuple) else [column]
        keys = {name: value for name, value in keys.items() if value is not None}
        understood = all(isinstance(value, _BESIDE_COLUMN.get(name, ())) for name, value in keys.items())
        if not all(isinstance(name, str) for name in names) or not understood:
            raise ScenarioError(
                f"{key} is {repr(each)[:60]}. Give a column's name, a list of them to add up, or a table "
                'like {"column": "Load", "unit": "GW"}, which may also have a "file" by its name, '
                'and a "where" like {"Area": "DK1"}.'
            )
        if key not in (LOAD, PRICE) and not keys.keys() & {"file", "where"}:
            if twice := [name for name in names if fold(name) in counted]:
                raise ScenarioError(f"{key} names {min(twice)!r}, as another technology does. Count it once.")
            counted |= set(map(fold, names))
        if key == PRICE and len(names) > 1:
            raise ScenarioError(f"price names {len(names)} columns. Name the one of this market.")
        requests[key] = (PriceSeries if key == PRICE else PowerSeries)(column, **keys)
    return requests


def _local_times(hours: Hours) -> pd.DatetimeIndex:
    """On the clock whose calendar years were read: the hours start at its New Year."""
    if hours.times is None:
        raise ScenarioError("hours has no times, so its years cannot be told apart. Add a column of times.")
    times = hours.times.tz_localize(None)
    ahead = pd.Timestamp((times[0] + _FARTHEST_ZONE).year, 1, 1) - times[0]
    return times + ahead if abs(ahead) <= _FARTHEST_ZONE else times


def _require_load(table: pd.DataFrame) -> None:
    if (table[LOAD] < 0).any() or not (table[LOAD] > 0).any():
        raise ScenarioError(
            f"{LOAD} is {table[LOAD].min():g} MW at its least and {table[LOAD].max():g} MW at its most. "
            "Name the column of the whole load, before any output is taken off it."
        )


def too_sparse(hours: pd.DataFrame) -> bool:
    """Whether the complete rows among a year's hours fail to stand for it."""
    whole = hours.dropna()
    return len(whole) < (1 - MOST_MISSING) * len(hours) or ((whole["month"] - 1) // 3).nunique() < 4


def _unusable(year: int, hours: pd.DataFrame, years: Years) -> str | None:
    file = Path(years.source).name
    if year not in years.table.index:
        return f"{file} has no row for it. Add one to have it cleared."
    if blank := years.table.columns[years.table.loc[year].isna()].tolist():
        return f"{file} is blank in {listing(blank)}. Give the values, with 0 where there was none."
    if too_sparse(hours):
        worst = hours.count().idxmin()
        if hours[worst].count() == len(hours):
            return "a quarter of it has no hours."
        remedy = "Give the other hours." if worst in (LOAD, PRICE) else "Write 0 where there was none."
        return f"{worst} has a value in only {hours[worst].count():,} hours. {remedy}"
    return None
