"""Each producer's true best response, by a search over its whole plan, with profit summed by quadrature.

This uses neither the marginal values nor the paper's capacity y. A plan is the reported one, of which any
share is dropped in each of some steps, plus any constant building in them. It keeps the limits and
targets of the scenario and of users' blocks, given the others' plans.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import LinearConstraint, minimize

from capexopt import progress
from capexopt.checks.valuation import changed_plan, profit_slope, quadrature, windows_of
from capexopt.equations.ages import Window
from capexopt.equations.curves import fitted, joined, subdivided
from capexopt.equations.market import Market
from capexopt.equations.paths import Paths
from capexopt.equations.producer import Holding, Producer, Totals
from capexopt.equations.scales import Scales, reference_capacity
from capexopt.equations.solution import BlockLimit
from capexopt.scenario.policies.capacity_target import CapacityTarget
from capexopt.scenario.values import value_in

_STEPS = 30  # over the horizon
_STEPS_AFTER = 10  # in a market that continues
_FEW = 8  # up to so many cohorts are all searched
_FEW_WITH_SCALE = 32  # the same where size lowers cost, so that one owner may gain while its like does not
_SPREAD = 6  # cohorts of a larger fleet; each stands for those that build about as much
_FEW_GROUPS = 3  # up to so many groups of owners are each searched like a fleet; more would take too long
_MOST_ITERATIONS = 60
_MOST_ROWS = 300  # times at which a search keeps one limit
_NO_GAIN = 1e-10  # scaled


def needs_search(market: Market) -> bool:
    """Whether profit may not be concave, so that a plan that is best nearby need not be best of all."""
    technology = market.scenario.technology
    reacts = any(transfer.reacts_to for transfer in market.transfers)
    bent = technology.economies_of_scale or market.foresees_learning or market.scenario.price.kind == "table"
    return market.game.market_power and bool(reacts or bent or market.plants.has_delays or market.vintages)


def _standing(
    window: Window, paths: Paths, t: np.ndarray, first: Any, last: Any
) -> tuple[np.ndarray, np.ndarray]:
    """The MW in a window at the times `t` from orders between `first` and `last`.

    The two are for the reported orders of each cohort, and for 1 MW/year.
    """
    ordered = t - window.lead_time
    low = np.clip(np.maximum(ordered - window.life, max(window.start, 0)), first, last)
    high = np.maximum(np.clip(np.minimum(ordered, window.end), first, last), low)
    wear, edges = window.wear, paths.build_rate.x
    edges = subdivided(edges, 2 + (wear * np.diff(edges)).astype(int))  # so that wear is mild in each part
    grown = fitted(edges, lambda s: paths.build_rate(s) * np.exp(wear * s)[..., None]).antiderivative()
    reported = np.exp(-wear * ordered)[..., None] * (grown(high) - grown(low))
    if not wear:
        return reported, high - low
    return reported, np.exp(-wear * np.maximum(ordered - high, 0)) * -np.expm1(-wear * (high - low)) / wear


def capacity_by_quadrature(market: Market, paths: Paths) -> float:
    """How far total capacity, and the part with support for a term, are from plain sums over past orders."""
    t, weights = subdivided(paths.capacity.x, 3), paths.cohorts.weights
    total = paths.capacity(t) @ weights
    reported = [(market.plants, total - market.unavoidable(t))]
    reported += [(vintage, mw @ weights) for vintage, mw in paths.covered(market, t).items()]
    gaps = [mw - _standing(window, paths, t, 0, market.end)[0] @ weights for window, mw in reported]
    return float((market.relevance(t) * np.abs(gaps) / reference_capacity(total)).max())


def best_deviations(
    market: Market, paths: Paths, scales: Scales, limits: Sequence[BlockLimit] = ()
) -> np.ndarray:
    """By cohort, the money that its producers would gain, each by the best plan that three searches find."""
    searched, stand_in = np.unique(_stand_ins(market, paths), return_inverse=True)
    after = market.horizon + (market.end - market.horizon) * np.linspace(0, 1, _STEPS_AFTER + 1) ** 2 / 2
    bounds = joined(np.linspace(0, market.end, 2), [np.linspace(0, market.horizon, _STEPS + 1), after])
    bounds = bounds[:-1] if market.continues else bounds  # the far end is no part of the answer
    if limits:  # they are known only at the points of each element, between which a shorter step could hide
        edges = paths.build_rate.x
        bounds = np.unique(edges[np.abs(edges - bounds[:, None]).argmin(axis=1)])
    with np.errstate(all="ignore"):
        gains = [_Plans(market, paths, place, bounds, scales).best_gain(limits) for place in searched]
    return np.asarray(paths.cohorts.weights * np.array(gains)[stand_in])


def _stand_ins(market: Market, paths: Paths) -> np.ndarray:
    """For each cohort, the place of the one that is searched for it: in its own group, if groups are few."""
    cohorts = paths.cohorts
    if len(cohorts) <= (_FEW_WITH_SCALE if market.scenario.technology.economies_of_scale else _FEW):
        return np.arange(len(cohorts))
    ordered = paths.ordered(paths.ordered.x[-1])
    ranked = np.lexsort([paths.surplus(market, paths.nodes).max(axis=0), ordered])
    few = len(names := np.unique(cohorts.groups)) <= _FEW_GROUPS
    groups = [ranked[cohorts.groups[ranked] == name] for name in names] if few else [ranked]
    places = np.empty(len(cohorts), int)
    for members in groups:
        ranks, searched = np.arange(len(members)), _searched(ordered[members])
        nearest = searched[np.abs(ranks[:, None] - searched).argmin(axis=1)]
        places[members] = members[nearest]
    return places


def _searched(ordered: np.ndarray) -> np.ndarray:
    """Places among cohorts that are ranked by the MW that they order, and the idle by how near they come.

    The likeliest to gain are those beside the start of building, and beside the widest gap between plans.
    """
    spread = np.linspace(0, len(ordered) - 1, _SPREAD).round().astype(int)
    borders = np.array([np.count_nonzero(ordered <= 0), np.diff(ordered, prepend=ordered[0]).argmax()])
    return np.unique(np.clip([*spread, *borders, *(borders - 1)], 0, len(ordered) - 1))


def _largest_market(market: Market) -> float:
    """A tenth of the capacity at which the price first covers no more than the operating cost."""
    now, sizes = market.inputs(np.zeros(1)), np.geomspace(1e-6, 1e9, 61)
    pays = now.price(sizes) > now.operating_cost
    return 0.0 if pays.all() else float(sizes[pays.argmin()]) / 10


class _Plans:
    """One producer's plans, as the share dropped in each step and then the building added in each."""

    def __init__(self, market: Market, paths: Paths, place: int, bounds: np.ndarray, scales: Scales) -> None:
        windows = windows_of(market)
        delays = {
            0.0,
            *(d for each in windows.values() for d in (each.lead_time, each.lead_time + each.life)),
        }
        shifted = [edges + delay for delay in delays for edges in (bounds, market.dates())]
        t, weights = (
            each.ravel() for each in quadrature(joined(paths.capacity.x, [paths.build_rate.x, *shifted]))
        )
        cohort, everyone = paths.cohorts.only(place), paths.producers(market, t)
        own, column = everyone.own, t[:, None]
        covered = {vintage: (mw + 0 * own.capacity)[:, [place]] for vintage, mw in own.covered.items()}
        holding = Holding(own.capacity[:, [place]], own.build_rate[:, [place]], covered, cohort.cost_factors)
        self.reported = Producer(market.conditions(column, cohort), holding, Totals(*everyone.totals))
        self.discount = weights * np.exp(-cohort.discount_rates * t)
        built = max(
            float(weights @ everyone.totals.build_rate[:, 0]),
            everyone.totals.capacity.max(),
            scales.capacity,
            _largest_market(market),
        )
        self.unit = built / market.end  # MW/year: one producer does all the building there is

        self.paths, self.place, self.bounds, effects = paths, place, bounds, self._effects
        self.effects: dict[Any, np.ndarray] = {base: effects(window, t) for base, window in windows.items()}
        self.effects["orders"] = effects(None, t)
        dates = market.dates()
        once = market.lumps_at(dates, cohort)[:, 0] * np.exp(-cohort.discount_rates * dates)
        self.one_off = once @ effects(market.plants, dates)
        self.money = float(self.discount @ np.abs(self.reported.install_cost[:, 0])) * self.unit
        self.sizes = (
            np.sqrt(self.discount @ self.effects["orders"] ** 2 / (self.discount.sum() * self.unit**2)) + 1e-9
        )
        self.limits: list[LinearConstraint] = []
        if market.game.name == "nash":  # in the other games one producer does not move the totals
            for policy in market.constraints.values():
                if isinstance(policy, CapacityTarget):
                    year = np.array([policy.year - market.origin])
                    room = paths.capacity(year) @ paths.cohorts.weights - policy.capacity
                    self._keep(-effects(market.plants, year), room)
                    continue
                total = getattr(everyone.totals, policy.bounds)[:, 0]
                effect = self.effects["capacity" if policy.bounds == "capacity" else "orders"]
                in_force = policy.in_force(t, market.origin)
                self._keep(effect[in_force], (value_in(policy.limit, market.year(t)) - total)[in_force])

    def _effects(self, window: Window | None, times: np.ndarray) -> np.ndarray:
        """Of each part of a plan on the MW in a window at some times, or without one on the build rate."""
        first, last, column = self.bounds[:-1], self.bounds[1:], times[:, None]
        if window is None:
            in_step = (column > first) & (column <= last)
            rate = self.paths.build_rate(np.nextafter(times, 0))[:, [self.place]]
            return np.hstack([-rate * in_step, self.unit * in_step])
        reported, constant = _standing(window, self.paths, column, first, last)
        return np.hstack([-reported[..., self.place], self.unit * constant])

    def _keep_block_limit(self, limit: BlockLimit) -> None:
        used = np.zeros((len(limit.room), len(self.sizes)))
        for part in limit.parts:
            if part.cohort in (None, self.place):
                producers = 1 if part.cohort is None else self.paths.cohorts.weights[self.place]
                used -= part.slopes @ self._effects(part.window, part.times) / producers
        moved = used.any(axis=1)
        self._keep(used[moved], limit.room[moved])

    def _keep(self, effect: np.ndarray, room: np.ndarray) -> None:
        """Plans may use `room` and no more. Of many rows, the tightest among each few stands for them."""
        parts = np.array_split(np.arange(len(room)), _MOST_ROWS)
        rows = [part[room[part].argmin()] for part in parts if len(part)]
        if rows:
            slopes = effect[rows] / self.sizes
            size = np.abs(slopes).max() or 1.0
            self.limits.append(LinearConstraint(slopes / size, ub=np.maximum(room[rows], 0) / size))

    def _within_limits(self, scaled: np.ndarray) -> bool:
        return all((each.A @ scaled <= each.ub).all() for each in self.limits)

    def loss(self, scaled: np.ndarray) -> tuple[float, np.ndarray]:
        """The profit given up against the reported plan, and its gradient, both scaled."""
        progress.tick()
        plan, producer = scaled / self.sizes, self.reported
        for base, effect in self.effects.items():
            producer = changed_plan(producer, base, (effect @ plan)[:, None])
        gain = self.discount @ (producer.profit - self.reported.profit)[:, 0] + self.one_off @ plan
        if not np.isfinite(gain):
            return 1.0, np.zeros_like(plan)
        slopes = sum(
            (self.discount * profit_slope(producer, base)[:, 0]) @ effect
            for base, effect in self.effects.items()
        )
        return -gain / self.money, -(slopes + self.one_off) / self.sizes / self.money

    def best_gain(self, block_limits: Sequence[BlockLimit]) -> float:
        """From the reported plan, from one with hardly any building, and from one with far more."""
        for limit in block_limits:
            self._keep_block_limit(limit)
        steps = len(self.sizes) // 2
        bounds = [(0, size) for size in self.sizes[:steps]] + [(0, None)] * steps
        search = partial(minimize, self.loss, jac=True, bounds=bounds)
        options = {"maxiter": _MOST_ITERATIONS, "ftol": 1e-10}
        losses = []
        for start in ((0, 0), (0.99, 0), (0, 2)):
            best = search(np.repeat(start, steps) * self.sizes, options=options | {"gtol": 1e-9})
            if best.fun < -_NO_GAIN and not self._within_limits(best.x):  # the slower search is seldom needed
                best = search(best.x, method="SLSQP", constraints=self.limits, options=options)
            losses.append(best.fun)
        return self.money * max(0.0, -min(losses))
