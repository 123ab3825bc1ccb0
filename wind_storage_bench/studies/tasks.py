"""The tasks in which policies run a benchmark's episodes, each under the key that names it."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from baselines import Penalty
from wind_storage_bench.measuring.metrics import Measure, chunks, score_chunk
from wind_storage_bench.measuring.perfect_trading import measure_perfect
from wind_storage_bench.running.study_folder import Origin
from wind_storage_bench.running.tasks import Task
from wind_storage_bench.selection.episodes import ChosenEpisodes
from wind_storage_bench.selection.identity import describe, fingerprint, own_signature, signature
from wind_storage_bench.selection.policy_loading import PreparedPolicy
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.scenario import Scenario


class SimulationTasks:
    """A benchmark's `tasks` by their keys, and by name the `origins` that they come from.

    :param episodes: the benchmark's
    :param seed: that of the first
    :param every_step: keep a table of the steps, if there is only one episode
    :param measure: what else to find out from each chunk of runs
    """

    def __init__(
        self, episodes: ChosenEpisodes, seed: int, every_step: bool, measure: Measure | None
    ) -> None:
        self.episodes = episodes
        self.seed = seed
        self._every_step = every_step
        self._measure = measure
        self.tasks: dict[str, Task] = {}
        self.origins: dict[str, Origin] = {}

    def add(
        self,
        name: str,
        prepared: PreparedPolicy,
        scenario: Scenario,
        *,
        seeds: range | None = None,
        penalty: Penalty | None = None,
    ) -> list[str]:
        """Add a task for each chunk of the episodes.

        :param name: the policy's. Tasks of one name on one scenario are the same tasks.
        :param prepared: the policy
        :param scenario: what it runs on
        :param seeds: of other episodes than the benchmark's
        :param penalty: the bound's, to charge each run with
        :return: the tasks' keys
        """
        episodes = seeds or self.episodes.items
        weeks = None if seeds else self.episodes.weeks
        first_seed = seeds.start if seeds else self.seed
        place = fingerprint(describe(scenario))
        if weeks is not None and len(episodes) > 1:
            place += " by week"
        if penalty is not None:
            place += f" under the penalty {penalty.digest}"
        lengths = [len(e) if isinstance(e, Episode) else scenario.steps for e in episodes]
        tasks: dict[str, Task] = {}
        for chunk in chunks(lengths):
            seed = first_seed + chunk.start
            tasks[f"{name} from {seed} on {place}"] = partial(
                score_chunk,
                scenario,
                prepared,
                episodes[chunk.start : chunk.stop],
                seed,
                detailed=chunk.start == 0,
                weeks=weeks and weeks.of(chunk),
                every_step=self._every_step and len(episodes) == 1,
                measure=self._measure,
                penalty=penalty,
            )
        # A baseline by its name is this package's code, and reads nothing but the scenario.
        is_sealed = prepared.baseline is not None and self.episodes.are_sealed
        return self._keep(name, tasks, None if is_sealed else [prepared, scenario.driver])

    def add_penalised(self, penalty: Penalty) -> list[str]:
        """Add the tasks of the penalised clairvoyant, of which each gives only its scores.

        :param penalty: the bound's
        :return: the tasks' keys
        """
        name = "the penalised clairvoyant"
        scenario = penalty.scenario
        seeds = self.episodes.items
        place = f"{fingerprint(describe(scenario))} under the penalty {penalty.digest}"
        tasks: dict[str, Task] = {
            f"{name} from {seeds[chunk.start]} on {place}": partial(
                _penalised_scores, penalty, seeds[chunk.start : chunk.stop]
            )
            for chunk in chunks([scenario.steps] * len(seeds))
        }
        return self._keep(name, tasks, None if self.episodes.are_sealed else [scenario.driver])

    def add_perfect(self, scenario: Scenario, max_cycles: float | None = None) -> list[str]:
        """Add the tasks of perfect day-ahead trading.

        :param scenario: with the battery
        :param max_cycles: a limit on the full cycles in a day, if any
        :return: the tasks' keys
        """
        name = "perfect day-ahead trading" + (f" in {max_cycles} cycles" if max_cycles else "")
        episodes = self.episodes.items
        place = fingerprint(describe(scenario))
        lengths = [len(e) if isinstance(e, Episode) else scenario.steps for e in episodes]
        tasks: dict[str, Task] = {
            f"{name} from {self.seed + chunk.start} on {place}": partial(
                measure_perfect, scenario, episodes[chunk.start : chunk.stop], max_cycles
            )
            for chunk in chunks(lengths)
        }
        return self._keep(name, tasks, None if self.episodes.are_sealed else [scenario.driver])

    def _keep(self, name: str, tasks: dict[str, Task], foreign: list[Any] | None) -> list[str]:
        """Add tasks, with whatever they depend on besides this package's code."""
        self.tasks.update(tasks)
        earlier = self.origins[name].keys if name in self.origins else []
        behind = signature([own_signature(), foreign])
        self.origins[name] = Origin([*earlier, *tasks], behind, sealed=foreign is None)
        return list(tasks)


def _penalised_scores(penalty: Penalty, seeds: Sequence[int]) -> dict[str, Any]:
    return {"metrics": {"score": penalty.scores(seeds)}}
