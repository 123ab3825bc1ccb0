"""Loading a policy from a name, a path, a function or an object, for a given scenario.

Observations and actions are scaled by the scenario: a state of charge of 0.5 is another number of
MWh at each capacity. A policy with `for_scenario` is rebuilt, and needs none of this.
"""

import copy
import inspect
import warnings
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

import agents
import baselines
from wind_storage_bench.parsing import parse_settings
from wind_storage_bench.running.tasks import reason
from wind_storage_bench.selection.identity import scenarios_in
from wind_storage_bench.selection.policies import Entry, Wrap, Wrapped, name_of
from wind_storage_bench.selection.sb3_files import saved_model
from wind_storage_bench.selection.sb3_models import SB3Model, check_spaces, live_model
from wind_storage_bench.selection.user_policies import (
    Recorder,
    layers,
    simulate_singly,
    simulate_untested,
    simulate_wrapped,
    warn_of_moving_statistics,
    wrapped_env,
)
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.episode import Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.simulation.rollout import Predictor, Run, simulate
from wind_storage_env.sites.record import Record
from wind_storage_env.support.checks import unknown
from wind_storage_env.wrappers import ForLearning

REMEDY = (
    "Give it a method for_scenario(scenario) that returns the policy for that scenario, or "
    "benchmark each scenario with a policy of its own."
)

# What an analyst would try on a site: no planning, a desk's plan, and planning at every step.
SITE_POLICIES = ("bid-forecast", "schedule", "mpc", "stochastic-mpc")


def check_units(
    name: str, homes: Sequence[Scenario], scenario: Scenario, base: Scenario | None
) -> None:
    """Refuse, or warn of, a policy whose units are not those of the scenario.

    :param name: what to call the policy
    :param homes: the scenarios that it is known to have been built for, if any
    :param scenario: the one that it is to run on
    :param base: that of a sweep or a sizing, of which `scenario` is a variation. A user who names
        the one scenario of a benchmark has chosen it, and is only warned.
    """
    if homes:
        differences = [unit_difference(home, scenario) for home in homes]
        if not all(differences):
            return
        fault = f"{name} was built for a scenario with other units ({differences[0]})"
        if base is not None:
            raise ValueError(f"{fault}, and would misread this one. {REMEDY}")
        warnings.warn(f"{fault}, and may misread this one. {REMEDY}", stacklevel=2)
    elif base is not None and unit_difference(base, scenario):
        # Nothing shows that it was built for any one scenario: it may well work in shares.
        warnings.warn(
            f"This study changes the units of the observation or the action, and {name} is run "
            f"unchanged at each point: that is right only if it counts on no fixed units. {REMEDY}",
            stacklevel=2,
        )


def unit_difference(home: Scenario, scenario: Scenario) -> str:
    """The first way in which the units of two scenarios differ.

    :param home: the one that a policy was built for
    :param scenario: the one that it is to run on
    :return: a few words, or none if their units are the same
    """
    own = home.observations
    other = scenario.observations
    if own.names != other.names:
        return "its observation has other entries"
    if home.capacity != scenario.capacity:
        return f"a capacity of {home.capacity:g} MWh, not {scenario.capacity:g}"
    if home.contract_range != scenario.contract_range:
        return f"bids in the range {home.contract_range}, not {scenario.contract_range}"
    if home.timeline != scenario.timeline or home.actions != scenario.actions:
        return "other bids or another gate closure"
    shift = np.maximum(np.abs(own.center - other.center), np.abs(own.scale - other.scale))
    moved = np.flatnonzero(shift > 1e-3 * own.scale)
    return f"another scale for {own.names[moved[0]]}" if moved.size else ""


@dataclass(frozen=True)
class FunctionPolicy:
    """A plain function as a policy. It is only ever given one observation.

    :param function: from an observation to an action
    """

    function: Callable[[Any], Any]

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[Any, None]:
        """Call the function.

        :param observation: one observation
        :return: its action, and no state
        """
        return self.function(observation), None


@dataclass(frozen=True)
class PreparedPolicy:
    """A policy that is ready for one scenario.

    :param policy: it has `predict`
    :param baseline: its name, if it is a baseline that was given by one
    :param wrap: the user's wrappers, if it runs through any
    :param takes_batches: whether it is known to read a batch of observations rightly
    """

    policy: Any
    baseline: str | None = None
    wrap: Wrap | None = None
    takes_batches: bool = False

    def simulate(
        self, scenario: Scenario, episodes: Sequence[Episode | int], seed: int
    ) -> list[Run]:
        """Run episodes, with no trace of those that this process ran before.

        :param scenario: what to simulate
        :param episodes: of one length, or their seeds
        :param seed: that of the first episode, for what draws random numbers of its own
        :return: a run for each episode
        """
        fresh = partial(self._fresh, scenario, seed)
        if self.wrap is not None:
            policy = fresh()
            return [
                simulate_wrapped(scenario, policy, _pickled_copy(self.wrap), episode, seed + index)
                for index, episode in enumerate(episodes)
            ]
        drawn = [e if isinstance(e, Episode) else scenario.sample(e) for e in episodes]
        if self.takes_batches:
            return simulate(scenario, fresh(), drawn)
        if isinstance(self.policy, FunctionPolicy):
            return simulate_singly(scenario, fresh(), drawn)
        return simulate_untested(scenario, fresh, drawn)

    def _fresh(self, scenario: Scenario, seed: int) -> Predictor:
        if self.baseline == "random":  # copies would all repeat the same draws
            return baselines.make("random", scenario, seed=seed)
        if self.baseline:
            return self.policy
        if not isinstance(self.policy, FunctionPolicy):  # a deep copy would share its closure
            with suppress(Exception):  # torch copies no tensor that has a history, but pickles it
                return copy.deepcopy(self.policy, {id(scenario): scenario})
        return _pickled_copy(self.policy)


def _pickled_copy(value: Any) -> Any:
    """A copy such as a worker would get."""
    with suppress(Exception):
        return cloudpickle.loads(cloudpickle.dumps(value))
    return value  # it cannot be sent anywhere either, so it runs in one process


def default_entries(scenario: Scenario) -> list[str]:
    """The policies of a benchmark that is given none.

    :param scenario: what they are to run on
    :return: on a stochastic model, the quick baselines that suit it and the shipped agents that can
        run on it. On historical data, those of `SITE_POLICIES` that suit it, and agents that were
        trained for it.
    """
    suited = baselines.default_policies(scenario)
    shipped = agents.shipped(scenario)
    if not Extras(scenario.driver).is_record:
        return [*suited, *shipped]
    # With no forecast to bid, the newsvendor's contracts stand for a desk that does not plan.
    wanted = SITE_POLICIES if "bid-forecast" in suited else ("small-battery", *SITE_POLICIES)
    at_home = [algorithm for algorithm in shipped if _was_trained_for(algorithm, scenario)]
    return [*(name for name in wanted if name in suited), *at_home]


def _was_trained_for(algorithm: str, scenario: Scenario) -> bool:
    """Whether a shipped agent is this record's own. A user's site may have any name."""
    if not (isinstance(scenario.driver, Record) and scenario.driver.data_set):
        return False
    with warnings.catch_warnings(action="ignore"):  # that it was trained for another is the point
        return bool(agents.load(algorithm, scenario).metadata["scenario"]["name"] == scenario.name)


def prepare(
    entry: Entry, scenario: Scenario, seed: int, base: Scenario | None = None
) -> PreparedPolicy:
    """Build or load a policy, or raise a `ValueError` if it cannot be run as it was trained.

    This happens once, before any work is sent out.

    :param entry: one of `training_seeds`
    :param scenario: what it is to run on
    :param seed: for the baselines that sample
    :param base: in a sweep or a sizing, the scenario of which `scenario` is a variation
    :return: the policy, and how to run it
    """
    name = name_of(entry)
    wrap = None
    while isinstance(entry, Wrapped):
        # The outer entry's wrappers lie nearer to the env.
        wrap = entry.wrap if wrap is None else partial(_in_turn, wrap, entry.wrap)
        entry = entry.policy
    if isinstance(entry, str | Path):
        policy = _by_name(entry, scenario, seed)
        if isinstance(policy, baselines.Policy) and wrap is None:
            return PreparedPolicy(policy, policy.name, takes_batches=True)
    else:
        policy = _as_policy(entry)

    # Any object may rebuild itself, so no class can be asked for here.
    is_rebuilt = callable(getattr(policy, "for_scenario", None))
    if is_rebuilt and not (base is None and _is_deliberate(policy, scenario)):
        policy = _as_policy(policy.for_scenario(scenario))
    model = policy if isinstance(policy, SB3Model) else live_model(policy)
    if model is not None:
        wrap = wrap or model.wrap
    with closing(_trial_env(name, wrap, scenario)) as env:
        if model is None:
            check_spaces(name, policy, env.observation_space, env.action_space, scenario)
        else:
            policy = model.predictor(name, env, scenario, wrap is not None)
        warn_of_moving_statistics(name, env)
        counts_steps = any(isinstance(layer, ForLearning) for layer in layers(env))
    if not is_rebuilt:
        # A network was surely trained on one scenario. If none is on record, it is the study's.
        home = model and (model.home or base)
        homes = [home] if home else scenarios_in(policy)
        if counts_steps:  # it sees the time left in steps, so an episode's length is no unit
            homes = [_with_length_of(scenario, each) for each in homes]
        check_units(name, homes, scenario, base)
    is_ours = isinstance(policy, baselines.Policy | agents.Agent)
    return PreparedPolicy(policy, wrap=wrap, takes_batches=is_ours or model is not None)


def _with_length_of(scenario: Scenario, home: Scenario) -> Scenario:
    return home.replace(episode_steps=scenario.steps) if scenario.steps > home.lead else home


def _is_deliberate(policy: Any, scenario: Scenario) -> bool:
    """Whether a baseline merely assumes other rules, such as an ideal battery, in the right units.

    A benchmark then shows what that mistake costs, as `rollout` does.
    """
    is_baseline = getattr(type(policy), "for_scenario", None) is baselines.Policy.for_scenario
    return is_baseline and not unit_difference(policy.scenario, scenario)


def _in_turn(first: Wrap, second: Wrap, env: Any) -> Any:
    return second(first(env))


def _trial_env(name: str, wrap: Wrap | None, scenario: Scenario) -> Any:
    """The env that a policy would run in, to read its spaces and wrappers from."""
    if wrap is None:
        return Recorder(scenario)
    try:
        return wrapped_env(_pickled_copy(wrap), Recorder(scenario))
    except Exception as error:
        raise ValueError(f"{name} cannot wrap {scenario.name}. {reason(error)}") from error


def _by_name(entry: str | Path, scenario: Scenario, seed: int) -> Any:
    """A baseline, one of our agents, or an `SB3Model`."""
    name, *pairs = str(entry).split(":")
    shipped = [*agents.ALGORITHMS, *agents.STOCK]
    known = [*baselines.policy_names(), *shipped]
    if isinstance(entry, str) and name in known:
        options = parse_settings(pairs, "stochastic-mpc:samples=100")
        if name not in shipped:
            return baselines.make(name, scenario, **{"seed": seed, **options})
        for option in options.keys() - {"seed"}:
            raise unknown(f"option of {name}:", option, ["seed"])
        return agents.load(name, scenario, **options)
    path = Path(entry).expanduser()
    if path.exists() and str(entry):
        return saved_model(path) or agents.load(path, scenario)
    if isinstance(entry, Path) or Path(name).suffix or len(Path(name).parts) > 1:
        raise FileNotFoundError(f"There is no agent at {path}: give its folder or SB3 .zip.")
    raise unknown("policy", name, known)


def _as_policy(entry: Any) -> Any:
    """An object with `predict`, for a user's object or function."""
    if inspect.ismethod(entry) and entry.__name__ == "predict":
        entry = entry.__self__  # it returns a state beside the action
    if not isinstance(entry, type):
        if callable(getattr(entry, "predict", None)):
            return entry
        if callable(entry):
            return FunctionPolicy(entry)
    raise ValueError(
        "A policy is a name, a path, a function from an observation to an action, or an object "
        f"with Stable-Baselines3's predict method, got {entry!r}."
    )
