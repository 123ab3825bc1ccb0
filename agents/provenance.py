"""Comparing a scenario with the one that an agent was trained for."""

import dataclasses
import json
from typing import Any

import numpy as np

from agents.network_inputs import required_names
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import to_dict

# An agent reads the time left in steps and never sees a reward, so none of these changes its task.
IGNORED_SETTINGS = ("name", "description", "currency", "episode_steps", "reward_scale")


def as_json(value: Any) -> Any:
    """Make a value comparable with a stored one.

    :param value: plain values, which may hold tuples, arrays and paths
    :return: `value` as it comes back from JSON
    """

    def encode(unknown: Any) -> Any:
        return unknown.tolist() if hasattr(unknown, "tolist") else str(unknown)

    return json.loads(json.dumps(value, default=encode))


def space_mismatch(trained_for: Scenario, scenario: Scenario) -> str:
    """Say why an agent cannot run on a scenario at all.

    :param trained_for: what the agent was trained for
    :param scenario: what it is to run on
    :return: how their actions or observations differ, or "" if they do not
    """
    if scenario.actions != trained_for.actions:
        return f"its action has {trained_for.actions.size} entries, not {scenario.actions.size}"
    own = required_names(trained_for)
    other = required_names(scenario)
    if own != other:
        odd = ", ".join(sorted(set(own) ^ set(other))[:3])
        return f"it observes {len(own)} entries, the scenario {len(other)}, differing in {odd}"
    if (scenario.lead, scenario.block) != (trained_for.lead, trained_for.block):
        return f"its contracts have lead {trained_for.lead} and block {trained_for.block}"
    return ""


def changed_settings(
    trained_for: Scenario, stored: dict[str, Any], scenario: Scenario
) -> list[str]:
    """List the settings of `scenario` that differ from those of the agent's training.

    :param trained_for: what the agent was trained for
    :param stored: the description of `trained_for` in the agent's metadata, which alone has its
        driver
    :param scenario: what it is to run on
    :return: the names of the settings that differ, then a phrase for a driver that does
    """
    names = [
        f.name
        for f in dataclasses.fields(trained_for)
        if f.name not in (*IGNORED_SETTINGS, "driver")
    ]
    changes = [name for name in names if getattr(trained_for, name) != getattr(scenario, name)]

    # A setting that came later is left out of a description while it is off: see `added`.
    # A description omits historical data and custom drivers, so their means are compared too.
    own = trained_for.statistics.mean
    other = scenario.statistics.mean
    same_means = own.shape == other.shape and np.allclose(own, other)
    if not same_means or as_json(to_dict(scenario)["driver"]) != stored["driver"]:
        changes.append("its wind and prices")
    return changes
