"""The checks of an hourly answer. Each technology is a market of its own, given what the others do."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from capexopt import progress
from capexopt.checks.deviations import best_deviations, capacity_by_quadrature
from capexopt.checks.dispatch import DISPATCH_ERROR
from capexopt.checks.margins import margin_error, margins_check, market_power_error
from capexopt.checks.prices import bids, certificates_in_bids, price_dates
from capexopt.checks.residuals import (
    Errors,
    complementarity,
    order_limit_errors,
    policy_violations,
    residuals,
)
from capexopt.checks.valuation import gains, knots_of, order_values, profit_scale
from capexopt.checks.verdict import BEST_RESPONSE, COARSE, COMPLEMENTARITY
from capexopt.equations.curves import inside, joined, subdivided
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.equations.rents import Rents
from capexopt.equations.scales import Scales, reference_capacity
from capexopt.equations.solution import Check, Solution
from capexopt.scenario.policies.base import Limit
from capexopt.scenario.policies.capacity_target import CapacityTarget
from capexopt.scenario.policies.emissions_cap import EmissionsCap
from capexopt.scenario.policies.renewable_share import RenewableShare
from capexopt.scenario.values import value_in

_ALLOWANCE = 10  # tolerances, for what a single year of hours gives: it has bends that capacity smooths out
_BETWEEN = np.array([0.4, 0.82])  # of an element: midway between its Radau points
_CLOSELY = (np.arange(8) + 0.5) / 8  # of an element
_UNCONFIRMED = "Dispatches at other times do not confirm the answer. Ask for a smaller tolerance."
_NO_EQUILIBRIUM = "An owner gains by a change of plan. Ask for a smaller tolerance."
_NOT_CONCAVE = " Or weaken the learning, economies of scale or contracts for a term of {}."


def changes_between(first: HourlySolution, second: HourlySolution, t: np.ndarray) -> np.ndarray:
    """By technology, the relative difference in capacity, as far as it matters."""
    changes = []
    for one, other in zip(first.parts, second.parts, strict=True):
        size = np.maximum(reference_capacity(one.capacity(t)), first.market.least_capacity)
        changes.append(first.market.relevance(t) * np.abs(one.capacity(t) - other.capacity(t)) / size)
    return np.array(changes)


def change_between(first: HourlySolution, second: HourlySolution) -> float:
    return float(changes_between(first, second, subdivided(first.mesh.edges, 2)).max())


def hourly_errors(solution: HourlySolution, scales: Sequence[Scales]) -> Errors:
    """The residuals of every technology's equations, and how far limits, targets and shares are broken."""
    errors, least = [], solution.market.least_capacity
    for k, part in enumerate(solution.parts):
        assert part.paths is not None
        market = solution.seen_by(k)
        errors += [
            residuals(market, part.paths, scales[k], least),
            *order_limit_errors(market, part, scales[k]),
        ]
    for name, policy in solution.market.policies.items():
        if isinstance(policy, Limit | CapacityTarget):
            errors.append(_limit_errors(solution, name, policy, scales))
        elif isinstance(policy, RenewableShare):
            errors.append(_share_errors(solution, name, policy))
    return Errors.together(errors)


def _share_errors(solution: HourlySolution, name: str, policy: RenewableShare) -> Errors:
    """A share is imposed only at the mesh's points. Where it is missed between them, capacity is too."""
    t = inside(solution.mesh.edges, _BETWEEN)
    rents, state = solution.rents.at(t), list(np.moveaxis(solution.bid_state(t), -1, 0))
    gradient = np.stack([rents.at_state(place, state) for place in range(len(state))], axis=-1)
    return Errors(t.ravel(), _standard_error(solution, name, policy, t, gradient).ravel())


def _limit_errors(solution: HourlySolution, name: str, policy: Any, scales: Sequence[Scales]) -> Errors:
    places = solution.market.places_of(policy)
    market = copy(solution.accounts_of(places[0]))
    market.constraints = {name: policy}
    return policy_violations(market, solution.together(places), scales[places[0]])


def check_hourly(solution: HourlySolution, scales: Sequence[Scales], tolerance: float) -> Iterator[Check]:
    """All but `against_fresh_rents` and `best_response`, which the method runs, as it refines by them."""
    progress.tick("checking")
    fresh = solution.fresh
    assert fresh is not None
    samples = [*solution.rents.samples, *fresh.samples, *solution.shown.values()]
    samples += solution.reported.samples if solution.reported else ()
    for name in samples[0].errors:
        worst = max(sample.errors[name] for sample in samples)
        yield Check(
            name, worst, DISPATCH_ERROR, "The dispatch stopped short. Check the units of the supply table."
        )
    yield Check("equation residual", hourly_errors(solution, scales).largest, tolerance, COARSE)
    yield bids(solution)
    if solution.market.of_kind(RenewableShare):
        yield certificates_in_bids(solution, _ALLOWANCE * tolerance)
    yield from price_dates(solution.market.policies, solution.transfers, solution.market.origin)
    paired, summed, margins = [], [], []
    for k, part in enumerate(solution.parts):
        paths, market = part.paths, solution.seen_by(k, fresh)
        assert paths is not None
        paired.append(complementarity(solution.seen_by(k), paths, scales[k]))
        margins.append(margin_error(solution.accounts_of(k), part, scales[k]))
        if market.game.market_power:
            margins.append(market_power_error(solution, k, scales[k]))
        if not market.ageless or market.vintages:
            summed.append(capacity_by_quadrature(market, paths))
    yield margins_check(float(np.max(margins)))
    yield Check(
        "complementarity", max(paired), COMPLEMENTARITY, "The solver stopped short. Try another route."
    )
    if summed:
        yield Check("capacity by quadrature", max(summed), tolerance, COARSE)


def best_response(solution: HourlySolution, scales: Sequence[Scales], tolerance: float) -> Check:
    """For games with market power."""
    gain = 0.0
    for k, part in enumerate(solution.parts):
        assert part.paths is not None
        gain += best_deviations(solution.seen_by(k, solution.fresh), part.paths, scales[k]).sum()
    return Check(BEST_RESPONSE, gain / _profit(solution), tolerance, _against_gains(solution))


def against_fresh_rents(solution: HourlySolution, tolerance: float) -> Iterator[Check]:
    yield Check(
        "marginal value", _marginal_value_errors(solution).largest, _ALLOWANCE * tolerance, _UNCONFIRMED
    )
    if len(missed := _missed_after_dates(solution).values):
        yield Check("rents after dates", float(missed.max()), _ALLOWANCE * tolerance, _UNCONFIRMED)
    if broken := _standard_errors(solution):
        yield Check("share and emissions", float(np.max(broken)), _ALLOWANCE * tolerance, _UNCONFIRMED)
    if (off_cap := _off_cap_where_it_turns(solution)).any():
        yield Check("emissions where a cap turns", float(off_cap.max()), tolerance, _UNCONFIRMED)
    gain = gains_by_element(solution, solution.fresh)[0].sum() / _profit(solution)
    yield Check("exploitability", float(gain), tolerance, _against_gains(solution))


def unseen_rents(solution: HourlySolution, tolerance: float) -> np.ndarray:
    """The ends of the spans after dates in which more dispatches are needed."""
    errors = _missed_after_dates(solution)
    return errors.times[errors.values > _ALLOWANCE * tolerance]


def _missed_after_dates(solution: HourlySolution) -> Errors:
    """What a rent could earn that jumps on a date and is gone by the next dispatch, as a share of the cost.

    A jump at the very start is left out, as no earlier order could earn it.
    """
    fresh, ends, missed = solution.fresh, [], []
    assert fresh is not None
    for date, sample in solution.shown.items():
        if date > 0 and date in fresh.edges:
            local, end = fresh.at(date), fresh.times[fresh.times > date].min()
            gaps = [
                abs(sample.gradient[k] - local.at_state(k, sample.state.tolist()))
                / each.costs(date).install_cost
                for k, each in enumerate(solution.market.markets)
            ]
            ends.append(end)
            missed.append(max(gaps) * (end - date) / 2)
    return Errors(np.array(ends), np.array(missed))


def _against_gains(solution: HourlySolution) -> str:
    names = [each.name for each in solution.market.markets if each.may_be_non_concave]
    return _NO_EQUILIBRIUM + (_NOT_CONCAVE.format(" and ".join(names)) if names else "")


def misvalued_technologies(solution: HourlySolution, tolerance: float) -> list[int]:
    """The places of those whose marginal value fails its check."""
    errors = (
        _value_errors(solution.seen_by(k, solution.fresh), part) for k, part in enumerate(solution.parts)
    )
    return [k for k, each in enumerate(errors) if each.largest > _ALLOWANCE * tolerance]


def standards_missed(solution: HourlySolution, tolerance: float) -> np.ndarray:
    """By element of the fresh dispatches, whether a share or a cap fails its check there."""
    assert solution.fresh is not None
    none = np.zeros((len(solution.fresh.edges) - 1, len(solution.fresh.fractions)))
    missed = np.max([none, *_standard_errors(solution)], axis=(0, 2)) > _ALLOWANCE * tolerance
    return np.asarray(missed | (_off_cap_where_it_turns(solution) > tolerance))


def where_caps_turn(solution: HourlySolution) -> np.ndarray:
    """Times in the elements where a cap on emissions starts or stops binding. Its price can ring there."""
    t = inside(solution.rents.edges, _CLOSELY)
    capped = solution.is_capped(t)
    return t[capped.any(axis=1) & ~capped.all(axis=1) & (t[:, 0] < solution.market.horizon)]


def _off_cap_where_it_turns(solution: HourlySolution) -> np.ndarray:
    """By element: what the dispatches at those times miss the cap by, as a share of it over the horizon."""
    edges, t = solution.rents.edges, where_caps_turn(solution)
    missed, elements = np.zeros(len(edges) - 1), np.searchsorted(edges, t[:, 0]) - 1
    if len(t):
        gradient = np.array([[solution.shown[time].gradient for time in row] for row in t.tolist()])
        caps = solution.market.of_kind(EmissionsCap).items()
        faults = [_standard_error(solution, name, policy, t, gradient) for name, policy in caps]
        missed[elements] = np.max([0 * t, *faults], axis=0).mean(axis=1)
    return np.asarray(missed * np.diff(edges) / solution.market.horizon)


def misvalued_closings(solution: HourlySolution, tolerance: float) -> np.ndarray:
    """When the plants close whose value fails its check, if they do."""
    errors = _marginal_value_errors(solution)
    return errors.times[(errors.values > _ALLOWANCE * tolerance) & (errors.times < solution.market.end)]


def gains_by_element(solution: HourlySolution, rents: Rents | None) -> np.ndarray:
    """What all producers could gain at most, in money, by other orders in each element of the mesh.

    A second row holds the same gains by the element in which those orders arrive.
    """
    edges = solution.mesh.edges
    found = np.zeros((2, len(edges) - 1))
    for k, part in enumerate(solution.parts):
        if part.paths:
            market = solution.seen_by(k, rents)
            t, gain = gains(market, part, part.paths)
            found += [np.histogram(each, edges, weights=gain)[0] for each in (t, t + market.plants.lead_time)]
    return found


def _profit(solution: HourlySolution) -> float:
    """The scale of all technologies' profits, at the fresh rents."""
    parts = enumerate(solution.parts)
    return sum(profit_scale(solution.accounts_of(k, solution.fresh), part) for k, part in parts)


def _marginal_value_errors(solution: HourlySolution) -> Errors:
    parts = enumerate(solution.parts)
    return Errors.together([_value_errors(solution.seen_by(k, solution.fresh), part) for k, part in parts])


def _value_errors(market: Any, part: Solution) -> Errors:
    """How far u is from the sum of the fresh rents, as a share of u or of the cost, by when its plants close.

    It is read for the plants that arrive as an element starts. Within one, the residual bounds its error.
    """
    paths = part.paths
    assert paths is not None
    # The dates are needed too, as u jumps where a contract closes to new orders.
    edges = joined(market.dates(), [paths.build_rate.x - market.plants.lead_time])
    t = inside(edges, np.zeros(1))
    summed = order_values(
        market, edges, knots_of(market, part), paths.cohorts, partial(paths.producers, market)
    )
    summed = summed[:, :1]
    size = np.maximum(np.abs(summed), market.costs(t[..., None]).install_cost)
    errors = market.relevance(t)[..., None] * np.abs(summed - paths.marginal_value(t)) / size
    return Errors(edges[:-1] + market.plants.lead_time + market.plants.life, errors.max(axis=(1, 2)))


def _standard_errors(solution: HourlySolution) -> list[np.ndarray]:
    standards = solution.market.of_kind(RenewableShare) | solution.market.of_kind(EmissionsCap)
    fresh = solution.fresh
    assert fresh is not None
    t, gradient = inside(fresh.edges, fresh.fractions), fresh.values("gradient")
    return [_standard_error(solution, name, policy, t, gradient) for name, policy in standards.items()]


def _standard_error(
    solution: HourlySolution, name: str, policy: Any, t: np.ndarray, gradient: np.ndarray
) -> np.ndarray:
    """By how much it is broken while its price is below any buyout, or slack while it has a price."""
    market = solution.market
    price = next(each.flow for each in solution.transfers if each.policy == name)(t) / market.reference_price
    year, load, room = market.year(t), market.yearly_load(t), np.inf
    if isinstance(policy, RenewableShare):
        outputs = gradient[..., len(market.markets) + np.array(market.places_of(policy))]
        surplus = outputs.sum(axis=-1) / load - value_in(policy.share, year)
        if policy.buyout is not None:
            room = value_in(policy.buyout, year) / market.reference_price - price
    else:
        limit = value_in(policy.limit, year)
        surplus = (limit + gradient[..., -1]) / np.maximum(limit, 0.01 * load)
    fault = np.maximum(np.minimum(-surplus, room), np.minimum(surplus, price))
    return np.asarray(fault * policy.in_force(t, market.origin) * market.relevance(t))
