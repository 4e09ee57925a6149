"""The kinds of fleet that a technology can have."""

from capexopt.scenario.fleets import ExponentialFleet, IdenticalFleet, ListFleet
from capexopt.scenario.section import by_kind, kinds_of
from capexopt.scenario.table_fleet import TableFleet

any_fleet = by_kind(kinds_of(IdenticalFleet, ExponentialFleet, ListFleet, TableFleet))
