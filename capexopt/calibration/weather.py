"""Each past year's load and availabilities, as the hours of a scenario that starts in the last of them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from capexopt.calibration.history import LOAD, History, output_key
from capexopt.calibration.plants import capacity_column
from capexopt.scenario.hours.resampling import filled
from capexopt.scenario.hours.stamps import HOUR

LOAD_COLUMN = "load_mw"


@dataclass(frozen=True)
class Weather:
    years: dict[
        int, pd.DataFrame
    ]  # the load is scaled to the last year's mean, so that only its shape differs
    capacities: pd.DataFrame  # MW of each technology, by year
    notes: tuple[str, ...]

    @classmethod
    def of(cls, history: History) -> "Weather":
        hours, calendar = history.hours, history.calendar
        by_year = hours.groupby("year")
        time = hours["year"] + by_year.cumcount() / by_year["year"].transform("size")
        series = {LOAD_COLUMN: hours[LOAD] * by_year[LOAD].mean().iloc[-1] / by_year[LOAD].transform("mean")}
        capacities, notes = {}, []
        for name in history.technologies:
            output, column = hours[output_key(name)].clip(lower=0), capacity_column(name)
            if column in history.years.table:
                capacity = history.years.table[column].loc[calendar]
            else:
                capacity = output.groupby(hours["year"]).max()
                notes.append(f"There is no {column}, so each year's greatest output stands for the capacity.")
            installed = _through_mid_years(capacity, time)
            share = output / np.where(installed > 0, installed, np.inf)
            excess = max(share[hours["year"] == calendar[-1]].max(), 1.0)
            if excess > 1 and column in history.years.table:
                notes.append(
                    f"In {calendar[-1]} the output of {name} reaches {excess:.0%} of {column}, so the "
                    "scenario's fleet is that much larger."
                )
            series[name], capacities[name] = (share / excess).clip(upper=1), excess * capacity
        years = {
            year: pd.DataFrame({key: filled(values.to_numpy(), HOUR) for key, values in table.items()}).round(
                5
            )
            for year, table in pd.DataFrame(series).groupby(hours["year"])
        }
        return cls(years, pd.DataFrame(capacities), tuple(notes))


def _through_mid_years(capacity: pd.Series, time: pd.Series) -> np.ndarray:
    """Straight lines, which go on through the first and the last half year."""
    middles, megawatts = capacity.index.to_numpy() + 0.5, capacity.to_numpy()
    slopes = np.diff(megawatts) / np.diff(middles)
    ends = np.maximum(megawatts[[0, -1]] + slopes[[0, -1]] * [-0.5, 0.5], megawatts[[0, -1]] / 2)
    return np.interp(time, [middles[0] - 0.5, *middles, middles[-1] + 0.5], [ends[0], *megawatts, ends[1]])
