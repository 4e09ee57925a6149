"""A colour for each plant of an hourly market: strong for the technologies, and muted for the others."""

import re
from collections.abc import Iterable
from itertools import cycle

_CUSTOMARY = {
    r"solar|\bpv|photovolt": "#e8a317",
    r"wind|shore": "#0b6aa2",
    r"batter|stor": "#b04a8f",
}
_STRONG = ("#1b8a5a", "#d1600f", "#5b5bd6", "#17a9b8", "#c0262d", "#7fa61e", "#7a5238", "#e377c2", "#1f3b63")
MUTED = ("#a9c4b5", "#b5d3e0", "#6f6a66", "#c9b8a3", "#9a9fb0", "#d9d9d9")


def technology_colours(names: Iterable[str]) -> dict[str, str]:
    """The first solar, wind and battery get the colours that readers expect, in whatever order they come."""
    unused, others, colours = dict(_CUSTOMARY), cycle(_STRONG), {}
    for name in names:
        pattern = next((each for each in unused if re.search(each, name, re.IGNORECASE)), None)
        colours[name] = unused.pop(pattern) if pattern else next(others)
    return colours
