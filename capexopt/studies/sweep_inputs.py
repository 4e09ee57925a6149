"""Makes sure that every run of a sweep reads the files and the values that the first one did."""

import os
from typing import Any

from capexopt.errors import ScenarioError
from capexopt.scenario.scenario import Scenario
from capexopt.studies.fingerprints import fingerprint_of_imports, imported_names, named_files, reread_files

_confirmed: set[str] = set()  # once is enough in a process, as blocks may go on to fill caches of their own


class Files:
    """The files that runs read, as they were when the sweep began."""

    def __init__(self, scenario: Scenario, runs: list[dict[str, Any]]) -> None:
        shared = reread_files(scenario, runs)
        self._of_run = [[*shared, *named_files(run)] for run in runs]
        self._stamps = {path: _stamp(path) for path in set().union(*self._of_run)}

    def require_unchanged(self, number: int) -> None:
        for path in self._of_run[number]:
            if _stamp(path) != self._stamps[path]:
                raise ScenarioError(
                    "changed while the sweep ran, so the runs would not be comparable. Put it back as it was "
                    "and run the sweep again, or start a new one.",
                    str(path),
                )


def _stamp(path: Any) -> tuple[int, int] | None:
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns


class Imports:
    """What the user's own modules hold. A worker imports them from disk, and misses what was set since."""

    def __init__(self, functions: Any) -> None:
        self._names = imported_names(functions)
        self._fingerprint = fingerprint_of_imports(self._names)
        _confirmed.add(self._fingerprint)

    def are_alike_here(self) -> bool:
        try:
            if self._fingerprint in _confirmed or fingerprint_of_imports(self._names) == self._fingerprint:
                _confirmed.add(self._fingerprint)
        except (ImportError, AttributeError):
            return False
        return self._fingerprint in _confirmed
