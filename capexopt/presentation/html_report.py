"""HTML for a result. Every piece of text passes through the template's escaping."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Environment

from capexopt.presentation import by_technology, exhibits, wording
from capexopt.readable import printable
from capexopt.result.data import ResultData
from capexopt.scenario.display_units import DisplayUnits
from capexopt.version import __version__

CURRENT = "Prices are in the money of their own time, and positive where a constraint binds."
_RENT = "Installers' rent is the part of investment that crowding hands to installers."
_YEARLY = "Capacity is at the year's end. The price is a mean, weighted by energy. Money is not discounted."
_CAPTURE_PRICE = (
    "Each price is what that technology captures; a store's is its net margin per MWh discharged."
)
_OF_PRODUCERS = ("distribution", "regions", "producers")
_HOURLY = {  # the heading and the text of each kind of figure
    "capacity": ("Capacity", "What stands of each technology, and how fast it is ordered."),
    "capture_rates": ("Capture rates", "What a technology earns on a MWh, against the mean price."),
    "price_duration": ("Price duration", "The hours of three years, from the dearest to the cheapest."),
    "dispatch": ("A week's dispatch", "At the horizon, in the week whose mean price is the median."),
    "emissions": ("Emissions", "Of all plants, those that do not invest included."),
}
_NO_PUBLIC_MONEY = "This result was saved without its public money by year. Solve it again for that."


def section(
    heading: str = "",
    text: Iterable[str] = (),
    table: pd.DataFrame | None = None,
    images: Mapping[str, bytes] | None = None,
) -> dict[str, Any]:
    rows = None
    if table is not None and len(table):
        cells, numeric = wording.cells(table)
        rows = {"columns": list(zip(table.columns, numeric, strict=True)), "cells": cells}
    encoded = {name: base64.b64encode(image).decode() for name, image in (images or {}).items()}
    return {"heading": heading, "text": list(text), "table": rows, "images": encoded}


def page(title: str, answer: str, sections: Sequence[dict[str, Any]], whole_page: bool = True) -> str:
    source = files("capexopt.presentation").joinpath("report.html").read_text("utf-8")
    template = Environment(autoescape=True).from_string(source)
    html = template.render(
        title=title, answer=answer, sections=sections, whole_page=whole_page, version=__version__
    )
    return printable(html)


def check_table(result: ResultData) -> pd.DataFrame:
    checks = result.checks.reset_index()
    return checks.assign(
        value=checks["value"].map(lambda value: float(f"{value:.2g}")),
        passed=checks["passed"].map({True: "yes", False: "no"}),
    )


def report(result: ResultData, images: Mapping[str, bytes]) -> str:
    """`images` are the result's figures, by kind."""
    units = exhibits.units_for(result)
    spells = wording.spells_in_words(result, exhibits.as_year)
    building = [f"Building goes on in years {spells}."] if spells else []
    sections = [
        section(text=[wording.provenance(result), *result.notes], images={"overview": images["overview"]}),
        section("Outcome", building, exhibits.shown_summary(result, units, exhibits.OUTCOMES)),
        section(
            "Accounts",
            [f"{wording.DISCOUNTED} {_RENT}"],
            exhibits.shown_summary(result, units, exhibits.ACCOUNTS),
        ),
    ]
    if result.scenario.is_hourly:
        sections.insert(1, _technologies(result, units, "By technology"))
        for kind, (heading, text) in _HOURLY.items():
            if kind in images:
                sections.append(section(heading, [text], images={heading.lower(): images[kind]}))
    sections.append(_year_by_year(result, units))
    if "policy_prices" in images:
        prices = exhibits.shown_prices(result, units)
        sections.append(
            section("Policy prices", [CURRENT], prices, {"policy prices": images["policy_prices"]})
        )
    of_producers = {kind: images[kind] for kind in images if kind in _OF_PRODUCERS}
    if of_producers:
        sections.append(section("Producers", images=of_producers))
    sections.append(section("Inputs", table=exhibits.input_table(result.scenario, units)))
    sections.append(section("Checks", table=check_table(result)))
    return page(result.scenario.name, wording.answer(result, units), sections)


def _technologies(result: ResultData, units: DisplayUnits, heading: str = "") -> dict[str, Any]:
    text = [wording.DISCOUNTED] if heading else []
    table = by_technology.shown_technologies(result, units)
    return section(heading, text + by_technology.notes_on_stores(result), table)


def _year_by_year(result: ResultData, units: DisplayUnits) -> dict[str, Any]:
    yearly = result.yearly
    text = [_YEARLY]
    if result.scenario.is_hourly:
        text.append(_CAPTURE_PRICE)
    last = yearly.iloc[-1]
    length = last["end_time"] - last["start_time"]
    if length < 1:
        text.append(f"The last row is only {length:g} of a year.")
    if "public_spending" not in yearly:
        text.append(_NO_PUBLIC_MONEY)
    return section("Year by year", text, exhibits.shown_yearly(result, units))


def notebook_view(result: ResultData) -> str:
    units = exhibits.units_for(result)
    text = [
        f"{wording.provenance(result)} All {len(result.checks)} checks pass. {wording.DISCOUNTED}",
        *result.notes,
    ]
    sections = [
        section(text=text, table=exhibits.shown_summary(result, units)),
        section(table=exhibits.shown_prices(result, units)),
    ]
    if result.scenario.is_hourly:
        sections.insert(1, _technologies(result, units))
    return page(result.scenario.name, wording.answer(result, units), sections, whole_page=False)
