"""The certified bound of a benchmark: its gain over the reference, and each policy's gap to it."""

import math

import numpy as np
import pandas as pd
from scipy.special import stdtrit

import baselines
from baselines.bounds.certified import REPEATS
from baselines.policy import OWN_SEEDS
from baselines.statistics import mean_and_error
from wind_storage_bench.running.runner import StudyError, TaskResults
from wind_storage_bench.selection.policy_loading import PreparedPolicy, prepare
from wind_storage_bench.studies.tasks import SimulationTasks
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

# The episodes on which another reference is set against the newsvendor, for the certified gain.
LEAD_SEEDS = range(OWN_SEEDS, OWN_SEEDS + 256)
# SDDP's error is measured on a few passes, so its 95% interval is this many errors either way.
SDDP_ERRORS = float(stdtrit(REPEATS - 1, 0.975))


class Certificate:
    """A scenario's bound, and the tasks that set it beside a benchmark's scores.

    A penalty's bound has a value on each episode, with which a policy's score is paired. SDDP's
    has none, and is paired through the newsvendor with no battery, whose expected score is known.

    :param scenario: the benchmark's
    :param bare: the same with no battery
    :param simulations: the benchmark's tasks, to which this adds its own
    :param progress: report the search for the bound on standard error
    """

    def __init__(
        self, scenario: Scenario, bare: Scenario, simulations: SimulationTasks, progress: bool
    ) -> None:
        if simulations.episodes.are_given:
            raise ValueError("The bound is on the scenario's own episodes, not on given ones.")
        self._bound = baselines.optimal_bound(scenario, progress=progress)
        self.penalty = self._bound.penalty
        self._bare = bare
        self._simulations = simulations
        self._newsvendor = prepare("newsvendor", bare, simulations.seed)
        self._lead_keys: tuple[list[list[str]], list[str]] | None = None
        if self.penalty is None:
            self._keys = simulations.add("newsvendor", self._newsvendor, bare)
        else:
            self.penalty.scores(
                simulations.episodes.items[-1:]
            )  # it refuses the seeds of its own fit
            self._keys = simulations.add_penalised(self.penalty)

    def compare(self, reference: dict[str, PreparedPolicy]) -> None:
        """Add the tasks that measure another reference's lead over the newsvendor.

        The weather moves a score far more than the bound's gain, so that lead is measured in pairs
        and on many episodes.

        :param reference: each of its training seeds, by the name of its tasks
        """
        own = [
            self._simulations.add(name, prepared, self._bare, seeds=LEAD_SEEDS)
            for name, prepared in reference.items()
        ]
        newsvendor = self._simulations.add(
            "newsvendor", self._newsvendor, self._bare, seeds=LEAD_SEEDS
        )
        self._lead_keys = own, newsvendor

    def figures(self, done: TaskResults) -> dict[str, float]:
        """The bound, as `Result.bound` has it.

        :param done: what the runner made of the tasks
        :return: its `value`, its `gain` over the reference and that gain's `error`; and its
            `margin`, where the gaps do not hold that error
        """
        bound = self._bound
        figures = {"value": bound.value, "error": bound.gain_error, "gain": bound.gain}
        if self.penalty is None:
            figures["margin"] = SDDP_ERRORS * bound.gain_error
        if self._lead_keys:
            own, newsvendor = self._lead_keys
            reference = np.mean([_scores(done, keys) for keys in own], axis=0)
            lead, error = mean_and_error(reference - _scores(done, newsvendor))
            figures["gain"] -= lead
            figures["error"] = math.hypot(bound.gain_error, error)
        return figures

    def with_gaps(self, metrics: pd.DataFrame, done: TaskResults) -> pd.DataFrame:
        """Add a policy's gap on each episode, whose expectation is the bound less the policy's.

        :param metrics: the policy's, with a row for each episode
        :param done: what the runner made of the tasks
        :return: the same with a `gap`, and without the `charge` that went into it
        """
        paired = _scores(done, self._keys)
        if self.penalty is None:
            return metrics.assign(gap=paired + self._bound.gain - metrics["score"])
        # The policy's own charge has mean zero, and takes its luck out of the gap.
        gaps = paired - (metrics["score"] - metrics["charge"])
        return metrics.assign(gap=gaps).drop(columns="charge")


def _scores(done: TaskResults, keys: list[str]) -> Array:
    for key in done.failures.keys() & keys:
        raise StudyError(f"The certified bound needs {key}: {done.failures[key]}")
    return np.concatenate([done.results[key]["metrics"]["score"] for key in keys])
