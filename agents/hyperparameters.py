"""Training hyperparameters: the defaults, those tuned for a scenario, and the user's overrides."""

import tomllib
from functools import partial
from pathlib import Path
from typing import Any

from agents.encoding.interface import design_for
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import load_scenario
from wind_storage_env.support.checks import choice, number, truth, unknown, whole

ALGORITHMS = ("ppo", "sac", "pathwise")
RUN_FORMAT = 2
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
    "hindsight": truth,
    "batch_size": partial(whole, low=2),
    "evaluations": partial(whole, low=1, high=1000),
    "num_envs": partial(whole, low=1, high=16_384),
    "width": partial(whole, low=1, high=2048),
    "depth": partial(whole, low=1, high=8),
}


def settings_for(
    algorithm: str, scenario: Scenario, given: dict[str, Any], run_format: int = RUN_FORMAT
) -> dict[str, Any]:
    """Complete and check the settings of a run.

    :param algorithm: one of `ALGORITHMS`
    :param scenario: it takes the tuning of the built-in scenario with the same timeline
    :param given: the user's settings, which take precedence
    :param run_format: an older run keeps the tuning that it began with
    :return: every setting of the algorithm, by name
    """
    choice("algorithm", algorithm, ALGORITHMS)
    settings: dict[str, Any] = {}
    for tables in _tunings(scenario, run_format):
        settings |= tables.get("all", {}) | tables.get(algorithm, {})
    # `hindsight` is stored only if it is set, so that runs of format 1 still match their folders.
    known = [*settings] if algorithm == "pathwise" else [*settings, "hindsight"]
    for name, value in given.items():
        if name not in known:
            raise unknown(f"{algorithm} setting", name, known)
        settings[name] = CHECKS.get(name, partial(whole, low=1))(name, value)
    if algorithm != "pathwise" and "num_envs" not in given:
        # Each stage starts new episodes, and one that ended too soon would see few deliveries.
        stage_steps = settings["steps"] // settings["evaluations"]
        most = max(stage_steps // (8 * scenario.timeline.window), 1)
        settings["num_envs"] = min(settings["num_envs"], most)
    return settings


def _tunings(scenario: Scenario, run_format: int) -> list[dict[str, Any]]:
    """The tables of tuned settings that apply, from the most general to the most specific."""
    paths = [TUNED / "default.toml"]
    for path in sorted(TUNED.glob("*.toml")):
        if path != paths[0] and load_scenario(path.stem).timeline == scenario.timeline:
            paths.append(path)
    files = [tomllib.loads(path.read_text(encoding="utf-8")) for path in paths]
    if run_format == 1:
        return files
    design = design_for(scenario)
    sections = [f"format-{RUN_FORMAT}", design]
    if design == "plan" and scenario.ancillary_limit:
        sections.append("ancillary")
    return files + [file.get(section, {}) for section in sections for file in files]
