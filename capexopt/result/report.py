"""HTML for a result. Every piece of text passes through the template's escaping."""

import base64
from collections.abc import Iterable, Mapping, Sequence
from importlib.resources import files
from typing import Any

import pandas as pd
from jinja2 import Environment

from capexopt import __version__
from capexopt.result import plots, wording
from capexopt.result.result import Result

DISCOUNTED = "Money is discounted to the start."
_RENT = "Installers' rent is the part of investment that crowding hands to installers."
CURRENT = "Prices are in the money of their own time, and positive where a constraint binds."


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
    template = Environment(autoescape=True).from_string(
        files("capexopt.result").joinpath("report.html").read_text("utf-8")
    )
    return template.render(
        title=title, answer=answer, sections=sections, whole_page=whole_page, version=__version__
    )


def check_table(result: Result) -> pd.DataFrame:
    checks = result.checks.reset_index()
    return checks.assign(
        value=checks["value"].map(lambda value: float(f"{value:.2g}")),
        passed=checks["passed"].map({True: "yes", False: "no"}),
    )


def figures(result: Result) -> dict[str, bytes]:
    return {kind: plots.png(plots.plot(result, kind)) for kind in plots.kinds(result)}


def report(result: Result, images: Mapping[str, bytes] | None = None) -> str:
    images = dict(images or figures(result))
    spells = wording.spells_in_words(result)
    sections = [
        section(
            text=[wording.provenance(result), *result.notes], images={"overview": images.pop("overview")}
        ),
        section(
            "Outcome",
            [f"Building goes on in years {spells}."] * bool(spells),
            wording.summary_table(result, wording.OUTCOMES),
        ),
        section("Accounts", [f"{DISCOUNTED} {_RENT}"], wording.summary_table(result, wording.ACCOUNTS)),
    ]
    if prices := images.pop("policy_prices", None):
        sections.append(
            section("Policy prices", [CURRENT], wording.price_table(result), {"policy prices": prices})
        )
    if images:
        sections.append(section("Producers", images=images))
    sections += [
        section("Inputs", table=wording.input_table(result.scenario)),
        section("Checks", table=check_table(result)),
    ]
    return page(result.scenario.name, wording.answer(result), sections)


def notebook_view(result: Result) -> str:
    text = [f"{wording.provenance(result)} All {len(result.checks)} checks pass. {DISCOUNTED}", *result.notes]
    sections = [
        section(text=text, table=wording.summary_table(result)),
        section(table=wording.price_table(result)),
    ]
    return page(result.scenario.name, wording.answer(result), sections, whole_page=False)
