"""Saved results. `result.npz` alone holds a result whole; the other files are for people and other tools.

Format 1 is a numpy archive with no pickles: a JSON `header` (format, scenario, facts), and the arrays.
"""

import io
import json
import os
import zipfile
import zlib
from pathlib import Path

import numpy as np

from capexopt import __version__, limits
from capexopt.errors import ScenarioError
from capexopt.result.result import TABLES, Result
from capexopt.result.writing import csv_bytes, write_files
from capexopt.scenario.files import from_data, to_data

FORMAT = 1
_ARCHIVE = "result.npz"
_FIGURES = ("overview", "policy_prices", "distribution", "regions", "producers")


def archive(result: Result) -> bytes:
    header = {
        "format": FORMAT,
        "capexopt": __version__,
        "scenario": to_data(result.scenario),
        "facts": result._facts,
    }
    arrays = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **result._arrays}
    np.savez_compressed(buffer := io.BytesIO(), **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def save(result: Result, folder: str | os.PathLike[str]) -> None:
    from capexopt.result.report import figures, report

    images = figures(result)
    files = {f"{name}.csv": csv_bytes(table) for name, table in result._tables().items()}
    files |= {f"{kind}.png": image for kind, image in images.items()}
    files["summary.json"] = json.dumps({"format": FORMAT, **result.summary}, indent=2).encode()
    files["report.html"] = report(result, images).encode()
    files[_ARCHIVE] = archive(result)
    # Tables left by an earlier result would pass for this one's. In any other folder they are the user's.
    ours = [f"{name}.csv" for name in TABLES] + [f"{kind}.png" for kind in _FIGURES]
    write_files(folder, files, stale=ours if Path(folder, _ARCHIVE).exists() else ())


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result from the folder that `Result.save` or `--out` wrote, or from the result.npz in it."""
    file = Path(path, _ARCHIVE) if Path(path).is_dir() else Path(path)
    try:
        with zipfile.ZipFile(file) as packed:
            if sum(member.file_size for member in packed.infolist()) > limits.RESULT_BYTES:
                raise ValueError("it unpacks to more than any result does")
        with np.load(file, allow_pickle=False) as saved:
            arrays = dict(saved)
        header = json.loads(arrays.pop("header").tobytes())
        if header["format"] != FORMAT:
            raise ScenarioError(
                f"has format {header['format']}, and this release reads format {FORMAT}. Upgrade capexopt."
            )
        return Result(from_data(header["scenario"]), header["facts"], arrays)
    except ScenarioError as error:
        raise ScenarioError(error.problems, str(file)) from None
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise ScenarioError(
            f"is not a saved result ({reason}). Give a folder from `solve --out`.", str(file)
        ) from None
