"""Writes files so that a failure leaves earlier ones whole, and so that users' text stays text."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from capexopt.errors import ScenarioError
from capexopt.readable import printable

_SIGNED_QUANTITY = re.compile(r"[-+][\d.]+(e[-+]?\d+)?( [\w/%]+)?")  # such as -5 EUR/MWh, which is no formula
_LONE_RETURN = re.compile(r"\r(?!\n)")  # the writer does not quote one, and readers end the row there
TECHNOLOGIES = "technologies.csv"


def writer_of_technologies(folder: str | os.PathLike[str]) -> str | None:
    """Whether a "result" or a "comparison" wrote the folder's table of technologies. Both have one."""
    try:
        table = Path(folder, TECHNOLOGIES).read_text("utf-8-sig", "replace")
    except OSError:
        return None
    if table.startswith("scenario,technology,"):
        return "comparison"
    return "result" if table.startswith("technology,") else None


def write_file(path: str | os.PathLike[str], content: bytes, inputs: Iterable[Path] = ()) -> None:
    write_files(Path(path).parent, {Path(path).name: content}, inputs=inputs)


def write_files(
    folder: str | os.PathLike[str],
    files: Mapping[str, bytes],
    stale: Sequence[str] = (),
    inputs: Iterable[Path] = (),
) -> None:
    """Put all the files in place and remove the `stale` ones, or else change nothing. `inputs` stay whole."""
    folder = Path(folder)
    try:
        _require_spared([folder / name for name in (*files, *stale)], inputs)
        folder.mkdir(parents=True, exist_ok=True)
        taken = [name for name in files if (folder / name).is_dir()]
        if taken:
            raise IsADirectoryError(0, f"{taken[0] or folder.name} is a folder")
        unwanted = [name for name in stale if name not in files and (folder / name).is_file()]
        staging = Path(tempfile.mkdtemp(prefix=".capexopt-", dir=folder))
        try:
            _swap(folder, staging, files, unwanted)
        finally:
            shutil.rmtree(staging, ignore_errors=True)
    except OSError as error:
        where = folder / next(iter(files)) if len(files) == 1 else folder
        raise ScenarioError(
            f"cannot be written ({error.strerror}). Choose another place, or close the program using it.",
            str(where),
        ) from None


def _require_spared(paths: list[Path], inputs: Iterable[Path]) -> None:
    for source in filter(Path.exists, inputs):
        if any(path.exists() and path.samefile(source) for path in paths):
            raise ScenarioError("is an input, and would be overwritten. Choose another place.", str(source))


def _swap(folder: Path, staging: Path, files: Mapping[str, bytes], stale: list[str]) -> None:
    for name, content in files.items():
        (staging / f"new-{name}").write_bytes(content)
    earlier = [name for name in (*files, *stale) if (folder / name).exists()]
    if len(files) + len(stale) > 1:  # one file alone is replaced in one step, and needs no copy
        for name in earlier:
            shutil.copy2(folder / name, staging / f"old-{name}")
    try:
        for name in files:
            os.replace(staging / f"new-{name}", folder / name)
        for name in stale:
            (folder / name).unlink()
    except BaseException:  # Ctrl-C included
        for name in (*files, *stale):
            if (staging / f"new-{name}").exists():
                continue
            if (staging / f"old-{name}").exists():
                os.replace(staging / f"old-{name}", folder / name)
            elif name not in earlier:
                (folder / name).unlink(missing_ok=True)
        raise


def require_writable(folder: Path) -> None:
    """Fail before the work is done, not after."""
    nearest = next(each for each in (folder, *folder.absolute().parents) if each.exists())
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        raise ScenarioError("is not a folder that can be written. Choose another place.", str(folder))


def _as_text(cell: Any) -> Any:
    """A spreadsheet runs a CSV cell that starts like a formula, unless an apostrophe comes first."""
    if not isinstance(cell, str):
        return cell
    text = _LONE_RETURN.sub(r"\\r", printable(cell))
    if text.lstrip().startswith(("=", "+", "-", "@")) and not _SIGNED_QUANTITY.fullmatch(text):
        return f"'{text}"
    return text


def csv_bytes(table: pd.DataFrame) -> bytes:
    """CSV without the index. Text beyond ASCII gets a byte-order mark, without which Excel garbles it."""
    safe = table.copy(deep=False)
    for column in table.select_dtypes(exclude=["number", "bool"]):
        safe[column] = table[column].map(_as_text)
    text = safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n", float_format="%.12g")
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")
