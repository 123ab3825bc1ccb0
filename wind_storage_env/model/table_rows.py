"""The rows of the table in which the simulator keeps each env's episode and pipeline.

The first rows are the episode's four series, in the order of `episode.SERIES`.
"""

from wind_storage_env.model.episode import BUY, SELL, SERIES

DUE = len(SERIES)  # the contract to deliver in each step
BLOCK_PRICE = DUE + 1  # the forward price, averaged over each contract's block
WIND_FORECAST = DUE + 2
PRICE_FORECAST = DUE + 3
# The last real-time prices that are out when each step ends, where they cover several steps.
PUBLISHED = {BUY: DUE + 4, SELL: DUE + 5}
# Reserve capacity, as pairs of rows for `episode.UP` and `episode.DOWN`.
SOLD = (DUE + 6, DUE + 7)  # the MW to hold in each step
ANCILLARY_PRICE = (DUE + 8, DUE + 9)  # averaged over each contract's block, as is its forecast
ANCILLARY_FORECAST = (DUE + 10, DUE + 11)
SIGNALS = DUE + 12  # the first of the driver's own signals, which come last

# The rows that are flat over each contract's block, so that one entry shows all of its steps.
BY_BLOCK = frozenset(
    {DUE, BLOCK_PRICE, PRICE_FORECAST, *SOLD, *ANCILLARY_PRICE, *ANCILLARY_FORECAST}
)

HIDDEN = -1  # in place of a row: the entry shows nothing at this moment
