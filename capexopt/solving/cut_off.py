"""Whether it matters where the solve of a market that goes on is cut off.

Usually later years cease to matter at the rate `Market.fading`, which sets the cut-off. Under a contract for
a term, a plant meets the price only after that term, so it competes with later orders and hardly with its
own. Building then goes in cycles, which need not die out backwards from the cut-off.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from capexopt import progress
from capexopt.equations.market import Market
from capexopt.equations.scales import reference_capacity
from capexopt.equations.solution import Solution
from capexopt.errors import CapexoptError
from capexopt.methods import collocation
from capexopt.methods.request import Request
from capexopt.solving.settings import Settings
from capexopt.solving.stages import prepare

UNTIMED = "the timing of those cycles"  # words of every note that this module gives
_SHARE_OF_TIME = 0.5  # of what is left: the solve without policies comes after
_SHIFT = 0.75  # of a term: a cycle lasts one to two terms, so this is far from a whole one
_AGREEMENT = 4  # tolerances: each of two answers may err by a few
_TIMES = 400


class Cycles:
    """The contracts for a term that are still offered after the horizon, in any of these markets."""

    def __init__(self, markets: Sequence[Market]) -> None:
        self.horizon = markets[0].horizon
        self.terms = {
            each.policy: each.vintage.life
            for market in markets
            for each in market.transfers
            if market.continues and each.vintage and "price" in each.reacts_to
            if each.vintage.end > market.horizon and each.vintage.life < min(market.plants.life, market.end)
        }
        self.years = _SHIFT * max(self.terms.values(), default=0.0)  # by which to move the cut-off

    def measured(
        self, first: Sequence[Solution], later: Sequence[Solution], allowed: float, least: float = 0
    ) -> str | None:
        """Each has a solution for each technology. Differences count against at least `least` MW."""
        t, change = np.linspace(0, self.horizon, _TIMES + 1), 0.0
        for one, other in zip(first, later, strict=True):
            size = np.maximum(reference_capacity(one.capacity(t)), least)
            change = max(change, float((np.abs(other.capacity(t) - one.capacity(t)) / size).max()))
        if change <= allowed:
            return None
        return self._note(
            f"A second solve that looked {self.years:.3g} years further ahead moved capacity by up to "
            f"{np.format_float_positional(100 * change, 2, fractional=False, trim='-')}%. So do not rely on "
            f"{UNTIMED}: there may be many equilibria."
        )

    def unmeasured(self, cause: Exception | None = None) -> str:
        why = ""
        if isinstance(cause, progress.OutOfTime):
            why = f", as the {progress.CUT_SHORT} the solve that tests it"
        return self._note(f"Whether other equilibria differ in {UNTIMED} is not known{why}.")

    def _note(self, finding: str) -> str:
        return (
            f"Orders after the horizon still get a contract for a term ({', '.join(self.terms)}), which can "
            f"make building go in cycles. {finding} Give the contract an end, at the horizon or before."
        )


def cut_off_note(request: Request, settings: Settings, solution: Solution) -> str | None:
    """By solving again with a later cut-off. The answer has passed its checks, so it is kept anyway."""
    cycles = Cycles([request.market.paying(solution.transfers)])
    if not cycles.terms:
        return None
    if solution.regulated or solution.paths is None:  # a regulator would choose anew
        return cycles.unmeasured()
    try:
        with progress.within(_SHARE_OF_TIME):
            alike = replace(settings, method="collocation", tolerance=request.tolerance)
            longer = prepare(request.market.scenario, alike, request.market.end + cycles.years)[1]
            mesh = collocation.first_mesh(longer)
            later = collocation.refine(longer, solution.paths.cohorts, mesh, solution)
    except CapexoptError as error:
        return cycles.unmeasured(error)
    return cycles.measured([solution], [later], _AGREEMENT * request.tolerance)
