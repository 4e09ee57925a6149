"""Every method, and what it can solve. One that cannot honour a part of a scenario refuses it."""

from collections.abc import Callable
from dataclasses import dataclass

from capexopt.checks.shooting import shoot
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.market import Market
from capexopt.equations.solution import Solution
from capexopt.errors import ScenarioError, suggest
from capexopt.methods import closed_form, collocation, hjb_fp, planner
from capexopt.methods.compression import over_fleet
from capexopt.methods.paper import finite_differences, quadratic
from capexopt.methods.request import EXACT_COHORTS, Request

ANYTHING = frozenset({
    "the competitive game", "the mean-field game", "the nash game", "volatility", "a nonlinear price",
    "inputs that vary in time", "incentives", "constraints", "blocks",
})  # fmt: skip
_NOT_COMPETITIVE = frozenset({"the mean-field game", "the nash game", "volatility"})
_NOT_MEAN_FIELD = frozenset({"the competitive game", "the nash game"})
_NOT_IN_PAPER = _NOT_MEAN_FIELD | {"inputs that vary in time", "incentives", "constraints", "blocks"}
_APPROXIMATE = 0.03  # what an approximation may be off by, in every market alike


@dataclass(frozen=True)
class Method:
    name: str
    solve: Callable[[Request], Solution]
    refuses: frozenset[str]
    tolerance: float | None = None  # the default; None: by the size of the fleet
    uses_ipopt: bool = False
    smooth: bool = True  # gives paths that satisfy the differential equations, not steps
    approximation: bool = False

    def default_tolerance(self, market: Market) -> float:
        cohorts = len(Cohorts.of(market))
        return self.tolerance or (1e-6 if cohorts == 1 else 4e-5 if cohorts <= EXACT_COHORTS else 3e-4)


def _shooting(request: Request) -> Solution:
    def attempt(cohorts: Cohorts, earlier: Solution | None, slack: float) -> Solution:
        tolerance = min(slack * request.tolerance, 1e-4) / 3
        return Solution.from_paths(request.market, shoot(request.market, cohorts, request.scales, tolerance))

    return over_fleet(request, attempt)


def _from_paper(name: str, solve: Callable[[Request], Solution], refuses: frozenset[str]) -> Method:
    return Method(name, solve, refuses, _APPROXIMATE, smooth=False, approximation=True)


METHODS = {
    method.name: method
    for method in (
        Method("collocation", collocation.solve, frozenset({"volatility"}), uses_ipopt=True),
        Method("hjb-fp", hjb_fp.solve, _NOT_MEAN_FIELD, 5e-3, uses_ipopt=True, smooth=False),
        Method("iteration", hjb_fp.iterate, _NOT_MEAN_FIELD, 5e-3, smooth=False),
        Method("shooting", _shooting, frozenset({"volatility", "constraints", "blocks"})),
        Method("closed-form", closed_form.solve, ANYTHING - {"the competitive game"}),
        Method("planner", planner.solve, _NOT_COMPETITIVE | {"blocks"}, 5e-5, uses_ipopt=True, smooth=False),
        _from_paper("quadratic", quadratic.solve, _NOT_IN_PAPER | {"a nonlinear price"}),
        _from_paper("finite-differences", finite_differences.solve, _NOT_IN_PAPER),
    )
}


def choose_method(name: str | None, market: Market, has_blocks: bool) -> Method:
    present = {
        f"the {market.game.name} game": True,
        "volatility": market.volatility > 0,
        "a nonlinear price": market.scenario.price.kind != "linear",
        "inputs that vary in time": bool(market.varying()),
        "incentives": bool(market.transfers),
        "constraints": bool(market.constraints),
        "blocks": has_blocks,
    }
    needs = {feature for feature, there in present.items() if there}
    able = [method.name for method in METHODS.values() if not method.refuses & needs]
    if name is None:
        return METHODS[able[0]]
    if (key := str(name).strip().casefold().replace("_", "-")) not in METHODS:
        raise ScenarioError(f"method {name!r} is not known. {suggest(key, METHODS)}")
    if refused := sorted(METHODS[key].refuses & needs):
        raise ScenarioError(
            f"method {key} cannot honour {' or '.join(refused)}. Use one of: {', '.join(able)}."
        )
    return METHODS[key]
