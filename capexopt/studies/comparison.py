"""Several scenarios side by side."""

import os
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.integrate import trapezoid

from capexopt.errors import InfeasibleError, ScenarioError, SolveError
from capexopt.presentation import by_technology, exhibits, hourly_plots, html_report, plots, wording
from capexopt.presentation.canvas import canvas, png
from capexopt.presentation.result import Result, load_result
from capexopt.presentation.workbook import notes_sheet, workbook
from capexopt.readable import encodable
from capexopt.result.storage import ARCHIVE
from capexopt.result.writing import TECHNOLOGIES, csv_bytes, write_file, write_files, writer_of_technologies
from capexopt.scenario import units
from capexopt.scenario.builtin import as_builtin
from capexopt.scenario.display_units import DisplayUnits
from capexopt.scenario.files import load
from capexopt.scenario.input_files import input_files
from capexopt.scenario.prices import CustomPrice
from capexopt.scenario.scenario import Scenario
from capexopt.solving.cut_off import UNTIMED
from capexopt.solving.run import solve
from capexopt.solving.settings import Settings
from capexopt.studies.sweep_folder import MARK

_TAKEN = ("quantity", "unit", "key")  # the columns that stand beside those of the cases
_ROUNDING = 1e-12  # of a value: a smaller difference comes from summing in another order
_CLEAR = 3  # tolerances: an hourly total errs by about a third of one, so by a tenth of such a difference
_SURPLUS = {"consumer_surplus": ("Consumers' surplus", "money")}
_ON_SURPLUS = "Consumers' surplus has a meaning only as a difference between cases with the same demand."
_LABELS = exhibits.OUTCOMES | by_technology.CAPTURE | exhibits.ACCOUNTS | _SURPLUS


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
            raise type(error)(f"{name}: {error.args[0]}") from error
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


def _demand_of(scenario: Scenario) -> Hashable:
    """All that consumers' surplus in an hourly market rests on, but for the prices."""
    curve = (getattr(scenario.price, key) for key in ("demand_growth", "elasticity", "reference_price"))
    return scenario.load_mw.tobytes(), *curve, scenario.start_year, scenario.horizon, scenario.discount_rate


def _within_error(first: Result, other: Result) -> list[str]:
    """The totals of an hourly market whose difference is small beside the error of either."""
    scenario, ours, t = first.scenario, first.summary, first.trajectory.index.to_numpy()
    yearly_bill = units.HOURS_A_YEAR * scenario.load_mw.mean() * first.trajectory["price_per_mwh"].abs()
    bill = trapezoid(yearly_bill * np.exp(-scenario.discount_rate * t), t)
    tolerance = max(each.checks["tolerance"]["equation residual"] for each in (first, other))
    totals = {
        "emissions": ("emissions_t", abs(ours["emissions_t"])),
        "consumers' surplus": ("consumer_surplus", bill),
    }
    return [
        label
        for label, (key, size) in totals.items()
        if _ROUNDING * abs(ours[key]) < abs(other.summary[key] - ours[key]) < _CLEAR * tolerance * size
    ]


def _without_policies(scenario: Scenario) -> Hashable:
    return tuple(value for key, value in scenario if key not in ("name", "policies"))


def _lacks_its_curve(scenario: Scenario) -> bool:
    return isinstance(scenario.price, CustomPrice) and scenario.price.function is None


def _quantities(result: Result) -> pd.DataFrame:
    table = exhibits.summary_table(result, _LABELS)
    if result.scenario.is_hourly:
        table = pd.concat([table, by_technology.technology_rows(result)])
    return table.set_index("quantity")


@dataclass(frozen=True, repr=False)
class Comparison:
    results: dict[str, Result]
    """By name, in the order given."""

    @property
    def table(self) -> pd.DataFrame:
        """A row for each quantity: its unit, its value in each case, and each difference from the first."""
        summaries = {name: _quantities(result) for name, result in self.results.items()}
        all_units = pd.concat([summary["unit"] for summary in summaries.values()])
        unit = all_units.groupby(level=0, sort=False).first()
        labels = [label for label, _ in _LABELS.values()]
        order = sorted(unit.index, key=lambda label: labels.index(label.partition(": ")[0]))
        values = pd.DataFrame({name: summary["value"] for name, summary in summaries.items()}).reindex(order)
        # A case without a policy or a technology has none of its amounts, but has no rate for it either.
        parts = values.index.str.contains(": ") & (unit.reindex(order) != "%").to_numpy()
        values[parts] = values[parts].fillna(0.0)
        hourly = [result for result in self.results.values() if result.scenario.is_hourly]
        if unnamed := [name for name, result in self.results.items() if not result.scenario.is_hourly]:
            # The one technology of such a case has no name, and may be any of the others'.
            named = {row for result in hourly for row in by_technology.technology_rows(result)["quantity"]}
            values.loc[values.index.isin(named), unnamed] = float("nan")
        first, *others = self.results
        differences = pd.DataFrame({f"{name} minus {first}": values[name] - values[first] for name in others})
        differences = differences.mask(differences.abs().le(_ROUNDING * values[first].abs(), axis=0), 0.0)
        return pd.concat([unit.reindex(order), values, differences], axis=1).rename_axis("quantity")

    @property
    def trajectories(self) -> pd.DataFrame:
        """Every case's trajectory, as one long table."""
        return self._stacked(lambda result: result.trajectory.reset_index())

    @property
    def technologies(self) -> pd.DataFrame:
        """Every hourly case's paths by technology, as one long table."""
        return self._stacked(lambda result: result.technologies)

    @property
    def _is_hourly(self) -> bool:
        return all(result.scenario.is_hourly for result in self.results.values())

    def _stacked(self, table_of: Callable[[Result], pd.DataFrame]) -> pd.DataFrame:
        each = {name: table_of(result) for name, result in self.results.items()}
        stacked = pd.concat(each, names=["scenario"])
        return stacked.reset_index(level=0).reset_index(drop=True)

    @property
    def _units(self) -> DisplayUnits:
        return exhibits.units_for(*self.results.values())

    def _figure(self, interactive: bool = False) -> Figure:
        if self._is_hourly:
            title = "Synthetic load and weather" * any(map(plots.is_synthetic, self.results.values()))
            with canvas(hourly_plots.overlay_height(self.results), title, interactive) as figure:
                hourly_plots.overlay(figure, self.results)
            return figure
        with canvas(plots.TWO_ROWS, interactive=interactive) as figure:
            plots.overlay(figure, self.results)
        return figure

    def plot(self) -> Figure:
        """The cases overlaid."""
        return self._figure(interactive=True)

    def _answer(self, units: DisplayUnits | None = None) -> str:
        if self._is_hourly:
            return self._hourly_answer(units)
        first, *others = self.results
        built = {name: result.summary["built_mw"] for name, result in self.results.items()}
        changes = []
        for name in others:
            change = built[name] - built[first]
            direction = "less" if change < 0 else "more"
            changes.append(f"{wording.power(abs(change), units)} {direction} under {name}")
        start = f"Producers build {wording.power(built[first], units)} under {first}"
        return f"{start}. They build {wording.listed(changes)}."

    def _hourly_answer(self, units: DisplayUnits | None) -> str:
        first, *others = self.results
        built = pd.DataFrame(
            {
                name: {encodable(key): own["built_mw"] for key, own in result.summary["technologies"].items()}
                for name, result in self.results.items()
            }
        ).fillna(0.0)
        scale = self._units.largest_capacity
        amounts = [f"{wording.rough_power(mw, scale, units)} of {key}" for key, mw in built[first].items()]
        sentences = [f"Producers build {wording.listed(amounts)} under {first}."]
        for name in others:
            changes = [
                f"{wording.rough_power(abs(mw), scale, units)} {'less' if mw < 0 else 'more'} {key}"
                for key, mw in (built[name] - built[first]).items()
            ]
            sentences.append(f"Under {name} they build {wording.listed(changes)}.")
        return " ".join(sentences)

    def _shown(self) -> pd.DataFrame:
        """`table` in the units of the report."""
        return exhibits.in_display_units(self.table.reset_index(), self._units)

    def _halves(self, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The values, and the differences under the cases' own names."""
        _, *others = self.results
        values = table[["quantity", "unit", *self.results]]
        differences = table.drop(columns=list(self.results))
        return values, differences.set_axis(["quantity", "unit", *others], axis=1)

    def _inputs(self) -> pd.DataFrame:
        columns = {}
        for name, result in self.results.items():
            inputs = exhibits.input_table(result.scenario, self._units)
            columns[name] = inputs.set_index(["key", "unit"])["value"]
        return pd.concat(columns, axis=1, sort=False).reset_index()

    def _shown_prices(self) -> pd.DataFrame:
        return self._stacked(lambda result: exhibits.shown_prices(result, self._units))

    def _html(self, image: bytes) -> str:
        values, differences = self._halves(self._shown())
        sections = [
            html_report.section(images={"the cases overlaid": image}),
            html_report.section(
                f"Differences from {next(iter(self.results))}",
                [wording.DISCOUNTED, *self.notes],
                differences,
            ),
            html_report.section("Outcomes and accounts", [_ON_SURPLUS] if self._is_hourly else [], values),
        ]
        if len(prices := self._shown_prices()):
            sections.append(html_report.section("Policy prices", [html_report.CURRENT], prices))
        about = [f"{name}: {' '.join([wording.provenance(r), *r.notes])}" for name, r in self.results.items()]
        sections.append(html_report.section("Inputs", table=self._inputs()))
        sections.append(html_report.section("Checks", about, self._stacked(html_report.check_table)))
        return html_report.page("Comparison", self._answer(self._units), sections)

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a report that needs no other file."""
        write_file(path, self._html(png(self._figure())).encode(), self._input_files())

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write a workbook with the table, the inputs, the trajectories, any policy prices, and the notes."""
        sheets = {"comparison": self._shown(), "inputs": self._inputs(), "trajectories": self.trajectories}
        if self._is_hourly:
            sheets["technologies"] = self.technologies
        if len(prices := self._shown_prices()):
            sheets["policy prices"] = prices
        sheets["notes"] = notes_sheet([wording.DISCOUNTED, *self._all_notes()])
        write_file(path, workbook(sheets), self._input_files())

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the table, the trajectories, the figure and the report."""
        if Path(folder, MARK).exists():
            raise ScenarioError(
                "holds a sweep, whose trajectories would be lost. Choose another folder.", str(folder)
            )
        if self._is_hourly and Path(folder, ARCHIVE).exists() and writer_of_technologies(folder) == "result":
            raise ScenarioError(
                f"holds a result, whose {TECHNOLOGIES} would be lost. Choose another folder.", str(folder)
            )
        image = png(self._figure())
        files = {
            "comparison.csv": csv_bytes(self.table.reset_index()),
            "trajectories.csv": csv_bytes(self.trajectories),
            "comparison.png": image,
            "comparison.html": self._html(image).encode(),
        }
        if self._is_hourly:
            files[TECHNOLOGIES] = csv_bytes(self.technologies)
        earlier = [TECHNOLOGIES] if writer_of_technologies(folder) == "comparison" else []
        write_files(folder, files, earlier, self._input_files())

    def _input_files(self) -> Iterator[Path]:
        return input_files([result.scenario for result in self.results.values()])

    @property
    def notes(self) -> tuple[str, ...]:
        """Warnings about what is compared."""
        about = self._about_the_hours, self._about_the_years, self._about_the_horizon, self._about_the_gains
        return tuple(note for each in about for note in each())

    def _all_notes(self) -> list[str]:
        """These, and then each note of the cases once."""
        cases = defaultdict[str, list[str]](list)
        for name, result in self.results.items():
            for note in dict.fromkeys(result.notes):
                if UNTIMED not in note:
                    cases[note].append(name)
        return [*self.notes, *(f"Under {wording.listed(names)}: {note}" for note, names in cases.items())]

    def _about_the_hours(self) -> Iterator[str]:
        scenarios = {name: each.scenario for name, each in self.results.items() if each.scenario.is_hourly}
        if made_up := [name for name, each in self.results.items() if plots.is_synthetic(each)]:
            yield f"The load and the weather of {wording.listed(made_up)} are synthetic."
        if len({_demand_of(each) for each in scenarios.values()}) > 1:
            yield (
                "The cases differ in their demand, their years or their discount rate, so the difference in "
                "consumers' surplus has no meaning."
            )
        elif len(scenarios) > 1:
            first, *others = scenarios
            for name in others:
                if small := _within_error(self.results[first], self.results[name]):
                    yield (
                        f"{name} differs so little from {first} in {' and '.join(small)} that the error of "
                        "the solves can be a tenth of the difference, or more. Ask for a smaller tolerance."
                    )

    def _about_the_years(self) -> Iterator[str]:
        scenarios = [each.scenario for each in self.results.values()]
        if len({(each.start_year, each.horizon) for each in scenarios}) > 1:
            yield "The cases cover different years, so their totals are sums over different spans."
        if len({each.discount_rate for each in scenarios}) > 1:
            yield "The cases discount their money at different rates, which is part of any difference."

    def _about_the_horizon(self) -> Iterator[str]:
        since = {name: result.summary.get("horizon_effect_time") for name, result in self.results.items()}
        distorted = [
            f"from year {(self.results[name].scenario.start_year or 0) + time:.1f} under {name}"
            for name, time in since.items()
            if time is not None
        ]
        if distorted:
            yield (
                f"The horizon distorts building {wording.listed(distorted)}, so totals and differences are "
                'not those of a market that goes on. Set after_horizon = "continue".'
            )
        for name, result in self.results.items():
            yield from (f"Under {name}: {note}" for note in result.notes if UNTIMED in note)

    def _about_the_gains(self) -> Iterator[str]:
        cases = {name: result for name, result in self.results.items() if not result.scenario.is_hourly}
        if missing := [
            name for name, each in cases.items() if each.summary["consumer_surplus_change"] is None
        ]:
            yield f"Consumers' gain is missing for {wording.listed(missing)}. The case's own notes say why."
        if len({_without_policies(each.scenario) for each in cases.values()}) > 1:
            yield (
                "The cases differ in more than their policies. Consumers' gain is measured against each "
                "case's own market without policies, so its difference does not say which case suits them."
            )
        elif len(cases) > 1 and any(_lacks_its_curve(each.scenario) for each in cases.values()):
            yield (
                "A saved result does not keep its price function. Consumers' gain says which case suits "
                "them only if the functions were the same."
            )

    def __repr__(self) -> str:
        first = next(iter(self.results))
        values, differences = map(wording.as_text, self._halves(self.table.reset_index()))
        parts = [self._answer(), values, f"Differences from {first}:\n{differences}"]
        if len(prices := self._stacked(exhibits.price_table)):
            parts.append(wording.as_text(prices))
        return "\n\n".join([*parts, "\n".join([wording.DISCOUNTED, *self._all_notes()])])

    def _repr_html_(self) -> str:
        sections = [html_report.section(text=[wording.DISCOUNTED, *self._all_notes()], table=self._shown())]
        return html_report.page("Comparison", self._answer(self._units), sections, whole_page=False)
