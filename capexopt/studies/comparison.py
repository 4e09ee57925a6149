"""Several scenarios side by side."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from capexopt.errors import InfeasibleError, ScenarioError, SolveError
from capexopt.readable import encodable
from capexopt.result import plots, report, wording
from capexopt.result.result import Result
from capexopt.result.storage import load_result
from capexopt.result.writing import csv_bytes, workbook, write_file, write_files
from capexopt.scenario import units
from capexopt.scenario.builtin import as_builtin
from capexopt.scenario.files import load
from capexopt.scenario.scenario import Scenario
from capexopt.solving import Settings, solve

_TAKEN = ("quantity", "unit", "key")  # the columns that stand beside those of the cases


def compare(*cases: Any, **settings: Any) -> "Comparison":
    """Compare scenarios, results, scenario files or saved results against the first.

    One dict of them gives each its name. Scenarios are solved with `settings`, the keywords of `solve`.
    """
    Settings.of(settings)
    given = as_builtin(cases[0]) if len(cases) == 1 else cases
    listed = list(given.values()) if isinstance(given, Mapping) else given
    if not isinstance(listed, list | tuple) or len(listed) < 2:
        raise ScenarioError("a comparison needs two scenarios or results, or more. Add one.")
    loaded = [_loaded(case) for case in listed]
    scenarios = [case.scenario if isinstance(case, Result) else case for case in loaded]
    _require_one_currency(scenarios)
    names = list(given) if isinstance(given, Mapping) else [each.name for each in scenarios]
    results: dict[str, Result] = {}
    for case, label in zip(loaded, names, strict=True):
        name = encodable(str(label))
        while name in (*results, *_TAKEN):
            name = f"{name} ({len(results) + 1})"
        try:
            results[name] = case if isinstance(case, Result) else solve(case, **settings)
        except (SolveError, InfeasibleError) as error:
            raise type(error)(f"{name}: {error}") from error
    return Comparison(results)


def _require_one_currency(scenarios: list[Scenario]) -> None:
    named = {each.currency: each.name for each in reversed(scenarios) if each.currency != "money"}
    found = units.distinct_currencies(set(named))
    if len(found) > 1:
        which = " and ".join(f"{named[currency]} is in {currency}" for currency in found)
        raise ScenarioError(f"{which}. State all the scenarios in one currency.")


def _loaded(case: Any) -> Scenario | Result:
    if isinstance(case, Scenario | Result):
        return case
    if not isinstance(case, str | os.PathLike):
        raise ScenarioError(
            f"a {type(case).__name__} cannot be compared. Give scenarios, results or their paths."
        )
    return load_result(case) if Path(case).is_dir() or Path(case).suffix == ".npz" else load(case)


@dataclass(frozen=True, repr=False)
class Comparison:
    results: dict[str, Result]
    """By name, in the order given."""

    @property
    def table(self) -> pd.DataFrame:
        """A row for each quantity: its unit, its value in each case, and each difference from the first."""
        tables = {
            name: wording.summary_table(result).set_index("quantity") for name, result in self.results.items()
        }
        labels = [label for label, _ in (wording.OUTCOMES | wording.ACCOUNTS).values()]
        units_of = (
            pd.concat([table["unit"] for table in tables.values()]).groupby(level=0, sort=False).first()
        )
        order = sorted(units_of.index, key=lambda label: labels.index(label.partition(": ")[0]))
        values = pd.DataFrame({name: table["value"] for name, table in tables.items()}).reindex(order)
        by_policy = values.index.str.contains(": ")
        values[by_policy] = values[by_policy].fillna(0.0)
        first, *others = self.results
        differences = {f"{name} minus {first}": values[name] - values[first] for name in others}
        return pd.concat([units_of.reindex(order), values, pd.DataFrame(differences)], axis=1).rename_axis(
            "quantity"
        )

    @property
    def trajectories(self) -> pd.DataFrame:
        """Every case's trajectory, as one long table."""
        return self._stacked({name: result.trajectory.reset_index() for name, result in self.results.items()})

    @staticmethod
    def _stacked(tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return pd.concat(tables, names=["scenario"]).reset_index(level=0).reset_index(drop=True)

    def _figure(self, interactive: bool = False) -> Figure:
        with plots.canvas((9, 5.8), interactive=interactive) as figure:
            plots.overlay(figure, self.results)
        return figure

    def plot(self) -> Figure:
        """The cases overlaid."""
        return self._figure(interactive=True)

    def _answer(self) -> str:
        first, *others = self.results
        built = self.table.loc[wording.OUTCOMES["built_mw"][0]]
        more = {name: built[name] - built[first] for name in others}
        changes = [
            f"{wording.number(abs(mw))} MW {'less' if mw < 0 else 'more'} under {n}" for n, mw in more.items()
        ]
        start = f"Producers build {wording.number(built[first])} MW under {first}"
        return f"{start}. They build {', and '.join(changes)}."

    def _halves(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The values, and the differences under the cases' own names."""
        table, count = self.table.reset_index(), len(self.results)
        differences = table.drop(columns=list(self.results))
        return table.iloc[:, : 2 + count], differences.set_axis(
            ["quantity", "unit", *list(self.results)[1:]], axis=1
        )

    def _inputs(self) -> pd.DataFrame:
        tables = {
            name: wording.input_table(r.scenario).set_index(["key", "unit"])["value"]
            for name, r in self.results.items()
        }
        return pd.concat(tables, axis=1, sort=False).reset_index()

    def _html(self, image: bytes) -> str:
        values, differences = self._halves()
        prices = self._stacked({name: wording.price_table(result) for name, result in self.results.items()})
        checks = self._stacked({name: report.check_table(result) for name, result in self.results.items()})
        about = [f"{name}: {' '.join([wording.provenance(r), *r.notes])}" for name, r in self.results.items()]
        sections = [
            report.section(images={"the cases overlaid": image}),
            report.section(f"Differences from {next(iter(self.results))}", [report.DISCOUNTED], differences),
            report.section("Outcomes and accounts", table=values),
            *([report.section("Policy prices", [report.CURRENT], prices)] if len(prices) else []),
            report.section("Inputs", table=self._inputs()),
            report.section("Checks", about, checks),
        ]
        return report.page("Comparison", self._answer(), sections)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a report that needs no other file."""
        write_file(path, self._html(plots.png(self._figure())).encode())

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        sheets = {
            "comparison": self.table.reset_index(),
            "inputs": self._inputs(),
            "trajectories": self.trajectories,
        }
        write_file(path, workbook(sheets))

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the table, the trajectories, the figure and the report."""
        image = plots.png(self._figure())
        tables = {
            "comparison.csv": csv_bytes(self.table.reset_index()),
            "trajectories.csv": csv_bytes(self.trajectories),
        }
        write_files(folder, tables | {"comparison.png": image, "comparison.html": self._html(image).encode()})

    def __repr__(self) -> str:
        first = next(iter(self.results))
        values, differences = (wording.as_text(half) for half in self._halves())
        return f"{self._answer()}\n\n{values}\n\nDifferences from {first}:\n{differences}"

    def _repr_html_(self) -> str:
        return report.page(
            "Comparison", self._answer(), [report.section(table=self.table.reset_index())], whole_page=False
        )
