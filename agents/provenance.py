"""What an agent or a run was made for, and how a scenario differs from that."""

import dataclasses
import json
from typing import Any

import numpy as np

from agents.network_inputs import required_names
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import to_dict

# An agent reads the time left in steps and never sees a reward, so none of these changes its task.
INCIDENTAL = ("name", "description", "currency", "episode_steps", "reward_scale")


def as_json(value: Any) -> Any:
    """Make a value comparable with a stored one.

    :param value: plain values, which may hold tuples, arrays and paths
    :return: `value` as it comes back from JSON
    """

    def encode(unknown: Any) -> Any:
        return unknown.tolist() if hasattr(unknown, "tolist") else str(unknown)

    return json.loads(json.dumps(value, default=encode))


def space_mismatch(home: Scenario, scenario: Scenario) -> str:
    """Say why an agent cannot play a scenario at all.

    :param home: what the agent was trained for
    :param scenario: what it is to play
    :return: how their actions or observations differ, or "" if they do not
    """
    if scenario.actions != home.actions:
        return f"its action has {home.actions.size} entries, not {scenario.actions.size}"
    own = required_names(home)
    other = required_names(scenario)
    if own != other:
        odd = ", ".join(sorted(set(own) ^ set(other))[:3])
        return f"it observes {len(own)} entries, the scenario {len(other)}, differing in {odd}"
    if (scenario.lead, scenario.block) != (home.lead, home.block):
        return f"its contracts have lead {home.lead} and block {home.block}"
    return ""


def changed_settings(home: Scenario, stored: dict[str, Any], scenario: Scenario) -> list[str]:
    """List what an agent would meet that it was not trained for.

    :param home: what the agent was trained for
    :param stored: the description of `home` in the agent's metadata, which alone has its driver
    :param scenario: what it is to play
    :return: the names of the settings that differ, then a phrase for a driver that does
    """
    names = [f.name for f in dataclasses.fields(home) if f.name not in (*INCIDENTAL, "driver")]
    changes = [name for name in names if getattr(home, name) != getattr(scenario, name)]

    # A setting that came later is left out of a description while it is off: see `added`.
    # A description shows neither a record's data nor a user's driver, but their means do.
    own = home.statistics.mean
    other = scenario.statistics.mean
    same_means = own.shape == other.shape and np.allclose(own, other)
    if not same_means or as_json(to_dict(scenario)["driver"]) != stored["driver"]:
        changes.append("its wind and prices")
    return changes
