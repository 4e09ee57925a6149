"""The stages of a solve in an hourly market."""

from dataclasses import replace

import numpy as np

from capexopt.checks.hourly import check_hourly
from capexopt.equations.feasibility import require_feasible
from capexopt.equations.hourly import LEAST_CAPACITY, MOST_PORTFOLIOS, HourlyMarket
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.equations.scales import Scales, reference_capacity
from capexopt.errors import CapexoptError, InfeasibleError, ScenarioError
from capexopt.ipopt.routes import choose_route
from capexopt.methods.dispatching import sample_of_hours
from capexopt.methods.hourly import TOLERANCE, HourlyRequest, Search, scales_of
from capexopt.model.blocks import NamedBlock, with_own
from capexopt.model.hourly import policy_blocks
from capexopt.model.survey import Survey, survey
from capexopt.progress import OutOfTime
from capexopt.scenario.scenario import Scenario
from capexopt.solving.horizon import NOTICEABLE, HorizonEffect
from capexopt.solving.settings import Settings
from capexopt.solving.stages import require_passed

METHOD = "collocation"
_NO_SHOOTING = (
    "No cross-check was made by shooting, which cannot follow several technologies. "
    "Dispatches at other times "
    "were made instead; see 'marginal value' and 'exploitability' among the checks."
)


def prepare_hourly(scenario: Scenario, settings: Settings) -> HourlyRequest:
    if settings.method not in (None, METHOD):
        raise ScenarioError(
            f'method "{settings.method}" cannot solve an hourly market. Leave it out, or give "{METHOD}".'
        )
    tolerance = settings.tolerance or TOLERANCE
    market = HourlyMarket(scenario, tolerance)
    for each in market.markets:
        try:
            require_feasible(each)
        except InfeasibleError as error:
            raise InfeasibleError(f"for {each.name}: {error}") from None
    market.require_shares_at_start()
    blocks = with_own(policy_blocks(market), settings.blocks)
    found = survey_of(market, blocks[len(market.policies) :])
    return HourlyRequest(
        market.with_groups(found.groups), tolerance, blocks, found, choose_route(settings.solver)
    )


def survey_of(market: HourlyMarket, blocks: list[NamedBlock]) -> Survey:
    return survey(market, Scales.of(market.markets[0], market.mean_load), blocks)


def checked_hourly(
    request: HourlyRequest, solution: HourlySolution, cross_check: bool = False
) -> HourlySolution:
    """The solution with all its checks, which have passed."""
    require_passed(solution.checks)
    solution = solution.with_checks(
        *check_hourly(solution, scales_of(request, solution.rents), request.tolerance)
    )
    require_passed(solution.checks)
    if split := request.market.split_firms:
        solution = solution.with_notes(
            f"The {MOST_PORTFOLIOS} largest firms with several technologies reckon with their whole "
            "portfolios. "
            f"The other {len(split):,}, from {split[0]} down, count as one owner in each technology."
        )
    return solution.with_notes(_NO_SHOOTING) if cross_check else solution


def hourly_horizon_effect(
    request: HourlyRequest, settings: Settings, solution: HourlySolution
) -> HorizonEffect:
    """By rough solves of the market that stops and the market that continues, on a sample of the days."""
    market, scenario = request.market, request.market.scenario
    if market.continues:
        return HorizonEffect(None, None)
    sample = sample_of_hours(market)
    t = np.linspace(0, market.horizon, 201)
    try:
        if solution.regulated:
            raise CapexoptError
        continued = prepare_hourly(scenario.replace({"after_horizon": "continue"}), settings)
        rough = [Search(replace(each, neighbour=None), sample).rough() for each in (request, continued)]
    except OutOfTime:
        raise
    except CapexoptError:  # such as a discount rate of zero, or a regulator who would choose anew
        since = min((part.spells[-1][1] for part in solution.parts if part.spells), default=0.0)
    else:
        differs = np.zeros(len(t), bool)
        for stopping, continuing in zip(*(each.parts for each in rough), strict=True):
            size = np.maximum(reference_capacity(continuing.capacity(t)), LEAST_CAPACITY * market.mean_load)
            differs |= np.abs(continuing.ordered(t) - stopping.ordered(t)) > NOTICEABLE * size
        if not differs.any():
            return HorizonEffect(None, None)
        since = float(t[max(int(differs.argmax()) - 1, 0)])
    return HorizonEffect(
        since,
        "Nothing is earned after the horizon, which distorts building from about year "
        f"{market.origin + since:.1f} "
        'on. For a market that goes on, set after_horizon = "continue".',
    )
