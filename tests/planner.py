"""The competitive game with ages as one concave problem on even steps. It shares no code with capexopt."""

import casadi
import numpy as np

STEP = 0.125


def planned(scenario):
    """Times and capacity, for the inverse price under `after_horizon = "stop"`."""
    technology, fleet, origin = scenario.technology, scenario.fleet, scenario.start_year
    r, wear, lead, life = (
        scenario.discount_rate,
        technology.decay,
        technology.lead_time,
        technology.lifetime or 1e3,
    )
    edges = np.arange(0, scenario.horizon + STEP / 2, STEP)
    t = edges[1:] - STEP / 2

    def table(value, times):
        return (
            np.interp(origin + times, value.years, value.values)
            if hasattr(value, "years")
            else value + 0 * times
        )

    def running(times, first, last, years):
        """The MW of at most `years` at `times`, for 1 MW/year that starts to run from `first` to `last`."""
        youngest = np.clip(times[:, None] - last, 0, years)
        oldest = np.clip(times[:, None] - first, 0, years)
        return (oldest - youngest) * np.exp(-wear * (oldest + youngest) / 2)

    def first_fleet(times):
        left = (
            table(fleet.remaining, times)
            if fleet.remaining
            else np.maximum(1 - times / life, 0)
            if life < 1e3
            else 1
        )
        arrivals = np.linspace(0, lead, 101)
        pipeline = (
            running(times, arrivals[:-1], arrivals[1:], life).sum(axis=1) * fleet.pipeline / (lead or 1)
        )
        return (fleet.total * left * np.exp(-wear * times) + pipeline) / 1e4

    problem = casadi.Opti()
    rate, capacity = problem.variable(len(t)), problem.variable(len(t))  # in 10 GW
    problem.subject_to(rate >= 0)
    problem.subject_to(
        capacity == first_fleet(t) + running(t, edges[:-1] + lead, edges[1:] + lead, life) @ rate
    )
    problem.set_initial(capacity, 5)
    at_edges = running(edges, edges[:-1] + lead, edges[1:] + lead, life)
    standing = first_fleet(edges) + casadi.DM(at_edges) @ rate
    hours, growth = table(technology.full_load_hours, t), table(scenario.price.demand_growth, t)
    demand = np.exp(STEP * (np.cumsum(growth) - growth / 2))
    welfare = hours * demand * scenario.price.revenue / 1e4 * casadi.log(capacity)
    welfare -= (hours * technology.operating_cost + technology.fixed_cost) * capacity
    welfare -= (table(technology.install_cost, t) + 1e4 * technology.crowding * rate / 2) * rate
    for rule in scenario.policies:
        if rule.kind == "production-subsidy":
            ordered = (origin + t > rule.start) & (origin + t < rule.end)
            covered = running(t, edges[:-1] + lead, edges[1:] + lead, rule.term) * ordered
            welfare += hours * rule.amount * (casadi.DM(covered) @ rate)
        elif rule.kind == "capacity-cap":
            problem.subject_to(standing[round((rule.start - origin) / STEP) :] <= rule.limit / 1e4)
        elif rule.kind == "build-limit":
            problem.subject_to(rate <= rule.limit / 1e4)
        else:
            problem.subject_to(standing[round((rule.year - origin) / STEP)] >= rule.capacity / 1e4)
    problem.minimize(-casadi.dot(np.exp(-r * t), welfare) / 1e6)
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-10})
    return edges[::8], 1e4 * problem.solve().value(standing)[::8]
