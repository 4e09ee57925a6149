from typing import Annotated

from capexopt.scenario.policies.base import Limit
from capexopt.scenario.values import Varying, quantity


class BuildLimit(Limit):
    """K ≤ limit. Its price is a permit added to α."""

    kind: str = "build-limit"
    limit: Annotated[Varying, quantity("MW/year", least=0, varying=True)]
    bounds = "build_rate"
    paid_on = "installation"
