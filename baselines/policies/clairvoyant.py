"""The policy `clairvoyant`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from baselines.planning.problem import Plan, Problem
from baselines.planning.reserve_offers import ReserveLimits, padded
from baselines.planning.solvers.choice import SOLVERS, best_plan
from baselines.policy import Policy
from wind_storage_env.model.episode import FORWARD, UP, WIND, Episode, View
from wind_storage_env.model.reserve_prices import episode_prices
from wind_storage_env.model.rules import drawn_by, retained
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array, choice


class Clairvoyant(Policy):
    """Perfect foresight: it carries out the plan of `clairvoyant_bound`.

    `rollout` and the benchmark show it the episode in advance.

    :param scenario: the battery, the market and the driver
    :param seed: for whatever is drawn at random
    :param episode: the episode that it will be asked about, outside those two
    :param env: or an env or vector env, whose current episodes it reads
    :param solver: as for `clairvoyant_bound`
    :param exact: as for `clairvoyant_bound`
    """

    name = "clairvoyant"
    # The cvxpy program states every rule, and takes over from the fast planners.
    handles = None

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        episode: Episode | None = None,
        env: Any = None,
        solver: str = "auto",
        exact: bool = False,
    ) -> None:
        super().__init__(scenario, seed)
        self._options = {"episode": episode, "env": env, "solver": solver, "exact": exact}
        self.env = env
        self.solver = choice("solver", solver, SOLVERS)
        self.exact = exact
        self._reserve_limits = ReserveLimits(scenario) if scenario.ancillary_limit else None
        self._plans: list[tuple[Episode, Plan]] = []
        self.foresee([] if episode is None else [episode])

    def foresee(self, episodes: Sequence[Episode]) -> None:
        """Plan for the episodes to come.

        :param episodes: one for each row of the observations, or one for them all
        """
        # The envs of a vector may start anew one at a time, and the others keep their plans.
        known = {id(episode): plan for episode, plan in self._plans}
        if [id(episode) for episode in episodes] == [id(episode) for episode, _ in self._plans]:
            return
        self._plans = [(each, known.get(id(each)) or self._plan(each)) for each in episodes]

        # The rows end together, so that the steps left are an index into all of them. The
        # contracts go on past the end, for the gates at which nothing can be signed any more.
        longest = max((len(episode) for episode in episodes), default=0)
        self._series = np.full((len(episodes), 2, longest), np.nan)  # output and day-ahead price
        self._winds = self._series[:, WIND]
        self._breach_pays = np.array([self._is_paid_to_breach(each) for each in episodes])
        self._levels = np.zeros((len(episodes), longest))
        self._contracts = np.zeros((len(episodes), longest + self.scenario.timeline.window))
        self._offers = np.zeros((2, *self._contracts.shape))
        for row, (episode, plan) in enumerate(self._plans):
            steps = slice(longest - len(episode), longest)
            self._series[row, :, steps] = episode.table[[WIND, FORWARD]]
            self._levels[row, steps] = plan.levels[0]
            self._contracts[row, steps] = plan.contracts[0]
            if plan.offers is not None:
                self._offers[:, row, steps] = plan.offers

    def _plan(self, episode: Episode) -> Plan:
        problem = Problem.of_episode(self.scenario, episode)
        plan = best_plan(problem, self.solver, self.exact)
        if problem.ancillary and not self.exact and self._overstates_headroom(plan):
            firm = replace(problem.ancillary, firm=True)
            return best_plan(replace(problem, ancillary=firm), self.solver)
        return plan

    def _is_paid_to_breach(self, episode: Episode) -> bool:
        """Whether reserve is ever paid more than the penalty for not holding it."""
        scenario = self.scenario
        ahead = scenario.timeline.paid_ahead(np.arange(len(episode)))
        penalty = scenario.breach_penalty * scenario.discount**ahead  # in money of the gate
        return bool((episode_prices(scenario, episode) > penalty).any())

    def _overstates_headroom(self, plan: Plan) -> bool:
        """Whether a plan offers headroom that only charging and discharging at once would give."""
        scenario = self.scenario
        before = np.append(scenario.start_level, plan.levels[0, :-1])
        drawn = drawn_by(scenario, plan.levels[0] - retained(scenario, before))
        headroom = scenario.power + drawn / scenario.step_hours
        tolerance = 1e-6 * scenario.ancillary_limit
        return plan.offers is not None and bool((plan.offers[UP] > headroom + tolerance).any())

    def _current_episodes(self) -> Sequence[Episode]:
        env = self.env.unwrapped
        if hasattr(env, "get_attr"):  # a vector of single envs, Gymnasium's or SB3's
            return env.get_attr("episode")
        return env.episodes if hasattr(env, "num_envs") else [env.episode]

    def decide(self, view: View) -> tuple[Array, ...]:
        return self._decide_rows(view, slice(None), len(view))

    def _decide_rows(self, view: View, rows: Array | slice, size: int) -> tuple[Array, ...]:
        if self.env is not None:
            self.foresee(self._current_episodes())
        if len(self._plans) == 1:
            rows = slice(None)
        if len(self._plans) not in (1, size) or not self._matches_episode(view, rows):
            raise ValueError(
                "The clairvoyant was not shown this episode. Run it with rollout or benchmark, or "
                "make it with episode=... or env=..."
            )
        timeline = self.scenario.timeline
        now = self._winds.shape[1] - view.steps_left
        deliveries = slice(now + timeline.lead, now + timeline.window, timeline.block)
        if self._reserve_limits is None:
            return self._contracts[rows, deliveries], self._levels[rows, now]

        # The linear program is a relaxation, so the env may not let the battery follow its plan.
        plans = np.broadcast_to(np.arange(len(self._plans))[rows], len(view))
        contracts, levels = self._contracts[plans, deliveries], self._levels[plans, now]
        offers = self._offers[:, plans, deliveries][..., :: self.scenario.ancillary_block]
        foreseen = padded(self._series[plans, :, now : now + timeline.window], timeline.window)
        secured = self._reserve_limits.secured(
            view, contracts, levels, offers.swapaxes(0, 1), foreseen
        )
        as_planned = self._breach_pays[plans]
        for safe, planned in zip(secured[1:], (levels, *offers), strict=True):
            safe[as_planned] = planned[as_planned]
        return secured

    def _matches_episode(self, view: View, rows: Array | slice) -> bool:
        """Whether the view's wind is that of the planned episodes, to within its rounding."""
        if view.steps_left > self._winds.shape[1]:
            return False
        tolerance = 1e-4 * (self.scenario.observations.scale[0] + abs(view.wind))
        return bool(np.all(abs(self._winds[rows, -view.steps_left] - view.wind) <= tolerance))
