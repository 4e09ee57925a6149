from typing import Annotated, Any

from capexopt.scenario.policies.base import Policy
from capexopt.scenario.values import quantity


class CapacityTarget(Policy):
    """X(year) ≥ capacity. Its price is paid once on each MW standing then, so u jumps."""

    kind: str = "capacity-target"
    capacity: Annotated[float, quantity("MW", least=0)]
    year: Annotated[float, quantity("year")]

    def build(self, block: Any, market: Any) -> None:
        @block.Constraint()
        def target(_: Any) -> Any:
            return market.capacity_at(self.year - market.origin) >= float(self.capacity)

        market.reward(block.target, on="capacity")
