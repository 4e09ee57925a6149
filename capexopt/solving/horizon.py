"""How far back the end of the horizon reaches, in a market in which nothing is earned after it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from capexopt.equations.scales import reference_capacity
from capexopt.equations.solution import Solution
from capexopt.errors import CapexoptError
from capexopt.ipopt.mpcc import NotConverged
from capexopt.methods import collocation
from capexopt.methods.request import Request
from capexopt.progress import CUT_SHORT, OutOfTime
from capexopt.scenario.scenario import Scenario
from capexopt.solving.cut_off import cut_off_note
from capexopt.solving.settings import Settings
from capexopt.solving.stages import prepare

NOTICEABLE = 0.01  # of capacity
_ROUGH = 6e-3  # the tolerance of the rough solves: below what is noticeable
_CUT_OFF = 3e-3  # the error from ending the market that continues: a third of what is noticeable
_COHORTS = 3  # enough to show when building is distorted, if not exactly how much
_FAST, _FAST_OVER_HORIZON = 10, 100
"""A market that settles faster than so many e-folds a year, and over its horizon, is slowed to that by more
crowding. It then builds the same within weeks, and needs far fewer elements and iterations."""
_WORTH_SLOWING = 3  # by less, the market that stops would cost more to solve again than is saved
_TIMES = 400
_REMEDY = 'For a market that goes on, set after_horizon = "continue".'
_OUT_OF_TIME = f"The {CUT_SHORT} the search for a closer year; the answer itself was checked before that."
_WITHOUT_NOISE = "These figures are for the market without noise; with strong noise they can be far off."


class HorizonEffect(NamedTuple):
    since: float | None  # the time from which it distorts building, either way; None if it never does
    note: str | None
    continuing: Solution | None = None  # the rough answer, for a similar market to start from


def horizon_effect(
    request: Request, settings: Settings, solution: Solution, similar: Solution | None
) -> HorizonEffect:
    """By a rough solve of the same market with `after_horizon = "continue"`, without noise.

    That solve starts from `similar`, if there is one.
    """
    market = request.market
    if market.continues:
        return HorizonEffect(None, cut_off_note(request, settings, solution))
    if solution.regulated:  # a regulator would choose anew
        return effect_at_the_latest(market.origin, [solution])
    calm: dict[str, float | None] = {"technology.volatility": None}
    slowing = request.scales.bare_speed / max(_FAST, _FAST_OVER_HORIZON / market.horizon)
    if slowed := slowing > _WORTH_SLOWING:
        calm["technology.crowding"] = market.crowding * slowing**2
    try:
        continuing = _rough(market.scenario.replace(calm | {"after_horizon": "continue"}), settings, similar)
        stopping = solution
        if slowed or solution.paths is None or len(solution.paths.cohorts) > _COHORTS:
            stopping = _rough(market.scenario.replace(calm), settings, solution)
    except CapexoptError as error:  # such as a discount rate of zero
        return effect_at_the_latest(market.origin, [solution], error)
    effect = effect_between(market.origin, market.horizon, [stopping], [continuing])
    if effect.note and market.volatility:
        effect = effect._replace(note=f"{effect.note} {_WITHOUT_NOISE}")
    return effect._replace(continuing=continuing)


def effect_at_the_latest(
    origin: float, solutions: Sequence[Solution], cause: Exception | None = None
) -> HorizonEffect:
    """Without a market that continues, all that is known is when the first technology stops building.

    The answer itself has passed its checks by now, so it is kept even if the `cause` is the time limit.
    """
    since = min((each.spells[-1][1] for each in solutions if each.spells), default=0.0)
    when = f"from year {origin + since:.1f} at the latest"
    note = f"Nothing is earned after the horizon, which distorts building {when}. {_REMEDY}"
    return HorizonEffect(since, f"{note} {_OUT_OF_TIME}" if isinstance(cause, OutOfTime) else note)


def effect_between(
    origin: float,
    horizon: float,
    stopping: Sequence[Solution],
    continuing: Sequence[Solution],
    least: float = 0,
) -> HorizonEffect:
    """Each has a solution for each technology. Differences count against at least `least` MW."""
    t = np.linspace(0, horizon, _TIMES + 1)
    differs = np.zeros(len(t), bool)
    for one, other in zip(stopping, continuing, strict=True):
        size = np.maximum(reference_capacity(np.maximum(one.capacity(t), other.capacity(t))), least)
        differs |= np.abs(other.ordered(t) - one.ordered(t)) > NOTICEABLE * size
    if not differs.any():
        return HorizonEffect(None, None)
    since = float(t[max(int(differs.argmax()) - 1, 0)])
    at_the_end = _compared(
        *(sum(float(each.capacity(horizon)) for each in side) for side in (stopping, continuing))
    )
    return HorizonEffect(
        since,
        f"Nothing is earned after the horizon, which distorts building from about year "
        f"{origin + since:.1f} on and leaves capacity {at_the_end} at the end. {_REMEDY}",
    )


def _compared(stopping: float, continuing: float) -> str:
    if abs(stopping - continuing) <= NOTICEABLE * continuing:
        return "about the same"
    if continuing <= 0:
        return "higher"
    change = stopping / continuing - 1
    return f"{abs(change):.0%} {'lower' if change < 0 else 'higher'}"


def _rough(scenario: Scenario, settings: Settings, start: Solution | None) -> Solution:
    request = prepare(scenario, replace(settings, method="collocation", tolerance=_CUT_OFF))[1]
    request, fleet = replace(request, tolerance=_ROUGH), request.market.cohorts
    cohorts, mesh = fleet.compressed(_COHORTS * len(np.unique(fleet.groups))), collocation.first_mesh(request)
    if start is not None and start.paths is not None:
        with suppress(NotConverged):  # too far from it after all: start cold
            return collocation.refine(request, cohorts, mesh, start)
    return collocation.refine(request, cohorts, mesh, None)
