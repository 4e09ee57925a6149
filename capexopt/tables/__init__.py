"""One reader of tables as people save them: archive → format → grid → header → table → numbers.

It knows formats, encodings, headers and decimal marks, and nothing of what a table is about. What it infers
goes into notes that name the option that overrides it. Where two readings are plausible it raises TableError.
"""

from capexopt.tables.finding import find_table
from capexopt.tables.headers import Wanted
from capexopt.tables.options import Options, TableError
from capexopt.tables.table import Table

__all__ = ["Options", "Table", "TableError", "Wanted", "find_table"]
