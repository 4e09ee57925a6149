"""`capexopt crowding`: estimate a crowding cost from a history."""

import json
from argparse import Namespace

from capexopt.cli.run_table import table_options
from capexopt.presentation import wording
from capexopt.scenario.scenario import Scenario
from capexopt.solving.settings import Settings
from capexopt.studies.crowding.estimation import estimate_from


def report_crowding(scenario: Scenario, arguments: Namespace, settings: dict[str, object]) -> None:
    how = table_options(arguments)
    found = estimate_from(
        scenario, arguments.table, how, arguments.technology, arguments.level, Settings.of(settings)
    )
    if arguments.out:
        found.save(arguments.out)
    if arguments.json:
        print(json.dumps(found.summary, indent=2))
        return
    print(found, "", wording.as_text(found.additions.round(1).reset_index()), sep="\n")
    if arguments.out:
        print(f"Figure: {arguments.out / 'crowding.png'}")
