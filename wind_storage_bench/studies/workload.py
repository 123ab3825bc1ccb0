"""A benchmark as tasks for the runner, and the way back from their results."""

import math
import warnings
from typing import Any

import numpy as np
import pandas as pd

from wind_storage_bench.results.labels import CEILING, REFERENCE, seed_labels
from wind_storage_bench.results.older_tables import completed
from wind_storage_bench.results.result import INDEXES, Result
from wind_storage_bench.running.runner import TaskResults
from wind_storage_bench.running.study_folder import versions
from wind_storage_bench.scoring.entrants import Entrant, prepare
from wind_storage_bench.scoring.identity import describe, fingerprint
from wind_storage_bench.scoring.lineup import Entry, name_of, training_seeds
from wind_storage_bench.scoring.measuring import MEASURED, Measure
from wind_storage_bench.studies.certificate import Certificate
from wind_storage_bench.studies.chosen_episodes import Episodes, chosen_episodes
from wind_storage_bench.studies.circumstances import can_speculate, market_of, warnings_about
from wind_storage_bench.studies.plays import Plays
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import whole

Tables = dict[str, pd.DataFrame]


class Workload:
    """The work of one benchmark. Policies that do not suit the scenario are noted in `refused`.

    :param scenario: what to simulate
    :param entries: the policies by their labels
    :param episodes: how many to draw, or the episodes themselves
    :param seed: that of the first episode
    :param reference: what is run with no battery
    :param ceiling: also run the clairvoyant
    :param base: in a sweep or a sizing, the scenario of which this is a variation
    :param wear_price: what the entries plan with for each MWh discharged, and are never charged
    :param measure: what else to find out from each chunk of runs, for `measured`
    :param bound: find the certified bound, which may take minutes, and each policy's gap to it
    :param progress: report the search for that bound on standard error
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
        bound: bool = False,
        progress: bool = False,
    ) -> None:
        if reserved := {REFERENCE, CEILING} & set(entries):
            raise ValueError(f"The label {reserved.pop()!r} is reserved: choose another.")
        self.scenario = scenario
        self.seed = whole("seed", seed)
        self.base = base
        _ = scenario.statistics  # a record then travels with its data, and workers need no disk
        self.episodes = chosen_episodes(scenario, episodes, self.seed)
        self.warnings = warnings_about(scenario, self.episodes.items)
        self.notes = list(dict.fromkeys([*self.warnings, *Extras(scenario.driver).notes(scenario)]))
        self.refused: dict[str, ValueError] = {}
        self._entrants: dict[str, dict[str, Entrant]] = {}  # by label, each seed's by its name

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

        # At each point of a sweep or a sizing, a table of every step would fill the memory.
        plays = Plays(self.episodes, self.seed, every_step=base is None, measure=measure)
        self.tasks = plays.tasks
        self.origins = plays.origins
        # A policy that was refused is reported before the bound takes its minutes.
        is_hopeless = base is None and bool(self.refused)
        self._certificate = None
        if bound and not is_hopeless:
            self._certificate = Certificate(scenario, self._bare, plays, progress)
            if described != "newsvendor":
                self._certificate.compare(self._entrants[REFERENCE])
        self._keys = {label: self._add_tasks(plays, label) for label in self._entrants}
        self._forecast_keys = self._add_forecast_bidding(plays) if can_speculate(scenario) else []
        self.study: dict[str, Any] = {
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
        """Prepare a policy, and return the text that identifies it."""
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
            names = [text]  # so that the clairvoyant is never run twice
        else:
            labels = seed_labels(label, len(entrants)) if len(entrants) > 1 else [label]
            names = [f"{each} ({text})" for each in labels]
        if wear_price:
            names = [f"{name} at a wear price of {wear_price:g}" for name in names]
        self._entrants[label] = dict(zip(names, entrants, strict=True))
        if is_baseline:
            return text
        played = [(each.policy, each.wrap) if each.wrap else each.policy for each in entrants]
        return f"{text} #{fingerprint(played if len(played) > 1 else played[0])}"

    def _add_tasks(self, plays: Plays, label: str) -> list[list[str]]:
        """Add a policy's tasks, and return their keys for each of its training seeds."""
        scenario = self._bare if label == REFERENCE else self.scenario
        penalty = self._certificate.penalty if self._certificate and self._is_bound(label) else None
        return [
            plays.add(name, entrant, scenario, penalty=penalty)
            for name, entrant in self._entrants[label].items()
        ]

    def _is_bound(self, label: str) -> bool:
        """Whether the certified bound is about a policy: it has the battery, and no foresight."""
        policies = [entrant.policy for entrant in self._entrants[label].values()]
        return label != REFERENCE and not any(hasattr(policy, "foresee") for policy in policies)

    def _add_forecast_bidding(self, plays: Plays) -> list[str]:
        """Add the yardstick of speculation, whose tasks are the reference's if that is the same."""
        name = "bid-forecast"
        try:
            entrant = prepare(name, self._bare, self.seed)
        except ValueError:  # it has no meaning under one of the scenario's rules
            return []
        return plays.add(name, entrant, self._bare)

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
            if self._certificate and self._is_bound(label):
                for own in played:
                    own["metrics"] = self._certificate.with_gaps(own["metrics"], done)
            by_label[label] = _mean(played) if len(played) > 1 else played[0]
            if len(played) > 1:
                by_label |= zip(seed_labels(label, len(played)), played, strict=True)
        if not by_label:
            done.complete()
        tables = {}
        for name in INDEXES:
            if pieces := {label: own[name] for label, own in by_label.items() if name in own}:
                tables[name] = pd.concat(pieces, names=["policy"])
        bound = None
        if self._certificate and REFERENCE not in failures:
            bound = self._certificate.figures(done)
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


def _mean(seeds: list[Tables]) -> Tables:
    """The tables of an agent, from those of its training seeds."""
    means = {name: sum(seed[name] for seed in seeds) / len(seeds) for name in seeds[0]}
    return {**means, "dispatch": seeds[0]["dispatch"]}  # no policy ever made a mean of dispatches
