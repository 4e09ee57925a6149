"""Solve many random markets at default settings, each with its independent cross-check.

Usage: python tests/benchmarks/campaign.py [COUNT] [--first SEED] [--time-limit SECONDS] [--out FILE.csv]
"""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path

import pandas as pd

import capexopt
import capexopt.limits
from capexopt.equations.market import Market
from capexopt.methods.status import RESCUED

sys.path.insert(0, str(Path(__file__).parents[1]))
from random_markets import draw

CROSS_CHECKS = ("shooting gap", "monte carlo gap")


def attempt(seed, seconds):
    scenario = draw(seed)
    row = {"seed": seed, "game": "noisy" if scenario.technology.volatility else scenario.game}
    row["constrained"] = bool(Market(scenario).constraints)
    start = time.process_time()
    try:
        result = capexopt.solve(scenario, cross_check=True, time_limit=seconds)
        gaps = result.checks["value"].reindex(CROSS_CHECKS).dropna()
        row |= {"ipopt_iterations": result.summary["ipopt_iterations"], "rescued": RESCUED in result.notes}
        row |= {"outcome": "confirmed" if len(gaps) else "solved, no cross-check", "gap": gaps.max()}
    except capexopt.InfeasibleError as error:
        # Only the test made before solving proves infeasibility; a solver's verdict counts as a failure.
        row |= {"outcome": "failed" if "no price makes" in str(error) else "infeasible", "reason": str(error)}
    except capexopt.SolveError as error:
        disputed = any(check in str(error) for check in CROSS_CHECKS)
        outcome = (
            "out of time"
            if "time limit" in str(error)
            else "refused by the cross-check"
            if disputed
            else "failed"
        )
        row |= {"outcome": outcome, "reason": str(error)}
    except Exception as error:  # a crash must be counted, not end the campaign
        row |= {"outcome": "crashed", "reason": repr(error)}
    return row | {"cpu_seconds": round(time.process_time() - start, 2)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("count", type=int, nargs="?", default=1000)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--time-limit", type=float, default=capexopt.limits.SECONDS)
    parser.add_argument("--workers", type=int)
    parser.add_argument("--out", type=Path)
    args = parser.parse_args()
    rows = []
    with ProcessPoolExecutor(args.workers) as pool:
        for done in as_completed(
            [pool.submit(attempt, args.first + k, args.time_limit) for k in range(args.count)]
        ):
            rows.append(row := done.result())
            if row["outcome"] not in ("confirmed", "infeasible"):
                print(*(str(value)[:170] for value in row.values()), flush=True)
            table = pd.DataFrame(rows).sort_values("seed")
            if args.out:
                table.drop(columns="reason", errors="ignore").to_csv(
                    args.out, index=False, float_format="%.3g"
                )
    print(pd.crosstab(table["game"], table["outcome"], margins=True))
    feasible = table[table["outcome"] != "infeasible"]
    print(
        feasible.groupby("game").agg(
            median_s=("cpu_seconds", "median"), most_s=("cpu_seconds", "max"), gap=("gap", "max")
        )
    )
    constrained = feasible[feasible["constrained"] & (feasible["game"] != "noisy")]
    alone = constrained["rescued"].eq(False).mean()
    print(f"IPOPT alone solved {alone:.1%} of {len(constrained)} constrained markets without noise")
    share = feasible["outcome"].isin(["confirmed", "solved, no cross-check"]).mean()
    print(f"{share:.1%} of {len(feasible)} feasible scenarios solved")
    return int(share < 0.99)


if __name__ == "__main__":
    sys.exit(main())
