"""Three policies written as blocks. Copy one, or import it: capexopt.solve(scenario, blocks=[land_use])."""

import math

import pyomo.environ as pyo


def yearly_budget(block, market, budget=12e9):
    """All producers together invest at most `budget` in each year. Spending, K·(α + βK), is nonlinear."""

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
