"""A scenario's keys as rows for people to read, in a notebook, a report or a workbook."""

from collections.abc import Iterator, Sequence
from html import escape
from pathlib import PurePath
from typing import Any, NamedTuple

from capexopt.readable import as_typed, printable
from capexopt.scenario.display_units import DisplayUnits
from capexopt.scenario.hourly_files import Frame, SavedFile
from capexopt.scenario.owners import ByOwner
from capexopt.scenario.plants import plants
from capexopt.scenario.rules import leaves
from capexopt.scenario.values import Amount, YearTable

_DATES = (".start", ".end", ".year")  # the keys of a policy that are dates, not durations
_LONGEST_LIST = 12  # about as many entries as fit on a line
_EMPTY_FLEET = 1.0  # MW; a fleet that starts empty says nothing of its market's size
_SHARES = (
    "fleet.remaining",
    "technology.crowding.premium",
    "technology.learning_rate",
    "technology.efficiency",
)
_BY_OWNER = {  # each list's unit, and what its entries are
    "fleet.capacities": ("MW", "sizes"),
    "fleet.cost_factors": ("× install_cost", "factors"),
    "fleet.discount_rates": ("1/year", "rates"),
}


class Row(NamedTuple):
    key: str
    value: Any
    unit: str = ""


def input_rows(scenario: Any, policy_names: Sequence[str], units: DisplayUnits) -> Iterator[Row]:
    """A row for each key that was given, and for each year, named owner or point of one that has several."""
    calendar = "calendar year" if scenario.start_year else "years from the start"
    fleets = {plant.fleet_key: plant.fleet for plant in plants(scenario)}
    for key, value in leaves(scenario):
        in_policy = key.startswith("policies.")
        if in_policy:
            _, place, rest = key.split(".", 2)
            key = f"policies.{policy_names[int(place)]}.{rest}"
        if isinstance(value, YearTable):
            yield from _years(key, value, units)
        elif key == "start_year" or (in_policy and key.endswith(_DATES)):
            yield Row(key, as_typed(value, grouped=False), calendar)
        elif key in ("price.year", "price.seed") and isinstance(value, int):
            yield Row(key, as_typed(value, grouped=False))
        elif _as_if_alone(key) in _BY_OWNER:
            named = value if isinstance(value, ByOwner) else fleets[key.rpartition(".")[0]].capacities
            yield from _by_owner(key, value, getattr(named, "names", ()), units)
        elif key == "price.points":
            yield from _price_points(key, value, units)
        elif isinstance(value, Amount):
            yield _amount(key, value, units)
        elif not (isinstance(value, tuple) and len(value) == 0):
            yield Row(key, _described(value, units))


def _as_if_alone(key: str) -> str:
    """The key that says the same in a scenario with one technology."""
    if not key.startswith("technologies."):
        return key
    rest = key.split(".", 2)[2]
    return rest if rest.startswith("fleet.") else f"technology.{rest}"


def _shown_unit(key: str, unit: str, units: DisplayUnits) -> tuple[float, str]:
    return (0.01, "%") if _as_if_alone(key) in _SHARES else units.of(unit)


def _amount(key: str, amount: Amount, units: DisplayUnits) -> Row:
    size, unit = _shown_unit(key, amount.unit, units)
    return Row(key, as_typed(amount / size), unit)


def _years(key: str, table: YearTable, units: DisplayUnits) -> Iterator[Row]:
    for year, amount in table.items():
        yield _amount(key, amount, units)._replace(key=f"{key}.{year:.15g}")


def _by_owner(key: str, values: Sequence[float], names: Sequence[str], units: DisplayUnits) -> Iterator[Row]:
    """A row for each owner that has a name, one row for a short list, and a summary of a long one."""
    standard, noun = _BY_OWNER[_as_if_alone(key)]
    size, unit = units.of(standard)
    shown = [value / size for value in values]
    if len(shown) > _LONGEST_LIST and standard == "MW":
        yield Row(key, f"{len(shown):,} {noun}, in all {as_typed(sum(shown))}", unit)
    elif len(shown) > _LONGEST_LIST:
        yield Row(key, f"{len(shown):,} {noun}, from {as_typed(min(shown))} to {as_typed(max(shown))}", unit)
    elif names:
        for name, value in zip(names, shown, strict=True):
            yield Row(f"{key}.{name}", as_typed(value), unit)
    else:
        yield Row(key, ", ".join(str(as_typed(value, grouped=False)) for value in shown), unit)


def _price_points(key: str, points: Sequence[tuple[Amount, Amount]], units: DisplayUnits) -> Iterator[Row]:
    for capacity, price in points:
        yield _amount(f"{key} at {_entry(capacity, units)}", price, units)


def _described(value: Any, units: DisplayUnits) -> Any:
    if isinstance(value, str | bool):
        return str(value)
    if isinstance(value, int | float):
        return as_typed(value)
    if isinstance(value, tuple):
        return _listed(value, units)
    if isinstance(value, PurePath | Frame | SavedFile):
        return value.name
    if hasattr(value, "columns"):
        return "a DataFrame"
    return "a Python function" if callable(value) else str(value)


def _listed(entries: tuple[Any, ...], units: DisplayUnits) -> str:
    if len(entries) > _LONGEST_LIST:
        return f"{len(entries):,} entries"
    return "; ".join(_entry(entry, units) for entry in entries)


def _entry(entry: Any, units: DisplayUnits) -> str:
    if isinstance(entry, Amount):
        _, value, unit = _amount("", entry, units)
        return f"{value} {unit}".strip()
    if not isinstance(entry, tuple):
        return str(entry)
    if isinstance(entry[-1], tuple):  # a column of a filter, and the values that it wants
        column, wanted = entry
        return f"{column} = {' or '.join(map(str, wanted))}"
    return ", ".join(_entry(part, units) for part in entry)


def _about(scenario: Any, units: DisplayUnits) -> str:
    size, unit = units.of("MW")
    game = f"{scenario.game.capitalize()} game"
    if scenario.is_hourly:
        fleets = (f"{as_typed(each.fleet.total / size)} {unit} of {each.name}" for each in plants(scenario))
        return f"{game} on {len(scenario.hours):,} hours, starting from {', '.join(fleets)}."
    fleet = scenario.fleet
    players = f" of {fleet.count:,} producers" if fleet.count else ""
    return f"{game}{players}, starting from {as_typed(fleet.total / size)} {unit}."


def notebook_table(scenario: Any, policy_names: Sequence[str]) -> str:
    """HTML with all text escaped, and hidden from MathJax, for which two dollar signs make a formula."""
    total = sum(plant.fleet.total for plant in plants(scenario))
    units = DisplayUnits(scenario.currency, total or _EMPTY_FLEET)
    lines = [
        '<div class="tex2jax_ignore mathjax_ignore">',
        f"<h3>{escape(scenario.name)}</h3>",
        *(f"<p>{escape(sentence)}</p>" for sentence in (_about(scenario, units), *scenario.input_notes)),
        f"<table><thead>{_html_row('th', Row._fields)}</thead><tbody>",
        *(_html_row("td", row) for row in input_rows(scenario, policy_names, units)),
        "</tbody></table></div>",
    ]
    return printable("\n".join(lines))


def _html_row(tag: str, row: Sequence[Any]) -> str:
    cells = (
        f'<{tag} style="text-align: {side}">{escape(str(cell))}</{tag}>'
        for cell, side in zip(row, ("left", "right", "left"), strict=True)
    )
    return f"<tr>{''.join(cells)}</tr>"
