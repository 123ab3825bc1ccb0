"""From what a user lists as policies (names, paths and objects) to policies that can be played."""

import copy
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

import agents
import baselines
from wind_storage_bench.parsing import parse_settings
from wind_storage_bench.scoring.sb3_models import load_zip, trimmed
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.playing import Predictor
from wind_storage_env.support.checks import unknown

Entry = str | Path | Predictor
Entries = Entry | Iterable[Entry] | Mapping[str, Entry]


@dataclass(frozen=True)
class Entrant:
    """A policy that is ready for one scenario. `baseline` is its name, if it was given by one."""

    policy: Any
    baseline: str | None = None

    def fresh(self, scenario: Scenario, seed: int) -> Predictor:
        """The policy for one task, with no trace of the tasks that this process ran before."""
        if self.baseline == "random":  # copies would all repeat the same draws
            return baselines.make("random", scenario, seed=seed)
        if self.baseline:
            return self.policy
        with suppress(Exception):
            return copy.deepcopy(self.policy, {id(scenario): scenario})
        with suppress(Exception):  # torch copies no tensor that has a history, but pickles it
            return cloudpickle.loads(cloudpickle.dumps(self.policy))
        return self.policy  # it cannot be sent anywhere either, so it plays in one process


def default_entries(scenario: Scenario) -> list[str]:
    """The quick baselines that suit the scenario, and the agents that were trained for it."""
    return [*baselines.default_policies(scenario), *agents.shipped(scenario)]


def labelled(policies: Entries) -> dict[str, Entry]:
    """Each policy under the label that it has in the results."""
    if isinstance(policies, Mapping):
        entries = {str(label): entry for label, entry in policies.items()}
    else:
        single = isinstance(policies, str) or not isinstance(policies, Iterable)
        listed: Any = [policies] if single else policies
        entries = {}
        for entry in listed:
            label = base = _label(entry)
            if isinstance(entry, str | Path) and entries.get(label) == entry:
                raise ValueError(f"The policy {label!r} is listed twice: keep one.")
            count = 1
            while label in entries:
                label = f"{base}-{(count := count + 1)}"
            entries[label] = entry
    if not entries:
        raise ValueError("The list of policies is empty: name one, or leave the list out.")
    return entries


def _label(entry: Entry) -> str:
    if isinstance(entry, str | Path):
        return str(entry)
    name = getattr(entry, "name", None)
    return name if isinstance(name, str) and name else type(entry).__name__


def prepare(entry: Entry, scenario: Scenario, seed: int) -> Entrant:
    """Build or load a policy. This happens once, before any work is sent out."""
    policy: Any = entry
    if isinstance(entry, str | Path):
        name, *pairs = str(entry).split(":")
        known = [*baselines.policy_names(), *agents.ALGORITHMS]
        if isinstance(entry, str) and name in known:
            options = parse_settings(pairs, "stochastic-mpc:samples=100")
            if name not in agents.ALGORITHMS:
                return Entrant(baselines.make(name, scenario, **{"seed": seed, **options}), name)
            for option in options.keys() - {"seed"}:
                raise unknown(f"option of {name}:", option, ["seed"])
            return Entrant(agents.load(name, scenario, **options))
        path = Path(entry).expanduser()
        if path.exists() and str(entry):
            loader = load_zip if path.suffix.lower() == ".zip" else agents.load
            return Entrant(loader(path, scenario))
        if isinstance(entry, Path) or Path(name).suffix or len(Path(name).parts) > 1:
            raise FileNotFoundError(f"There is no agent at {path}: give its folder or SB3 .zip.")
        raise unknown("policy", name, known)
    if not callable(getattr(policy, "predict", None)) or isinstance(policy, type):
        raise ValueError(
            "A policy is a name, a path, or an object with Stable-Baselines3's predict method, "
            f"got {policy!r}."
        )
    if hasattr(policy, "for_scenario"):
        policy = policy.for_scenario(scenario)
    return Entrant(trimmed(policy, scenario))
