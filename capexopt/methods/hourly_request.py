"""What the hourly method is asked to solve, and the scales and the Pyomo model that follow from it."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from capexopt import limits
from capexopt.equations.cohorts import Cohorts
from capexopt.equations.hourly import HourlyMarket, TechnologyMarket
from capexopt.equations.hourly_solution import HourlySolution
from capexopt.equations.rents import Rents
from capexopt.equations.scales import Scales
from capexopt.errors import SolveError
from capexopt.mesh.radau import Mesh
from capexopt.methods.status import Ways
from capexopt.model.blocks import NamedBlock
from capexopt.model.hourly import HourlyModel
from capexopt.model.survey import Survey
from capexopt.scenario.policies.emissions_cap import EmissionsCap
from capexopt.scenario.policies.renewable_share import RenewableShare
from capexopt.scenario.values import value_in

_ALIKE = 3  # a scale serves capacities up to this multiple of itself


@dataclass(frozen=True)
class HourlyRequest:
    market: HourlyMarket
    tolerance: float
    blocks: list[NamedBlock]
    survey: Survey
    route: str
    neighbour: HourlySolution | None = None
    ways: Ways = field(default_factory=Ways)


def scales_of(request: HourlyRequest, rents: Rents) -> list[Scales]:
    least, state = request.market.least_capacity, rents.curve("state")
    markets = (
        each.facing(rents, state).paying(each.own_part(request.survey.transfers))
        for each in request.market.markets
    )
    forced = _forced_capacities(request.market, rents)
    return [_forced_to(Scales.of(each, least), forced[each.place], each) for each in markets]


def _forced_capacities(market: HourlyMarket, rents: Rents) -> np.ndarray:
    """The MW to which a share or a cap may drive each technology, however little its rent would build."""
    shares, count = market.of_kind(RenewableShare).values(), len(market.markets)
    if not shares and not market.of_kind(EmissionsCap):
        return np.zeros(count)
    forced = rents.values("state")[..., :count].max(axis=(0, 1))
    for share in (each for each in shares if each.buyout is None):
        named = market.places_of(share)
        energy = value_in(share.share, market.year(market.horizon)) * market.yearly_load(market.horizon)
        forced[named] = np.maximum(
            forced[named], energy / (rents.samples[0].available[named].sum() or np.inf)
        )
    return forced


def _forced_to(scales: Scales, capacity: float, market: TechnologyMarket) -> Scales:
    if capacity <= _ALIKE * scales.capacity:
        return scales
    rate = capacity / market.horizon
    value = max(scales.value, market.crowding * rate)
    return replace(
        scales,
        capacity=capacity,
        build_rate=max(scales.build_rate, rate),
        slow_rate=max(scales.slow_rate, rate),
        value=value,
        cost=max(scales.cost, value),
        income=value * scales.speed,
    )


def model_on(
    request: HourlyRequest,
    cohorts: list[Cohorts],
    mesh: Mesh,
    rents: Rents,
    earlier: HourlySolution | None,
    model: Any = None,
) -> HourlyModel:
    if len(mesh.times) * sum(map(len, cohorts)) > limits.COLLOCATION_POINTS:
        raise SolveError("the mesh would be past the limit for so many producers. Allow a larger tolerance.")
    scales, survey = [each.for_newton() for each in scales_of(request, rents)], request.survey
    return HourlyModel(
        request.market,
        cohorts,
        mesh,
        scales,
        rents,
        request.blocks,
        survey.dates,
        survey.jumps,
        earlier,
        model,
    )
