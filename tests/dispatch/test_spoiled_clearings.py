"""Each check of a dispatch fails on an answer that is wrong in its way."""

from dataclasses import replace

import numpy as np
import pytest
from auctions import market

from capexopt.checks.dispatch import dispatch_errors
from capexopt.dispatch import clear

AUCTION, CAPACITIES = market()


@pytest.mark.parametrize(
    ("field", "where", "change", "check"),
    [
        ("demand", 7, 10, "hourly balance"),
        ("stored", (0, 7), 10, "hourly balance"),
        ("stored", 0, 10, "hourly balance"),
        ("output", (1, 7), np.nan, "hourly balance"),
        ("price", slice(None), 1, "dispatch optimality"),
        ("price", 7, np.nan, "dispatch optimality"),
        ("stored_value", 0, 5, "dispatch optimality"),
        ("rents", 0, 10, "rents"),
        ("rents", 1, -10, "rents"),
    ],
)
def test_a_spoiled_number_is_caught(field, where, change, check):
    clearing = clear(AUCTION, CAPACITIES)
    assert dispatch_errors(AUCTION, CAPACITIES, clearing)[check] < 1e-8
    getattr(clearing, field)[where] += change
    assert dispatch_errors(AUCTION, CAPACITIES, clearing)[check] > 1e-5


def test_a_balanced_dispatch_that_leaves_a_store_half_used_is_not_optimal():
    clearing = clear(AUCTION, CAPACITIES * [0.5, 1, 1, 1])
    errors = dispatch_errors(AUCTION, CAPACITIES, clearing)
    assert errors["hourly balance"] < 1e-8
    assert errors["dispatch optimality"] > 1e-4


@pytest.mark.parametrize("change", [{"carbon_price": 60}, {"elasticity": 0.06}])
def test_the_dispatch_of_another_auction_is_not_optimal(change):
    errors = dispatch_errors(AUCTION, CAPACITIES, clear(replace(AUCTION, **change), CAPACITIES))
    assert errors["hourly balance"] < 1e-8
    assert errors["dispatch optimality"] > 1e-5


def test_a_first_store_cannot_claim_a_loose_bound_as_its_rent():
    capacities = CAPACITIES * [0, 1, 1, 1]
    clearing = clear(AUCTION, capacities)
    assert dispatch_errors(AUCTION, capacities, clearing)["rents"] < 1e-7
    clearing.stored_value[0] = 0
    loose = np.maximum(clearing.price - 1, 0) + np.maximum(-clearing.price, 0)
    clearing.rents[0] = AUCTION.repeats * loose.sum()
    assert dispatch_errors(AUCTION, capacities, clearing)["rents"] > 0.1
