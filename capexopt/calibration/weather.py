"""Each past year's load and availabilities, as the hours of a scenario that starts in the last of them."""

from dataclasses import dataclass

import pandas as pd

from capexopt.calibration.history import LOAD, History
from capexopt.calibration.plants import capacity_column
from capexopt.scenario.hours.resampling import filled, in_long_gaps
from capexopt.scenario.hours.stamps import HOUR

LOAD_COLUMN = "load_mw"
_FAULTY_HOURS = 0.001  # the share of a year's hours whose output may be a meter's fault
_LONG_GAP = 72  # hours; the days on either side say little of the weather in a longer one


@dataclass(frozen=True)
class Weather:
    """Every year's load is scaled to the last year's mean, so that only its shape differs."""

    years: dict[int, pd.DataFrame]
    capacities: pd.DataFrame  # MW of each technology, by year
    abroad: dict[str, float]  # MW, on the scale of these availabilities
    notes: tuple[str, ...]

    @classmethod
    def of(cls, history: History) -> "Weather":
        year, last, load = history.hours["year"], history.calendar[-1], history.hours[LOAD]
        series = {LOAD_COLUMN: load * load[year == last].mean() / load.groupby(year).transform("mean")}
        capacities, abroad, notes = {}, dict(history.abroad), []
        for name in history.technologies:
            share, column = history.availability(name), capacity_column(name)
            excess = max(share[year == last].quantile(1 - _FAULTY_HOURS), 1.0)
            if column not in history.years.table:
                notes.append(f"There is no {column}, so each year's greatest output stands for the capacity.")
            elif excess > 1:
                notes.append(
                    f"In {last} the output of {name} reaches {excess:.0%} of {column}, so the scenario's "
                    "fleet is that much larger."
                )
            series[name], capacities[name] = (share / excess).clip(upper=1), excess * history.capacity(name)
            if name in abroad:
                abroad[name] *= excess
        given = {each: _by_date(table, each) for each, table in pd.DataFrame(series).groupby(year)}
        years = {}
        for each, table in given.items():
            mended = _with_seasons_borrowed(given, each)
            if borrowed := (table.isna() & mended.notna()).any(axis=1).sum():
                notes.append(
                    f"In the scenario's hours of {each}, {borrowed:,} that are missing come from the same "
                    "dates of the nearest year that has them."
                )
            years[each] = pd.DataFrame({key: filled(mended[key].to_numpy(), HOUR).round(5) for key in table})
        return cls(years, pd.DataFrame(capacities), abroad, tuple(notes))


def _by_date(table: pd.DataFrame, year: int) -> pd.DataFrame:
    hours = pd.date_range(str(year), periods=len(table), freq="h")
    return table.set_axis(10_000 * hours.month + 100 * hours.day + hours.hour)


def _with_seasons_borrowed(years: dict[int, pd.DataFrame], year: int) -> pd.DataFrame:
    table = years[year]
    is_long = table.apply(in_long_gaps, longer_than=_LONG_GAP)
    for other in sorted(years, key=lambda each: abs(each - year)):
        table = table.fillna(years[other].reindex(table.index).where(is_long))
    return table
