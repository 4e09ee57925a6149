"""The paper's scenarios, each solved once by each method that is asked for."""

import numpy as np

from capexopt.errors import SolveError
from capexopt.examples import models_folder
from capexopt.presentation.result import Result
from capexopt.scenario.files import load
from capexopt.scenario.scenario import Scenario
from capexopt.solving.run import solve

QUADRATIC, DIFFERENCES = "quadratic", "finite-differences"
_INVERSE = {"price": {"kind": "inverse", "revenue": "6.5e6 USD/hour"}}
_SMALL_INVERSE = {"price": {"kind": "inverse", "revenue": "2 USD/hour"}}


def _model(name: str) -> Scenario:
    return load(models_folder() / "paper" / f"{name}.toml")


def identical(horizon: int, inverse: bool = False) -> Scenario:
    return _model("identical").replace({"horizon": horizon, **(_INVERSE if inverse else {})})


def fleet(horizon: int = 10, others: int = 10, volatility: float = 0.0, inverse: bool = False) -> Scenario:
    """The example of §4.3.1, with the paper's N as `others`."""
    changes = {"horizon": horizon, "fleet.producers": others + 1, "technology.volatility": volatility}
    return _model("fleet").replace({**changes, **(_INVERSE if inverse else {})})


def small(as_mean: bool = False, inverse: bool = False) -> Scenario:
    """The example of §4.3.2, with its x₀ as the fleet's total or as its mean."""
    scenario = _model("small")
    total = scenario.fleet.total * ((scenario.fleet.count or 1) if as_mean else 1)
    return scenario.replace({"fleet.capacity": total, **(_SMALL_INVERSE if inverse else {})})


class Runs:
    def __init__(self) -> None:
        self._outcomes: dict[tuple[Scenario, str | None], Result | SolveError] = {}

    def _outcome(self, scenario: Scenario, method: str | None) -> Result | SolveError:
        if (key := (scenario, method)) not in self._outcomes:
            try:
                self._outcomes[key] = solve(scenario, method=method)
            except SolveError as error:
                self._outcomes[key] = error
        return self._outcomes[key]

    def exact(self, scenario: Scenario, method: str | None = None) -> Result:
        """The result of a method that must succeed, by default the default one."""
        if isinstance(outcome := self._outcome(scenario, method), SolveError):
            raise outcome
        return outcome

    def attempt(self, scenario: Scenario, method: str) -> Result | None:
        """The result of an approximation, or None if it does not converge or fails a check."""
        outcome = self._outcome(scenario, method)
        return None if isinstance(outcome, SolveError) else outcome

    def verdict(self, scenario: Scenario, method: str) -> str:
        if isinstance(outcome := self._outcome(scenario, method), SolveError):
            return str(outcome).partition(":")[0].removeprefix(f"method {method} ")
        return "passes its checks"


def fact(result: Result | None, key: str) -> float:
    return np.nan if result is None else float(result.summary[key])


def capacity_gap(result: Result | None, reference: Result | None) -> float:
    """The largest difference in total capacity at any time, in percent of the reference's."""
    if result is None or reference is None:
        return np.nan
    t = np.linspace(0, reference.scenario.horizon, 2001)
    return float(100 * (result.at(t)["capacity_mw"] / reference.at(t)["capacity_mw"] - 1).abs().max())
