"""Linear-quadratic control: Chowdhury's section IV-A.

The state x is the state of charge and the pipeline, and the controls are the target state of
charge and the contracts. With the wind w seen first, a step of each phase costs

    -day-ahead price * contracts + h (e + shift)^2 + const + gamma (target - capacity / 2)^2,

where e = w + level - due - target is the imbalance of a lossless battery. The forward cost (8) is
linear, so its least-squares fit is exact and has no curvature.
"""

import math
from dataclasses import dataclass

import numpy as np

from baselines.planning.problem import SolverError
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND, View
from wind_storage_env.model.rules import imbalance_charges
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

LEVEL_WEIGHT = 5.0  # the authors' choice
MAX_STATE = 400
MAX_STEPS = 100_000


def why_not(scenario: Scenario) -> str | None:
    """The reason why a scenario has no LQ model, if it has none.

    :param scenario: the battery, the market and the driver
    :return: the reason, or None
    """
    mean = scenario.statistics.mean
    if (mean[BUY] - mean[SELL] <= 1e-9 * np.abs(mean[BUY])).any():
        return "it needs a buy price above the sell price, or its imbalance cost has no curvature"
    if scenario.timeline.window > MAX_STATE:
        return f"it handles at most {MAX_STATE} steps of open bids"
    return None


@dataclass(frozen=True)
class QuadraticStage:
    """One phase, on the vector z = (x, w, 1, controls): the cost z'Cz and the next (x, 1) = Tz.

    :param cost: C
    :param transition: T
    :param wind_mean: in this phase
    :param wind_variance: in this phase
    """

    cost: Array
    transition: Array
    wind_mean: float
    wind_variance: float


def fit_stage(scenario: Scenario, step: int, level_weight: float) -> QuadraticStage:
    """Fit the quadratic model of one phase.

    :param scenario: the battery, the market and the driver
    :param step: counted from the episode's start
    :param level_weight: gamma of (11) is this over (capacity + 1)
    :return: the phase's cost and transition
    """
    statistics = scenario.statistics
    timeline = scenario.timeline
    mean, std = (x[:, step % statistics.cycle] for x in (statistics.mean, statistics.std))
    count = timeline.count if (step - timeline.gate) % timeline.period == 0 else 0
    n = timeline.window
    unit = np.eye(n + 3 + count)
    level = unit[0]
    due = unit[1]
    wind = unit[n]
    one = unit[n + 1]
    target = unit[n + 2]

    # (9) and (10), over every imbalance that a contract within the wind's range can leave
    imbalances = np.linspace(-1, 1, 201) * (math.sqrt(12) * std[WIND] or 1.0)
    settlement = -np.where(imbalances < 0, mean[BUY], mean[SELL]) * imbalances
    settlement += sum(imbalance_charges(scenario, imbalances))
    square, linear, constant = np.polyfit(imbalances, settlement, 2)
    kept = scenario.retention * level + (1 - scenario.retention) * scenario.reserve * one
    e = wind + kept - due - target
    off_centre = target - scenario.capacity / 2 * one
    cost = square * np.outer(e, e) + np.outer(linear * e + constant * one, one)
    cost += level_weight / (scenario.capacity + 1) * np.outer(off_centre, off_centre)  # (11)

    transition = np.zeros((n + 1, len(unit)))
    transition[0] = target
    transition[1 : n - 1] = unit[2:n]
    transition[n] = one
    for delivery in range(count * timeline.block):
        contract = unit[n + 3 + delivery // timeline.block]
        ahead = timeline.lead + delivery
        transition[ahead] = contract
        cost -= statistics.mean[FORWARD, (step + ahead) % statistics.cycle] * np.outer(
            contract, one
        )
    return QuadraticStage((cost + cost.T) / 2, transition, mean[WIND], std[WIND] ** 2)


class Riccati:
    """The solution of the discounted periodic Riccati equation.

    In phase k the expected cost to go is y' values[k] y with y = (x, 1), and the controls are
    gains[k] (x, w, 1). With no discount, the constant in it is known only up to an offset.

    :param scenario: the battery, the market and the driver
    :param level_weight: gamma of (11) is this over (capacity + 1)
    """

    def __init__(self, scenario: Scenario, level_weight: float = LEVEL_WEIGHT) -> None:
        if reason := why_not(scenario):
            raise ValueError(f"LQ control has no meaning on {scenario.name}: {reason}.")
        self.scenario = scenario
        timeline = scenario.timeline
        cycle = scenario.statistics.cycle
        steps = range(math.lcm(cycle, timeline.period))
        self.stages = [fit_stage(scenario, step, level_weight) for step in steps]
        self._phases = {(k % cycle, (k - timeline.gate) % timeline.period): k for k in steps}
        value = np.eye(timeline.window + 1)  # any start that bounds the first contracts will do
        for _ in range(max(MAX_STEPS // len(steps), 50)):
            before = value
            value = self._cycle_back(value)
            constant = value[-1, -1]
            value[-1, -1] = 0.0
            if np.abs(value - before).max() <= 1e-11 * np.abs(value).max():
                break
        else:
            raise SolverError(f"The Riccati equation of {scenario.name} did not converge.")
        if scenario.discount < 1:
            value[-1, -1] = constant / (1 - scenario.discount ** len(steps))
        self._cycle_back(value)
        self.level_prices = self._level_prices()

    def _cycle_back(self, value: Array) -> Array:
        self.values: list[Array] = []
        self.gains: list[Array] = []
        n = len(value) - 1
        for stage in reversed(self.stages):
            total = (
                stage.cost + self.scenario.discount * stage.transition.T @ value @ stage.transition
            )
            gain = -np.linalg.solve(total[n + 2 :, n + 2 :], total[n + 2 :, : n + 2])
            best = total[: n + 2, : n + 2] + total[: n + 2, n + 2 :] @ gain
            averaging = np.insert(np.eye(n + 1), n, stage.wind_mean * np.eye(n + 1)[n], axis=0)
            value = averaging.T @ (best + best.T) / 2 @ averaging
            value[n, n] += stage.wind_variance * best[n, n]
            self.values.insert(0, value)
            self.gains.insert(0, gain)
        return value.copy()

    def _level_prices(self) -> Array:
        """The tangent: what a stored MWh is worth in each phase, at the policy's mean state."""
        phases = len(self.stages)
        size = len(self.values[0])
        y = np.eye(size)[-1]
        prices = np.empty(phases)
        for step in range(max(3 * phases, 20 * size)):
            k = step % phases
            prices[k] = -2 * self.values[k][0] @ y
            seen = np.insert(y, -1, self.stages[k].wind_mean)
            y = self.stages[k].transition @ np.concatenate([seen, self.gains[k] @ seen])
        return prices

    def phase(self, view: View, ahead: int = 0) -> int:
        """The model's phase at a moment.

        :param view: a batch of observations of one moment
        :param ahead: the steps from the view's moment
        :return: an index into `stages`, `values` and `gains`
        """
        return (self._phases[view.phase, view.since_gate] + ahead) % len(self.stages)
