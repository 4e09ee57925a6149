"""From a checked hourly solution to the plain numbers that a result holds and saves."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator, PPoly

from capexopt.equations.curves import ENDS, fitted, inside, joined, polynomials, subdivided
from capexopt.equations.hourly import TechnologyMarket
from capexopt.equations.hourly_solution import HourlySolution, merged_spells
from capexopt.equations.rents import LEAST_YIELD
from capexopt.result.accounts import accounts
from capexopt.result.assembly import arrays_of, curve_arrays, outcomes, peak_of, report_times
from capexopt.result.data import IDLE
from capexopt.result.fleet_arrays import Arrays
from capexopt.result.hourly_remarks import hourly_remarks
from capexopt.result.ledger import Ledger
from capexopt.result.prices import price_rows
from capexopt.result.remarks import remarks
from capexopt.result.year_sums import Years
from capexopt.result.yearly import yearly_arrays
from capexopt.scenario.policies.renewable_share import RenewableShare
from capexopt.scenario.values import value_in

_BID_PIECES = 8  # straight ones in each element, for the subsidies and the carbon price in bids
_NO_BID = 1e-9  # of the reference price: what IPOPT leaves of zero
_FIRST_PLANT = 1e-12  # MW: too little to count beside any real capacity
_ENERGY = ("energy_mwh", "discounted_energy_mwh")
_NOT_BY_TECHNOLOGY = ("consumer_surplus_change", "steady_state_mw")


class HourlyAssembly:
    def __init__(self, solution: HourlySolution) -> None:
        self.dates = np.append(
            np.intersect1d(list(solution.shown), solution.rents.edges), solution.market.horizon
        )
        rents = (solution.reported or solution.rents).with_yields_along(solution.bid_state)
        solution, knots = replace(solution, rents=rents), joined(solution.mesh.edges, [rents.edges])
        self.solution, self.market = solution, solution.market
        self.ledgers = {
            each.name: Ledger(solution.accounts_of(each.place), solution.parts[each.place], knots)
            for each in self.market.markets
        }
        self.total = solution.together(range(len(solution.parts)))
        self.edges = joined(self.total.capacity.x, [rents.edges])
        self.times = report_times(self.market, self.total)  # type: ignore[arg-type]

    def summary(self) -> dict[str, Any]:
        """Totals, and the same for each technology. What stores give back is not counted as energy again."""
        parts = {}
        for name, ledger in self.ledgers.items():
            found = outcomes(ledger.market, ledger.solution) | accounts(ledger, None)
            parts[name] = {key: value for key, value in found.items() if key not in _NOT_BY_TECHNOLOGY}
        first = next(iter(parts.values()))
        generators = [
            parts[name] for name, each in self.market.scenario.technologies.items() if not each.is_store
        ]
        summary: dict[str, Any] = {}
        for key in first:
            values = [part[key] for part in (generators if key in _ENERGY else parts.values())]
            if key.endswith(("_time", "_year")):
                summary[key] = max(values)
            elif key.endswith("_by_policy"):
                summary[key] = _added(values)
            elif key == "building_spells":
                summary[key] = [
                    list(spell) for spell in merged_spells([each for spells in values for each in spells])
                ]
            else:
                summary[key] = None if None in values else sum(values)
        years = next(iter(self.ledgers.values())).years
        surplus = self._through_dispatches(self._shown("consumer_surplus"))(years.times)
        return summary | {
            "peak_capacity_mw": peak_of(self.total.capacity, self.market.horizon),
            "steady_state_mw": None,
            "consumer_surplus_change": None,
            "consumer_surplus": float(years.weights * years.discount(years.times) @ surplus),
            "supply_carbon_receipts": self._carbon_paid_by_supplies(years),
            "emissions_t": float(years.weights @ self.solution.emissions(years.times)),
            "technologies": parts,
        }

    def _carbon_paid_by_supplies(self, years: Years) -> float:
        """What the technologies pay is among the public receipts."""
        t, plants = years.times, self.market.scenario.technologies.values()
        state = self.solution.state(t)
        own = np.array([each.intensity for each in plants]) @ (
            self.solution.rents.at(t).yields * state.T[: len(plants)]
        )
        price = state[:, -1] * (state[:, -1] > _NO_BID * self.market.reference_price)
        return float(years.weights * years.discount(t) @ (price * (self.solution.emissions(t) - own)))

    def notes(self) -> list[str]:
        notes = [f"{name}: {note}" for name, ledger in self.ledgers.items() for note in remarks(ledger)]
        return [*notes, *hourly_remarks(self.solution)]

    def price_rows(self) -> list[list[Any]]:
        """A polynomial overshoots where a certificate's price reaches its buyout."""
        parts = [(self.solution.seen_by(k), part) for k, part in enumerate(self.solution.parts)]
        rows = price_rows(self.market, self.total, self.times, parts)  # type: ignore[arg-type]
        buyouts = {name: each.buyout for name, each in self.market.of_kind(RenewableShare).items()}
        return [
            [name, t, min(price, float(value_in(buyouts.get(name) or np.inf, self.market.year(t)))), unit]
            for name, t, price, unit in rows
        ]

    def arrays(self) -> Arrays:
        """A technology's arrays are those of a market of its own, under its place in the scenario."""
        curves = {
            "capacity_mw": self.total.capacity,
            "build_rate_mw_per_year": self.total.build_rate,
            "price_per_mwh": self._through_dispatches(self._shown("mean_price")),
            "emissions_t_per_year": fitted(self.edges, self.solution.emissions),
            "carbon_price_per_t": self._in_bids(-1),
        }
        arrays = {"times": self.times} | curve_arrays(curves, self.market.horizon)
        for each, ledger in zip(self.market.markets, self.ledgers.values(), strict=True):
            own = arrays_of(ledger.market, ledger.solution, self.times, with_field=False) | yearly_arrays(
                ledger
            )
            curves = self._curves_of(each, ledger)
            own |= curve_arrays(curves, self.market.horizon)
            own["yearly.price_per_mwh"] = _yearly_capture_price(ledger, curves)
            arrays |= {f"technology.{each.place}.{name}": array for name, array in own.items()}
        return arrays

    def _curves_of(self, market: TechnologyMarket, ledger: Ledger) -> dict[str, PPoly]:
        k, rents, capacity = market.place, self.solution.rents, ledger.solution.capacity
        follows_weather = isinstance(self.market.scenario.availability(market.name), np.ndarray)
        available = rents.curve("available")

        def energy(t: np.ndarray) -> np.ndarray:
            yields = rents.at(t).yields[k]
            return np.where(yields > LEAST_YIELD, yields, 0) * capacity(t)

        return {
            "price_per_mwh": self._capture_price(market),
            "yield": self._through_dispatches(self._shown("yields")[:, k]),
            "energy_mwh_per_year": fitted(self.edges, energy),
            "curtailment_mwh_per_year": fitted(
                self.edges, lambda t: follows_weather * (available(t)[..., k] * capacity(t) - energy(t))
            ),
            "bid_subsidy": self._in_bids(len(self.ledgers) + k),
        }

    def _capture_price(self, market: TechnologyMarket) -> PPoly:
        """Through the dispatches in which the plant runs.

        The curve of its rent over that of its yield would have poles where a store or backup falls idle.
        """
        k, t = market.place, np.array(list(self.solution.shown))
        rent, hours = self._shown("gradient")[:, k], self._shown("yields")[:, k]
        subsidy, carbon_price = self._shown("state").T[[len(self.ledgers) + k, -1]]
        bid = market.costs(t).operating_cost + market.intensity * carbon_price - subsidy
        runs = hours >= IDLE
        margin = np.interp(t, t[runs], rent[runs] / hours[runs]) if runs.any() else 0.0
        return self._through_dispatches(bid + margin)

    def _in_bids(self, place: int) -> PPoly:
        """An entry of θ, in short straight pieces, which cannot overshoot."""
        edges = subdivided(self.solution.mesh.edges, _BID_PIECES)
        values = self.solution.bid_state(inside(edges, ENDS))[..., place]
        return polynomials(edges, ENDS, values * (np.abs(values) > _NO_BID * self.market.reference_price))

    def _shown(self, name: str) -> np.ndarray:
        return np.array([getattr(sample, name) for sample in self.solution.shown.values()])

    def _through_dispatches(self, values: np.ndarray) -> PPoly:
        """A curve through the dispatches that are shown, which may jump at the dates."""
        t, dates, pieces = np.array(list(self.solution.shown)), self.dates, []
        for start, end in pairwise(dates):
            within = (t >= start) & (t < end)
            edges = joined(np.array([start, end]), [t[within]])
            pieces.append(fitted(edges, PchipInterpolator(t[within], values[within])))
        return PPoly(
            np.hstack([each.c for each in pieces]),
            np.append(dates[0], np.concatenate([each.x[1:] for each in pieces])),
        )


def _yearly_capture_price(ledger: Ledger, curves: dict[str, PPoly]) -> np.ndarray:
    """Weighted by output, or by that of a first MW while none stands. Blank for a year without any."""
    years, t = ledger.years, ledger.years.times
    hours = curves["yield"](t)
    output = hours * np.maximum(ledger.solution.capacity(t), _FIRST_PLANT)
    runs = years.integral(hours) >= IDLE * np.diff(years.bounds)
    return years.integral(curves["price_per_mwh"](t) * output) / np.where(
        runs, years.integral(output), np.nan
    )


def _added(amounts: list[dict[str, float]]) -> dict[str, float]:
    total = Counter[str]()
    for each in amounts:
        total.update(each)
    return dict(total)
