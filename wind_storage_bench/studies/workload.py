"""A benchmark as tasks for the runner, and the summary of their results.

A study has four steps. `Selection` chooses the policies and episodes. `Workload` makes tasks of
them, which `running` runs. Each task ends in `measuring`. `summarise` then builds the `Result`.
"""

from typing import Any

import numpy as np
import pandas as pd

from wind_storage_bench.measuring.metrics import MEASURED, Measure
from wind_storage_bench.measuring.perfect_trading import OVER_EPISODES
from wind_storage_bench.measuring.speculation import can_speculate
from wind_storage_bench.results.result import INDEXES, Result, completed
from wind_storage_bench.running.runner import TaskResults
from wind_storage_bench.running.study_folder import versions
from wind_storage_bench.selection.benchmark import Selection
from wind_storage_bench.selection.episodes import ChosenEpisodes
from wind_storage_bench.selection.policies import CEILING, REFERENCE, seed_labels
from wind_storage_bench.selection.policy_loading import prepare
from wind_storage_bench.studies.bound import Certificate
from wind_storage_bench.studies.caveats import market_of, warnings_about
from wind_storage_bench.studies.tasks import SimulationTasks
from wind_storage_env.model.driver import Extras

Tables = dict[str, pd.DataFrame]


class Workload:
    """The tasks of one benchmark.

    :param selection: its policies and episodes
    :param measure: what else to find out from each chunk of runs, for `measured`
    :param bound: find the certified bound, which may take minutes, and each policy's gap to it
    :param progress: report the search for that bound on standard error
    :param perfect: also plan perfect day-ahead trading, for `Result.perfect_gain`
    :param max_cycles: the limit on daily cycles that the policies keep, and so that plan too
    :ivar keys: by label, the keys of each training seed's tasks
    :ivar forecast_keys: those of bidding the forecast with no battery, which shows speculation up
    """

    def __init__(
        self,
        selection: Selection,
        measure: Measure | None = None,
        bound: bool = False,
        progress: bool = False,
        perfect: bool = False,
        max_cycles: float | None = None,
    ) -> None:
        self.selection = selection
        self.study = selection.study | ({"max_cycles": max_cycles} if max_cycles else {})
        self.refused = selection.refused
        scenario = selection.scenario
        # At each point of a sweep or a sizing, a table of every step would fill the memory.
        is_alone = selection.base is None
        simulations = SimulationTasks(
            selection.episodes, selection.seed, every_step=is_alone, measure=measure
        )
        self.tasks = simulations.tasks
        self.origins = simulations.origins
        self.certificate = None
        # A policy that was refused is reported before the bound takes its minutes.
        if bound and not (is_alone and self.refused):
            self.certificate = Certificate(scenario, selection.no_battery, simulations, progress)
            if self.study["reference"] != "newsvendor":
                self.certificate.compare(selection.policies[REFERENCE])
        self.keys = {label: self._add_tasks(simulations, label) for label in selection.policies}
        self.forecast_keys = (
            self._add_forecast_bidding(simulations) if can_speculate(scenario) else []
        )
        self.perfect_keys = simulations.add_perfect(scenario, max_cycles) if perfect else []

    def _add_tasks(self, simulations: SimulationTasks, label: str) -> list[list[str]]:
        selection = self.selection
        scenario = selection.no_battery if label == REFERENCE else selection.scenario
        penalty = self.certificate.penalty if self.certificate and self.is_bound(label) else None
        return [
            simulations.add(name, prepared, scenario, penalty=penalty)
            for name, prepared in selection.policies[label].items()
        ]

    def _add_forecast_bidding(self, simulations: SimulationTasks) -> list[str]:
        """These tasks are the reference's own if that bids the forecast too."""
        name = "bid-forecast"
        try:
            prepared = prepare(name, self.selection.no_battery, self.selection.seed)
        except ValueError:  # it has no meaning under one of the scenario's rules
            return []
        return simulations.add(name, prepared, self.selection.no_battery)

    def is_bound(self, label: str) -> bool:
        """Whether the certified bound is about a policy: it has the battery, and no foresight."""
        policies = [prepared.policy for prepared in self.selection.policies[label].values()]
        return label != REFERENCE and not any(hasattr(policy, "foresee") for policy in policies)

    def measured(self, done: TaskResults, label: str) -> list[Any]:
        """What `measure` found.

        :param done: what the runner made of `tasks`
        :param label: a policy's, or the reference's
        :return: its value for each chunk of each training seed; nothing unless all are there
        """
        found = [done.results.get(key, {}) for keys in self.keys.get(label, ()) for key in keys]
        is_whole = all(MEASURED in chunk for chunk in found)
        return [chunk[MEASURED] for chunk in found] if is_whole else []


def summarise(workload: Workload, done: TaskResults, command: str | None = None) -> Result:
    """Put a benchmark's measurements together.

    :param workload: its tasks
    :param done: what the runner made of them
    :param command: the command line that repeats the benchmark
    :return: the result, in which a policy with a failed task has no scores
    """
    selection = workload.selection
    scenario = selection.scenario
    failures = {label: str(error) for label, error in workload.refused.items()}
    by_label: dict[str, Tables] = {}
    for label, seeds in workload.keys.items():
        if reasons := [
            done.failures[key] for keys in seeds for key in keys if key in done.failures
        ]:
            failures[label] = reasons[0]
        else:
            by_label |= _policy_tables(workload, done, label)
    if not by_label:
        done.complete()
    tables = {}
    for name in INDEXES:
        if pieces := {label: own[name] for label, own in by_label.items() if name in own}:
            tables[name] = pd.concat(pieces, names=["policy"])
    bound = None
    if workload.certificate and REFERENCE not in failures:
        bound = workload.certificate.figures(done)
    warnings = warnings_about(scenario, selection.episodes.items)
    if reasons := [done.failures[key] for key in workload.perfect_keys if key in done.failures]:
        warnings.append(f"Perfect day-ahead trading could not be planned. {reasons[0]}")
    notes = [*warnings, *Extras(scenario.driver).notes(scenario), *selection.notes]
    if "max_cycles" in workload.study and CEILING in selection.policies:
        notes.append("The clairvoyant's perfect foresight is not held to the cycle limit.")
    return Result(
        workload.study,
        tables,
        failures,
        list(dict.fromkeys(notes)),
        bound,
        versions(),
        command,
        warnings=warnings,
        market=market_of(scenario, selection.episodes.items),
        forecast_bidding=_forecast_bidding(workload.forecast_keys, done),
        perfect=_perfect(workload.perfect_keys, done),
    )


def _policy_tables(workload: Workload, done: TaskResults, label: str) -> dict[str, Tables]:
    """A policy's tables under its label, and those of its training seeds under theirs."""
    episodes = workload.selection.episodes
    seeds = [
        _joined([done.results[key] for key in keys], episodes) for keys in workload.keys[label]
    ]
    if workload.certificate and workload.is_bound(label):
        for own in seeds:
            own["metrics"] = workload.certificate.with_gaps(own["metrics"], done)
    if len(seeds) == 1:
        return {label: seeds[0]}
    means = {name: sum(seed[name] for seed in seeds) / len(seeds) for name in seeds[0]}
    means["dispatch"] = seeds[0]["dispatch"]  # a mean of dispatches is one that no policy made
    return {label: means, **dict(zip(seed_labels(label, len(seeds)), seeds, strict=True))}


def _joined(found: list[Tables], episodes: ChosenEpisodes) -> Tables:
    """One policy's tables, from those of its chunks."""
    found = [completed({n: chunk[n] for n in chunk if n != MEASURED}) for chunk in found]
    tables = {n: table.set_index(INDEXES[n]) for n, table in found[0].items() if n != "metrics"}
    metrics = pd.concat([chunk["metrics"] for chunk in found], ignore_index=True)
    tables["metrics"] = metrics.rename_axis("episode")
    if episodes.weeks is not None:
        total = np.sum([chunk["weekly"]["score"] for chunk in found], axis=0)
        weekly = tables["weekly"]
        tables["weekly"] = weekly.assign(score=total / len(metrics), weight=episodes.weights)
    return tables


def _perfect(keys: list[str], done: TaskResults) -> dict[str, float] | None:
    if not keys or done.failures.keys() & keys:
        return None
    metrics = pd.concat([done.results[key]["metrics"] for key in keys])
    return {name: float(metrics[name].agg(how)) for name, how in OVER_EPISODES.items()}


def _forecast_bidding(keys: list[str], done: TaskResults) -> dict[str, float] | None:
    if not keys or done.failures.keys() & keys:
        return None
    metrics = pd.concat([done.results[key]["metrics"] for key in keys])
    return {name: float(metrics[name].mean()) for name in ("score", "imbalance_energy")}
