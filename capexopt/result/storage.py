"""`result.npz`, the one file that holds a result whole.

Format 1 is a numpy archive with no pickles: a JSON `header` (format, scenario, facts), and the arrays.
"""

import io
import json
import os
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy.interpolate import PPoly

from capexopt import limits
from capexopt.errors import ScenarioError
from capexopt.result.data import ResultData
from capexopt.result.year_sums import Years, market_columns
from capexopt.scenario.files import from_data, to_data
from capexopt.scenario.scenario import Scenario
from capexopt.scenario.values import value_in
from capexopt.version import __version__

FORMAT = 1
ARCHIVE = "result.npz"


def archive(result: ResultData) -> bytes:
    header = {
        "format": FORMAT,
        "capexopt": __version__,
        "scenario": to_data(result.scenario),
        "facts": result._facts,
    }
    arrays = {"header": np.frombuffer(json.dumps(header).encode(), np.uint8), **result._arrays}
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)  # type: ignore[arg-type]
    return buffer.getvalue()


def read_archive(path: str | os.PathLike[str]) -> tuple[Scenario, dict[str, Any], dict[str, np.ndarray]]:
    """The scenario, the facts and the arrays in an archive, or in the archive of a folder."""
    file = Path(path, ARCHIVE) if Path(path).is_dir() else Path(path)
    try:
        with zipfile.ZipFile(file) as packed:
            if sum(member.file_size for member in packed.infolist()) > limits.RESULT_BYTES:
                raise ValueError("it unpacks to more than any result does")
        with np.load(file, allow_pickle=False) as saved:
            arrays = dict(saved)
        header = json.loads(arrays.pop("header").tobytes())
        if header["format"] != FORMAT:
            raise ScenarioError(
                f"has format {header['format']}, and this release reads format {FORMAT}. Upgrade capexopt."
            )
        scenario = from_data(header["scenario"])
        if "yearly.start_time" not in arrays and not scenario.is_hourly:
            arrays |= _yearly_from_curves(scenario, arrays)
        return scenario, header["facts"], arrays
    except ScenarioError as error:
        raise ScenarioError(error.problems, str(file)) from None
    except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise ScenarioError(
            f"is not a saved result ({reason}). Give a folder from `solve --out`.", str(file)
        ) from None


def _yearly_from_curves(scenario: Scenario, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For a result saved without its yearly table. It kept no payments in time, so public money is left out.

    Such a result has constant hours and crowding, and no lead time.
    """
    capacity, build_rate, price = (
        PPoly(arrays[f"curve.{name}.coefficients"], arrays[f"curve.{name}.edges"])
        for name in ("capacity_mw", "build_rate_mw_per_year", "price_per_mwh")
    )
    technology = scenario.technology
    years = Years(float(scenario.horizon), float(scenario.discount_rate), capacity.x)
    t = years.times
    calendar = (scenario.start_year or 0) + t
    rate = build_rate(t)
    columns = market_columns(
        years,
        capacity,
        added_mw=years.integral(rate),
        output=value_in(technology.full_load_hours, calendar) * capacity(t),
        price=price(t),
        outlay=(value_in(technology.install_cost, calendar) + technology.crowding_in(calendar[0]) * rate)
        * rate,
    )
    return {f"yearly.{name}": column for name, column in columns.items()}
