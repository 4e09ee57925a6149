"""What goes into a dispatch and what comes out, in MW, MWh, money/MWh and t/MWh."""

from dataclasses import dataclass

import numpy as np

from capexopt.scenario.units import HOURS_A_YEAR


@dataclass(frozen=True)
class Supply:
    """Plants that are not investors. Marginal cost rises by `spread` from `minimum` to `capacity`."""

    name: str
    minimum: float
    capacity: float
    cost: float
    spread: float = 0.0
    intensity: float = 0.0


@dataclass(frozen=True, eq=False)
class Plant:
    """A technology: a store if it has a `duration`, else a generator, always available by default.

    A store's output is what it discharges, and the round trip's loss falls on charging.
    """

    name: str
    bid: float
    intensity: float = 0.0
    availability: np.ndarray | float | None = None
    duration: float | None = None
    efficiency: float = 1.0


@dataclass(frozen=True, eq=False)
class Auction:
    """Hours that repeat to fill a year. Demand is load·(1 − elasticity·(p/reference_price − 1)), or zero."""

    load: np.ndarray
    elasticity: float
    reference_price: float
    supplies: tuple[Supply, ...]
    plants: tuple[Plant, ...]
    carbon_price: float = 0.0

    @property
    def repeats(self) -> float:
        """How often each hour occurs in a year."""
        return HOURS_A_YEAR / len(self.load)


@dataclass(frozen=True, eq=False)
class Centre:
    """The solver's variables and prices where the slopes were read. A similar auction can start here."""

    x: np.ndarray
    prices: np.ndarray


@dataclass(frozen=True, eq=False)
class Clearing:
    """The dispatch of K plants. Hours run along the last axis.

    θ = (X_1..X_K, s_1..s_K, c) holds the capacities, subsidies that lower the bids, and the carbon price.
    The gradient of W in θ is (rents, yields·X, −emissions).
    """

    price: np.ndarray
    demand: np.ndarray
    supply_output: np.ndarray  # a row for each supply
    output: np.ndarray  # a row for each plant
    charging: np.ndarray  # a row for each plant, zero for generators
    stored: np.ndarray  # likewise, at the end of the hour
    stored_value: np.ndarray  # likewise: money for one more MWh in store, which proves a store's optimality
    first_mw: dict[int, np.ndarray]  # for each store of no size: one MW's output, charging and stored
    surplus: float  # W, money/year. Costs count from zero output; output up to a minimum costs `cost`
    rents: np.ndarray  # ∂W/∂X, money/MW/year
    yields: np.ndarray  # MWh/MW/year
    available: np.ndarray  # MWh/MW/year before curtailment; a store's is its yield
    emissions: float  # t/year. A supply's negative output counts negatively, as it does in its cost
    slopes: np.ndarray  # ∂²W/∂θ², smoothed
    yield_slopes: np.ndarray  # ∂yields/∂θ, smoothed
    iterations: int
    centre: Centre
