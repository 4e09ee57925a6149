"""Solve many random markets at default settings, each with its cross-check and, if it has one, its twin.

Usage: python tests/benchmarks/campaign.py --basic 400 --wide 400 --hourly 200 --first 10000 --out FILE.csv
       python tests/benchmarks/campaign.py --seeds 495 1000017

Each row is added to FILE.csv as it ends, and the same command again runs only the seeds that it lacks.
"""

import argparse
import csv
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import numpy as np
import pandas as pd

import capexopt
import capexopt.limits
from capexopt.equations.scales import reference_capacity
from capexopt.methods.status import RESCUED
from capexopt.progress import OutOfTime
from capexopt.solving.cut_off import UNTIMED

sys.path.insert(0, str(Path(__file__).parents[1]))
from random_blocks import LIMITS, twin
from random_markets import FAMILY_SIZE, FIRST_SEEDS, draw, family_of

COLUMNS = (
    *("seed", "family", "game", "constrained", "ipopt_iterations", "rescued"),
    *("outcome", "gap", "twin_gap", "cpu_seconds", "reason"),
)
CONSTRAINTS = {*LIMITS, "capacity-target", "renewable-share", "emissions-cap"}
CROSS_CHECKS = ("shooting gap", "monte carlo gap")
SOLVED = ("confirmed", "solved, no cross-check", "solved, no baseline", "solved, untimed cycles")
CONTRADICTED = ("refused by the cross-check", "contradicted by its twin")
GOAL = 0.995  # the share of feasible markets that must solve
TWIN_ALLOWANCE = 10  # tolerances, as for shooting; 2 on a grid, where a tolerance bounds the whole error


def attempt(seed, seconds):
    """The campaign's row for one seed. Its seconds are those of the market itself, without its twin."""
    scenario = draw(seed)
    noisy = not scenario.is_hourly and scenario.technology.volatility
    row = {"seed": seed, "family": family_of(seed), "game": "noisy" if noisy else scenario.game}
    row["constrained"] = any(policy.kind in CONSTRAINTS for policy in scenario.policies)
    start, result = time.process_time(), None
    try:
        result = capexopt.solve(scenario, cross_check=True, time_limit=seconds)
        row["cpu_seconds"] = _since(start)
        row |= {"ipopt_iterations": result.summary["ipopt_iterations"], "rescued": RESCUED in result.notes}
        row["outcome"] = "solved, no cross-check"
        if len(gaps := result.checks["value"].reindex(CROSS_CHECKS).dropna()):
            row |= {"outcome": "confirmed", "gap": float(f"{gaps.max():.3g}")}
        if not scenario.is_hourly and result.summary["consumer_surplus_change"] is None:
            row["outcome"] = "solved, no baseline"
        if pair := twin(seed, scenario):
            row |= _against_twin(result, capexopt.solve(pair[0], blocks=[pair[1]], time_limit=seconds))
        if any(UNTIMED in note for note in result.notes):  # the result says that a twin may differ
            row["outcome"] = "solved, untimed cycles"
    except Exception as error:  # a crash must be counted, not end the campaign
        reason = " ".join(f"{type(error).__name__}: {error}".split())
        row.setdefault("cpu_seconds", _since(start))
        row["outcome"] = _outcome_of(error, solved_before=result is not None)
        if row["outcome"] != "infeasible":
            row["reason"] = reason if result is None else f"its twin: {reason}"
    return row


def _since(start):
    return round(time.process_time() - start, 2)


def _against_twin(result, other):
    times = np.linspace(0, result.scenario.horizon, 401)
    ours, theirs = (each.at(times)["capacity_mw"].to_numpy() for each in (result, other))
    gap = (np.abs(ours - theirs) / reference_capacity(ours)).max()
    tolerance = max(each.checks.loc["exploitability", "tolerance"] for each in (result, other))
    allowed = tolerance * (2 if result.scenario.technology.volatility else TWIN_ALLOWANCE)
    found = {"twin_gap": float(f"{gap:.3g}")}
    if gap <= allowed:
        return found
    return found | {"outcome": "contradicted by its twin", "reason": f"{gap:.3g} is above {allowed:.3g}"}


def _outcome_of(error, solved_before):
    if isinstance(error, capexopt.InfeasibleError):
        # Only the test made before solving proves infeasibility; a solver's verdict counts as a failure.
        return "failed" if solved_before or "no price makes" in str(error) else "infeasible"
    if isinstance(error, OutOfTime):
        return "out of time"
    if not isinstance(error, capexopt.CapexoptError):
        return "crashed"
    return "refused by the cross-check" if any(check in str(error) for check in CROSS_CHECKS) else "failed"


def _attempts(job, seeds, seconds, workers):
    """Rows in the order in which they end."""
    if workers == 1:
        yield from (job(seed, seconds) for seed in seeds)
        return
    pool = ProcessPoolExecutor(workers)
    try:
        for done in as_completed([pool.submit(job, seed, seconds) for seed in seeds]):
            yield done.result()
    finally:
        pool.shutdown(cancel_futures=True)


def run(seeds, seconds, workers, out=None, job=None, columns=COLUMNS):
    """The table of these seeds. Those that the file `out` holds are read, and the others are added to it.

    A `job` gives a row of other `columns` in place of `attempt`.
    """
    resumed = out is not None and out.exists() and out.stat().st_size > 0
    rows = pd.read_csv(out).to_dict("records") if resumed else []
    if rows and tuple(rows[0]) != columns:
        sys.exit(f"{out} has other columns than this campaign's. Remove it, or name another file.")
    done = {row["seed"] for row in rows}
    with open(out or os.devnull, "a", newline="", encoding="utf-8", buffering=1) as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        if not resumed:
            writer.writeheader()
        for row in _attempts(job or attempt, [seed for seed in seeds if seed not in done], seconds, workers):
            writer.writerow(row)
            rows.append(row)
            if "reason" in row:
                print(row["seed"], row["game"], row["outcome"], row["reason"][:400], flush=True)
    table = pd.DataFrame(rows, columns=columns)
    return table[table["seed"].isin(seeds)]


def report(table):
    """Print the figures that docs/performance.md gives, and say whether the goal is met."""
    print(pd.crosstab([table["family"], table["game"]], table["outcome"], margins=True).to_string())
    feasible = table[table["outcome"] != "infeasible"]
    figures = feasible.groupby(["family", "game"]).agg(
        median_s=("cpu_seconds", "median"),
        most_s=("cpu_seconds", "max"),
        gap=("gap", "max"),
        twins=("twin_gap", "count"),
        twin_gap=("twin_gap", "max"),
    )
    print(figures.to_string())
    constrained = feasible[feasible["constrained"] & (feasible["game"] != "noisy")]
    alone = constrained["rescued"].eq(False).sum()
    print(f"IPOPT alone solved {alone} of {len(constrained)} constrained markets without noise")
    solved, contradicted = (feasible["outcome"].isin(each).sum() for each in (SOLVED, CONTRADICTED))
    print(f"{solved} of {len(feasible)} feasible markets solved, and {contradicted} were contradicted")
    return solved >= GOAL * len(feasible) and not contradicted


def seeds_of(counts, first):
    """The families take turns in proportion, so a campaign that is cut short is still a fair sample."""
    turns = [
        (k / count, FIRST_SEEDS[family] + first + k) for family, count in counts.items() for k in range(count)
    ]
    return [seed for _, seed in sorted(turns)]


def arguments(description):
    """Those of `run`, from the command line."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    for family, seed in FIRST_SEEDS.items():
        parser.add_argument(f"--{family}", type=int, default=0, metavar="COUNT", help=f"from seed {seed}")
    parser.add_argument("--first", type=int, default=0, help="skip this many seeds of each family")
    parser.add_argument("--seeds", type=int, nargs="+", default=[], help="single seeds, of any family")
    parser.add_argument("--time-limit", type=float, default=capexopt.limits.SECONDS)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path)
    args = parser.parse_args()
    counts = {family: getattr(args, family) for family in FIRST_SEEDS}
    if not 0 <= args.first <= FAMILY_SIZE - max(counts.values()):
        parser.error(f"each family has {FAMILY_SIZE:,} seeds. Give a --first that stays within them.")
    if not (seeds := list(dict.fromkeys(args.seeds + seeds_of(counts, args.first)))):
        parser.error("give the number of markets of at least one family, or --seeds.")
    return seeds, args.time_limit, args.workers, args.out


if __name__ == "__main__":
    sys.exit(int(not report(run(*arguments(__doc__)))))
