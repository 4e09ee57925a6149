"""What each part of the reproduction hands over."""

from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure


class Row(NamedTuple):
    """One line of the comparison. `paper` is what the paper prints or says."""

    quantity: str
    paper: str
    paper_method: str
    by_paper_method: float
    by_default: float
    reason: str


@dataclass(frozen=True)
class Findings:
    """Figures and tables go by their file's name, without its ending."""

    rows: list[Row] = field(default_factory=list)
    figures: dict[str, Figure] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
