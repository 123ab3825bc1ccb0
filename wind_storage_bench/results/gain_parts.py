"""Where a gain comes from: the profit's parts, regrouped by the decision that earned them."""

import pandas as pd

from wind_storage_env.model.fields import PROFIT_PARTS

GAIN_PARTS = ["gain_day_ahead", "gain_imbalance", "gain_ancillary", "gain_other"]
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
    """Split an undiscounted gain.

    A contract that the plant does not mean to deliver moves money from real time to the forward
    market, so the profit's own parts cannot tell a bet from the battery's work. These can.

    :param lead: the columns `CASH` of a policy less those of the reference, for any rows
    :return: the columns `GAIN_PARTS`, which add up to `lead["profit"]`
    """
    for_energy = lead["forward_revenue"] + lead["surplus_revenue"] - lead["shortfall_cost"]
    charges = lead["fee_cost"] + lead["impact_cost"]
    return pd.DataFrame(
        {
            "gain_day_ahead": lead["export_value"],
            "gain_imbalance": for_energy - lead["export_value"] - charges,
            "gain_ancillary": lead["ancillary_revenue"],
            "gain_other": 0.0 - lead["cycling_cost"] - lead["penalty_cost"],
        }
    )
