"""A sweep's folder: one small file for each finished run, so that a sweep that was killed can resume."""

import hashlib
import json
from pathlib import Path
from typing import Any

from capexopt.errors import ScenarioError
from capexopt.result.writing import write_file
from capexopt.scenario.files import to_data
from capexopt.scenario.scenario import Scenario
from capexopt.solving.settings import Settings

FORMAT = 1
_IDENTIFYING = ("keys", "register")  # the parts of a saved scenario that format 1 takes its fingerprint of


def _described(value: Any) -> Any:
    """What identifies a value that JSON has no form for, from one run of Python to the next."""
    if isinstance(value, Scenario):
        data = to_data(value)
        parts = {part: data[part] for part in _IDENTIFYING}
        if value.is_hourly:
            parts |= {"registers": data["registers"], "hours": value.hours.digest}
        return [parts, getattr(value.price, "function", None)]
    if hasattr(value, "co_code"):
        return [value.co_code.hex(), value.co_names, value.co_consts]
    if hasattr(value, "__code__"):
        held = [cell.cell_contents for cell in value.__closure__ or ()]
        used = [value.__globals__.get(name) for name in value.__code__.co_names]
        numbers = [each for each in (*held, *used) if isinstance(each, int | float | str)]
        return [value.__qualname__, value.__code__, value.__defaults__, numbers]
    if hasattr(value, "func"):  # functools.partial
        return [value.func, value.args, value.keywords]
    if hasattr(value, "to_json"):
        return value.to_json()
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    return value.tolist() if hasattr(value, "tolist") else repr(value)


class SweepFolder:
    def __init__(
        self, path: Path, scenario: Scenario, runs: list[dict[str, Any]], settings: Settings
    ) -> None:
        self.path = path
        asked = [scenario, runs, settings.method, settings.tolerance, settings.cross_check, settings.blocks]
        mark = {
            "format": FORMAT,
            "sweep": hashlib.sha256(json.dumps(asked, default=_described).encode()).hexdigest(),
        }
        if (path / "sweep.json").exists():
            if self._read(path / "sweep.json") != mark:
                raise ScenarioError(
                    "holds a different sweep: another scenario, runs or settings. Choose another folder.",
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
