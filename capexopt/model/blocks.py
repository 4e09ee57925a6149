"""Blocks by name, and what to tell the user when the code of one fails."""

import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from inspect import isgeneratorfunction
from pathlib import Path
from typing import Any, NamedTuple

from pyomo.common.errors import PyomoException
from pyomo.common.log import LoggingIntercept

from capexopt.equations.market import Market
from capexopt.errors import CapexoptError, ScenarioError

Block = Callable[[Any, Any], Any]


class NamedBlock(NamedTuple):
    name: str
    build: Block


def _function(build: Any) -> Any:
    """The user's own function, also inside a `functools.partial`."""
    return _function(build.func) if hasattr(build, "func") else build


def named(build: Any, taken: Iterable[str], key: str) -> NamedBlock:
    """A user's block under its function's name."""
    if not callable(build):
        raise ScenarioError(f"{key} is not a function. Write it as def name(block, market).")
    if isgeneratorfunction(_function(build)):
        raise ScenarioError(f"{key} holds a yield, so calling it would build nothing. Remove the yield.")
    taken = list(taken)
    name = base = getattr(_function(build), "__name__", "block")
    number = len(taken)
    while name in taken:
        number += 1
        name = f"{base}-{number}"
    return NamedBlock(name, build)


def blocks_of(market: Market, own: Iterable[Block | NamedBlock]) -> list[NamedBlock]:
    """The scenario's policies, then the user's blocks."""
    return with_own([NamedBlock(name, policy.build) for name, policy in market.policies.items()], own)


def with_own(policies: list[NamedBlock], own: Iterable[Block | NamedBlock]) -> list[NamedBlock]:
    blocks = list(policies)
    for place, build in enumerate(own):
        taken = [block.name for block in blocks]
        blocks.append(build if isinstance(build, NamedBlock) else named(build, taken, f"blocks.{place}"))
    return blocks


@contextmanager
def blaming(block: NamedBlock) -> Iterator[None]:
    """Errors inside name the block. Pyomo's log of a failed rule would only say the same again."""
    try:
        with LoggingIntercept(module="pyomo.core"):
            yield
    except ScenarioError as error:
        raise ScenarioError(f"block {block.name}: {problem}" for problem in error.problems) from None
    except CapexoptError:
        raise
    except Exception as error:  # the user's code may raise anything
        raise ScenarioError(f"block {block.name} {_explained(error, block.build)}") from error


def _explained(error: Exception, build: Block) -> str:
    """Where a block's own code failed, and the likely remedy."""
    file = getattr(getattr(_function(build), "__code__", None), "co_filename", None)
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == file]
    place = f" in line {lines[-1]} of {Path(str(file)).name}" if lines else ""
    said = str(error).partition("\n")[0].rstrip(".")
    if isinstance(error, KeyError):
        remedy = "Index market values by market.time, and use market.capacity_at(...) for one time."
    elif isinstance(error, PyomoException) and "bool" in said:
        said = "a market value has no truth value yet"
        remedy = "Keep it out of if, min and max; state a limit as a constraint with charge or reward."
    elif lines:
        remedy = "Correct that line; docs/blocks.md lists what the market offers."
    else:
        remedy = "Write it as def name(block, market), with numbers or Pyomo expressions as amounts."
    return f"raised {type(error).__name__}{place}: {said}. {remedy}"
