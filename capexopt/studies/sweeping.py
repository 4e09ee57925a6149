"""A family of scenarios, one row a run."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import closing, nullcontext
from functools import partial
from numbers import Integral
from pathlib import Path
from typing import Any

import loky
import pandas as pd
from tqdm.auto import tqdm

from capexopt.errors import CapexoptError, InfeasibleError, ScenarioError
from capexopt.methods.catalogue import named_method
from capexopt.progress import CUT_SHORT, OutOfTime
from capexopt.result.writing import csv_bytes, write_files
from capexopt.scenario.scenario import Scenario, changed, require_scenario
from capexopt.solving.run import run
from capexopt.solving.settings import Settings
from capexopt.studies.fingerprints import users_functions
from capexopt.studies.sweep_folder import SweepFolder
from capexopt.studies.sweep_inputs import Files, Imports
from capexopt.studies.sweep_runs import Runs, list_runs
from capexopt.studies.sweep_workers import DECLINED, Change, Record, WarmStart, failure, finishing

_QUICK_RUNS = 60  # starting processes takes as long as this many competitive runs without policies
_RUNS_PER_POLICY = 10  # and each policy adds about this many of them to a run


def sweep(
    scenario: Scenario,
    runs: Mapping[str, Any] | Sequence[Mapping[str, Any]] | pd.DataFrame,
    *,
    out: str | os.PathLike[str] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    trajectories: bool = False,
    progress: bool | None = None,
    **settings: Any,
) -> Any:
    """Solve the scenario with each set of changes, and give a DataFrame with one row a run.

    `runs` is a grid (dotted keys, each with a list of values) or a table (a DataFrame, or a list of dicts).
    A DataFrame's columns that are near no key are carried along as labels.
    A run that fails is a row with its `status` and `reason`. With `trajectories`, the answer is the pair
    (runs, all trajectories as one long DataFrame). With the folder `out`, finished runs are kept, and the
    same call resumes. The work goes to `workers` processes (default: all cores) or to any `executor`.
    `progress` forces the bar on or off. `settings` are the keywords of `solve`.
    """
    require_scenario(scenario)
    options = Settings.of(settings)
    listed = list_runs(runs, scenario)
    changes = listed.changes
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise ScenarioError(f"workers is {workers!r}. Give a whole number of at least 1.")
    if options.method is not None:
        named_method(options.method)  # a slip in its name would fail every run, and claim the folder
    files, imports = Files(scenario, changes), Imports(users_functions(scenario, options, changes))
    folder = None if out is None else SweepFolder(Path(out), scenario, changes, options)
    records = {} if folder is None else folder.finished(len(changes))
    waiting = {number: change for number, change in enumerate(changes) if number not in records}
    task = partial(_one_run, scenario, options, imports, Path.cwd(), trajectories or folder is not None)
    processes = _default_workers(scenario, len(waiting)) if workers is None else int(workers)
    hidden = None if progress is None else not progress
    with (
        nullcontext() if folder is None else closing(folder),
        tqdm(total=len(changes), initial=len(records), unit="run", disable=hidden) as bar,
        closing(finishing(task, waiting, processes, executor)) as finished,
    ):
        for number, record in finished:
            files.require_unchanged(number)
            if folder is not None and record.pop("final"):
                folder.keep(number, record)
            records[number] = record
            bar.update()

    table, inputs = _table(listed, records)
    if not trajectories and folder is None:
        return table
    long = _trajectories(table[inputs], records)
    if folder is not None:
        write_files(
            folder.path, {"runs.csv": csv_bytes(table.reset_index()), "trajectories.csv": csv_bytes(long)}
        )
    return (table, long) if trajectories else table


def _default_workers(scenario: Scenario, runs: int) -> int:
    work = runs * (1 + _RUNS_PER_POLICY * len(scenario.policies))
    is_quick = scenario.game == "competitive" and not scenario.is_hourly and work <= _QUICK_RUNS
    return 1 if is_quick else loky.cpu_count()


def _table(runs: Runs, records: dict[int, Record]) -> tuple[pd.DataFrame, list[str]]:
    """One row a run, and the names of its columns that hold changes and labels."""
    rows, inputs = [], list(dict.fromkeys(key for change in runs.changes for key in change))
    # A technology's operating_cost is a key in money/MWh, and in the summary a sum of money.
    apart = {key: f"{key}_total" for key in inputs if str(key).startswith("technologies.")}
    for number, change in enumerate(runs.changes):
        found = {apart.get(key, key): value for key, value in records[number]["row"].items()}
        row = change | {key: value for key, value in found.items() if key not in change}
        row["notes"] = " ".join([*runs.notes, row["notes"]]).strip()
        rows.append(row)
    table = pd.DataFrame(rows).rename_axis("run")
    taken = {"run", *table, *(key for record in records.values() for key in record.get("trajectory") or ())}
    for name, cells in runs.labels.items():
        while name in taken:  # a label such as "notes" must not pass for the result's column
            name = f"label {name}"
        table.insert(table.columns.get_loc("status"), name, pd.Series(cells))
        taken.add(name)
        inputs.append(name)
    return table, inputs


def _trajectories(inputs: pd.DataFrame, records: dict[int, Record]) -> pd.DataFrame:
    paths = [
        pd.DataFrame({"run": number, **records[number]["trajectory"]})
        for number in sorted(records)
        if records[number].get("trajectory")
    ]
    long = pd.concat(paths) if paths else pd.DataFrame({"run": [], "time": []})
    return inputs.reset_index().merge(long, on="run")


def _flat(summary: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in summary.items():
        flat |= _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _one_run(
    scenario: Scenario,
    settings: Settings,
    imports: Imports,
    working_folder: Path,
    with_trajectory: bool,
    change: Change,
    start: WarmStart,
) -> Record:
    if not imports.are_alike_here():
        return DECLINED
    try:
        varied = changed(scenario, change, {"folder": working_folder})  # an executor's folder may be another
        result, start.solution = run(varied, settings, start.solution, show=False)
    except CapexoptError as error:
        status = {ScenarioError: "bad input", InfeasibleError: "infeasible"}.get(type(error), "failed")
        return failure(status, str(error), final=not isinstance(error, OutOfTime))
    notes = [note for note in result.notes if note not in scenario.input_notes]
    row = {"status": "solved", "reason": "", "notes": " ".join(notes)}
    row |= _flat(result._facts["summary"])
    row |= {f"check.{name}": value for name, value, _ in result._facts["checks"]}
    trajectory = result.trajectory.reset_index().to_dict("list") if with_trajectory else None
    return {"row": row, "trajectory": trajectory, "final": not any(CUT_SHORT in note for note in notes)}
