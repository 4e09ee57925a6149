"""The figures of a result, in the units of its report."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from capexopt.errors import ScenarioError, suggest
from capexopt.presentation import wording
from capexopt.presentation.canvas import COLOURS, canvas, png, shortened, told_apart
from capexopt.presentation.exhibits import falls_due_once, units_for
from capexopt.presentation.hourly_plots import HEIGHTS, HourlyPlots
from capexopt.presentation.time_axis import time_axis
from capexopt.result.data import ResultData
from capexopt.scenario.display_units import standard_unit

TWO_ROWS, _ONE_ROW = 5.6, 3.6  # the height of a figure, in inches
_FURTHER_ROW = 2.6
_PANELS = {  # an overview shows the first four that all its results have
    "capacity_mw": ("Capacity", "MW"),
    "build_rate_mw_per_year": ("Build rate", "MW/year"),
    "price_per_mwh": ("Price", "money/MWh"),
    "marginal_value_per_mw": ("Marginal value of capacity", "money/MW"),
    "threshold_mw": ("Size below which a producer builds", "MW"),
    "gini": ("Inequality of sizes", "Gini"),
}
_LEGEND_LETTERS, _SIDE_LEGEND_LETTERS = 45, 35  # longer names would squeeze the axes
_LEGEND_COLUMNS = 4
_HEADROOM = 1.08  # keeps a line off the top of its axes
_LEGEND_ROOM = 1.25  # leaves room for a legend above the lines
_WAITING_ROOM = 1.6  # shows a band of producers who wait, even above the highest threshold
_FAR_STEADY_STATE = 3  # times the peak; drawing one that is farther would flatten the path
_BOOM = 12  # times the usual build rate; a higher peak leaves too few pixels for the rest
_BOOM_HEADROOM = 1.5  # `_HEADROOM` for a logarithmic axis
_RATE_SAMPLES = 200  # even times, as a trajectory's own crowd around the booms
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_TIE_BREAK = 1e-12  # makes a cumulative share rise strictly, so that it can be inverted


def _with_gini(result: ResultData) -> pd.DataFrame:
    """An hourly market has one for each technology, and none of its own."""
    if result.scenario.is_hourly or (concentration := result.concentration).empty:
        return result.trajectory
    return result.trajectory.join(concentration["gini"])


def overlay(figure: Figure, results: Mapping[str, ResultData]) -> None:
    """Capacity, build rate, price, and whichever measure of the incentive to build the results share."""
    units = units_for(*results.values())
    tables = [_with_gini(result) for result in results.values()]
    shared = [column for column in _PANELS if all(column in table for table in tables)][:4]
    panels = figure.subplots(2, 2).ravel() if len(shared) == 4 else figure.subplots(1, 3)
    for axes, column in zip(panels, shared, strict=True):
        label, standard = _PANELS[column]
        size, unit = units.of(standard)
        curves = [table[column] / size for table in tables]
        origins = time_axis(axes, *results.values())
        for place, (origin, curve) in enumerate(zip(origins, curves, strict=True)):
            colour_is_reused = place >= len(COLOURS)
            axes.plot(origin + curve.index, curve, lw=1.6, ls="--" if colour_is_reused else "-")
        axes.set_title(f"{label} ({unit})")
        axes.set_ylim(bottom=min(0, *(curve.min() for curve in curves)))
        if column in ("build_rate_mw_per_year", "threshold_mw"):
            _compress_booms(axes, curves)
    if len(results) > 1:
        names = told_apart(results, _LEGEND_LETTERS)
        columns = min(len(names), _LEGEND_COLUMNS)
        figure.legend(panels[0].lines, names, loc="outside lower center", ncols=columns)


def _compress_booms(axes: Any, rates: list[pd.Series]) -> None:
    """A brief boom would flatten the rest, so the axis turns logarithmic above the usual rate."""
    samples = np.concatenate(
        [np.interp(np.linspace(0, rate.index[-1], _RATE_SAMPLES), rate.index, rate) for rate in rates]
    )
    if not (samples > 0).any():
        return
    usual = np.median(samples[samples > 0])
    peak = max(rate.max() for rate in rates)
    if peak <= _BOOM * usual:
        return
    linear = 10 ** np.ceil(np.log10(usual))
    top = _BOOM_HEADROOM * peak
    decades = linear * 10.0 ** np.arange(np.log10(top / linear))
    ticks = [0, linear / 2, *decades]
    axes.set_yscale("symlog", linthresh=linear, linscale=1.2)
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_ylim(0, top)
    axes.set_title(f"{axes.get_title('left')}, log scale above {linear:g}")


def _overview(figure: Figure, result: ResultData) -> None:
    """The overlay of one result, with marks for the stop time and the steady state."""
    overlay(figure, {result.scenario.name: result})
    summary = result.summary
    marks = []
    if summary["building_spells"] and not wording.still_building(result):
        stop = (result.scenario.start_year or 0) + summary["stop_time"]
        label = f"building stops ({stop:.2f})"
        lines = [axes.axvline(stop, color=COLOURS[1], ls="--", lw=1, label=label) for axes in figure.axes]
        marks.append(lines[0])
    size, unit = units_for(result).of("MW")
    steady = (summary.get("steady_state_mw") or 0) / size
    peak = summary["peak_capacity_mw"] / size
    if 0 < steady < _FAR_STEADY_STATE * peak:
        capacity = figure.axes[0]
        label = f"steady state ({steady:.4g} {unit})"
        marks.append(capacity.axhline(steady, color="#555555", ls=":", lw=1.2, label=label))
        capacity.set_ylim(top=_HEADROOM * max(steady, peak))
    if marks:
        figure.legend(handles=marks, loc="outside lower center", ncols=2)


def _policy_prices(figure: Figure, result: ResultData) -> None:
    units = units_for(result)
    groups = list(result.policy_prices.groupby("unit", sort=False))
    panels = figure.subplots(1, len(groups), squeeze=False)[0]
    for axes, (given_unit, prices) in zip(panels, groups, strict=True):
        (origin,) = time_axis(axes, result)
        size, unit = units.of(standard_unit(given_unit))
        names = []
        for policy, rows in prices.groupby("policy", sort=False):
            once = falls_due_once(result, rows)
            axes.plot(origin + rows["time"], rows["price"] / size, "o" if once else "-", clip_on=False)
            names.append(shortened(policy, _LEGEND_LETTERS))
        axes.legend(axes.lines, names)
        axes.set_title(f"Price of each constraint ({unit})")
        highest = prices["price"].max() / size
        axes.set_ylim(0, _LEGEND_ROOM * highest or 1)


def _size_quantiles(result: ResultData) -> np.ndarray:
    """A row for each of `_QUANTILES`, and a column for each time of the grid."""
    capacity, mass = result._arrays["field.capacity"], result._arrays["field.mass"]
    below = np.cumsum(np.maximum(mass, 0), axis=1) - mass / 2
    below += _TIE_BREAK * np.arange(mass.shape[1])
    by_time = [np.interp(_QUANTILES, shares, sizes) for shares, sizes in zip(below, capacity, strict=True)]
    return np.transpose(by_time)


def _distribution(figure: Figure, result: ResultData) -> None:
    size, unit = units_for(result).of("MW")
    lowest, low, median, high, highest = _size_quantiles(result) / size
    axes, inequality = figure.subplots(1, 2, width_ratios=[3, 2])
    (origin,) = time_axis(axes, result)
    years = origin + result._arrays["field.times"]
    axes.fill_between(years, lowest, highest, color=COLOURS[0], alpha=0.18, lw=0, label="middle 90%")
    axes.fill_between(years, low, high, color=COLOURS[0], alpha=0.35, lw=0, label="middle 50%")
    axes.plot(years, median, label="median")
    axes.set(title=f"Producers' sizes ({unit})", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=3)
    time_axis(inequality, result)
    gini = result.concentration["gini"]
    inequality.plot(origin + gini.index, gini)
    inequality.set(title="Inequality of sizes (Gini)", ylim=(0, 1))


def _regions(figure: Figure, result: ResultData) -> None:
    size, unit = units_for(result).of("MW")
    threshold = result.trajectory["threshold_mw"] / size
    top = _WAITING_ROOM * threshold.max() or result.summary["initial_capacity_mw"] / size or 1
    axes = figure.subplots()
    (origin,) = time_axis(axes, result)
    years = origin + threshold.index
    axes.fill_between(years, threshold, color=COLOURS[0], alpha=0.3, lw=0, label="builds")
    axes.fill_between(years, threshold, top, color="#999999", alpha=0.18, lw=0, label="waits")
    axes.plot(years, threshold, label="threshold")
    axes.set(title=f"Who builds, by a producer's capacity ({unit})", ylim=(0, top))
    _compress_booms(axes, [threshold])
    figure.legend(loc="outside lower center", ncols=3)


def _sample(sizes: np.ndarray) -> np.ndarray:
    """The places of as many producers as there are colours, from the largest to the smallest."""
    by_size = np.argsort(-sizes, kind="stable")
    if len(sizes) <= len(COLOURS):
        return by_size
    ranks = np.geomspace(1, len(sizes), len(COLOURS)).round().astype(int)
    return by_size[np.unique(ranks) - 1]


def _owner_name(owner: Any) -> str:
    return f"producer {owner}" if isinstance(owner, int) else shortened(owner, _SIDE_LEGEND_LETTERS)


def _producers(figure: Any, result: ResultData) -> None:
    size, unit = units_for(result).of("MW")
    sizes = result.scenario.fleet.sizes()
    owners = result.scenario.fleet.owners or ()
    chosen = _sample(sizes)
    capacity, _ = result._paths(chosen)
    axes = figure.subplots()
    (origin,) = time_axis(axes, result)
    lines = axes.plot(origin + result._arrays["times"], capacity.T / size)
    figure.legend(lines, [_owner_name(owners[place]) for place in chosen], loc="outside right center")
    quantity = "Expected capacity" if result.scenario.technology.volatility else "Capacity"
    title = f"{quantity} by producer ({unit})"
    if len(chosen) < len(sizes):
        title += f", {len(chosen)} of {len(sizes):,} from largest to smallest"
    axes.set(title=title, ylim=(0, None))


def _with_owners(result: ResultData) -> list[str]:
    return [name for name in result.scenario.technologies if "members.sizes" in result._of(name)._arrays]


def _producers_by_technology(figure: Figure, result: ResultData) -> None:
    names = _with_owners(result)
    for row, name in zip(figure.subfigures(len(names), squeeze=False)[:, 0], names, strict=True):
        _producers(row, result._of(name))
        (axes,) = row.axes
        axes.set_title(f"{shortened(name, _LEGEND_LETTERS)}: {axes.get_title('left')}")


_DRAWINGS = {
    "overview": _overview,
    "policy_prices": _policy_prices,
    "distribution": _distribution,
    "regions": _regions,
    "producers": _producers,
}
KINDS = tuple(_DRAWINGS | HEIGHTS)


def kinds(result: ResultData) -> list[str]:
    """The figures that this result has."""
    found = ["overview"]
    if result.scenario.is_hourly:
        found = [kind for kind in HEIGHTS if kind != "emissions" or result.summary["emissions_t"]]
    if result._facts["policy_prices"]:
        found.append("policy_prices")
    if "field.times" in result._arrays:
        found += ["distribution", "regions"]
    if "members.sizes" in result._arrays or _with_owners(result):
        found.append("producers")
    return found


def _require(result: ResultData, kind: str, options: Mapping[str, Any]) -> None:
    available = kinds(result)
    if kind in available:
        if options and kind != "dispatch":
            raise ScenarioError(f'only the plot "dispatch" takes {" and ".join(options)}. Leave that out.')
    elif kind in HEIGHTS and not result.scenario.is_hourly:
        raise ScenarioError(f"the plot {kind!r} is of an hourly market. Choose from: {', '.join(available)}.")
    elif kind in KINDS:
        raise ScenarioError(f"this result has no plot {kind!r}. Choose from: {', '.join(available)}.")
    else:
        raise ScenarioError(f"this result has no plot {kind!r}. {suggest(str(kind), available)}")


def _drawings(result: ResultData, **options: Any) -> dict[str, tuple[float, Callable[..., None]]]:
    """By kind: a figure's height, and what draws it."""
    drawings: dict[str, tuple[float, Callable[..., None]]] = {
        kind: (TWO_ROWS if kind == "overview" else _ONE_ROW, partial(draw, result=result))
        for kind, draw in _DRAWINGS.items()
    }
    if result.scenario.is_hourly:
        hourly = HourlyPlots(result, **options)
        drawings |= {kind: (height, getattr(hourly, kind)) for kind, height in HEIGHTS.items()}
        height = _ONE_ROW + _FURTHER_ROW * (len(_with_owners(result)) - 1)
        drawings["producers"] = height, partial(_producers_by_technology, result=result)
    return drawings


def is_synthetic(result: ResultData) -> bool:
    return getattr(result.scenario.price, "is_synthetic", False)


def _title(result: ResultData) -> str:
    if is_synthetic(result):
        return f"{shortened(result.scenario.name, _LEGEND_LETTERS)} (synthetic load and weather)"
    return result.scenario.name


def plot(result: ResultData, kind: str, interactive: bool = False, **options: Any) -> Figure:
    _require(result, kind, options)
    height, draw = _drawings(result, **options)[kind]
    with canvas(height, _title(result), interactive) as figure:
        draw(figure)
    return figure


def images(result: ResultData) -> dict[str, bytes]:
    """Each figure of the result as a PNG, by kind."""
    drawings, found = _drawings(result), {}
    for kind in kinds(result):
        height, draw = drawings[kind]
        with canvas(height, _title(result)) as figure:
            draw(figure)
        found[kind] = png(figure)
    return found
