"""The settings of a training run: the defaults, those tuned for a scenario, and the user's."""

import tomllib
from functools import partial
from pathlib import Path
from typing import Any

from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import load_scenario
from wind_storage_env.support.checks import choice, number, unknown, whole

ALGORITHMS = ("ppo", "sac", "pathwise")
TUNED = Path(__file__).parent / "tuned"
# Any other setting is a whole number of at least 1.
CHECKS: dict[str, Any] = {
    **dict.fromkeys(
        ("gamma", "tau", "reach", "contract_pace"), partial(number, low=0, high=1, above=True)
    ),
    **dict.fromkeys(
        ("learning_rate", "actor_learning_rate", "clip_range", "noise", "band_noise", "band_reach"),
        partial(number, low=0, above=True),
    ),
    "gae_lambda": partial(number, low=0, high=1),
    "ent_coef": partial(number, low=0),
    "batch_size": partial(whole, low=2),
    "evaluations": partial(whole, low=1, high=1000),
    "num_envs": partial(whole, low=1, high=16_384),
    "width": partial(whole, low=1, high=2048),
    "depth": partial(whole, low=1, high=8),
}


def settings_for(algorithm: str, scenario: Scenario, given: dict[str, Any]) -> dict[str, Any]:
    """Complete and check the settings of a run.

    :param algorithm: one of `ALGORITHMS`
    :param scenario: it takes the tuning of the built-in scenario with the same timeline
    :param given: the user's settings, which win
    :return: every setting of the algorithm, by name
    """
    choice("algorithm", algorithm, ALGORITHMS)
    defaults = TUNED / "default.toml"
    files = [defaults]
    for path in sorted(TUNED.glob("*.toml")):
        if path != defaults and load_scenario(path.stem).timeline == scenario.timeline:
            files.append(path)
    settings: dict[str, Any] = {}
    for path in files:
        tables = tomllib.loads(path.read_text(encoding="utf-8"))
        settings |= tables.get("all", {}) | tables.get(algorithm, {})
    for name, value in given.items():
        if name not in settings:
            raise unknown(f"{algorithm} setting", name, settings)
        settings[name] = CHECKS.get(name, partial(whole, low=1))(name, value)
    if algorithm != "pathwise" and "num_envs" not in given:
        # Each stage starts new episodes, and one that ended too soon would see few deliveries.
        stage_steps = settings["steps"] // settings["evaluations"]
        most = max(stage_steps // (8 * scenario.timeline.window), 1)
        settings["num_envs"] = min(settings["num_envs"], most)
    return settings
