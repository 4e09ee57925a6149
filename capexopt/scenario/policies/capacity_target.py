from typing import Annotated, Any

from capexopt.scenario.policies.base import Policy
from capexopt.scenario.values import quantity

_ROUNDING = 1e-9


class CapacityTarget(Policy):
    """X(year) ≥ capacity. Its price is paid once on each MW standing then, so u jumps."""

    kind: str = "capacity-target"
    capacity: Annotated[float, quantity("MW", least=0)]
    year: Annotated[float, quantity("year")]

    def build(self, block: Any, market: Any) -> None:
        time, goal = self.year - market.origin, float(self.capacity)
        # If the first fleet just meets it, a range of prices would do. With room to spare, only zero does.
        room = goal / 2 * (market._unavoidable(time) >= goal * (1 - _ROUNDING))

        @block.Constraint()
        def target(_: Any) -> Any:
            return market.capacity_at(time) >= goal - room

        market.reward(block.target, on="capacity")
