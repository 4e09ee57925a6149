"""A result in sentences, and a table as plain text."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from capexopt.presentation.exhibits import as_decimal, as_year, without_open_ends
from capexopt.readable import Formatted, encodable, number
from capexopt.result.data import ResultData
from capexopt.scenario.display_units import DisplayUnits

DISCOUNTED = (
    "Totals of money are discounted to the start, and end at the horizon unless their row says otherwise."
)
_HOURLY_DIGITS = 3  # its default tolerance supports about this many
_NOTHING = 1e-5  # of the market: less is what a solver leaves of zero


def cells(table: pd.DataFrame) -> tuple[list[list[str]], list[bool]]:
    """A table's rows as text, and whether each column holds numbers."""
    rows = list(table.itertuples(index=False))
    numeric = [any(isinstance(row[k], float) for row in rows) for k in range(table.shape[1])]
    return [[_cell(value) for value in row] for row in rows], numeric


def _cell(value: Any) -> str:
    if isinstance(value, float | None) and not isinstance(value, Formatted):
        return number(value)
    return str(value)


def as_text(table: pd.DataFrame, header: bool = True) -> str:
    rows, numeric = cells(table)
    if header:
        rows.insert(0, [str(column) for column in table])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = []
    for row in rows:
        padded = (
            cell.rjust(width) if right else cell.ljust(width)
            for cell, width, right in zip(row, widths, numeric, strict=True)
        )
        lines.append(f"  {'  '.join(padded)}".rstrip())
    return "\n".join(lines)


def power(megawatts: float, units: DisplayUnits | None = None) -> str:
    """In a report's units or, as in the terminal, in MW."""
    size, unit = units.of("MW") if units else (1.0, "MW")
    return f"{number(megawatts / size)} {unit}"


def answer(result: ResultData, units: DisplayUnits | None = None) -> str:
    """The answer in one sentence."""
    if result.scenario.is_hourly:
        return _hourly_answer(result, units)
    summary = result.summary
    start, peak, end = (power(summary[f"{when}_capacity_mw"], units) for when in ("initial", "peak", "final"))
    spells = summary["building_spells"]
    if not spells:
        between = "" if peak in (start, end) else f", with a peak of {peak}"
        return f"Nobody builds, and capacity goes from {start} to {end}{between}."
    stop = f"{summary['stop_time']:.3f} years"
    if result.scenario.start_year:
        stop += f" (in {int(summary['stop_year'])})"
    how = f" in {len(spells)} spells" if len(spells) > 1 else ""
    ending = "are still building at the horizon" if still_building(result) else f"stop at {stop}"
    return (
        f"Producers build {power(summary['built_mw'], units)}{how} and {ending}; "
        f"capacity starts at {start}, peaks at {peak} and ends at {end}."
    )


def rough_power(megawatts: float, scale: float, units: DisplayUnits | None) -> str:
    """To the digits that an hourly solve supports, in a market of `scale` MW."""
    return power(0.0 if megawatts < _NOTHING * scale else float(f"{megawatts:.{_HOURLY_DIGITS}g}"), units)


def listed(phrases: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(phrases[:-1]), phrases[-1]]))


def _hourly_answer(result: ResultData, units: DisplayUnits | None) -> str:
    summary, scenario, phrases = result.summary, result.scenario, list[str]()
    for name, own in summary["technologies"].items():
        start, peak, end = (
            rough_power(own[f"{when}_capacity_mw"], summary["peak_capacity_mw"], units)
            for when in ("initial", "peak", "final")
        )
        verb = "" if phrases else " goes"
        between = "" if peak in (start, end) else f" (with a peak of {peak})"
        phrases.append(f"{encodable(name)}{verb} from {start} to {end}{between}")
    first, last = result.at([0, scenario.horizon])["price_per_mwh"]
    span = f"Over {scenario.horizon:g} years"
    if scenario.start_year:
        span = f"From {scenario.start_year} to {as_year(scenario.start_year + scenario.horizon)}"
    prices = f"from {first:z,.1f} to {last:z,.1f} {summary['currency']}/MWh"
    ending = " Producers are still building at the horizon." if still_building(result) else ""
    return f"{span}, {listed(phrases)}; the mean price goes {prices}.{ending}"


def still_building(result: ResultData) -> bool:
    return without_open_ends(result.summary, result.scenario)["stop_time"] is None


def provenance(result: ResultData) -> str:
    summary = result.summary
    players = f" of {summary['producers']:,} producers" if summary["producers"] else ""
    if result.scenario.is_hourly:  # an owner may stand in several fleets, so they are not counted
        players = f" on {len(result.scenario.hours):,} hours"
    route = f", with IPOPT through {result.solver}" if result.solver else ""
    kind = " (an approximation)" if summary["approximation"] else ""
    return f"{summary['game'].capitalize()} game{players}, solved by {result.method}{kind}{route}."


def spells_in_words(result: ResultData, date: Callable[[float], str] = as_decimal) -> str:
    origin = result.scenario.start_year or 0
    spells = result.summary["building_spells"]
    return ", ".join(f"{date(origin + start)} to {date(origin + end)}" for start, end in spells)
