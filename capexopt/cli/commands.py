"""What each command does. Each imports only what it needs, and returns the exit status."""

import json
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import capexopt
from capexopt import examples
from capexopt.cli import typed
from capexopt.cli.printing import show
from capexopt.errors import ScenarioError

_RUNS_SHOWN, _MESSAGES_SHOWN = 60, 20  # of a sweep, in the terminal; runs.csv has them all


def example(arguments: Namespace) -> int:
    print(examples.example(arguments.name), end="")
    return 0


def solve(arguments: Namespace) -> int:
    scenario = _scenario(arguments)
    result = capexopt.solve(scenario, **_settings(arguments))
    _write(result, arguments)
    if arguments.json:
        _print_json(result.summary, result.notes)
    else:
        _print_result(result, arguments)
    return 0


def _print_json(facts: dict[str, Any], notes: tuple[str, ...]) -> None:
    """Notes go to standard error, so that the output stays JSON."""
    print(json.dumps(facts, indent=2))
    for note in notes:
        print(note, file=sys.stderr)


def sweep(arguments: Namespace) -> int:
    from capexopt.cli.run_table import read_runs, table_options
    from capexopt.cli.sweep_overview import sweep_overview
    from capexopt.studies.sweep_runs import list_runs

    scenario = _scenario(arguments)
    options = table_options(arguments)
    if arguments.table:
        runs: Any = read_runs(arguments.table, scenario, options)
    else:
        varied = typed.assignments("--vary", arguments.vary)
        runs = list_runs({key: typed.values(key, text) for key, text in varied.items()}, scenario)
    with (
        _stopped_by_kill(),
        _cluster(arguments.scheduler) if arguments.scheduler else nullcontext() as client,
    ):
        table = capexopt.sweep(
            scenario,
            runs,
            out=arguments.out,
            workers=arguments.workers,
            executor=client,
            **_settings(arguments),
        )
    overview = sweep_overview(table.head(_RUNS_SHOWN), scenario, runs.changes)
    overruled = [
        f"--set {key} has no effect, as every run sets that key."
        for key in typed.assignments("--set", arguments.set)
        if all(key in change for change in runs.changes)
    ]
    show(*scenario.input_notes, *overruled, *runs.notes, overview)
    own_notes = table["notes"].str.removeprefix(" ".join(runs.notes)).str.strip()
    own_notes = own_notes[own_notes != ""]
    alike = own_notes.groupby(own_notes.str.replace(r"\d[\d.,]*", "", regex=True), sort=False)
    for _, notes in list(alike)[:_MESSAGES_SHOWN]:
        others = f" (and {len(notes) - 1} more, with other numbers)" * (len(notes) > 1)
        show(f"run {notes.index[0]}{others}: {notes.iloc[0]}")
    failed = table["reason"][table["status"] != "solved"]
    for run, reason in failed.head(_MESSAGES_SHOWN).items():
        print(f"run {run}: {reason}", file=sys.stderr)
    where = (
        f" All rows and columns are in {arguments.out / 'runs.csv'}."
        if arguments.out
        else " Add --out DIR for all rows and columns."
    )
    show(f"{len(table) - len(failed)} of {len(table)} runs solved.{where}")
    return int(len(failed) > 0)


@contextmanager
def _stopped_by_kill() -> Iterator[None]:
    """As by Ctrl-C, or a sweep would leave its workers running."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)


def compare(arguments: Namespace) -> int:
    _require_places(arguments)
    comparison = capexopt.compare(*arguments.cases, **_settings(arguments))
    _write(comparison, arguments)
    print(comparison)
    if arguments.out:
        print(f"Report: {arguments.out / 'comparison.html'}")
    return 0


def crowding(arguments: Namespace) -> int:
    from capexopt.cli.crowding import report_crowding

    report_crowding(_scenario(arguments), arguments, _settings(arguments))
    return 0


def design(arguments: Namespace) -> int:
    scenario = _scenario(arguments)
    bounds = {
        name: typed.values(name, text)
        for name, text in typed.assignments("--instrument", arguments.instrument).items()
    }
    found = capexopt.design(
        scenario,
        bounds,
        capacity=arguments.capacity,
        year=arguments.year,
        technology=arguments.technology,
        **_settings(arguments),
    )
    _write(found.result, arguments)
    if arguments.json:
        facts = {
            "optimum": "local",
            "levels": found.levels,
            "units": found.units,
            "public_cost": found.public_cost,
        }
        _print_json(facts | {"summary": found.result.summary}, found.result.notes)
    else:
        print(replace(found, notes=()), end="\n\n")  # they follow among the result's
        _print_result(found.result, arguments)
    return 0


def calibrate(arguments: Namespace) -> int:
    from capexopt.cli.calibrate import report_calibration

    _require_places(arguments)
    report_calibration(arguments)
    return 0


def reproduce(arguments: Namespace) -> int:
    from capexopt.studies.reproduction import reproduce as regenerate

    _require_places(arguments)
    table = regenerate(arguments.out, arguments.parts)
    written = arguments.out if arguments.parts else arguments.out / "README.md"
    print(f"Compared {len(table)} of the paper's figures with ours. See {written}.")
    return 0


def _scenario(arguments: Namespace) -> "capexopt.Scenario":
    from capexopt.scenario.files import load, with_typed_values

    scenario = load(arguments.file)
    if changes := {key: typed.value(text) for key, text in typed.assignments("--set", arguments.set).items()}:
        try:
            scenario = with_typed_values(scenario, changes)
        except ScenarioError as error:
            raise ScenarioError(error.problems, f"{arguments.file} with --set") from None
    _require_places(arguments)
    return scenario


def _settings(arguments: Namespace) -> dict[str, Any]:
    names = ("method", "solver", "tolerance", "time_limit", "cross_check")
    return {name: getattr(arguments, name) for name in names if hasattr(arguments, name)}


def _require_places(arguments: Namespace) -> None:
    from capexopt.result.writing import require_writable

    excel = getattr(arguments, "excel", None)
    if excel and excel.suffix.casefold() != ".xlsx":
        raise ScenarioError(f"{excel} would hold a workbook. End its name in .xlsx.", "--excel")
    for folder in filter(None, (arguments.out, excel and excel.parent)):
        require_writable(folder)


def _write(outcome: Any, arguments: Namespace) -> None:
    if arguments.out:
        outcome.save(arguments.out)
    if arguments.excel:
        outcome.to_excel(arguments.excel)


def _cluster(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ScenarioError(
            'needs Dask. Run `pip install "dask[distributed]"` (the [dask] extra).', "--scheduler"
        ) from None
    try:
        return Client(address, timeout=10)
    except (OSError, ValueError):
        raise ScenarioError(
            f"{address} does not answer as a Dask scheduler. Check the address.", "--scheduler"
        ) from None


def _print_result(result: "capexopt.Result", arguments: Namespace) -> None:
    from capexopt.presentation import by_technology, exhibits, wording

    print(
        f"{result.scenario.name}: {wording.provenance(result)}",
        *result.notes,
        wording.answer(result),
        sep="\n",
    )
    if len(spells := result.summary["building_spells"]) > 1 or (spells and spells[0][0] > 0):
        print(f"Building goes on in years {wording.spells_in_words(result)}.")
    if result.scenario.is_hourly:
        technologies = wording.as_text(by_technology.technology_table(result))
        print(
            "",
            technologies,
            *by_technology.notes_on_stores(result),
            "",
            "All technologies:",
            sep="\n",
            end="",
        )
    table = exhibits.summary_table(result)
    print(
        "",
        wording.as_text(table[table["value"] != 0], header=False),
        wording.DISCOUNTED,
        "",
        sep="\n",
    )
    if len(prices := exhibits.price_table(result)):
        print(wording.as_text(prices), end="\n\n")
    checks = result.checks
    print(f"All {len(checks)} checks pass.", end="")
    for name, words in (("shooting gap", "shooting"), ("monte carlo gap", "a simulation of producers")):
        if name in checks.index:
            print(f" Capacity agrees with {words} to {checks.loc[name, 'value']:.1e}.", end="")
    print(f"\nReport: {arguments.out / 'report.html'}" if arguments.out else "")
