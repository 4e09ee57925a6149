"""The dispatch against PIQP, against cases solved by hand, and against differences of itself."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from auctions import market, piqp_dispatch, random_auction
from numpy.testing import assert_allclose, assert_array_equal

from capexopt import progress
from capexopt.checks.dispatch import dispatch_errors
from capexopt.dispatch import EXACT, SMOOTHED, WORKING, Auction, Plant, Supply, clear, interior
from capexopt.errors import ScenarioError, SolveError

GAS = Supply("gas", 0, 1000, 50, 0, 0.4)


def small(load, supplies=(GAS,), plants=()):
    """Demand is zero at a price of 880."""
    return Auction(np.array(load, dtype=float), 0.1, 80, supplies, plants, 0)


def assert_checked(auction, capacities, clearing):
    errors = dispatch_errors(auction, capacities, clearing)
    assert max(errors.values()) < 1e-7, errors


def assert_agrees_with_piqp(auction, capacities):
    clearing = clear(auction, capacities)
    surplus, price, demand = piqp_dispatch(auction, capacities)
    assert_checked(auction, capacities, clearing)
    assert clearing.surplus == pytest.approx(surplus, rel=1e-8, abs=100)
    assert_allclose(clearing.demand, demand, atol=1e-4 * max(auction.load.max(), 1e3))
    assert np.isfinite(clearing.slopes).all()
    assert np.isfinite(clearing.yield_slopes).all()
    return clearing, price


def moved(auction, capacities, i, step):
    """The auction and capacities after a step in θ_i."""
    count = len(capacities)
    change = step * np.eye(2 * count + 1)[i]
    plants = tuple(replace(p, bid=p.bid - s) for p, s in zip(auction.plants, change[count:-1], strict=True))
    auction = replace(auction, plants=plants, carbon_price=auction.carbon_price + change[-1])
    return auction, capacities + change[:count]


def gradient(clearing, capacities):
    return np.concatenate([clearing.rents, clearing.yields * capacities, [-clearing.emissions]])


def test_a_whole_year_has_the_prices_of_piqp():
    clearing, price = assert_agrees_with_piqp(*market(8784))
    assert np.abs(clearing.price - price).mean() < 1e-4
    assert clearing.iterations < 40


@pytest.mark.parametrize("seed", range(60))
def test_random_auctions_agree_with_piqp(seed):
    auction, capacities = random_auction(seed)
    clearing, _ = assert_agrees_with_piqp(auction, capacities)
    count = len(capacities)
    assert np.all(np.diag(clearing.slopes)[:count] <= 0)


@pytest.mark.parametrize(("precision", "rents", "slopes"), [(WORKING, 1e-6, 0.01), (SMOOTHED, 0.02, 0.05)])
def test_less_precision_saves_steps_and_keeps_the_digits_that_it_promises(precision, rents, slopes):
    exact, found = clear(*market(2000)), clear(*market(2000), precision=precision)
    assert found.iterations < exact.iterations
    assert_allclose(found.rents, exact.rents, rtol=rents)
    assert_allclose(np.diag(found.slopes), np.diag(exact.slopes), rtol=slopes)


def test_steps_of_a_common_length_reach_the_same_dispatch(monkeypatch):
    usual = clear(*market())
    monkeypatch.setattr(interior, "SEPARATE_STEPS", 0)
    assert_allclose(clear(*market()).rents, usual.rents, rtol=1e-7)


def test_a_flat_supply_sets_the_price():
    clearing = clear(replace(small([100, 200], plants=(Plant("solar", 5, 0, 0.5),)), carbon_price=25), [40])
    assert_allclose(clearing.price, 60)
    assert_allclose(clearing.demand, [102.5, 205])
    assert_allclose([clearing.rents, clearing.yields, clearing.available], [[55 * 4380], [4380], [4380]])
    assert clearing.emissions == pytest.approx(0.4 * 4380 * (82.5 + 185))


def test_a_subsidised_store_charges_and_discharges_at_once():
    clearing = clear(small([100], plants=(Plant("store", -30, 0, None, 4, 0.8),)), [10])
    assert_allclose([clearing.charging[0, 0], clearing.output[0, 0]], [10, 8])
    assert_allclose(clearing.rents, 8760 * (0.8 * 80 - 50))


def test_forced_output_lowers_the_price_without_limit():
    assert_allclose(clear(small([100], (Supply("nuclear", 300, 300, 0),)), []).price, 80 - 2 * 800)


@pytest.mark.parametrize("capacity", [0, 1e-6])
@pytest.mark.parametrize("store", [0, 1000])
def test_the_first_mw_of_an_empty_market_earns_the_highest_price(capacity, store):
    plants = (Plant("solar", 0, 0, np.array([0, 0.5])), Plant("store", 0, 0, None, 4, 0.8))
    clearing = clear(small([100, 100], (), plants), [capacity, store])
    assert clearing.rents[0] == pytest.approx(880 * 0.5 * 4380, rel=1e-7)
    assert clearing.slopes[0, 0] == pytest.approx(-8 * 0.25 * 4380, rel=0.05)


def test_a_first_store_charges_at_cost_in_an_hour_without_load():
    auction = small([0, 100], (Supply("gas", 0, 1000, 50, 400),), (Plant("store", 0, 0, None, 4, 0.8),))
    clearing = clear(auction, [0])
    assert clearing.rents[0] == pytest.approx(4380 * (0.8 * clearing.price[1] - 50), rel=1e-7)
    assert -1e4 < clearing.slopes[0, 0] < -1e3


@pytest.mark.parametrize("i", range(9))
def test_rents_outputs_and_emissions_are_the_gradient_of_surplus(i):
    auction, capacities = market()
    step = 1.0 if i < 4 else 1e-3
    up, down = (clear(*moved(auction, capacities, i, h)).surplus for h in (step, -step))
    expected = gradient(clear(auction, capacities), capacities)[i]
    assert (up - down) / (2 * step) == pytest.approx(expected, rel=2e-4)


@pytest.mark.parametrize("i", range(4))
def test_slopes_add_up_to_the_change_in_exact_rents(i):
    """Exact slopes jump from point to point, so they are compared over a stretch."""
    auction, capacities = market(1000)
    steps = np.linspace(0, 0.3 * capacities[i], 17)
    path = [clear(*moved(auction, capacities, i, step)) for step in steps]
    foreseen = np.trapezoid([clearing.slopes[:4, i] for clearing in path], steps, axis=0)
    change = path[-1].rents - path[0].rents
    assert_allclose(foreseen, change, atol=0.05 * np.abs(change).max())
    assert_array_equal(path[0].slopes, path[0].slopes.T)


@pytest.mark.parametrize("i", range(9))
@pytest.mark.parametrize("first", [15e3, 0])
def test_slopes_are_exact_for_the_smoothed_dispatch(i, first, monkeypatch):
    monkeypatch.setattr(interior.InteriorPoint, "converge", lambda *_: None)
    centred = EXACT._replace(off_centre=1e-8, centre_residual=1e-12)
    auction, capacities = market(168)
    capacities[[0, 3]] = first
    step = 1e-3 if i < 4 else 1e-5
    ends = [moved(auction, capacities, i, h) for h in (0, step)]
    here, there = (clear(*end, precision=centred) for end in ends)
    difference = (there.yields - here.yields) / step
    assert_allclose(here.yield_slopes[:, i], difference, rtol=2e-3, atol=1e-4 * np.abs(difference).max())
    difference = (gradient(there, ends[1][1]) - gradient(here, capacities))[4:] / step
    rounding = 1e-15 * np.abs(gradient(here, capacities)).max() / step
    assert_allclose(
        here.slopes[4:, i], difference, rtol=2e-3, atol=1e-4 * np.abs(difference).max() + rounding
    )


def test_a_plant_of_no_size_is_the_limit_of_small_ones():
    auction, _ = market()
    none, tiny, some = (clear(auction, [x, 1e5, x, x]) for x in (0, 1e-6, 1e-3))
    for clearing in (tiny, some):
        assert_allclose(clearing.rents, none.rents, rtol=1e-5)
        assert_allclose(clearing.slopes[:4, :4], none.slopes[:4, :4], rtol=2e-3)
    assert not none.output[[0, 2, 3]].any()


@pytest.mark.parametrize(("mw", "money"), [(1e-8, 1), (1, 1e3), (1e3, 1e-3)])
def test_units_do_not_matter(mw, money):
    auction, capacities = market()
    supplies = tuple(
        Supply(s.name, mw * s.minimum, mw * s.capacity, money * s.cost, money * s.spread, s.intensity)
        for s in auction.supplies
    )
    plants = tuple(replace(plant, bid=money * plant.bid) for plant in auction.plants)
    scaled = clear(
        Auction(mw * auction.load, 0.03, money * 80, supplies, plants, money * 70), mw * capacities
    )
    usual = clear(auction, capacities)
    assert_allclose(scaled.rents / money, usual.rents, rtol=1e-8)
    assert_allclose(scaled.slopes[:4, :4] * mw / money, usual.slopes[:4, :4], rtol=1e-6)


def test_an_unlimited_supply_that_never_runs_changes_nothing():
    auction, capacities = market()
    backed = replace(auction, supplies=(*auction.supplies, Supply("lost load", 0, 1e12, 3000)))
    usual, clearing = clear(auction, capacities), clear(backed, capacities)
    assert_allclose(clearing.rents, usual.rents, rtol=1e-7)
    assert_allclose(np.diag(clearing.slopes)[:4], np.diag(usual.slopes)[:4], rtol=0.01)


def test_a_start_saves_steps_and_leaves_the_answer():
    auction, capacities = market()
    cold = clear(auction, 1.01 * capacities)
    warm = clear(auction, 1.01 * capacities, start=clear(auction, capacities))
    assert warm.iterations < 0.9 * cold.iterations
    assert_allclose(warm.rents, cold.rents, rtol=1e-7)
    assert_allclose(warm.slopes[:4, :4], cold.slopes[:4, :4], rtol=1e-3)


def test_a_useless_start_is_dropped():
    cold = clear(*market())
    broken = replace(cold, centre=replace(cold.centre, x=np.nan * cold.centre.x))
    for start in (clear(*market(24)), broken):
        assert_array_equal(clear(*market(), start=start).rents, cold.rents)


def test_threads_do_not_disturb_each_other():
    auction, capacities = market()
    fleets = [factor * capacities for factor in (0.5, 1, 1.5, 2)]
    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(lambda fleet: clear(auction, fleet).price, fleets))
    assert_array_equal(together, [clear(auction, fleet).price for fleet in fleets])


@pytest.mark.parametrize(
    ("supply", "load", "words"),
    [
        (Supply("nuclear", 10, 20, 0), [0, 100], "nothing can absorb"),
        (Supply("exports", -20, -10, 0), [100, 100], "must export more"),
    ],
)
def test_forced_flows_are_refused_only_if_no_store_can_take_them(supply, load, words):
    plants = (Plant("store", 0, 0, None, 4, 0.8), Plant("solar", 0, 0, np.array([0, 1.0])))
    auction = small(load, (supply,), plants)
    for store in (0, 9):
        with pytest.raises(ScenarioError, match=words):
            clear(auction, [store, 50])
    assert_agrees_with_piqp(auction, np.array([15.0, 50]))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"load": np.array([np.nan])}, "load"),
        ({"elasticity": 0}, "elasticity"),
        ({"supplies": (Supply("gas", 5, 1, 0),)}, "gas.capacity"),
        ({"supplies": (Supply("gas", 0, 1, 0, -1),)}, "gas.spread"),
        ({"plants": (Plant("sun", 0, 0, np.ones(3)),)}, "sun.availability"),
        ({"plants": (Plant("store", 0, 0, None, 4, 1.1),)}, "store.efficiency"),
        ({"plants": ()}, "capacities"),
    ],
)
def test_bad_numbers_are_refused_by_name(change, words):
    with pytest.raises(ScenarioError, match=words):
        clear(replace(small([100], plants=(Plant("backup", 90),)), **change), [1])


def test_an_unfinished_dispatch_is_an_error(monkeypatch):
    monkeypatch.setattr(interior, "MOST_STEPS", 3)
    with pytest.raises(SolveError, match="did not converge"):
        clear(*market())


def test_the_time_limit_stops_a_dispatch():
    with pytest.raises(progress.OutOfTime), progress.watch(-1, show=False):
        clear(*market())
