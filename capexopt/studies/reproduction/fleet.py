"""§4.3.1 and §5: a fleet of unequal producers under the linear price, without and with noise."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from capexopt.equations.market import Market
from capexopt.methods.paper.ansatz import Ansatz, middles
from capexopt.presentation.result import Result
from capexopt.studies.reproduction import cases
from capexopt.studies.reproduction.cases import DIFFERENCES, QUADRATIC, Runs, capacity_gap, fact
from capexopt.studies.reproduction.drawing import by_method, draw, legend, panels, style
from capexopt.studies.reproduction.findings import Findings, Row

OTHERS = (10, 20, 50, 100)
_PRINTED = {5: 1.71, 10: 6.26}  # the paper's T*, by horizon
_METHODS = (QUADRATIC, DIFFERENCES)


def stop_times(runs: Runs, horizon: int, others: int) -> dict[str, float]:
    """T* by each method, and the last time that anyone builds."""
    scenario = cases.fleet(horizon, others)
    return {
        "horizon": horizon,
        "N": others,
        **{method: fact(runs.attempt(scenario, method), "entry_stop_time") for method in _METHODS},
        "default": fact(runs.exact(scenario), "entry_stop_time"),
        "last_building_by_default": fact(runs.exact(scenario), "stop_time"),
    }


def without_noise(runs: Runs) -> Findings:
    table = pd.DataFrame([stop_times(runs, horizon, others) for horizon in _PRINTED for others in OTHERS])
    rows = [
        Row(
            f"T* (years), T = {line['horizon']}, N = {line['N']}",
            str(_PRINTED[line["horizon"]]),
            QUADRATIC,
            line[QUADRATIC],
            line["default"],
            "The paper does not state N.",
        )
        for line in table.to_dict("records")
    ]
    scenario = cases.fleet()
    last = fact(runs.attempt(scenario, QUADRATIC), "stop_time"), fact(runs.exact(scenario), "stop_time")
    reason = (
        "T* is when a producer with no capacity would stop; real ones stop sooner. The upwind scheme's "
        "diffusion leaves some producers too small, and they build on."
    )
    rows.append(Row("Last building (years), T = 10, N = 10", "at T*", QUADRATIC, *last, reason))

    capacities, axes = panels(2)
    for horizon, panel in zip(_PRINTED, axes, strict=True):
        draw(panel, by_method(runs, cases.fleet(horizon), *_METHODS), "capacity_mw", f"T = {horizon}, N = 10")
    legend(axes[1])

    regions, (threshold, rate, entry) = panels(3)
    results = by_method(runs, scenario, *_METHODS)
    draw(threshold, results, "threshold_mw")
    draw(rate, results, "build_rate_mw_per_year")
    rate.set_yscale("symlog", linthresh=5)
    rate.set_yticks([0, 2, 4, 10, 100], ["0", "2", "4", "10", "100"])
    _draw_entry_value(entry, results)
    legend(rate)
    figures = {"figure-4": capacities, "figure-5": regions, "stop-times": _stop_times_figure(table)}
    return Findings(rows, figures, {"stop-times": table})


def _draw_entry_value(axes: Axes, results: dict[str, Result]) -> None:
    for method, result in results.items():
        market = Market(result.scenario)
        t = np.linspace(0, market.horizon, 501)
        rate = result.at(middles(t))["build_rate_mw_per_year"].to_numpy()
        pieces = Ansatz(market, t, result.at(t)["capacity_mw"].to_numpy(), rate)
        axes.plot(t, pieces.b / 1000, **style(method, label=None))
    axes.axhline(market.inputs(0.0).install_cost / 1000, color="grey", linewidth=1, label="install cost α")
    axes.set(xlabel="Time (years)", ylabel="b, the value of a first MW (USD/kW)")
    legend(axes)


def _stop_times_figure(table: pd.DataFrame) -> Figure:
    figure, axes = panels(2)
    for (horizon, lines), panel in zip(table.groupby("horizon"), axes, strict=True):
        for method in ("default", *_METHODS):
            panel.semilogx(lines["N"], lines[method], marker=".", **style(method))
        panel.axhline(_PRINTED[horizon], color="grey", linewidth=1, label="the paper")
        panel.set(xlabel="N, the other producers", ylabel="T* (years)", title=f"T = {horizon}")
        panel.set_xticks(OTHERS, map(str, OTHERS))
    legend(axes[0])
    return figure


def with_noise(runs: Runs) -> Findings:
    noisy, calm = cases.fleet(volatility=0.4), cases.fleet()
    figure, (capacity, threshold) = panels(2)
    for panel, column in ((capacity, "capacity_mw"), (threshold, "threshold_mw")):
        for method, result in by_method(runs, calm, QUADRATIC).items():
            draw(panel, {method: result}, column)
            panel.lines[-1].set(alpha=0.3, label=f"{method}, σ = 0")
        draw(panel, by_method(runs, noisy, *_METHODS), column, "σ = 0.4, N = 10")
    threshold.set_ylim(top=1.6 * threshold.get_ylim()[1])
    legend(threshold)

    pairs = [
        (runs.attempt(noisy, QUADRATIC), runs.attempt(calm, QUADRATIC)),
        (runs.exact(noisy), runs.exact(calm)),
    ]
    gaps = [capacity_gap(*pair) for pair in pairs]
    ratios = [_early_threshold(first) / _early_threshold(second) for first, second in pairs]
    stops = [fact(first, "entry_stop_time") for first, _ in pairs]
    blind = "The building piece lets producers shed capacity after a shock, so it misses their caution."
    never = "The paper's x* supposes that whoever waits never builds again, which fails even for σ = 0."
    rows = [
        Row("Largest gap in X between σ = 0.4 and 0 (%)", "close", QUADRATIC, gaps[0], gaps[1], blind),
        Row(
            "x*(1) for σ = 0.4 over that for σ = 0",
            "noticeably smaller",
            QUADRATIC,
            ratios[0],
            ratios[1],
            never,
        ),
        Row(
            "T* (years), σ = 0.4", "plot only", QUADRATIC, stops[0], stops[1], "It follows from the gap in X."
        ),
    ]
    return Findings(rows, {"figure-8": figure})


def _early_threshold(result: Result | None) -> float:
    return np.nan if result is None else float(result.at(1.0)["threshold_mw"].iloc[0])
