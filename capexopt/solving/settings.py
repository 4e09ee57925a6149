"""The arguments of `solve` besides the scenario."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from capexopt import limits
from capexopt.errors import ScenarioError, suggest
from capexopt.ipopt.routes import choose_route
from capexopt.scenario.builtin import as_builtin


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve` besides the scenario."""

    method: str | None = None
    solver: str | None = None
    blocks: tuple[Any, ...] = ()
    tolerance: float | None = None
    cross_check: bool = False
    time_limit: float = limits.SECONDS

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "Settings":
        known = [field.name for field in fields(cls)]
        if unknown := [key for key in keywords if key not in known]:
            raise ScenarioError(f"{key} is not a keyword of solve. {suggest(key, known)}" for key in unknown)
        return cls(**keywords)

    def __post_init__(self) -> None:
        blocks: Any = self.blocks
        object.__setattr__(self, "blocks", tuple(blocks) if isinstance(blocks, Iterable) else (blocks,))
        for name in ("method", "solver", "tolerance", "cross_check", "time_limit"):
            object.__setattr__(self, name, as_builtin(getattr(self, name)))
        choose_route(self.solver)
        if self.tolerance is not None and not (
            isinstance(self.tolerance, Real) and 1e-9 <= self.tolerance <= 0.5
        ):
            raise ScenarioError(f"tolerance is {self.tolerance!r}. Give a relative error from 1e-9 to 0.5.")
        if not (isinstance(self.time_limit, Real) and self.time_limit > 0):
            raise ScenarioError(f"time_limit is {self.time_limit!r}. Give a number of seconds above 0.")
