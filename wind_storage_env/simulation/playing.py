"""Playing a policy through whole episodes."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from wind_storage_env.model.episode import SERIES, Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.simulation.simulator import Simulator, checked_action
from wind_storage_env.simulation.stepping import CONTRACTS, INFO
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


@dataclass(frozen=True, eq=False)
class Run:
    """One episode as a policy played it. `steps` has each entry of `info` as an array over time."""

    scenario: Scenario
    episode: Episode
    steps: dict[str, Array]
    seconds_per_decision: float

    @property
    def discounts(self) -> Array:
        return self.scenario.discount ** np.arange(len(self.episode))

    @property
    def score(self) -> float:
        """The discounted sum of the profits."""
        return float((self.discounts * self.steps["profit"]).sum())

    def to_frame(self) -> "pd.DataFrame":
        """A row for each step: the episode's series, the action carried out, and the profit.

        Where a gate signs several contracts, `contract` is their sum, and `due` shows each at its
        delivery. A stretch of a record has a `time` column in UTC.
        """
        import pandas as pd

        series = {name: getattr(self.episode, name) for name in SERIES}
        frame = pd.DataFrame({**series, **self.steps}).rename_axis("step")
        if self.episode.start is not None:
            since = pd.to_timedelta(np.rint(frame.index * self.scenario.step_hours * 3600), "s")
            frame.insert(0, "time", pd.Timestamp(self.episode.start, tz="UTC") + since)
        return frame


def rollout(
    scenario: ScenarioLike,
    policy: Predictor,
    episode: Episode | None = None,
    *,
    seed: int | None = None,
) -> Run:
    """Play `policy` through `episode`, or through the scenario's episode for `seed`."""
    scenario = load_scenario(scenario)
    if episode is not None and seed is not None:
        raise ValueError("Give rollout an episode or a seed, not both.")
    episode = scenario.sample(seed) if episode is None else episode
    return play(scenario, policy, [episode], batched=False)[0]


def play(
    scenario: Scenario, policy: Predictor, episodes: Sequence[Episode], batched: bool = True
) -> list[Run]:
    """Play episodes of one length side by side."""
    if not callable(getattr(policy, "predict", None)):
        raise ValueError(
            f"A policy needs Stable-Baselines3's predict method, got {policy!r}. "
            "For a baseline, use baselines.make(name, scenario)."
        )
    size = len(episodes)
    simulator = Simulator(scenario, size, scenario.lead + 1)
    simulator.load(np.arange(size), episodes)
    if len({len(episode) for episode in episodes}) > 1:
        raise ValueError("Episodes that are played side by side must have one length.")
    outcomes = np.empty((len(INFO) + 1, size, len(episodes[0])))
    shape = simulator.actions.shape[not batched :]

    start = time.perf_counter()
    if foresee := getattr(policy, "foresee", None):  # the clairvoyant alone has this method
        foresee(episodes)
    seconds = time.perf_counter() - start
    observations, state = simulator.observe(), None
    for t in range(outcomes.shape[2]):
        start = time.perf_counter()
        actions, state = policy.predict(
            observations if batched else observations[0],
            state=state,
            episode_start=np.full(size, t == 0),
            deterministic=True,
        )
        seconds += time.perf_counter() - start
        observations, outcome, _ = simulator.step(checked_action(actions, shape).reshape(size, -1))
        outcomes[0, :, t], outcomes[1:, :, t] = (
            outcome[:, CONTRACTS:].sum(1),
            outcome[:, 1:CONTRACTS].T,
        )
    each = seconds / outcomes[0].size
    return [
        Run(scenario, episode, dict(zip(("contract", *INFO), outcomes[:, i], strict=True)), each)
        for i, episode in enumerate(episodes)
    ]
