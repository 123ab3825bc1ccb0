"""The tables that release 1.0.0 stored, with the columns that have been added since."""

import numpy as np
import pandas as pd

from wind_storage_env.model.fields import ADDED_PARTS

# A release whose tables lack one of these parts did not have its rule, so it was truly nothing.
LATER_PARTS = list(ADDED_PARTS)
ZEROS = {
    "metrics": [*LATER_PARTS, *(f"discounted_{name}" for name in LATER_PARTS)],
    "monthly": LATER_PARTS,
}
# These it did not measure, and they do not follow from what it did.
UNKNOWN = {
    "metrics": ["export_value", "output_energy", "peak_output"],
    "monthly": ["export_value"],
    "dispatch": ["buy_price", "sell_price"],
}


def completed(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Add the columns that tables lack.

    :param tables: by name, as a result or one of its tasks has them
    :return: the same, with 0 or NaN in each column that was missing
    """
    found = {}
    for name, table in tables.items():
        fills = dict.fromkeys(ZEROS.get(name, ()), 0.0)
        fills |= dict.fromkeys(UNKNOWN.get(name, ()), np.nan)
        missing = {column: fill for column, fill in fills.items() if column not in table}
        found[name] = table.assign(**missing) if missing else table
    return found
