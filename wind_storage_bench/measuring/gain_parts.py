"""Where a gain comes from."""

import pandas as pd

from wind_storage_env.model.fields import LEDGER, PROFIT_PARTS, GainPart

GAIN_PARTS = [part.column for part in GainPart]
# What a table needs for them. `export_value` is the net export, valued at the forward price.
CASH = ["profit", *PROFIT_PARTS, "export_value"]


def less_reference(table: pd.DataFrame, reference: str) -> pd.DataFrame:
    """Each row less the reference's for the same episode or time.

    :param table: indexed by the policy and one more level
    :param reference: its label
    :return: the same rows, all NaN if the reference has none
    """
    places = table.index.droplevel("policy")
    own = table[table.index.isin([reference], level="policy")].droplevel("policy")
    return table - own.reindex(places).to_numpy()


def gain_parts(lead: pd.DataFrame) -> pd.DataFrame:
    """Split an undiscounted gain, by adding each entry of the ledger to its part.

    A bid that the plant does not mean to deliver moves money from real time to the day-ahead
    market, so the profit's own parts cannot tell speculation from the battery's work. These can.

    :param lead: the columns `CASH` of a policy less those of the reference, for any rows
    :return: the columns `GAIN_PARTS`, which add up to `lead["profit"]`
    """
    gains = pd.DataFrame(0.0, lead.index, GAIN_PARTS)
    for part in LEDGER:
        gains[part.gain.column] += part.sign * lead[part.name]
    gains[GainPart.IMBALANCE.column] -= lead["export_value"]
    gains[GainPart.DAY_AHEAD.column] += lead["export_value"]
    return gains
