"""Sizes past which input is refused. Each is above anything real, and is checked before memory is taken for it."""

MAX_FILE_BYTES = 1_000_000_000
MAX_STOCK_FILE_BYTES = 1_000_000
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_ROWS = 20_000_000
MAX_COLUMNS = 20_000
MAX_CELLS = 250_000_000
MAX_LINE = 1_000_000
MAX_NUMBER = 1e15
LATEST_YEAR = 2500
MAX_YEARS = 500
MAX_BINS = 2000
MAX_FLEETS = 50
MAX_AGE_CLASSES = 2500
MAX_COUNTS = 50_000_000  # years x seasons x fleets x bins
