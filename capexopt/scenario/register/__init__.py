"""Read a real fleet from a register of plants: files → table → entries → totals → fleet."""

from capexopt.scenario.register.fleet import Register, read_register
from capexopt.scenario.register.table import read_table

__all__ = ["Register", "read_register", "read_table"]
