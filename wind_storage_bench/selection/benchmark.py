"""What a benchmark is to simulate: its episodes, and each policy made ready for the scenario."""

import math
import warnings
from typing import Any

from wind_storage_bench.selection.episodes import Episodes, chosen_episodes
from wind_storage_bench.selection.identity import describe, fingerprint
from wind_storage_bench.selection.policies import (
    CEILING,
    REFERENCE,
    Entry,
    name_of,
    seed_labels,
    training_seeds,
)
from wind_storage_bench.selection.policy_loading import PreparedPolicy, prepare
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import whole


class Selection:
    """The policies and episodes of one benchmark.

    :param scenario: what to simulate
    :param entries: the policies by their labels
    :param episodes: how many to draw, or the episodes themselves
    :param seed: that of the first episode
    :param reference: the policy that is run with no battery
    :param ceiling: also run the clairvoyant
    :param base: in a sweep or a sizing, the scenario of which this is a variation
    :param degradation: a cost for each MWh discharged, which the entries plan with and never pay
    :ivar policies: by label, each training seed's policy under the name of its tasks
    :ivar refused: by label, why a policy does not suit the scenario
    :ivar notes: the warnings that loading the policies gave
    :ivar study: all that the results depend on, in plain values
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
        degradation: float = 0.0,
    ) -> None:
        if reserved := {REFERENCE, CEILING} & set(entries):
            raise ValueError(f"The label {reserved.pop()!r} is reserved: choose another.")
        self.scenario = scenario
        self.seed = whole("seed", seed)
        self.base = base
        _ = scenario.statistics  # historical data then travel with it, and workers need no disk
        self.episodes = chosen_episodes(scenario, episodes, self.seed)
        self.policies: dict[str, dict[str, PreparedPolicy]] = {}
        self.refused: dict[str, ValueError] = {}
        self.notes: list[str] = []

        described = {
            label: self._add(label, entry, scenario, degradation)
            for label, entry in entries.items()
        }
        # With the battery's other settings dropped too, the points of a sweep share its tasks.
        self.no_battery = scenario.without_battery().replace(power=math.inf, ramp=1.0)
        described_reference = self._add(REFERENCE, reference, self.no_battery)
        if REFERENCE in self.refused:
            raise ValueError(
                f"The reference cannot be run with no battery: {self.refused[REFERENCE]}"
            )
        if ceiling:
            self._add(CEILING, "clairvoyant", scenario)

        self.study: dict[str, Any] = {
            "kind": "benchmark",
            "scenario": describe(scenario),
            "policies": described,
            "reference": described_reference,
            "episodes": len(self.episodes.items),
            "seed": self.seed,
            "given": fingerprint(self.episodes.items) if self.episodes.are_given else None,
            "independent": self.episodes.independent,
        }
        counts = {label: len(self.policies.get(label, ())) for label in entries}
        if several := {label: count for label, count in counts.items() if count > 1}:
            self.study["training_seeds"] = several

    def _add(self, label: str, entry: Entry, scenario: Scenario, degradation: float = 0) -> str:
        """Prepare a policy, and return the text that identifies it."""
        # An object goes by its class here, whatever it calls itself.
        text = type(entry).__name__ if hasattr(entry, "predict") else name_of(entry)
        assumed = scenario
        if degradation:
            assumed = scenario.replace(cycle_cost=scenario.cycle_cost + degradation)
        try:
            seeds = [self._prepare(each, assumed) for each in training_seeds(entry)]
        except ValueError as error:
            self.refused[label] = error
            return text
        is_baseline = isinstance(entry, str) and seeds[0].baseline is not None
        if is_baseline:
            names = [text]  # so that the clairvoyant is never run twice
        else:
            labels = seed_labels(label, len(seeds)) if len(seeds) > 1 else [label]
            names = [f"{each} ({text})" for each in labels]
        if degradation:  # these names are stored in a study's folder
            names = [f"{name} at a wear price of {degradation:g}" for name in names]
        self.policies[label] = dict(zip(names, seeds, strict=True))
        if is_baseline:
            return text
        objects = [(each.policy, each.wrap) if each.wrap else each.policy for each in seeds]
        return f"{text} #{fingerprint(objects if len(objects) > 1 else objects[0])}"

    def _prepare(self, entry: Entry, scenario: Scenario) -> PreparedPolicy:
        """Prepare a policy, and keep any warning about it as a note."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            prepared = prepare(entry, scenario, self.seed, self.base)
        for warning in caught:
            warnings.warn(warning.message, stacklevel=2)
            if warning.category is UserWarning:
                self.notes.append(str(warning.message))
        return prepared
