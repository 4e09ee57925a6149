"""Figures. Names are drawn as plain text, so a dollar sign never starts a formula."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator

from capexopt.errors import ScenarioError, suggest
from capexopt.result.result import Result

_COLOURS = ["#0b6aa2", "#d1600f", "#1b8a5a", "#b04a8f", "#8a7400", "#5b5bd6", "#7a5238", "#444444"]
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.prop_cycle": cycler(color=_COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e6e6",
    "font.size": 9,
    "legend.frameon": False,
}


@contextmanager
def canvas(size: tuple[float, float], title: str = "", interactive: bool = False) -> Iterator[Figure]:
    """A figure in the project's style. Only an interactive one is known to pyplot, for `plt.show()`."""
    with mpl.rc_context(_STYLE):
        if interactive:
            from matplotlib import pyplot

            figure = pyplot.figure(figsize=size, layout="constrained")
        else:
            figure = Figure(figsize=size, layout="constrained")
        if title:
            figure.suptitle(_short(title, 90), fontweight="bold")
        yield figure


def png(figure: Figure, dpi: int = 110) -> bytes:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer := io.BytesIO(), format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def _short(name: Any, width: int = 45) -> str:
    return textwrap.shorten(str(name), width, placeholder="…").strip("…") or str(name)[:width]


def _power_unit(largest: float) -> tuple[float, str]:
    return next(
        (pair for pair in ((1e6, "TW"), (1e3, "GW"), (1.0, "MW")) if largest >= 3 * pair[0]),
        (1e-3, "kW") if largest < 0.03 else (1.0, "MW"),
    )


def _time_axis(axes: Any, *results: Result) -> list[int]:
    """Label the axis, and give what to add to each result's times."""
    dated = all(result.scenario.start_year for result in results)
    origins = [(result.scenario.start_year or 0) * dated for result in results]
    axes.set_xlabel("Year" if dated else "Years from the start")
    axes.set_xlim(min(origins), max(o + r.scenario.horizon for o, r in zip(origins, results, strict=True)))
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    return origins


def overlay(figure: Figure, results: Mapping[str, Result]) -> None:
    """Capacity, build rate, price, and whichever measure of the incentive to build the results share."""
    tables = [
        result.trajectory.join(result.concentration.get("gini"))
        if len(result.concentration)
        else result.trajectory
        for result in results.values()
    ]
    currency = next(iter(results.values())).summary["currency"]
    size, unit = _power_unit(max(table["capacity_mw"].max() for table in tables))
    own_size, own_unit = _power_unit(max(np.max(table.get("threshold_mw", 0)) for table in tables))
    panels = {
        "capacity_mw": (f"Capacity ({unit})", size),
        "build_rate_mw_per_year": (f"Build rate ({unit}/year)", size),
        "price_per_mwh": (f"Price ({currency}/MWh)", 1),
        "marginal_value_per_mw": (f"Marginal value of capacity ({currency}/kW)", 1e3),
        "threshold_mw": (f"Size below which a producer builds ({own_unit})", own_size),
        "gini": ("Inequality of sizes (Gini)", 1),
    }
    shown = [column for column in panels if all(column in table for table in tables)][:4]
    every = figure.subplots(2, 2).ravel() if len(shown) == 4 else figure.subplots(1, 3)
    for axes, column in zip(every, shown, strict=True):
        origins = _time_axis(axes, *results.values())
        lines = [
            axes.plot(
                origin + table.index,
                table[column] / panels[column][1],
                lw=1.6,
                ls="--" if k >= len(_COLOURS) else "-",
            )[0]
            for k, (origin, table) in enumerate(zip(origins, tables, strict=True))
        ]
        axes.set_title(panels[column][0])
        axes.set_ylim(bottom=min(0, *(line.get_ydata().min() for line in lines)))
    _show_plateau(every[1], [table["build_rate_mw_per_year"] / size for table in tables])
    if len(results) > 1:
        figure.legend(lines, map(_short, results), loc="outside lower center", ncols=min(len(lines), 4))
        return
    summary, marks = next(iter(results.values())).summary, []
    for axes in every if summary["building_spells"] else ():
        label = f"building stops ({origins[0] + summary['stop_time']:.2f})"
        marks = [
            axes.axvline(origins[0] + summary["stop_time"], color=_COLOURS[1], ls="--", lw=1, label=label)
        ]
    if (steady := summary["steady_state_mw"]) and steady < 3 * summary["peak_capacity_mw"]:
        marks.append(
            every[0].axhline(
                steady / size,
                color="#555555",
                ls=":",
                lw=1.2,
                label=f"steady state ({steady / size:.4g} {unit})",
            )
        )
        every[0].set_ylim(top=1.08 * max(steady, summary["peak_capacity_mw"]) / size)
    if marks:
        figure.legend(handles=marks, loc="outside lower center", ncols=2)


def _show_plateau(axes: Any, rates: list[Any]) -> None:
    """A brief boom would flatten the rest, so the axis turns logarithmic above the usual rate."""
    samples = np.concatenate(
        [np.interp(np.linspace(0, rate.index[-1], 200), rate.index, rate) for rate in rates]
    )
    if (samples > 0).any() and (peak := max(rate.max() for rate in rates)) > 12 * (
        usual := np.median(samples[samples > 0])
    ):
        linear = 10 ** np.ceil(np.log10(usual))
        axes.set_yscale("symlog", linthresh=linear, linscale=1.2)
        ticks = [0, linear / 2, *(linear * 10.0 ** np.arange(np.log10(1.5 * peak / linear)))]
        axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
        axes.set_ylim(0, 1.5 * peak)
        axes.set_title(f"{axes.get_title('left')}, log scale above {linear:g}")


def _policy_prices(figure: Figure, result: Result) -> None:
    groups = list(result.policy_prices.groupby("unit", sort=False))
    for axes, (unit, prices) in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups, strict=True):
        (origin,) = _time_axis(axes, result)
        size, unit = (1e3, f"{unit[:-2]}kW") if unit.endswith("/MW") else (1, unit)
        named = {
            policy: axes.plot(
                origin + rows["time"],
                rows["price"] / size,
                "o" if len(rows) == 1 or policy.endswith("(one-off)") else "-",
                clip_on=False,
            )[0]
            for policy, rows in prices.groupby("policy", sort=False)
        }
        axes.legend(named.values(), map(_short, named))
        axes.set_title(f"Price of each constraint ({unit})")
        axes.set_ylim(0, 1.25 * prices["price"].max() / size or 1)


def _size_bands(result: Result) -> tuple[np.ndarray, np.ndarray]:
    times, capacity, mass = (result._arrays[f"field.{name}"] for name in ("times", "capacity", "mass"))
    below = np.cumsum(np.maximum(mass, 0), axis=1) - mass / 2 + 1e-12 * np.arange(mass.shape[1])
    return times, np.array(
        [np.interp([0.05, 0.25, 0.5, 0.75, 0.95], *row) for row in zip(below, capacity, strict=True)]
    ).T


def _distribution(figure: Figure, result: Result) -> None:
    times, bands = _size_bands(result)
    size, unit = _power_unit(bands.max())
    axes, inequality = figure.subplots(1, 2, width_ratios=[3, 2])
    (origin,) = _time_axis(axes, result)
    for low, alpha, label in ((0, 0.18, "middle 90%"), (1, 0.35, "middle 50%")):
        axes.fill_between(
            origin + times,
            bands[low] / size,
            bands[-1 - low] / size,
            color=_COLOURS[0],
            alpha=alpha,
            lw=0,
            label=label,
        )
    axes.plot(origin + times, bands[2] / size, label="median")
    axes.set(title=f"Producers' sizes ({unit})", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=3)
    _time_axis(inequality, result)
    inequality.plot(origin + result.concentration.index, result.concentration["gini"])
    inequality.set(title="Inequality of sizes (Gini)", ylim=(0, 1))


def _regions(figure: Figure, result: Result) -> None:
    threshold, axes = result.trajectory["threshold_mw"], figure.subplots()
    top = 1.6 * threshold.max() or result.summary["initial_capacity_mw"] or 1
    size, unit = _power_unit(top)
    t = _time_axis(axes, result)[0] + threshold.index
    axes.fill_between(t, threshold / size, color=_COLOURS[0], alpha=0.3, lw=0, label="builds")
    axes.fill_between(t, threshold / size, top / size, color="#999999", alpha=0.18, lw=0, label="waits")
    axes.plot(t, threshold / size, label="threshold")
    axes.set(title=f"Who builds, by a producer's capacity ({unit})", ylim=(0, top / size))
    figure.legend(loc="outside lower center", ncols=3)


def _producers(figure: Figure, result: Result) -> None:
    sizes, owners = result.scenario.fleet.sizes(), result.scenario.fleet.owners or ()
    ranks = np.unique(
        np.geomspace(1, len(sizes), 8).round() if len(sizes) > 8 else np.arange(1, len(sizes) + 1)
    )
    chosen = np.argsort(-sizes, kind="stable")[ranks.astype(int) - 1]
    paths, axes = result._paths(sizes[chosen])[0], figure.subplots()
    size, unit = _power_unit(paths.max())
    lines = axes.plot(_time_axis(axes, result)[0] + result._arrays["times"], paths.T / size)
    names = [f"producer {owners[k]}" if isinstance(owners[k], int) else _short(owners[k], 35) for k in chosen]
    figure.legend(lines, names, loc="outside right center")
    sample = f", {len(chosen)} of {len(sizes):,} from largest to smallest" if len(sizes) > 8 else ""
    expected = "Expected capacity" if result.scenario.technology.volatility else "Capacity"
    axes.set(title=f"{expected} by producer ({unit}){sample}", ylim=(0, None))


def kinds(result: Result) -> dict[str, Callable[[Figure, Result], None]]:
    """The figures that this result has."""
    found = {"overview": lambda figure, result: overlay(figure, {result.scenario.name: result})}
    found |= {"policy_prices": _policy_prices} if result._facts["policy_prices"] else {}
    found |= {"distribution": _distribution, "regions": _regions} if "field.times" in result._arrays else {}
    return found | ({"producers": _producers} if "members.sizes" in result._arrays else {})


def plot(result: Result, kind: str, interactive: bool = False) -> Figure:
    if kind not in (available := kinds(result)):
        raise ScenarioError(f"this result has no plot {kind!r}. {suggest(str(kind), available)}")
    with canvas((9, 5.6 if kind == "overview" else 3.6), result.scenario.name, interactive) as figure:
        available[kind](figure, result)
    return figure
