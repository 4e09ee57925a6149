"""The hours of a scenario: read from its files, or carried over from the scenario that it changes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from capexopt.errors import ScenarioError
from capexopt.scenario.hourly_columns import Availability, Series
from capexopt.scenario.hourly_files import FileOptions, FileWithOptions, Frame, SavedFile
from capexopt.scenario.hourly_price import OPTIONS, SOURCE_KEYS, HourlyPrice
from capexopt.scenario.named import Named

if TYPE_CHECKING:  # the reader loads pandas and scipy, which other scenarios can do without
    from capexopt.scenario.hours import HourOptions, Hours

LOAD = "price.demand_column"


def availability_key(name: str) -> str:
    return f"technologies.{name}.availability"


def hours_for(scenario: Any, context: Mapping[str, Any]) -> "Hours":
    from capexopt.scenario.hours import Hours

    wanted = _wanted(scenario)
    if context.get("restoring"):
        hours = Hours.from_data(context["hours"])
        if hours.series.keys() != wanted.keys():
            raise ScenarioError("price.file has other hours saved than the scenario names. Solve it again.")
    else:
        hours = _carried_over(context.get("before"), scenario.price, wanted) or _read(scenario.price, wanted)
    _require_load(hours, scenario.price)
    return hours


def _wanted(scenario: Any) -> dict[str, Series]:
    load = scenario.price.demand_column
    wanted = {LOAD: load if isinstance(load, Series) else Series(column=load)}
    for name, technology in scenario.technologies.items():
        given = technology.availability
        if isinstance(given, Availability):
            wanted[availability_key(name)] = given
        elif isinstance(given, str | tuple):
            wanted[availability_key(name)] = Availability(column=given)
    return wanted


def _carried_over(before: Any, price: HourlyPrice, wanted: dict[str, Series]) -> "Hours | None":
    """The earlier scenario's series, if it has read all that are wanted, in the same way."""
    if before is None or not before.is_hourly:
        return None
    if any(getattr(before.price, key) != getattr(price, key) for key in SOURCE_KEYS):
        return None
    hours, held = before.hours, _wanted(before)
    if held == wanted:
        return hours
    keys = {series: key for key, series in held.items()}
    if not all(series in keys for series in wanted.values()):
        return None
    dropped = tuple(
        f"{key} " for key in held.keys() - {keys[series] for series in wanted.values()} - wanted.keys()
    )
    notes = [note for note in hours.notes if not note.startswith(dropped)]
    return type(hours)({key: hours.series[keys[each]] for key, each in wanted.items()}, hours.times, notes)


def _read(price: HourlyPrice, wanted: dict[str, Series]) -> "Hours":
    from capexopt.scenario.hours import HourOptions, read_hours

    requests = {key: _request(series) for key, series in wanted.items()}
    try:
        if price.is_synthetic:
            return _synthetic(price.seed or 0, requests)
        options = HourOptions(**reader_options(price))
        given = price.file if isinstance(price.file, tuple) else (price.file,)
        files = [_file(each, place, options) for place, each in enumerate(given)]
        return read_hours(files, requests, year=price.year, options=options)
    except ScenarioError as error:
        raise ScenarioError(_reading_on_from_its_key(problem) for problem in error.problems) from None


def _reading_on_from_its_key(problem: str) -> str:
    key, colon, rest = problem.partition(": ")
    if not colon or not key.startswith(("price.", "technologies.")):
        return problem
    return f"{key} {rest}" if rest.startswith(("is ", "names ")) else f"{key} has a fault: {rest}"


def _synthetic(seed: int, requests: Mapping[str, Any]) -> "Hours":
    from capexopt.scenario.hours import Hours, read_hours, synthetic_year

    try:
        hours = read_hours(synthetic_year(seed), requests)
    except ScenarioError as error:
        problems = (problem.replace("the DataFrame", "the synthetic year") for problem in error.problems)
        raise ScenarioError(problems) from None
    label = f"The load and the weather are synthetic (seed {seed}). They are no measurement of any place."
    return Hours(
        hours.series, None, (label, *(note for note in hours.notes if note.startswith(tuple(requests))))
    )


def _request(series: Series) -> Any:
    from capexopt.scenario.hours import PowerSeries, ShareSeries

    keys: dict[str, Any] = {"unit": series.unit, "file": series.file, "where": dict(series.where)}
    if not isinstance(series, Availability):
        return PowerSeries(series.column, **keys)
    capacity = series.capacity
    if isinstance(capacity, Named):
        capacity = {float(year): float(megawatts) for year, megawatts in capacity.items()}
    return ShareSeries(series.column, capacity=capacity, capacity_unit=series.capacity_unit, **keys)


def reader_options(section: FileOptions) -> dict[str, Any]:
    """The options that were given, as the reader takes them."""
    keys = {key: value for key, value in section._given().items() if key in OPTIONS}
    if "where" in keys:
        keys["where"] = dict(keys["where"])
    if len(keys.get("time_column", ())) == 1:
        (keys["time_column"],) = keys["time_column"]
    return keys


def _file(given: Any, place: int, shared: "HourOptions") -> Any:
    from capexopt.scenario.hours import HourFile

    if isinstance(given, FileWithOptions):
        options = replace(shared, **reader_options(given), section=f"price.file.{place}")
        return HourFile(_file(given.path, place, shared), options)
    if isinstance(given, SavedFile):
        raise ScenarioError(
            f"price.file: is {given.name}, of which a saved result keeps only the series that it used. "
            "To read others, set price.file again."
        )
    return given.table if isinstance(given, Frame) else given


def _require_load(hours: "Hours", price: HourlyPrice) -> None:
    load = hours.series[LOAD]
    if load.min() >= 0 and load.max() > 0:
        return
    given = price.file if isinstance(price.file, tuple) else (price.file,)
    paths = (each.path if isinstance(each, FileWithOptions) else each for each in given)
    files = ", ".join(getattr(path, "name", path) for path in paths)
    negative = np.flatnonzero(load < 0)
    if not len(negative):
        raise ScenarioError(f"{LOAD} is 0 in every hour of {files}. Name the column of the load.")
    first = negative[0]
    when = f"hour {first + 1}" if hours.times is None else f"{hours.times[first]:%Y-%m-%d %H:%M}"
    raise ScenarioError(
        f"{LOAD} is below 0 in {len(negative):,} of the hours of {files}, first at {when} "
        f"({load[first]:g} MW). Give the whole load, before any output is taken off it."
    )
