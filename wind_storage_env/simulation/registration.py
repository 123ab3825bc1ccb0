"""What `gym.make` and `gym.make_vec` need of an env beyond building it."""

import json
import warnings
from dataclasses import fields, replace

from gymnasium.envs.registration import EnvSpec

from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable, to_dict

MAKE_A_NEW_ENV = (
    "An env's spaces and simulator are built for the scenario that it was made with. Make a new "
    "env for another one, such as scenario.replace(capacity=20)."
)


class HasFixedScenario:
    """An env that refuses another `scenario` once its spaces are built from the first."""

    _scenario: Scenario

    @property
    def scenario(self) -> Scenario:
        """The battery, the market and the driver. For another scenario, make a new env."""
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


def warn_if_scored(scenario: Scenario) -> None:
    """Warn that an env runs the historical period on which policies are scored, if it does."""
    if Extras(scenario.driver).uses_scored_period(scenario):
        warnings.warn(
            f"This env plays the test period of {scenario.name}, on which benchmarks score, "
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
