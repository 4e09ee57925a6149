"""Fit the merit order by least squares, and choose by validation how far to trust its first guesses.

Everything here is given a history that ends with the last fitted year.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from capexopt import progress
from capexopt.calibration.history import PRICE, History
from capexopt.calibration.merit_order import RUNGS, MeritOrder, prices_at
from capexopt.calibration.plants import capacity_column
from capexopt.errors import SolveError

STIFFNESSES = (0.0015, 0.005, 0.015, 0.05)
"""The relative error in one year's prices that weighs as much as a parameter one `doubt` from its guess."""

_BINS = 16  # of a month's hours, by residual load: about two days of hours each
_MOST_FOLDS = 5
_SHALLOWEST_BID = 0.01  # of the usual price, below zero, where no negative price was seen
# By about this factor, in logarithms, a rung may be steeper than the next. So where no hours lie, as at the
# low prices that more solar will bring, the curve goes on as it ran.
_UNEVENNESS = 0.5
_GAIN = 1e-6  # of the squared error: the search ends when a step gains less


@dataclass(frozen=True)
class _Bins:
    """Means over hours of like residual load. Rows are months. The model's price depends on nothing else."""

    months: pd.DataFrame  # their conditions
    hours: np.ndarray
    residual_load: np.ndarray
    price: np.ndarray
    outputs: np.ndarray  # the first axis is the technologies'

    @classmethod
    def of(cls, history: History) -> "_Bins":
        hours = history.clearable().dropna(subset=PRICE)
        hours = hours.assign(residual_load=history.residual_load())
        rank = hours.groupby(["year", "month"])["residual_load"].rank(method="first", pct=True)
        groups = hours.groupby(["year", "month", np.ceil(_BINS * rank).rename("bin")])
        counts = groups.size().unstack(fill_value=0)
        price, residual_load, *outputs = (
            groups[key].mean().unstack(fill_value=0.0).to_numpy()
            for key in (PRICE, "residual_load", *history.outputs)
        )
        return cls(
            history.by_month().loc[counts.index], counts.to_numpy(), residual_load, price, np.array(outputs)
        )

    @property
    def years(self) -> np.ndarray:
        return self.months.index.get_level_values("year").to_numpy()

    def among(self, rows: np.ndarray) -> "_Bins":
        parts = (self.hours[rows], self.residual_load[rows], self.price[rows], self.outputs[:, rows])
        return _Bins(self.months[rows], *parts)

    def conditions(self) -> dict[str, np.ndarray]:
        return {column: values.to_numpy() for column, values in self.months.items()}

    def yearly(self, values: np.ndarray) -> np.ndarray:
        """For each month, the mean over its year's hours."""
        _, year = np.unique(self.years, return_inverse=True)
        sums = np.bincount(year, (self.hours * values).sum(axis=1))
        return (sums / np.bincount(year, self.hours.sum(axis=1)))[year, None]


@dataclass(frozen=True)
class Fitted:
    merit_order: MeritOrder
    values: dict[str, float]
    validation: pd.DataFrame  # by stiffness: the errors in years that were left out, and which was chosen


def fit(history: History) -> Fitted:
    bins, merit_order = _Bins.of(history), _merit_order_of(history)
    folds = np.array_split(np.unique(bins.years), min(len(np.unique(bins.years)), _MOST_FOLDS))
    errors = {}
    for stiffness in STIFFNESSES:
        missed = []
        for fold in folds:
            progress.tick(f"validating on {fold[0]}")
            left_out = np.isin(bins.years, fold)
            values = _least_squares(merit_order, bins.among(~left_out), stiffness)
            missed += [_errors(merit_order, values, bins.among(bins.years == year)) for year in fold]
        errors[stiffness] = np.mean(missed, axis=0)
    validation = pd.DataFrame.from_dict(errors, "index", columns=["price_error", "capture_rate_error"])
    chosen = validation.sum(axis=1).idxmin()
    validation = validation.assign(chosen=validation.index == chosen).rename_axis("stiffness")
    return Fitted(merit_order, _least_squares(merit_order, bins, chosen), validation)


def _merit_order_of(history: History) -> MeritOrder:
    hours = history.clearable()
    price = hours[PRICE]
    usual = float(price.groupby(hours["year"]).mean().median())
    negative = float(price[price < 0].mean()) if (price < 0).any() else 0.0
    table = history.years.table
    no_plants = {column for column in table if column.endswith("_mw") and not (table[column] > 0).any()}
    columns = frozenset(table.columns) - no_plants - set(map(capacity_column, history.technologies))
    return MeritOrder(columns, history.mean_load, usual, min(negative, -_SHALLOWEST_BID * usual))


def _least_squares(merit_order: MeritOrder, bins: _Bins, stiffness: float) -> dict[str, float]:
    """Each year counts alike, whatever its level of prices."""
    parameters = merit_order.parameters()
    guess, doubt, least, most = np.array(list(parameters.values())).T
    years = pd.Series(bins.hours.sum(axis=1)).groupby(bins.years).transform("sum").to_numpy()
    weights = np.sqrt(bins.hours / years[:, None]) / bins.yearly(np.abs(bins.price))
    conditions = bins.conditions()
    rungs = [list(parameters).index(f"rung {k}") for k in range(1, len(RUNGS))]

    def residuals(x: np.ndarray) -> np.ndarray:
        steps = merit_order.steps(dict(zip(parameters, x, strict=True)), conditions)
        missed = weights * (prices_at(steps, bins.residual_load) - bins.price)
        unevenness = np.diff(np.log(x[rungs] / np.diff(RUNGS))) / _UNEVENNESS
        return np.concatenate([missed.ravel(), stiffness * (x - guess) / doubt, stiffness * unevenness])

    start = _start(merit_order, bins)
    found = least_squares(residuals, start, bounds=(least, most), x_scale=doubt, ftol=_GAIN)
    if not found.success:
        raise SolveError("the fit of the merit order did not converge. Check the units of load and prices.")
    return dict(zip(parameters, found.x.tolist(), strict=True))


def _start(merit_order: MeritOrder, bins: _Bins) -> np.ndarray:
    """The guesses, with a ladder as wide as the residual load, and the base at which it meets that load.

    Hours that lay off either end of the ladder would give the search no slope to follow.
    """
    parameters = merit_order.parameters()
    values = {name: each.guess for name, each in parameters.items()}
    lowest, highest = np.quantile(bins.residual_load[bins.hours > 0], [0.01, 0.99]) / merit_order.mean_load
    rungs = [name for name in values if name.startswith("rung")]
    values |= dict.fromkeys(rungs, (highest - lowest) / len(rungs) / 2)
    steps = merit_order.steps(values, bins.conditions())
    must_run = sum(np.mean(step.capacity) for step in steps if np.all(step.high <= 0))
    values["base"] = lowest - must_run / merit_order.mean_load
    return np.array([np.clip(values[name], each.least, each.most) for name, each in parameters.items()])


def _errors(merit_order: MeritOrder, values: dict[str, float], year: _Bins) -> tuple[float, float]:
    """In one year: the relative error of the mean price, and the mean error of the capture rates."""
    modelled = prices_at(merit_order.steps(values, year.conditions()), year.residual_load)
    means = [np.average(price, weights=year.hours) for price in (modelled, year.price)]
    missed = [
        np.average(modelled / means[0] - year.price / means[1], weights=year.hours * output)
        for output in year.outputs
        if (year.hours * output).sum() > 0
    ]
    return abs(means[0] / means[1] - 1), float(np.abs(missed or [0.0]).mean())
