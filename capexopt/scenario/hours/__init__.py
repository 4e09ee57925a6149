"""Read hourly series from files as their publishers save them.

source → time_columns → stamps → clocks → period → units → resampling → series, in the order of `reading.py`.
"""

from capexopt.scenario.hours.data import Hours
from capexopt.scenario.hours.reading import read_hours
from capexopt.scenario.hours.request import HourFile, HourOptions, PowerSeries, PriceSeries, ShareSeries
from capexopt.scenario.hours.synthetic import synthetic_year

__all__ = [
    "HourFile",
    "HourOptions",
    "Hours",
    "PowerSeries",
    "PriceSeries",
    "ShareSeries",
    "read_hours",
    "synthetic_year",
]
