"""Random blocks that have a known twin: a built-in policy that must give the same answer."""

from functools import partial
from math import inf

import numpy as np
import pyomo.environ as pyo
from random_markets import family_of

PAYMENTS = {  # what each incentive is paid on, and how much
    "install-subsidy": ("installation", lambda policy, market, t: policy.amount),
    "production-subsidy": ("production", lambda policy, market, t: policy.amount),
    "capacity-payment": ("capacity", lambda policy, market, t: policy.amount),
    "investment-credit": ("installation", lambda policy, market, t: policy.share * market.install_cost[t]),
    "contract-for-difference": ("production", lambda policy, market, t: policy.strike - market.price[t]),
}
LIMITS = {"capacity-cap": ("production", "capacity"), "build-limit": ("installation", "build_rate")}
IDIOMS = ("directly", "through an expression", "through a variable")


def twin(seed, scenario):
    """The scenario less one of its policies, and that policy as a block. Half the wide markets get none."""
    random = np.random.default_rng([2028, seed])
    places = [k for k, policy in enumerate(scenario.policies) if policy.kind != "carbon-price"]
    if family_of(seed) != "wide" or not places or random.random() < 0.5:
        return None
    others = list(scenario.policies)
    policy = others.pop(random.choice(places))
    block = partial(as_block, policy=policy, idiom=random.choice(IDIOMS))
    return scenario.replace({"policies": others}), block


def as_block(block, market, policy, idiom):
    """State a policy with constant levels as a user would."""
    if policy.kind == "capacity-target":
        standing = _stated(block, [0], lambda _: market.capacity_at(policy.year), idiom)
        block.target = pyo.Constraint(expr=standing(0) >= policy.capacity)
        market.reward(block.target, on="capacity")
        return
    start, end = policy.start or 0, policy.end or inf
    if policy.kind in LIMITS:
        on, name = LIMITS[policy.kind]
        times = market.during(start, end, with_start=name == "capacity")
        total = _stated(block, times, lambda t: getattr(market, name)[t], idiom)
        block.limit = pyo.Constraint(times, rule=lambda _, t: total(t) <= policy.limit)
        market.charge(block.limit, on=on)
        return
    on, level = PAYMENTS[policy.kind]
    amount = _stated(block, market.time, partial(level, policy, market), idiom)
    market.pay(amount, on=on, start=start, end=end, term=getattr(policy, "term", None))


def _stated(block, index, formula, idiom):
    """A function that gives what `formula` gives."""
    if idiom == "directly":
        return formula
    if idiom == "through an expression":
        block.named = pyo.Expression(index, rule=lambda _, t: formula(t))
    else:
        block.named = pyo.Var(index)
        block.definition = pyo.Constraint(index, rule=lambda _, t: block.named[t] == formula(t))
    return lambda t: block.named[t]
