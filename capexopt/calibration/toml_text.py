"""Comments, names, numbers and year tables as a scenario file has them."""

import json
import re
import textwrap

import numpy as np
import pandas as pd

_LINE = 100  # letters of a comment


def comment(text: str) -> str:
    return textwrap.fill(text, _LINE, initial_indent="# ", subsequent_indent="# ")


def quoted(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else json.dumps(name, ensure_ascii=False)


def number(value: float) -> str:
    """To four digits, and never with an exponent."""
    return np.format_float_positional(value + 0.0, precision=4, fractional=False, trim="-")


def by_year(values: pd.Series, unit: str = "") -> str:
    """One value or a year table, without the entries that a straight line would give anyway."""
    written = values.map(lambda value: f'"{number(value)} {unit}"' if unit else number(value))
    bends = written[(written != written.shift()) | (written != written.shift(-1))]
    if written.nunique() == 1:
        return written.iloc[0]
    return "{ " + ", ".join(f"{year} = {value}" for year, value in bends.items()) + " }"
