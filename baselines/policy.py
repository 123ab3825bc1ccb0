"""What every baseline shares: SB3's `predict`, on top of a decision in physical units."""

import inspect
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from baselines.supported_rules import require
from wind_storage_env.model.episode import View
from wind_storage_env.model.rules import retained
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.support.checks import Array, whole

OWN_SEEDS = 2**42  # baselines simulate from this seed on: far from those scored or trained on


class Policy(ABC):
    """A baseline. It works from the observation and the scenario's statistics alone.

    A subclass gives a `name` and `decide`.

    :param scenario: the one whose observations it reads, and in whose units it acts
    :param seed: for whatever it draws at random
    """

    name: str
    handles: ClassVar[frozenset[str] | None] = None
    """The rules under which it runs; it refuses a scenario with any other. None is every rule."""
    _options: dict[str, Any] | None = None  # as they were given, where they suffice to rebuild it

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        if self.handles is not None:
            require(scenario, self.handles, self.name, "mpc or stochastic-mpc")
        self.scenario = scenario
        self.seed = whole("seed", seed)

    @abstractmethod
    def decide(self, view: View) -> tuple[Array, ...]:
        """Choose this step's action. It is not asked after an episode's last step.

        :param view: a batch of observations of one moment
        :return: the contracts, of shape (batch, count), and the target levels, both in MWh. The
            upward and then the downward offers may follow, in MW, as `Scenario.to_action` takes
            them. Without those it offers no ancillary capacity.
        """

    def predict(
        self,
        observation: Array,
        state: Any = None,
        episode_start: Array | None = None,
        deterministic: bool = False,
    ) -> tuple[Array, None]:
        """The action for one observation or a batch, as in Stable-Baselines3.

        :param observation: one, or a row for each env; the rows may be at different steps
        :param state: unused
        :param episode_start: unused
        :param deterministic: unused
        :return: the action or a row of actions, and None for the state
        """
        observation = np.asarray(observation)
        batch = observation if observation.ndim > 1 else observation.reshape(1, -1)
        actions = np.empty((len(batch), self.scenario.actions.size), np.float32)
        for rows, view in self.scenario.observations.views(batch):
            if view.steps_left == 1 and self._is_final(batch[rows][0]):
                # A vector env asks for an action here too, and ignores it.
                decision: tuple[Array, ...] = self.no_contracts(view), self.idle_level(view)
            else:
                decision = self._decide_rows(view, rows, len(batch))
            actions[rows] = self.scenario.to_action(*decision)
        return actions if observation.ndim == 2 else actions[0], None

    def _is_final(self, observation: Array) -> bool:
        """Whether an observation follows its episode's last step, which a view does not tell."""
        layout = self.scenario.observations
        return round(layout.decode(observation)[layout.index["time_left"]]) == 0

    def _decide_rows(self, view: View, rows: Array | slice, size: int) -> tuple[Array, ...]:
        """`decide`, for a policy that must know which `rows` of a batch of `size` it is shown."""
        return self.decide(view)

    def for_scenario(self, scenario: ScenarioLike) -> "Policy":
        """This policy for another scenario, such as one point of a sweep.

        A baseline is built again with the same seed and options, and so is a subclass that has no
        `__init__` or state of its own. Any other subclass must override this method, or it raises
        ValueError: what it worked out for one scenario would be wrong in another.

        :param scenario: a scenario, its name or its file
        :return: the policy itself if the scenario is its own, or else a new one
        """
        scenario = load_scenario(scenario)
        if scenario == self.scenario:
            return self
        kind = type(self)
        options = self._options
        if kind.__init__ is Policy.__init__ and set(vars(self)) == {"scenario", "seed"}:
            options = {}
        arguments = set(inspect.signature(kind).parameters)
        if options is None or arguments != {"scenario", "seed", *options}:
            raise ValueError(
                f"This {kind.__name__} was built for other settings than those of {scenario.name} "
                "here, and would act in the wrong units. Build it for this scenario, or give it a "
                "method for_scenario(scenario) that does."
            )
        return kind(scenario, self.seed, **options)

    def idle_level(self, view: View) -> Array:
        """The target that leaves the battery alone.

        :param view: a batch of observations
        :return: each level after this step's leak, in MWh
        """
        return retained(self.scenario, view.level)

    def no_contracts(self, view: View) -> Array:
        """The contracts that sell nothing.

        :param view: a batch of observations
        :return: zeros of shape (batch, count)
        """
        return np.zeros((len(view), self.scenario.count))

    def __repr__(self) -> str:
        return f"<{self.name} policy for {self.scenario.name}>"
