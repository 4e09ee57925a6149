"""Time the hourly market beside PyPSA with HiGHS, and beside itself at other sizes, in one run.

Usage: python tests/benchmarks/hourly_speed.py FOLDER [ROW ...] [--out FILE.csv]

FOLDER holds germany-2024.csv, with the columns load_mw, solar, wind and offshore, the last three from 0 to 1.
The row `hours` also needs germany-hours.csv.gz, with time_utc, load_mw, solar_mw and wind_onshore_mw for 2015
to 2024. The rows `pypsa` and `periods` need `pip install pypsa highspy`.

Each side runs in a process of its own, held to one core but for the row `cores`; that needs Linux. Times are
wall seconds without imports and the reading of files, and memory is the peak of the whole process. capexopt
runs at its defaults, with all checks. PyPSA's steps are coarse in its favour: its row gives their error.
"""

import argparse
import os
import pickle
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

SUPPLY = {
    "exports": {"minimum": -12000, "capacity": 0, "cost": -20, "spread": 60},
    "hydro-and-biomass": {"capacity": 10000, "cost": 0, "spread": 40},
    "lignite": {"capacity": {2025: 13000, 2038: 0}, "cost": 10, "spread": 15, "intensity": 1.1},
    "gas": {"capacity": 30000, "cost": 60, "spread": 50, "intensity": 0.4},
    "imports": {"capacity": 12000, "cost": 70, "spread": 180},
}
COLUMNS = ("install_cost", "crowding", "fixed_cost", "operating_cost", "depreciation")  # costs are per MW
PLANTS = {
    "solar": ({2025: 600e3, 2035: 440e3, 2045: 385e3}, 12, 12000, 0, 0.03),
    "wind": ({2025: 1440e3, 2045: 1300e3}, 60, 18000, 2, 0.035),
    "battery": ({2025: 1000e3, 2035: 600e3, 2045: 450e3}, 40, 5000, 1, 0.05),
    "offshore": ({2025: 2400e3, 2045: 1900e3}, 200, 45000, 4, 0.035),
    "backup": (600e3, 60, 9000, 95, 0.03),
    "long-store": ({2025: 2000e3, 2045: 1000e3}, 100, 10000, 1, 0.03),
}
KINDS = {
    "solar": {"availability": "solar"},
    "wind": {"availability": "wind"},
    "battery": {"duration": 4, "efficiency": 0.88},
    "offshore": {"availability": "offshore"},
    "backup": {"availability": 0.95, "intensity": 0.55},
    "long-store": {"duration": 12, "efficiency": 0.75},
}
OWNERS = {
    "solar": {"alder": 10000, "beacon": 40000, "corvid": 36000},
    "wind": {"alder": 50000, "corvid": 22000},
    "battery": {"beacon": 1000, "dune": 2000},
    "offshore": {"corvid": 9000},
    "backup": {"dune": 2000},
    "long-store": {"dune": 1000},
}
CARBON = {2025: 70, 2045: 170}
SWEEPS = {  # one that leaves the hours as they are, and one that changes them
    "technologies.wind.fixed_cost": [18000 + 1000 * k for k in range(6)],
    "price.supply.gas.cost": [60 + 2 * k for k in range(6)],
}


def market(folder, years=1, technologies=3, game="competitive"):
    import capexopt

    plants = {}
    for name in list(PLANTS)[:technologies]:
        fleet = {"kind": "identical", "capacity": sum(OWNERS[name].values())}
        if game == "nash":
            fleet = {"kind": "list", "capacities": OWNERS[name]}
        plants[name] = dict(zip(COLUMNS, PLANTS[name], strict=True)) | KINDS[name] | {"fleet": fleet}
    price = {"kind": "hourly", "file": weather(folder, years), "demand_column": "load_mw", "supply": SUPPLY}
    if years > 1:
        price["year"] = "all"
    return capexopt.Scenario(
        start_year=2025,
        horizon=20,
        discount_rate=0.05,
        game=game,
        after_horizon="stop" if game == "nash" else "continue",
        price=price | {"demand_growth": 0.02, "elasticity": 0.03, "reference_price": 80},
        technologies=plants,
        policies=[{"kind": "carbon-price", "amount": CARBON}],
    )


def weather(folder, years):
    """In the ten years, each year's output is scaled to the mean availability of 2024."""
    one = pd.read_csv(folder / "germany-2024.csv")[["load_mw", "solar", "wind", "offshore"]]
    if years == 1:
        return one
    hours = pd.read_csv(folder / "germany-hours.csv.gz", index_col="time_utc", parse_dates=True)
    hours = hours.loc[str(2025 - years) : "2024"].interpolate(limit_direction="both")
    output = hours[["solar_mw", "wind_onshore_mw"]].set_axis(["solar", "wind"], axis=1)
    shares = output / output.groupby(hours.index.year).transform("mean") * one[["solar", "wind"]].mean()
    return shares.clip(0, 1).assign(load_mw=hours["load_mw"]).reset_index(drop=True)


def auction_in(scenario, year):
    from capexopt.equations.hourly import auction_at

    carbon_price = float(np.interp(year, list(CARBON), list(CARBON.values())))
    return auction_at(scenario, year - 2025, [0.0] * len(scenario.technologies), carbon_price)


def year_of(scenario, year):
    """One year of the market as plain numbers, in which a MW costs (r + δ)·α and its fixed cost."""
    auction, plants = auction_in(scenario, year), {}
    for plant in auction.plants:
        table, _, fixed_cost, _, wear = PLANTS[plant.name]
        cost = (scenario.discount_rate + wear) * np.interp(year, list(table), list(table.values()))
        plants[plant.name] = asdict(plant) | {"yearly_cost": cost + fixed_cost}
    supplies = {
        each.name: {key: getattr(each, key) for key in ("minimum", "capacity", "spread")}
        | {"cost": each.cost + auction.carbon_price * each.intensity}
        for each in auction.supplies
    }
    numbers = {key: getattr(auction, key) for key in ("load", "elasticity", "reference_price")}
    return numbers | {"discount_rate": scenario.discount_rate, "supplies": supplies, "plants": plants}


def error_of(capacities, scenario, year):
    """How far PyPSA's capacities lie from those at which the uncut curves pay the yearly costs."""
    from capexopt.dispatch import clear

    costs = [plant["yearly_cost"] for plant in year_of(scenario, year)["plants"].values()]
    found = exact = np.array(list(capacities.values()))
    for _ in range(8):
        clearing = clear(auction_in(scenario, year), exact)
        exact = exact - np.linalg.solve(clearing.slopes[: len(exact), : len(exact)], clearing.rents - costs)
    return np.abs(found / exact - 1).max()


def solving(folder, sweep=None, **size):
    import capexopt

    scenario = market(folder, **size)
    if sweep is None:
        return lambda: capexopt.solve(scenario, time_limit=3600).summary["built_mw"]

    def swept():
        if set(capexopt.sweep(scenario, {sweep: SWEEPS[sweep]}, workers=1)["status"]) != {"solved"}:
            raise RuntimeError("a run of the sweep failed")

    return swept


def planning(periods, steps):
    import hourly_peer

    return lambda: hourly_peer.optimum(periods, steps)


def child(path):
    """Prepare the work that a file names, say so, do it, and leave what it took in that file."""
    prepare, cores, keys = pickle.loads(path.read_bytes())
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[cores])
    work = globals()[prepare](**keys)
    print("ready", flush=True)
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    start = time.perf_counter()
    answer, seconds = work(), time.perf_counter() - start
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if "VmHWM" in line)
    path.write_bytes(pickle.dumps({"seconds": seconds, "mb": int(peak.split()[1]) / 1024, "answer": answer}))


def measured(prepare, cores=1, first_core=0, cap=None, **keys):
    """Seconds, MB and the answer; None if the work was stopped after `cap` seconds."""
    environment = os.environ | {"OMP_NUM_THREADS": str(cores), "OPENBLAS_NUM_THREADS": "1"}
    with TemporaryDirectory() as folder:
        path = Path(folder) / "work"
        path.write_bytes(pickle.dumps((prepare.__name__, slice(first_core, first_core + cores), keys)))
        command = [sys.executable, __file__, "--child", path]
        with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE) as process:
            try:
                process.stdout.readline()
                if process.wait(cap):
                    raise SystemExit(f"{prepare.__name__} failed.")
            except subprocess.TimeoutExpired:
                return None
            finally:
                process.kill()
        return pickle.loads(path.read_bytes())


@cache
def ours(folder, repeats, **keys):
    return min(
        (measured(solving, folder=folder, **keys) for _ in range(repeats)), key=lambda run: run["seconds"]
    )


def row(work, run, beside, other, goal, note=""):
    ratio = run["seconds"] / other["seconds"]
    times = {"work": work, "seconds": run["seconds"], "beside": beside, "its_seconds": other["seconds"]}
    verdict = {"ratio": ratio, "goal": goal, "met": ratio <= goal}
    return times | verdict | {"mb": run.get("mb"), "its_mb": other.get("mb"), "note": note}


def one_year(args, usual):
    scenario = market(args.folder)
    peer = measured(planning, periods={2045: year_of(scenario, 2045)}, steps=args.steps)
    note = f"PyPSA's capacities err by {error_of(peer['answer'], scenario, 2045):.1%}"
    yield row("20 years", usual, "PyPSA on one year", peer, 0.5, note)


def four_periods(args, usual):
    scenario = market(args.folder)
    periods = {year: year_of(scenario, year) for year in (2025, 2030, 2035, 2040)}
    peer = measured(planning, cap=args.cap, periods=periods, steps=args.steps)
    note = "" if peer else f"PyPSA was stopped after {args.cap:g} s, so the true ratio is lower"
    yield row("20 years", usual, "PyPSA on four periods", peer or {"seconds": args.cap}, 1 / 50, note)


def nash(args, usual):
    yield row("the Nash game", ours(args.folder, args.repeats, game="nash"), "competition", usual, 2)


def more_hours(args, usual):
    yield row("ten weather years", ours(args.folder, 1, years=10), "one", usual, 12)


def more_technologies(args, usual):
    yield row("six technologies", ours(args.folder, args.repeats, technologies=6), "three", usual, 4)


def sweeps(args, usual):
    """The first run of a sweep is the cold solve, whose time is taken off."""
    for key, values in SWEEPS.items():
        run = ours(args.folder, 1, sweep=key)
        point = run | {"seconds": (run["seconds"] - usual["seconds"]) / (len(values) - 1)}
        yield row(f"a point of a sweep of {key}", point, "a cold solve", usual, 0.4)


def two_cores(args, usual):
    for work, repeats, size in (("one weather year", args.repeats, {}), ("ten", 1, {"years": 10})):
        one, two = ours(args.folder, repeats, **size), ours(args.folder, repeats, cores=2, **size)
        note = "the same answer" if one["answer"] == two["answer"] else "THE ANSWERS DIFFER"
        yield row(f"two cores, {work}", two, "one core", one, 1 / 1.6, note)
    with ThreadPoolExecutor(2) as pool:
        both = list(pool.map(lambda core: measured(solving, first_core=core, folder=args.folder), (0, 1)))
    each = {"seconds": max(run["seconds"] for run in both) / 2}
    yield row("each of two solves at once", each, "one core", usual, 1 / 1.6, "all that two cores can give")


ROWS = {
    "pypsa": one_year,
    "periods": four_periods,
    "nash": nash,
    "hours": more_hours,
    "technologies": more_technologies,
    "sweep": sweeps,
    "cores": two_cores,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("rows", nargs="*", default=list(ROWS), help=", ".join(ROWS))
    parser.add_argument("--repeats", type=int, default=2, help="of capexopt's short runs; the best counts")
    parser.add_argument("--steps", type=int, default=4, help="into which PyPSA's supply curves are each cut")
    parser.add_argument("--cap", type=float, default=300, help="seconds for PyPSA's four periods")
    parser.add_argument("--out", type=Path)
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"no row is named {', '.join(sorted(unknown))}. The rows are {', '.join(ROWS)}.")
    usual, rows = ours(args.folder, args.repeats), []
    for name in args.rows:
        rows += ROWS[name](args, usual)
        if args.out:
            pd.DataFrame(rows).to_csv(args.out, index=False, float_format="%.4g")
    print(pd.DataFrame(rows).to_string(index=False, float_format="{:.4g}".format))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--child"]:
        child(Path(sys.argv[2]))
    else:
        main()
