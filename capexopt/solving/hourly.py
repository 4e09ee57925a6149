"""The stages of a solve in an hourly market."""

from dataclasses import replace

import numpy as np

from capexopt import limits
from capexopt.checks.hourly import check_hourly
from capexopt.equations.feasibility import require_feasible
from capexopt.equations.hourly import MOST_PORTFOLIOS, HourlyMarket
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.equations.scales import Scales
from capexopt.errors import CapexoptError, InfeasibleError, ScenarioError
from capexopt.ipopt.routes import choose_route
from capexopt.methods.catalogue import method_key
from capexopt.methods.dispatch_times import sample_of_hours
from capexopt.methods.dispatching import Dispatcher
from capexopt.methods.hourly import TOLERANCE, Search
from capexopt.methods.hourly_request import HourlyRequest, scales_of
from capexopt.model.blocks import NamedBlock, with_own
from capexopt.model.hourly import policy_blocks
from capexopt.model.survey import Survey, survey
from capexopt.scenario.scenario import Scenario
from capexopt.solving.cut_off import Cycles
from capexopt.solving.horizon import NOTICEABLE, HorizonEffect, effect_at_the_latest, effect_between
from capexopt.solving.settings import Settings
from capexopt.solving.stages import require_passed

METHOD = "collocation"
_HORIZON_LEEWAY = 0.1  # linear rents then err by about a hundredth, which is what counts as noticeable
_NO_SHOOTING = (
    "No cross-check was made by shooting, which cannot follow several technologies. "
    "Dispatches at other times were made instead; "
    "see 'marginal value' and 'exploitability' among the checks."
)


def prepare_hourly(scenario: Scenario, settings: Settings, end: float | None = None) -> HourlyRequest:
    if settings.method is not None and method_key(settings.method) != METHOD:
        raise ScenarioError(
            f'method "{settings.method}" cannot solve an hourly market. Leave it out, or give "{METHOD}".'
        )
    _require_within_limits(scenario)
    tolerance = settings.tolerance or TOLERANCE
    market = HourlyMarket(scenario, tolerance, end)
    for each in market.markets:
        try:
            require_feasible(each)
        except InfeasibleError as error:
            raise InfeasibleError(f"for {each.name}: {error}") from None
    market.require_shares_at_start()
    blocks = with_own(policy_blocks(market), settings.blocks)
    found = survey_of(market, blocks[len(market.policies) :])
    for each in market.markets:
        each.expect(found.transfers)
    if found.regulated:
        market = market.for_regulator()
    return HourlyRequest(
        market.with_groups(found.groups), tolerance, blocks, found, choose_route(settings.solver)
    )


def _require_within_limits(scenario: Scenario) -> None:
    """The scenario limits each count by itself, but memory goes with their products and sums."""
    technologies, hours = scenario.technologies.values(), len(scenario.load_mw)
    supplies = len(scenario.price.supply)  # type: ignore[attr-defined]
    activities = 1 + supplies + sum(3 if each.is_store else 1 for each in technologies)
    if hours * activities > limits.DISPATCH_VARIABLES:
        raise ScenarioError(
            f"{scenario.name}: price.file has {hours:,} hours, and each has {activities} activities: demand, "
            "the supply steps, the generators, and three for each store. The limit is "
            f"{limits.DISPATCH_VARIABLES:,} in all. Pick fewer years with price.year, or merge supply steps."
        )
    if (owners := sum(len(each.fleet.owners or ()) for each in technologies)) > limits.PRODUCERS:
        raise ScenarioError(
            f"{scenario.name}: the fleets under technologies list {owners:,} owners together, and the "
            f'limit is {limits.PRODUCERS:,}. Merge the smallest, or give a fleet of kind "exponential".'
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
            f"The firms with the {MOST_PORTFOLIOS} largest portfolios at the start reckon with all that they "
            f"hold. The other {len(split):,}, from {split[0]} down, count as one owner in each technology. "
            "If one of those grows large, it builds too much; see result.producers."
        )
    return solution.with_notes(_NO_SHOOTING) if cross_check else solution


def hourly_horizon_effect(
    request: HourlyRequest, settings: Settings, solution: HourlySolution
) -> HorizonEffect:
    """By rough solves of the market that stops and the market that continues, on a sample of the days."""
    market, scenario = request.market, request.market.scenario
    if market.continues:
        return HorizonEffect(None, _cut_off_note(request, settings, solution))
    try:
        if solution.regulated:
            raise CapexoptError
        continued = prepare_hourly(scenario.replace({"after_horizon": "continue"}), settings)
        stopping, continuing = _rough_pair(replace(request, neighbour=solution), continued)
    except CapexoptError as error:  # such as a discount rate of zero, or a regulator who would choose anew
        return effect_at_the_latest(market.origin, solution.parts, error)
    least = market.least_capacity
    return effect_between(market.origin, market.horizon, stopping.parts, continuing.parts, least)


def _cut_off_note(request: HourlyRequest, settings: Settings, solution: HourlySolution) -> str | None:
    market = request.market
    cycles = Cycles([solution.seen_by(k) for k in range(len(solution.parts))])
    if not cycles.terms:
        return None
    if solution.regulated:
        return cycles.unmeasured()
    try:
        longer = prepare_hourly(market.scenario, settings, market.end + cycles.years)
        first, later = _rough_pair(replace(request, neighbour=solution), longer)
    except CapexoptError as error:
        return cycles.unmeasured(error)
    return cycles.measured(first.parts, later.parts, NOTICEABLE, market.least_capacity)


def _rough_pair(stops: HourlyRequest, continues: HourlyRequest) -> tuple[HourlySolution, HourlySolution]:
    """The second keeps the first's dispatches until its path parts from them, so their errors cancel."""
    sample, horizon = sample_of_hours(stops.market), stops.market.horizon
    first = Search(stops, Dispatcher(stops.market, sample))
    stopping = first.rough(_HORIZON_LEEWAY)
    second = Search(
        continues, Dispatcher(continues.market, sample, first.dispatcher.kept(stopping.rents.times))
    )
    second.first_state = lambda t: stopping.bid_state(np.minimum(t, np.nextafter(horizon, 0)))
    return stopping, second.rough(_HORIZON_LEEWAY)
