"""Whether the prices in an answer are ones that the scenario allows. No finer mesh would mend these."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from capexopt.equations.conditions import Transfer
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.equations.market import SAME_TIME
from capexopt.equations.solution import Check
from capexopt.scenario.policies.base import LastingPolicy, Policy
from capexopt.scenario.policies.carbon_price import CarbonPrice
from capexopt.scenario.policies.renewable_share import RenewableShare
from capexopt.scenario.values import value_in

_ROUNDING = 1e-6  # of a price, as IPOPT leaves it
_ADVICE = "The solver's model does not state a policy as the scenario does. Please report the scenario."


def price_dates(
    policies: Mapping[str, Policy], transfers: Iterable[Transfer], origin: float
) -> Iterator[Check]:
    """The largest price of a constraint while it is not in force, as a share of its largest at any time."""
    prices = [each for each in transfers if each.enforces and each.policy in policies]
    if prices:
        stray = max(_out_of_force(policies[each.policy], each, origin) for each in prices)
        yield Check("price dates", stray, _ROUNDING, _ADVICE)


def _out_of_force(policy: Any, price: Transfer, origin: float) -> float:
    start, end = policy.window(origin) if isinstance(policy, LastingPolicy) else (policy.year - origin,) * 2
    knots = price.flow.x  # type: ignore[attr-defined]
    middles, dates = (knots[1:] + knots[:-1]) / 2, np.array(list(price.lumps))
    shares = [0.0]
    for t, amounts in ((middles, price.flow(middles)), (dates, list(price.lumps.values()))):
        sizes, outside = np.abs(amounts), (t < start - SAME_TIME) | (t > end + SAME_TIME)
        if sizes[outside].any():
            shares.append(float(sizes[outside].max() / sizes.max()))
    return max(shares)


def bids(solution: HourlySolution) -> Check:
    """How far the hours were cleared at other subsidies and carbon prices than are paid, in reference prices.

    A certificate lowers bids by no more than its price, which is at most its buyout.
    """
    market, t = solution.market, np.nextafter(solution.mesh.times, 0)
    *subsidies, carbon = solution.policy_state(t).T
    taxes = sum(market.carbon_price(each, t) for each in market.of_kind(CarbonPrice).values())
    allowances = sum(each.flow(t) for each in solution.transfers if each.on == "emissions")
    errors = [np.abs(carbon - taxes - allowances)]
    for place, subsidy in enumerate(subsidies):
        paid, certificates = _paid_on_bids(solution, place, t)
        errors += [paid - subsidy, subsidy - paid - certificates]
    for each in solution.transfers:
        policy = market.policies.get(each.policy)
        if isinstance(policy, RenewableShare) and policy.buyout is not None:
            errors.append(each.flow(t) - value_in(policy.buyout, market.year(t)))
    return Check("bids", float(np.max(errors)) / market.reference_price, _ROUNDING, _ADVICE)


def certificates_in_bids(solution: HourlySolution, allowed: float) -> Check:
    """A part of a certificate may stay out of bids only if nothing is curtailed, so that it moves no hour.

    The lesser counts: that part in reference prices, or the curtailment as a share of load.
    """
    market, fresh = solution.market, solution.fresh
    assert fresh is not None
    t, errors = fresh.times, []
    for k in {k for share in market.of_kind(RenewableShare).values() for k in market.places_of(share)}:
        left_out = sum(_paid_on_bids(solution, k, t)) - solution.policy_state(t)[:, k]
        curtailed = [(each.available[k] - each.yields[k]) * each.state[k] for each in fresh.samples]
        errors.append(np.minimum(left_out / market.reference_price, curtailed / market.yearly_load(t)))
    return Check(
        "certificates in bids", float(np.max(errors * market.relevance(t), initial=0)), allowed, _ADVICE
    )


def _paid_on_bids(solution: HourlySolution, place: int, t: np.ndarray) -> tuple[Any, Any]:
    """The subsidies and the certificates that one technology gets for each MWh that it makes."""
    technology = solution.accounts_of(place)
    paid = [each for each in technology.transfers if technology.is_bid(each) and not each.only_takes]
    return (
        sum(each.sign * each.flow(t) for each in paid if not each.enforces),
        sum(each.sign * each.flow(t) for each in paid if each.enforces),
    )
