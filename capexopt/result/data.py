"""The numbers of a result, as tables. Showing and saving them is the job of `capexopt.presentation`."""

from copy import deepcopy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.interpolate import PPoly, make_interp_spline

from capexopt.equations.hourly import technology_alone
from capexopt.errors import ScenarioError, suggest
from capexopt.readable import encodable
from capexopt.result.hours import hours_table
from capexopt.scenario.scenario import Scenario
from capexopt.scenario.values import TIME_PLACES

TABLES = (
    "trajectory", "technologies", "yearly", "checks", "policy_prices", "variables", "producers",
    "concentration", "value_function", "optimal_build_rate", "distribution",
)  # fmt: skip
ONE_OFF = "(one-off)"  # in `policy_prices`, it follows the name of a running price that also has lumps
IDLE = 0.1  # full-load hours a year, below which a technology counts as never running
LEAST_MEAN_PRICE = 0.02  # of the reference price, for a capture rate
_COLUMNS = (
    "capacity_mw", "build_rate_mw_per_year", "price_per_mwh", "marginal_value_per_mw", "threshold_mw",
    "energy_mwh_per_year", "curtailment_mwh_per_year", "emissions_t_per_year", "carbon_price_per_t",
)  # fmt: skip
_YEARLY_COLUMNS = (
    "start_time", "end_time", "capacity_mw", "added_mw", "closed_mw", "ordered_mw", "energy_mwh",
    "price_per_mwh", "investment", "public_spending", "public_receipts", "discounted_investment",
    "discounted_public_spending", "discounted_public_receipts",
)  # fmt: skip
_MAY_BE_NEGATIVE = ("price_per_mwh", "marginal_value_per_mw", "emissions_t_per_year")
_MOST_PRODUCER_ROWS = 2_000_000  # about 100 MB as a CSV file
_FEWEST_PRODUCER_TIMES = 5  # fewer would not show the shape of a path


@dataclass(frozen=True, eq=False, repr=False)
class ResultData:
    """What a `Result` holds. Each table is made afresh, and is empty where it does not apply."""

    scenario: Scenario
    _facts: dict[str, Any]  # JSON data: the summary, checks, notes, policy prices and variables
    _arrays: dict[str, np.ndarray]

    @property
    def summary(self) -> dict[str, Any]:
        """Stop times, capacities and the discounted accounts."""
        return deepcopy(self._facts["summary"])

    @property
    def method(self) -> str:
        return self._facts["summary"]["method"]

    @property
    def solver(self) -> str | None:
        """The route to IPOPT that ran, or None for a method without IPOPT."""
        return self._facts["summary"]["solver"]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was read and left out of a fleet register, and any caution about the method."""
        return tuple(self._facts["notes"])

    def _with_notes(self, *notes: str) -> Self:
        return replace(self, _facts=self._facts | {"notes": list(dict.fromkeys((*self.notes, *notes)))})

    @property
    def checks(self) -> pd.DataFrame:
        """Each check that was computed: its value, its tolerance and its verdict."""
        table = pd.DataFrame(self._facts["checks"], columns=["check", "value", "tolerance"])
        table = table.set_index("check")
        return table.assign(passed=table["value"] <= table["tolerance"])

    @property
    def trajectory(self) -> pd.DataFrame:
        """The market's totals, indexed by years from the start."""
        return self.at(self._arrays["times"])

    def at(self, times: Any, technology: str | None = None) -> pd.DataFrame:
        """The trajectory's columns at any times. At a jump, the value just after.

        `times` are years from the start or, in a scenario with `start_year`, all calendar years.
        In an hourly market, `technology` gives that technology's columns.
        """
        if technology is not None:
            return self._with_capture(self._of(technology), times)
        t = self._from_the_start(_as_times(times))
        origin = self.scenario.start_year
        columns = {"year": origin + t} if origin else {}
        for name in _COLUMNS:
            if f"curve.{name}.edges" in self._arrays:
                curve = self._curve(name)
                columns[name] = curve(t) if name in _MAY_BE_NEGATIVE else np.maximum(curve(t), 0)
        return pd.DataFrame(columns, index=pd.Index(t, name="time"))

    def _with_capture(self, part: "ResultData", times: Any) -> pd.DataFrame:
        """A plant that never runs captures no price, and a share of a price near zero says nothing."""
        table = part.at(times).rename(columns={"price_per_mwh": "capture_price_per_mwh"})
        if "curve.yield.edges" in part._arrays:
            table.loc[part._curve("yield")(table.index) < IDLE, "capture_price_per_mwh"] = np.nan
        mean, price = self.at(times)["price_per_mwh"].to_numpy(), self.scenario.price
        mean = np.where(mean > LEAST_MEAN_PRICE * price.reference_price, mean, np.nan)  # type: ignore[attr-defined]
        return table.assign(capture_rate=table["capture_price_per_mwh"].to_numpy() / mean)

    def _curve(self, name: str) -> PPoly:
        return PPoly(self._arrays[f"curve.{name}.coefficients"], self._arrays[f"curve.{name}.edges"])

    @property
    def technologies(self) -> pd.DataFrame:
        """In an hourly market: each technology's capacity, building, capture price, energy, curtailment."""
        if not self.scenario.is_hourly:
            return pd.DataFrame(columns=["technology", "time", "capacity_mw", "build_rate_mw_per_year"])
        return _stacked(
            {name: self.at(self._arrays["times"], name).reset_index() for name in self.scenario.technologies}
        )

    def hours(self, time: float) -> pd.DataFrame:
        """In an hourly market: price, demand and each plant's output in every hour of the year at `time`.

        A store's output is negative while it charges.
        """
        if not self.scenario.is_hourly:
            raise ScenarioError(
                'only an hourly market has hours. Set price.kind = "hourly", or use at(times).'
            )
        times = self._from_the_start(_as_times(time))
        if len(times) != 1:
            raise ScenarioError("hours takes one time. Call it once for each.")
        t, parts = float(times[0]), [self._of(name) for name in self.scenario.technologies]
        capacities = np.maximum([part._curve("capacity_mw")(t) for part in parts], 0)
        subsidies = [float(part._curve("bid_subsidy")(t)) for part in parts]
        carbon_price = max(float(self._curve("carbon_price_per_t")(t)), 0)
        return hours_table(self.scenario, t, capacities, subsidies, carbon_price)

    def _of(self, technology: str) -> "ResultData":
        """One technology, as the result of a market of its own."""
        if not self.scenario.is_hourly:
            raise ScenarioError("this market has only one technology. Leave technology out.")
        names = list(self.scenario.technologies)
        if technology not in names:
            raise ScenarioError(
                f"{technology!r} is no technology of this market. {suggest(str(technology), names)}"
            )
        prefix = f"technology.{names.index(technology)}."
        arrays = {
            name.removeprefix(prefix): each for name, each in self._arrays.items() if name.startswith(prefix)
        }
        return ResultData(technology_alone(self.scenario, technology), self._facts, arrays)

    def _by_technology(self, table: str) -> pd.DataFrame:
        tables = {name: getattr(self._of(name), table) for name in self.scenario.technologies}
        return _stacked({name: each for name, each in tables.items() if len(each)} or tables)

    def _from_the_start(self, times: np.ndarray) -> np.ndarray:
        """No time is both kinds, as the longest horizon is shorter than the earliest `start_year`."""
        horizon = float(self.scenario.horizon)
        origin = self.scenario.start_year
        slack = 10.0**-TIME_PLACES

        def within_horizon(t: np.ndarray) -> bool:
            return bool(np.all((t >= -slack) & (t <= horizon + slack)))

        if within_horizon(times):
            return times
        if origin and within_horizon(times - origin):
            return np.round(times - origin, TIME_PLACES)
        remedy = f"times must be numbers from 0 to {horizon:g}, in years from the start"
        if origin:
            remedy += f", or else all calendar years from {origin} to {origin + horizon:g}"
        raise ScenarioError(f"{remedy}.")

    @property
    def yearly(self) -> pd.DataFrame:
        """One row a year: capacity at its end, what was added and closed, energy, price and money.

        A result that was saved without this table has no columns of public money.
        """
        if self.scenario.is_hourly:
            return self._by_technology("yearly").sort_index(kind="stable")
        known = [name for name in _YEARLY_COLUMNS if f"yearly.{name}" in self._arrays]
        columns = {name: self._arrays[f"yearly.{name}"] for name in known}
        years = (self.scenario.start_year or 0) + np.arange(len(columns["start_time"]))
        return pd.DataFrame(columns, index=pd.Index(years, name="year"))

    @property
    def variables(self) -> pd.DataFrame:
        """The value of each variable of your own blocks. `index` is None for a variable that has none."""
        rows = [
            (encodable(block), encodable(name), _as_label(index), value)
            for block, name, index, value in self._facts.get("variables", ())
        ]
        table = pd.DataFrame(rows, columns=["block", "name", "index", "value"], dtype=object)
        return table.astype({"block": str, "name": str, "value": float})

    @property
    def policy_prices(self) -> pd.DataFrame:
        """The price of each constraint in current money, positive where it binds."""
        rows = [(encodable(policy), *rest) for policy, *rest in self._facts["policy_prices"]]
        table = pd.DataFrame(rows, columns=["policy", "time", "price", "unit"])
        return self._dated(table.astype({"time": float, "price": float}))

    @property
    def producers(self) -> pd.DataFrame:
        """Every owner's path in a list or table fleet; with noise, its expected path.

        Fleets too large for two million rows get fewer times.
        """
        if self.scenario.is_hourly:
            return self._by_technology("producers")
        owners = self.scenario.fleet.owners
        if owners is None:
            return pd.DataFrame(columns=["producer", "time", "capacity_mw", "build_rate_mw_per_year"])
        times = self._arrays["times"]
        most = max(_MOST_PRODUCER_ROWS // len(owners), _FEWEST_PRODUCER_TIMES)
        rows = np.arange(len(times))
        if len(times) > most:
            rows = np.unique(np.searchsorted(times, np.linspace(0, times[-1], most)))
        capacity, rate = self._paths(slice(None), rows)
        table = {
            "producer": pd.Index([_as_label(owner) for owner in owners]).repeat(len(rows)),
            "time": np.tile(times[rows], len(owners)),
            "capacity_mw": capacity.ravel(),
            "build_rate_mw_per_year": rate.ravel(),
        }
        return self._dated(pd.DataFrame(table))

    def _paths(self, owners: Any, rows: Any = slice(None)) -> list[np.ndarray]:
        """Capacity and build rate by owner and time, for the owners at some places in the fleet."""
        known, sizes = self._arrays["members.sizes"], self.scenario.fleet.sizes()[owners]
        paths = [self._arrays[f"members.{name}"][rows].T for name in ("capacity", "build_rate")]
        if "members.of_owner" in self._arrays:
            return [each[self._arrays["members.of_owner"][owners]] for each in paths]
        if len(known) == 1:
            return [each.repeat(len(sizes), 0) for each in paths]
        return [make_interp_spline(known, each, k=1)(sizes) for each in paths]

    @property
    def value_function(self) -> pd.DataFrame:
        """V(t, x): a mean-field producer's remaining profit, in money of time t."""
        return self._on_grid("value", "value")

    @property
    def optimal_build_rate(self) -> pd.DataFrame:
        """ν*(t, x): how fast a mean-field producer of each size builds."""
        return self._on_grid("build_rate", "build_rate_mw_per_year")

    @property
    def distribution(self) -> pd.DataFrame:
        """The share of mean-field producers at each size; at each time the shares add up to 1."""
        return self._on_grid("mass", "share")

    @property
    def concentration(self) -> pd.DataFrame:
        """The Gini coefficient of capacity and, for real fleets, the HHI (0 to 1) and the largest share."""
        if self.scenario.is_hourly:
            return self._by_technology("concentration")
        names = ("gini", "hhi", "largest_share")
        columns = {
            n: self._arrays[f"concentration.{n}"] for n in names if f"concentration.{n}" in self._arrays
        }
        times = self._arrays["times"] if columns else np.empty(0)
        year = {"year": self.scenario.start_year + times} if self.scenario.start_year else {}
        return pd.DataFrame(year | columns, index=pd.Index(times, name="time"))

    def _on_grid(self, array: str, column: str) -> pd.DataFrame:
        if "field.times" not in self._arrays:
            return pd.DataFrame(columns=["time", "capacity_mw", column])
        capacity = self._arrays["field.capacity"]
        table = {
            "time": self._arrays["field.times"].repeat(capacity.shape[1]),
            "capacity_mw": capacity.ravel(),
            column: self._arrays[f"field.{array}"].ravel(),
        }
        return self._dated(pd.DataFrame(table))

    def _dated(self, table: pd.DataFrame) -> pd.DataFrame:
        if self.scenario.start_year:
            table.insert(list(table).index("time") + 1, "year", self.scenario.start_year + table["time"])
        return table

    def _tables(self) -> dict[str, pd.DataFrame]:
        """Every table that applies, by name, with its index as a column."""
        tables = {name: getattr(self, name) for name in TABLES}
        return {name: t.reset_index(drop=t.index.name is None) for name, t in tables.items() if len(t)}


def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
    stacked = pd.concat({encodable(name): table for name, table in tables.items()}, names=["technology"])
    stacked = stacked.reset_index(level=0)
    return stacked if stacked.index.name else stacked.reset_index(drop=True)


def _as_label(index: Any) -> Any:
    """An owner or a variable's index as a table holds it. In JSON, a list stands for a tuple."""
    if isinstance(index, list):
        return tuple(map(_as_label, index))
    return encodable(index) if isinstance(index, str) else index


def _as_times(times: Any) -> np.ndarray:
    """One or more numbers as an array, and anything else as NaN."""
    try:
        given = np.atleast_1d(np.asarray(times))
        if given.ndim == 1 and given.dtype.kind not in "mM":  # dates and durations would count their ticks
            return given.astype(float)
    except (TypeError, ValueError):
        pass
    return np.array([np.nan])
