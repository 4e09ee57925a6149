"""The errors that capexopt raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class CapexoptError(Exception):
    """Base of every error that capexopt raises on purpose."""


class ScenarioError(CapexoptError):
    """Bad input. Each entry of `problems` starts with the key at fault and ends with a remedy."""

    def __init__(self, problems: str | Iterable[str], source: str | None = None) -> None:
        self.problems = (problems,) if isinstance(problems, str) else tuple(problems)
        self.source = source
        super().__init__(self.problems, source)

    def __str__(self) -> str:
        prefix = f"{self.source}: " if self.source else ""
        return "\n".join(prefix + problem for problem in self.problems)


class InfeasibleError(CapexoptError):
    """No path meets all the policies."""


class SolveError(CapexoptError):
    """No checked answer was found."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A remedy for a misspelt name: the nearest known one, or else all of them."""
    names = {name.casefold(): name for name in known}
    if close := get_close_matches(word.casefold(), names, n=1):
        return f"Did you mean {names[close[0]]}?"
    return f"Use one of: {', '.join(names.values())}."
