"""Refuse a history that is too short to fit, or whose columns cannot be in the same units."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from capexopt.calibration.history import PRICE, History, output_key, too_sparse
from capexopt.calibration.merit_order import MeritOrder
from capexopt.calibration.plants import CARBON_PRICE, FUELS, capacity_column, price_column
from capexopt.calibration.years import Years
from capexopt.errors import ScenarioError
from capexopt.scenario import units
from capexopt.tables.cells import listing

DEFAULT_CURRENCY = "EUR"
_FEWEST_YEARS, _FEW_YEARS = 2, 4  # with one, none is left to validate on; with under four, fuel hardly moves
# How far the mean price may lie from a thermal plant's cost. Cents a kWh, or coal by the tonne, lie further.
_ODD_PRICE, _WRONG_PRICE = 2.5, 5.0
_LOW_PRICE = 5.0  # money/MWh: no market's mean is lower, in any currency
_FLEET_TO_LOAD = (0.02, 50.0)  # all capacity over mean load, from a net importer to a thousandfold slip
_TINY_FLEET = 0.002  # of mean load: nobody lists so little, so it is more likely in GW
_PEAK_TO_CAPACITY, _LOW_PEAK = (0.05, 2.0), 0.4  # whole fleets of solar or wind peak at 0.5 to 0.9
_LEAP = 8  # times the price of the row before; in Europe's crisis of 2021, gas rose fivefold


def years_to_fit(history: History, until: Any) -> tuple[list[int], list[str]]:
    """The years up to `until` that have enough prices, and notes on them."""
    if until is not None and (
        isinstance(until, bool) or not re.fullmatch(r"\d{4}(\.0)?", str(until).strip())
    ):
        raise ScenarioError(f"until is {repr(until)[:40]}. Give the last year to fit, like 2019.")
    last = None if until is None else int(float(until))
    fitted, notes = [], []
    for year, hours in history.hours.groupby("year"):
        if last is not None and year > last:
            break
        if too_sparse(hours):
            notes.append(f"{year} is not fitted, as only {hours[PRICE].count():,} of its hours have a price.")
        else:
            fitted.append(year)
    if len(fitted) < _FEWEST_YEARS:
        reasons = [note for note in (*history.notes, *notes) if re.match(r"\d{4} is ", note)]
        span, remedy = ("", "") if last is None else (f" up to {last}", " or a later until")
        problem = (
            f"Too few years: the fit needs {_FEWEST_YEARS} whole years with hours, prices and a row in the "
            f"years' table, and has {len(fitted)}{span}. The years that can be cleared are "
            f"{listing(history.calendar, 50) or 'none'}. Give more years{remedy}."
        )
        raise ScenarioError([problem, *reasons])
    if len(fitted) < _FEW_YEARS:
        notes.append(
            f"Only {len(fitted)} years are fitted. That is too few to learn how prices answer fuel "
            "costs and closures, so the first guesses decide much."
        )
    return fitted, notes


def check_units(history: History) -> Iterator[str]:
    """Notes on what looks odd in the fitted years."""
    hours = history.clearable().groupby("year")
    table, price = history.years.table.loc[history.calendar], hours[PRICE].mean().dropna()
    if (price <= 0).any():
        raise ScenarioError(
            f"price has a mean of {price.min():.3g} in {price.idxmin()}. Name the market's prices."
        )
    yield from _about_capacities(history, table)
    for name in history.technologies:
        yield from _about_output(name, hours[output_key(name)].max(), table, history.years.source)
    yield from _about_prices(price, table, history.years.source)


def _about_capacities(history: History, table: pd.DataFrame) -> Iterator[str]:
    capacities, load, source = table.filter(regex="_mw$").max(), history.mean_load, history.years.source
    others = capacities.drop(list(map(capacity_column, history.technologies)), errors="ignore")
    remedy = 'Give the unit of whichever is not in MW: in its heading, or as {"column": ..., "unit": "GW"}.'
    for part in (capacities, others):
        if part.sum() > 0 and not _FLEET_TO_LOAD[0] <= part.sum() / load <= _FLEET_TO_LOAD[1]:
            facts = f"{part.sum():,.5g} MW in {', '.join(part.index)}, and the mean load is {load:,.5g} MW"
            raise ScenarioError(f"has {facts}. {remedy}", source)
    for column, megawatts in others[(others > 0) & (others < _TINY_FLEET * load)].items():
        yield f"{column} in {source} is at most {megawatts:g} MW. If it is in GW, say so in its heading."


def _about_output(name: str, peak: pd.Series, table: pd.DataFrame, source: str) -> Iterator[str]:
    key, column = output_key(name), capacity_column(name)
    if not peak.max() > 0:
        raise ScenarioError(f"{key} is never above 0 in the fitted years. Name another column.")
    if column not in table:
        return
    share = (peak / table[column])[peak > 0].median()
    facts = f"has {column} of {table[column].iloc[-1]:,.5g} MW, and {key} peaks at {peak.iloc[-1]:,.5g} MW."
    if not _PEAK_TO_CAPACITY[0] <= share <= _PEAK_TO_CAPACITY[1]:
        raise ScenarioError(
            f"{facts} Give the unit of whichever is not in MW, or name other columns.", source
        )
    if share < _LOW_PEAK:
        yield f"{source} {facts} Check that the output is that of the whole fleet."


def check_leaps(years: Years) -> Iterator[str]:
    """In every row, also those that no fitted price can vouch for."""
    for column, values in years.table.filter(regex="_price$").items():
        given = values[values > 0]
        before = given.shift()
        for year in given.index[(given > _LEAP * before) | (before > _LEAP * given)]:
            leap = f"goes from {before[year]:g} to {given[year]:g} in {year}"
            yield f"{column} in {years.source} {leap}. Check its unit."


def unused_prices(years: Years, order: MeritOrder) -> Iterator[str]:
    for fuel in FUELS:
        if price_column(fuel) in order.columns and fuel not in order.fuels:
            yield f"{price_column(fuel)} in {years.source} is not used, as it has no {capacity_column(fuel)}."


def _about_prices(price: pd.Series, table: pd.DataFrame, source: str) -> Iterator[str]:
    remedy = (
        'If price is not in money/MWh, give its unit, as in {"column": "price", "unit": "ct/kWh"} or '
        "--price-unit. Fuel is priced per MWh of fuel, in the same currency."
    )
    priced = [name for name in ("coal", "gas") if price_column(name) in table]
    for name in priced:
        fuel = FUELS[name]
        with_carbon = table[price_column(name)] + fuel.carbon * table.get(CARBON_PRICE, 0.0)
        cost = with_carbon[price.index] / fuel.typical
        apart = pd.concat([price / cost, cost / price], axis=1).max(axis=1)
        year = apart.idxmax()
        facts = (
            f"price has a mean of {price[year]:.4g} in {year}, when power from {name} cost {cost[year]:.4g} "
            f"a MWh by {price_column(name)} in {source}."
        )
        if apart.median() > _WRONG_PRICE:
            raise ScenarioError(f"{facts} {remedy}")
        if apart[year] > _ODD_PRICE:
            yield f"{facts} {remedy}"
    if CARBON_PRICE not in table or not priced:
        yield "Without both fuel and carbon prices, the steps are assumed to emit as gas or coal does."
    if not priced:
        yield f"{source} has no gas_price or coal_price, so the steps cannot move with fuel costs."
        if price.min() < _LOW_PRICE or price.max() > _WRONG_PRICE * price.min():
            yield f"The yearly mean of price runs from {price.min():.4g} to {price.max():.4g}. {remedy}"


def currency_of(given: Any, history: History) -> tuple[str, list[str]]:
    """The one that is given, or that the prices' unit or the years' table names."""
    if given is not None and not (isinstance(given, str) and units.is_currency(given)):
        raise ScenarioError(f'currency is {repr(given)[:40]}. Give a code like "EUR".')
    written = re.sub(r"\b(?:p|pence)\b", "GBP", " ".join(history.price_units))
    words = re.findall(r"([A-Za-z]{3}|[$€£¥₹])[\s_]*(?:/|per)?[\s_]*[kM]Wh", written, re.IGNORECASE)
    named = {word.upper() for word in words if units.is_currency(word)} | history.years.currencies
    found = units.distinct_currencies(named | set(units.currencies_in(f"1 {given or ''}")))
    if len(found) > 1:
        raise ScenarioError(f"prices and costs are in {listing(found)}. Convert them to one currency.")
    if not found:
        return DEFAULT_CURRENCY, [
            f"No currency is named, so it is taken as {DEFAULT_CURRENCY}. Set currency if not."
        ]
    return {"€": "EUR"}.get(found[0], found[0]), []
