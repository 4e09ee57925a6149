"""Limits on the size of input, well above real use. Input past one is refused before memory is taken."""

SCENARIO_BYTES = 10 * 2**20
TABLE_BYTES = 200 * 2**20  # of a register or a table of runs: on disk, and all that is unpacked from it
TABLE_ROWS = 2_000_000
TABLE_COLUMNS = 2_000
TABLE_CELLS = 100_000_000
HOURS = 500_000  # of hourly series: over fifty weather years
RESULT_BYTES = 2**30
PRODUCERS = 1_000_000  # in one fleet, and listed in all the fleets of an hourly market together
POLICIES = 100
TECHNOLOGIES = 20
SUPPLY_STEPS = 200
DISPATCH_VARIABLES = 10_000_000  # hours × activities; each takes some 200 bytes in each dispatch under way
HOURLY_FILES = 1_000
TABLE_YEARS = 1_000  # entries of one year table
HORIZON_YEARS = 500
E_FOLDS = 100  # (discount rate + depreciation + demand growth) × horizon
PRICE_POINTS = 200
SHORTEST_LEAD_TIME = 0.01  # years
LEAST_FADING = 0.005  # a year: the least discount rate at which a market can continue for ever
RATE_SPREAD = 25  # there, the highest discount rate plus wear over the lowest rate; more would overflow
MESH_ELEMENTS = 2_000
COLLOCATION_POINTS = 150_000  # over all cohorts
GRID_POINTS = 250_000  # time × capacity: its Pyomo model has a million variables
GRID_STEPS = 900
SWEEP_RUNS = 100_000
SECONDS = 600.0  # the default time limit of one solve
