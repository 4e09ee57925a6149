from typing import Annotated

from capexopt.scenario.policies.base import Incentive, Term
from capexopt.scenario.values import Varying, quantity


class ProductionSubsidy(Incentive):
    """c becomes c − amount; with a `term`, for the first years of plants ordered from `start` until `end`."""

    kind: str = "production-subsidy"
    amount: Annotated[Varying, quantity("money/MWh", varying=True)]
    term: Term = None
    paid_on = "production"
