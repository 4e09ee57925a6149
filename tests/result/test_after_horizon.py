"""What a market that continues says of the years after its horizon."""

import numpy as np
import pytest
from markets import policy, real

import capexopt
from capexopt.result.remarks import held_inputs

LATER = ("value_after_horizon", "support_owed", "payments_after_horizon")


def steady(*policies, **changes):
    """No input changes in time, so the horizon changes no path."""
    keys = {"after_horizon": "continue", "horizon": 10, "technology__install_cost": 8e5} | changes
    return real(price__demand_growth=None, policies=list(policies), **keys)


@pytest.mark.parametrize(
    "rule",
    [
        policy("production-subsidy", amount=10, end=2050),
        policy("contract-for-difference", strike=60, start=2030),
        policy("capacity-cap", limit=5e4, start=2037),
    ],
    ids=lambda rule: rule["kind"],
)
def test_earnings_and_payments_add_up_to_what_the_plants_are_worth(rule):
    result = capexopt.solve(steady(rule), tolerance=1e-4)
    last = result.at(2035).iloc[0]
    worth = np.exp(-0.07 * 10) * last["capacity_mw"] * last["marginal_value_per_mw"]
    assert sum(result.summary[key] for key in LATER) == pytest.approx(worth, rel=1e-3)
    assert abs(result.summary["payments_after_horizon"]) > 0.01 * worth


def test_a_design_counts_a_premium_that_is_paid_only_after_the_horizon():
    late = policy("production-subsidy", amount=0, start=2035, end=2050, name="late")
    short, long = (
        capexopt.design(
            steady(late, horizon=years), {"late": (0, 200)}, capacity=7e4, year=2035, tolerance=1e-3
        )
        for years in (10, 25)
    )
    assert short.levels["late"] == pytest.approx(long.levels["late"], rel=1e-2)
    standing = 7e4 * 1900 * np.exp(-0.07 * 10) * -np.expm1(-0.1 * 15) / 0.1
    assert short.public_cost == pytest.approx(short.levels["late"] * standing, rel=5e-3)
    assert "plants ordered after the horizon get from late" in short.notes[0]
    assert not long.notes


def test_a_contract_that_pays_more_after_the_horizon_does_not_pay_less_in_all():
    contract = policy("contract-for-difference", strike=56, term=25, end=2030)
    result = capexopt.solve(steady(contract, horizon=4), tolerance=1e-3)
    within = result.summary["public_spending"] - result.summary["public_receipts"]
    assert -result.summary["support_owed"] < within < 0
    assert any("less than the market in some years" in note for note in result.notes)


def test_inputs_that_are_held_at_the_horizon_are_named():
    (note,) = held_inputs(real(after_horizon="continue", horizon=5))
    assert note.startswith("After year 2030, demand, technology.install_cost would still change")
    settled = {"price__demand_growth": {2025: 0.03, 2040: 0}, "fleet__remaining": {2025: 1, 2060: 0}}
    assert not list(held_inputs(real(after_horizon="continue", **settled)))
    assert not list(held_inputs(real(horizon=5)))
    assert not list(held_inputs(steady(policy("production-subsidy", amount={2025: 9, 2055: 0}, end=2030))))
    late = policy("production-subsidy", amount={2035: 9, 2036: 0}, end=2030, term=4)
    assert list(held_inputs(steady(late, technology__lead_time=3)))


def test_building_after_the_horizon_is_no_part_of_the_stop_times():
    glut = steady(game="mean-field", horizon=4, fleet__producers=50, fleet__capacity="150 GW")
    summary = capexopt.solve(glut, tolerance=1e-3).summary
    assert (summary["built_mw"], summary["stop_time"], summary["entry_stop_time"]) == (0, 0, 0)


def test_what_happens_soon_after_the_horizon_is_noted():
    rush = policy("install-subsidy", amount=4e5, end=2028)
    paused = capexopt.solve(steady(rush, horizon=5), tolerance=1e-3)
    resumed = capexopt.solve(steady(rush, horizon=20), tolerance=1e-3).summary["building_spells"][1][0]
    assert f"starts after the horizon, in year {2025 + resumed:.1f}" in " ".join(paused.notes)
    capped = capexopt.solve(steady(policy("capacity-cap", limit=5e4, start=2037)), tolerance=1e-3)
    assert "capacity-cap binds only after the horizon, from about year 2037" in " ".join(capped.notes)


def test_a_levy_on_the_grid_has_no_peak_at_the_horizon():
    noise = {"game": "mean-field", "fleet__producers": 5, "technology__volatility": 0.15, "horizon": 8}
    capped = steady(policy("capacity-cap", limit=4.2e4), **noise)
    prices = capexopt.solve(capped, method="iteration", tolerance=0.03).policy_prices.query("time >= 6")
    assert set(prices["policy"]) == {"capacity-cap"}
    assert 0 < prices["price"].max() < 1.05 * prices["price"].min()


def test_a_comparison_warns_of_different_years_and_rates():
    cases = steady(), steady(horizon=12, discount_rate=0.05)
    years, rates, gains = capexopt.compare(*cases, tolerance=1e-3).notes
    assert "more than their policies" in gains
    assert "different years" in years
    assert "different rates" in rates
