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
SIGNALS = DUE + 6  # the first of the driver's own signals, which come last

HIDDEN = -1  # in place of a row: the entry shows nothing at this moment
