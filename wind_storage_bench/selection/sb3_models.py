"""A user's Stable-Baselines3 model: the network that predicts, and what it was trained under."""

import copy
import inspect
import re
import sys
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

from wind_storage_bench.selection.policies import Wrap
from wind_storage_bench.selection.user_policies import USE_WRAPPED, Masked, is_vec_env, layers
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.wrappers import BalanceAction, ForecastAction, ForLearning, for_learning

# The wrappers that change nothing that a policy sees or does.
BYSTANDERS = {
    *("Monitor", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Autoreset"),
    *("RecordEpisodeStatistics", "RecordVideo", "RenderCollection", "HumanRendering"),
    *("ShapedReward", "NormalizeReward", "ClipReward", "TransformReward"),
    *("VecMonitor", "VecCheckNan", "VecVideoRecorder"),
}


@dataclass(frozen=True)
class Normalised:
    """A network that was trained under `VecNormalize`.

    :param network: what predicts
    :param scaling: that wrapper, with its statistics
    """

    network: Any
    scaling: Any

    def predict(self, observation: Any, **options: Any) -> Any:
        """Normalise, and predict.

        :param observation: one, or a batch
        :param options: those of Stable-Baselines3's `predict`
        :return: the action and the state
        """
        return self.network.predict(self.scaling.normalize_obs(observation), **options)


@dataclass(frozen=True)
class Stacked:
    """A network that was trained under `VecFrameStack`, on flat observations.

    :param network: what predicts
    :param frames: how many observations it sees, the oldest first
    """

    network: Any
    frames: int

    def predict(self, observation: Any, state: Any = None, **options: Any) -> Any:
        """Add the observation to the stack, which starts as zeros, and predict.

        :param observation: one, or a batch
        :param state: the stack and the network's own state; None at an episode's start
        :param options: those of Stable-Baselines3's `predict`
        :return: the action and the state
        """
        stack, inner = state or (np.tile(np.zeros_like(observation), self.frames), None)
        stack = np.concatenate([stack[..., observation.shape[-1] :], observation], axis=-1)
        action, inner = self.network.predict(stack, state=inner, **options)
        return action, (stack, inner)


@dataclass
class SB3Model:
    """A network, and what is known of the env that it was trained in.

    :param network: it has `predict` and the two spaces
    :param attributes: the model's own, of which the last observations of its training are read
    :param vector_steps: from the env outwards, each `VecNormalize` and each `VecFrameStack`'s size
    :param wrappers: the names of the other wrappers that change what it sees or does
    :param wrap: rebuilds those, if that can be done
    :param home: the scenario that it was trained on, if that is known
    """

    network: Any
    attributes: dict[str, Any]
    vector_steps: list[Any] = field(default_factory=list)
    wrappers: list[str] = field(default_factory=list)
    wrap: Wrap | None = None
    home: Scenario | None = None

    def predictor(self, name: str, env: Any, scenario: Scenario, is_wrapped: bool) -> Any:
        """What runs for the model, or an error if it would not be run as it was trained.

        :param name: what to call it
        :param env: the one that it is to run in
        :param scenario: that env's
        :param is_wrapped: whether the env has wrappers that were given for this model
        :return: an object with `predict`
        """
        present = [type(layer).__name__ for layer in layers(env)]
        if missing := [wrapper for wrapper in self.wrappers if wrapper not in present]:
            fault = f"{name} was trained under wrappers that change it: {', '.join(missing)}."
            if not is_wrapped:
                raise ValueError(f"{fault} {USE_WRAPPED}")
            warnings.warn(f"{fault} Its wrap leaves them out.", stacklevel=2)

        # A wrap that makes a VecEnv has taken the vector wrappers into its own hands.
        steps = [] if is_vec_env(env) else self.vector_steps
        has_statistics = "VecNormalize" in present or any(not isinstance(s, int) for s in steps)
        if not has_statistics and self._was_normalised(scenario):
            raise ValueError(
                f"{name} was trained under VecNormalize, whose statistics it does not hold. Give "
                "its RL Zoo run folder, or a folder with the .zip and its vecnormalize.pkl, or "
                "wind_storage_bench.Wrapped(model, lambda env: VecNormalize.load(PATH, "
                "DummyVecEnv([lambda: env])))."
            )
        seen = env.observation_space
        for step in steps:
            seen = _stacked_space(name, seen, step) if isinstance(step, int) else seen
        check_spaces(name, self.network, seen, env.action_space, scenario)
        last = self.attributes.get("_last_obs")
        if not (is_wrapped or steps or last is None or _is_raw(last, scenario)):
            raise ValueError(f"{name} was trained on altered observations. {USE_WRAPPED}")

        policy = self.network
        for step in reversed(steps):
            policy = Stacked(policy, step) if isinstance(step, int) else Normalised(policy, step)
        takes_masks = "action_masks" in inspect.signature(self.network.predict).parameters
        return Masked(policy) if takes_masks and is_wrapped else policy

    def _was_normalised(self, scenario: Scenario) -> bool:
        """Whether `VecNormalize` scaled the observations, and not just the rewards."""
        if any(not isinstance(step, int) and step.norm_obs for step in self.vector_steps):
            return True
        original = self.attributes.get("_last_original_obs")
        last = self.attributes.get("_last_obs")
        if original is None or _is_raw(last, scenario):
            return False
        # An on-policy model keeps an original under VecNormalize alone, an off-policy one always.
        is_off_policy = "buffer_size" in self.attributes
        return not is_off_policy or (last is not None and _is_raw(original, scenario))


def check_spaces(
    name: str, policy: Any, observations: gym.Space[Any], actions: gym.Space[Any], of: Scenario
) -> None:
    """Refuse a policy that declares other spaces than those that it would run in.

    :param name: what to call it
    :param policy: it may have an `observation_space` and an `action_space`
    :param observations: the space of what it would be shown
    :param actions: the space of what it would have to give
    :param of: the scenario
    """
    for kind, needed in (("observation", observations), ("action", actions)):
        own = getattr(policy, f"{kind}_space", None)
        if not isinstance(own, gym.Space) or _same_space(own, needed):
            continue
        raise ValueError(
            f"{name} has the {kind} space {' '.join(str(own).split()):.80}, and would run on "
            f"{of.name} in {' '.join(str(needed).split()):.80}: their kinds, shapes and bounds "
            f"must agree. It was trained for another scenario, or under wrappers. {USE_WRAPPED}"
        )


def _same_space(own: Any, needed: Any) -> bool:
    if isinstance(own, gym.spaces.Box) and isinstance(needed, gym.spaces.Box):
        bounds = (own.low, needed.low), (own.high, needed.high)  # float32 or float64 is all one
        return own.shape == needed.shape and all(np.allclose(*pair) for pair in bounds)
    return bool(own == needed)


def _stacked_space(name: str, space: Any, frames: int) -> gym.spaces.Box:
    if not (isinstance(space, gym.spaces.Box) and len(space.shape) == 1):
        raise ValueError(
            f"{name} stacks observations that are not flat: let Wrapped's wrap return "
            "VecFrameStack(DummyVecEnv([lambda: env]), n)."
        )
    return gym.spaces.Box(np.repeat(space.low, frames), np.repeat(space.high, frames))


def _is_raw(observations: Any, scenario: Scenario) -> bool:
    """Whether a batch is in the env's own scale, which shows in a clock on the unit circle."""
    names = scenario.observations.names
    if not isinstance(observations, np.ndarray) or observations[0].size < len(names):
        return False
    flat = observations.reshape(len(observations), -1)
    hands = [names.index("clock_sin"), names.index("clock_cos")]
    # A wrapper may have added entries after the env's, or earlier frames before them.
    frames = flat[:, : len(names)], flat[:, -len(names) :]
    return any(np.allclose(np.hypot(*frame[:, hands].T), 1, atol=1e-5) for frame in frames)


def live_model(policy: Any) -> SB3Model | None:
    """Take a model apart from its env and its buffers, which no worker needs.

    :param policy: any policy
    :return: None unless it is a Stable-Baselines3 model or the network of one
    """
    if sys.modules.get("stable_baselines3") is None:
        return None
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.policies import BasePolicy

    if isinstance(policy, BasePolicy):
        return SB3Model(policy, {})
    if not isinstance(policy, BaseAlgorithm):
        return None
    # A subclass with a predict of its own may do more than ask its network.
    is_plain = type(policy).predict.__module__.startswith(("stable_baselines3.", "sb3_contrib."))
    model = SB3Model(policy.policy if is_plain else policy, vars(policy))
    if policy.get_env() is not None:
        _read_env(policy.get_env(), model)
    return model


def _read_env(envs: Any, model: SB3Model) -> None:
    """Fill in what a model's `VecEnv` shows of its training."""
    from stable_baselines3.common import vec_env

    *outer, innermost = layers(envs)
    for layer in reversed(outer):
        if type(layer) is vec_env.VecNormalize:
            model.vector_steps.append(copy.deepcopy(layer))  # a copy leaves its env behind
        elif type(layer) is vec_env.VecFrameStack:
            model.vector_steps.append(int(layer.stacked_obs.n_stack))
        elif not isinstance(layer, gym.RewardWrapper | vec_env.DummyVecEnv):
            model.wrappers.append(type(layer).__name__)
    if isinstance(innermost, vec_env.SubprocVecEnv):
        with suppress(OSError, EOFError):  # it has been closed
            # Such as <Monitor<FrameStackObservation<WindStorageEnv instance>>>.
            model.wrappers += re.findall(r"<(\w+)(?=<)", innermost.env_method("__str__")[0])
            if innermost.has_attr("scenario"):
                model.home = innermost.get_attr("scenario")[0]
        model.wrappers = [name for name in model.wrappers if name != "WindStorageEnv"]
    else:
        model.home = getattr(innermost, "scenario", None)
        if vars(innermost).get("_balance"):  # WindStorageVecEnv(balance=True) has no wrappers
            model.wrappers.append(BalanceAction.__name__)
    model.wrappers = [name for name in model.wrappers if name not in BYSTANDERS]
    if model.wrappers == [BalanceAction.__name__]:
        model.wrap = BalanceAction
    elif sorted(model.wrappers) == sorted([ForecastAction.__name__, ForLearning.__name__]):
        model.wrap = for_learning
