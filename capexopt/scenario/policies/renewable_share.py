from typing import Annotated, Any

from capexopt.scenario.policies.base import LastingPolicy
from capexopt.scenario.values import Varying, quantity


class RenewableShare(LastingPolicy):
    """Its technologies' yearly output ≥ share × load. Its price is a certificate, never above `buyout`."""

    kind: str = "renewable-share"
    share: Annotated[Varying, quantity("", least=0, most=1, varying=True, hint=" (60% is 0.6)")]
    buyout: Annotated[Varying | None, quantity("money/MWh", above=0, varying=True)] = None
    hourly_only = True

    def applies_to(self, scenario: Any) -> tuple[str, ...]:
        """Unless it names them, the technologies that have an availability and emit nothing."""
        if self.technology is not None:
            return super().applies_to(scenario)
        technologies = scenario.technologies.items()
        return tuple(name for name, each in technologies if not each.is_store and not each.intensity)

    def build(self, block: Any, market: Any) -> None:
        """It is part of the hourly market, so its block stays empty."""
