"""Conditions that tell an hourly scenario from one with a price curve."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from capexopt.errors import suggest
from capexopt.scenario.price_kinds import PRICES
from capexopt.scenario.section import MISSING, Fault
from capexopt.scenario.values import choose

_NEEDS_HOURS = 'needs [price] kind = "hourly"'


def _kind_of(price: Any) -> str | None:
    """The kind of a price that is not yet validated, or None if it has no known one."""
    if not isinstance(price, Mapping):
        return "custom" if callable(price) else getattr(price, "kind", None)
    for key, value in price.items():
        if str(key).strip().casefold() == "kind":
            with suppress(ValueError):
                return choose(value, PRICES)
    return None


def one_form(given: Mapping[str, Any]) -> Iterator[Fault]:
    """A scenario has `[technology]` and `[fleet]`, or else an hourly price and `[technologies.NAME]`."""
    kind, several = _kind_of(given.get("price")), given.get("technologies")
    is_empty = isinstance(several, Mapping) and all(entry is None for entry in several.values())
    has_several = several is not None and not is_empty
    if kind == "hourly" or (kind is None and has_several):
        if "technology" in given:
            yield "technology", "is not for an hourly market. Put its keys under [technologies.NAME]."
        if "fleet" in given:
            yield "fleet", "is not for an hourly market. Give each of [technologies.NAME] its own fleet."
        if not has_several:
            yield (
                "technologies",
                "is missing, and an hourly price needs one or more. Add [technologies.NAME].",
            )
    elif has_several:
        yield "technologies", f"{_NEEDS_HOURS}. With a {kind} price, give one [technology] and its [fleet]."
    else:
        yield from ((key, MISSING) for key in ("technology", "fleet") if key not in given)


def _is_hourly(scenario: Any) -> bool:
    if hasattr(scenario, "price"):
        return scenario.price.kind == "hourly"
    return bool(scenario.technologies)


def plants_have_their_own_names(scenario: Any) -> Iterator[Fault]:
    if not _is_hourly(scenario):
        return
    taken = {name.casefold() for name in scenario.technologies}
    for name in scenario.price.supply:
        if name.casefold() in taken:
            yield f"price.supply.{name}", "has the name of a technology. Rename one."


def policies_fit_the_market(scenario: Any) -> Iterator[Fault]:
    is_hourly = _is_hourly(scenario)
    for place, policy in enumerate(scenario.policies):
        key = f"policies.{place}"
        if policy.hourly_only and not is_hourly:
            yield f"{key}.kind", f"is {policy.kind}, which {_NEEDS_HOURS}. Use that, or remove the policy."
        elif policy.technology is not None and not is_hourly:
            yield f"{key}.technology", f"{_NEEDS_HOURS}, where there are several to choose from. Remove it."
        if policy.kind != "carbon-price":
            continue
        if is_hourly and policy.intensity is not None:
            yield f"{key}.intensity", "is not for an hourly market, where each plant has its own. Remove it."
        elif not is_hourly and policy.intensity is None:
            yield f"{key}.intensity", MISSING


def policies_name_technologies(scenario: Any) -> Iterator[Fault]:
    technologies = scenario.technologies
    if not technologies:
        return
    for place, policy in enumerate(scenario.policies):
        key, is_share = f"policies.{place}.technology", policy.kind == "renewable-share"
        for name in policy.technology or ():
            if name not in technologies:
                yield key, f"is {name[:40]!r}, which is no technology here. {suggest(name, technologies)}"
            elif is_share and technologies[name].is_store:
                yield key, f"names {name}, a store, which makes no energy of its own. Leave it out."
        if is_share and policy.technology is None and not policy.applies_to(scenario):
            yield key, "is missing, and every technology is a store or emits. Name those that count."


RULES = (plants_have_their_own_names, policies_fit_the_market, policies_name_technologies)
