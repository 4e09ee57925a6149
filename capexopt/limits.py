"""Limits on the size of input, well above real use. Input past one is refused before memory is taken."""

SCENARIO_BYTES = 10 * 2**20
REGISTER_BYTES = 200 * 2**20  # on disk, and unpacked for Excel and Parquet
REGISTER_ROWS = 2_000_000
REGISTER_COLUMNS = 2_000
PRODUCERS = 1_000_000
