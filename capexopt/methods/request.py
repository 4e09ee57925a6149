"""What a method is asked to solve."""

from dataclasses import dataclass, field

from capexopt.equations.market import Market
from capexopt.equations.scales import Scales
from capexopt.equations.solution import Solution
from capexopt.methods.status import Ways
from capexopt.model.blocks import NamedBlock
from capexopt.model.survey import Survey

EXACT_COHORTS = 32
"""A fleet with no more distinct producers than this is solved producer by producer."""


@dataclass(frozen=True)
class Request:
    market: Market
    scales: Scales
    tolerance: float
    blocks: list[NamedBlock]  # the scenario's policies, then the user's blocks
    survey: Survey
    route: str
    neighbour: Solution | None = None  # the answer to a similar scenario, to start from
    start: Solution | None = None  # a rough answer to this one, which picks among its equilibria
    ways: Ways = field(default_factory=Ways)
