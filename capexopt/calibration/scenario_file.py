"""Write a fitted market as a commented scenario, which says what is fitted and what is only assumed."""

import json
import re
import textwrap
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from capexopt.calibration.fitting import Fitted
from capexopt.calibration.history import History
from capexopt.calibration.merit_order import Step
from capexopt.calibration.plants import CARBON_PRICE, capacity_column
from capexopt.calibration.weather import LOAD_COLUMN, Weather
from capexopt.dispatch.auction import HOURS_A_YEAR

STORE = "battery"
_LINE = 100  # letters of a comment
_HORIZON = 20  # years, unless the years' table looks further
_DISCOUNT_RATE = 0.06
_ELASTICITY = 0.03  # hourly demand hardly answers the price, but it must a little
_PREMIUM = 20  # %, by which building at the recent pace is taken to raise costs
_RECENT_YEARS = 5
_LEAST_PACE = 0.05  # of mean load a year, for a technology that has hardly grown
_BUILT_OVER = 15  # years: solar and wind are young industries
_OTHER_LIFETIME = 25  # years

_ON_THE_STEPS = (
    "The fitted merit order. Each step's bid rises from `cost` by `spread`. Carbon is paid on top, on "
    "`intensity`, so a cost below zero is that of plants which run at a loss rather than stop. A fuel's step "
    "is the part of its plants that bids at cost. The flexible steps are the rest of them, with trade and "
    "all else that answers the price; some of their emissions arise abroad. The scarcity step lies beyond "
    "the data, and is ASSUMED."
)


class _Costs(NamedTuple):
    install: dict[int, int]  # EUR/kW
    fixed: int  # EUR/kW/year
    lifetime: int


_EUROPEAN_COSTS = {  # by a pattern in the technology's name; from the Danish Energy Agency
    r"solar|\bpv|photovolt": _Costs({2025: 595, 2035: 443, 2045: 386}, 13, 37),
    r"offshore": _Costs({2025: 2224, 2035: 2040, 2045: 1940}, 53, 30),
    r"wind|onshore": _Costs({2025: 1439, 2035: 1345, 2045: 1296}, 18, 28),
    rf"^{STORE}$": _Costs({2025: 1288, 2035: 805, 2045: 559}, 0, 22),
}


def hours_file(year: int) -> str:
    return f"scenario-hours-{year}.csv"


def outlook(history: History) -> pd.DataFrame:
    """The rows of the last year that was cleared and of any later ones, with their blanks filled."""
    table = history.years.table.loc[history.calendar[-1] :]
    of_others = table.drop(columns=list(map(capacity_column, history.technologies)), errors="ignore")
    return of_others.interpolate("index") if of_others.size else of_others


def supply_table(fitted: Fitted, years: pd.DataFrame) -> pd.DataFrame:
    """By step and year, the keys of `[price.supply]`. With the carbon price they give the fitted bids."""
    now = {column: values.to_numpy() for column, values in years.items()}

    def keys_of(step: Step) -> pd.DataFrame:
        cost = step.low - step.intensity * now.get(CARBON_PRICE, 0.0)
        keys = {"minimum": step.minimum, "capacity": step.capacity, "cost": cost}
        return pd.DataFrame(keys | {"spread": step.high - step.low, "intensity": step.intensity}, years.index)

    steps = fitted.merit_order.steps(fitted.values, now)
    return pd.concat({step.name: keys_of(step) for step in steps}, names=["step"])


def _comment(text: str) -> str:
    return textwrap.fill(text, _LINE, initial_indent="# ", subsequent_indent="# ")


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def _number(value: float) -> str:
    """To four digits, and never with an exponent."""
    return np.format_float_positional(value + 0.0, precision=4, fractional=False, trim="-")


def _by_year(values: pd.Series, unit: str = "") -> str:
    """One value or a year table, without the entries that a straight line would give anyway."""
    written = values.map(lambda value: f'"{_number(value)} {unit}"' if unit else _number(value))
    bends = written[(written != written.shift()) | (written != written.shift(-1))]
    if written.nunique() == 1:
        return written.iloc[0]
    return "{ " + ", ".join(f"{year} = {value}" for year, value in bends.items()) + " }"


@dataclass(frozen=True)
class ScenarioWriter:
    history: History
    fitted: Fitted
    weather: Weather
    backcast: pd.DataFrame
    currency: str

    @property
    def year(self) -> int:
        return self.history.calendar[-1]

    def text(self, evidence: Iterable[str]) -> str:
        """`evidence` are sentences for the top of the file."""
        years = outlook(self.history)
        technologies = [line for name in self.history.technologies for line in self._generator(name)]
        parts = (
            self._top(evidence, years),
            self._supply(years),
            technologies,
            self._store(),
            self._policies(years),
        )
        return "\n".join(line for part in parts for line in part)

    def _top(self, evidence: Iterable[str], years: pd.DataFrame) -> Iterator[str]:
        yield "# An hourly market, calibrated by `capexopt calibrate`. Solve it with `capexopt solve FILE`."
        yield _comment(" ".join(evidence))
        yield "# What is marked ASSUMED was not fitted: put your own numbers there."
        yield f"# Bare numbers are in MW, years, {self.currency}/MWh and t/MWh.\n"
        yield 'name = "calibrated"'
        yield f"start_year = {self.year}    # the last year of the data"
        yield f"horizon = {max(_HORIZON, years.index[-1] - self.year)}"
        yield 'after_horizon = "continue"'
        yield f"discount_rate = {_DISCOUNT_RATE}    # ASSUMED\n"
        yield '[price]\nkind = "hourly"'
        yield f'file = "{hours_file(self.year)}"    # the other years have the same mean load'
        yield f'demand_column = "{LOAD_COLUMN}"'
        yield "demand_growth = 0    # ASSUMED; a year"
        yield f"elasticity = {_ELASTICITY}    # ASSUMED"
        price = self.backcast.loc[self.year, "price"]
        reference = price if price > 0 else self.fitted.merit_order.usual_price
        yield f'reference_price = "{_number(reference)} {self.currency}/MWh"    # where demand is the load\n'

    def _supply(self, years: pd.DataFrame) -> Iterator[str]:
        yield _comment(_ON_THE_STEPS)
        if len(years) == 1:
            yield _comment(
                f"Plants and fuel costs stay as in {self.year}. For closures or other fuel prices, add rows "
                "for later years to the years' table and calibrate again, or write year tables here."
            )
        for name, keys in supply_table(self.fitted, years).groupby("step", sort=False):
            keys = keys.droplevel("step")
            if keys[["minimum", "capacity"]].any(axis=None):
                yield f"[price.supply.{name}]"
                for key, values in keys.items():
                    if values.any() or key in ("capacity", "cost"):
                        yield f"{key} = {_by_year(values)}"
                yield ""

    def _known_costs(self, name: str) -> _Costs | None:
        found = (
            costs for pattern, costs in _EUROPEAN_COSTS.items() if re.search(pattern, name, re.IGNORECASE)
        )
        return next(found, None) if self.currency == "EUR" else None

    def _plant(self, costs: _Costs | None, name: str, capacity: float, pace: float) -> Iterator[str]:
        if costs is None:
            yield "# ASSUMED, and only a placeholder: the cost at which it just paid in the data's last year."
            yield f'install_cost = "{_number(self._break_even(name))} {self.currency}/kW"'
            yield f"lifetime = {_OTHER_LIFETIME}"
        else:
            yield "# ASSUMED: the Danish Energy Agency's costs and life, from PyPSA's technology-data."
            yield f"install_cost = {_by_year(pd.Series(costs.install), 'EUR/kW')}"
            if costs.fixed:
                yield f'fixed_cost = "{costs.fixed} EUR/kW/year"'
            yield f"lifetime = {costs.lifetime}"
        pace = max(pace, _LEAST_PACE * self.fitted.merit_order.mean_load)
        yield "# ASSUMED: building this fast makes a MW this much dearer. `capexopt crowding` estimates it."
        yield f'crowding = {{ premium = "{_PREMIUM} %", at = "{_number(float(f"{pace:.2g}"))} MW/year" }}'
        yield f'fleet.kind = "identical"\nfleet.capacity = {_number(capacity)}'
        if capacity:
            remaining = self._remaining(name, costs.lifetime if costs else _OTHER_LIFETIME)
            yield f"# ASSUMED: what stood in the data's first year was built over {_BUILT_OVER} years."
            yield f"fleet.remaining = {_by_year(remaining)}"
        yield ""

    def _remaining(self, name: str, lifetime: int) -> pd.Series:
        """The share of the first fleet that stands in later years, as plants close in the order they came."""
        capacity = self.weather.capacities[name]
        first, old = capacity.index[0], min(capacity.iloc[0] / capacity.iloc[-1], 1.0)
        closing = {first - _BUILT_OVER + lifetime: 1.0, first + lifetime: 1 - old}
        later = {year: share for year, share in closing.items() if year > self.year}
        return pd.Series({self.year: 1.0, **later, self.year + lifetime: 0.0})

    def _break_even(self, name: str) -> float:
        """In money/kW."""
        price = self.backcast.loc[self.year, "price"] * self.backcast.loc[self.year, f"{name}_capture_rate"]
        price = price if price > 0 else self.fitted.merit_order.usual_price
        hours = HOURS_A_YEAR * max(weather[name].mean() for weather in self.weather.years.values())
        return price * hours * -np.expm1(-_DISCOUNT_RATE * _OTHER_LIFETIME) / _DISCOUNT_RATE / 1000

    def _generator(self, name: str) -> Iterator[str]:
        recent = self.weather.capacities[name].iloc[-_RECENT_YEARS:]
        pace = (recent.iloc[-1] - recent.iloc[0]) / (recent.index[-1] - recent.index[0])
        yield f"[technologies.{_key(name)}]"
        yield f"availability = {{ column = {json.dumps(name, ensure_ascii=False)} }}"
        yield from self._plant(self._known_costs(name), name, recent.iloc[-1], pace)

    def _store(self) -> Iterator[str]:
        if costs := self._known_costs(STORE):
            yield "# New batteries. The stores of the past are part of the fitted steps."
            yield f'[technologies.{STORE}]\nduration = "4 hours"\nefficiency = 0.9'
            yield from self._plant(costs, STORE, 0.0, 0.0)

    def _policies(self, years: pd.DataFrame) -> Iterator[str]:
        if CARBON_PRICE in years:
            yield "# The whole carbon price, since no cost above includes any."
            yield '[[policies]]\nkind = "carbon-price"'
            yield f"amount = {_by_year(years[CARBON_PRICE], f'{self.currency}/t')}\n"
        else:
            yield "# The years' table has no carbon price, so any that was paid lies in the costs above.\n"
        yield '# [[policies]]\n# kind = "emissions-cap"    # its price comes on top of any carbon price'
        yield f'# limit = {{ {self.year + 5} = "100 Mt/year", {self.year + 20} = "50 Mt/year" }}'
        yield f"# start = {self.year + 5}\n"

    def notes(self) -> Iterator[str]:
        yield from self.weather.notes
        placeholders = [name for name in self.history.technologies if self._known_costs(name) is None]
        yield "The scenario's plant costs, crowding, discount rate and demand growth are assumed, not fitted."
        if placeholders:
            yield f"The scenario's costs of {', '.join(placeholders)} are only placeholders. Give your own."
        later = self.history.years.table.loc[self.year + 1 :].dropna(axis=1, how="all")
        if unused := [each for each in map(capacity_column, self.history.technologies) if each in later]:
            yield f"{', '.join(unused)} after {self.year} is not used, as the market decides what is built."
