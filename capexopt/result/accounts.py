"""Who pays whom, in money of time 0."""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from capexopt.result.ledger import Ledger

_PRICE_NODES = 24  # for the area under the price curve, which is not a polynomial in general


def accounts(ledger: Ledger, baseline: PPoly | None) -> dict[str, Any]:
    """`baseline` is capacity without any policy, or None if this is that case."""
    years = ledger.years
    spending, receipts = defaultdict[str, float](float), defaultdict[str, float](float)
    for each in ledger.public:
        spending[each.policy] += float(each.spent @ years.discount(each.times))
        receipts[each.policy] += float(each.received @ years.discount(each.times)) + 0.0
    revenue = ledger.discounted(ledger.price * ledger.output)
    running, investment = ledger.discounted(ledger.operating_cost), ledger.discounted(ledger.investment)
    spent, received = sum(spending.values(), 0.0), sum(receipts.values(), 0.0)
    return {
        "built_mw": float(years.weights @ ledger.orders),
        "energy_mwh": float(years.weights @ ledger.output),
        "discounted_energy_mwh": ledger.discounted(ledger.output),
        "revenue": revenue,
        "operating_cost": running,
        "investment": investment,
        "public_spending": spent,
        "public_receipts": received,
        "profit": revenue - running - investment + spent - received,
        "installer_rent": ledger.discounted(ledger.installer_rent),
        "consumer_surplus_change": 0.0 if baseline is None else _consumers_gain(ledger, baseline) - revenue,
        **(ledger.later.summary() if ledger.later else {}),
        "public_spending_by_policy": dict(spending),
        "public_receipts_by_policy": dict(receipts),
    }


def _consumers_gain(ledger: Ledger, baseline: PPoly) -> float:
    """What the added output is worth to consumers, and what they paid without any policy."""
    t = ledger.years.times[:, None]
    now, before, after = (
        ledger.market.inputs(t)._replace(carbon=0.0),
        baseline(t),
        ledger.solution.capacity(t),
    )
    nodes, weights = np.polynomial.legendre.leggauss(_PRICE_NODES)
    area = (after - before) * (now.price(before + (after - before) * (nodes + 1) / 2) @ weights)[:, None] / 2
    return ledger.discounted((now.hours * (area + now.price(before) * before))[:, 0])
