"""Policies written as blocks. Copy one, or import it: capexopt.solve(scenario, blocks=[land_use])."""

import math

import pyomo.environ as pyo


def yearly_budget(block, market, budget=12e9):
    """All producers together invest at most `budget` in each year. Spending, K·(α + βK), is nonlinear.

    It leaves out owners' cost factors and economies of scale.
    """

    @block.Constraint(range(math.ceil(market.horizon)))
    def limit(block, year):
        spent = market.integral(lambda t: market.install_cost[t] * market.build_rate[t], year, year + 1)
        return spent <= budget

    market.charge(block.limit, on="installation")


def land_use(block, market, hectares=150_000, hectares_per_mw=2):
    """New plants take land, which is never given back."""
    block.land = pyo.Var(doc="hectares")
    block.taken = pyo.Constraint(
        expr=block.land == market.integral(lambda t: hectares_per_mw * market.build_rate[t])
    )
    block.limit = pyo.Constraint(expr=block.land <= hectares)
    market.charge(block.limit, on="installation")


def cap(block, market, megawatts=60_000):
    """The same as the built-in capacity-cap."""

    @block.Constraint(market.time)
    def limit(block, t):
        return market.capacity[t] <= megawatts

    market.charge(block.limit, on="production")


def cheapest_path(block, market, megawatts=75_000, year=6, most=800_000):
    """A regulator chooses a grant for each year, to reach a capacity at the least discounted cost."""
    block.subsidy = pyo.Var(range(year), bounds=(0, most), doc="money/MW")
    spent = 0
    for each in range(year):
        market.pay(block.subsidy[each], on="installation", start=each, end=each + 1)
        built = market.integral(lambda t: market.build_rate[t], each, each + 1, discounted=True)
        spent += block.subsidy[each] * built
    block.goal = pyo.Constraint(expr=market.capacity_at(year) >= megawatts)
    block.cost = pyo.Objective(expr=spent)


def share_cap(block, market, owner, share=0.3):
    """One owner may hold at most a share of the market, and alone pays the levy that holds it there."""
    firm = market.group(owner)

    @block.Constraint(market.during(5, with_start=True))
    def limit(block, t):
        return firm.capacity[t] <= share * market.capacity[t]

    firm.charge(block.limit, on="production")


def small_producers_grant(block, market, below=5_000, amount=150_000):
    """A grant for owners who start with less than some capacity."""
    small = market.group(name for name, megawatts in market.owners.items() if megawatts < below)
    small.pay(amount, on="installation")
