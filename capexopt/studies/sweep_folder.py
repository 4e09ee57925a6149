"""A sweep's folder: one small file for each finished run, so that a sweep that was killed can resume."""

import json
from pathlib import Path
from typing import Any

from capexopt.errors import ScenarioError
from capexopt.result.writing import write_file
from capexopt.scenario.scenario import Scenario
from capexopt.solving.settings import Settings
from capexopt.studies.fingerprints import fingerprint, fingerprint_of_inputs

FORMAT = 1


class SweepFolder:
    def __init__(
        self, path: Path, scenario: Scenario, runs: list[dict[str, Any]], settings: Settings
    ) -> None:
        self.path = path
        asked = [scenario, runs, settings.method, settings.tolerance, settings.cross_check, settings.blocks]
        mark = {
            "format": FORMAT,
            "sweep": fingerprint(asked),
            "inputs": fingerprint_of_inputs(
                [getattr(scenario.price, "function", None), settings.blocks], runs
            ),
        }
        if (path / "sweep.json").exists():
            found = self._read(path / "sweep.json")
            if (
                not isinstance(found, dict) or {"inputs": mark["inputs"]} | found != mark
            ):  # older ones lack it
                raise ScenarioError(
                    "holds a different sweep: another scenario, runs or settings, or a change in a file or a "
                    "value that they read. Choose another folder.",
                    str(path),
                )
        elif any((path / name).exists() for name in ("runs", "runs.csv", "trajectories.csv")):
            raise ScenarioError("holds files that a sweep would overwrite. Choose another folder.", str(path))
        else:
            write_file(path / "sweep.json", json.dumps(mark).encode())

    @staticmethod
    def _read(file: Path) -> Any:
        try:
            return json.loads(file.read_bytes())
        except (OSError, ValueError):
            return None

    def finished(self, count: int) -> dict[int, dict[str, Any]]:
        """The records that the folder holds of the first `count` runs, by number."""
        records = {number: self._read(self.path / "runs" / f"{number:06d}.json") for number in range(count)}
        return {n: record for n, record in records.items() if isinstance(record, dict) and "row" in record}

    def keep(self, number: int, record: dict[str, Any]) -> None:
        write_file(self.path / "runs" / f"{number:06d}.json", json.dumps(record).encode())
