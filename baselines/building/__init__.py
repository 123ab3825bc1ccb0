"""Sampat and Kumar's stochastic programs for a building with a battery: see docs/baselines.md.

Prices are known and only the load is uncertain. So each function takes equally likely episodes that
share their prices. As in their report, every hour has a day-ahead position.
"""

from baselines.building.dispatch import load_paths, weekly_profiles
from baselines.building.multistage import sddp
from baselines.building.two_stage import (
    deterministic,
    extensive_form,
    mean_value_plan,
    perfect_information,
    receding_horizon,
    repeated_extensive_form,
    restricted_states,
    values_of_information,
)

__all__ = [
    "deterministic",
    "extensive_form",
    "load_paths",
    "mean_value_plan",
    "perfect_information",
    "receding_horizon",
    "repeated_extensive_form",
    "restricted_states",
    "sddp",
    "values_of_information",
    "weekly_profiles",
]
