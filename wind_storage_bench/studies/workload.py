"""A benchmark as tasks for the runner, and the way back from their results."""

import math
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import baselines
from baselines.policy import OWN_SEEDS
from baselines.uncertainty import mean_and_error
from wind_storage_bench.results.older_tables import completed
from wind_storage_bench.results.result import CEILING, INDEXES, REFERENCE, Result, seed_labels
from wind_storage_bench.running.replaying import Origin
from wind_storage_bench.running.runner import StudyError, TaskResults
from wind_storage_bench.running.study_folder import versions
from wind_storage_bench.running.tasks import Task
from wind_storage_bench.scoring.entrants import Entrant, prepare
from wind_storage_bench.scoring.identity import describe, fingerprint, own_signature, signature
from wind_storage_bench.scoring.lineup import Entry, name_of, training_seeds
from wind_storage_bench.scoring.measuring import MEASURED, Measure, chunks, score_chunk
from wind_storage_bench.scoring.overlaps import Weeks
from wind_storage_bench.studies.chosen_episodes import Episodes, chosen_episodes
from wind_storage_bench.studies.circumstances import can_speculate, market_of, warnings_about
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import whole

# The episodes on which another reference is set against the newsvendor, for the certified gain.
BOUND_EPISODES = range(OWN_SEEDS, OWN_SEEDS + 256)
Tables = dict[str, pd.DataFrame]


class Workload:
    """The work of one benchmark. Policies that do not suit the scenario are noted in `refused`.

    :param scenario: what to play
    :param entries: the policies by their labels
    :param episodes: how many to draw, or the episodes themselves
    :param seed: that of the first episode
    :param reference: what is played with no battery
    :param ceiling: also play the clairvoyant
    :param base: in a sweep or a sizing, the scenario of which this is a variation
    :param wear_price: what the entries plan with for each MWh discharged, and are never charged
    :param measure: what else to find out from each chunk of runs, for `measured`
    """

    def __init__(
        self,
        scenario: Scenario,
        entries: dict[str, Entry],
        episodes: Episodes,
        seed: int,
        reference: Entry,
        ceiling: bool,
        base: Scenario | None = None,
        wear_price: float = 0.0,
        measure: Measure | None = None,
    ) -> None:
        if reserved := {REFERENCE, CEILING} & set(entries):
            raise ValueError(f"The label {reserved.pop()!r} is reserved: choose another.")
        self.scenario = scenario
        self.seed = whole("seed", seed)
        self.base = base
        self._measure = measure
        _ = scenario.statistics  # a record then travels with its data, and workers need no disk
        self.episodes = chosen_episodes(scenario, episodes, self.seed)
        self.warnings = warnings_about(scenario)
        self.notes = list(dict.fromkeys([*self.warnings, *Extras(scenario.driver).notes(scenario)]))
        self.refused: dict[str, ValueError] = {}
        self.tasks: dict[str, Task] = {}
        self.origins: dict[str, Origin] = {}
        self._entrants: dict[str, dict[str, Entrant]] = {}  # by label, each seed's by its name
        self._keys: dict[str, list[list[str]]] = {}  # by label, each seed's tasks
        self._bound: dict[str, float] | None = None
        self._bound_keys: dict[str, list[list[str]]] = {}

        policies = {
            label: self._enter(label, entry, scenario, wear_price)
            for label, entry in entries.items()
        }
        # With the battery's other settings dropped too, the points of a sweep share these tasks.
        self._bare = scenario.without_battery().replace(power=math.inf, ramp=1.0)
        described = self._enter(REFERENCE, reference, self._bare)
        if REFERENCE in self.refused:
            raise ValueError(
                f"The reference cannot be played with no battery: {self.refused[REFERENCE]}"
            )
        if ceiling:
            self._enter(CEILING, "clairvoyant", scenario)
        self._forecast_keys = self._add_forecast_bidding() if can_speculate(scenario) else []
        self.study = {
            "kind": "benchmark",
            "scenario": describe(scenario),
            "policies": policies,
            "reference": described,
            "episodes": len(self.episodes.items),
            "seed": self.seed,
            "given": fingerprint(self.episodes.items) if self.episodes.are_given else None,
            "independent": self.episodes.independent,
        }
        counts = {label: len(self._keys.get(label, ())) for label in entries}
        if several := {label: count for label, count in counts.items() if count > 1}:
            self.study["training_seeds"] = several

    def _enter(self, label: str, entry: Entry, scenario: Scenario, wear_price: float = 0) -> str:
        """Add a policy's tasks, and return the text that identifies it."""
        # An object goes by its class here, whatever it calls itself.
        text = type(entry).__name__ if hasattr(entry, "predict") else name_of(entry)
        assumed = scenario
        if wear_price:
            assumed = scenario.replace(cycle_cost=scenario.cycle_cost + wear_price)
        try:
            entrants = [self._prepare(each, assumed) for each in training_seeds(entry)]
        except ValueError as error:
            self.refused[label] = error
            return text
        is_baseline = isinstance(entry, str) and entrants[0].baseline is not None
        if is_baseline:
            names = [text]  # so that the clairvoyant is never played twice
        else:
            labels = seed_labels(label, len(entrants)) if len(entrants) > 1 else [label]
            names = [f"{each} ({text})" for each in labels]
        if wear_price:
            names = [f"{name} at a wear price of {wear_price:g}" for name in names]
        self._entrants[label] = dict(zip(names, entrants, strict=True))
        self._keys[label] = [
            self._add_tasks(name, entrant, scenario, self.episodes.items, self.episodes.weeks)
            for name, entrant in self._entrants[label].items()
        ]
        if is_baseline:
            return text
        played = [(each.policy, each.wrap) if each.wrap else each.policy for each in entrants]
        return f"{text} #{fingerprint(played if len(played) > 1 else played[0])}"

    def _add_forecast_bidding(self) -> list[str]:
        """Add the yardstick of speculation, whose tasks are the reference's if that is the same."""
        name = "bid-forecast"
        try:
            entrant = prepare(name, self._bare, self.seed)
        except ValueError:  # it has no meaning under one of the scenario's rules
            return []
        return self._add_tasks(name, entrant, self._bare, self.episodes.items, self.episodes.weeks)

    def _prepare(self, entry: Entry, scenario: Scenario) -> Entrant:
        """Prepare a policy, and keep any warning about it as a note."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            entrant = prepare(entry, scenario, self.seed, self.base)
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
            if warning.category is UserWarning and str(warning.message) not in self.notes:
                self.notes.append(str(warning.message))
        return entrant

    def _add_tasks(
        self,
        name: str,
        entrant: Entrant,
        scenario: Scenario,
        episodes: Sequence[Episode | int],
        weeks: Weeks | None = None,
    ) -> list[str]:
        """Add a task for each chunk of the episodes, and return their keys."""
        lengths = [len(e) if isinstance(e, Episode) else scenario.steps for e in episodes]
        first_seed = self.seed if isinstance(episodes[0], Episode) else episodes[0]
        is_pooled = weeks is not None and len(episodes) > 1
        place = fingerprint(describe(scenario)) + (" by week" if is_pooled else "")
        keys = []
        for chunk in chunks(lengths):
            seed = first_seed + chunk.start
            keys.append(f"{name} from {seed} on {place}")
            self.tasks[keys[-1]] = partial(
                score_chunk,
                scenario,
                entrant,
                episodes[chunk.start : chunk.stop],
                seed,
                detailed=chunk.start == 0,
                weeks=weeks and weeks.of(chunk),
                # At each point of a sweep or a sizing they would fill the memory.
                every_step=len(episodes) == 1 and self.base is None,
                measure=self._measure,
            )
        # A baseline by its name is this package's code, and reads nothing but the scenario.
        is_sealed = entrant.baseline is not None and self.episodes.are_sealed
        behind = [own_signature(), None if is_sealed else [entrant, scenario.driver]]
        earlier = self.origins[name].keys if name in self.origins else []
        self.origins[name] = Origin([*earlier, *keys], signature(behind), is_sealed)
        return keys

    def add_bound(self, progress: bool) -> None:
        """Find the certified bound, which takes minutes unless it is in the cache.

        :param progress: report each round on standard error
        """
        if self.study["given"]:
            raise ValueError("The bound is on the scenario's own episodes, not on given ones.")
        bound = baselines.optimal_bound(self.scenario, progress=progress)
        self._bound = {"value": bound.value, "error": bound.error, "gain": bound.gain}
        if self.study["reference"] == "newsvendor":
            return
        # The bound's gain is over the newsvendor's expected score. The weather moves a score far
        # more than that gain, so another reference's lead is measured in pairs, on many episodes.
        newsvendor = {"newsvendor": prepare("newsvendor", self._bare, self.seed)}
        for role, entrants in (("newsvendor", newsvendor), (REFERENCE, self._entrants[REFERENCE])):
            self._bound_keys[role] = [
                self._add_tasks(name, entrant, self._bare, BOUND_EPISODES)
                for name, entrant in entrants.items()
            ]

    def result(self, done: TaskResults, command: str | None = None) -> Result:
        """Put the tasks' results together.

        :param done: what the runner made of `tasks`
        :param command: the command line that repeats the benchmark
        :return: the result, in which a policy with a failed task has no scores
        """
        failures = {label: str(error) for label, error in self.refused.items()}
        by_label: dict[str, Tables] = {}
        for label, seeds in self._keys.items():
            reasons = [done.failures[key] for keys in seeds for key in keys if key in done.failures]
            if reasons:
                failures[label] = reasons[0]
                continue
            played = [self._joined([done.results[key] for key in keys]) for keys in seeds]
            by_label[label] = _mean(played) if len(played) > 1 else played[0]
            if len(played) > 1:
                by_label |= zip(seed_labels(label, len(played)), played, strict=True)
        if not by_label:
            done.complete()
        tables = {}
        for name in INDEXES:
            if pieces := {label: own[name] for label, own in by_label.items() if name in own}:
                tables[name] = pd.concat(pieces, names=["policy"])
        bound = None if REFERENCE in failures else self._certified(done)
        return Result(
            self.study,
            tables,
            failures,
            self.notes,
            bound,
            versions(),
            command,
            warnings=self.warnings,
            market=market_of(self.scenario, self.episodes.items),
            forecast_bidding=self._forecast_bidding(done),
        )

    def _forecast_bidding(self, done: TaskResults) -> dict[str, float] | None:
        keys = self._forecast_keys
        if not keys or done.failures.keys() & keys:
            return None
        metrics = pd.concat([done.results[key]["metrics"] for key in keys])
        return {name: float(metrics[name].mean()) for name in ("score", "imbalance_energy")}

    def measured(self, done: TaskResults, label: str) -> list[Any]:
        """What `measure` found.

        :param done: what the runner made of `tasks`
        :param label: a policy's, or the reference's
        :return: its value for each chunk of each training seed; nothing unless all are there
        """
        found = [done.results.get(key, {}) for keys in self._keys.get(label, ()) for key in keys]
        is_whole = all(MEASURED in chunk for chunk in found)
        return [chunk[MEASURED] for chunk in found] if is_whole else []

    def _joined(self, found: list[Tables]) -> Tables:
        """One policy's tables, from those of its chunks."""
        found = [completed({n: chunk[n] for n in chunk if n != MEASURED}) for chunk in found]
        tables = {n: table.set_index(INDEXES[n]) for n, table in found[0].items() if n != "metrics"}
        metrics = pd.concat([chunk["metrics"] for chunk in found], ignore_index=True)
        tables["metrics"] = metrics.rename_axis("episode")
        if self.episodes.weeks is not None:
            total = np.sum([chunk["weekly"]["score"] for chunk in found], axis=0)
            weights = self.episodes.weights
            tables["weekly"] = tables["weekly"].assign(score=total / len(metrics), weight=weights)
        return tables

    def _certified(self, done: TaskResults) -> dict[str, float] | None:
        """The bound, with its gain over this study's reference."""
        if self._bound is None or not self._bound_keys:
            return self._bound

        def scores(keys: list[str]) -> pd.Series:
            for key in done.failures.keys() & keys:
                raise StudyError(f"The certified gain needs {key}: {done.failures[key]}")
            return pd.concat([done.results[key]["metrics"]["score"] for key in keys])

        means = {
            role: np.mean([scores(keys) for keys in seeds], axis=0)
            for role, seeds in self._bound_keys.items()
        }
        lead, error = mean_and_error(means[REFERENCE] - means["newsvendor"])
        return {
            "value": self._bound["value"],
            "error": math.hypot(self._bound["error"], error),
            "gain": self._bound["gain"] - lead,
        }


def _mean(seeds: list[Tables]) -> Tables:
    """The tables of an agent, from those of its training seeds."""
    means = {name: sum(seed[name] for seed in seeds) / len(seeds) for name in seeds[0]}
    return {**means, "dispatch": seeds[0]["dispatch"]}  # no policy ever made a mean of dispatches
