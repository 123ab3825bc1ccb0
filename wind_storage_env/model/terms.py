"""The plant's commercial terms: its support, its limit price and its grid fees.

"Support, fees and the limit price" in docs/model.md states the rules. `plant` is the record
`scenario.plant[0]`. Each `formula` takes numbers or numpy arrays, and kernels compile it in.
"""

from typing import Any

import numpy as np

from wind_storage_env.model.kernel_arrays import Plant
from wind_storage_env.support.compiling import formula

Amount = Any  # a float or an array


@formula
def support_rate(plant: Plant, forward_price: Amount) -> Amount:
    """What a MWh of output earns beside its market price, in a step with this day-ahead price."""
    difference = np.maximum(plant.strike_price - forward_price, plant.least_difference)
    rate = plant.premium + plant.has_strike * difference
    return rate * (forward_price >= plant.least_supported_price)


@formula
def grid_fees(plant: Plant, export: Amount) -> Amount:
    """The fees on a step's net export in MWh, which is negative for an import."""
    return plant.export_fee * np.maximum(export, 0.0) + plant.import_fee * np.maximum(-export, 0.0)


@formula
def rejected_energy(plant: Plant, bid: Amount, offer: Amount) -> Amount:
    """The MWh by which a contract falls short of its bid when the plant's `offer` is rejected."""
    return np.maximum(np.minimum(offer, bid - plant.min_contract), 0.0)


def imbalance_when_rejected(wind: Amount, due: Amount) -> Amount:
    """The imbalance with an idle battery below the limit price, where all output is curtailed."""
    return np.minimum(wind, 0.0) - due
