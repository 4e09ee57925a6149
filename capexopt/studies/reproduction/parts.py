"""Runs the parts of the reproduction and writes what they find."""

from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from capexopt.errors import ScenarioError, suggest
from capexopt.result.writing import write_files
from capexopt.studies.reproduction import errors, fleet, identical, small
from capexopt.studies.reproduction.cases import Runs
from capexopt.studies.reproduction.drawing import png
from capexopt.studies.reproduction.findings import Findings, Row
from capexopt.studies.reproduction.page import TITLE, page

PARTS: dict[str, Callable[[Runs], Findings]] = {
    "linear": identical.linear,
    "inverse": identical.inverse,
    "fleet": fleet.without_noise,
    "small": small.both_prices,
    "noise": fleet.with_noise,
    "method-errors": errors.of_methods,
    "mean-field-error": errors.of_mean_field,
}


def reproduce(out: Path, only: Sequence[str] = ()) -> pd.DataFrame:
    """Write the paper's figures and tables into `out`, and return the comparison with the paper.

    `only` picks from `PARTS`. README.md and comparison.csv cover every part, so only a full run writes them.
    """
    out, names = Path(out), [only] if isinstance(only, str) else list(only)
    if unknown := [name for name in names if name not in PARTS]:
        raise ScenarioError(f"there is no part {name!r}. {suggest(name, PARTS)}" for name in unknown)
    chosen = [name for name in PARTS if name in names or not names]
    if is_whole := len(chosen) == len(PARTS):
        _require_own_page(out / "README.md")
    runs, rows, tables, files = Runs(), [], dict[str, pd.DataFrame](), dict[str, bytes]()
    for name in chosen:
        findings = PARTS[name](runs)
        rows += [(name, *row) for row in findings.rows]
        files |= {f"{stem}.png": png(figure) for stem, figure in findings.figures.items()}
        tables |= {stem: _rounded(table) for stem, table in findings.tables.items()}
    comparison = _rounded(pd.DataFrame(rows, columns=["part", *Row._fields]))
    if is_whole:
        tables["comparison"] = comparison
        files["README.md"] = page(tables).encode()
    for stem, table in tables.items():
        files[f"{stem}.csv"] = table.to_csv(index=False, lineterminator="\n").encode()
    write_files(out, files)
    return comparison


def _require_own_page(path: Path) -> None:
    if path.is_file() and not path.read_bytes().startswith(TITLE.encode()):
        raise ScenarioError(
            "is no page of reproduce, and would be overwritten. Choose another folder.", str(path)
        )


def _rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Four significant digits, and at most four decimals."""
    numbers = table.select_dtypes(float).map(lambda value: round(float(f"{value:.4g}"), 4) + 0.0)
    return table.assign(**numbers)
