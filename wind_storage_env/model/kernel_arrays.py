"""The arrays that compiled kernels take: a scenario's settings, and the table of an episode.

The first rows are the episode's four series, in the order of `episode.SERIES`.
"""

from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from wind_storage_env.model.episode import BUY, SELL, SERIES
from wind_storage_env.support.checks import Array

if TYPE_CHECKING:
    from wind_storage_env.model.scenario import Scenario

Plant = Any  # a record of `Scenario.plant`
KINDS: dict[Any, type] = {float: np.float64, int: np.int64, bool: np.int64}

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

# Under a `limit_price`, the table ends with a row that no observation shows: the plant's offer in
# each step that rejects it, and otherwise 0.
REJECTED_OFFER = -1

HIDDEN = -1  # in place of a row: the entry shows nothing at this moment


def plant_of(scenario: "Scenario") -> Array:
    """An array of one record, with every setting that is a number or a truth value.

    A new setting is in it by being a field of `Scenario`. Each such power is in MWh per step.
    """
    values = {}
    for setting in fields(scenario):
        if setting.type in KINDS:
            value = getattr(scenario, setting.name)
            if setting.metadata.get("megawatts"):
                value *= scenario.step_hours
            values[setting.name] = KINDS[setting.type](value)

    # The settings that are words, as numbers.
    values["min_contract"], values["max_contract"] = map(np.float64, scenario.contract_range)
    if scenario.participation in ("day-ahead", "none"):
        values["trade_limit"] = np.float64(0)
    values["prices_hidden"] = np.int64(scenario.timing == "real")

    # The commercial terms, as numbers at which a term that is not in use does nothing.
    strike, limit = scenario.strike_price, scenario.limit_price
    values["has_strike"] = np.int64(strike is not None)
    values["strike_price"] = np.float64(strike or 0.0)
    values["least_difference"] = np.float64(0.0 if scenario.strike_one_way else -np.inf)
    is_unconditional = scenario.support_at_negative_prices
    values["least_supported_price"] = np.float64(-np.inf if is_unconditional else 0.0)
    values["limit_price"] = np.float64(-np.inf if limit is None else limit)
    payments = (scenario.premium, strike is not None, scenario.import_fee, scenario.export_fee)
    values["has_support_or_fees"] = np.int64(any(payments))

    # The largest moves of the state of charge in one step. The power is measured at the terminals.
    ramp = np.float64(scenario.ramp * scenario.capacity)
    values["max_rise"] = min(ramp, values["power"] * scenario.charge_efficiency)
    values["max_fall"] = min(ramp, values["power"] / scenario.discharge_efficiency)
    values["level_entry"] = np.int64(scenario.actions.level)
    values["up_entry"] = np.int64(scenario.actions.up.start)
    values["down_entry"] = np.int64(scenario.actions.down.start)
    values["max_offer"] = np.float64(scenario.ancillary_limit)  # in MW, as offers are

    # With np.record, Python too reads a field as `plant.capacity`.
    record = np.dtype((np.record, [(name, type(value)) for name, value in values.items()]))
    return np.array([tuple(values.values())], record)
