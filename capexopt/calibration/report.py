"""The evidence of a calibration, as sentences, figures and a page."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from capexopt.calibration.backcast import LAST_YEAR, MODEL, PAPER, in_words
from capexopt.presentation import html_report, wording
from capexopt.presentation.canvas import COLOURS, canvas, png
from capexopt.readable import Formatted

_OBSERVED, _UNSEEN = "#1c2329", "#fbf0dc"
_LINES: dict[str, dict[str, Any]] = {
    MODEL: {"color": COLOURS[0], "linewidth": 2, "marker": "o", "markersize": 3.5},
    PAPER: {"color": COLOURS[1], "linewidth": 1.1, "linestyle": "--"},
    LAST_YEAR: {"color": "#777777", "linewidth": 1.1, "linestyle": ":"},
}
_ACROSS, _DURATIONS_ACROSS = 3, 5  # panels in a row
_SHARES = np.linspace(0.005, 0.995, 199)  # of the hours; the rarest prices would flatten all the rest
_BASELINES = (
    f"The {PAPER} is P = p/X, with p fitted to the same years: X is a technology's capacity for its "
    f"capture rate, and all of theirs for the price. The {LAST_YEAR} holds that year's observed value."
)


def _span(years: pd.Index) -> str:
    return str(years[0]) if len(years) == 1 else f"{years[0]} to {years[-1]}"


@dataclass(frozen=True)
class Evidence:
    backcast: pd.DataFrame
    baselines: dict[str, pd.DataFrame]
    errors: pd.DataFrame
    prices: pd.DataFrame
    currency: str

    def sentences(self) -> Iterator[str]:
        fitted = self.backcast["fitted"]
        yield f"The merit order is fitted to {_span(fitted.index[fitted])}."
        kind = self.errors.index[0][0]
        if kind == "fitted":
            yield "No later year has prices, so the backcast proves little. Set until earlier for a test."
        compared = self.backcast["observed_price"].notna() & (fitted == (kind == "fitted"))
        errors = self.errors.loc[kind, MODEL]
        rates = [
            f"the {in_words(name)} by {error:.3f}" for name, error in errors.drop("price").dropna().items()
        ]
        missed = wording.listed([f"the mean price by {errors['price']:.1%}", *rates])
        yield f"In the {kind} years, {_span(fitted.index[compared])}, it misses {missed}, on average."

    def shown_backcast(self) -> pd.DataFrame:
        shown = {"year": self.backcast.index.astype(str)}
        shown["use"] = np.where(self.backcast["fitted"], "fitted", "unseen")
        for name in self.errors:
            places = 1 if name == "price" else 3
            for label, column in (
                (in_words(name), name),
                (f"observed {name.removesuffix('_capture_rate')}", f"observed_{name}"),
            ):
                shown[label] = _rounded(self.backcast[column], places)
        return pd.DataFrame(shown)

    def shown_errors(self) -> pd.DataFrame:
        shown = {in_words(name): _rounded(self.errors[name], 3) for name in self.errors}
        shown["mean price"] = _rounded(100 * self.errors["price"], 1)
        labels = self.errors.index.to_frame(index=False)
        return labels.join(pd.DataFrame(shown).rename(columns={"mean price": "mean price, %"}))

    def yearly_figure(self, interactive: bool = False) -> Figure:
        names, years = list(self.errors), self.backcast.index
        rows = -(-len(names) // _ACROSS)
        with canvas(0.6 + 2.8 * rows, interactive=interactive) as figure:
            for place, name in enumerate(names, 1):
                axes = figure.add_subplot(rows, min(len(names), _ACROSS), place)
                for count, year in enumerate(years[~self.backcast["fitted"]]):
                    label = None if count else "unseen years"
                    axes.axvspan(year - 0.5, year + 0.5, color=_UNSEEN, linewidth=0, zorder=0, label=label)
                observed = self.backcast[f"observed_{name}"]
                axes.plot(
                    years, observed, "s-", color=_OBSERVED, markersize=3.5, linewidth=1, label="observed"
                )
                for method, table in {MODEL: self.backcast, **self.baselines}.items():
                    axes.plot(years, table[name], label=method, **_LINES[method])
                axes.set_title(
                    f"Mean price, {self.currency}/MWh" if name == "price" else in_words(name).capitalize()
                )
                axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
                axes.set_xlim(years[0] - 0.5, years[-1] + 0.5)
            figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)
        return figure

    def duration_figure(self, interactive: bool = False) -> Figure:
        by_year, fitted = self.prices.groupby("year"), self.backcast["fitted"]
        curves = {column: by_year[column].quantile(1 - _SHARES) for column in ("observed_price", "price")}
        rows = -(-len(fitted) // _DURATIONS_ACROSS)
        with canvas(0.9 + 1.9 * rows, interactive=interactive) as figure:
            for place, year in enumerate(fitted.index, 1):
                axes = figure.add_subplot(rows, min(len(fitted), _DURATIONS_ACROSS), place)
                axes.plot(
                    100 * _SHARES,
                    curves["observed_price"][year],
                    color=_OBSERVED,
                    linewidth=1,
                    label="observed",
                )
                axes.plot(100 * _SHARES, curves["price"][year], color=COLOURS[0], linewidth=1.6, label=MODEL)
                last = curves["observed_price"][fitted.index[fitted][-1]]
                axes.plot(100 * _SHARES, last, label=LAST_YEAR, **_LINES[LAST_YEAR])
                axes.set_title(f"{year}, {'fitted' if fitted[year] else 'unseen'}")
                axes.set_facecolor("white" if fitted[year] else _UNSEEN)
            figure.supylabel(f"{self.currency}/MWh, in the % of hours that are dearer", fontsize=9)
            figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
        return figure

    def images(self) -> dict[str, bytes]:
        return {"backcast.png": png(self.yearly_figure()), "durations.png": png(self.duration_figure())}

    def page(
        self, images: dict[str, bytes], steps: pd.DataFrame, validation: pd.DataFrame, notes: tuple[str, ...]
    ) -> str:
        """`steps` is the merit order of the last year."""
        section = html_report.section
        shown_steps = pd.DataFrame(
            {"step": steps.index}
            | {
                f"{key}, {unit}": _rounded(steps[key], places)
                for key, unit, places in (
                    ("capacity", "MW", 0),
                    ("cost", f"{self.currency}/MWh", 1),
                    ("spread", f"{self.currency}/MWh", 1),
                    ("intensity", "t/MWh", 2),
                )
            }
        )
        shown_validation = pd.DataFrame(
            {
                "stiffness": _rounded(validation.index, 4),
                "mean price, %": _rounded(100 * validation["price_error"], 1),
                "capture rates": _rounded(validation["capture_rate_error"], 3),
                "chosen": np.where(validation["chosen"], "yes", ""),
            }
        )
        sections = [
            section(images={"observed and modelled prices and capture rates": images["backcast.png"]}),
            section("Mean absolute errors", [_BASELINES], self.shown_errors()),
            section("Notes", notes),
            section("Year by year", [f"Prices are in {self.currency}/MWh."], self.shown_backcast()),
            section(
                "Price duration",
                [f"The outer {_SHARES[0]:.1%} of hours at each end are not drawn. The {PAPER} has no hours."],
                images={"each year's sorted prices": images["durations.png"]},
            ),
            section(
                f"The merit order in {self.backcast.index[-1]}",
                ["Each bid rises from its cost by its spread. Carbon is paid on top, on its intensity."],
                shown_steps,
            ),
            section(
                "Validation within the fitted years",
                ["Years were left out in turn. A stiffer fit keeps nearer to its first guesses."],
                shown_validation,
            ),
        ]
        return html_report.page("Calibration", " ".join(self.sentences()), sections)


def _rounded(values: Any, places: int) -> pd.Series:
    return pd.Series([Formatted(value, places) for value in values], dtype=object)
