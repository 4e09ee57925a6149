"""Runs IPOPT on a model with policies, and says what its outcome means."""

from contextlib import suppress

import numpy as np

from capexopt.equations.solution import Check
from capexopt.errors import InfeasibleError
from capexopt.ipopt.mpcc import Mpcc, NotConverged
from capexopt.ipopt.routes import Outcome
from capexopt.model.policies import PolicyLayer

_DIRECTION = "check that it is charged to hold building back, or rewarded to bring it on."


def ipopt_status(outcome: Outcome) -> Check:
    return Check("ipopt status", abs(outcome.code), 0, f"IPOPT reported: {outcome.message}")


def solve_mpcc(mpcc: Mpcc, policies: PolicyLayer, smoothing: float | None) -> list[Check]:
    """Try IPOPT alone from `smoothing`. If that fails or is None, start it from the central path."""
    outcome = None
    if smoothing is not None and not mpcc.stalled:
        with suppress(NotConverged):
            outcome = mpcc.solve(smoothing, retries=0)
    try:
        outcome = outcome or mpcc.solve_from_central_path()
    except NotConverged as error:
        refuse_unmet(policies)
        if own := " and ".join(policies.own_constraints()):
            raise NotConverged(f"{error} For {own}, also {_DIRECTION}") from error
        raise
    refuse_unmet(policies)
    return [ipopt_status(outcome), *price_checks(policies)]


def price_checks(policies: PolicyLayer) -> list[Check]:
    for definitions in policies.definitions:
        definitions.require_bounds()
    if not policies.constraints:
        return []
    worst = max(np.abs(np.minimum(*each.levels())).max(initial=0) for each in policies.constraints)
    advice = "A constraint is broken, or has a price while slack. Check who is charged or rewarded for it."
    return [Check("price complementarity", float(worst), 1e-6, advice)]


def refuse_unmet(policies: PolicyLayer) -> None:
    """A constraint that stays broken while its price grows without bound cannot be met."""
    unmet = []
    for constraint in policies.constraints:
        prices, slacks = constraint.levels()
        if np.any((slacks < -1e-5) & (prices > 1e5)):
            unmet.append(constraint.name)
    if unmet:
        raise InfeasibleError(
            f"no price makes producers meet {' and '.join(unmet)}. Relax the constraint, or {_DIRECTION}"
        )
