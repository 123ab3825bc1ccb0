"""SDDP over the hours of a week with known prices: section 4.2 of Sampat and Kumar's report."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from baselines.building.dispatch import as_paths
from baselines.building.hours import HANDLES, advance, first_move, new_cut
from baselines.handling import require
from baselines.planning.problem import stored_energy, usable_energy
from baselines.policy import Policy
from baselines.uncertainty import half_width
from wind_storage_env.model.episode import BUY, FORWARD, WIND, Episode
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.model.view import View
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.support.checks import Array, number, whole

SIMULATED = 200  # paths an iteration, for the value
TRIALS = 8  # those of them whose states get cuts


class WeekPolicy(Policy):
    """The policy given by one week's cuts, for episodes with that week's prices.

    The env shows the load a step at a time, so the rest of an hour is planned on its mean.

    :param scenario: the battery, the market and the driver
    :param mean_path: shape (4, steps): the week's prices and its mean wind
    :param cuts: on the value before each stage
    :param pay: what a unit of each stage's position earns
    """

    name = "sddp"
    handles = HANDLES

    def __init__(self, scenario: Scenario, mean_path: Array, cuts: list[Array], pay: Array) -> None:
        super().__init__(scenario)
        self.mean_path = mean_path
        self.cuts = cuts
        self.pay = pay

    def decide(self, view: View) -> tuple[Array, Array]:
        scenario = self.scenario
        block = self.scenario.block
        ahead = len(self.cuts[0]) - 2
        t = self.mean_path.shape[1] - view.steps_left
        if t < 0 or np.any(np.abs(view.known[:, BUY, 0] - self.mean_path[BUY, t]) > 0.01):
            raise ValueError(
                "This policy was trained for one week's prices: replay an episode with them."
            )
        stage = t // block + ahead
        left = block - t % block
        # The positions of this hour and the next ones. The last is open until the hour's gate.
        due = np.pad(view.due, ((0, 0), (0, block)))[
            :, np.maximum(left + block * np.arange(-1, ahead), 0)
        ]
        still_open = t % block <= scenario.gate and view.steps_left > left + (ahead - 1) * block
        positions = np.empty((len(view), 1))
        levels = np.empty(len(view))
        for i, level in enumerate(view.level):
            hour = self.mean_path[:, t : t + left].copy()
            hour[WIND, 0] = view.wind[i]
            stored = stored_energy(scenario, level)
            low, high = scenario.contract_range if still_open else (due[i, -1], due[i, -1])
            state = np.array([stored, *due[i, :-1]])
            positions[i], levels[i] = first_move(
                scenario.plant, self.cuts[stage + 1], state, hour, self.pay[stage], low, high
            )
        return positions, scenario.reserve + levels


@dataclass(frozen=True, eq=False)
class TrainedWeek:
    """The outcome of SDDP.

    :param bound: no policy that learns each hour's load at its start can expect more
    :param value: what the cuts' own policy earns in simulation, with its 95% `interval`
    :param interval: the ends of the 95% interval of `value`
    :param converged: whether the two met before the iterations ran out
    :param history: a row for each iteration: the bound, the value and the interval's half width
    :param policy: has `predict`, for episodes with the week's prices
    """

    bound: float
    value: float
    interval: tuple[float, float]
    converged: bool
    history: Array
    policy: WeekPolicy


def sddp(
    scenario: ScenarioLike,
    episodes: Sequence[Episode],
    *,
    iterations: int = 30,
    tolerance: float = 0.15,
    seed: int = 0,
) -> TrainedWeek:
    """Add cuts until the bound has settled and met the simulated value's interval, to `tolerance`.

    Each hour's load is that of a random one of `episodes`, independently of the other hours. Unlike
    in the extensive form, no path sees beyond the hour that it is in. A position is fixed in the
    hour of its gate.

    :param scenario: a scenario, its name or its file
    :param episodes: equally likely paths of one length, which share their prices
    :param iterations: the most passes through the week
    :param tolerance: in money
    :param seed: for all random draws
    :return: the bound, the simulated value and the policy
    """
    scenario = load_scenario(scenario)
    require(scenario, HANDLES, "The building's SDDP", "extensive_form")
    paths = as_paths(scenario, episodes)
    block = scenario.block
    ahead, rest = divmod(scenario.gate + scenario.lead, block)
    if rest or scenario.gate >= block or scenario.timing == "real":
        raise ValueError(
            "SDDP needs blocks that start on the hour, a gate in the first, and seen prices."
        )
    number("tolerance", tolerance, 0, above=True)
    # The first positions are fixed in stages of no steps, before the week begins.
    loads = [np.empty((1, 4, 0))] * ahead + [
        x.copy() for x in np.split(paths, paths.shape[2] // block, axis=2)
    ]
    pay = np.append(paths[0, FORWARD].reshape(-1, block).sum(1), np.zeros(ahead))
    can_sign = np.arange(len(loads)) < len(loads) - ahead
    start = np.array([scenario.start_level - scenario.reserve, *np.zeros(ahead)])
    cuts = [np.zeros((ahead + 2, 1))] * (len(loads) + 1)
    plant = scenario.plant
    rng = np.random.default_rng(seed)

    def simulate(count: int) -> tuple[list[Array], Array]:
        states = np.tile(start, (count, 1))
        visited = []
        totals = np.zeros(count)
        for k, load in enumerate(loads):
            visited.append(states[:TRIALS].copy())
            drawn = load[rng.integers(len(load), size=count)]
            totals += advance(plant, cuts[k + 1], states, drawn, pay[k], can_sign[k])
        return visited, totals

    # Cuts at the corners and the middle of the states keep the first policies from straying far.
    ranges = [(0, usable_energy(scenario)), *[scenario.contract_range] * ahead]
    grid = np.array(list(itertools.product(*(np.linspace(*ends, 3) for ends in ranges))))
    points = [grid] * len(loads)
    history = []
    last_bound = np.inf
    for _ in range(whole("iterations", iterations, 1)):
        # Every cut is computed afresh: over 168 stages, old ones are too loose to be of use.
        for k in reversed(range(len(loads))):
            new = [new_cut(plant, cuts[k + 1], x, loads[k], pay[k], can_sign[k]) for x in points[k]]
            cuts[k] = np.array(new).T.copy()
        bound = float((cuts[0][0] + start @ cuts[0][1:]).min())
        visited, totals = simulate(SIMULATED)
        value = float(totals.mean())
        half = half_width(totals)
        history.append((bound, value, half))
        settled = abs(last_bound - bound) <= tolerance
        converged = settled and bound - (value + half) <= tolerance
        last_bound = bound
        if converged:
            break
        points = [
            np.unique(np.vstack(pair).round(9), axis=0)
            for pair in zip(points, visited, strict=True)
        ]
    totals = simulate(5 * SIMULATED)[1]  # fresh paths, independent of the stopping rule
    value = float(totals.mean())
    half = half_width(totals)
    policy = WeekPolicy(scenario, paths.mean(0), cuts, pay)
    return TrainedWeek(
        bound, value, (value - half, value + half), converged, np.array(history), policy
    )
