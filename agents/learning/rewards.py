"""The shaped reward that PPO and SAC learn from.

It adds terms to the potential of `ShapedReward`. The potential is 0 at an episode's end and does
not depend on any action at its start, so it preserves the ranking of policies even if it uses
future prices.
"""

import numpy as np

from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.table_rows import ANCILLARY_PRICE, DUE, SOLD
from wind_storage_env.simulation.shaping import Shaping
from wind_storage_env.simulation.simulator import Simulator
from wind_storage_env.support.checks import Array


class TrainingShaping(Shaping):
    """Moves each payment to the step in which its cost is incurred.

    Reserve capacity is paid as it is held, and not at its gate: a learner that discounts would
    otherwise offer too much.

    :param simulator: whose envs the rewards are of
    :param price: as for `ShapedReward`
    :param hindsight: value the wind and the open contracts at the middle of the real-time prices to
        come. Under one price, a contract's whole profit then comes in the step that signs it, and
        the battery's rewards are free of the spikes that hit the contracts.
    """

    def __init__(self, simulator: Simulator, price: str | None, hindsight: bool) -> None:
        super().__init__(simulator, "forward" if hindsight else price)
        self.hindsight = hindsight

    def terms(self) -> tuple[Array, Array]:
        """:return: the value of this step's wind, and the potential"""
        wind, potential = super().terms()
        scenario = self.simulator.scenario
        if self.hindsight:
            real_time = (self._coming(BUY) + self._coming(SELL)) / 2
            spreads = (real_time - self._coming(FORWARD)) / scenario.reward_scale
            wind = wind + spreads[:, 0] * self._coming(WIND)[:, 0]
            potential = potential - (spreads * self._coming(DUE)) @ self.discounts
        if scenario.ancillary_limit:
            directions = 1 if scenario.ancillary_symmetric else 2
            for sold, price in zip(SOLD[:directions], ANCILLARY_PRICE, strict=False):
                payments = self._coming(sold) * self._coming(price) * scenario.step_hours
                potential = potential - payments @ self.discounts / scenario.reward_scale
        return wind, potential

    def _coming(self, row: int) -> Array:
        """A row of the table, by env and step of the pipeline; 0 past the episode's end."""
        envs = self.simulator.envs
        steps = envs["step"][:, None] + self.ahead
        inside = steps < envs["length"][:, None]
        return np.where(inside, self.simulator.table[steps * inside, row, self.env_numbers], 0.0)
