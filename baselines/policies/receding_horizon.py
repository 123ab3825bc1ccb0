"""The policy `receding-horizon`."""

from baselines.policies.stochastic_mpc import StochasticMPC
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array


class RecedingHorizon(StochasticMPC):
    """Sampat and Kumar's section 4.3: at each gate, the extensive form over the next day.

    All samples share every position of the horizon, not the next one alone.

    :param scenario: the battery, the market and the driver
    :param seed: for whatever is drawn at random
    :param samples: the number of futures
    :param horizon: the steps of a plan
    """

    name = "receding-horizon"

    def __init__(
        self, scenario: Scenario, seed: int = 0, samples: int = 50, horizon: int | None = None
    ) -> None:
        day = max(scenario.day_steps, scenario.timeline.window)
        super().__init__(scenario, seed, samples, day if horizon is None else horizon)
        self._options = {"samples": samples, "horizon": horizon}

    def is_shared(self, signing: Array) -> Array:
        return (signing >= 0) & (signing == 0).any()
