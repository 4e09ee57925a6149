"""Weighted least squares in log β, between solved trials, and its profile interval.

A year's error is taken to have mean zero, a spread that grows with what is built, and a correlation of ρ
with the year before. The additions are not transformed: a logarithm cannot take a year with none, and a
root would bias the fit.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq
from scipy.special import softmax, stdtr

from capexopt.equations.curves import subdivided

_IDLE_SPREAD = 0.5  # a year's error scales with its additions plus this share of the mean year's
_POSSIBLE_IDLE_SPREADS = (0.05, 0.5, 5)  # for the interval: from errors in proportion to errors of one size
_CORRELATIONS = np.linspace(-0.9, 0.9, 19)  # a short history cannot tell these from any nearer to ±1
_POINTS = 40  # at which the misfit is worked out between two trials
_SECANT = 0.5  # in log β, either side of the estimate: wide enough to see past the solver's error


class Modelled(NamedTuple):
    """MW by trial and year. `compared` is `built`, less closures where the history is one of capacity."""

    log_crowding: np.ndarray
    built: np.ndarray
    compared: np.ndarray


@dataclass(frozen=True)
class Profile:
    log_crowding: np.ndarray
    misfit: np.ndarray  # the weighted sum of squares
    threshold: float  # the largest misfit within the interval
    active_years: int  # in which the history or the model builds

    @property
    def best(self) -> float:
        return float(self.log_crowding[self.misfit.argmin()])

    @property
    def interval(self) -> tuple[float, float]:
        """The outermost log β that fit. An end is infinite if the last trial on its side does."""
        within = np.flatnonzero(self.misfit <= self.threshold)
        first, last = within[0], within[-1]
        low = -np.inf if first == 0 else self._crossing(first, first - 1)
        high = np.inf if last == len(self.misfit) - 1 else self._crossing(last, last + 1)
        return low, high

    def _crossing(self, inner: int, outer: int) -> float:
        return float(
            np.interp(self.threshold, self.misfit[[inner, outer]], self.log_crowding[[inner, outer]])
        )


def profile_of(
    trials: Modelled, years: np.ndarray, observed: np.ndarray, level: float, resolution: float
) -> Profile:
    """`resolution` is the least error, in MW, that a year can be taken to have."""
    points = subdivided(trials.log_crowding, _POINTS)
    compared = PchipInterpolator(trials.log_crowding, trials.compared)(points)
    errors = observed - compared
    pilot = points[np.square(errors).sum(1).argmin()]  # an unweighted fit gives the weights
    built = PchipInterpolator(trials.log_crowding, trials.built)(pilot)
    spread = np.maximum(built + _IDLE_SPREAD * built.mean(), resolution)
    misfit = np.square(errors / spread).sum(1)
    best = misfit.argmin()

    # Years in which nothing is built on either side fit exactly, and say nothing of the size of errors.
    active = (built > resolution) | (np.abs(errors[best]) > resolution)
    if active.sum() < 2:
        return Profile(points, misfit, np.inf, int(active.sum()))
    near = np.flatnonzero(np.abs(points - points[best]) <= _SECANT)
    response = (compared[near[-1]] - compared[near[0]])[active]
    if np.abs(response).max() <= resolution:
        response = spread[active]
    covariances = _covariances(years[active], built[active], built.mean(), spread[active])
    least = float(np.mean(resolution / spread[active]))
    margin = _margin((errors[best] / spread)[active], response / spread[active], covariances, level, least)
    return Profile(points, misfit, float(misfit[best] + margin**2), int(active.sum()))


def _covariances(years: np.ndarray, built: np.ndarray, mean: float, weighting: np.ndarray) -> np.ndarray:
    """The forms that the covariance of the weighted errors may have, each with a mean variance of 1."""
    correlations = _CORRELATIONS[:, None, None] ** np.abs(years[:, None] - years)
    forms = []
    for idle in _POSSIBLE_IDLE_SPREADS:
        spread = (built + idle * mean) / weighting if mean else np.ones(len(years))
        forms.append(correlations * np.outer(spread, spread) / np.mean(spread**2))
    return np.concatenate(forms)


def _margin(
    residuals: np.ndarray, response: np.ndarray, covariances: np.ndarray, level: float, least: float
) -> float:
    """The size that the errors' part along `response`, the way in which β moves the fit, stays within.

    With independent errors of one size that is t·s, which gives the usual F threshold. For any other known
    covariance it is another multiple of t. A few years say little about the covariance, so the t
    distributions of all its forms are mixed, each by its restricted likelihood.
    """
    freedom = len(residuals) - 1
    direction = response / np.linalg.norm(response)
    inverse = np.linalg.inv(covariances)
    information = direction @ inverse @ direction
    squares = residuals @ inverse @ residuals - (direction @ inverse @ residuals) ** 2 / information
    variance = np.maximum(squares / freedom, least**2)
    log_determinant = np.linalg.slogdet(covariances)[1]
    weights = softmax(-(log_determinant + np.log(information) + freedom * np.log(variance)) / 2)
    scales = np.sqrt(variance * (direction @ covariances @ direction))

    def shortfall(margin: float) -> float:
        return float(weights @ stdtr(freedom, margin / scales) - (1 + level) / 2)

    widest = scales.max() / (1 - level)  # above the quantile even with one degree of freedom
    return float(brentq(shortfall, 0, widest))
