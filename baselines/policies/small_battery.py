"""The policy `small-battery`."""

from baselines.handling import ANCILLARY, BATTERY, FEE, GRID, IMPACT, MARKET
from baselines.policies.balancing import Balancing


class SmallBattery(Balancing):
    """The newsvendor's contracts, with a battery that only balances (Chowdhury, section V-A)."""

    name = "small-battery"
    # A rule of thumb: it claims no optimum, and the env cuts its moves to the limits.
    handles = BATTERY | GRID | MARKET | FEE | IMPACT | ANCILLARY
