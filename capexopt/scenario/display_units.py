"""The units in which people read a market: GW, TWh, money/kW and money/MWh. A small one gets MW or kW."""

from dataclasses import dataclass

from capexopt.scenario.units import CROWDING, is_currency

# Power in MW, its name, and the energy that it gives in a thousand hours. Largest first.
_POWERS = ((1e3, "GW", "TWh"), (1.0, "MW", "GWh"), (1e-3, "kW", "MWh"))
_MASSES = {"GW": "Mt", "MW": "kt", "kW": "t"}  # so that mass over energy is in t/MWh
_SUMS = ((1e9, "billion "), (1e6, "million "), (1e3, "thousand "), (1.0, ""))
_KW = 1e-3  # in MW


@dataclass(frozen=True)
class DisplayUnits:
    """One choice of units, for every table and figure of a report."""

    currency: str
    largest_capacity: float  # in MW
    largest_sum: float = 0.0  # of money

    def of(self, unit: str) -> tuple[float, str]:
        """How many of a standard unit make the unit that is shown, and the name of that one."""
        power, power_name, energy_name = next(
            (each for each in _POWERS if self.largest_capacity >= each[0]), _POWERS[-1]
        )
        money, multiple = next((each for each in _SUMS if self.largest_sum >= each[0]), _SUMS[-1])
        shown = {
            "MW": (power, power_name),
            "MW/year": (power, f"{power_name}/year"),
            "MWh": (1e3 * power, energy_name),
            "t": (1e3 * power, _MASSES[power_name]),
            "t/year": (1e3 * power, f"{_MASSES[power_name]}/year"),
            "money": (money, f"{multiple}money"),
            "money/MW": (1 / _KW, "money/kW"),
            "money/MW/year": (1 / _KW, "money/kW/year"),
            "money/MWh/MW": (1 / power, f"money/MWh/{power_name}"),
            CROWDING: (1 / _KW / power, f"money/kW per {power_name}/year"),
            "1/year": (0.01, "%/year"),
            "year": (1.0, "years"),
        }
        size, name = shown.get(unit, (1.0, unit))
        return size, name.replace("money", self.currency)


def standard_unit(unit: str) -> str:
    """A unit of a result's tables, such as MW or EUR/MW, with "money" in place of any currency."""
    head, slash, rest = unit.partition("/")
    return f"money{slash}{rest}" if is_currency(head) else unit
