"""`estimate_crowding`: the β at which the equilibrium builds as a history did."""

import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from capexopt.errors import ScenarioError, suggest
from capexopt.scenario.builtin import as_builtin
from capexopt.scenario.plants import Plant
from capexopt.scenario.scenario import Scenario, require_scenario
from capexopt.solving.hourly import prepare_hourly
from capexopt.solving.run import Earlier, run
from capexopt.solving.settings import Settings
from capexopt.solving.stages import prepare, working
from capexopt.studies.crowding.estimate import CrowdingEstimate
from capexopt.studies.crowding.evidence import evidence_of
from capexopt.studies.crowding.history import read_history
from capexopt.studies.crowding.trials import Search, Trial
from capexopt.studies.crowding.verdict import verdict_on
from capexopt.tables import Options, options

_LEVELS = (0.5, 0.999)


def estimate_crowding(
    scenario: Scenario,
    history: str | os.PathLike[str] | pd.DataFrame,
    *,
    technology: str | None = None,
    level: float = 0.9,
    **keywords: Any,
) -> CrowdingEstimate:
    """The crowding cost that best explains a history of yearly additions, with an interval at `level`.

    `scenario` describes the market in the history's years; its own crowding plays no part. `history` has the
    columns `year` and `added_mw`, `ordered_mw` or `capacity_mw`, and may give costs and support. In an hourly
    market, `technology` says whose it is. `keywords` are those of `solve`, and the options of a table, such
    as `sheet` and `decimal`. Look at `pinned_down` before you use the estimate.
    """
    how = {}
    for name, read in options.READERS.items():
        if (given := keywords.pop(name, None)) is not None:
            try:
                how[name] = read(given)
            except ValueError as fault:
                raise ScenarioError(f"{name} {fault}") from None
    return estimate_from(scenario, history, Options(**how), technology, level, Settings.of(keywords))


def estimate_from(
    scenario: Scenario, history: Any, how: Options, technology: str | None, level: float, settings: Settings
) -> CrowdingEstimate:
    require_scenario(scenario)
    level = as_builtin(level)
    if not isinstance(level, int | float) or not _LEVELS[0] <= level <= _LEVELS[1]:
        raise ScenarioError(
            f"level is {level!r}. Give a share from {_LEVELS[0]} to {_LEVELS[1]} (90% is 0.9)."
        )
    plant = _plant(scenario, technology)
    evidence = evidence_of(read_history(history, how, plant.name, scenario.currency), plant)
    earlier: Earlier | None = None

    def solve(crowding: float) -> Trial:
        nonlocal earlier
        result, earlier = run(evidence.scenario_with(crowding), settings, earlier)
        return Trial.of(crowding, result, evidence)

    found = fitted(Search(evidence, solve, _tolerance(evidence.plant.scenario, settings)), float(level))
    return (
        found if isinstance(history, pd.DataFrame) else replace(found, _history_file=Path(history).absolute())
    )


def _plant(scenario: Scenario, technology: str | None) -> Plant:
    names = list(scenario.technologies)
    if technology is None:
        if len(names) > 1:
            raise ScenarioError(f"technology is missing. Say whose history it is: {', '.join(names)}.")
        return Plant(scenario, *names)
    if not names:
        raise ScenarioError(
            "technology is for an hourly market, and this one has a price curve. Leave it out."
        )
    if technology not in names:
        raise ScenarioError(
            f"technology {technology!r} is not in this market. {suggest(str(technology), names)}"
        )
    return Plant(scenario, technology)


def _tolerance(scenario: Scenario, settings: Settings) -> float:
    with working(settings.time_limit):
        if scenario.is_hourly:
            return prepare_hourly(scenario, settings).tolerance
        return prepare(scenario, settings)[1].tolerance


def fitted(search: Search, level: float) -> CrowdingEstimate:
    profile = search.run(level)
    evidence, best = search.evidence, search.nearest(profile.best)
    verdict = verdict_on(search, profile)
    modelled = search.compared(best)
    closures = best.built - modelled  # which a history of capacity does not show
    rate = max(float(np.mean(evidence.observed + closures)), 0.0)
    tried = np.array(sorted(search.trials))
    return CrowdingEstimate(
        crowding=best.crowding,
        interval=(verdict.low, verdict.high),
        level=level,
        reason=verdict.reason,
        build_rate=rate,
        premium=best.crowding * rate / evidence.first_cost,
        additions=pd.DataFrame(
            {"observed_mw": evidence.observed, "modelled_mw": modelled}, pd.Index(evidence.years, name="year")
        ),
        profile=pd.DataFrame(
            {
                "crowding": np.exp(profile.log_crowding),
                "misfit": profile.misfit,
                "threshold": profile.threshold,
                "solved": np.isin(profile.log_crowding, tried),
            }
        ),
        result=best.result,
        technology=evidence.plant.name or None,
        measure=evidence.measure,
        notes=(*evidence.notes, *_warnings(search, best)),
    )


def _warnings(search: Search, best: Trial) -> Iterator[str]:
    evidence = search.evidence
    for failure in search.failures.values():
        yield f"One trial is left out, as it could not be solved {failure}"
    yield from best.result.notes
    since = best.result.summary["horizon_effect_time"]
    if since is not None and evidence.origin + since < evidence.years[-1] + 1:
        yield (
            f"The horizon distorts building from about year {evidence.origin + since:.1f}, and with it the "
            'estimate. Real producers expect the market to go on: set after_horizon = "continue".'
        )
