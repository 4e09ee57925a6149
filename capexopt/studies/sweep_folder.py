"""A sweep's folder: one small file for each finished run, so that a sweep that was killed can resume."""

import json
from functools import partial
from pathlib import Path
from typing import Any

from capexopt.errors import ScenarioError
from capexopt.ipopt.routes import choose_route
from capexopt.result.writing import write_file
from capexopt.scenario.scenario import Scenario
from capexopt.solving.settings import Settings
from capexopt.studies.fingerprints import (
    fingerprint,
    fingerprint_of_files,
    fingerprint_of_rereads,
    fingerprint_of_values,
    users_functions,
)

FORMAT = 1
MARK = "sweep.json"


class SweepFolder:
    def __init__(
        self, path: Path, scenario: Scenario, runs: list[dict[str, Any]], settings: Settings
    ) -> None:
        self.path, self._route = path, choose_route(settings.solver)
        asked = [scenario, runs, settings.method, settings.tolerance, settings.cross_check, settings.blocks]
        self._mark = {"format": FORMAT, "sweep": fingerprint(asked)}
        self._files = {"files": fingerprint_of_files(runs), "reread": fingerprint_of_rereads(scenario, runs)}
        self._values = partial(fingerprint_of_values, users_functions(scenario, settings, runs))
        self._states = [self._values()]
        if (path / MARK).exists():
            self._resume(self._read(path / MARK))
        elif any((path / name).exists() for name in ("runs", "runs.csv", "trajectories.csv")):
            raise ScenarioError("holds files that a sweep would overwrite. Choose another folder.", str(path))
        else:
            self._write_mark()

    def _resume(self, found: Any) -> None:
        """An older folder lacks some fingerprints of files and values, and is taken to match them."""
        found, now = found if isinstance(found, dict) else {}, self._states[0]
        files = {key: found.pop(key, own) for key, own in self._files.items()}
        found.pop("values", None)  # by a rule that is no longer used
        states = found.pop("held", [now])
        if found != self._mark or files != self._files or not isinstance(states, list) or now not in states:
            raise ScenarioError(
                "holds a different sweep: another scenario, runs or settings, or a change in a file or a "
                "value that they read. Choose another folder.",
                str(self.path),
            )
        self._states = states

    def _write_mark(self) -> None:
        mark = self._mark | self._files | {"held": self._states}
        write_file(self.path / MARK, json.dumps(mark).encode())

    def close(self) -> None:
        """What the blocks themselves have changed meanwhile, such as a cache, makes no other sweep of it."""
        if (now := self._values()) not in self._states:
            self._states.append(now)
            self._write_mark()

    @staticmethod
    def _read(file: Path) -> Any:
        try:
            return json.loads(file.read_bytes())
        except (OSError, ValueError):
            return None

    def finished(self, count: int) -> dict[int, dict[str, Any]]:
        """The records that the folder holds of the first `count` runs, by number.

        A failure on another route to IPOPT is left out, so that it is tried again.
        """
        records = {number: self._read(self.path / "runs" / f"{number:06d}.json") for number in range(count)}
        whole = {n: record for n, record in records.items() if isinstance(record, dict) and "row" in record}
        return {
            n: record for n, record in whole.items() if record.get("failed_on", self._route) == self._route
        }

    def keep(self, number: int, record: dict[str, Any]) -> None:
        if record["row"]["status"] in ("failed", "infeasible"):
            record = record | {"failed_on": self._route}
        write_file(self.path / "runs" / f"{number:06d}.json", json.dumps(record).encode())
