"""Playing a policy through whole episodes."""

import inspect
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from wind_storage_env.model.episode import ANCILLARY_PRICES, SERIES, Episode
from wind_storage_env.model.fields import LEDGER, OUTCOME_COLUMNS, PROFIT_PARTS, Paid, by_name
from wind_storage_env.model.reserve_prices import episode_prices
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.simulation.simulator import Simulator, checked_action
from wind_storage_env.support.checks import Array

if TYPE_CHECKING:
    import pandas as pd


class Predictor(Protocol):
    """Anything with Stable-Baselines3's `predict`."""

    def predict(
        self,
        observation: Any,
        state: Any = ...,
        episode_start: Any = ...,
        deterministic: bool = ...,
    ) -> tuple[Any, Any]: ...


PREDICT_OPTIONS = ("state", "episode_start", "deterministic")
PREDICT_REMEDY = (
    "Give it Stable-Baselines3's predict(observation, state, episode_start, deterministic), which "
    "returns the action and the state. A benchmark also takes a plain function from one "
    "observation to its action."
)


class _PlainPredictor:
    """A model whose `predict` lacks some of `PREDICT_OPTIONS`, as in scikit-learn or d3rlpy.

    Such a model may take batches only, and may return the action with no state.
    """

    def __init__(self, model: Any, options: set[str], shape: tuple[int, ...]) -> None:
        self._model = model
        self._options = options
        self._shape = shape
        self._needs_batch: bool | None = None  # the first call finds out

    def predict(self, observation: Any, *_: Any, **options: Any) -> tuple[Any, Any]:
        options = {name: value for name, value in options.items() if name in self._options}
        if self._needs_batch is not None:
            return self._call(observation, self._needs_batch, options)
        errors = []
        for needs_batch in (False, True):
            try:
                result = self._call(observation, needs_batch, options)
            except Exception as error:
                errors.append(error)
            else:
                self._needs_batch = needs_batch
                return result
        raise ValueError(
            f"{type(self._model).__name__}.predict gives no action for one observation "
            f"({errors[0]!r}), nor for a batch of one ({errors[1]!r}). {PREDICT_REMEDY}"
        ) from errors[0]

    def _call(self, observation: Any, as_batch: bool, options: dict[str, Any]) -> tuple[Any, Any]:
        result = self._model.predict(observation[None] if as_batch else observation, **options)
        is_pair = isinstance(result, tuple) and len(result) == 2
        # A pair of plain numbers is an action of two entries.
        has_state = is_pair and (result[1] is None or np.ndim(result[0]) > 0)
        action, state = result if has_state else (result, None)
        return np.reshape(action, self._shape), state


@dataclass(frozen=True)
class _OpenPredictor:
    """A model whose `predict` takes any keyword, and so does not show whether it knows ours."""

    model: Any

    def predict(self, observation: Any, *_: Any, **options: Any) -> tuple[Any, Any]:
        try:
            result = self.model.predict(observation, **options)
        except TypeError as error:
            if not any(repr(name) in str(error) for name in PREDICT_OPTIONS):
                raise
            name = type(self.model).__name__
            raise ValueError(f"{name}.predict failed with {error!r}. {PREDICT_REMEDY}") from error
        return (result, None) if isinstance(result, np.ndarray) else result


def as_predictor(policy: Any, shape: tuple[int, ...]) -> Predictor:
    """Adapt an object's `predict` to Stable-Baselines3's, if it differs.

    :param policy: it has a `predict` method
    :param shape: of the action, or of the batch of actions, that each call must give
    :return: the policy itself, or an adapter
    """
    try:
        parameters = inspect.signature(policy.predict).parameters
    except ValueError:  # compiled code may have no signature
        return _OpenPredictor(policy)
    first, *others = parameters or [""]
    options = set(others).intersection(PREDICT_OPTIONS)
    if len(options) == len(PREDICT_OPTIONS):
        return policy
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    if takes_any and first != "state":  # many call the observation that
        return _OpenPredictor(policy)
    return _PlainPredictor(policy, options, shape)


@dataclass(frozen=True, eq=False)
class Run:
    """One episode as a policy ran it.

    :param scenario: the rules that it ran under
    :param episode: the wind and the prices
    :param steps: each entry of `info`, as an array over time. Those of the rules that the scenario
        does not use are there too, as zeros.
    :param seconds_per_decision: the policy's own time, without the env's
    """

    scenario: Scenario
    episode: Episode
    steps: dict[str, Array]
    seconds_per_decision: float

    @property
    def discounts(self) -> Array:
        """The weight of each step in the score."""
        return self.scenario.discount ** np.arange(len(self.episode))

    @property
    def score(self) -> float:
        """The discounted sum of the profits."""
        return float((self.discounts * self.steps["profit"]).sum())

    def by_delivery(self) -> dict[str, Array]:
        """The profit of each step, with what was paid at a gate moved to the step that it is for.

        :return: "profit" and each of its parts, undiscounted. Their sums are those of `steps`.
        """
        parts = {name: self.steps[name] for name in PROFIT_PARTS}
        for part in LEDGER:
            if part.paid is Paid.AT_GATE:
                parts[part.name] = _EARNED_BY_DELIVERY[part.name](self)
        profit = np.sum([sign * parts[name] for name, sign in PROFIT_PARTS.items()], 0)
        return {"profit": profit, **parts}

    def to_frame(self) -> "pd.DataFrame":
        """A row for each step: the episode's series, the action carried out, and the profit.

        Where a gate signs several contracts, `contract` is their sum, and `due` shows each at its
        delivery. A stretch of a record has a `time` column in UTC.

        :return: the table, indexed by step
        """
        import pandas as pd

        series = {name: getattr(self.episode, name) for name in SERIES}
        for name in ANCILLARY_PRICES if self.scenario.ancillary_limit else ():
            if (prices := getattr(self.episode, name)) is not None:
                series[name] = prices
        unused = set(OUTCOME_COLUMNS).difference(self.scenario.info_keys)
        simulated = {name: values for name, values in self.steps.items() if name not in unused}
        frame = pd.DataFrame(series | simulated).rename_axis("step")
        times = self.episode.step_starts(self.scenario.step_hours)
        if times is not None:
            frame.insert(0, "time", pd.DatetimeIndex(times, tz="UTC").as_unit("ns"))
        return frame


def _reserve_revenue(run: Run) -> Array:
    sold = np.array([run.steps["up_sold"], run.steps["down_sold"]])
    return (sold * episode_prices(run.scenario, run.episode)).sum(0) * run.scenario.step_hours


# For each part of the profit that is paid at a gate, what each delivery step earns of it.
_EARNED_BY_DELIVERY: dict[str, Callable[[Run], Array]] = {
    "forward_revenue": lambda run: run.steps["due"] * run.episode.forward_price,
    "ancillary_revenue": _reserve_revenue,
}


def rollout(
    scenario: ScenarioLike,
    policy: Predictor,
    episode: Episode | None = None,
    *,
    seed: int | None = None,
) -> Run:
    """Simulate a policy for one episode.

    >>> import baselines
    >>> import wind_storage_env as ws
    >>> scenario = ws.load_scenario("pjm-blocks", episode_steps=20)
    >>> run = ws.rollout(scenario, baselines.make("small-battery", scenario), seed=0)
    >>> round(run.score), len(run.to_frame())
    (169247, 20)

    :param scenario: a built-in name, a TOML file or a `Scenario`
    :param policy: anything with Stable-Baselines3's `predict`, or with a `predict` that maps
        observations to actions alone. A baseline or an agent that was made for a scenario with
        other units is rebuilt for this one, by its `for_scenario`.
    :param episode: the episode to simulate
    :param seed: in place of `episode`: simulate the scenario's episode for this seed
    :return: what happened in each step, and the score
    """
    scenario = load_scenario(scenario)
    if episode is not None and seed is not None:
        raise ValueError("Give rollout an episode or a seed, not both.")
    episode = scenario.sample(seed) if episode is None else episode
    return simulate(scenario, _in_units_of(scenario, policy), [episode], batched=False)[0]


def _in_units_of(scenario: Scenario, policy: Any) -> Predictor:
    """`policy`, rebuilt if it would misread this scenario's observations or mis-scale its actions.

    One that merely assumes other rules, such as an ideal battery, runs as it is.
    """
    own = getattr(policy, "scenario", None)
    fits = isinstance(own, Scenario) and _units(own) == _units(scenario)
    if fits or not hasattr(policy, "for_scenario"):
        return policy
    return policy.for_scenario(scenario)


def _units(scenario: Scenario) -> tuple[Any, ...]:
    layout = scenario.observations
    scaling = (layout.center.tolist(), layout.scale.tolist())
    ranges = (scenario.contract_range, scenario.capacity, scenario.ancillary_limit)
    offer_block = scenario.ancillary_block if scenario.ancillary_limit else None
    return layout.names, scaling, scenario.timeline, ranges, offer_block


def simulate(
    scenario: Scenario, policy: Predictor, episodes: Sequence[Episode], batched: bool = True
) -> list[Run]:
    """Play episodes of one length side by side.

    :param scenario: the rules
    :param policy: anything with Stable-Baselines3's `predict`
    :param episodes: one for each run
    :param batched: false gives the policy the one episode's observations with no batch axis
    :return: a run for each episode
    """
    if not callable(getattr(policy, "predict", None)):
        raise ValueError(
            f"A policy needs Stable-Baselines3's predict method, got {policy!r}. "
            "For a baseline, use baselines.make(name, scenario)."
        )
    size = len(episodes)
    simulator = Simulator(scenario, size, scenario.lead + 1)
    simulator.load(np.arange(size), episodes)
    if len({len(episode) for episode in episodes}) > 1:
        raise ValueError("Episodes that are simulated side by side must have one length.")
    steps = len(episodes[0])
    outcomes = np.empty((steps, *simulator.outcome_shape))  # by step, episode and column
    shape = simulator.actions.shape if batched else simulator.actions.shape[1:]
    predictor = as_predictor(policy, shape)

    start = time.perf_counter()
    if foresee := getattr(policy, "foresee", None):  # the clairvoyant alone has this method
        foresee(episodes)
    seconds = time.perf_counter() - start
    observations = simulator.observe()
    state = None
    for t in range(steps):
        start = time.perf_counter()
        actions, state = predictor.predict(
            observations if batched else observations[0],
            state=state,
            episode_start=np.zeros(size, bool) if t else np.ones(size, bool),
            deterministic=True,
        )
        seconds += time.perf_counter() - start
        simulator.actions[:] = checked_action(actions, shape)
        observations = np.empty_like(observations)  # a policy may keep the one that it was shown
        simulator.advance(observations, outcomes[t])
    by_column = np.ascontiguousarray(outcomes.T)  # so that each series lies together
    columns = by_name(np.moveaxis(by_column, 0, -1))
    names = dict.fromkeys(["contract", *OUTCOME_COLUMNS])  # the decision comes first
    del names["reward"]
    return [
        Run(scenario, episode, {name: columns[name][i] for name in names}, seconds / (size * steps))
        for i, episode in enumerate(episodes)
    ]
