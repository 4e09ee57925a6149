"""§3.3: identical producers, under the linear and the inverse price."""

import numpy as np

from capexopt.equations.market import Market
from capexopt.methods.closed_form import Formulas
from capexopt.studies.reproduction import cases
from capexopt.studies.reproduction.cases import Runs, fact
from capexopt.studies.reproduction.drawing import by_method, draw, legend, panels, style
from capexopt.studies.reproduction.findings import Findings, Row


def linear(runs: Runs) -> Findings:
    scenario = cases.identical(5)
    default = fact(runs.exact(scenario), "stop_time")
    reasons = {
        "closed-form": "The paper's figure is rounded. Two signs in its constant C are corrected.",
        "shooting": "The paper's figure is rounded.",
    }
    rows = [
        Row(
            "T* (years), T = 5",
            "0.25",
            method,
            fact(runs.exact(scenario, method), "stop_time"),
            default,
            reason,
        )
        for method, reason in reasons.items()
    ]

    figure, (equation, capacity) = panels(2)
    formulas, stops = Formulas(Market(scenario)), np.linspace(0, 1, 101)
    worth = np.array([formulas.stop_equation(stop) for stop in stops]) + formulas.alpha
    equation.plot(stops, worth / 1000, **style("closed-form", label="value of a MW at T*"))
    equation.axhline(formulas.alpha / 1000, color="grey", linewidth=1, label="install cost α")
    equation.plot(default, formulas.alpha / 1000, "ko", label="T* by the default")
    equation.set(xlabel="Trial T* (years)", ylabel="USD/kW", title="The equation for T*")
    draw(capacity, by_method(runs, scenario, *reasons), "capacity_mw", "T = 5")
    legend(equation)
    legend(capacity)
    return Findings(rows, {"figure-1": figure})


def inverse(runs: Runs) -> Findings:
    rows, (figure, axes) = [], panels(3)
    for horizon, panel in zip((5, 10, 20), axes, strict=True):
        scenario = cases.identical(horizon, inverse=True)
        shot, default = runs.exact(scenario, "shooting"), runs.exact(scenario)
        stops, steady = (
            [fact(each, "stop_time") for each in (shot, default)],
            fact(default, "steady_state_mw"),
        )
        rows.append(Row(f"T* (years), T = {horizon}", "plot only", "shooting", stops[0], stops[1], ""))
        draw(panel, by_method(runs, scenario, "shooting"), "capacity_mw", f"T = {horizon}")
        panel.axhline(steady / 1000, color="grey", linewidth=1, label="steady state")
    legend(axes[-1])

    left = [horizon - stop for stop in stops]
    plateau = [100 * float(each.at(stops[1] / 2)["capacity_mw"].iloc[0]) / steady for each in (shot, default)]
    rows += [
        Row(
            f"T − T* (years), T = {horizon}",
            "8.5",
            "shooting",
            left[0],
            left[1],
            "The paper reads it off a plot.",
        ),
        Row(
            f"Turnpike: X(T*/2) in % of the steady state, T = {horizon}",
            "near 100",
            "shooting",
            plateau[0],
            plateau[1],
            "",
        ),
    ]
    return Findings(rows, {"figure-2": figure})
