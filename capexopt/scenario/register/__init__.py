"""Read a real fleet from a register of plants.

table → entries → capacities → filters → totals → parts → shares → owners → years → owner_costs, in the order
of `reading.py`.
"""

from capexopt.scenario.register.reading import Register, read_register

__all__ = ["Register", "read_register"]
