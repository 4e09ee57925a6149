"""Write a fitted market as a commented scenario, which says what is fitted and what is only assumed."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import chain

import numpy as np
import pandas as pd

from capexopt.calibration.assumed_plants import DISCOUNT_RATE, AssumedPlants
from capexopt.calibration.fitting import Fitted
from capexopt.calibration.history import History
from capexopt.calibration.merit_order import Step, prices_at
from capexopt.calibration.plants import CARBON_PRICE, capacity_column
from capexopt.calibration.toml_text import by_year, comment, number
from capexopt.calibration.weather import LOAD_COLUMN
from capexopt.scenario.units import HOURS_A_YEAR

_HORIZON = 20  # years, unless the years' table looks further
_ELASTICITY = 0.03  # hourly demand hardly answers the price, but it must a little
_ON_THE_STEPS = (
    "The fitted merit order. Each step's bid rises from `cost` by `spread`. Carbon is paid on top, on "
    "`intensity`, so a cost below zero is that of plants which run at a loss rather than stop. A fuel's step "
    "is the part of its plants that bids at cost. The flexible steps are the rest of them, with trade and "
    "all else that answers the price; some of their emissions arise abroad. The scarcity step lies beyond "
    "the data, and is ASSUMED."
)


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


class ScenarioWriter(AssumedPlants):
    def text(self, evidence: Iterable[str]) -> str:
        """`evidence` are sentences for the top of the file."""
        years = outlook(self.history)
        return "\n".join(
            chain(self._top(evidence, years), self._supply(years), self.technologies(), self._policies(years))
        )

    @cached_property
    def _first_year(self) -> tuple[np.ndarray, float]:
        """Hourly prices at the start, and tonnes a year, before demand answers the price."""
        hours, capacities = self.weather.years[self.year], self.weather.capacities.loc[self.year]
        fleets = capacities.add(pd.Series(self.weather.abroad, dtype=float), fill_value=0)
        residual_load = (hours[LOAD_COLUMN] - hours[fleets.index] @ fleets).to_numpy()
        now = {column: values.to_numpy()[:1] for column, values in outlook(self.history).items()}
        steps = self.fitted.merit_order.steps(self.fitted.values, now)
        price = np.maximum(prices_at(steps, residual_load[None])[0], 0)
        emissions = sum(
            step.intensity * step.capacity * np.clip((price - step.low) / (step.high - step.low), 0, 1)
            for step in steps
            if np.any(step.intensity)
        )
        return price, HOURS_A_YEAR * float(np.mean(emissions))

    def _at_the_start(self) -> str:
        (price, emissions), hours = self._first_year, self.weather.years[self.year]
        rates = [
            f"{np.average(price, weights=hours[name]) / price.mean():.2f} for {name}"
            for name in self.history.technologies
            if hours[name].any() and price.any()
        ]
        return (
            "The scenario has no negative prices without subsidies. Before stores and demand answer the "
            f"price, it starts at about {price.mean():.3g} "
            f"{self.currency}/MWh, with capture rates of {', '.join(rates)}, and emits "
            f"{emissions / 1e6:.3g} Mt a year. Compare those with {self.year}, above all the emissions, "
            "which prices hardly reveal."
        )

    def _top(self, evidence: Iterable[str], years: pd.DataFrame) -> Iterator[str]:
        yield "# An hourly market, calibrated by `capexopt calibrate`. Solve it with `capexopt solve FILE`."
        yield comment(" ".join([*evidence, "calibration.html shows how well.", self._at_the_start()]))
        yield "# What is marked ASSUMED was not fitted: put your own numbers there."
        yield f"# Bare numbers are in MW, years, {self.currency}/MWh and t/MWh.\n"
        yield 'name = "calibrated"'
        yield f"start_year = {self.year}    # the last year of the data"
        yield f"horizon = {max(_HORIZON, years.index[-1] - self.year)}"
        yield 'after_horizon = "continue"'
        yield f"discount_rate = {DISCOUNT_RATE}    # ASSUMED\n"
        yield '[price]\nkind = "hourly"'
        yield f'file = "{hours_file(self.year)}"    # the other years have the same mean load'
        yield f'demand_column = "{LOAD_COLUMN}"'
        yield "demand_growth = 0    # ASSUMED; a year"
        yield f"elasticity = {_ELASTICITY}    # ASSUMED"
        price = self.backcast.loc[self.year, "price"]
        reference = price if price > 0 else self.fitted.merit_order.usual_price
        yield f'reference_price = "{number(reference)} {self.currency}/MWh"    # where demand is the load\n'

    def _supply(self, years: pd.DataFrame) -> Iterator[str]:
        yield comment(_ON_THE_STEPS)
        if len(years) == 1:
            yield comment(
                f"Plants and fuel costs stay as in {self.year}. For closures or other fuel prices, add rows "
                "for later years to the years' table and calibrate again, or write year tables here."
            )
        for name, keys in supply_table(self.fitted, years).groupby("step", sort=False):
            keys = keys.droplevel("step")
            if keys[["minimum", "capacity"]].any(axis=None):
                yield f"[price.supply.{name}]"
                for key, values in keys.items():
                    if values.any() or key in ("capacity", "cost"):
                        yield f"{key} = {by_year(values)}"
                yield ""

    def _policies(self, years: pd.DataFrame) -> Iterator[str]:
        if CARBON_PRICE in years:
            yield "# The whole carbon price, since no cost above includes any."
            yield '[[policies]]\nkind = "carbon-price"'
            yield f"amount = {by_year(years[CARBON_PRICE], f'{self.currency}/t')}\n"
        else:
            yield "# The years' table has no carbon price, so any that was paid lies in the costs above.\n"
        yield '# [[policies]]\n# kind = "emissions-cap"    # its price comes on top of any carbon price'
        limits = pd.Series({self.year + 5: 0.9, self.year + 20: 0.5}) * self._first_year[1] / 1e6
        yield f"# limit = {by_year(limits, 'Mt/year')}"
        yield f"# start = {self.year + 5}\n"

    def notes(self) -> Iterator[str]:
        yield from self.weather.notes
        for name, megawatts in self.weather.abroad.items():
            yield (
                f"Prices follow the weather of {name} by more than its own output explains, so "
                f"{megawatts:,.0f} MW more are taken to stand abroad, in every year."
            )
        yield self._at_the_start()
        yield "The scenario's plant costs, crowding, discount rate and demand growth are assumed, not fitted."
        if placeholders := self.placeholders():
            yield f"The scenario's costs of {', '.join(placeholders)} are only placeholders. Give your own."
        later = self.history.years.table.loc[self.year + 1 :].dropna(axis=1, how="all")
        if unused := [each for each in map(capacity_column, self.history.technologies) if each in later]:
            yield f"{', '.join(unused)} after {self.year} is not used, as the market decides what is built."
