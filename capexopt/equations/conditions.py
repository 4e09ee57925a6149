"""What a producer faces at one time. Entries are numbers, arrays over times, or Pyomo expressions."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from capexopt.equations.ages import Window
from capexopt.equations.game import Game
from capexopt.scenario.prices import Price
from capexopt.scenario.technology import Technology


class Seen(NamedTuple):
    """The market as one producer sees it, or the slopes of something in each of these."""

    capacity: Any = 0
    build_rate: Any = 0
    price: Any = 0
    install_cost: Any = 0


class Affine(NamedTuple):
    """The plainest amount that depends on the present market. Any other has the same methods."""

    constant: Any
    factors: Seen

    def level(self, seen: Seen) -> Any:
        return self.constant + sum(factor * value for factor, value in zip(self.factors, seen, strict=True))

    def slopes(self, seen: Seen) -> Seen:
        return self.factors

    def split(self, seen: Seen) -> tuple[Any, Any]:
        """The level as a multiple of the price, and the rest."""
        return self.factors.price, self.level(seen._replace(price=0))


class Payment(NamedTuple):
    """`factor` × `amount` goes to a producer for each MW ordered, each MW standing, or each in a window."""

    base: str | Window  # "orders", "capacity", or the vintage that is covered
    factor: Any
    amount: Any  # a value, or one like `Affine`
    on_output: bool = False  # in an hourly market: paid on average output, so it leaves bids alone

    @property
    def reacts(self) -> bool:
        return hasattr(type(self.amount), "level")


@dataclass(frozen=True)
class Transfer:
    """Money that a policy moves: `sign` × `flow(t)` per unit of `on` goes to producers.

    `flow(t)` is like `Affine` if it `reacts_to` some of the fields of `Seen`. `lumps` are paid once on each
    MW standing, by time. `enforces` marks a constraint's price, and `in_force` says when it can be above 0.
    """

    policy: str
    on: str
    flow: Callable[[Any], Any]
    sign: float = 1.0
    lumps: dict[float, float] = field(default_factory=dict)
    enforces: bool = False
    in_force: tuple[float, float] | None = None
    vintage: Window | None = None
    owners: frozenset[int] | None = None  # their places in the fleet; None for everyone
    reacts_to: frozenset[str] = frozenset()
    lowers_bids: bool = False  # though it enforces a constraint
    only_takes: bool = False  # as a carbon price does
    dates: tuple[float, ...] = ()  # on which a block's payment may jump or bend


def base_of(on: str, vintage: Window | None) -> str | Window:
    return vintage or ("orders" if on == "installation" else "capacity")


class Conditions(NamedTuple):
    game: Game
    technology: Technology
    curve: Price
    crowding: float  # β
    install_cost: Any  # α
    operating_cost: Any  # c
    fixed_cost: Any
    hours: Any  # h
    demand: Any  # e^(gt): growing demand makes a given supply count for less
    carbon: Any  # what carbon prices add to the price
    coefficients: tuple[Any, ...]  # of the price curve
    payments: tuple[Payment, ...] = ()
    least_supply: Any = None  # for a solver's trial points, which must not cross the pole of 1/X

    def price(self, supply: Any) -> Any:
        return self.curve.derivative(0, self._served(supply), *self.coefficients) + self.carbon

    def price_slope(self, supply: Any) -> Any:
        return self.curve.derivative(1, self._served(supply), *self.coefficients) / self.demand

    def _served(self, supply: Any) -> Any:
        if self.least_supply is not None:
            supply = (supply + self.least_supply + abs(supply - self.least_supply)) / 2
        return supply / self.demand

    def per_mw(self, on: str) -> Any:
        """Turns a payment on `on` into money per MW ordered, or per MW standing and year."""
        return self.hours if on == "production" else 1.0
