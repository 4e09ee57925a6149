"""The command's flags. Nothing heavy is imported here."""

import argparse
from pathlib import Path
from typing import Any

from capexopt import limits
from capexopt.examples import example_names
from capexopt.version import __version__

_METHODS = "collocation, hjb-fp, iteration, shooting, closed-form, planner, quadratic or finite-differences"


class _Once(argparse.Action):
    """Given twice, the flag would silently keep its last value."""

    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: str | None = None) -> None:
        if getattr(namespace, self.dest) is not None:
            parser.error(f"{option_string} is given twice, and a design has one goal. Remove one.")
        setattr(namespace, self.dest, values)


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        prog="capexopt",
        description="How much solar or wind will competing producers build, and what does a policy change?",
        epilog="Start with: capexopt example > s.toml && capexopt solve s.toml. "
        "Exit status: 0 solved, 1 not solved or infeasible, 2 bad input.",
    )
    top.add_argument("--version", action="version", version=f"capexopt {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)

    example = command("example", "Print a commented scenario to start from.")
    example.add_argument("name", nargs="?", default="solar", help=f"one of: {', '.join(example_names())}")

    solve = command("solve", "Solve a scenario, check the answer and print a summary.")
    _scenario(solve)
    _outputs(solve, "the tables, figures, report.html and the saved result")
    solve.add_argument("--json", action="store_true", help="print the summary as JSON, and nothing else")
    _solving(solve)

    sweep = command("sweep", "Solve a scenario for many values of its keys.")
    _scenario(sweep)
    runs = sweep.add_mutually_exclusive_group(required=True)
    runs.add_argument(
        "--vary",
        action="append",
        metavar="KEY=VALUES",
        help='a list (discount_rate=0.05,0.1) or FIRST:LAST:COUNT with any unit ("technology.install_cost='
        '800:1400:4 USD/kW"); repeat it for a grid',
    )
    runs.add_argument(
        "--table", type=Path, metavar="FILE", help="CSV, a workbook or Parquet: a column a key, a row a run"
    )
    sweep.add_argument(
        "--out", type=Path, metavar="DIR", help="write runs.csv and trajectories.csv; resume if run again"
    )
    sweep.add_argument("--workers", type=int, metavar="N", help="processes to use (default: all cores)")
    sweep.add_argument("--scheduler", metavar="ADDRESS", help="run on the Dask cluster at this address")
    _table_reading(sweep)
    _solving(sweep, cross_check=False)

    compare = command("compare", "Compare scenarios or saved results against the first.")
    compare.add_argument("cases", nargs="+", type=Path, metavar="FILE_OR_DIR")
    _outputs(compare, "the table, the figure and comparison.html")
    _solving(compare)

    crowding = command("crowding", "Estimate a crowding cost from a history of yearly additions.")
    _scenario(crowding)
    crowding.add_argument(
        "table", type=Path, metavar="HISTORY", help="a table of year and added_mw, with any costs and support"
    )
    crowding.add_argument("--technology", metavar="NAME", help="in an hourly market: whose history it is")
    crowding.add_argument("--level", type=float, default=0.9, help="of the interval (default: %(default)g)")
    crowding.add_argument(
        "--out", type=Path, metavar="DIR", help="write the estimate, its tables and a figure"
    )
    crowding.add_argument("--json", action="store_true", help="print the estimate as JSON, and nothing else")
    _table_reading(crowding, "HISTORY")
    _solving(crowding, cross_check=False)

    design = command("design", "Find the cheapest incentives that reach a capacity goal.")
    _scenario(design)
    design.add_argument(
        "--instrument",
        action="append",
        required=True,
        metavar="NAME=LOW,HIGH",
        help='an incentive by name or kind, with its bounds ("install-subsidy=0,800 USD/kW"); repeatable',
    )
    design.add_argument("--capacity", required=True, action=_Once, help='the goal, such as "80 GW"')
    design.add_argument("--year", required=True, action=_Once, help="when the goal must be met")
    design.add_argument(
        "--technology", action="append", metavar="NAME", help="in an hourly market: whose goal; repeatable"
    )
    _outputs(design, "the confirming solve, as `solve` does")
    design.add_argument("--json", action="store_true", help="print the levels and the summary as JSON")
    _solving(design, methods=False)

    _calibration(command("calibrate", "Fit an hourly market to observed prices, and write its scenario."))

    reproduce = command("reproduce", "Regenerate the paper's figures and the comparison table.")
    reproduce.add_argument("parts", nargs="*", metavar="PART", help="only these parts (default: all)")
    reproduce.add_argument(
        "--out", type=Path, default=Path("results"), metavar="DIR", help="default: results"
    )
    return top


def _calibration(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "hours", nargs="+", type=Path, metavar="HOURS", help="files of load, output and prices"
    )
    command.add_argument(
        "years", type=Path, metavar="YEARS", help="capacities, fuel and carbon prices by year"
    )
    command.add_argument(
        "--generation",
        action="append",
        required=True,
        metavar="NAME=COLUMNS",
        help="a technology's output, as in wind=onshore_mw,offshore_mw; repeatable",
    )
    command.add_argument("--demand", default="load_mw", metavar="COLUMN", help="default: %(default)s")
    command.add_argument("--price", default="price", metavar="COLUMN", help="default: %(default)s")
    command.add_argument("--price-unit", metavar="UNIT", help="such as ct/kWh, if the file does not say")
    command.add_argument("--currency", metavar="CODE", help="such as GBP, if the files do not say")
    command.add_argument("--until", metavar="YEAR", help="the last year to fit; later ones test the fit")
    command.add_argument("--out", type=Path, metavar="DIR", help="write scenario.toml and calibration.html")
    _time_limit(command, "for reading, fitting and the backcast")
    for table, example in (("hours", "time_zone=Europe/Paris"), ("years", "sheet=Data")):
        command.add_argument(
            f"--{table}-option",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help=f"how {table.upper()} was saved, as in {example}; repeatable",
        )


def _scenario(command: argparse.ArgumentParser) -> None:
    command.add_argument("file", type=Path, metavar="FILE", help="a scenario in TOML")
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help='change a key, as in "technology.install_cost=900 USD/kW"',
    )


def _table_reading(command: argparse.ArgumentParser, table: str = "--table") -> None:
    group = command.add_argument_group(f"how {table} was saved (each is inferred if left out)")
    group.add_argument("--sheet", metavar="NAME", help="the sheet of a workbook")
    group.add_argument("--member", metavar="NAME", help="the file inside a zip archive")
    group.add_argument("--encoding", metavar="NAME", help="such as utf-8 or cp1251")
    group.add_argument("--separator", metavar="MARK", help="the character between cells, or tab")
    group.add_argument("--decimal", metavar="MARK", help="the decimal mark: point or comma")
    group.add_argument("--header", metavar="ROWS", help="the header's row or rows, such as 3 or 3,4")
    group.add_argument(
        "--fill-down",
        action="append",
        metavar="COLUMN",
        help="a blank there means the cell above; repeatable",
    )


def _outputs(command: argparse.ArgumentParser, what: str) -> None:
    command.add_argument("--out", type=Path, metavar="DIR", help=f"write {what}")
    command.add_argument("--excel", type=Path, metavar="FILE", help="write a workbook")


def _solving(command: argparse.ArgumentParser, methods: bool = True, cross_check: bool = True) -> None:
    group = command.add_argument_group("solving")
    if methods:
        group.add_argument(
            "--method", metavar="M", help=f"{_METHODS} (default: the first, or with noise the second)"
        )
    group.add_argument("--solver", metavar="S", help="the route to IPOPT: cyipopt, casadi or ipopt")
    group.add_argument("--tolerance", type=float, metavar="E", help="the relative error allowed in capacity")
    _time_limit(group, "for each solve, or a whole design")
    group.add_argument(
        "--cross-check",
        action=argparse.BooleanOptionalAction,
        default=cross_check,
        help=f"solve by shooting too (default: {'on' if cross_check else 'off'})",
    )


def _time_limit(flags: Any, what: str) -> None:
    flags.add_argument(
        "--time-limit",
        type=float,
        default=limits.SECONDS,
        metavar="SECONDS",
        help=f"{what} (default: %(default)g)",
    )
