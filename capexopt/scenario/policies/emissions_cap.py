from types import MappingProxyType
from typing import Annotated, Any

from capexopt.scenario.policies.base import LastingPolicy
from capexopt.scenario.values import Varying, quantity


class EmissionsCap(LastingPolicy):
    """All plants' yearly emissions ≤ limit. Its price is a carbon price."""

    kind: str = "emissions-cap"
    limit: Annotated[Varying, quantity("tonne/year", least=0, varying=True)]
    hourly_only = True
    refused = MappingProxyType({"technology": "cannot be chosen: the cap is on all plants. Remove it."})

    def build(self, block: Any, market: Any) -> None:
        """It is part of the hourly market, so its block stays empty."""
