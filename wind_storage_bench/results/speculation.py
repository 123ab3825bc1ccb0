"""How much imbalance is a bet on the spread between the markets, and no error of a forecast."""

import pandas as pd

# Under two prices a careful bid leans to the cheaper side, which adds imbalance for good reason.
ONE_PRICE_RATIO = 1.25
TWO_PRICE_RATIO = 2.0
MARGIN = 0.05  # of the output: beside a near-perfect forecast, any ratio is large


def imbalance_limit(usual: float, output: pd.Series, one_price: bool) -> pd.Series:
    """The imbalance above which a policy is said to speculate.

    :param usual: MWh of imbalance from bidding the forecast with no battery
    :param output: MWh of the plant's output, for each policy
    :param one_price: whether a shortfall and a surplus settle at the same price
    :return: MWh, for each policy
    """
    ratio = ONE_PRICE_RATIO if one_price else TWO_PRICE_RATIO
    return (usual + MARGIN * output).clip(lower=ratio * usual)
