"""The `capexopt` command. Exit status: 0 solved, 1 not solved or infeasible, 2 bad input."""

import io
import sys
from collections.abc import Sequence

from capexopt.cli.arguments import parser
from capexopt.cli.printing import stop_printing
from capexopt.errors import CapexoptError, ScenarioError


def main(argv: Sequence[str] | None = None) -> int:
    # An owner's name must not crash a terminal that lacks its letters.
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    arguments, extra = parser().parse_known_args(argv)
    if extra:
        parser().error(
            f'{" ".join(extra)} is not understood. Put a value with a space in quotes: "key=30 GW".'
        )
    try:
        from capexopt.cli import commands  # only now, so that --help stays quick

        return getattr(commands, arguments.command)(arguments)
    except CapexoptError as error:
        file = getattr(arguments, "file", None)
        named = (
            error
            if getattr(error, "source", None) or not file
            else "\n".join(f"{file}: {line}" for line in str(error).splitlines())
        )
        print(named, file=sys.stderr)
        return 2 if isinstance(error, ScenarioError) else 1
    except KeyboardInterrupt:
        print("Stopped. Earlier output is unchanged.", file=sys.stderr)
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        stop_printing()
        return 0
