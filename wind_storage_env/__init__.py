"""Gymnasium environments for a wind farm with a battery in a two-settlement market.

Importing this package registers the environments. Everything else loads on first use, so that the
import stays cheap.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import gymnasium

from wind_storage_env._version import __version__

if TYPE_CHECKING:
    from wind_storage_env.model.driver import Driver, Outlook, Statistics
    from wind_storage_env.model.episode import Episode, View
    from wind_storage_env.model.scenario import Scenario
    from wind_storage_env.reading import read_series
    from wind_storage_env.scenarios.files import load_scenario, scenario_names
    from wind_storage_env.simulation.rollout import Run, rollout
    from wind_storage_env.wrappers import BalanceAction, ForecastAction, ShapedReward, for_learning

__all__ = [
    "BalanceAction",
    "Driver",
    "Episode",
    "ForecastAction",
    "Outlook",
    "Run",
    "Scenario",
    "ShapedReward",
    "Statistics",
    "View",
    "__version__",
    "for_learning",
    "load_scenario",
    "read_series",
    "rollout",
    "scenario_names",
]

_HOMES = {
    "model.driver": ("Driver", "Outlook", "Statistics"),
    "model.episode": ("Episode", "View"),
    "simulation.rollout": ("Run", "rollout"),
    "reading": ("read_series",),
    "model.scenario": ("Scenario",),
    "scenarios.files": ("load_scenario", "scenario_names"),
    "wrappers": ("BalanceAction", "ForecastAction", "ShapedReward", "for_learning"),
}

for _id, _scenario in {
    "WindStorage-v0": "pjm-blocks",
    "WindStorageHourly-v0": "pjm-hourly",
    "WindStorageDayAhead-v0": "dk1",
    "WindStorageAncillary-v0": "dk2",
    "WindStorageBlock-v0": "block",
    "BuildingBattery-v0": "building",
    "BatteryImbalance-v0": "be",
}.items():
    gymnasium.register(
        _id,
        entry_point="wind_storage_env.env:WindStorageEnv",
        vector_entry_point="wind_storage_env.vector:WindStorageVectorEnv",
        kwargs={"scenario": _scenario},
    )


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
