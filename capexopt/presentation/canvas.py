"""An empty figure in the project's style. Names are plain text, so a dollar sign starts no formula."""

import io
import textwrap
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from capexopt.readable import printable

COLOURS = ["#0b6aa2", "#d1600f", "#1b8a5a", "#b04a8f", "#8a7400", "#5b5bd6", "#7a5238", "#444444"]
_MOST_LINES = 4  # of a name in a legend
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.prop_cycle": cycler(color=COLOURS),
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
_WIDTH = 9  # inches
_DPI = 110  # which makes a figure as wide as the report's text
_TITLE_LETTERS = 90  # as many as fit across a figure


class _PyplotFigure(Figure):
    """A figure that pyplot knows, for `plt.show()`.

    A notebook shows a cell's value, and then every figure that pyplot still has. So this one leaves pyplot
    as it is shown, and appears once whether or not it is the cell's value.
    """

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        from matplotlib import pyplot

        if "inline" in mpl.get_backend():
            pyplot.close(self)
        return {}  # the notebook's own formats follow


@contextmanager
def canvas(height: float, title: str = "", interactive: bool = False) -> Iterator[Figure]:
    """`height` is in inches. Only an interactive figure is known to pyplot."""
    # pyplot sets up a notebook as it makes its first figure. Leaving `rc_context` would undo that.
    if interactive:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(_WIDTH, height), layout="constrained", FigureClass=_PyplotFigure)
    else:
        figure = Figure(figsize=(_WIDTH, height), layout="constrained")
    with mpl.rc_context(_STYLE):
        if title:
            figure.suptitle(shortened(title, _TITLE_LETTERS), fontweight="bold")
        yield figure


def png(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
    return buffer.getvalue()


def shortened(name: Any, letters: int) -> str:
    """A name on one line, cut in the middle: the names of similar cases mostly differ at their ends."""
    text = " ".join(printable(str(name)).split())
    if len(text) <= letters:
        return text
    kept = (letters - 1) // 2
    return f"{text[:kept]}…{text[-kept:]}"


def told_apart(names: Iterable[Any], letters: int) -> list[str]:
    """The names shortened or, if some would then look alike, on several lines."""
    names = list(names)
    short = [shortened(name, letters) for name in names]
    if len(set(short)) == len(names):
        return short
    return [textwrap.fill(shortened(name, _MOST_LINES * letters), letters) for name in names]
