"""What the envs share beyond the simulator: their scenario, reset options and Gymnasium spec."""

import json
import warnings
from dataclasses import fields, replace
from typing import Any

from gymnasium.envs.registration import EnvSpec

from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable, load_scenario, to_dict

MAKE_A_NEW_ENV = (
    'To go on with another scenario that has the same spaces, call reset(options={"scenario": '
    "scenario}), as with scenario.replace(capacity=20). Make a new env for one with other spaces."
)
RESET_OPTIONS = ("episode", "initial_level", "scenario")


class HasFixedScenario:
    """An env whose `scenario` only `reset` can change, once its spaces are built."""

    _scenario: Scenario

    @property
    def scenario(self) -> Scenario:
        """The battery, the market and the driver. `reset` takes another as an option."""
        return self._scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        if hasattr(self, "action_space") and scenario is not getattr(self, "_scenario", scenario):
            raise AttributeError(f"Cannot set scenario. {MAKE_A_NEW_ENV}")
        self._scenario = scenario


class MadeByGymnasium(HasFixedScenario):
    """Gymnasium gives each env that it makes a `spec`, which holds the user's arguments.

    An env that is built from its class, as in this project's studies, gets none.
    """

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """How to make this env again. It survives JSON, unless the driver is the user's own."""
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        if spec is not None:
            if "period" not in spec.kwargs:
                warn_if_scored(self.scenario)
            spec = _in_plain_values(spec, self.scenario)
        self._spec = spec


def next_scenario(current: Scenario, options: dict[str, Any]) -> Scenario:
    """The scenario after a reset with these options. One with other spaces is refused."""
    given = options.get("scenario")
    if given is None or given is current:
        return current
    if isinstance(given, list | tuple):
        if not given or any(each is not given[0] and each != given[0] for each in given):
            raise ValueError(
                "The envs of a vector env share one scenario, so give just one. For a scenario in "
                "each, reset single envs with their own, as Stable-Baselines3's make_vec_env does "
                "after set_options."
            )
        return next_scenario(current, {"scenario": given[0]})
    scenario = load_scenario(given)
    own, other = current.observations.names, scenario.observations.names
    if scenario.actions != current.actions:
        fault = f"its action is {scenario.actions}, not {current.actions}"
    elif own != other:
        odd = ", ".join(sorted(set(own) ^ set(other))[:3])
        fault = f"it observes {len(other)} entries and the env {len(own)}, differing in {odd}"
    else:
        if not Extras(current.driver).uses_scored_period(current):
            warn_if_scored(scenario)
        return scenario
    raise ValueError(
        f"reset cannot change an env's spaces, and those of this scenario ({scenario.name}) "
        f"differ: {fault}. Make a new env for it, with gym.make(ID, scenario=scenario)."
    )


def first_level(scenario: Scenario, initial_level: Any) -> float:
    """The reset option `initial_level` in MWh, checked as the setting is. None is the setting."""
    if initial_level is None:
        return scenario.start_level
    return replace(scenario, initial_level=initial_level).start_level


def warn_if_scored(scenario: Scenario) -> None:
    """Warn that an env runs the historical period on which policies are scored, if it does."""
    if Extras(scenario.driver).uses_scored_period(scenario):
        warnings.warn(
            f"This env runs the test period of {scenario.name}, on which benchmarks score, "
            'whatever the seed. To train, make it with period="train". To evaluate, make it with '
            'period="test", which silences this warning.',
            stacklevel=4,  # the caller of `gym.make`
        )


def _in_plain_values(spec: EnvSpec, scenario: Scenario) -> EnvSpec:
    """`spec`, with the whole scenario as a dict if JSON cannot hold the way that it was given."""
    settings = {field.name for field in fields(scenario)} | {*Extras(scenario.driver).overrides}
    settings.add("scenario")
    settings.discard("period")  # it stays, to show that it was given
    try:
        json.dumps([value for name, value in spec.kwargs.items() if name in settings])
    except TypeError:
        if is_storable(scenario):
            others = {name: value for name, value in spec.kwargs.items() if name not in settings}
            return replace(spec, kwargs={"scenario": to_dict(scenario), **others})
    return spec
