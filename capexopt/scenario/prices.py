"""Price curves P(X). Their formulas use plain arithmetic, so they serve numpy arrays and Pyomo alike."""

from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar

from pydantic import PlainValidator, PrivateAttr

from capexopt.errors import ScenarioError
from capexopt.scenario.price_points import read_points, through_points
from capexopt.scenario.section import Section, invalid
from capexopt.scenario.values import Varying, quantity


class Price(Section):
    """A falling price curve. A new one names its `coefficients` and gives `derivative`."""

    kind: str
    demand_growth: Annotated[
        Varying, quantity("1/year", least=-1, most=1, varying=True, hint=" (2% is 0.02)")
    ] = 0.0
    coefficients: ClassVar[tuple[str, ...]] = ()

    def derivative(self, order: int, supply: Any, *coefficients: Any) -> Any:
        """P (order 0) or P' (order 1) at `supply` MW, in money/MWh, for the coefficients of that time."""
        raise NotImplementedError

    def area(self, supply: Any, log: Callable[[Any], Any], *coefficients: Any) -> Any:
        """An antiderivative of P. Only the planner's problem needs one."""
        raise NotImplementedError


class LinearPrice(Price):
    """P(X) = intercept − slope·X."""

    kind: str = "linear"
    intercept: Annotated[Varying, quantity("money/MWh", above=0, varying=True)]
    slope: Annotated[Varying, quantity("money/MWh/MW", above=0, varying=True, hint=": the fall per MW")]
    coefficients = ("intercept", "slope")

    def derivative(self, order: int, supply: Any, *coefficients: Any) -> Any:
        intercept, slope = coefficients
        return intercept - slope * supply if order == 0 else -slope

    def area(self, supply: Any, log: Callable[[Any], Any], *coefficients: Any) -> Any:
        return coefficients[0] * supply - coefficients[1] / 2 * supply**2


class InversePrice(Price):
    """P(X) = revenue / X."""

    kind: str = "inverse"
    revenue: Annotated[Varying, quantity("money/hour", above=0, varying=True)]
    coefficients = ("revenue",)

    def derivative(self, order: int, supply: Any, *coefficients: Any) -> Any:
        (revenue,) = coefficients
        return revenue / supply if order == 0 else -revenue / supply**2

    def area(self, supply: Any, log: Callable[[Any], Any], *coefficients: Any) -> Any:
        return coefficients[0] * log(supply)


class CustomPrice(Price):
    """A user's own function of capacity in MW. A saved result keeps its numbers, but not the function."""

    kind: str = "custom"
    function: Annotated[Callable[[Any], Any] | None, PlainValidator(lambda raw: raw)] = None
    _formulas: Any = PrivateAttr(None)

    def _complete(self, context: Mapping[str, Any]) -> None:
        if context.get("restoring"):
            return
        if not callable(self.function):
            raise invalid(
                [("function", "must be a Python function. In a file, use linear, inverse or table.")]
            )
        from capexopt.scenario.formula import price_formulas

        try:
            self._formulas = price_formulas(self.function)
        except ValueError as fault:
            raise invalid([("function", str(fault))]) from None

    def derivative(self, order: int, supply: Any, *coefficients: Any) -> Any:
        if self._formulas is None:
            raise ScenarioError(
                'price.function is not kept in a saved result. Use scenario.replace({"price": function}).'
            )
        return self._formulas[order](supply)


class TablePrice(Price):
    """A smooth falling curve through points of (capacity, price), which goes on straight beyond them."""

    kind: str = "table"
    points: Annotated[tuple[tuple[float, float], ...], PlainValidator(read_points)]

    def derivative(self, order: int, supply: Any, *coefficients: Any) -> Any:
        return through_points(self.points, order, supply)
