"""The figures of an hourly market, in the units of its report."""

from collections.abc import Iterator, Mapping
from functools import cache
from math import ceil
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from capexopt.errors import ScenarioError
from capexopt.presentation.canvas import COLOURS, shortened, told_apart
from capexopt.presentation.exhibits import as_year, units_for
from capexopt.presentation.plant_colours import MUTED, technology_colours
from capexopt.presentation.time_axis import time_axis
from capexopt.result.data import ResultData

HEIGHTS = {  # of each kind of figure, in inches
    "overview": 8.2,
    "capacity": 3.6,
    "capture_rates": 3.6,
    "price_duration": 3.6,
    "dispatch": 5.6,
    "emissions": 3.6,
}
_WEEK, _DAY = 168, 24  # hours
_LEGEND_LETTERS, _LEGEND_COLUMNS = 24, 5
_INK = "#222222"
_GREYS = ("#b4b4b4", "#707070", _INK)  # for the first, the middle and the last year
_SPIKES = 0.99  # the quantile of prices above which a duration curve may leave its axes
_SPIKE_ROOM = 1.5  # times that quantile
_BELOW_ZERO = 0.03  # of the top, which keeps a price of zero off the axis
_LEGEND_ROOM = 1.2  # leaves room for a legend above the lines
_ROW_HEIGHT, _COLUMNS = 2.5, 3  # of a comparison's panels


class HourlyPlots:
    """Each public method draws one kind of figure. They share their dispatches."""

    def __init__(self, result: ResultData, time: float | None = None, week: int | None = None) -> None:
        """`time` and `week` choose the dispatch. They are read at once, so a fault leaves no empty figure."""
        self.result, self.scenario = result, result.scenario
        self.units = units_for(result)
        self.colours = technology_colours(self.scenario.technologies)
        self.origin = self.scenario.start_year or 0
        self.totals = result.trajectory
        self.paths = {name: result.at(self.totals.index, name) for name in self.colours}
        self.hours = cache(result.hours)
        self.weeks = max(len(self.scenario.hours) // _WEEK, 1)
        times = result.at(self.scenario.horizon if time is None else time).index
        if len(times) != 1:
            raise ScenarioError("a dispatch is drawn at one time. Give one number for time.")
        if week is not None and not (isinstance(week, Integral) and 1 <= week <= self.weeks):
            raise ScenarioError(f"week is {week!r}. Give a whole number from 1 to {self.weeks}.")
        self.time, self.week = float(times[0]), week

    def overview(self, figure: Figure) -> None:
        panels = figure.subplot_mosaic([["capacity", "rates"], ["prices", "emissions"], ["week", "week"]])
        self._by_technology(panels["capacity"], "capacity_mw", "Capacity", "MW")
        self._capture_rates(panels["rates"])
        self._durations(panels["prices"])
        if self.totals["emissions_t_per_year"].any():
            self._total(panels["emissions"], "emissions_t_per_year", "Emissions", "t/year")
        else:
            self._total(panels["emissions"], "price_per_mwh", "Mean price", "money/MWh")
        _legend(figure, self._stack(panels["week"], *self._week()))

    def capacity(self, figure: Figure) -> None:
        left, right = figure.subplots(1, 2)
        _legend(figure, self._by_technology(left, "capacity_mw", "Capacity", "MW"))
        self._by_technology(right, "build_rate_mw_per_year", "Build rate", "MW/year")

    def capture_rates(self, figure: Figure) -> None:
        left, right = figure.subplots(1, 2)
        self._capture_rates(left)
        lines = self._by_technology(right, "capture_price_per_mwh", "Capture price", "money/MWh")
        for line, technology in zip(lines, self.scenario.technologies.values(), strict=True):
            if technology.is_store:
                line.set(linestyle="--", label=f"{line.get_label()} (net margin)")
        price = self.totals["price_per_mwh"]
        lines += right.plot(self.origin + price.index, price, color=_INK, ls=":", label="mean price")
        _from_zero(right)
        _legend(figure, lines)

    def price_duration(self, figure: Figure) -> None:
        self._durations(figure.subplots())

    def dispatch(self, figure: Figure) -> None:
        hours, when = self._week()
        output, price = figure.subplots(2, 1, sharex=True, height_ratios=[5, 2])
        _legend(figure, self._stack(output, hours, when))
        output.set_xlabel("")
        price.stairs(hours["price_per_mwh"], _days(hours), baseline=None, color=_INK, lw=1.2)
        price.set(title=f"Price ({self.units.of('money/MWh')[1]})", xlabel="Days into the year of hours")
        _from_zero(price)

    def emissions(self, figure: Figure) -> None:
        priced = self.totals["carbon_price_per_t"].any()
        panels = figure.subplots(1, 2 if priced else 1, squeeze=False)[0]
        self._total(panels[0], "emissions_t_per_year", "Emissions", "t/year")
        if priced:
            self._total(panels[1], "carbon_price_per_t", "Carbon price", "money/t")

    def _by_technology(self, axes: Any, column: str, title: str, standard: str) -> list[Line2D]:
        size, unit = self.units.of(standard)
        for name, path in self.paths.items():
            style = {"color": self.colours[name], "lw": 1.8, "label": shortened(name, _LEGEND_LETTERS)}
            axes.plot(self.origin + path.index, path[column] / size, **style)
        self._over_years(axes, f"{title} ({unit})")
        return list(axes.lines)

    def _total(self, axes: Any, column: str, title: str, standard: str) -> None:
        size, unit = self.units.of(standard)
        axes.plot(self.origin + self.totals.index, self.totals[column] / size, color=_INK, lw=1.6)
        self._over_years(axes, f"{title} ({unit})")

    def _capture_rates(self, axes: Any) -> None:
        """A store has a margin and no price, so it is drawn only where there is nothing else."""
        makers = [name for name, each in self.scenario.technologies.items() if not each.is_store]
        for name in makers or self.paths:
            rate = 100 * self.paths[name]["capture_rate"]
            axes.plot(self.origin + rate.index, rate, color=self.colours[name], lw=1.8)
        axes.plot(self.origin + self.totals.index[[0, -1]], [100, 100], color=_INK, ls=":", lw=1)
        self._over_years(axes, "Capture rate (% of the mean price)")

    def _over_years(self, axes: Any, title: str) -> None:
        time_axis(axes, self.result)
        axes.set_title(title)
        _from_zero(axes)

    def _durations(self, axes: Any) -> None:
        horizon = float(self.scenario.horizon)
        times = (0.0, horizon // 2 or horizon / 2, horizon)
        prices = np.array([np.sort(self.hours(time)["price_per_mwh"])[::-1] for time in times])
        shares = np.linspace(0, 100, prices.shape[1])
        for time, curve, colour in zip(times, prices, _GREYS, strict=True):
            axes.plot(shares, curve, color=colour, lw=1.6, label=self._named(time))
        title = f"Price duration ({self.units.of('money/MWh')[1]})"
        top = _SPIKE_ROOM * np.quantile(prices, _SPIKES, axis=1).max()
        if 0 < top < prices.max():
            axes.set_ylim(top=top)
            title += f", cut off; the peak is {prices.max():,.0f}"
        elif prices.max() > 0:
            axes.set_ylim(top=_LEGEND_ROOM * prices.max())
        axes.set_ylim(bottom=min(0, prices.min()) - _BELOW_ZERO * axes.get_ylim()[1])
        axes.set(title=title, xlabel="% of hours with a higher price", xlim=(0, 100))
        axes.legend(loc="upper right", ncols=len(times))

    def _named(self, time: float) -> str:
        return as_year(self.origin + time) if self.origin else f"year {as_year(time)}"

    def _week(self) -> tuple[pd.DataFrame, str]:
        """The chosen week's hours and its name. By default it is the week of median price."""
        hours, week, when = self.hours(self.time), self.week, self._named(self.time)
        if week is None:
            means = hours["price_per_mwh"].groupby(hours.index // _WEEK).mean().iloc[: self.weeks]
            week = int(means.sort_values().index[self.weeks // 2]) + 1
        if self.weeks == 1:
            return hours.iloc[:_WEEK], when
        return hours.iloc[(week - 1) * _WEEK : week * _WEEK], f"week {week} of {when}"

    def _outputs(self, hours: pd.DataFrame) -> Iterator[tuple[str, str, np.ndarray]]:
        """Each plant's name, colour and MW, in the order of the stack. Columns are found by their places."""
        place, stores = hours.columns.get_loc("demand_mw") + 1, []
        for name, technology in self.scenario.technologies.items():
            layer = name, self.colours[name], hours.iloc[:, place].to_numpy()
            if technology.is_store:
                stores.append(layer)
            else:
                yield layer
            follows_weather = isinstance(self.scenario.availability(name), np.ndarray)
            place += 2 if technology.is_store or follows_weather else 1
        others = hours.iloc[:, place:].to_numpy().T
        if len(others) > len(MUTED):
            yield "other plants", MUTED[-1], others.sum(axis=0)
        else:
            yield from zip(self.scenario.price.supply, MUTED, others, strict=False)  # type: ignore[attr-defined]
        yield from stores

    def _stack(self, axes: Any, hours: pd.DataFrame, when: str) -> list[Any]:
        size, unit = self.units.of("MW")
        days, keys = _days(hours), []
        above, below = np.zeros(len(hours)), np.zeros(len(hours))
        for name, colour, output in self._outputs(hours):
            for level, part in ((above, np.maximum(output, 0)), (below, np.minimum(output, 0))):
                axes.stairs(level + part / size, days, baseline=level.copy(), fill=True, color=colour, lw=0)
                level += part / size
            keys.append(Patch(color=colour, label=shortened(name, _LEGEND_LETTERS)))
        axes.stairs(hours["demand_mw"] / size, days, baseline=None, color=_INK, lw=1)
        taken = "; charging and exports are below zero" if below.min() < -1e-3 * above.max() else ""
        axes.set(title=f"Dispatch in {when} ({unit}){taken}", xlabel="Days into the year of hours")
        axes.set_xlim(days[0], days[-1])
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return [*keys, Line2D([], [], color=_INK, lw=1, label="demand")]


def _days(hours: pd.DataFrame) -> np.ndarray:
    """The edges of the hours."""
    return np.append(hours.index, hours.index[-1] + 1) / _DAY


def _from_zero(axes: Any) -> None:
    axes.update_datalim([(axes.dataLim.x0, 0)])
    axes.autoscale(axis="y")
    if axes.dataLim.y0 >= 0:
        axes.set_ylim(bottom=0)


def _legend(figure: Figure, keys: list[Any]) -> None:
    names = [key.get_label() for key in keys]
    figure.legend(keys, names, loc="outside lower center", ncols=min(len(keys), _LEGEND_COLUMNS))


def _compared(results: Mapping[str, ResultData]) -> list[tuple[str, str, str, str | None]]:
    """Each panel's title, column, unit and technology."""
    technologies = {name: each for r in results.values() for name, each in r.scenario.technologies.items()}
    panels: list[tuple[str, str, str, str | None]] = []
    for name in technologies:
        panels.append((f"{shortened(name, _LEGEND_LETTERS)}: capacity", "capacity_mw", "MW", name))
    for name in (name for name, each in technologies.items() if not each.is_store):
        panels.append((f"{shortened(name, _LEGEND_LETTERS)}: capture rate", "capture_rate", "share", name))
    panels.append(("Mean price", "price_per_mwh", "money/MWh", None))
    if any(result.summary["emissions_t"] for result in results.values()):
        panels.append(("Emissions", "emissions_t_per_year", "t/year", None))
    if any(result.trajectory["carbon_price_per_t"].any() for result in results.values()):
        panels.append(("Carbon price", "carbon_price_per_t", "money/t", None))
    return panels


def overlay_height(results: Mapping[str, ResultData]) -> float:
    return _ROW_HEIGHT * ceil(len(_compared(results)) / _COLUMNS) + 0.4


def overlay(figure: Figure, results: Mapping[str, ResultData]) -> None:
    """Hourly cases side by side. Each technology has its own panels, and a colour stands for a case."""
    units, panels = units_for(*results.values()), _compared(results)
    keys = [
        Line2D([], [], color=COLOURS[k % len(COLOURS)], ls="--" if k >= len(COLOURS) else "-", lw=1.6)
        for k in range(len(results))
    ]
    for place, (title, column, standard, technology) in enumerate(panels, 1):
        axes = figure.add_subplot(ceil(len(panels) / _COLUMNS), _COLUMNS, place)
        size, unit = (0.01, "%") if standard == "share" else units.of(standard)
        origins = time_axis(axes, *results.values())
        for key, origin, result in zip(keys, origins, results.values(), strict=True):
            if technology is None or technology in result.scenario.technologies:
                curve = result.at(result.trajectory.index, technology)[column] / size
                axes.plot(origin + curve.index, curve, color=key.get_color(), ls=key.get_linestyle(), lw=1.6)
        axes.set_title(f"{title} ({unit})")
        _from_zero(axes)
    for key, name in zip(keys, told_apart(results, _LEGEND_LETTERS), strict=True):
        key.set_label(name)
    _legend(figure, keys)
