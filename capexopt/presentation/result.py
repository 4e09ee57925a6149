"""The one kind of result that every method returns: its data, with the ways to show and save it."""

import json
import os
from typing import TYPE_CHECKING

from capexopt.errors import ScenarioError
from capexopt.presentation import wording
from capexopt.presentation.by_technology import shown_technologies
from capexopt.presentation.exhibits import input_table, shown_checks, shown_summary, units_for
from capexopt.result import storage
from capexopt.result.data import ResultData
from capexopt.result.writing import TECHNOLOGIES, csv_bytes, write_file, write_files, writer_of_technologies
from capexopt.scenario.input_files import input_files

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result(ResultData):
    """A checked equilibrium. Each table is made afresh, and is empty where it does not apply."""

    # The methods import what draws and writes, so that a solve need not wait for matplotlib and openpyxl.

    def plot(self, kind: str = "overview", *, time: float | None = None, week: int | None = None) -> "Figure":
        """A matplotlib figure: "overview", "policy_prices", "distribution", "regions" or "producers".

        An hourly market also has "capacity", "capture_rates", "price_duration", "emissions" and "dispatch",
        for which `time` and `week` (from 1) choose the hours.
        """
        from capexopt.presentation.plots import plot

        options = {name: value for name, value in (("time", time), ("week", week)) if value is not None}
        return plot(self, kind, True, **options)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the tables, the figures, the report and the file that `load_result` reads."""
        from capexopt.presentation import html_report, plots

        if self.scenario.is_hourly and writer_of_technologies(folder) == "comparison":
            raise ScenarioError(
                f"holds a comparison, whose {TECHNOLOGIES} would be lost. Choose another folder.", str(folder)
            )
        images = plots.images(self)
        files = {f"{name}.csv": csv_bytes(table) for name, table in self._tables().items()}
        files |= {f"{kind}.png": image for kind, image in images.items()}
        files["summary.json"] = json.dumps({"format": storage.FORMAT, **self.summary}, indent=2).encode()
        files["report.html"] = html_report.report(self, images).encode()
        files[storage.ARCHIVE] = storage.archive(self)
        write_files(folder, files, _left_by_earlier_result(folder), input_files(self.scenario))

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write a report that needs no other file."""
        from capexopt.presentation import html_report, plots

        write_file(path, html_report.report(self, plots.images(self)).encode(), input_files(self.scenario))

    def to_excel(self, path: str | os.PathLike[str]) -> None:
        """Write a workbook with the summary, the inputs, a sheet for each table, and the notes."""
        from capexopt.presentation.workbook import notes_sheet, workbook

        units = units_for(self)
        sheets = {"summary": shown_summary(self, units)}
        if self.scenario.is_hourly:
            sheets["by technology"] = shown_technologies(self, units)
        sheets["inputs"] = input_table(self.scenario, units)
        sheets |= self._tables()
        sheets["checks"] = shown_checks(self)
        sheets["notes"] = notes_sheet([wording.provenance(self), wording.DISCOUNTED, *self.notes])
        write_file(path, workbook(sheets), input_files(self.scenario))

    def __repr__(self) -> str:
        return f"<Result {self.scenario.name!r}: {wording.answer(self)}>"

    def _repr_html_(self) -> str:
        from capexopt.presentation.html_report import notebook_view

        return notebook_view(self)


def _left_by_earlier_result(folder: str | os.PathLike[str]) -> list[str]:
    """Its tables and figures would pass for the next result's. Any other file is the user's."""
    from capexopt.presentation import plots

    try:
        earlier = load_result(folder)
    except ScenarioError:
        return []
    return [f"{name}.csv" for name in earlier._tables()] + [f"{kind}.png" for kind in plots.kinds(earlier)]


def load_result(path: str | os.PathLike[str]) -> Result:
    """Read a result from the folder that `Result.save` or `--out` wrote, or from the result.npz in it."""
    return Result(*storage.read_archive(path))
