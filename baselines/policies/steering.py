"""The policy `steering`."""

import math
from typing import NamedTuple

import numpy as np

from baselines.planning import storage_values as rows
from baselines.planning.limit_price import accepted, offers_in
from baselines.planning.problem import usable_energy
from baselines.planning.reserve_offers import ReserveLimits, padded
from baselines.planning.spread_model import Ahead, Latest, SpreadModel, expected_path
from baselines.planning.storage_values import best_levels, fill_values
from baselines.policies.schedule import Schedule, why_not
from baselines.policy import Policy
from baselines.supported_rules import ANCILLARY, BATTERY, FEE, GRID, IMPACT, MARKET, TERMS
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND, View
from wind_storage_env.model.rules import fall_revenue
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

CELLS_PER_MOVE = 4  # of the grid of states of charge, within the limits below
MIN_CELLS, MAX_CELLS = 32, 128
MAX_STEPS_BEYOND = 288  # the values look a day beyond the last gate's deliveries, or this far
MAX_CACHED = 64  # sets of values: one is in use for each gate that the envs of a batch have reached
REAL_TIME = slice(BUY, SELL + 1)
# The rows of `Steering._shown` that hold the `expected_path`
EXPECTED = [WIND, FORWARD, rows.UNCERTAIN]


class _Values(NamedTuple):
    """The values of stored energy for a batch, and what they were computed from.

    :param shown: the result of `Steering._shown` at that time
    :param profile: shape (batch, 2, steps): the real-time prices from which the chain deviates
    :param size: shape (batch, steps): the unit of those deviations
    :param marginal: by observation, step until the next gate, state of the chain and cell
    """

    shown: Array
    profile: Array
    size: Array
    marginal: Array


class Steering(Policy):
    """Bids as `schedule` does, and then moves the battery on the expected real-time price.

    This is imbalance steering, or passive balancing. In each step it weighs what a move is expected
    to earn now against the value of the energy that is left, which a stochastic dynamic program
    gives. It holds any reserve capacity that it sold.

    Its bids are those that `schedule` makes on the same observation. They start from the state of
    charge that the battery would reach by following the signed schedule from where it really is.
    So they are a plan that can be delivered, and no position on the spread. Where the scenario
    allows no contract, it trades in real time alone.

    :param scenario: the battery, the market and the driver
    :param seed: unused, since it draws nothing
    """

    name = "steering"
    handles = BATTERY | GRID | MARKET | FEE | IMPACT | ANCILLARY | TERMS

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(scenario, seed)
        self._options = {}
        self._schedule = None if why_not(scenario) else Schedule(scenario)
        self._reserve_limits = ReserveLimits(scenario) if scenario.ancillary_limit else None
        self._cache: dict[tuple[int, int], _Values] = {}
        self._spreads = None
        usable = usable_energy(scenario)
        if usable > 0 and (move := scenario.plant[0].max_rise) > 0:
            self._spreads = SpreadModel(scenario)
            self._cells = min(max(math.ceil(CELLS_PER_MOVE * usable / move), MIN_CELLS), MAX_CELLS)

    def decide(self, view: View) -> tuple[Array, ...]:
        contracts = self.no_contracts(view)
        offers = np.zeros((len(view), 2, self.scenario.actions.offers))
        if view.gate_open and self._schedule is not None:
            contracts, _, *offered = self._schedule.decide(view)
            if offered:
                offers = np.stack(offered, axis=1)
        spreads = self._spreads
        levels = self.idle_level(view) if spreads is None else self._steer(view, spreads)
        if self._reserve_limits is None:
            return contracts, levels
        return self._reserve_limits.secured(view, contracts, levels, offers)

    def _steer(self, view: View, spreads: SpreadModel) -> Array:
        """The state of charge after this step, for each observation."""
        shown = self._shown(view)
        values = self._values(view, shown, spreads)
        elapsed = values.shown.shape[-1] - shown.shape[-1]

        now = shown[..., 0].copy()
        now[:, WIND] = view.wind
        if self.scenario.timing == "real":
            path = shown[:, EXPECTED, : self.scenario.block + 1]
            ahead = Ahead.of_path(self.scenario, view.phase, path, 1)
            expected = spreads.expected(ahead, Latest.of_view(view, path))
            now[:, REAL_TIME] = now[:, FORWARD, None] + expected
        deviation = (now[:, REAL_TIME] - values.profile[..., elapsed]).sum(1)
        deviation /= values.size[:, elapsed]
        positions = np.interp(deviation, spreads.states.sum(1), np.arange(len(spreads.states)))
        marginal = np.ascontiguousarray(values.marginal[:, elapsed])
        return best_levels(self.scenario.plant, view.level.copy(), now, positions, marginal)

    def _shown(self, view: View) -> Array:
        """What the observations show of each step, to a day past the last gate's deliveries.

        :return: a path for each, as `storage_values` lays it out. The real-time prices are NaN
            where they are not known, and the row `UNCERTAIN` has just `Ahead.ratio` so far.
        """
        scenario = self.scenario
        window = scenario.timeline.window
        beyond = max(min(scenario.day_steps, MAX_STEPS_BEYOND), scenario.block)
        steps = window - view.since_gate + beyond
        shown = np.zeros((len(view), rows.ROWS, steps))
        shown[:, EXPECTED] = expected_path(scenario, view, steps)
        shown[:, REAL_TIME] = np.nan
        known = view.known[:, REAL_TIME, :steps]
        shown[:, REAL_TIME, : known.shape[-1]] = known
        signed = window - view.since_gate if view.since_gate else scenario.lead
        shown[:, rows.DUE, :signed] = view.due[:, :signed]
        if scenario.limit_price is not None:
            bids, prices = view.due[:, :signed], shown[:, FORWARD, :signed]
            offers = offers_in(scenario, view, signed)
            shown[:, rows.DUE, :signed] = accepted(scenario, bids, offers, prices)
        if self._schedule is not None:
            shown[:, rows.OPEN, signed:] = scenario.discount**-scenario.lead
        shown[:, rows.CEILING] = scenario.capacity
        if self._reserve_limits is not None and view.ancillary_sold is not None:
            shown[:, rows.UP_SOLD : rows.FLOOR] = padded(view.ancillary_sold, steps)
            shown[:, rows.FLOOR :, :signed] = self._reserve_limits.bands(view)[..., :signed]
        return shown

    def _values(self, view: View, shown: Array, spreads: SpreadModel) -> _Values:
        """The values of stored energy, from the cache if it has what would be computed now.

        The values after a step depend only on what is shown of the later steps. So they stay valid
        until that changes: at a gate, once its bids are signed, and when its prices clear.
        """
        phase_at_gate = (view.phase - view.since_gate) % self.scenario.statistics.cycle
        key = (view.steps_left + view.since_gate, phase_at_gate)
        values = self._cache.pop(key, None)
        if values is None or not _continues(values.shown, shown):
            values = self._computed(view, shown, spreads)
        if len(self._cache) >= MAX_CACHED:  # those of episodes that were cut short
            self._cache.clear()
        if view.since_gate < self.scenario.timeline.period - 1:
            self._cache[key] = values
        return values

    def _computed(self, view: View, shown: Array, spreads: SpreadModel) -> _Values:
        scenario = self.scenario
        statistics = scenario.statistics
        paths = shown.copy()
        batch, _, steps = paths.shape
        phases = (view.phase + np.arange(steps)) % statistics.cycle

        # The day beyond has the usual shape of prices, at the level of the last steps on show.
        # These are the steps that stay on show until the next gate, so that the cache can be used.
        prices = paths[:, FORWARD]
        end = scenario.timeline.window - view.since_gate
        if not statistics.independent and scenario.timing != "known-prices":
            last = slice(end - scenario.lead, end)
            excess = prices[:, last] - statistics.mean[FORWARD, phases[last]]
            prices[:, end:] += excess.mean(1, keepdims=True)

        ahead = Ahead.of_path(scenario, view.phase, paths[:, EXPECTED], steps)
        size = spreads.size(ahead).reshape(batch, steps)
        usual = spreads.profile(ahead)
        profile = prices[:, None] + usual.reshape(batch, steps, 2).transpose(0, 2, 1)
        paths[:, rows.UNCERTAIN] = size * np.isnan(shown[:, BUY])
        paths[:, REAL_TIME] = np.where(np.isnan(shown[:, REAL_TIME]), profile, shown[:, REAL_TIME])
        if scenario.price_impact:  # a step whose bid is still open is planned with no imbalance
            is_open = paths[:, rows.OPEN] > 0
            paths[:, rows.UNCERTAIN] *= ~is_open
            np.copyto(paths[:, REAL_TIME], prices[:, None], where=is_open[:, None])

        until_gate = scenario.timeline.period - view.since_gate
        marginal = np.empty((batch, until_gate, len(spreads.states), self._cells), np.float32)
        chain = spreads.states, spreads.transitions, spreads.quarters[phases]
        for path, out in zip(paths, marginal, strict=True):
            end_price = max(float(fall_revenue(scenario, path[FORWARD, end:].mean())), 0.0)
            if view.steps_left <= steps:
                path, end_price = path[:, : view.steps_left].copy(), 0.0
            fill_values(scenario.plant, path, *chain, end_price, out)
        return _Values(shown, profile, size, marginal)


def _continues(earlier: Array, later: Array) -> bool:
    """Whether the paths `later` are what is left of the paths `earlier`, but for known prices now.

    This step's real-time prices may have come out since. They bear on no value after it.
    """
    elapsed = earlier.shape[-1] - later.shape[-1]
    if elapsed < 0 or len(earlier) != len(later):
        return False
    rest = earlier[..., elapsed:].copy()
    rest[:, REAL_TIME, 0] = later[:, REAL_TIME, 0]
    return rest.tobytes() == later.tobytes()
