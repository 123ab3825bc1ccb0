"""Model predictive control: Chowdhury's (12)."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from baselines.planning import linear_quadratic
from baselines.planning.limit_price import offers_in
from baselines.planning.newsvendor import imbalance_is_free, no_gap
from baselines.planning.problem import CapacityMarket, Problem, Tail, number_blocks
from baselines.planning.reserve_offers import ReserveLimits, padded
from baselines.planning.solvers import search
from baselines.planning.solvers.choice import SOLVERS, decide, may_use
from baselines.policy import Policy
from wind_storage_env.model.episode import BUY, DOWN, FORWARD, MAX_STEPS, UP, View
from wind_storage_env.model.reserve_prices import expected_prices
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array, choice, whole

TERMINALS = ("linear", "quadratic", "none")
BATCH_STEPS = 200_000  # sampled steps that are held at once, whatever the batch
# Per MWh of imbalance, in the plan alone, where both markets are expected to pay the same. Any
# contract is then as good, and this picks the one that the plan delivers.
TIE_BREAKING_FEE = 0.01
# The columns of what `MPC.solve` returns
VALUE = 0
ACTION = slice(1, None)  # laid out as `Scenario.actions`, in MWh and MW


class MPC(Policy):
    """Plans on the expected wind and prices, carries out the first step, and plans again.

    Only contracts that are delivered within the horizon are paid, unless a quadratic terminal cost
    charges for their delivery. Contracts of later gates may vary within a block. In an ancillary
    market it plans its offers together with the energy, and makes only those that it can hold in
    any wind.

    :param scenario: the battery, the market and the driver
    :param seed: for whatever is drawn at random
    :param horizon: the steps of a plan; by default a day past the pipeline, and at least 40
    :param terminal: the terminal value of a plan: the LQ value function ("quadratic", which needs
        cvxpy), its tangent in the state of charge ("linear"), or nothing ("none")
    :param solver: "auto" (or "sweep") for the fast planners where they apply, or "cvxpy"
    """

    name = "mpc"
    # The cvxpy program states every rule, and takes over from the fast planners.
    handles = None
    samples = 1
    sells_capacity = True

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        horizon: int | None = None,
        terminal: str = "linear",
        solver: str = "auto",
    ) -> None:
        super().__init__(scenario, seed)
        self._options = {"horizon": horizon, "terminal": terminal, "solver": solver}
        window = scenario.timeline.window
        if horizon is None:
            horizon = max(40, window - 1 + min(scenario.day_steps, 96))
        self.horizon = whole(
            "horizon, which must reach the last delivery,", horizon, window, MAX_STEPS
        )
        self.terminal = choice("terminal", terminal, TERMINALS)
        self.solver = choice("solver", solver, SOLVERS)
        modelled = terminal == "quadratic" or (
            terminal == "linear" and not linear_quadratic.why_not(scenario)
        )
        self.model = linear_quadratic.Riccati(scenario) if modelled else None
        self._breaks_ties = imbalance_is_free(scenario)
        self._reserve_limits = None
        self._planned = scenario
        if scenario.ancillary_limit and self.sells_capacity:
            self._reserve_limits = ReserveLimits(scenario)
        elif scenario.ancillary_limit:
            self._planned = scenario.replace(ancillary_limit=0.0)
        self._markets: dict[tuple[int, bool, int, int], tuple[Array, Array]] = {}

    def paths(self, view: View, steps: int) -> Array:
        """The futures to plan on, in the shape (batch, samples, 4, steps).

        :param view: a batch of observations of one moment
        :param steps: the length of the horizon
        :return: the wind and the three prices
        """
        return view.with_known(
            self.scenario.driver.describe(self.scenario, view, steps).mean[:, None]
        )

    def is_shared(self, signing: Array) -> Array:
        """The steps whose contracts all samples share.

        :param signing: `Problem.signing`
        :return: true for each of them
        """
        return signing == 0

    def decide(self, view: View) -> tuple[Array, ...]:
        if not (view.gate_open or self.scenario.capacity):  # there is nothing to choose
            return self.no_contracts(view), self.idle_level(view)
        most = max(BATCH_STEPS // (self.samples * self.horizon), 1)
        if len(view) <= most:
            decisions = self.solve(view)
        else:
            decisions = np.vstack(
                [self.solve(view[i : i + most]) for i in range(0, len(view), most)]
            )
        layout = self.scenario.actions
        actions = decisions[:, ACTION]
        contracts = actions[:, layout.contracts]
        levels = actions[:, layout.level]
        if self._reserve_limits is None:
            return contracts, levels
        offers = np.stack([actions[:, layout.up], actions[:, layout.down]], axis=1)
        return self._reserve_limits.secured(view, contracts, levels, offers)

    def solve(self, view: View) -> Array:
        """For each observation: the plan's value, and its first action.

        :param view: a batch of observations of one moment
        :return: a row for each, with the columns `VALUE` and `ACTION`
        """
        scenario = self.scenario
        steps = min(self.horizon, view.steps_left)
        ends = view.steps_left <= self.horizon
        beyond = view.due.shape[1] if self.terminal == "quadratic" and not ends else 0
        paths = self.paths(view, steps + beyond)
        if not np.isfinite(paths).all():
            raise ValueError(f"The driver of {scenario.name} gave a future that is not finite.")
        if self._breaks_ties and view.gate_open:
            _, forward, buy, sell = np.moveaxis(paths[..., scenario.lead :], 2, 0)
            fee = TIE_BREAKING_FEE * no_gap(forward, buy, sell)
            buy += fee
            sell -= fee
        due = padded(view.due, steps)
        signing, shared = self._market(view, steps, beyond)
        price = self._end_price(view) if self.terminal == "linear" and not ends else 0.0
        first = Problem(self._planned, paths[0], 0.0, due[0], signing[:steps], shared, True, price)

        layout = scenario.actions
        decisions = np.zeros((len(view), 1 + layout.size))
        actions = decisions[:, ACTION]
        if may_use(search.HANDLES, self._planned, self.solver) and not beyond and first.count <= 1:
            found = search.decide_alike(first, paths, due, view.level)
            decisions[:, VALUE], actions[:, 0], actions[:, layout.level] = found.T
            return decisions
        markets = self._capacity_markets(view, first.signing)
        plant_offers = None if scenario.limit_price is None else offers_in(scenario, view, steps)
        for i, level in enumerate(view.level):
            tail = None
            if beyond:
                tail = self._tail(view, paths[i, :, FORWARD, steps:], signing[steps:])
            problem = replace(
                first,
                paths=paths[i, ..., :steps],
                level=level,
                due=due[i],
                tail=tail,
                ancillary=markets[i],
                plant_offers=None if plant_offers is None else plant_offers[i],
            )
            decision = decide(problem, self.solver)
            # Near the episode's end, fewer contracts than `count` can still be signed.
            contracts = decision.contracts[: scenario.count]
            decisions[i, VALUE] = decision.value
            actions[i, : len(contracts)] = contracts
            actions[i, layout.level] = decision.level
            if decision.offers is not None and view.gate_open:
                stride = scenario.ancillary_block * scenario.block
                window = scenario.timeline.window
                offers = padded(decision.offers, window)[:, scenario.lead :: stride]
                actions[i, layout.down] = offers[DOWN]
                actions[i, layout.up] = offers[UP]  # last, since a symmetric offer is both
        return decisions

    def _capacity_markets(self, view: View, signing: Array) -> Sequence[CapacityMarket | None]:
        """`Problem.ancillary` for each observation."""
        if self._reserve_limits is None or view.ancillary_sold is None:
            return [None] * len(view)
        scenario = self.scenario
        steps = len(signing)
        place = np.arange(steps) - signing - scenario.lead
        prices = expected_prices(scenario, view, steps)
        sold = padded(view.ancillary_sold, steps)
        return [
            CapacityMarket.of_steps(
                scenario,
                prices[i],
                signing,
                place,
                sold[i],
                self._reserve_limits.assured(level, steps),
            )
            for i, level in enumerate(view.level)
        ]

    def _market(self, view: View, steps: int, beyond: int) -> tuple[Array, Array]:
        """`Problem.signing`, with the steps beyond the horizon, and `Problem.shared`."""
        reach = min(steps + beyond + self.scenario.block, view.steps_left)
        key = (view.since_gate, view.gate_open, reach, steps)
        if key not in self._markets:
            timeline = self.scenario.timeline.seen_from(view.since_gate)
            delivery = np.arange(steps + beyond)
            signing = timeline.signing_step(delivery)
            signable = timeline.contractable(delivery, reach, not view.gate_open) & (
                signing < steps
            )
            signing = np.where(signable, signing, -1)
            whole_blocks = timeline.block_start(delivery[:steps]) + timeline.block <= steps
            shared = self.is_shared(signing[:steps]) & whole_blocks
            self._markets[key] = signing, number_blocks(self.scenario, shared)
        return self._markets[key]

    def _end_price(self, view: View) -> float:
        if self.model is not None:
            return float(self.model.level_prices[self.model.phase(view, self.horizon)])
        mean = self.scenario.statistics.mean  # with one real-time price, that is the tangent
        return float(mean[BUY, (view.phase + self.horizon) % mean.shape[1]])

    def _tail(self, view: View, forward: Array, signing: Array) -> Tail | None:
        if self.model is None:
            return None
        value = self.model.values[self.model.phase(view, self.horizon)]
        pay = forward * self.scenario.discount ** np.maximum(signing, 0)
        return Tail(value[:-1, :-1], value[:-1, -1], pay, signing >= 0)
