"""§4.3.2 and §4.4: the small parameter set, under the linear and the inverse price."""

import numpy as np
from matplotlib.axes import Axes

from capexopt.presentation.result import Result
from capexopt.scenario.scenario import Scenario
from capexopt.studies.reproduction import cases
from capexopt.studies.reproduction.cases import DIFFERENCES, QUADRATIC, Runs, capacity_gap, fact
from capexopt.studies.reproduction.drawing import by_method, draw, legend, panels, style
from capexopt.studies.reproduction.findings import Findings, Row


def both_prices(runs: Runs) -> Findings:
    linear, inverse = cases.small(), cases.small(as_mean=True, inverse=True)

    def row(quantity: str, paper: str, scenario: Scenario, method: str, key: str, reason: str) -> Row:
        return Row(
            quantity,
            paper,
            method,
            fact(runs.attempt(scenario, method), key),
            fact(runs.exact(scenario), key),
            reason,
        )

    grid, pieces = "The grid's error.", "The two quadratics do not meet at the threshold."
    idle = "The price starts below the operating cost, so x₀ is read as the total in the rows above."
    gap = capacity_gap(runs.attempt(linear, QUADRATIC), runs.attempt(linear, DIFFERENCES))
    rows = [
        row("X(1) (MW), linear price", "plot only", linear, DIFFERENCES, "final_capacity_mw", grid),
        row("X(1) (MW), linear price", "plot only", linear, QUADRATIC, "final_capacity_mw", pieces),
        Row("Largest gap in X between the two methods (%)", "very similar", "both", gap, np.nan, pieces),
        row(
            "Last building (years), linear price, x₀ as the mean",
            "they build",
            cases.small(as_mean=True),
            DIFFERENCES,
            "stop_time",
            idle,
        ),
        row(
            "X(1) (MW), inverse price, x₀ as the mean",
            "plot only",
            inverse,
            DIFFERENCES,
            "final_capacity_mw",
            grid,
        ),
    ]

    first, axes = panels(4, rows=2)
    results = by_method(runs, linear, QUADRATIC, DIFFERENCES)
    _draw_totals(axes, results)
    _draw_density(axes[2], results, 0.0)
    _draw_density(axes[3], results, linear.horizon)
    second, axes = panels(2)
    _draw_totals(axes, by_method(runs, inverse, DIFFERENCES))
    return Findings(rows, {"figure-6": first, "figure-7": second})


def _draw_totals(axes: list[Axes], results: dict[str, Result]) -> None:
    draw(axes[0], results, "capacity_mw", unit="MW")
    draw(axes[1], results, "build_rate_mw_per_year", unit="MW")
    legend(axes[1])


def _draw_density(axes: Axes, results: dict[str, Result], time: float) -> None:
    for method, result in results.items():
        table = result.distribution
        x, share = table.loc[np.isclose(table["time"], time), ["capacity_mw", "share"]].to_numpy().T
        widths = np.diff(np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]]))
        shown = x <= 0.12
        axes.plot(x[shown], (share / widths)[shown], **style(method))
    axes.set(xlabel="A producer's capacity x (MW)", ylabel=f"Density m({time:g}, x) (1/MW)")
