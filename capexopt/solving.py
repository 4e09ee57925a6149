"""`solve` and `build`: a scenario through a method and the checks, to a result."""

import gc
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from functools import cache, lru_cache
from numbers import Real
from typing import Any

import numpy as np
from scipy.interpolate import PPoly
from threadpoolctl import ThreadpoolController

from capexopt import limits, progress
from capexopt.checks import battery
from capexopt.checks.shooting import CannotShoot
from capexopt.equations.feasibility import require_feasible
from capexopt.equations.market import Market
from capexopt.equations.scales import Scales
from capexopt.equations.solution import Solution
from capexopt.errors import ScenarioError, SolveError, suggest
from capexopt.ipopt.routes import choose_route
from capexopt.methods import collocation, hjb_fp
from capexopt.methods.catalogue import Method, choose_method
from capexopt.methods.request import Request
from capexopt.model.policies import Block, blocks_of
from capexopt.presentation.result import Result
from capexopt.result.assembly import arrays_of, price_rows, report_times, summarise
from capexopt.scenario.builtin import as_builtin
from capexopt.scenario.cautions import cautions
from capexopt.scenario.scenario import Scenario, require_scenario

_one_at_a_time = threading.RLock()  # neither Pyomo nor IPOPT's linear solver is safe across threads


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve` besides the scenario."""

    method: str | None = None
    solver: str | None = None
    blocks: tuple[Block, ...] = ()
    tolerance: float | None = None
    cross_check: bool = False
    time_limit: float = limits.SECONDS

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "Settings":
        known = [field.name for field in fields(cls)]
        if unknown := [key for key in keywords if key not in known]:
            raise ScenarioError(f"{key} is not a keyword of solve. {suggest(key, known)}" for key in unknown)
        return cls(**keywords)

    def __post_init__(self) -> None:
        blocks: Any = self.blocks
        object.__setattr__(self, "blocks", tuple(blocks) if isinstance(blocks, Iterable) else (blocks,))
        for name in ("method", "solver", "tolerance", "cross_check", "time_limit"):
            object.__setattr__(self, name, as_builtin(getattr(self, name)))
        choose_route(self.solver)
        if self.tolerance is not None and not (
            isinstance(self.tolerance, Real) and 1e-9 <= self.tolerance <= 0.5
        ):
            raise ScenarioError(f"tolerance is {self.tolerance!r}. Give a relative error from 1e-9 to 0.5.")
        if not (isinstance(self.time_limit, Real) and self.time_limit > 0):
            raise ScenarioError(f"time_limit is {self.time_limit!r}. Give a number of seconds above 0.")


def solve(
    scenario: Scenario,
    *,
    method: str | None = None,
    solver: str | None = None,
    blocks: Iterable[Block] = (),
    tolerance: float | None = None,
    cross_check: bool = False,
    time_limit: float = limits.SECONDS,
) -> Result:
    """Find the scenario's equilibrium, and raise `SolveError` unless every check passes.

    `method` defaults to Pyomo and IPOPT: "collocation", or "hjb-fp" with noise. `solver` is the route to
    IPOPT. `blocks` are your own policies, each a function `(block, market)`. `tolerance` is the relative
    error allowed in capacity. `cross_check` also solves by shooting and compares. `time_limit` is in seconds.
    """
    return run(scenario, Settings(method, solver, blocks, tolerance, cross_check, time_limit))[0]  # type: ignore[arg-type]


def build(scenario: Scenario, *, blocks: Iterable[Block] = ()) -> Any:
    """The Pyomo model on its first mesh, to inspect. `solve` refines that mesh."""
    with working(limits.SECONDS):
        method, request = prepare(scenario, Settings(blocks=blocks))  # type: ignore[arg-type]
        return (hjb_fp if method.name == "hjb-fp" else collocation).first_model(request).model


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def working(seconds: float, show: bool = True) -> Iterator[None]:
    """The matrices are too small for threads to pay, and collecting garbage would double the build time."""
    with _one_at_a_time, progress.watch(seconds, show), _thread_pools().limit(limits=1):
        collecting = gc.isenabled()
        gc.disable()
        try:
            yield
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            raise SolveError(
                f"the arithmetic broke down ({error}). Check the inputs' units and sizes."
            ) from error
        finally:
            if collecting:
                gc.enable()


def prepare(scenario: Scenario, settings: Settings) -> tuple[Method, Request]:
    require_scenario(scenario)
    market = Market(scenario)
    method = choose_method(settings.method, market, bool(settings.blocks))
    require_feasible(market)
    tolerance = settings.tolerance or method.default_tolerance(market)
    blocks = blocks_of(market, settings.blocks)
    return method, Request(market, Scales.of(market), tolerance, blocks, choose_route(settings.solver))


def checked(method: Method, request: Request, cross_check: bool = False) -> Solution:
    """The method's solution with all its checks, which have passed."""
    solution = method.solve(request)
    _require(solution)
    market, scales, tolerance = (
        Market(request.market.scenario, solution.transfers),
        request.scales,
        request.tolerance,
    )
    solution = solution.with_checks(*battery.check(market, solution, scales, tolerance, method.smooth))
    if solution.field is not None:
        solution = solution.with_checks(
            *battery.simulation_checks(market, solution, solution.field, tolerance)
        )
    _require(solution)
    if cross_check and not market.volatility and method.name != "shooting":
        try:
            solution = solution.with_checks(
                battery.shooting_gap(market, solution, scales, tolerance, method.smooth)
            )
        except CannotShoot as reason:
            solution = replace(solution, notes=(f"No cross-check was made: {reason.cause}.",))
        _require(solution)
    return solution


def _require(solution: Solution) -> None:
    if failed := [check for check in solution.checks if not check.passed]:
        raise SolveError(
            "\n".join(
                f"the check '{c.name}' failed: {c.value:.3g} is above {c.tolerance:.3g}. {c.advice}"
                for c in failed
            )
        )


@lru_cache(maxsize=8)
def _baseline(scenario: Scenario, settings: Settings) -> PPoly:
    try:
        return checked(*prepare(scenario, settings)).capacity
    except SolveError as error:
        raise type(error)(f"without the policies, which the accounts compare against: {error}") from error


def run(
    scenario: Scenario, settings: Settings, neighbour: Solution | None = None, show: bool = True
) -> tuple[Result, Solution]:
    """`solve`, which can also start from a neighbour's solution and hand its own on."""
    with working(settings.time_limit, show):
        method, request = prepare(scenario, settings)
        solution = checked(method, replace(request, neighbour=neighbour), settings.cross_check)
        baseline = None
        if request.blocks:
            # The iteration solves the same grid equations as hjb-fp, and only its capacity is needed.
            plain = Settings(
                "iteration" if method.name == "hjb-fp" else method.name,
                settings.solver,
                tolerance=settings.tolerance,
            )
            baseline = _baseline(scenario.replace({"policies": [], "name": "baseline"}), plain)
        market = Market(scenario, solution.transfers)
        times = report_times(market, solution)
        caution = f"The method {method.name} is an approximation from the paper, not the equilibrium itself."
        facts = {
            "summary": {
                "name": scenario.name,
                "game": scenario.game,
                "method": method.name,
                "approximation": method.approximation,
                "solver": request.route if method.uses_ipopt else None,
                "currency": scenario.currency,
                **summarise(market, solution, baseline),
            },
            "checks": [[check.name, float(check.value), float(check.tolerance)] for check in solution.checks],
            "notes": [
                *scenario.fleet.notes,
                *cautions(scenario),
                *solution.notes,
                *[caution] * method.approximation,
            ],
            "policy_prices": price_rows(market, solution, times),
        }
        return Result(scenario, facts, arrays_of(market, solution, times)), solution
