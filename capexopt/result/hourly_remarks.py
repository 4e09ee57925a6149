"""Notes on an hourly answer as a whole, beside those on each technology."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from capexopt.equations.hourly import HourlyMarket
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.result.data import IDLE, LEAST_MEAN_PRICE
from capexopt.result.remarks import on_brief_prices, on_later_prices
from capexopt.scenario.policies.carbon_price import CarbonPrice
from capexopt.scenario.policies.emissions_cap import EmissionsCap
from capexopt.scenario.policies.renewable_share import RenewableShare
from capexopt.scenario.units import HOURS_A_YEAR
from capexopt.scenario.values import value_in
from capexopt.tables.cells import fold, listing

_MUCH_CYCLING = 0.02  # of a store's discharge; less hardly shows in its figures
_LEAST_DISCHARGE = 0.01  # of the hours, at the least capacity that counts: below it, cycling is rounding
_FEW_HOURS = 0.1  # of the hours, at the least capacity that counts: a smaller output hardly shows
_NO_PLANTS = 0.05  # of the least capacity that counts: with less, no gap in energy reaches a note
_ROUGH = 0.05  # of a technology's largest output; under such a gap, yearly energy stays within 3%
_AT_BUYOUT = 0.99  # of it: such a price is held there, and owes nothing to the mesh
_MISSED = 0.005  # of load: a share that is met can seem so far off in a single dispatch
_SPIKE = 4  # times a price's mean over the year around it, so that it lasts three months at most
_SOME_PRICE = 0.1  # of the reference price: a dip in a lower one hardly shows


def hourly_remarks(solution: HourlySolution) -> Iterator[str]:
    market = solution.market
    if taxes := " and ".join(market.of_kind(CarbonPrice)):
        for cap in market.of_kind(EmissionsCap):
            yield f"The price of {cap} comes on top of {taxes}. The path of the carbon price shows their sum."
    if market.continues:  # every other price is noted with the technologies that it falls on
        yield from on_later_prices(market, (each for each in solution.transfers if each.on == "emissions"))
    yield from _on_firms(market)
    yield from _on_costs_of_capital(market)
    yield from _on_cycling(solution)
    yield from _on_rough_output(solution)
    yield from _on_first_plants(solution)
    yield from _on_low_prices(solution)
    yield from _on_buyouts(solution)
    yield from _on_spikes(solution)
    shares = market.of_kind(RenewableShare)
    others = (each for each in solution.transfers if each.policy not in shares)
    yield from on_brief_prices(market.markets, others)


def _on_firms(market: HourlyMarket) -> Iterator[str]:
    """Portfolios form only by equal names, and a slip in one changes what the firm builds."""
    named = [each for each in market.markets if each.scenario.fleet.owners]
    if market.game.name != "nash" or len(named) < 2:
        return
    spellings, fleets = defaultdict[str, set[str]](set), defaultdict[str, set[str]](set)
    for each in named:
        for name in filter(each.is_name, each.scenario.fleet.owners or ()):
            spellings[key := fold(name.removesuffix(".0"))].add(name)
            fleets[key].add(each.name)
    if apart := [sorted(names) for key, names in spellings.items() if min(len(names), len(fleets[key])) > 1]:
        yield (
            f"Names that nearly match count as different firms: {listing(map(' and '.join, apart), 3)}. "
            "Spell a firm alike in all fleets, so that it reckons with its whole portfolio."
        )
    elif not market.portfolios:
        yield (
            "No owner's name stands in two fleets, so no firm reckons with a portfolio. Numbers in the index "
            "of a pandas Series are no names; its to_dict() makes them so."
        )


def _on_costs_of_capital(market: HourlyMarket) -> Iterator[str]:
    rates = defaultdict[str, set[float]](set)
    for owner, firm in market.portfolios.items():
        own = market.of(frozenset([owner]))
        rates[firm].add(own.cohorts.discount_rates[own.cohorts.of_owner[owner - own.first_owner]])
    if mixed := [firm for firm, held in rates.items() if len(held) > 1]:
        yield (
            f"The discount rate of {listing(mixed)} differs between fleets, so each technology's plants are "
            "valued at their own, as in project finance. A fleet without rates has the scenario's. For one "
            "cost of capital, give the firm's rate in every fleet."
        )


def _on_cycling(solution: HourlySolution) -> Iterator[str]:
    market, t, samples = solution.market, list(solution.shown), solution.shown.values()
    least = _LEAST_DISCHARGE * HOURS_A_YEAR * market.least_capacity
    for k, name in enumerate(market.technologies):
        shares = np.array([each.cycled[k] / max(each.yields[k] * each.state[k], least) for each in samples])
        if shares.max() > _MUCH_CYCLING:
            yield (
                f"{name} charges and discharges in the same hours, as a subsidy or a negative price pays "
                f"for the losses. In year {market.origin + t[shares.argmax()]:.0f} that is "
                f"{shares.max():.0%} of its discharge. Its energy, capture price and support count all of "
                "it; hours() shows only the net flow."
            )


def _on_rough_output(solution: HourlySolution) -> Iterator[str]:
    """Capacity can be within the tolerance while the hours that a store or backup runs are not."""
    market, t, count = solution.market, np.array(list(solution.shown)), len(solution.parts)
    capacity = solution.state(t)[:, :count]
    dispatched = np.array([each.yields for each in solution.shown.values()]) * capacity
    reported = solution.rents.at(t).yields.T * capacity
    largest = np.maximum(dispatched.max(axis=0), _FEW_HOURS * HOURS_A_YEAR * market.least_capacity)
    for name, gaps in zip(market.technologies, (np.abs(reported - dispatched) / largest).T, strict=True):
        if gaps.max() > _ROUGH:
            yield (
                f"The energy and capture price of {name} are rough, as its output changes sharply between "
                f"dispatches. In year {market.origin + t[gaps.argmax()]:.1f} its energy is off by "
                f"{gaps.max():.0%} of its peak. hours() dispatches any time afresh."
            )


def _on_first_plants(solution: HourlySolution) -> Iterator[str]:
    """Without capacity there is no energy whose gap would show that the price is rough."""
    market, samples = solution.market, solution.shown.values()
    for k, name in enumerate(market.technologies):
        hours = np.array([each.yields[k] for each in samples])
        seldom = ((hours >= IDLE) & (hours < _FEW_HOURS * HOURS_A_YEAR)).any()
        if seldom and max(each.state[k] for each in samples) < _NO_PLANTS * market.least_capacity:
            yield (
                f"Next to no {name} stands, so its capture price is that of a first MW. That runs in few "
                "hours, which change sharply between dispatches, so the price is only a rough guide."
            )


def _on_low_prices(solution: HourlySolution) -> Iterator[str]:
    market = solution.market
    least = LEAST_MEAN_PRICE * market.reference_price
    if low := [t for t, sample in solution.shown.items() if sample.mean_price <= least]:
        yield (
            f"The mean price is near or below zero at times from year {market.origin + low[0]:.1f} on. "
            "Capture rates are left blank there; compare the capture prices."
        )


def _on_buyouts(solution: HourlySolution) -> Iterator[str]:
    market, t = solution.market, np.array(list(solution.shown))
    for name, policy in market.of_kind(RenewableShare).items():
        if policy.buyout is None:
            continue
        places = market.places_of(policy)
        output = np.array([each.yields[places] @ each.state[places] for each in solution.shown.values()])
        reached, asked = output / market.yearly_load(t), value_in(policy.share, market.year(t)) + 0 * t
        missing = (asked - reached) * policy.in_force(t, market.origin)
        if missing[worst := missing.argmax()] > _MISSED:
            first, last = market.origin + t[missing > _MISSED][[0, -1]]
            yield (
                f"{name} is not met at times from year {first:.1f} to {last:.1f}, as its buyout is paid "
                f"instead. It is furthest off in {market.origin + t[worst]:.1f}, with {reached[worst]:.1%} "
                f"of load against {asked[worst]:.1%}. The accounts leave out the buyout payments."
            )


def _on_spikes(solution: HourlySolution) -> Iterator[str]:
    market = solution.market
    t = np.nextafter(solution.mesh.times[solution.mesh.times <= market.horizon], 0)
    first, last = np.maximum(t - 0.5, 0), np.minimum(t + 0.5, market.end)
    for transfer in solution.transfers:
        if transfer.policy not in market.of_kind(RenewableShare):
            continue
        price, summed = transfer.flow(t), transfer.flow.antiderivative()  # type: ignore[attr-defined]
        usual = (summed(last) - summed(first)) / (last - first)
        buyout = market.of_kind(RenewableShare)[transfer.policy].buyout
        most = np.inf if buyout is None else _AT_BUYOUT * value_in(buyout, market.year(t))
        spikes = t[(price > np.maximum(_SPIKE * usual, market.reference_price)) & (price < most)]
        beside = np.minimum(price[:-2], price[2:])
        if len(
            dips := t[1:-1][(_SPIKE * price[1:-1] < beside) & (beside > _SOME_PRICE * market.reference_price)]
        ):
            yield (
                f"The price of {transfer.policy} dips for a moment around year {_years(market, dips)}. That "
                "comes from the mesh, and shows in hours() too. Read the price just before and after."
            )
        if len(spikes):
            yield (
                f"The price of {transfer.policy} spikes around year {_years(market, spikes)}. Where a "
                "share starts, ends or stops rising, it acts as a one-off payment for plants. The accounts "
                "hold that money roughly, but the spike's height and width in policy_prices mean nothing."
            )


def _years(market: HourlyMarket, times: np.ndarray) -> str:
    return ", ".join(map(str, np.unique(np.round(market.origin + times).astype(int))))
