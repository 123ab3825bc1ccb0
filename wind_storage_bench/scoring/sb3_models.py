"""A user's Stable-Baselines3 model as a policy: the part that predicts, without env or buffers."""

import copy
import inspect
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from wind_storage_env.model.scenario import Scenario


@dataclass(frozen=True)
class Normalised:
    """A network that was trained under `VecNormalize`, with that wrapper's statistics."""

    network: Any
    scaling: Any

    def predict(self, observation: Any, *more: Any, **options: Any) -> Any:
        return self.network.predict(self.scaling.normalize_obs(observation), *more, **options)


def trimmed(policy: Any, scenario: Scenario) -> Any:
    """What plays for `policy`, which is itself unless it is an SB3 model."""
    sb3 = sys.modules.get("stable_baselines3.common.base_class")
    if not sb3 or getattr(type(policy), "predict", None) is not sb3.BaseAlgorithm.predict:
        return policy
    network = _checked(policy.policy, scenario)
    scaling = policy.get_vec_normalize_env()
    return network if scaling is None else Normalised(network, copy.deepcopy(scaling))


def load_zip(path: Path, scenario: Scenario) -> Any:
    """The network in a file of `model.save`, whichever algorithm trained it."""
    try:
        from stable_baselines3.common.save_util import load_from_zip_file
    except ImportError:
        raise ImportError(
            f'{path} needs the rl extra to load: pip install "wind-storage-env[rl]"'
        ) from None
    try:
        saved: Any = load_from_zip_file(path, device="cpu")
        data = saved[0]
        weights = saved[1]["policy"]
        kind = data["policy_class"]
        options = dict(data["policy_kwargs"])
        if "use_sde" in inspect.signature(kind).parameters:
            options["use_sde"] = data["use_sde"]
        network = kind(data["observation_space"], data["action_space"], lambda _: 0.0, **options)
        network.load_state_dict(weights)
    except Exception as error:
        raise ValueError(
            f"{path} is not a model that Stable-Baselines3 saved, or is damaged ({error})."
        ) from None
    return _checked(network, scenario)


def _checked(network: Any, scenario: Scenario) -> Any:
    own = network.observation_space.shape, network.action_space.shape
    needed = (len(scenario.observations.names),), (scenario.count + 1,)
    if own != needed:
        raise ValueError(
            f"This model has observations and actions of the shapes {own}, and {scenario.name} "
            f"needs {needed}: benchmark it on the scenario that it was trained for."
        )
    return network
