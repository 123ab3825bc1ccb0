"""Running a user's policy: through the user's wrappers, in batches or one episode at a time."""

import sys
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from wind_storage_bench.running.tasks import reason
from wind_storage_bench.selection.policies import Wrap
from wind_storage_env.env import WindStorageEnv, delivered_outcome
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.fields import by_name
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.rollout import Predictor, Run, as_predictor, simulate
from wind_storage_env.support.checks import Array

USE_WRAPPED = (
    "Give it with the wrappers that it was trained under, as wind_storage_bench.Wrapped(policy, "
    "wrap); on the command line, name such an object as FILE.py:NAME."
)

TOLERANCE = 1e-4  # of the largest profit in a step: float32 rounds a batch and a row differently


def check_action(action: Any, size: int) -> None:
    """Refuse what is meant for another action space, and which the env would clip into its own.

    :param action: what reaches the env
    :param size: the entries of the env's action
    """
    values = np.asarray(action)
    is_index = values.dtype.kind in "iu" and np.abs(values).max(initial=0) > 1
    if values.size != size or is_index:
        raise ValueError(
            f"The env's action is {size} numbers from -1 to 1, and the policy gave "
            f"{' '.join(repr(action).split()):.60}. {USE_WRAPPED}"
        )


class Recorder(gym.Wrapper[Array, Array, Array, Array]):
    """The env under a user's wrappers. It runs one set episode, and keeps each step's outcome.

    :param scenario: what to simulate
    :param episode: the episode, or its seed
    """

    def __init__(self, scenario: Scenario, episode: Episode | int = 0) -> None:
        self._core = WindStorageEnv(scenario)
        super().__init__(self._core)
        self._episode = episode
        self.outcomes: list[Array] = []
        self.simulated: Episode | None = None  # set at the episode's end
        self.resets = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Start the set episode, whatever a wrapper asks for.

        :param seed: for wrappers that draw on the env's generator, if the episode has no seed
        :param options: unused
        :return: the observation and the info
        """
        if self.simulated is None:  # a vector env resets by itself after the end
            self.outcomes = []
            self.resets += 1
        if isinstance(self._episode, Episode):
            return self._core.reset(seed=seed, options={"episode": self._episode})
        return self._core.reset(seed=self._episode)

    def step(self, action: Array) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        """Step the env, and keep its outcome by delivery, which no wrapper can alter.

        :param action: in the env's own space
        :return: what the env returns
        """
        check_action(action, self._core.scenario.actions.size)
        observation, reward, terminated, truncated, info = self._core.step(action)
        if self.simulated is None:
            self.outcomes.append(delivered_outcome(self._core))
            if terminated:
                self.simulated = self._core.episode
        return observation, reward, terminated, truncated, info


def is_vec_env(env: Any) -> bool:
    """Whether an env is a `VecEnv`, without importing Stable-Baselines3.

    :param env: any object
    :return: true if so
    """
    module = sys.modules.get("stable_baselines3.common.vec_env")
    return module is not None and isinstance(env, module.VecEnv)


def layers(env: Any) -> Iterator[Any]:
    """An env and all that it wraps, from the outside in. Of a `VecEnv`, the first env is entered.

    :param env: a Gymnasium env or a `VecEnv`
    :return: each wrapper, and last the innermost env that this process holds
    """
    while env is not None:
        yield env
        if isinstance(env, gym.Wrapper):
            env = env.env
        elif is_vec_env(env):
            env = vars(env).get("venv") or vars(env).get("envs", [None])[0]
        else:
            return


def wrapped_env(wrap: Wrap, recorder: Recorder) -> Any:
    """Apply a user's wrappers.

    :param wrap: the user's function
    :param recorder: what it is to wrap
    :return: a Gymnasium env or a `VecEnv`
    """
    env = wrap(recorder)
    is_single = env.num_envs == 1 if is_vec_env(env) else isinstance(env, gym.Env)
    if not (is_single and any(layer is recorder for layer in layers(env))):
        raise ValueError(
            "wrap must return the env that it is given, in Gymnasium wrappers or as a DummyVecEnv "
            f"of that one env, and make none of its own. It returned {env!r:.80}."
        )
    return env


def warn_of_moving_statistics(name: str, env: Any) -> None:
    """Warn if a wrapper goes on learning how to normalise, and so not as it did in training.

    :param name: what to call the policy
    :param env: the wrapped env
    """
    for layer in layers(env):
        if isinstance(layer, gym.wrappers.NormalizeObservation) and layer.update_running_mean:
            remedy = "set its obs_rms to that of the training, and update_running_mean to False"
        elif is_vec_env(layer) and vars(layer).get("norm_obs") and layer.training:
            remedy = "load those of the training, and set training to False"
        else:
            continue
        warnings.warn(
            f"The statistics of {name}'s {type(layer).__name__} move while it is scored, and start "
            f"anew in each episode. In wrap, {remedy}.",
            stacklevel=2,
        )


def simulate_wrapped(
    scenario: Scenario, policy: Predictor, wrap: Wrap, episode: Episode | int, seed: int
) -> Run:
    """Run one episode as a plain env loop would.

    :param scenario: what to simulate
    :param policy: it sees and acts in the wrapped env's spaces
    :param wrap: the user's function
    :param episode: the episode, or its seed
    :param seed: for the wrappers
    :return: each step of the env itself, however many the policy saw
    """
    recorder = Recorder(scenario, episode)
    with closing(wrapped_env(wrap, recorder)) as outer:
        env: Any = _OneOf(outer) if is_vec_env(outer) else outer
        observation, _ = env.reset(seed=seed)
        predictor = as_predictor(policy, outer.action_space.shape or ())
        resets = recorder.resets
        state = None
        seconds = 0.0
        decisions = 0
        while recorder.simulated is None:
            options = {}
            if isinstance(policy, Masked):
                options["action_masks"] = env.get_wrapper_attr("action_masks")()
            start = time.perf_counter()
            action, state = predictor.predict(
                observation,
                state=state,
                episode_start=np.array([decisions == 0]),
                deterministic=True,
                **options,
            )
            seconds += time.perf_counter() - start
            decisions += 1
            observation, _, terminated, truncated, _ = env.step(action)
            if recorder.simulated is None and (terminated or truncated or recorder.resets > resets):
                raise ValueError(
                    f"A wrapper ended the episode early, after {decisions} decisions, and part of "
                    "an episode has no score. Leave that wrapper (such as TimeLimit) out of wrap; "
                    "for shorter episodes, set the scenario's episode_steps."
                )
    steps = by_name(np.array(recorder.outcomes))
    del steps["reward"]
    return Run(scenario, recorder.simulated, steps, seconds / max(decisions, 1))


class Masked:
    """A policy that is to be given its env's `action_masks()`, as sb3-contrib's `MaskablePPO` is.

    :param policy: its `predict` takes `action_masks`
    """

    def __init__(self, policy: Any) -> None:
        self.predict = policy.predict


class _OneOf:
    """A `VecEnv` of one env, with the methods of a Gymnasium env."""

    def __init__(self, envs: Any) -> None:
        self.envs = envs

    def reset(self, seed: int) -> tuple[Any, None]:
        self.envs.seed(seed)
        return self._first(self.envs.reset()), None

    def step(self, action: Any) -> tuple[Any, None, bool, bool, None]:
        observations, _, ended, _ = self.envs.step(np.asarray(action)[None])
        return self._first(observations), None, bool(ended[0]), False, None

    def get_wrapper_attr(self, name: str) -> Any:
        return self.envs.get_attr(name)[0]

    @staticmethod
    def _first(observations: Any) -> Any:
        if isinstance(observations, dict):
            return {name: values[0] for name, values in observations.items()}
        return observations[0]


@dataclass(frozen=True)
class _Checked:
    """A policy for one episode at a time, whose actions are held to the env's space."""

    policy: Predictor
    size: int

    def predict(self, observation: Any, *more: Any, **options: Any) -> tuple[Any, Any]:
        action, state = self.policy.predict(observation, *more, **options)
        check_action(action, self.size)
        return np.reshape(action, (*observation.shape[:-1], self.size)), state


def simulate_singly(
    scenario: Scenario, policy: Predictor, episodes: Sequence[Episode], in_rows: bool = False
) -> list[Run]:
    """Run episodes one after another, as a plain env loop would.

    :param scenario: what to simulate
    :param policy: a user's
    :param episodes: of any lengths
    :param in_rows: give it each observation as a batch of one
    :return: a run for each episode
    """
    size = scenario.actions.size
    checked = _Checked(as_predictor(policy, (size,)), size)
    return [simulate(scenario, checked, [episode], batched=in_rows)[0] for episode in episodes]


def simulate_untested(
    scenario: Scenario, fresh: Callable[[], Predictor], episodes: Sequence[Episode]
) -> list[Run]:
    """Run a policy that may take one observation only, or batches only, or misread a batch.

    Side by side is many times faster. It is trusted if the first and the last episode come out
    as they do alone: a policy that reads `observation[0]` as the wind raises no error on a batch.

    :param scenario: what to simulate
    :param fresh: gives a new copy of the policy
    :param episodes: of one length
    :return: a run for each episode
    """
    if len(episodes) > 2:
        try:
            runs = simulate(scenario, fresh(), episodes)
        except Exception:  # a true fault shows again below
            pass
        else:
            ends = runs[0], runs[-1]
            if all(_alike(run, _alone(scenario, fresh, [run.episode])[0]) for run in ends):
                return runs
    return _alone(scenario, fresh, episodes)


def _alone(
    scenario: Scenario, fresh: Callable[[], Predictor], episodes: Sequence[Episode]
) -> list[Run]:
    try:
        return simulate_singly(scenario, fresh(), episodes)
    except Exception as single:
        try:
            return simulate_singly(scenario, fresh(), episodes, in_rows=True)
        except Exception as batch:
            if reason(single) == reason(batch):
                raise
            raise ValueError(
                f"On one observation: {reason(single)} On a batch of one: {reason(batch)}"
            ) from batch


def _alike(first: Run, second: Run) -> bool:
    profits = first.steps["profit"]
    gap = np.abs(profits - second.steps["profit"]).max()
    return bool(gap <= TOLERANCE * np.abs(profits).max())
