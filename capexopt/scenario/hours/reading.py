"""From files to hours, step by step."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from capexopt.errors import ScenarioError
from capexopt.scenario.file_keys import listed, short_path
from capexopt.scenario.hours.clocks import read_zone
from capexopt.scenario.hours.data import Hours, times_from
from capexopt.scenario.hours.period import Period, find_period, rows_in_order
from capexopt.scenario.hours.points import Column
from capexopt.scenario.hours.request import (
    HourFile,
    HourOptions,
    PriceSeries,
    Request,
    ShareSeries,
    for_one_file,
)
from capexopt.scenario.hours.selection import Selection
from capexopt.scenario.hours.series import Plan, read_series
from capexopt.scenario.hours.source import Source
from capexopt.scenario.units import HOURS_A_YEAR
from capexopt.tables import TableError
from capexopt.tables.cells import listing, nearest

File: TypeAlias = str | os.PathLike[str] | pd.DataFrame | HourFile
_INFERRED = HourOptions()
_OVERRULING = ("unit", "time_zone", "time_marks")  # the options that a file's headings can contradict


def _open(files: Sequence[File] | File, requests: Sequence[Request], options: HourOptions) -> list[Source]:
    given: Sequence[Any] = files if isinstance(files, list | tuple) else [files]
    if not given:
        raise options.error("file", "names no file. Give one or more.")
    wanted = [name for request in requests for name in (*request.names, *request.capacity_names)]
    sources = []
    for place, each in enumerate(given):
        file = each if isinstance(each, HourFile) else HourFile(each, options)
        if isinstance(file.source, pd.DataFrame | pd.Series):
            name = f"DataFrame {place + 1}" if len(given) > 1 else "the DataFrame"
        elif isinstance(file.source, str | os.PathLike):
            name = Path(file.source).name
        else:
            raise options.error("file", f"is {repr(file.source)[:40]}. Give a path or a DataFrame.")
        for stated in (each for each in (options, file.options) if each.time_zone is not None):
            try:
                read_zone(str(stated.time_zone))
            except TableError as error:
                raise stated.error(error.key, f"{name} {error.message}") from None
        if len(given) > 1:
            shared = (key for key in _OVERRULING if getattr(file.options, key) == getattr(options, key))
            file = replace(file, options=replace(file.options, shared=frozenset(shared)))
        filters = [*file.options.where, *(column for request in requests for column in request.where)]
        sources.append(Source(file, name, wanted, filters))
    return sources


def _is_named(file: str | int, place: int, source: Source) -> bool:
    """By its place, its name, or its folder and name."""
    return (
        file == place if isinstance(file, int) else short_path(file) in (source.name, short_path(source.path))
    )


class _Planner:
    """Finds each request's columns, and reads the times of each file's rows once."""

    def __init__(self, sources: list[Source], options: HourOptions) -> None:
        self.sources = sources
        self.options = options
        self.selections: dict[tuple[Source, bytes], Selection] = {}

    def _require_columns(self, names: Sequence[str], sources: list[Source], key: str) -> None:
        for name in names:
            if not any(source.matches.get(name) for source in sources):
                known = [heading.full for source in sources for heading in source.table.headings]
                files = ", ".join(f"{source.name} ({source.table.form})" for source in sources)
                remedy = f"Use one of the nearest: {nearest(name, known)}."
                raise ScenarioError(f"{key}: {files} has no column {name!r}. {remedy}")

    def _sources_of(self, key: str, request: Request) -> list[Source]:
        if request.file is None:
            return self.sources
        found = [
            source for place, source in enumerate(self.sources) if _is_named(request.file, place, source)
        ]
        if not found:
            names = listing(short_path(source.path) for source in self.sources)
            raise ScenarioError(f"{key}: is to be read from {request.file!r}. Use one of the files: {names}.")
        return found

    def _columns(self, key: str, request: Request, name: str, kind: str, unit: str | None) -> list[Column]:
        sources = self._sources_of(key, request)
        if kind == "capacity" and not any(source.matches[name] for source in sources):
            sources = self.sources
        self._require_columns([name], sources, key)
        sources = [source for source in sources if source.matches[name]]
        if kind != "capacity":
            self._require_columns(list(request.where), sources, key)
        columns = []
        for source in sources:
            position = source.position(name, key)
            assert position is not None
            where_key = key if request.where else f"{source.options.section}.where"
            places = source.places({**source.options.where, **request.where}, where_key)
            identity = source, places.tobytes()
            if identity not in self.selections:
                self.selections[identity] = Selection(source, places)
            columns.append(Column(self.selections[identity], position, kind, unit))
        return columns

    def _plan(self, key: str, request: Request) -> Plan:
        kind, capacity_unit = "price" if isinstance(request, PriceSeries) else "power", None
        if isinstance(request, ShareSeries):
            kind, capacity_unit = "share" if request.capacity is None else "power", request.capacity_unit
        columns = {name: self._columns(key, request, name, kind, request.unit) for name in request.names}
        capacities = {
            name: self._columns(key, request, name, "capacity", capacity_unit)
            for name in request.capacity_names
        }
        for names, found in ((request.names, columns), (request.capacity_names, capacities)):
            if not request.names or len({tuple(each) for each in found.values()}) < len(names):
                raise ScenarioError(f"{key}: names no column, or one twice. Name each once.")
        return Plan(key, request, columns, capacities)

    def plans(self, requests: Mapping[str, Request]) -> list[Plan]:
        for source in self.sources:
            sharing = [other for other in self.sources if other.options.where is source.options.where]
            self._require_columns(list(source.options.where), sharing, f"{source.options.section}.where")
        plans = []
        problems: list[str] = []
        for key, request in requests.items():
            try:
                plans.append(self._plan(key, request))
            except ScenarioError as error:
                problems += error.problems
        if problems:
            raise ScenarioError(dict.fromkeys(problems))
        return plans


def _agree_on_clocks(selections: list[Selection], options: HourOptions) -> None:
    """Rows are joined only if their clocks can be compared. An hour's slip would go unseen."""
    timings = {each: each.timing for each in selections if each.timing and not each.timing.is_coarse}
    changing = [t.clock for t in timings.values() if t.clock.zone and t.clock.zone.utcoffset(None) is None]
    for each, timing in timings.items():
        is_unknown = timing.clock.zone is None and not timing.clock.is_placed
        if is_unknown and changing and changing[0].zone and timing.allows(changing[0].zone):
            timing.clock = changing[0]
            each.source.notes.append("The clock is taken to be the other files'. Set time_zone if not.")
    unplaced = {each: timing.clock for each, timing in timings.items() if not timing.clock.is_placed}
    if unplaced and (len(unplaced) < len(timings) or len(set(unplaced.values())) > 1):
        vague = min(unplaced, key=lambda each: unplaced[each].zone is not None)
        others = listing(dict.fromkeys(each.source.name for each in timings if each is not vague))
        raise options.error(
            "time_zone",
            f"{vague.source.name} does not say which clock its times are on, so it cannot be joined with "
            f'{others}. Set time_zone for it, like "Europe/Berlin" or "UTC+1", as in '
            f"{for_one_file('time_zone', 'UTC')}.",
        )
    for each, clock in unplaced.items():
        if clock.zone is None:
            each.source.notes.append("Times name no zone and are taken as written. Set time_zone for one.")


def _period(
    selections: list[Selection], plans: list[Plan], year: Any, options: HourOptions, notes: list[str]
) -> Period:
    years = year if year is None or isinstance(year, str) else tuple(sorted(listed(year)))
    timeless = [each.source.name for each in selections if each.timing is None]
    if timeless and len(timeless) < len(selections):
        remedy = 'Add a time column, or set time_column = "none" to join all rows in order.'
        raise options.error("time_column", f"{timeless[0]} has no times to be joined on. {remedy}")
    _agree_on_clocks(selections, options)
    for selection in selections:
        selection.place_in_time()
    if timeless:
        return rows_in_order(selections, years, options)
    columns = [column for plan in plans for found in plan.columns.values() for column in found]
    of_series = list(dict.fromkeys(column.selection for column in columns))
    for each in of_series:
        if each.timing and each.timing.is_coarse and len(each.places) > 1:
            raise options.error(
                "time_column",
                f"{each.source.name} has dates but no hours (row {listing(each.rows.tolist(), 3)}). "
                'Set time_column to its date and time, or to "none" if the rows are hours in order.',
            )
    return find_period(of_series, years, options, notes)


def _summary(sources: list[Source], period: Period) -> str:
    files = ", ".join(f"{source.name} ({source.table.form})" for source in sources if source.values)
    summary = f"Read {len(period.starts):,} hours from {files}"
    if period.has_times:
        summary += f", from {period.when(period.starts[0])} to {period.when(period.starts[-1])}"
    return summary + (", which is less than a year." if len(period.starts) < HOURS_A_YEAR else ".")


def read_hours(
    files: Sequence[File] | File,
    columns: Mapping[str, Request],
    *,
    year: int | Sequence[int] | str | None = None,
    options: HourOptions = _INFERRED,
) -> Hours:
    """Read one value an hour for each scenario key in `columns`, from files that are joined on time.

    `year` picks a calendar year, several, or "all". Bad input raises ScenarioError.
    """
    sources = _open(files, list(columns.values()), options)
    planner = _Planner(sources, options)
    plans = planner.plans(columns)
    notes: list[str] = []
    period = _period(list(planner.selections.values()), plans, year, options, notes)
    series, problems = {}, []
    for plan in plans:
        try:
            series[plan.key] = read_series(plan, period, options, notes)
        except ValueError as fault:
            problems.append(f"{plan.key}: {fault}")
    if problems:
        raise ScenarioError(problems)
    notes += [
        f"{source.name} has none of the columns, and is not used." for source in sources if not source.values
    ]
    of_files = [f"{source.name}: {note}" for source in sources for note in source.notes]
    times = times_from(period.starts, period.zone) if period.has_times else None
    notes = [_summary(sources, period), *of_files, *notes]
    price_units = sorted(unit for source in sources for unit in source.price_units)
    return Hours(series, times, tuple(dict.fromkeys(notes)), tuple(price_units))
