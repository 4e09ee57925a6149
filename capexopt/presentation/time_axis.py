"""The axis of years that figures share."""

from typing import Any

from matplotlib.ticker import MaxNLocator

from capexopt.result.data import ResultData


def time_axis(axes: Any, *results: ResultData) -> list[int]:
    """Label the axis, and give what to add to each result's times."""
    origins = [result.scenario.start_year or 0 for result in results]
    dated = all(origins)
    if not dated:
        origins = [0] * len(results)
    ends = [origin + result.scenario.horizon for origin, result in zip(origins, results, strict=True)]
    axes.set_xlabel("Year" if dated else "Years from the start")
    axes.set_xlim(min(origins), max(ends))
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    return origins
