"""Conditions between the tables of a scenario."""

from collections.abc import Iterable, Iterator
from typing import Any

from capexopt import limits
from capexopt.scenario import hourly_rules, plant_rules, units
from capexopt.scenario.named import Named
from capexopt.scenario.plants import game_of, plants
from capexopt.scenario.section import Fault, Section
from capexopt.scenario.values import TIME_PLACES, Amount, YearTable, largest

_EARLIEST_CALENDAR_YEAR = 1000


def leaves(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Every given value below a section, with its dotted key."""
    children: dict[Any, Any]
    if isinstance(value, Section):
        children = value._given()
    elif isinstance(value, Named):
        children = dict(value)
    elif key in ("policies", "price.file") and isinstance(value, tuple):
        children = dict(enumerate(value))
    elif not key:
        children = vars(value)
    else:
        yield key, value
        return
    for name, child in children.items():
        yield from leaves(child, f"{key}.{name}" if key else name)


def _amounts_in(key: str, value: Any) -> Iterable[Any]:
    if key == "price.points":
        return [price for _, price in value]
    return value.values if isinstance(value, YearTable) else (value,)


def currencies(scenario: Any) -> dict[str, str]:
    """Each currency named, and the first key that names it."""
    found: dict[str, str] = {}
    for key, value in leaves(scenario):
        for amount in _amounts_in(key, value):
            if isinstance(amount, Amount) and amount.currency:
                found.setdefault(amount.currency, key)
    return {currency: found[currency] for currency in units.distinct_currencies(set(found))}


def one_currency(scenario: Any) -> Iterator[Fault]:
    if len(found := list(currencies(scenario).items())) > 1:
        for currency, key in found[1:]:
            yield key, f"is in {currency}, but {found[0][1]} is in {found[0][0]}. Use one currency."


def game_has_players(scenario: Any) -> Iterator[Fault]:
    game = game_of(scenario)
    for plant in plants(scenario):
        if game != "competitive" and plant.fleet.count is None:
            key = f"{plant.fleet_key}.producers"
            yield key, f"is missing, and the {game} game needs it. Give the number of producers."
    if game == "mean-field" and not scenario.technologies and scenario.fleet.count == 1:
        yield "game", 'is mean-field, which needs two producers or more. For a monopoly, set game = "nash".'


def noise_is_mean_field(scenario: Any) -> Iterator[Fault]:
    reasons = {
        "nash": "an open-loop Nash plan is fixed in advance and cannot answer shocks",
        "competitive": "price-takers' shocks average out, so the competitive game has no noise",
    }
    if scenario.technologies:
        return
    if scenario.technology.volatility > 0 and (reason := reasons.get(game_of(scenario))):
        remedy = 'Set it to 0, or use game = "mean-field" with a number of producers.'
        yield "technology.volatility", f"is above 0, but {reason}. {remedy}"


def price_is_finite(scenario: Any) -> Iterator[Fault]:
    if scenario.price.kind == "inverse" and scenario.fleet.total == 0:
        yield "fleet", "has no capacity, where the inverse price is infinite. Start above 0 MW."


def years_match_the_calendar(scenario: Any) -> Iterator[Fault]:
    origin = scenario.start_year or 0
    for key, value in leaves(scenario):
        if isinstance(value, YearTable):
            years = value.years
        elif key.startswith("policies.") and key.endswith((".start", ".end", ".year")):
            years = (value,)
        else:
            continue
        if scenario.start_year is None and max(years) >= _EARLIEST_CALENDAR_YEAR:
            yield key, f"names the year {max(years):g}. Add start_year, or count years from 0."
        elif scenario.start_year is not None and min(years) < _EARLIEST_CALENDAR_YEAR:
            yield key, f"names the year {min(years):g}. With start_year, write calendar years."
        elif key.endswith(".year") and not 0 < round(value - origin, TIME_PLACES) <= round(
            scenario.horizon, TIME_PLACES
        ):
            end = origin + scenario.horizon
            yield key, f"is {value:g}. Give a year after {origin:g} and no later than {end:g}."


def horizon_matters(scenario: Any) -> Iterator[Fault]:
    decay = max(plant.technology.decay for plant in plants(scenario))
    rate = scenario.discount_rate + decay + largest(scenario.price.demand_growth)
    if rate * scenario.horizon > limits.E_FOLDS:
        most = limits.E_FOLDS / rate
        yield (
            "horizon",
            f"is too long for these rates of discount, wear and growth. Give at most {most:.4g} years.",
        )


def names_differ(scenario: Any) -> Iterator[Fault]:
    names = [policy.name for policy in scenario.policies]
    for place, name in enumerate(names):
        if name is not None and name in names[:place]:
            yield f"policies.{place}.name", f"is {name!r}, like an earlier policy's. Rename one."


RULES = (
    one_currency,
    game_has_players,
    noise_is_mean_field,
    price_is_finite,
    years_match_the_calendar,
    horizon_matters,
    names_differ,
    *plant_rules.RULES,
    *hourly_rules.RULES,
)
