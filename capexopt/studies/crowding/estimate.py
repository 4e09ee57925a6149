"""An estimate of crowding, in numbers, words and a figure."""

import json
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from capexopt.presentation.exhibits import units_for
from capexopt.presentation.result import Result
from capexopt.readable import number
from capexopt.result.writing import csv_bytes, write_files
from capexopt.scenario.input_files import input_files
from capexopt.scenario.scenario import Scenario

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MEASURED = {"added": "Additions", "ordered": "Orders", "capacity": "Change in capacity"}
_DIGITS = 3  # no interval is narrow enough to support more
_HEIGHT = 3.6  # inches
_HEADROOM = 0.15  # of a panel, kept free for its legend


@dataclass(frozen=True, eq=False, repr=False)
class CrowdingEstimate:
    """The best fit, confirmed by an ordinary solve. It is an estimate only if `pinned_down`."""

    crowding: float
    """β, in money/MW for each MW/year, as a scenario takes it."""
    interval: tuple[float, float]
    """An open end is 0 or infinity."""
    level: float
    reason: str | None
    """Why the history does not pin crowding down, if it does not."""
    build_rate: float
    """The history's mean, in MW/year."""
    premium: float
    """How much dearer building at `build_rate` makes a MW, as a share of the install cost at the start."""
    additions: pd.DataFrame
    """`observed_mw` and `modelled_mw` in each year that was fitted."""
    profile: pd.DataFrame
    """The `misfit` by `crowding`, the interval's `threshold`, and which rows were `solved`."""
    result: Result
    """The solve at the best fit."""
    technology: str | None
    measure: str
    """The history's column that was fitted: "added", "ordered" or "capacity"."""
    notes: tuple[str, ...]
    _history_file: Path | None = None

    @property
    def pinned_down(self) -> bool:
        return self.reason is None

    @property
    def scenario(self) -> Scenario:
        """With the best fit, and the history's costs and support."""
        return self.result.scenario

    @property
    def premium_interval(self) -> tuple[float, float]:
        low, high = (end if math.isinf(end) else end * self.premium / self.crowding for end in self.interval)
        return low, high

    @property
    def summary(self) -> dict[str, Any]:
        """The figures as JSON data, in which an infinite end is None."""
        return {
            "technology": self.technology,
            "pinned_down": self.pinned_down,
            "reason": self.reason,
            "crowding": self.crowding,
            "unit": f"{self.scenario.currency}/MW per MW/year",
            "level": self.level,
            "interval": [None if math.isinf(end) else end for end in self.interval],
            "build_rate_mw_per_year": self.build_rate,
            "premium": self.premium,
            "premium_interval": [None if math.isinf(end) else end for end in self.premium_interval],
            "solves": int(self.profile["solved"].sum()),
            "notes": list(self.notes),
        }

    def _answer(self) -> list[str]:
        subject = f"the crowding of {self.technology}" if self.technology else "crowding"
        unit, level = self.summary["unit"], f"{100 * self.level:g}%"
        low, high = self.interval
        if self.pinned_down:
            least, most = (_rounded(100 * end) for end in self.premium_interval)
            return [
                f"The history puts {subject} at {_rounded(self.crowding)} {unit} "
                f"({level} interval: {_rounded(low)} to {_rounded(high)}).",
                f"That is a premium of {_rounded(100 * self.premium)}% ({least}% to {most}%) at its mean "
                f"build rate, {_rounded(self.build_rate)} MW/year.",
            ]
        lines = [f"The history cannot pin down {subject}.", str(self.reason)]
        if low > 0 or math.isfinite(high):
            bound = f"at least {_rounded(low)}" if low > 0 else f"at most {_rounded(high)}"
            lines.append(f"At the {level} level it is {bound} {unit}.")
        return lines

    def __repr__(self) -> str:
        return "\n".join([*self._answer(), *self.notes])

    def plot(self) -> "Figure":
        """Observed beside modelled building, and the misfit at each crowding."""
        return self._figure(interactive=True)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the summary, the two tables and the figure."""
        from capexopt.presentation.canvas import png

        files = {
            "crowding.json": json.dumps(self.summary, indent=2).encode(),
            "additions.csv": csv_bytes(self.additions.reset_index()),
            "profile.csv": csv_bytes(self.profile),
            "crowding.png": png(self._figure()),
        }
        write_files(folder, files, inputs=input_files([self._history_file, self.scenario]))

    def _title(self) -> str:
        subject = f"Crowding of {self.technology}" if self.technology else "Crowding"
        if not self.pinned_down:
            return f"{subject}: not pinned down by the history"
        low, high = map(_rounded, self.interval)
        return f"{subject}: {_rounded(self.crowding)} ({low} to {high}) {self.summary['unit']}"

    def _figure(self, interactive: bool = False) -> "Figure":
        from capexopt.presentation.canvas import canvas

        with canvas(_HEIGHT, self._title(), interactive) as figure:
            building, misfit = figure.subplots(1, 2)
            self._draw_building(building)
            self._draw_misfit(misfit)
        return figure

    def _draw_building(self, axes: Any) -> None:
        from matplotlib.ticker import MaxNLocator

        size, unit = units_for(self.result).of("MW")
        shown = self.additions / size
        axes.bar(shown.index, shown["observed_mw"], color="#b9c4cc", label="history")
        axes.plot(shown.index, shown["modelled_mw"], "o-", color="C0", markersize=4, label="best fit")
        axes.set_title(f"{_MEASURED[self.measure]} ({unit} in the year)")
        axes.set_xlabel("Year" if self.scenario.start_year else "Years from the start")
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
        axes.margins(y=_HEADROOM)
        axes.legend(loc="upper left", ncols=2)

    def _draw_misfit(self, axes: Any) -> None:
        crowding, misfit, solved = (self.profile[name] for name in ("crowding", "misfit", "solved"))
        axes.plot(crowding, misfit, color="C0")
        axes.plot(crowding[solved], misfit[solved], "o", color="C0", markersize=3, label="solved")
        span = crowding.min(), crowding.max()
        low, high = max(self.interval[0], span[0]), min(self.interval[1], span[1])
        label = f"{100 * self.level:g}% interval" if self.pinned_down else "not ruled out"
        axes.axvspan(low, high, color="C1", alpha=0.25, linewidth=0, label=label)
        axes.set(xscale="log", xlim=span, xlabel=f"Crowding ({self.summary['unit']})")
        axes.xaxis.set_major_formatter(lambda value, _: number(value))
        axes.set_ylim(0, (1 + _HEADROOM) * misfit.max() or 1)
        axes.set_title("Misfit (weighted sum of squares)")
        axes.legend(loc="upper left", ncols=2)


def _rounded(value: float) -> str:
    return number(float(f"{value:.{_DIGITS}g}"))
