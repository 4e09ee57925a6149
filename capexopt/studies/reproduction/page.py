"""The README of the results folder, made from its tables."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

TITLE = "# The paper, reproduced"
_PAGE = """

The numerical results of Hubert, Lolas and Sircar, *A Mean Field Game for Capacity Expansion Modeling*,
from the scenarios in `models/paper`. This command writes this page, and the tables and figures on it:

```text
capexopt reproduce --out results
```

T* is the last time at which a producer with no capacity would build (`entry_stop_time`). N counts the other
producers. "Default" is `capexopt.solve` with no `method`. A dash stands where there is no number.

## The paper's figures against ours

{comparison}

## Identical producers (§3.3)

![Figure 1: the equation for T* and capacity, under the linear price](figure-1.png)

Figure 1: the linear price.

![Figure 2: capacity under the inverse price, for three horizons](figure-2.png)

Figure 2: the inverse price, and the turnpike. The paper's Figure 3 is a sketch.

## Unequal producers (§4.3.1)

![Figure 4: capacity for two horizons](figure-4.png)

Figure 4: the linear price.

![Figure 5: threshold, build rate and the value of a first MW](figure-5.png)

Figure 5: T = 10 and N = 10. The build rate's axis is logarithmic above 5. The quadratic method's threshold
is the paper's formula, which is too high for as long as those who wait will build later.

![T* against N](stop-times.png)

T* in years, over a range of N. The paper does not state its N, and no one N gives both of its figures.

{stop-times}

## The small parameter set (§4.3.2 and §4.4)

![Figure 6: totals and densities under the linear price](figure-6.png)

Figure 6: the linear price, with x₀ = 0.1 MW as the total.

![Figure 7: totals under the inverse price](figure-7.png)

Figure 7: the inverse price, with x₀ = 0.1 MW as the mean.

## Noise (§5)

![Figure 8: capacity and threshold with and without noise](figure-8.png)

Figure 8: the linear price and T = 10. The pale lines have no noise.

## The error of the paper's two methods

Each method against the default: the largest error in total capacity at any time, and the errors in the two
stop times, in years. "Fleet" is the market of §4.3.1, with T = 10 and N = 10 unless stated. With noise the
default is itself accurate to about half a percent.

{method-errors}

## The error of the mean-field approximation

The mean-field game against the exact `game = "nash"`, for the same list of producers in the market of §4.3.1
with T = 10. Both are solved by the default. The error is the largest in total capacity at any time.

![The mean-field error against the number of producers](mean-field-error.png)

{mean-field-error}
"""


def page(tables: Mapping[str, pd.DataFrame]) -> str:
    shown = {
        name: f"{_markdown(table)}\n\nAs a file: [{name}.csv]({name}.csv)." for name, table in tables.items()
    }
    return TITLE + _PAGE.format_map(shown)


def _markdown(table: pd.DataFrame) -> str:
    lines = [
        [column.replace("_", " ") for column in table.columns],
        ["---"] * len(table.columns),
        *([_cell(value) for value in line] for line in table.itertuples(index=False)),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(value: Any) -> str:
    if pd.isna(value) or value == "":
        return "–"
    return f"{value:g}" if isinstance(value, float) else str(value).replace("*", r"\*")
