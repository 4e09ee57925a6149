"""`calibrate`, and what it returns."""

import hashlib
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import ValidationError

from capexopt import limits, progress
from capexopt.calibration import backcast, doubts, plausibility
from capexopt.calibration.assumed_plants import STORE
from capexopt.calibration.fitting import Fitted, fit
from capexopt.calibration.history import PRICE, History, read_history, requests_for
from capexopt.calibration.neighbours import fleets_abroad
from capexopt.calibration.plants import FUELS
from capexopt.calibration.report import Evidence
from capexopt.calibration.scenario_file import ScenarioWriter, hours_file, outlook, supply_table
from capexopt.calibration.weather import LOAD_COLUMN, Weather
from capexopt.calibration.years import read_years
from capexopt.errors import ScenarioError
from capexopt.presentation import html_report, wording
from capexopt.result.writing import csv_bytes, write_file, write_files
from capexopt.scenario.hourly_files import FileOptions
from capexopt.scenario.hourly_series import reader_options
from capexopt.scenario.hours import HourFile, HourOptions
from capexopt.scenario.scenario import Scenario
from capexopt.scenario.section import faults_in
from capexopt.solving.settings import Settings
from capexopt.tables import Options

SCENARIO_FILE, REPORT_FILE = "scenario.toml", "calibration.html"
_NAME = re.compile(r"[^\W\d_][\w -]{0,39}(?<! )")
_TAKEN = re.compile(
    rf"{'|'.join(FUELS)}|{STORE}|{LOAD_COLUMN}|load|demand|price|year|time|observed(_.*)?|"
    r"exports|must-run|below-zero|flexible-\d|scarcity|.*-abroad"
)
_CHECKSUM = "# A checksum, by which `calibrate` knows not to overwrite your changes: "


@dataclass(frozen=True, repr=False, eq=False)
class Calibration:
    """A fitted market, and the evidence of how far to trust it."""

    backcast: pd.DataFrame  # by year: `fitted`, and the mean price and capture rates, modelled and observed
    errors: pd.DataFrame  # mean absolute errors, in fitted and unseen years, beside two baselines
    prices: pd.DataFrame  # by hour: `year`, `price` and `observed_price`
    merit_order: pd.DataFrame  # by step and year: the scenario's supply
    validation: pd.DataFrame  # the errors in fitted years that were left out in turn
    notes: tuple[str, ...]
    _evidence: Evidence = field(kw_only=True)
    _text: str = field(kw_only=True)
    _weather: Weather = field(kw_only=True)
    _inputs: tuple[Path, ...] = field(default=(), kw_only=True)

    @cached_property
    def scenario(self) -> Scenario:
        """What `save` writes as scenario.toml."""
        keys = tomllib.loads(self._text)
        keys["price"]["file"] = self._weather.years[keys["start_year"]]
        return Scenario(**keys)

    def plot(self, kind: str = "backcast") -> Any:
        """A figure: "backcast" or "durations"."""
        kinds = {"backcast": self._evidence.yearly_figure, "durations": self._evidence.duration_figure}
        if kind not in kinds:
            raise ScenarioError(f'kind is {repr(kind)[:40]}. Give "backcast" or "durations".')
        return kinds[kind](interactive=True)

    def _html(self, images: dict[str, bytes]) -> bytes:
        steps = self.merit_order.xs(self.backcast.index[-1], level="year")
        return self._evidence.page(images, steps, self.validation, self.notes).encode()

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a report that needs no other file."""
        write_file(path, self._html(self._evidence.images()), self._inputs)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write scenario.toml with its hours, the tables, the figures and the report."""
        require_unedited(Path(folder))
        hours = {hours_file(year): csv_bytes(table) for year, table in self._weather.years.items()}
        _require_hours_unread(Path(folder), hours)
        images = self._evidence.images()
        tables = {"backcast": self.backcast, "errors": self.errors, "merit_order": self.merit_order}
        files = {
            SCENARIO_FILE: _with_checksum(self._text).encode(),
            REPORT_FILE: self._html(images),
            **images,
            **{f"{name}.csv": csv_bytes(table.reset_index()) for name, table in tables.items()},
            **hours,
        }
        write_files(folder, files, inputs=self._inputs)

    def __repr__(self) -> str:
        tables = map(wording.as_text, (self._evidence.shown_backcast(), self._evidence.shown_errors()))
        answer = " ".join(self._evidence.sentences())
        return "\n\n".join(["\n".join([*self.notes, answer]), "\n\nMean absolute errors:\n".join(tables)])

    def _repr_html_(self) -> str:
        sections = [
            html_report.section(text=self.notes, table=self._evidence.shown_backcast()),
            html_report.section("Mean absolute errors", table=self._evidence.shown_errors()),
        ]
        return html_report.page(
            "Calibration", " ".join(self._evidence.sentences()), sections, whole_page=False
        )


def _with_checksum(text: str) -> str:
    return f"{text}\n{_CHECKSUM}{hashlib.sha256(text.encode()).hexdigest()[:12]}\n"


def require_unedited(folder: Path) -> None:
    """The scenario is written to be edited, and edits must not be lost."""
    path = folder / SCENARIO_FILE
    if path.is_file():
        text = path.read_text("utf-8", errors="replace")
        if text != _with_checksum(text.partition(f"\n{_CHECKSUM}")[0]):
            raise ScenarioError(
                "has been edited, and would be overwritten. Choose another folder.", str(path)
            )


def _require_hours_unread(folder: Path, hours: dict[str, bytes]) -> None:
    """A copy of an earlier scenario would go on with its own merit order, but with the new hours."""
    changed = [
        name
        for name, new in hours.items()
        if (folder / name).is_file() and (folder / name).read_bytes() != new
    ]
    for path in sorted(folder.glob("*.toml")):
        if path.name != SCENARIO_FILE and path.is_file():
            text = path.read_text("utf-8", errors="replace")
            for name in (each for each in changed if each in text):
                raise ScenarioError(
                    f"reads {name}, which would be overwritten. Choose another folder.", str(path)
                )


def calibrate(
    hours: Any,
    years: Any,
    *,
    generation: Mapping[str, Any],
    demand: Any = "load_mw",
    price: Any = "price",
    until: int | None = None,
    currency: str | None = None,
    time_limit: float = limits.SECONDS,
) -> Calibration:
    """Fit an hourly market's merit order to observed prices, and clear every year with it.

    `hours` holds load, output and prices: a file, a DataFrame, or a list of them. `years` holds each year's
    capacities, fuel prices and carbon price. Either can be a table like `{"path": ..., "time_zone": ...}`.
    `generation` names each weather-driven technology's column of output, or a list of them to add up.
    Prices after the year `until` are compared with, and never fitted.
    """
    technologies = _technologies(generation)
    requests = requests_for(demand, price, generation)
    with progress.watch(Settings(time_limit=time_limit).time_limit):
        progress.tick("reading")
        source, how = _with_options(years, "years")
        if others := how.keys() - {each.name for each in fields(Options)}:
            raise ScenarioError(f"years.{min(others)} is an option of hourly files only. Remove it.")
        table = read_years(source, technologies, Options(**how))
        files = [
            _with_options(each, "hours") for each in (hours if isinstance(hours, list | tuple) else [hours])
        ]
        shared = {"section": "hours", "keeps_gaps": True}
        hour_files = [HourFile(source, HourOptions(**how, **shared)) for source, how in files]  # type: ignore[arg-type]
        history = read_history(hour_files, table, requests, technologies, HourOptions(**shared))  # type: ignore[arg-type]
        fitted_years, notes = plausibility.years_to_fit(history, until)
        known = history.until(fitted_years[-1]).with_prices_of(fitted_years)
        currency, about_currency = plausibility.currency_of(currency, history)
        notes += [*plausibility.check_units(known), *plausibility.check_leaps(table), *about_currency]
        abroad = fleets_abroad(known)
        known, history = replace(known, abroad=abroad), replace(history, abroad=abroad)
        fitted = fit(known)
        notes += plausibility.unused_prices(table, fitted.merit_order)
        unseen = [year for year in history.calendar if year not in known.calendar]
        months = [
            *backcast.modelled_prices(fitted, known, known.calendar),
            *backcast.modelled_prices(fitted, history, unseen),
        ]
    sources = [source, *(each.source for each in hour_files)]
    inputs = tuple(Path(each).absolute() for each in sources if not isinstance(each, pd.DataFrame))
    calibration = _assembled(history, fitted, pd.concat(months), fitted_years, currency, notes)
    return replace(calibration, _inputs=inputs)


def _technologies(generation: Any) -> tuple[str, ...]:
    if not isinstance(generation, Mapping) or not 0 < len(generation) < limits.TECHNOLOGIES:
        raise ScenarioError(
            f"generation is {repr(generation)[:40]}. Name the output of 1 to {limits.TECHNOLOGIES - 1} "
            'technologies, like {"solar": "solar_mw"}.'
        )
    seen = set()
    for name in generation:
        if not isinstance(name, str) or not _NAME.fullmatch(name):
            raise ScenarioError(
                f'generation has the name {repr(name)[:40]}. Give a short word, like "solar".'
            )
        if _TAKEN.fullmatch(name.casefold()) or name.casefold() in seen:
            raise ScenarioError(
                f"generation has the name {name!r}, which is taken. It is for plants that run as the weather "
                "allows; those that burn fuel belong in the years' table."
            )
        seen.add(name.casefold())
    return tuple(generation)


def _with_options(given: Any, argument: str) -> tuple[Any, dict[str, Any]]:
    """A file or a DataFrame, and what is said of how it was saved."""
    if not isinstance(given, Mapping):
        return given, {}
    keys = dict(given)
    if "path" not in keys:
        raise ScenarioError(
            f'{argument} is a table without "path". Give one like {{"path": "a.csv", "decimal": ","}}.'
        )
    source = keys.pop("path")
    try:
        return source, reader_options(FileOptions.model_validate(keys))
    except ValidationError as error:
        raise ScenarioError(f"{argument}.{key} {fault}" for key, fault in faults_in(error)) from None


def _assembled(
    history: History,
    fitted: Fitted,
    modelled: pd.Series,
    fitted_years: list[int],
    currency: str,
    notes: list[str],
) -> Calibration:
    yearly = backcast.yearly_table(history, modelled, fitted_years)
    baselines = backcast.baselines(history, yearly)
    errors = backcast.error_table(
        yearly, {backcast.MODEL: backcast.where_observed(history, modelled), **baselines}
    )
    cleared = history.clearable()
    prices = pd.DataFrame({"year": cleared["year"], "price": modelled, "observed_price": cleared[PRICE]})
    evidence = Evidence(yearly, baselines, errors, prices, currency)
    writer = ScenarioWriter(history, fitted, Weather.of(history), yearly, currency)
    in_fitted_years = list(doubts.about_errors(errors, "fitted"))
    notes += [*writer.notes(), *doubts.about_range(history, fitted_years)]
    notes += [*in_fitted_years, *doubts.about_errors(errors, "unseen")]
    return Calibration(
        yearly,
        errors,
        prices,
        supply_table(fitted, outlook(history)),
        fitted.validation,
        (*history.notes, *notes),
        _evidence=evidence,
        _text=writer.text([next(evidence.sentences()), *in_fitted_years]),
        _weather=writer.weather,
    )
