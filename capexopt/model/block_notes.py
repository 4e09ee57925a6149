"""What a result says of its blocks: what has no effect, and what is taken otherwise than it may be meant."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.visitor import replace_expressions
from pyomo.repn import generate_standard_repn

from capexopt.model.contents import leaves_of
from capexopt.model.market_totals import Span
from capexopt.model.payments import Stream
from capexopt.model.policies import PolicyLayer


def block_notes(layer: PolicyLayer) -> Iterator[str]:
    market = layer.frame.market
    for block, fault in layer.idle:
        if block not in market.policies:
            yield f"{fault}, so it has no effect. Check its window: times are years from the start."
    if layer.own.goal is not None:
        yield (
            f"The variables of {layer.own.goal.block} are a local optimum of its objective: with the "
            "equilibrium as a constraint the problem is not convex, so a better choice may exist."
        )
        if market.technologies and market.game.market_power:
            yield (
                "With market power, that optimum follows the trend of the rents and not their single steps. "
                "On few hours a choice nearby can be a few percent better. Fix the variables to compare."
            )
    yield from _on_install_costs(layer)
    yield from _on_opposed_integrals(layer)
    if market.technologies:
        yield from _on_bids(layer)
    if market.game.market_power:
        yield from _on_what_is_given(layer)


def _on_install_costs(layer: PolicyLayer) -> Iterator[str]:
    market = layer.frame.market
    unequal = [
        owners
        for owners in market.technologies.values() or [None]
        if (own := market.of(owners).scenario).technology.economies_of_scale
        or own.fleet.own_cost_factors() is not None
    ]
    for name, block in layer.frame.model.policy.items() if unequal else ():
        rooms = (each.rooms for each in layer.constraints if each.name.partition(".")[0] == name)
        terms, known = chain(getattr(block, "market_terms", {}).values(), *rooms), layer.totals.readings
        readings = (known.get(id(leaf)) for term in terms for leaf in leaves_of(term, known))
        if any(each and each.name == "install_cost" and each.owners in unequal for each in readings):
            yield (
                f"In an integral or a constraint of {name}, install_cost is that of an owner of no size "
                "with a cost factor of 1. So what it counts is not what these owners invest."
            )


def _on_opposed_integrals(layer: PolicyLayer) -> Iterator[str]:
    for each in layer.constraints:
        if not each.is_weighted and _has_opposed_integrals(each.rooms[-1], layer.totals.spans):
            yield (
                f"In the constraint of {each.name}, some years count against others, but its price has one "
                "sign in all of them. To pay in some and charge in others, give a weight that changes sign."
            )


def _has_opposed_integrals(room: Any, spans: dict[int, Span]) -> bool:
    """Whether one window holds only integrals that tighten a limit, and another only ones that relieve it."""
    integrals = [each for each in leaves_of(room, spans) if id(each) in spans and not pyo.is_fixed(each)]
    if len(integrals) < 2:
        return False
    stand_ins = pyo.Var(range(len(integrals)))
    stand_ins.construct()
    replaced = replace_expressions(room, {id(each): stand_ins[k] for k, each in enumerate(integrals)})
    linear, signs = generate_standard_repn(replaced, quadratic=False), defaultdict[Any, set[bool]](set)
    for variable, factor in zip(linear.linear_vars, linear.linear_coefs, strict=True):
        if variable.parent_component() is stand_ins:
            span = spans[id(integrals[variable.index()])]
            if span.end > span.start:
                signs[span.start, span.end].add(factor > 0)
    return {True} in signs.values() and {False} in signs.values()


def _on_bids(layer: PolicyLayer) -> Iterator[str]:
    on_output = (each for each in layer.streams if each.pay.on == "production" and not each.pay.vintage)
    for name in dict.fromkeys(each.policy for each in on_output if each.rule):
        if name not in layer.frame.market.policies:
            yield (
                f"A payment of {name} on production depends on its market at the same time. So, like a "
                "contract, it is paid on mean output, and lowers no bid."
            )


def _on_what_is_given(layer: PolicyLayer) -> Iterator[str]:
    if prices := [*(each.name for each in layer.constraints), *layer.own.blocks_with_pairs()]:
        yield (
            f"Producers take the price of {' and '.join(dict.fromkeys(prices))} as given. They do not "
            "reckon with their own effect on it."
        )
    if lagged := [stream.policy for stream in layer.streams if _looks_elsewhere(layer, stream)]:
        yield (
            f"A payment of {' and '.join(dict.fromkeys(lagged))} depends on the market at other times, "
            "or on an integral. Producers take that part as given, and reckon only with their effect at "
            "the same time."
        )


def _looks_elsewhere(layer: PolicyLayer, stream: Stream) -> bool:
    distinct = {id(given): given for givens in stream.givens.values() for given in givens}
    expressions = (given for given in distinct.values() if hasattr(given, "is_expression_type"))
    return any(map(layer.own.dependence.times_in, expressions))
