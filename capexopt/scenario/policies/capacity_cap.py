from typing import Annotated

from capexopt.scenario.policies.base import Limit
from capexopt.scenario.values import Varying, quantity


class CapacityCap(Limit):
    """X ≤ limit. Its price is a levy added to c."""

    kind: str = "capacity-cap"
    limit: Annotated[Varying, quantity("MW", above=0, varying=True)]
    bounds = "capacity"
    paid_on = "production"
