"""Running a user's `predict` on batches where that is right, and otherwise one at a time."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wind_storage_bench.running.tasks import reason
from wind_storage_bench.scoring.through_wrappers import check_action
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.playing import Predictor, Run, as_predictor, play

TOLERANCE = 1e-4  # of the largest profit in a step: float32 rounds a batch and a row differently


@dataclass(frozen=True)
class _Checked:
    """A policy for one episode at a time, whose actions are held to the env's space."""

    policy: Predictor
    size: int

    def predict(self, observation: Any, *more: Any, **options: Any) -> tuple[Any, Any]:
        action, state = self.policy.predict(observation, *more, **options)
        check_action(action, self.size)
        return np.reshape(action, (*observation.shape[:-1], self.size)), state


def play_singly(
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
    return [play(scenario, checked, [episode], batched=in_rows)[0] for episode in episodes]


def play_untested(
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
            runs = play(scenario, fresh(), episodes)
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
        return play_singly(scenario, fresh(), episodes)
    except Exception as single:
        try:
            return play_singly(scenario, fresh(), episodes, in_rows=True)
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
