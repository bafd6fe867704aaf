"""The defaults that a command and its function share. It imports nothing, for `--help`."""

MOST_CORES = 4096  # that a run may be asked to work on
BANDS = 8  # the most rows of set-points that a link has in a day
DEMAND_ERROR = 10.0  # per cent: its standard deviation
SEEDS = 3  # the runs of each variant in a study
DAYS = 7  # of a simulation
WINDOW, EVERY = 48.0, 24.0  # h: how far each of its plans looks, and the time between them
