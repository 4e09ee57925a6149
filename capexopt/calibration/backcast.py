"""Clear past years with the hourly market's own dispatch, and set their prices beside those observed."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from capexopt import progress
from capexopt.calibration.fitting import Fitted
from capexopt.calibration.history import LOAD, PRICE, History, output_key, too_sparse
from capexopt.checks.dispatch import DISPATCH_ERROR, dispatch_errors
from capexopt.dispatch import Auction, Plant, Supply, clear
from capexopt.errors import SolveError

MODEL, PAPER, LAST_YEAR = "merit order", "paper's curve", "last fitted year"
_RIGID = 1e-6  # the elasticity of demand: observed load has already answered the price
_SHORTAGE = 0.01  # of mean load; so rigid a demand gives way by far less at any real price


def in_words(column: str) -> str:
    return "mean price" if column == "price" else column.replace("_capture_rate", " capture rate")


def rate_column(technology: str) -> str:
    return f"{technology}_capture_rate"


def modelled_prices(fitted: Fitted, history: History, years: Iterable[int]) -> Iterator[pd.Series]:
    """Month by month, as fuel costs move within a year: the price in each hour that can be cleared."""
    hours, conditions = history.clearable(), history.by_month()
    residual_load = history.residual_load()
    for (year, month), its_hours in hours[hours["year"].isin(list(years))].groupby(["year", "month"]):
        progress.tick(f"clearing {year}")
        now = {column: np.array(value) for column, value in conditions.loc[year, month].items()}
        supplies = tuple(
            Supply(
                step.name, step.minimum, float(step.capacity), float(step.low), float(step.high - step.low)
            )
            for step in fitted.merit_order.steps(fitted.values, now)
        )
        # Observed output is what was left after curtailment, so it runs down to the lowest bid.
        left = residual_load[its_hours.index].to_numpy()
        load = np.maximum(its_hours[LOAD].to_numpy(), left)  # idle plants draw a little
        output = load - left
        peak = np.array([max(output.max(), fitted.merit_order.mean_load)])
        plant = Plant("output", fitted.merit_order.lowest_bid, availability=output / peak)
        auction = Auction(load, _RIGID, fitted.merit_order.usual_price, supplies, (plant,))
        clearing = clear(auction, peak)
        if not all(error <= DISPATCH_ERROR for error in dispatch_errors(auction, peak, clearing).values()):
            raise SolveError(f"the dispatch of {year}-{month:02} fails its checks. Check that month's load.")
        _require_supply(auction, clearing.demand, year)
        yield pd.Series(clearing.price, its_hours.index)


def _require_supply(auction: Auction, served: np.ndarray, year: int) -> None:
    """Only a price without bounds would make so rigid a demand give way."""
    short = auction.load - served
    if short.max() > _SHORTAGE * auction.load.mean():
        raise SolveError(
            f"in {year} the load reaches {auction.load[short.argmax()]:,.0f} MW, far beyond what the "
            "fitted merit order offers. Look for a faulty hour in the load, or a change of its unit."
        )


def _means(hours: pd.DataFrame, price: pd.Series, technologies: Iterable[str]) -> dict[str, float]:
    mean = price.mean()
    means = {"price": mean}
    for name in technologies:
        output = hours[output_key(name)]
        is_defined = mean > 0 and output.sum() > 0
        means[rate_column(name)] = (price * output).sum() / output.sum() / mean if is_defined else np.nan
    return means


def yearly_table(history: History, modelled: pd.Series, fitted_years: list[int]) -> pd.DataFrame:
    """Modelled means are over all the hours that were cleared, so no observed price can touch them."""
    rows: dict[int, dict[str, float]] = {}
    for year, hours in history.clearable().groupby("year"):
        priced = hours.dropna(subset=PRICE)
        observed = _means(priced, priced[PRICE], history.technologies)
        is_known = not too_sparse(hours) and observed["price"] > 0
        rows[year] = {"fitted": year in fitted_years}
        for name, value in _means(hours, modelled[hours.index], history.technologies).items():
            rows[year] |= {name: value, f"observed_{name}": observed[name] if is_known else np.nan}
    return pd.DataFrame.from_dict(rows, "index").rename_axis("year")


def baselines(history: History, backcast: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Two forecasts that need no merit order. The paper's is P = p/X, with p fitted by least squares."""
    fitted = backcast[backcast["fitted"]]
    sizes = {rate_column(name): history.capacity(name) for name in history.technologies}
    sizes = {"price": sum(sizes.values()), **sizes}
    paper, last = {}, {}
    for name, size in sizes.items():
        inverse, observed = 1 / size.where(size > 0), fitted[f"observed_{name}"].dropna()
        paper[name] = inverse * (inverse * observed).sum() / (inverse[observed.index] ** 2).sum()
        last[name] = fitted[f"observed_{name}"].iloc[-1]
    return {PAPER: pd.DataFrame(paper, backcast.index), LAST_YEAR: pd.DataFrame(last, backcast.index)}


def where_observed(history: History, modelled: pd.Series) -> pd.DataFrame:
    """The modelled means over the hours that have an observed price, which alone can be compared."""
    priced = history.clearable().dropna(subset=PRICE).groupby("year")
    means = {year: _means(hours, modelled[hours.index], history.technologies) for year, hours in priced}
    return pd.DataFrame.from_dict(means, "index").reindex(history.calendar)


def error_table(backcast: pd.DataFrame, methods: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Mean absolute errors, by years and method. That of the price is a share of the observed price."""
    rows = {}
    for label, years in (("unseen", ~backcast["fitted"]), ("fitted", backcast["fitted"])):
        observed = (
            backcast[years].filter(regex="^observed_").rename(columns=lambda name: name.split("_", 1)[1])
        )
        if observed["price"].isna().all():
            continue
        for method, table in methods.items():
            missed = (table.loc[years, observed.columns] - observed).abs()
            missed["price"] /= observed["price"].abs()
            rows[label, method] = missed.mean()
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["years", "method"])
