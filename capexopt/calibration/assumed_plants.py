"""The technologies of a calibrated scenario. Fleets and weather are observed, and costs assumed."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from capexopt.calibration.fitting import Fitted
from capexopt.calibration.history import History
from capexopt.calibration.toml_text import by_year, comment, number, quoted
from capexopt.calibration.weather import Weather
from capexopt.scenario.units import HOURS_A_YEAR

STORE = "battery"
DISCOUNT_RATE = 0.06
_PROHIBITIVE = 100  # times the cost at which a plant just pays
_PREMIUM = 20  # %, by which building at the recent pace is taken to raise costs
_RECENT_YEARS = 5
_LEAST_PACE = 0.05  # of mean load a year, for a technology that has hardly grown
_BUILT_OVER = 15  # years: solar and wind are young industries
_OTHER_LIFETIME = 25  # years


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


@dataclass(frozen=True)
class AssumedPlants:
    history: History
    fitted: Fitted
    weather: Weather
    backcast: pd.DataFrame
    currency: str

    @property
    def year(self) -> int:
        return self.history.calendar[-1]

    def technologies(self) -> Iterator[str]:
        for name in self.history.technologies:
            yield from self._generator(name)
        yield from self._store()
        for name, megawatts in self.weather.abroad.items():
            yield from self._abroad(name, megawatts)

    def placeholders(self) -> list[str]:
        return [name for name in self.history.technologies if self._known_costs(name) is None]

    def _known_costs(self, name: str) -> _Costs | None:
        found = (
            costs for pattern, costs in _EUROPEAN_COSTS.items() if re.search(pattern, name, re.IGNORECASE)
        )
        return next(found, None) if self.currency == "EUR" else None

    def _plant(self, costs: _Costs | None, name: str, capacity: float, pace: float) -> Iterator[str]:
        if costs is None:
            yield "# ASSUMED, and only a placeholder: the cost at which it just paid in the data's last year."
            yield f'install_cost = "{number(self._break_even(name))} {self.currency}/kW"'
            yield f"lifetime = {_OTHER_LIFETIME}"
        else:
            yield "# ASSUMED: the Danish Energy Agency's costs and life, from PyPSA's technology-data."
            yield f"install_cost = {by_year(pd.Series(costs.install), 'EUR/kW')}"
            if costs.fixed:
                yield f'fixed_cost = "{costs.fixed} EUR/kW/year"'
            yield f"lifetime = {costs.lifetime}"
        pace = max(pace, _LEAST_PACE * self.fitted.merit_order.mean_load)
        yield "# ASSUMED: building this fast makes a MW this much dearer. `capexopt crowding` estimates it."
        yield f'crowding = {{ premium = "{_PREMIUM} %", at = "{number(float(f"{pace:.2g}"))} MW/year" }}'
        yield f'fleet.kind = "identical"\nfleet.capacity = {number(capacity)}'
        if capacity:
            remaining = self._remaining(name, costs.lifetime if costs else _OTHER_LIFETIME)
            yield f"# ASSUMED: what stood in the data's first year was built over {_BUILT_OVER} years."
            yield f"fleet.remaining = {by_year(remaining)}"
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
        return price * hours * -np.expm1(-DISCOUNT_RATE * _OTHER_LIFETIME) / DISCOUNT_RATE / 1000

    def _generator(self, name: str) -> Iterator[str]:
        recent = self.weather.capacities[name].iloc[-_RECENT_YEARS:]
        pace = (recent.iloc[-1] - recent.iloc[0]) / (recent.index[-1] - recent.index[0])
        yield f"[technologies.{quoted(name)}]"
        yield "# The old fleet's yield to the grid, ASSUMED for new plants too. They usually yield more."
        yield _availability(name)
        yield from self._plant(self._known_costs(name), name, recent.iloc[-1], pace)

    def _store(self) -> Iterator[str]:
        if costs := self._known_costs(STORE):
            yield "# New batteries. The stores of the past are part of the fitted steps."
            yield f'[technologies.{STORE}]\nduration = "4 hours"\nefficiency = 0.9'
            yield from self._plant(costs, STORE, 0.0, 0.0)

    def _abroad(self, name: str, megawatts: float) -> Iterator[str]:
        yield comment(
            f"Fitted: the neighbours' {name}, as far as it moves this market. It is ASSUMED to stay as it "
            "is, so its cost is prohibitive. Give each policy its `technology`, or it will count this too."
        )
        yield f"[technologies.{quoted(f'{name}-abroad')}]"
        yield _availability(name)
        yield f'install_cost = "{number(_PROHIBITIVE * self._break_even(name))} {self.currency}/kW"'
        yield f'crowding = {{ premium = "100 %", at = "{number(megawatts)} MW/year" }}'
        yield f'depreciation = 0\nfleet.kind = "identical"\nfleet.capacity = {number(megawatts)}\n'


def _availability(name: str) -> str:
    return f"availability = {{ column = {json.dumps(name, ensure_ascii=False)} }}"
