"""A family of scenarios, one row a run."""

import itertools
import math
import os
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from functools import partial
from pathlib import Path
from typing import Any

import loky
import pandas as pd
from tqdm.auto import tqdm

from capexopt import limits
from capexopt.errors import CapexoptError, InfeasibleError, ScenarioError
from capexopt.progress import OutOfTime
from capexopt.result.writing import csv_bytes, write_files
from capexopt.scenario.scenario import Scenario, require_scenario
from capexopt.solving import Settings, run
from capexopt.studies.sweep_folder import SweepFolder

Record = dict[str, Any]
_last = threading.local()  # each worker starts a run from the one that it finished last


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
    A run that fails is a row with its `status` and `reason`. With `trajectories`, the answer is the pair
    (runs, all trajectories as one long DataFrame). With the folder `out`, finished runs are kept, and the
    same call resumes. The work goes to `workers` processes (default: all cores) or to any `executor`.
    `progress` forces the bar on or off. `settings` are the keywords of `solve`.
    """
    require_scenario(scenario)
    options, changes = Settings.of(settings), _listed(runs)
    if workers is not None and not (isinstance(workers, int) and workers >= 1):
        raise ScenarioError(f"workers is {workers!r}. Give a whole number of at least 1.")
    _require_known_keys(scenario, changes)
    folder = None if out is None else SweepFolder(Path(out), scenario, changes, options)
    records = {k: record for k in range(len(changes)) if folder and (record := folder.finished(k))}
    waiting = {k: change for k, change in enumerate(changes) if k not in records}
    task = partial(_one_run, uuid.uuid4().hex, scenario, options, trajectories or folder is not None)
    if workers is None:  # starting processes takes longer than a few quick runs
        quick = scenario.game == "competitive" and len(waiting) * (1 + 10 * len(scenario.policies)) <= 60
        workers = 1 if quick else loky.cpu_count()
    with tqdm(
        total=len(changes),
        initial=len(records),
        unit="run",
        disable=None if progress is None else not progress,
    ) as bar:
        for number, record in _finishing(task, waiting, min(workers, len(waiting)), executor):
            if folder is not None and record.pop("final"):
                folder.keep(number, record)
            records[number] = record
            bar.update()

    rows = [
        change | {k: v for k, v in records[n]["row"].items() if k not in change}
        for n, change in enumerate(changes)
    ]
    table = pd.DataFrame(rows).rename_axis("run")
    if not trajectories and folder is None:
        return table
    varied = table[list(dict.fromkeys(key for change in changes for key in change))]
    paths = [
        pd.DataFrame({"run": n, **records[n]["trajectory"]})
        for n in sorted(records)
        if records[n].get("trajectory")
    ]
    long = varied.reset_index().merge(
        pd.concat(paths) if paths else pd.DataFrame({"run": [], "time": []}), on="run"
    )
    if folder is not None:
        write_files(
            folder.path, {"runs.csv": csv_bytes(table.reset_index()), "trajectories.csv": csv_bytes(long)}
        )
    return (table, long) if trajectories else table


def _listed(runs: Any) -> list[dict[str, Any]]:
    if isinstance(runs, Mapping):
        for key, values in runs.items():
            if isinstance(values, str | Mapping) or not hasattr(values, "__len__"):
                raise ScenarioError(f"{key} needs a list of values. Write it like [0.05, 0.1].")
        count = math.prod(map(len, runs.values())) if runs else 0
    elif isinstance(runs, pd.DataFrame) or (
        isinstance(runs, Sequence) and all(isinstance(r, Mapping) for r in runs)
    ):
        count = len(runs)
    else:
        raise ScenarioError(
            'the runs must be a grid like {"discount_rate": [0.05, 0.1]}, or a table with one row a run.'
        )
    if not 0 < count <= limits.SWEEP_RUNS:
        raise ScenarioError(f"the sweep has {count:,} runs. Give from 1 to {limits.SWEEP_RUNS:,}.")
    if isinstance(runs, Mapping):
        return [dict(zip(runs, values, strict=True)) for values in itertools.product(*runs.values())]
    if isinstance(runs, pd.DataFrame):  # an empty cell leaves the scenario's own value
        return [{k: v for k, v in row.items() if pd.isna(v) is not True} for row in runs.to_dict("records")]
    return [dict(row) for row in runs]


def _require_known_keys(scenario: Scenario, changes: list[dict[str, Any]]) -> None:
    """A misspelt key would fail every run alike, so it is refused before any is solved."""
    first = {tuple(change): change for change in reversed(changes)}
    for change in itertools.islice(first.values(), 20):
        try:
            scenario.replace(change)
        except ScenarioError as error:
            signs = ("is not a known key", "names no policy", "cannot be set")
            if (faults := [p for p in error.problems if any(sign in p for sign in signs)]) and not any(
                k.endswith("kind") for k in change
            ):
                raise ScenarioError(faults) from None


def _one_run(
    sweep_id: str, scenario: Scenario, settings: Settings, with_trajectory: bool, change: dict[str, Any]
) -> Record:
    neighbour = _last.solution if getattr(_last, "sweep_id", None) == sweep_id else None
    try:
        result, solution = run(scenario.replace(change), settings, neighbour, show=False)
    except CapexoptError as error:
        status = {ScenarioError: "bad input", InfeasibleError: "infeasible"}.get(type(error), "failed")
        return _failure(status, str(error), final=not isinstance(error, OutOfTime))
    _last.sweep_id, _last.solution = sweep_id, solution
    notes = [note for note in result.notes if note not in scenario.fleet.notes]
    row = {"status": "solved", "reason": "", "notes": " ".join(notes)}
    for key, value in result._facts["summary"].items():
        row |= (
            {f"{key}.{name}": each for name, each in value.items()}
            if isinstance(value, dict)
            else {key: value}
        )
    row |= {f"check.{name}": value for name, value, _ in result._facts["checks"]}
    trajectory = result.trajectory.reset_index().to_dict("list") if with_trajectory else None
    return {"row": row, "trajectory": trajectory, "final": True}


def _failure(status: str, reason: str, final: bool) -> Record:
    """A failure that more time or a healthy worker could mend is not final, and is tried again."""
    return {"row": {"status": status, "reason": reason, "notes": ""}, "final": final}


def _finishing(
    task: Callable[[dict[str, Any]], Record], waiting: dict[int, dict[str, Any]], workers: int, executor: Any
) -> Iterator[tuple[int, Record]]:
    """Each run's number and record, as it finishes."""
    if executor is None and workers <= 1:
        for number, change in waiting.items():
            yield number, _outcome(partial(task, change))
        return
    if hasattr(executor, "get_executor"):  # a Dask client
        executor = executor.get_executor(pure=False)
    # Each of our own workers keeps to a stretch of neighbouring runs, as those start best from one another.
    queue = deque(waiting.items())
    stretches = [queue] * 1024 if executor else [queue, *(deque() for _ in range(workers - 1))]
    idle, running = deque(stretches), dict[Future[Record], tuple[int, deque[Any]]]()
    try:
        while any(stretches) or running:
            while idle and any(stretches):
                if not idle[0]:
                    longest = max(stretches, key=len)
                    idle[0].extendleft([longest.pop() for _ in range(math.ceil(len(longest) / 2))])
                number, change = idle[0].popleft()
                pool = executor or loky.get_reusable_executor(workers, timeout=30)  # new if a worker died
                try:
                    future = pool.submit(task, change)
                    running[future] = number, idle.popleft()
                except BrokenExecutor as error:
                    yield number, _failure("failed", f"the executor is broken: {error}", final=False)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number, stretch = running.pop(future)
                idle.append(stretch)
                yield number, _outcome(future.result)
    finally:
        for future in running:
            future.cancel()
        if running and executor is None:
            loky.get_reusable_executor(workers, timeout=30).shutdown(wait=False, kill_workers=True)


def _outcome(fetch: Callable[[], Record]) -> Record:
    try:
        return fetch()
    except Exception as error:  # a lost worker or a fault in one run must not end the others
        return _failure("failed", f"{type(error).__name__}: {error}", final=False)
