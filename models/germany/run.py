"""Germany to 2045: python models/germany/run.py DATA_FOLDER. See docs/germany.md for the data."""

import argparse
import shutil
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import figures
import pandas as pd
import study
from accounts import accounts

import capexopt

HERE = Path(__file__).parent
GENERATION = {"solar": "solar_mw", "wind": ["wind_onshore_mw", "wind_offshore_mw"]}
LAST_SEEN = 2019  # by the fit that is put to the test. The study's own fit sees every year
EVIDENCE = ("backcast.csv", "errors.csv", "backcast.png", "durations.png")


def calibrated(data, work, out):
    """The scenario, and the files of the years with the least and the most wind. No hours go to `out`."""
    hours = data / "germany-hours.csv.gz"
    years = pd.concat([pd.read_csv(data / "germany-years.csv"), pd.read_csv(HERE / "outlook.csv")])
    capexopt.calibrate(hours, years, generation=GENERATION, until=LAST_SEEN).save(work / "test")
    fit = capexopt.calibrate(hours, years, generation=GENERATION)
    fit.save(work)
    for file in (*(work / "test" / name for name in EVIDENCE), work / "merit_order.csv"):
        shutil.copy(file, out)
    files = {year: work / f"scenario-hours-{year}.csv" for year in fit.backcast.index[-6:]}
    wind = pd.Series({year: pd.read_csv(file)["wind"].mean() for year, file in files.items()})
    chosen = {"calm": wind.idxmin(), "windy": wind.idxmax()}
    return fit.scenario, {f"{kind} weather of {year}": files[year] for kind, year in chosen.items()}


def measures_of(scenario, searches, base):
    return study.cases(scenario, searches, base)[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of germany-hours.csv.gz and germany-years.csv")
    parser.add_argument("--out", type=Path, default=HERE.parents[1] / "results" / "germany")
    parser.add_argument("--workers", type=int, help="processes to use (default: all cores)")
    arguments = parser.parse_args()
    for name in ("germany-hours.csv.gz", "germany-years.csv"):
        if not (arguments.data / name).is_file():
            parser.error(f"{arguments.data} has no {name}. docs/germany.md says how to make it.")
    arguments.out.mkdir(parents=True, exist_ok=True)

    with tempfile.TemporaryDirectory() as work:
        scenario, weather = calibrated(arguments.data, Path(work), arguments.out)
        central = study.market(scenario)
        markets = {
            name: central.replace(changes) for name, changes in study.variants(central, weather).items()
        }
    measures, results, searches = study.cases(markets.pop("central"), study.FIRST_SEARCHES)
    figures.paths(results).savefig(arguments.out / "paths.png", dpi=100)
    rows = {"central": measures}
    with ProcessPoolExecutor(arguments.workers) as pool:
        bases = {study.NASH: accounts(results["unaided"], "unaided")}  # so that market power shows as a cost
        running = {
            name: pool.submit(measures_of, each, searches, bases.get(name)) for name, each in markets.items()
        }
        for name, future in running.items():
            if error := future.exception():
                pool.shutdown(cancel_futures=True)
                raise SystemExit(f"{name}: {error}")
            rows[name] = future.result()
            print(f"solved: {name}", flush=True)

    table = pd.concat(
        {name: pd.DataFrame(each).T for name, each in rows.items()}, names=["variant", "scheme"]
    )
    table.round(3).to_csv(arguments.out / "cases.csv")
    figures.sensitivity(table).savefig(arguments.out / "sensitivity.png", dpi=100)
    print(table.round(2).to_string())


if __name__ == "__main__":
    main()
