"""Each past year's load and availabilities, as the hours of a scenario that starts in the last of them."""

from dataclasses import dataclass

import pandas as pd

from capexopt.calibration.history import LOAD, History
from capexopt.calibration.plants import capacity_column
from capexopt.scenario.hours.resampling import filled
from capexopt.scenario.hours.stamps import HOUR

LOAD_COLUMN = "load_mw"
_FAULTY_HOURS = 0.001  # the share of a year's hours whose output may be a meter's fault


@dataclass(frozen=True)
class Weather:
    """Every year's load is scaled to the last year's mean, so that only its shape differs."""

    years: dict[int, pd.DataFrame]
    capacities: pd.DataFrame  # MW of each technology, by year
    notes: tuple[str, ...]

    @classmethod
    def of(cls, history: History) -> "Weather":
        year, last, load = history.hours["year"], history.calendar[-1], history.hours[LOAD]
        series = {LOAD_COLUMN: load * load[year == last].mean() / load.groupby(year).transform("mean")}
        capacities, notes = {}, []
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
        years = {
            each: pd.DataFrame({key: filled(table[key].to_numpy(), HOUR).round(5) for key in table})
            for each, table in pd.DataFrame(series).groupby(year)
        }
        return cls(years, pd.DataFrame(capacities), tuple(notes))
