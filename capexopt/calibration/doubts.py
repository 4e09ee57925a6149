"""Notes on where a calibration should not be trusted."""

from collections.abc import Iterator

import pandas as pd

from capexopt.calibration.backcast import MODEL, in_words
from capexopt.calibration.history import History
from capexopt.presentation.wording import listed

_POOR_PRICE, _POOR_RATE = 0.15, 0.07  # mean errors beyond which the merit order says little
_RARE, _OFTEN = 0.001, 0.1  # shares of hours: too few to fit a curve to, and enough to move a year's means


def about_errors(errors: pd.DataFrame, years: str) -> Iterator[str]:
    """`years` are "fitted" or "unseen"."""
    if (years, MODEL) not in errors.index:
        return
    missed = [
        f"the {in_words(name)} by {error:.0%}" if name == "price" else f"the {in_words(name)} by {error:.2f}"
        for name, error in errors.loc[years, MODEL].items()
        if error > (_POOR_PRICE if name == "price" else _POOR_RATE)
    ]
    if missed:
        yield (
            f"Trust this fit little: in the {years} years it misses {listed(missed)}. Look for faults in the "
            "data and for missing fuel prices. Else water or neighbours may set this market's prices."
        )


def about_range(history: History, fitted_years: list[int]) -> Iterator[str]:
    residual, years = history.residual_load().dropna(), history.hours["year"]
    low, high = residual[years.isin(fitted_years)].quantile([_RARE, 1 - _RARE])
    outside = ((residual < low) | (residual > high)).groupby(years).mean()
    if outside.max() > _OFTEN:
        yield (
            f"In {outside.idxmax()}, the residual load of {outside.max():.0%} of the hours lies beyond that "
            "of the fitted years. Their prices are an extrapolation."
        )
