"""Whether the margins that the solvers use are the slopes of profit.

The residuals and shooting take those formulas on trust. Exploitability does not, but it grows with the square
of an error, and so misses a small one.
"""

from typing import Any

import numpy as np

from capexopt.checks.valuation import changed_plan, profit_slope
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.equations.market import Market
from capexopt.equations.producer import Holding, Producer
from capexopt.equations.rents import LocalRents
from capexopt.equations.scales import IMAGINARY_STEP, Scales
from capexopt.equations.solution import Check, Solution

_ROUNDING = 1e-7  # both sides are exact, but for what large terms lose as they cancel
_LOST = 1e-6  # of a MW's sales: rounding loses less than this times _ROUNDING of them
_THINNED = 10  # of a grid's sizes every tenth is enough, as the formulas are the same for all
_ADVICE = "The solver's equations do not fit this scenario's profit. Please report the scenario."


def margins_check(error: float) -> Check:
    return Check("margins", error, _ROUNDING, _ADVICE)


def margin_error(market: Market, solution: Solution, scales: Scales) -> float:
    """The largest at the solver's points, as a share of the slope itself and of what a MW costs."""
    producer = _at_the_points(market, solution)
    # As capacity nears zero an inverse price has no bound, and a contract cancels it.
    yearly = scales.cost / market.horizon + _LOST * np.abs(producer.now.hours * producer.price)
    used = {"capacity": producer.margin} | {each: producer.paid(each) for each in market.vintages}
    if market.foresees_learning:
        used["experience"] = producer.learning_margin
    errors = [_gap(margin, profit_slope(producer, base), yearly) for base, margin in used.items()]
    return float(
        np.max([*errors, _gap(-producer.marginal_cost, profit_slope(producer, "orders"), scales.cost)])
    )


def _at_the_points(market: Market, solution: Solution) -> Producer:
    if (paths := solution.paths) is not None:
        return paths.producers(market, paths.nodes)
    field = solution.field
    assert field is not None
    t, some = np.nextafter(field.times[1:, None], 0), np.s_[1:, ::_THINNED]
    own = Holding(field.capacity[some], field.build_rate[some])
    return Producer(market.conditions(t), own, solution.totals(t))


def market_power_error(solution: HourlySolution, place: int, scales: Scales) -> float:
    """The same for one technology of an hourly market, by the profit on all that each firm holds."""
    paths = solution.parts[place].paths
    assert paths is not None
    t, local = paths.nodes, solution.rents.at(paths.nodes[:, None])
    bend = local.bend(place, list(np.moveaxis(solution.state(t[:, None]), -1, 0)))
    used = paths.producers(solution.seen_by(place), t).margin - bend
    profits = [
        sum(_profit_with_more(local, place, held, producer) for held, producer in firm.items())
        for firm in solution.holdings(place, solution.rents, t, paths.cohorts)
    ]
    slopes = np.imag(np.concatenate(profits, axis=-1)) / np.imag(IMAGINARY_STEP)
    return _gap(used, slopes, scales.cost / solution.market.horizon)


def _profit_with_more(local: LocalRents, place: int, held: int, producer: Producer) -> Any:
    """The profit on one holding, once its firm has a little more of the technology at `place`."""
    now, rent = producer.now, local.gradient[held]
    more_rent = local.slopes[held][place] * IMAGINARY_STEP
    hours = now.hours + local.yield_slopes[held][place] * IMAGINARY_STEP
    rise = 1j * np.imag((rent + more_rent) / hours)  # of the capture price
    payments = tuple(
        each._replace(factor=each.factor * hours / now.hours) if each.on_output else each
        for each in now.payments
    )
    now = now._replace(coefficients=(producer.price + rise, 0.0), payments=payments)
    moved = changed_plan(
        Producer(now, producer.own, producer.totals), "capacity", IMAGINARY_STEP * (held == place)
    )
    # Payments follow the capture price. What the market itself pays, with any subsidy to bids, is the rent.
    return moved.profit + (more_rent - now.hours * rise) * producer.own.capacity


def _gap(used: Any, slope: np.ndarray, usual: Any) -> float:
    return float((np.abs(used - slope) / (np.abs(slope) + usual)).max())
