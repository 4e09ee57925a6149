"""A made-up year of load, sun and wind, for examples. It is no measurement of any place.

The country lies at 50° north and has a winter peak. Its constants are round numbers that give capacity
factors, daily shapes and calm spells of the sizes that such a country has.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit, ndtr

_HOURS = 8760
_LATITUDE = np.radians(50)
_COLDEST_DAY = 20  # of the year, and also the windiest and the dullest

_EARTH_TILT = np.radians(23.44)
_SOLSTICE = -10  # the day of the year on which the sun is lowest
_PANEL_TILT = np.radians(25)  # towards the south
_CLEAR_AIR = 0.82  # of the sun's beam passes one atmosphere
_DIFFUSE = 0.12  # light from a clear sky, as a share of the sun's on level ground
_PANEL_YIELD = 0.80  # of the rated power in full sun, after heat, inverters and mixed orientations
_OVERCAST = 0.12  # of clear-sky output is left under the thickest cloud
_CLEARNESS, _CLEARNESS_SEASON, _CLEARNESS_SPREAD = 0.0, 0.6, 1.1  # as log-odds
_CLOUD_MEMORY = 30  # hours
_CLOUD_WITH_WIND = 0.3  # their correlation, as lows bring both

_WIND_SCALE, _WIND_SHAPE = 7.0, 2.6  # of a Weibull law in m/s; a country's mean varies less than one site's
_WIND_SEASON = 0.17  # how much faster it blows in winter than on average
_WIND_MEMORY = 36  # hours
_HALF_POWER_SPEED, _CURVE_STEEPNESS = 8.6, 3.6  # of the power curve of many farms together
_FLEET_PEAK = 0.9  # some turbines are always out or in a wake
_SMOOTHING = 3  # hours over which a front crosses enough of the country to matter

_MEAN_LOAD = 55_000  # MW
_DAILY_LOAD = {0: 0.84, 3: 0.78, 5: 0.83, 8: 1.08, 11: 1.14, 15: 1.07, 18: 1.13, 21: 1.00}  # by hour
_WEEKLY_LOAD = (1.03, 1.05, 1.05, 1.05, 1.02, 0.89, 0.83)  # from Monday, on which the year starts
_LOAD_SEASON = 0.08
_COLD_SPELLS, _COLD_MEMORY = 0.025, 120  # their spread as a share of load, and hours


def _weather(random: np.random.Generator, memory: float) -> np.ndarray:
    """Standard normal values that forget their past over `memory` hours, and join up at New Year."""
    values = np.tile(random.standard_normal(_HOURS), 2)
    for hours in (memory, _SMOOTHING):
        values = lfilter([1], [1, -np.exp(-1 / hours)], values)
    year = values[_HOURS:]
    return (year - year.mean()) / year.std()


def _clear_sky(days: np.ndarray) -> np.ndarray:
    """Output per MW of panels under no cloud."""
    declination = -_EARTH_TILT * np.cos(2 * np.pi * (days - _SOLSTICE) / 365)
    hour_angle = 2 * np.pi * (days % 1 - 0.5)

    def facing(latitude: float) -> np.ndarray:
        """The cosine of the sun's angle to level ground at a latitude, or 0 if it is behind."""
        steady = np.sin(latitude) * np.sin(declination)
        return np.maximum(steady + np.cos(latitude) * np.cos(declination) * np.cos(hour_angle), 0)

    height = facing(_LATITUDE)
    atmospheres = np.divide(1, height, out=np.full_like(height, np.inf), where=height > 0)
    beam = _CLEAR_AIR**atmospheres * facing(_LATITUDE - _PANEL_TILT)
    return _PANEL_YIELD * (beam + _DIFFUSE * height)


def _solar(days: np.ndarray, winter: np.ndarray, cloud: np.ndarray) -> np.ndarray:
    clearness = expit(_CLEARNESS - _CLEARNESS_SEASON * winter - _CLEARNESS_SPREAD * cloud)
    return _clear_sky(days) * (_OVERCAST + (1 - _OVERCAST) * clearness)


def _wind(winter: np.ndarray, storm: np.ndarray) -> np.ndarray:
    speed = _WIND_SCALE * (1 + _WIND_SEASON * winter) * (-np.log(ndtr(-storm))) ** (1 / _WIND_SHAPE)
    return _FLEET_PEAK / (1 + (_HALF_POWER_SPEED / speed) ** _CURVE_STEEPNESS)


def _load(days: np.ndarray, winter: np.ndarray, cold: np.ndarray) -> np.ndarray:
    daily = np.interp(days * 24, list(_DAILY_LOAD), list(_DAILY_LOAD.values()), period=24)
    weekly = np.interp(days, np.arange(7) + 0.5, _WEEKLY_LOAD, period=7)
    load = daily * weekly * (1 + _LOAD_SEASON * winter + _COLD_SPELLS * cold)
    return _MEAN_LOAD * load / load.mean()


def synthetic_year(seed: int = 0) -> pd.DataFrame:
    """8,760 hours in order from 1 January: `load_mw`, and the availability of `solar` and `wind`."""
    random = np.random.default_rng(seed)
    days = (np.arange(_HOURS) + 0.5) / 24
    winter = np.cos(2 * np.pi * (days - _COLDEST_DAY) / 365)
    storm = _weather(random, _WIND_MEMORY)
    cloud = _CLOUD_WITH_WIND * storm + np.sqrt(1 - _CLOUD_WITH_WIND**2) * _weather(random, _CLOUD_MEMORY)
    cold = _weather(random, _COLD_MEMORY)
    year = pd.DataFrame(
        {
            "load_mw": _load(days, winter, cold),
            "solar": _solar(days, winter, cloud),
            "wind": _wind(winter, storm),
        }
    )
    return year.round({"load_mw": 0, "solar": 4, "wind": 4})  # so that it is the same on every machine
