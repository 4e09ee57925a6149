"""The figures of the German study."""

import numpy as np
from matplotlib.figure import Figure
from study import GOAL, share_in

COLOURS = {"unaided": "#444444", "contracts": "#0b6aa2", "certificates": "#1b8a5a", "carbon price": "#d1600f"}
MARKERS = dict(zip(COLOURS, "osD^", strict=True))


def _panels(rows, columns, height, **shared):
    figure = Figure(figsize=(10, height), layout="constrained")
    panels = figure.subplots(rows, columns, **shared).ravel()
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(color="#e6e6e6")
        panel.tick_params(labelsize=9)
    return figure, panels


def _finished(figure, panels, titles):
    for panel, title in zip(panels, titles, strict=True):
        panel.set_title(title, loc="left", size=10)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    return figure


def paths(results):
    figure, panels = _panels(2, 3, 5.6, sharex=True)
    for scheme, result in results.items():
        years = result.scenario.start_year + np.linspace(0, result.scenario.horizon, 85)
        capacities = {
            f"{name.capitalize()}, GW": result.at(years, technology=name)["capacity_mw"] / 1e3
            for name in ("solar", "wind", "battery")
        }
        lines = capacities | {
            "Solar and wind, % of load": [100 * share_in(result, year) for year in years],
            "Mean price, EUR/MWh": result.at(years)["price_per_mwh"],
            "Emissions, Mt/year": result.at(years)["emissions_t_per_year"] / 1e6,
        }
        for panel, line in zip(panels, lines.values(), strict=True):
            panel.plot(years, line, color=COLOURS[scheme], label=scheme)
    panels[3].axhline(100 * GOAL, color="#999999", linestyle=":")
    for panel in panels:
        panel.set_ylim(bottom=0)
    return _finished(figure, panels, lines)


def sensitivity(table):
    titles = {
        "solar_gw": "Solar in 2045, GW",
        "wind_gw": "Wind in 2045, GW",
        "battery_gw": "Batteries in 2045, GW",
        "system_cost": "Added cost, billion EUR",
    }
    figure, panels = _panels(1, 4, 3.8, sharey=True)
    for panel, column in zip(panels, titles, strict=True):
        for scheme, colour in COLOURS.items():
            values = table[column].xs(scheme, level="scheme")
            panel.plot(values, values.index, MARKERS[scheme], color=colour, markersize=5, label=scheme)
    panels[0].invert_yaxis()
    return _finished(figure, panels, titles.values())
