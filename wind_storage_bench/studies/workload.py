"""A benchmark as tasks for the runner, and the way back from their results."""

import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import baselines
from wind_storage_bench.results.result import CEILING, INDEXES, REFERENCE, Result
from wind_storage_bench.running.runner import TaskResults
from wind_storage_bench.running.study_folder import versions
from wind_storage_bench.running.tasks import Task
from wind_storage_bench.scoring.entrants import Entrant, Entry, prepare
from wind_storage_bench.scoring.identity import describe, fingerprint
from wind_storage_bench.scoring.measuring import chunks, score_chunk
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import whole

MAX_EPISODES = 1_000_000
Episodes = int | Episode | Sequence[Episode]


class Workload:
    """The work of one benchmark. Policies that do not suit the scenario are noted in `refused`."""

    def __init__(
        self,
        scenario: Scenario,
        entries: dict[str, Entry],
        episodes: Episodes,
        seed: int,
        reference: Entry,
        ceiling: bool,
    ) -> None:
        if reserved := {REFERENCE, CEILING} & set(entries):
            raise ValueError(f"The label {reserved.pop()!r} is reserved: choose another.")
        self.scenario = scenario
        self.seed = whole("seed", seed)
        _ = scenario.statistics  # a record then travels with its data, and workers need no disk
        self.notes = list(getattr(scenario.driver, "notes", lambda _: [])(scenario))
        self.episodes = self._episodes(episodes)
        self.refused: dict[str, ValueError] = {}
        self.tasks: dict[str, Task] = {}
        self.keys: dict[str, list[str]] = {}
        self.bound: dict[str, float] | None = None

        policies = {label: self._enter(label, entry, scenario) for label, entry in entries.items()}
        # With the battery's other settings dropped too, the points of a sweep share these tasks.
        bare = scenario.without_battery().replace(power=float("inf"), ramp=1.0)
        described = self._enter(REFERENCE, reference, bare)
        if REFERENCE in self.refused:
            raise ValueError(f"The reference cannot be played: {self.refused[REFERENCE]}")
        if ceiling:
            self._enter(CEILING, "clairvoyant", scenario)

        given = isinstance(self.episodes[0], Episode)
        independent = len(self.episodes)
        if hasattr(scenario.driver, "length") and not given:
            independent = min(
                independent, max(scenario.driver.length(scenario) // scenario.steps, 2)
            )
        self.study = {
            "kind": "benchmark",
            "scenario": describe(scenario),
            "policies": policies,
            "reference": described,
            "episodes": len(self.episodes),
            "seed": self.seed,
            "given": fingerprint(self.episodes) if given else None,
            "independent": independent,
        }

    def _episodes(self, episodes: Episodes) -> Sequence[Any]:
        """The episodes that were given, or the seeds of those to draw."""
        if isinstance(episodes, Episode):
            episodes = [episodes]
        if isinstance(episodes, list | tuple):
            if not episodes or not all(isinstance(episode, Episode) for episode in episodes):
                raise ValueError("episodes must be a number, or a list of one or more Episodes.")
            self.scenario.check_length(min(map(len, episodes)))
            return list(episodes)
        count = whole("episodes", episodes, 1, MAX_EPISODES)
        if self.scenario.episode_steps is None:
            count = 1
            self.notes.append(f"A backtest: one episode of all {self.scenario.steps:,} steps.")
        return range(self.seed, self.seed + count)

    def _enter(self, label: str, entry: Entry, scenario: Scenario) -> str:
        """Add a policy's tasks, and return the text that identifies it."""
        named = isinstance(entry, str | Path)
        text = str(entry) if named else type(entry).__name__
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                entrant = prepare(entry, scenario, self.seed)
        except ValueError as error:
            self.refused[label] = error
            return text
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
            if warning.category is UserWarning and str(warning.message) not in self.notes:
                self.notes.append(str(warning.message))
        # A baseline's tasks go by its name, so that the clairvoyant is never played twice.
        self._add_tasks(label, text if entrant.baseline else f"{label} ({text})", entrant, scenario)
        return text if entrant.baseline else f"{text} #{fingerprint(entrant.policy)}"

    def _add_tasks(self, label: str, name: str, entrant: Entrant, scenario: Scenario) -> None:
        lengths = [len(e) if isinstance(e, Episode) else scenario.steps for e in self.episodes]
        place = fingerprint(describe(scenario))
        self.keys[label] = []
        for chunk in chunks(lengths):
            seed = self.seed + chunk.start
            episodes = self.episodes[chunk.start : chunk.stop]
            key = f"{name} from {seed} on {place}"
            self.tasks[key] = partial(
                score_chunk, scenario, entrant, episodes, seed, not chunk.start
            )
            self.keys[label].append(key)

    def add_bound(self, progress: bool) -> None:
        """Find the certified bound, which takes minutes unless it is in the cache."""
        if self.study["given"]:
            raise ValueError("The bound is on the scenario's own episodes, not on given ones.")
        bound = baselines.optimal_bound(self.scenario, progress=progress)
        self.bound = {name: float(getattr(bound, name)) for name in ("value", "error", "gain")}

    def result(self, outcome: TaskResults, command: str | None = None) -> Result:
        failures = {label: str(error) for label, error in self.refused.items()}
        pieces: dict[str, dict[str, pd.DataFrame]] = {name: {} for name in INDEXES}
        for label, keys in self.keys.items():
            if reasons := [outcome.failures[key] for key in keys if key in outcome.failures]:
                failures[label] = reasons[0]
                continue
            found = [outcome.results[key] for key in keys]
            metrics = pd.concat([tables["metrics"] for tables in found], ignore_index=True)
            tables = {**found[0], "metrics": metrics.rename_axis("episode").reset_index()}
            for name, table in tables.items():
                pieces[name][label] = table.set_index(INDEXES[name])
        if not pieces["metrics"]:
            outcome.complete()
        joined = {name: pd.concat(p, names=["policy"]) for name, p in pieces.items() if p}
        bound = self.bound
        if bound and self.study["reference"] != "newsvendor" and REFERENCE not in failures:
            # The bound's own gain is over the newsvendor.
            bound = {**bound, "gain": bound["value"] - joined["metrics"]["score"][REFERENCE].mean()}
        return Result(self.study, joined, failures, self.notes, bound, versions(), command)
