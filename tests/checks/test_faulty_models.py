"""A fault in the solver's own equations gives an answer that fits them. Some check must still refuse it."""

import numpy as np
import pytest
from hourly_markets import small_market
from markets import FIVE, LINEAR, noisy, paper, policy

import capexopt
from capexopt.equations.ages import Window
from capexopt.equations.producer import Producer
from capexopt.equations.rents import LocalRents
from capexopt.model.market_view import MarketView
from capexopt.model.policies import PolicyLayer
from capexopt.model.standards import Standards

NASH = paper(LINEAR, 10, fleet=FIVE, game="nash")


@pytest.fixture(scope="module")
def hourly(tmp_path_factory):
    return small_market(tmp_path_factory.mktemp("hourly")).replace({"horizon": 4})


def refused_by(check, scenario):
    with pytest.raises(capexopt.SolveError, match=f"the check '{check}' failed"):
        capexopt.solve(scenario, tolerance=2e-3)


def test_a_margin_that_is_slightly_off(monkeypatch):
    margin = Producer.margin.fget
    monkeypatch.setattr(Producer, "margin", property(lambda self: 1.0001 * margin(self)))
    refused_by("margins", NASH)


def test_a_firm_that_forgets_its_other_plants(monkeypatch, hourly):
    monkeypatch.setattr(LocalRents, "portfolio_effect", lambda self, k, holdings: 0 * holdings[k].price)
    refused_by("margins", hourly.replace({"game": "nash"}))


def test_plants_under_contract_that_do_not_wear(monkeypatch):
    terms = Window.terms

    def unworn(self, t):
        return [(np.sign(factor) if self.life == 3 else factor, time) for factor, time in terms(self, t)]

    monkeypatch.setattr(Window, "terms", unworn)
    subsidy = policy("production-subsidy", amount=10, term=3)
    refused_by("capacity by quadrature", NASH.replace({"policies": [subsidy]}))


def test_a_cap_that_outlasts_its_end(monkeypatch):
    during = MarketView.during
    monkeypatch.setattr(MarketView, "during", lambda self, start, end, **more: during(self, start, **more))
    refused_by("price dates", paper(policies=[policy("capacity-cap", limit=6e4, end=1)]))


def test_a_subsidy_that_lowers_no_bid(monkeypatch, hourly):
    monkeypatch.setattr(PolicyLayer, "bid_subsidy", lambda self, technology: {})
    subsidy = policy("production-subsidy", technology="solar", amount=15)
    refused_by("bids", hourly.replace({"policies": [subsidy]}))


def test_allowances_that_raise_no_bid(monkeypatch, hourly):
    allowances = Standards.allowances
    monkeypatch.setattr(Standards, "allowances", lambda self, t: allowances(self, t) / 2)
    refused_by("bids", hourly.replace({"policies": [policy("emissions-cap", limit=2e6)]}))


def test_a_certificate_that_lowers_no_bid(monkeypatch, hourly):
    monkeypatch.setattr(Standards, "_saturation", lambda self, name, t: 0.0)
    share = policy("renewable-share", technology="solar", share=0.6, buyout=30)
    glut = {"policies": [share], "technologies.solar.fleet": {"kind": "identical", "capacity": 3000}}
    must_run = {"price.supply.nuclear": {"capacity": 600, "cost": -10}}
    refused_by("certificates in bids", hourly.replace(glut | must_run))


def test_a_wrong_cost_of_building_with_noise(monkeypatch):
    cost = Producer.marginal_cost.fget
    monkeypatch.setattr(Producer, "marginal_cost", property(lambda self: 1.0001 * cost(self)))
    with pytest.raises(capexopt.SolveError, match="the check 'margins' failed"):
        capexopt.solve(noisy(), method="iteration", tolerance=0.02)
