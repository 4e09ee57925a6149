"""Runs IPOPT on a model with policies, and says what its outcome means."""

from collections.abc import Callable
from functools import partial

import numpy as np

from capexopt.equations.solution import Check
from capexopt.errors import InfeasibleError
from capexopt.ipopt.mpcc import LIKELY_CAUSE, Mpcc, NotConverged
from capexopt.ipopt.problem import Outcome
from capexopt.ipopt.regulator import choose
from capexopt.model import unimposed
from capexopt.model.arrays import read, write
from capexopt.model.policies import PolicyLayer

RESCUED = (
    "IPOPT found no way from its first guess, so capexopt's own interior-point iteration gave it its start."
)
BY_COHORT = (
    "With delays or learning and so many cohorts, each step of IPOPT takes long. So capexopt's own iteration "
    "gave it its start on the largest meshes."
)
# Variables. With lifetimes, a step of IPOPT then takes half a second, and grows with their square.
_LARGE = 10_000
_DIRECTION = "check that it is charged to hold building back, or rewarded to bring it on."
_PRICE_COMPLEMENTARITY = 1e-6
# Scaled: a slack below minus the one, at a price above the other, cannot be met.
_BROKEN, _BOUNDLESS = 1e-5, 1e5


def ipopt_status(outcome: Outcome | None) -> Check:
    assert outcome is not None
    return Check("ipopt status", abs(outcome.code), 0, f"IPOPT reported: {outcome.message}")


class Ways:
    """The ways to solve from far away. Within one solve, the one that worked last is tried first."""

    def __init__(self) -> None:
        self._order = ["centred", "rescue by cohort", "barrier", "rescue"]
        self._large = _LARGE

    def is_large(self, mpcc: Mpcc) -> bool:
        """Whether it is started by cohort before IPOPT gets a try."""
        return mpcc.nlp.has_cohorts_with_memory and len(mpcc.nlp.variables) >= self._large

    def by_cohort(self, mpcc: Mpcc, warm: bool) -> bool:
        """Whether that solved it. After a failure, only a much larger model counts as large."""
        if not (solved := mpcc.by_cohort(warm)):
            self._large = 2 * len(mpcc.nlp.variables)
        return solved

    def find(self, mpcc: Mpcc, policies: PolicyLayer, warm: bool, by_cohort: bool) -> str | None:
        """The way that solved it, if any did. `by_cohort` says whether that rescue is worth a try."""
        start, unmet = read(mpcc.nlp.variables), None
        ways: dict[str, Callable[[], bool]] = {
            "centred": mpcc.centred_barrier,
            "barrier": mpcc.barrier,
            "rescue": partial(mpcc.rescue, warm),
        }
        if by_cohort:
            ways["rescue by cohort"] = partial(mpcc.rescue, warm, by_cohort=True)
        for way in filter(ways.__contains__, self._order):
            write(mpcc.nlp.variables, start)
            if ways[way]():
                self._order.sort(key=lambda each: each != way)
                return way
            try:
                refuse_unmet(policies)
            except InfeasibleError as error:  # prices can also run away on a way that is merely lost
                unmet = error
        if unmet:
            raise unmet
        return None


def solve_mpcc(mpcc: Mpcc, policies: PolicyLayer, warm: bool, ways: Ways | None = None) -> list[str]:
    """Leave the solution in the model, and give any notes on it. `warm` says that its values are close."""
    ways = ways or Ways()
    notes = _find_equilibrium(mpcc, policies, warm, ways)
    if mpcc.nlp.goal is not None:
        choose(mpcc, warm)
        notes += _find_equilibrium(mpcc, policies, True, ways)
    refuse_unmet(policies)
    return notes


def _find_equilibrium(mpcc: Mpcc, policies: PolicyLayer, warm: bool, ways: Ways) -> list[str]:
    mpcc.fill_slacks()
    if (large := ways.is_large(mpcc)) and ways.by_cohort(mpcc, warm):
        return [BY_COHORT]
    if warm and mpcc.newton(whole_steps=True):
        return []
    if way := ways.find(mpcc, policies, warm, by_cohort=mpcc.nlp.has_cohorts_with_memory and not large):
        return [RESCUED] if way.startswith("rescue") else []
    assert mpcc.last is not None
    own = " and ".join(policies.own_constraints())
    hint = f" For {own}, also {_DIRECTION}" if own else ""
    raise NotConverged(
        f"IPOPT did not converge. {LIKELY_CAUSE}{hint} IPOPT's last message: {mpcc.last.message}"
    )


def price_checks(policies: PolicyLayer) -> list[Check]:
    unimposed.require_bounds(policies.own)
    sides = [each.levels() for each in policies.constraints]
    sides += [(read([left]), read([right])) for left, right in policies.own.pairs]
    if not sides:
        return []
    worst = max(np.abs(np.minimum(*each)).max(initial=0) for each in sides)
    advice = "A constraint is broken, or has a price while slack. Check who is charged or rewarded for it."
    return [Check("price complementarity", float(worst), _PRICE_COMPLEMENTARITY, advice)]


def refuse_unmet(policies: PolicyLayer) -> None:
    """A constraint that stays broken while its price grows without bound cannot be met."""
    unmet = []
    for constraint in policies.constraints:
        prices, slacks = constraint.levels()
        if np.any((slacks < -_BROKEN) & (prices > _BOUNDLESS)):
            unmet.append(constraint.name)
    if unmet:
        remedy = f", or {_DIRECTION}" if set(unmet) & set(policies.own_constraints()) else "."
        raise InfeasibleError(
            f"no price makes producers meet {' and '.join(unmet)}. Relax the constraint{remedy}"
        )
