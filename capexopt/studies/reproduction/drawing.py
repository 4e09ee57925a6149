"""The look that all the figures share."""

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from capexopt.presentation.result import Result
from capexopt.scenario.scenario import Scenario
from capexopt.studies.reproduction.cases import DIFFERENCES, QUADRATIC, Runs

_QUANTITIES = {
    "capacity_mw": "Total capacity X ({})",
    "build_rate_mw_per_year": "Total build rate K ({}/year)",
    "threshold_mw": "Threshold x* ({})",
}
_STYLES: dict[str, dict[str, Any]] = {
    "default": {"color": "black", "linewidth": 1.2},
    QUADRATIC: {"color": "#d55e00", "linestyle": "--"},
    "closed-form": {"color": "#d55e00", "linestyle": "--"},
    DIFFERENCES: {"color": "#0072b2", "linestyle": ":"},
    "shooting": {"color": "#0072b2", "linestyle": ":"},
}


def style(method: str, **changes: Any) -> dict[str, Any]:
    return {"label": method, "linewidth": 1.8, **_STYLES[method], **changes}


def panels(count: int, rows: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(max(3.3 * count / rows, 5), 3 + 1.9 * (rows - 1)), layout="constrained")
    axes = [figure.add_subplot(rows, count // rows, place + 1) for place in range(count)]
    for each in axes:
        each.spines[["top", "right"]].set_visible(False)
    return figure, axes


def by_method(runs: Runs, scenario: Scenario, *methods: str) -> dict[str, Result]:
    """The default's result, and that of each of `methods` that gives one."""
    attempts = {method: runs.attempt(scenario, method) for method in methods}
    return {"default": runs.exact(scenario)} | {name: each for name, each in attempts.items() if each}


def draw(axes: Axes, results: Mapping[str, Result], column: str, title: str = "", unit: str = "GW") -> None:
    """One column of the trajectory, with a line for each method."""
    for method, result in results.items():
        t = np.linspace(0, result.scenario.horizon, 1001)
        axes.plot(t, result.at(t)[column] / {"GW": 1000, "MW": 1}[unit], **style(method))
    axes.set(xlabel="Time (years)", ylabel=_QUANTITIES[column].format(unit), title=title)


def legend(axes: Axes) -> None:
    axes.legend(frameon=False, fontsize="small")


def png(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=85, metadata={"Software": None})
    return content.getvalue()
