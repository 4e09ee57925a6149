"""The one kind of result that every method returns."""

import os
from copy import deepcopy
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.interpolate import PPoly, make_interp_spline

from capexopt.errors import ScenarioError
from capexopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS = ("capacity_mw", "build_rate_mw_per_year", "price_per_mwh", "marginal_value_per_mw", "threshold_mw")
TABLES = (
    "trajectory", "checks", "policy_prices", "producers", "concentration", "value_function",
    "optimal_build_rate", "distribution",
)  # fmt: skip
_NEVER_NEGATIVE = ("capacity_mw", "build_rate_mw_per_year", "threshold_mw")
_MOST_PRODUCER_ROWS = 2_000_000


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A checked equilibrium. Each table is made afresh, and is empty where it does not apply."""

    scenario: Scenario
    _facts: dict[str, Any]  # JSON data: the summary, checks, notes and policy prices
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

    @property
    def checks(self) -> pd.DataFrame:
        """Each check that was computed: its value, its tolerance and its verdict."""
        table = pd.DataFrame(self._facts["checks"], columns=["check", "value", "tolerance"]).set_index(
            "check"
        )
        return table.assign(passed=table["value"] <= table["tolerance"])

    @property
    def trajectory(self) -> pd.DataFrame:
        """The market's totals, indexed by years from the start."""
        return self.at(self._arrays["times"])

    def at(self, times: Any) -> pd.DataFrame:
        """The trajectory's columns at any times, in years from the start. At a jump, the value just after."""
        horizon, origin = float(self.scenario.horizon), self.scenario.start_year
        try:
            t = np.atleast_1d(np.asarray(times, dtype=float))
        except (TypeError, ValueError):
            t = np.array([np.nan])
        if t.ndim != 1 or not ((t >= -1e-9) & (t <= horizon + 1e-9)).all():
            hint = f": subtract start_year ({origin}) from calendar years" if origin else ""
            raise ScenarioError(
                f"times must be numbers from 0 to {horizon:g}, in years from the start{hint}."
            )
        columns = {"year": origin + t} if origin else {}
        for name in _COLUMNS:
            if (edges := self._arrays.get(f"curve.{name}.edges")) is not None:
                values = PPoly(self._arrays[f"curve.{name}.coefficients"], edges)(t)
                columns[name] = np.maximum(values, 0) if name in _NEVER_NEGATIVE else values
        return pd.DataFrame(columns, index=pd.Index(t, name="time"))

    @property
    def policy_prices(self) -> pd.DataFrame:
        """The price of each constraint in current money, positive where it binds."""
        table = pd.DataFrame(self._facts["policy_prices"], columns=["policy", "time", "price", "unit"])
        return self._dated(table.astype({"time": float, "price": float}))

    @property
    def producers(self) -> pd.DataFrame:
        """Every owner's path in a list or table fleet; with noise, its expected path.

        Fleets too large for two million rows get fewer times.
        """
        if (owners := self.scenario.fleet.owners) is None:
            return pd.DataFrame(columns=["producer", "time", "capacity_mw", "build_rate_mw_per_year"])
        times = self._arrays["times"]
        count = min(len(times), max(_MOST_PRODUCER_ROWS // len(owners), 5))
        rows = (
            np.unique(np.searchsorted(times, np.linspace(0, times[-1], count)))
            if count < len(times)
            else slice(None)
        )
        capacity, rate = self._paths(self.scenario.fleet.sizes(), rows)
        table = {
            "producer": pd.Index(owners).repeat(capacity.shape[1]),
            "time": np.tile(times[rows], len(owners)),
            "capacity_mw": capacity.ravel(),
            "build_rate_mw_per_year": rate.ravel(),
        }
        return self._dated(pd.DataFrame(table))

    def _paths(self, sizes: np.ndarray, rows: Any = slice(None)) -> list[np.ndarray]:
        """Capacity and build rate, by initial size and time."""
        known = self._arrays["members.sizes"]
        paths = (self._arrays[f"members.{name}"][rows].T for name in ("capacity", "build_rate"))
        return [
            make_interp_spline(known, each, k=1)(sizes) if len(known) > 1 else each.repeat(len(sizes), 0)
            for each in paths
        ]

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

    def plot(self, kind: str = "overview") -> "Figure":
        """A matplotlib figure: "overview", "policy_prices", "distribution", "regions" or "producers"."""
        from capexopt.result.plots import plot

        return plot(self, kind, interactive=True)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables, the figure, the report and the file that `load_result` reads."""
        from capexopt.result.storage import save

        save(self, folder)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a report that needs no other file."""
        from capexopt.result.report import report
        from capexopt.result.writing import write_file

        write_file(path, report(self).encode())

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write a workbook with the summary, the inputs and a sheet for each table."""
        from capexopt.result.wording import input_table, summary_table
        from capexopt.result.writing import workbook, write_file

        sheets = {"summary": summary_table(self), "inputs": input_table(self.scenario), **self._tables()}
        write_file(path, workbook(sheets))

    def __repr__(self) -> str:
        from capexopt.result.wording import answer

        return f"<Result {self.scenario.name!r}: {answer(self)}>"

    def _repr_html_(self) -> str:
        from capexopt.result.report import notebook_view

        return notebook_view(self)
