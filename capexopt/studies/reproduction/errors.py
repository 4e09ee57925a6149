"""How far the paper's two methods are from the default, and the mean-field game from the exact one."""

from typing import Any

import pandas as pd

from capexopt.scenario.scenario import Scenario
from capexopt.studies.reproduction import cases
from capexopt.studies.reproduction.cases import DIFFERENCES, QUADRATIC, Runs, capacity_gap, fact
from capexopt.studies.reproduction.drawing import legend, panels
from capexopt.studies.reproduction.findings import Findings

PRODUCERS = (2, 3, 5, 10, 100, 300, 1000)


def markets() -> dict[str, Scenario]:
    return {
        "small, linear": cases.small(),
        "small, inverse": cases.small(as_mean=True, inverse=True),
        "fleet, linear, T = 5": cases.fleet(5),
        "fleet, linear": cases.fleet(),
        "fleet, inverse": cases.fleet(inverse=True),
        "fleet, linear, σ = 0.4": cases.fleet(volatility=0.4),
        "fleet, inverse, σ = 0.4": cases.fleet(volatility=0.4, inverse=True),
        "fleet, linear, N = 100": cases.fleet(others=100),
        "fleet, linear, N = 1000": cases.fleet(others=1000),
    }


def method_error(runs: Runs, scenario: Scenario, method: str) -> dict[str, Any]:
    result, default = runs.attempt(scenario, method), runs.exact(scenario)
    return {
        "method": method,
        "capacity_error_percent": capacity_gap(result, default),
        **{
            f"{key}_error": fact(result, key) - fact(default, key) for key in ("entry_stop_time", "stop_time")
        },
        "outcome": runs.verdict(scenario, method),
    }


def of_methods(runs: Runs) -> Findings:
    lines = [
        {"market": name, **method_error(runs, scenario, method)}
        for name, scenario in markets().items()
        for method in (QUADRATIC, DIFFERENCES)
        if method != QUADRATIC or scenario.price.kind == "linear"
    ]
    return Findings(tables={"method-errors": pd.DataFrame(lines)})


def mean_field_error(runs: Runs, producers: int) -> dict[str, float]:
    """Both games for one list of producers, whose sizes are equally likely slices of the exponential."""
    scenario = cases.fleet(others=producers - 1)
    scenario = scenario.replace({"fleet": {"kind": "list", "capacities": scenario.fleet.sizes().tolist()}})
    mean_field, nash = (runs.exact(scenario.replace({"game": game})) for game in ("mean-field", "nash"))
    return {
        "producers": producers,
        "mean_field_peak_mw": fact(mean_field, "peak_capacity_mw"),
        "nash_peak_mw": fact(nash, "peak_capacity_mw"),
        "capacity_error_percent": capacity_gap(mean_field, nash),
    }


def of_mean_field(runs: Runs) -> Findings:
    table = pd.DataFrame([mean_field_error(runs, producers) for producers in PRODUCERS])
    count, error = table["producers"], table["capacity_error_percent"]
    figure, (axes,) = panels(1)
    axes.loglog(count, error, "ko-", linewidth=1.2, label="mean-field against nash")
    axes.loglog(
        count, error.iloc[-1] * count.iloc[-1] / count, color="grey", linestyle=":", label="slope of 1/n"
    )
    axes.set(xlabel="Producers n", ylabel="Largest error in total capacity (%)")
    legend(axes)
    return Findings(figures={"mean-field-error": figure}, tables={"mean-field-error": table})
