"""Wrappers that make the problem easier to learn. Each takes a single env or a vector env."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv
from gymnasium.vector.utils import batch_space

from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.learning import (
    BOUND,
    REACH,
    LearningSpaces,
    forecast_bids,
    learning_reach,
    offset_bids,
)
from wind_storage_env.simulation.learning_reward import GainReward, delivery_terms
from wind_storage_env.simulation.registration import next_scenario
from wind_storage_env.simulation.shaping import (
    Shaping,
    balanced_actions,
    balancing_share,
    checked_price,
    offset_actions,
)
from wind_storage_env.simulation.simulator import Simulator, checked_action
from wind_storage_env.support.checks import Array, number
from wind_storage_env.vector import WindStorageVectorEnv, check_all_reset


def for_learning(env: Any) -> Any:
    """Wrap an env so that a standard RL algorithm can learn it with its default settings.

    The result depends on the scenario's settings and statistics alone. It holds no optimiser, takes
    one step for each of the env's, and passes `info` on, with the true `profit`.

    **Action.** The bids are those of `ForecastAction`, with a reach of 0.25, or 0.15 in an auction.
    At 0 the battery takes up the imbalance, at 1 it charges all that it can, and at -1 it
    discharges. It always keeps the state of charge that sold reserve capacity needs, and an offer
    runs from nothing to the most that it can hold. Entries that do nothing are dropped.

    **Observation.** Day-ahead prices are relative to their mean, and real-time prices are spreads
    over the day-ahead price. Contracts are relative to the forecast. What lies further ahead is
    averaged over longer spans. Entries that never change are dropped.

    **Reward.** A step's gain over bidding the forecast with no battery, plus the change in the
    value of the stored energy. Bids and reserve capacity are paid on delivery, together with what
    they cost, so no discount factor can favour a bid for being paid early. On a given episode, the
    return at the scenario's discount is the score over `reward_scale`, less a constant.

    >>> import gymnasium as gym
    >>> import wind_storage_env as ws
    >>> env = ws.for_learning(gym.make("WindStorage-v0"))
    >>> list(env.action_names)
    ['bid_0', 'battery']

    :param env: a single env or a vector env, with no wrapper that changes its action or observation
    :return: the wrapped env, with the attributes `observation_names`, `action_names` and
        `reward_scale`
    """
    if isinstance(env, VectorEnv):
        _check_kind(env)
        return VectorForLearning(VectorForecastAction(env, learning_reach(_shared_scenario(env))))
    return ForLearning(ForecastAction(env, learning_reach(_simulator(env).scenario)))


class ForecastAction(gym.ActionWrapper[Array, Array, Array], gym.utils.RecordConstructorArgs):
    """Makes each bid an offset from the output forecast.

    A contract is `forecast + action * reach * (max_contract - min_contract)`, within that range.
    Where the observation has no forecast, the mean output at that time of day stands in for it. The
    other entries of the action are unchanged.

    :param env: a single env, or a vector env, for which the result is a vector wrapper
    :param reach: the share of the contracts' range by which an action of 1 raises a bid. At 1,
        every contract can be reached.
    :param args: for a subclass's own use
    :param kwargs: likewise
    """

    def __new__(cls, env: Any = None, reach: Any = REACH, *args: Any, **kwargs: Any) -> Any:
        if isinstance(env, VectorEnv):
            return VectorForecastAction(env, reach, *args, **kwargs)
        return super().__new__(cls)

    def __init__(self, env: gym.Env[Array, Array], reach: float = REACH) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, reach=reach)
        super().__init__(env)
        self.reach = number("reach", reach, 0)
        self._shape = _simulator(env).actions.shape[1:]

    def action(self, action: Array) -> Array:
        """Convert an action.

        :param action: the env's own, with offsets from the forecast in place of the contracts
        :return: the env's own action
        """
        actions = _finite(action, self._shape)[None]
        return offset_bids(actions, _forecast_bids(_simulator(self)), self.reach)[0]


class ForLearning(gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
    """What `for_learning` puts around the `ForecastAction` of a single env."""

    def __init__(self, env: gym.Env[Array, Array]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        scenario = _simulator(env).scenario
        _check_unaltered(env, env.observation_space, env.action_space, scenario)
        self._spaces = LearningSpaces(scenario)
        self._reward = GainReward(1)
        self.observation_space, self.action_space = _boxes(self._spaces)
        self.observation_names = self._spaces.observation_names
        self.action_names = self._spaces.action_names
        self.reward_scale = self._spaces.reward_scale

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """The env's reset, with the agent's observation."""
        spaces = self._spaces.on(next_scenario(_simulator(self).scenario, options or {}))
        observation, info = self.env.reset(seed=seed, options=_with_scenario(options, spaces))
        self._spaces = spaces.on(_simulator(self).scenario)  # an inner wrapper may have chosen one
        self.reward_scale = self._spaces.reward_scale
        return self._spaces.observations(observation[None])[0], info

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """The env's step, for the agent's action and with its observation and reward."""
        simulator = _simulator(self)
        actions = _finite(action, (len(self.action_names),))[None]
        terms = delivery_terms(simulator)
        own_action = self._spaces.actions(simulator.observe(), actions)[0]
        observation, _, terminated, truncated, info = self.env.step(own_action)
        reward = float(self._reward.of_step(terms, info)[0]) / self.reward_scale
        return self._spaces.observations(observation[None])[0], reward, terminated, truncated, info


class ShapedReward(gym.Wrapper[Array, Array, Array, Array], gym.utils.RecordConstructorArgs):
    """Takes the weather's noise out of the reward, and pays for a decision when it is made.

    The reward loses `price * wind`, which no action changes, and gains the discounted change of the
    potential `price * (level - discounted open contracts)`. On a given episode, every policy's
    discounted return changes by the same amount, provided that the agent's discount is the
    scenario's. `info["profit"]` stays the true profit.

    :param env: a single env, or a vector env, for which the result is a vector wrapper
    :param price: per MWh, or "forward" for each step's own forward price. The default is the mean
        forward price at that time of day, or "forward" in auctions whose prices drift.
    :param args: for a subclass's own use
    :param kwargs: likewise
    """

    def __new__(cls, env: Any = None, price: Any = None, *args: Any, **kwargs: Any) -> Any:
        # Pickle and copy call this with no arguments.
        if isinstance(env, VectorEnv):
            return VectorShapedReward(env, price, *args, **kwargs)
        return super().__new__(cls)

    def __init__(self, env: gym.Env[Array, Array], price: float | str | None = None) -> None:
        gym.utils.RecordConstructorArgs.__init__(self, price=price)
        super().__init__(env)
        self._price = price
        self._shaping = Shaping(_simulator(env), price)

    def step(self, action: Array) -> tuple[Array, SupportsFloat, bool, bool, dict[str, Any]]:
        """Simulate one step.

        :param action: the env's own
        :return: what the env returns, with the shaped reward
        """
        if self._shaping.simulator is not _simulator(self):  # a reset has changed the scenario
            self._shaping = Shaping(_simulator(self), self._price)
        before = self._shaping.terms()
        observation, reward, terminated, truncated, info = self.env.step(action)
        reward = float(reward) + float(self._shaping.bonus(*before)[0])
        return observation, reward, terminated, truncated, info


class BalanceAction(gym.ActionWrapper[Array, Array, Array], gym.utils.RecordConstructorArgs):
    """Makes the battery's action an offset from balancing.

    At 0 the battery takes up as much of the imbalance as it can. At -1 and 1 the target lies one
    capacity below and above that, so every state of charge can still be reached. The rest is
    unchanged.

    :param env: a single env, or a vector env, for which the result is a vector wrapper
    :param args: for a subclass's own use
    :param kwargs: likewise
    """

    def __new__(cls, env: Any = None, *args: Any, **kwargs: Any) -> Any:
        if isinstance(env, VectorEnv):
            return VectorBalanceAction(env, *args, **kwargs)
        return super().__new__(cls)

    def __init__(self, env: gym.Env[Array, Array]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        self._shape = _simulator(env).actions.shape[1:]

    def action(self, action: Array) -> Array:
        """Convert an action.

        :param action: the env's own, with the offset from balancing in place of the state of charge
        :return: the env's own action
        """
        return balanced_actions(_simulator(self), checked_action(action, self._shape)[None])[0]


class _VectorRewardWrapper(gym.vector.VectorWrapper):
    """Follows each env's autoresets, for wrappers that work out a reward from `info`."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        _check_kind(env)
        mode = AutoresetMode(env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
        self._resets_in_next_step = mode is AutoresetMode.NEXT_STEP
        self._resetting = np.zeros(env.num_envs, bool)  # the envs whose next step is a reset

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """The vector env's reset."""
        mask = (options or {}).get("reset_mask", True)  # Gymnasium's own envs take it out
        result = self.env.reset(seed=seed, options=options)
        self._resetting &= ~np.asarray(mask, bool)
        return result

    def _unless_reset(self, rewards: Array, done: Array) -> Array:
        """`rewards`, with 0 where the step was a reset. Call it once in each step."""
        rewards = np.where(self._resetting, 0.0, rewards)
        self._resetting = done & self._resets_in_next_step
        return rewards


class VectorShapedReward(_VectorRewardWrapper):
    """What `ShapedReward` makes of a vector env. It has the same arguments."""

    def __init__(self, env: VectorEnv, price: float | str | None = None) -> None:
        # A bad price is refused here: an error in a worker process would end that worker.
        self._weights = partial(_bonus_weights, price=checked_price(price))
        super().__init__(env)

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """The vector env's step, with the shaped rewards."""
        weights = _ask_simulators(self.env, self._weights)
        observations, rewards, terminated, truncated, info = self.env.step(actions)
        done = terminated | truncated
        own = _step_info(info, done)
        carried_out = np.column_stack([np.ones(self.num_envs), own["level"], own["contract"]])
        bonus = self._unless_reset((weights * carried_out).sum(1), done)
        return observations, rewards + bonus, terminated, truncated, info


class VectorForLearning(_VectorRewardWrapper):
    """What `for_learning` puts around the `ForecastAction` of a vector env."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        scenario = _shared_scenario(env)
        _check_unaltered(env, env.single_observation_space, env.single_action_space, scenario)
        self._spaces = LearningSpaces(scenario)
        self._reward = GainReward(self.num_envs)
        self.single_observation_space, self.single_action_space = _boxes(self._spaces)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.observation_names = self._spaces.observation_names
        self.action_names = self._spaces.action_names
        self.reward_scale = self._spaces.reward_scale

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """The vector env's reset, with the agent's observations."""
        spaces = self._spaces.on(next_scenario(self._spaces.scenario, options or {}))
        if spaces is not self._spaces:
            check_all_reset((options or {}).get("reset_mask", True))
        observations, info = super().reset(seed=seed, options=_with_scenario(options, spaces))
        self._spaces = spaces.on(_shared_scenario(self.env))
        self.reward_scale = self._spaces.reward_scale
        return self._spaces.observations(observations), info

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        """The vector env's step, for the agent's actions and with its observations and rewards."""
        spaces = self._spaces
        actions = _finite(actions, (self.num_envs, len(self.action_names)))
        terms = _ask_simulators(self.env, delivery_terms)
        own_actions = spaces.actions(_ask_simulators(self.env, Simulator.observe), actions)
        observations, _, terminated, truncated, info = self.env.step(own_actions)
        done = terminated | truncated
        gains = self._unless_reset(self._reward.of_step(terms, _step_info(info, done)), done)
        for i in np.flatnonzero(done) if "final_obs" in info else ():
            info["final_obs"][i] = spaces.observations(info["final_obs"][i][None])[0]
        rewards = gains / self.reward_scale
        return spaces.observations(observations), rewards, terminated, truncated, info


class VectorForecastAction(gym.vector.VectorActionWrapper):
    """What `ForecastAction` makes of a vector env. It has the same arguments."""

    def __init__(self, env: VectorEnv, reach: float = REACH) -> None:
        super().__init__(env)
        _check_kind(env)
        self.reach = number("reach", reach, 0)
        self._shape = (env.num_envs, _ask_simulators(env, _action_layout)[0].size)

    def actions(self, actions: Array) -> Array:
        """The envs' own actions for `actions`."""
        actions = _finite(actions, self._shape)
        return offset_bids(actions, _ask_simulators(self.env, _forecast_bids), self.reach)


class VectorBalanceAction(gym.vector.VectorActionWrapper):
    """What `BalanceAction` makes of a vector env."""

    def __init__(self, env: VectorEnv) -> None:
        super().__init__(env)
        _check_kind(env)
        self._layout = _ask_simulators(env, _action_layout)[0]

    def actions(self, actions: Array) -> Array:
        """The envs' own actions for `actions`."""
        return offset_actions(self._layout, actions, _ask_simulators(self.env, balancing_share))


def _check_kind(envs: VectorEnv) -> None:
    if not isinstance(envs.unwrapped, WindStorageVectorEnv | SyncVectorEnv | AsyncVectorEnv):
        raise ValueError(
            f"This wrapper takes a vector env from gym.make_vec, got {envs.unwrapped!r}. "
            "Wrap each single env instead."
        )


def _ask_simulators(envs: VectorEnv, question: Callable[[Simulator], Array]) -> Array:
    """The answers of the native env's one simulator, or of each single env's, as one array."""
    base: Any = envs.unwrapped
    if isinstance(base, WindStorageVectorEnv):
        return question(base.simulator)
    return np.concatenate(base.call("_ask_simulator", question))


def _bonus_weights(simulator: Simulator, price: float | str | None) -> Array:
    return Shaping(simulator, price).bonus_weights()


def _action_layout(simulator: Simulator) -> Array:
    return np.array([simulator.scenario.actions])


def _simulator(env: gym.Env[Any, Any]) -> Simulator:
    """A single env's present simulator. A reset with another scenario replaces it."""
    simulator = getattr(getattr(env, "unwrapped", None), "simulator", None)
    if not isinstance(simulator, Simulator):
        raise ValueError(
            f"This wrapper takes an env of this package, from gym.make or gym.make_vec, got "
            f"{env!r}. For Stable-Baselines3's make_vec_env, give it as wrapper_class."
        )
    return simulator


def _forecast_bids(simulator: Simulator) -> Array:
    return forecast_bids(simulator.scenario, simulator.observe())


def _finite(actions: Any, shape: tuple[int, ...]) -> Array:
    """`actions` as floats. Clipping would hide an infinity from the env, so it is refused here."""
    values = checked_action(actions, shape)
    if not np.isfinite(values).all():
        raise ValueError(f"An action must be finite, with no NaN or infinity, got {values}.")
    return values


def _step_info(info: dict[str, Any], done: Array) -> dict[str, Any]:
    """The `info` of the step that was taken, also for the envs that were reset in the same step."""
    final = info.get("final_info", {})
    keys = (key for key in final if key in info and isinstance(final[key], np.ndarray))
    return info | {key: np.where(done, final[key].T, info[key].T).T for key in keys}


def _units(simulator: Simulator) -> Array:
    scenario = simulator.scenario
    layout = scenario.observations
    return np.array([b"".join(x.tobytes() for x in (scenario.plant, layout.center, layout.scale))])


def _shared_scenario(envs: VectorEnv) -> Scenario:
    """The scenario of all the envs of a vector env."""
    if len(set(_ask_simulators(envs, _units))) > 1:
        raise ValueError("These envs differ in their scenario: give each to for_learning instead.")
    base: Any = envs.unwrapped
    is_native = isinstance(base, WindStorageVectorEnv)
    scenario: Scenario = base.scenario if is_native else base.call("scenario")[0]
    return scenario


def _with_scenario(options: dict[str, Any] | None, spaces: LearningSpaces) -> dict[str, Any] | None:
    """`options`, with any scenario as it has been loaded, so that it is not loaded twice."""
    if options is None or options.get("scenario") is None:
        return options
    return options | {"scenario": spaces.scenario}


def _boxes(spaces: LearningSpaces) -> tuple[gym.spaces.Box, gym.spaces.Box]:
    observations = gym.spaces.Box(-BOUND, BOUND, (len(spaces.observation_names),), np.float32)
    return observations, gym.spaces.Box(-1.0, 1.0, (len(spaces.action_names),), np.float32)


def _inner_layers(env: Any) -> Iterator[Any]:
    while env := getattr(env, "env", None):
        yield env


def _check_unaltered(env: Any, observations: Any, actions: Any, scenario: Scenario) -> None:
    """Refuse a `ForecastAction` around an env whose action or observation is not the env's own."""
    ours = ForecastAction | BalanceAction | VectorForecastAction | VectorBalanceAction
    is_altered = any(isinstance(layer, ours) for layer in _inner_layers(env))
    if is_altered or (observations, actions) != (
        scenario.observations.space(),
        scenario.actions.space(),
    ):
        raise ValueError(
            "for_learning needs the env's own action and observation, and a wrapper has changed "
            f"them in {env.env}. Apply for_learning first and just once, and other wrappers later."
        )
