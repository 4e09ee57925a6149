"""The stages of a solve: choosing a method, running it, and checking what it found."""

import gc
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from capexopt import progress
from capexopt.checks import verdict
from capexopt.checks.shooting import CannotShoot
from capexopt.equations.feasibility import require_feasible
from capexopt.equations.market import Market, as_date
from capexopt.equations.scales import Scales
from capexopt.equations.solution import Check, Solution
from capexopt.errors import SolveError
from capexopt.ipopt.mpcc import NotConverged
from capexopt.ipopt.routes import choose_route
from capexopt.methods.catalogue import Method, choose_method
from capexopt.methods.entry import starts_of
from capexopt.methods.request import Request
from capexopt.model.blocks import blocks_of
from capexopt.model.survey import survey
from capexopt.scenario.scenario import Scenario, require_scenario
from capexopt.solving.settings import Settings

_one_at_a_time = threading.RLock()  # neither Pyomo nor IPOPT's linear solver is safe across threads
# Objects between collections. At Python's own pace a model takes twice as long to build, and with none a long
# solve keeps every model that it has built.
_GARBAGE = 3_000_000
# Once glibc has seen so large a block freed, it keeps smaller ones for reuse. Otherwise it hands each year of
# hours back to the system, and fetching them again takes a tenth of an hourly solve. It heeds up to 32 MiB.
_KEPT_BYTES = 31 * 2**20
_FOR_SHOOTING = 0.5  # of the time that is left. With dozens of cohorts in a fast market it can take any time
_TOO_SLOW = f"the {progress.CUT_SHORT} it, as it gets only half of the time that is left"


class NoBestResponse(SolveError):
    """The paths meet the local conditions, but a producer gains by a large change of plan."""


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def working(seconds: float, show: bool = True, log: bool = False) -> Iterator[None]:
    """The matrices are too small for threads to pay, and garbage is collected only now and then."""
    with _one_at_a_time, progress.watch(seconds, show, log), _thread_pools().limit(limits=1):
        np.empty(_KEPT_BYTES, np.uint8)  # freed at once
        thresholds = gc.get_threshold()
        gc.set_threshold(_GARBAGE, 1, 1)
        try:
            yield
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            raise SolveError(
                f"the arithmetic broke down ({error}). Check the inputs' units and sizes."
            ) from error
        finally:
            gc.set_threshold(*thresholds)


def prepare(scenario: Scenario, settings: Settings, end: float | None = None) -> tuple[Method, Request]:
    """A market that goes on is solved until `end`, or else as far as the tolerance asks."""
    require_scenario(scenario)
    market = Market(scenario)
    method = choose_method(settings.method, market, bool(settings.blocks))
    tolerance = settings.tolerance or method.default_tolerance(market)
    market = Market(scenario, tolerance) if market.continues else market
    if end is not None:
        market.end_at(as_date(end))
    require_feasible(market)
    blocks, scales = blocks_of(market, settings.blocks), Scales.of(market)
    found = survey(market, scales, blocks[len(market.policies) :])
    if found.groups:
        market = market.with_groups(found.groups)
    if found.groups or found.transfers:
        tolerance = settings.tolerance or method.default_tolerance(market.paying(found.transfers))
        scales = Scales.of(market.paying(found.transfers))
    return method, Request(market, scales, tolerance, blocks, found, choose_route(settings.solver))


def checked(method: Method, request: Request, solution: Solution, cross_check: bool = False) -> Solution:
    """The solution with all its checks, which have passed."""
    require_passed(solution.checks)
    market, scales, tolerance = request.market.paying(solution.transfers), request.scales, request.tolerance
    solution = solution.with_checks(*verdict.check(market, solution, scales, tolerance, method.smooth))
    solution = verdict.with_simulation(market, solution, tolerance)
    require_passed(solution.checks)
    if cross_check and not market.volatility and method.name != "shooting":
        try:
            with progress.within(_FOR_SHOOTING):
                gap = verdict.shooting_gap(market, solution, scales, tolerance, method.smooth)
            solution = solution.with_checks(gap)
        except CannotShoot as reason:
            solution = solution.with_notes(_without_shooting(reason.cause, solution))
        except progress.OutOfTime:
            solution = solution.with_notes(_without_shooting(_TOO_SLOW, solution))
        require_passed(solution.checks)
    return solution


def equilibrium(method: Method, request: Request, cross_check: bool = False) -> tuple[Request, Solution]:
    """A checked solution, and the request that it answers, whose owners may have been put in groups."""
    first_refusal = None
    for start in starts_of(request):
        try:
            return start, checked(method, start, method.solve(start), cross_check)
        except (NoBestResponse, NotConverged) as refusal:
            first_refusal = first_refusal or refusal
    assert first_refusal is not None
    raise first_refusal


def solved(scenario: Scenario, settings: Settings) -> Solution:
    return equilibrium(*prepare(scenario, settings))[1]


def _without_shooting(cause: str, solution: Solution) -> str:
    independent = ("capacity by quadrature", "exploitability", verdict.BEST_RESPONSE)
    ran = " and ".join(f"'{check.name}'" for check in solution.checks if check.name in independent)
    return (
        f"No cross-check was made by shooting: {cause}. Each producer's best response was valued by separate "
        f"quadrature instead; see {ran} among the checks."
    )


def require_passed(checks: Iterable[Check]) -> None:
    if failed := [check for check in checks if not check.passed]:
        lines = (
            f"the check '{c.name}' failed: {c.value:.3g} is above {c.tolerance:.3g}. {c.advice}"
            for c in failed
        )
        only_local = [check.name for check in failed] == [verdict.BEST_RESPONSE]
        raise (NoBestResponse if only_local else SolveError)("\n".join(lines))
