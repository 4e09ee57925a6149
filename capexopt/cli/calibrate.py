"""`capexopt calibrate`: the flags, as the arguments of `capexopt.calibrate`."""

from argparse import Namespace
from typing import Any

from capexopt.calibration.calibrating import REPORT_FILE, SCENARIO_FILE, calibrate, require_unedited
from capexopt.cli import typed
from capexopt.errors import ScenarioError


def report_calibration(arguments: Namespace) -> None:
    if arguments.out:
        require_unedited(arguments.out)
    fit = calibrate(
        [{"path": path, **_options("--hours-option", arguments.hours_option)} for path in arguments.hours],
        {"path": arguments.years, **_options("--years-option", arguments.years_option)},
        generation=_generation(arguments.generation),
        demand=arguments.demand,
        price={"column": arguments.price, "unit": arguments.price_unit},
        until=arguments.until,
        currency=arguments.currency,
        time_limit=arguments.time_limit,
    )
    if arguments.out:
        fit.save(arguments.out)
    print(fit, end="\n\n")
    if arguments.out:
        print(f"Scenario: {arguments.out / SCENARIO_FILE}\nReport: {arguments.out / REPORT_FILE}")
    else:
        print("Add --out DIR for the scenario and the report.")


def _options(flag: str, given: list[str]) -> dict[str, Any]:
    return {key: typed.value(text) for key, text in typed.assignments(flag, given).items()}


def _generation(given: list[str]) -> dict[str, list[str]]:
    columns: dict[str, list[str]] = {}
    for each in given:
        name, _, names = each.partition("=")
        if not names.strip():
            raise ScenarioError(f"is {each!r}. Give NAME=COLUMN, like solar=solar_mw.", "--generation")
        columns.setdefault(name.strip(), []).extend(column.strip() for column in names.split(","))
    return columns
