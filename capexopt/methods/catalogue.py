"""Every method, and what it can solve. One that cannot honour a part of a scenario refuses it."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

from capexopt.checks.shooting import shoot
from capexopt.checks.verdict import LOOSEST_SHOT
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.market import Market
from capexopt.equations.solution import Solution
from capexopt.errors import ScenarioError, suggest
from capexopt.methods import closed_form, collocation, hjb_fp, planner
from capexopt.methods.compression import IsLast, over_fleet
from capexopt.methods.paper import finite_differences, quadratic
from capexopt.methods.request import EXACT_COHORTS, Request
from capexopt.scenario.policies.base import Incentive
from capexopt.scenario.policies.carbon_price import CarbonPrice


def features_of(market: Market, has_blocks: bool) -> set[str]:
    scenario, technology = market.scenario, market.scenario.technology
    present = {
        f"the {market.game.name} game": True,
        "volatility": market.volatility,
        "a nonlinear price": scenario.price.kind != "linear",
        "a table or custom price": scenario.price.kind not in ("linear", "inverse"),
        "inputs that vary in time": market.tables or scenario.price.demand_growth,
        "incentives": any(isinstance(policy, Incentive | CarbonPrice) for policy in scenario.policies),
        "credits or contracts": any(transfer.reacts_to for transfer in market.incentives),
        "constraints": market.constraints,
        "blocks": has_blocks,
        "a fixed cost": technology.fixed_cost,
        "a continuing horizon": market.continues,
        "a fleet that closes": market.closing is not None,
        "a lifetime": technology.lifetime,
        "a lead time": technology.lead_time,
        "support for a term": market.vintages,
        "learning": technology.learning_rate,
        "economies of scale": technology.economies_of_scale,
        "owners' own costs": scenario.fleet.own_cost_factors() is not None,
        "owners' own discount rates": scenario.fleet.own_discount_rates() is not None,
    }
    return {feature for feature, there in present.items() if there}


_GAMES = {"the competitive game", "the mean-field game", "the nash game"}
_CURVES = {"a nonlinear price", "inputs that vary in time", "a fixed cost"}
_UNEQUAL = {"a fleet that closes", "owners' own costs", "owners' own discount rates"}
_ONE_STATE = _CURVES | {
    "a table or custom price",
    "incentives",
    "credits or contracts",
    "a continuing horizon",
}
_ON_GRID = _ONE_STATE | {"the mean-field game", "volatility", "constraints", "blocks", "learning"}
_DELAYS = {"a lifetime", "a lead time", "support for a term"}
_COLLOCATED = (_GAMES | _ON_GRID | _UNEQUAL | _DELAYS | {"economies of scale"}) - {"volatility"}
_APPROXIMATE = 0.03  # what an approximation may be off by, in every market alike
_SHOT_SAFETY = 3  # shooting bounds each segment's error, and is checked by each step's


@dataclass(frozen=True)
class Method:
    name: str
    solve: Callable[[Request], Solution]
    honours: set[str]  # any other feature is refused, also one that is added later
    tolerance: float | None = None  # the default; None: by the size of the fleet
    uses_ipopt: bool = False
    smooth: bool = True  # gives paths that satisfy the differential equations, not steps
    approximation: bool = False

    def default_tolerance(self, market: Market) -> float:
        """Each start and stop of a cohort, and each echo of it a life later, needs elements of its own."""
        if self.tolerance:
            return self.tolerance
        if len(market.cohorts) > EXACT_COHORTS:
            return 3e-4
        echoes = market.plants.life < inf or market.vintages
        return 4e-5 if len(market.cohorts) > 1 or echoes else 1e-6


def _shooting(request: Request) -> Solution:
    def attempt(cohorts: Cohorts, earlier: Solution | None, is_last: IsLast) -> Solution:
        tolerance = min(request.tolerance, LOOSEST_SHOT) / _SHOT_SAFETY
        return Solution.from_paths(request.market, shoot(request.market, cohorts, request.scales, tolerance))

    return over_fleet(request, attempt)


def _from_paper(name: str, solve: Callable[[Request], Solution], more: set[str]) -> Method:
    honours = {"the mean-field game", "volatility", *more}
    return Method(name, solve, honours, _APPROXIMATE, smooth=False, approximation=True)


_PLANNED = _CURVES | {"the competitive game", "incentives", "constraints"}
METHODS = {
    method.name: method
    for method in (
        Method("collocation", collocation.solve, _COLLOCATED, uses_ipopt=True),
        Method("hjb-fp", hjb_fp.solve, _ON_GRID, 5e-3, uses_ipopt=True, smooth=False),
        Method("iteration", hjb_fp.iterate, _ON_GRID, 5e-3, smooth=False),
        Method("shooting", _shooting, _GAMES | _ONE_STATE | _UNEQUAL),
        Method("closed-form", closed_form.solve, {"the competitive game", "a fixed cost"}),
        Method("planner", planner.solve, _PLANNED, 5e-5, uses_ipopt=True, smooth=False),
        _from_paper("quadratic", quadratic.solve, set()),
        _from_paper(
            "finite-differences", finite_differences.solve, {"a nonlinear price", "a table or custom price"}
        ),
    )
}


def method_key(name: str) -> str:
    return str(name).strip().casefold().replace("_", "-")


def named_method(name: str) -> Method:
    if (key := method_key(name)) not in METHODS:
        raise ScenarioError(f"method {name!r} is not known. {suggest(key, METHODS)}")
    return METHODS[key]


def choose_method(name: str | None, market: Market, has_blocks: bool) -> Method:
    needs = features_of(market, has_blocks)
    able = [method.name for method in METHODS.values() if needs <= method.honours]
    if name is None:
        return METHODS[able[0]]
    method = named_method(name)
    if refused := sorted(needs - method.honours):
        raise ScenarioError(
            f"method {method.name} cannot honour {' or '.join(refused)}. Use one of: {', '.join(able)}."
        )
    return method
