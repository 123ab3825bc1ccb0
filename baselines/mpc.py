"""Model predictive control: Chowdhury's (12) and (19)."""

from dataclasses import replace

import numpy as np

from baselines import lq
from baselines.planning import SOLVERS, decide, search
from baselines.planning.problem import Problem, Tail, number_blocks
from baselines.policy import Policy
from baselines.sampling import latin_hypercube
from wind_storage_env.model.episode import BUY, FORWARD, MAX_STEPS
from wind_storage_env.model.observation import View
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array, choice, whole

TERMINALS = ("linear", "quadratic", "none")
MAX_SAMPLED_STEPS = 2_000_000
BATCH_STEPS = 200_000  # sampled steps that are held at once, whatever the batch
DESIGNS = 29  # sets of samples, used in turn: a prime, so that no phase keeps to a few


class MPC(Policy):
    """Plans on the expected wind and prices, carries out the first step, and plans again.

    Only contracts that are delivered within the horizon are paid, unless a quadratic terminal cost
    charges for their delivery. Contracts of later gates may vary within a block.

    :param horizon: the steps of a plan; by default a day past the pipeline, and at least 40
    :param terminal: the worth of what a plan leaves behind: the LQ value ("quadratic", which needs
        cvxpy), its tangent in the level ("linear"), or nothing ("none")
    :param solver: "auto" (or "sweep") for the fast planners where they apply, or "cvxpy"
    """

    name = "mpc"
    samples = 1

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        horizon: int | None = None,
        terminal: str = "linear",
        solver: str = "auto",
    ) -> None:
        super().__init__(scenario, seed)
        window = scenario.timeline.window
        if horizon is None:
            horizon = max(40, window - 1 + min(scenario.day_steps, 96))
        self.horizon = whole(
            "horizon, which must reach the last delivery,", horizon, window, MAX_STEPS
        )
        self.terminal = choice("terminal", terminal, TERMINALS)
        self.solver = choice("solver", solver, SOLVERS)
        modelled = terminal == "quadratic" or (terminal == "linear" and not lq.why_not(scenario))
        self.model = lq.Model(scenario) if modelled else None
        self._markets: dict[tuple[int, bool, int, int], tuple[Array, Array]] = {}

    def paths(self, view: View, steps: int) -> Array:
        """The futures to plan on, in the shape (batch, samples, 4, steps)."""
        return view.with_known(
            self.scenario.driver.describe(self.scenario, view, steps).mean[:, None]
        )

    def is_shared(self, signing: Array) -> Array:
        """The steps whose contracts all samples share."""
        return signing == 0

    def decide(self, view: View) -> tuple[Array, Array]:
        most = max(BATCH_STEPS // (self.samples * self.horizon), 1)
        if len(view) <= most:
            decisions = self.solve(view)
        else:
            decisions = np.vstack(
                [self.solve(view[i : i + most]) for i in range(0, len(view), most)]
            )
        return decisions[:, 1:-1], decisions[:, -1]

    def solve(self, view: View) -> Array:
        """For each observation: the plan's value, the contracts, and the level."""
        scenario, steps = self.scenario, min(self.horizon, view.steps_left)
        ends = view.steps_left <= self.horizon
        beyond = view.due.shape[1] if self.terminal == "quadratic" and not ends else 0
        paths = self.paths(view, steps + beyond)
        if not np.isfinite(paths).all():
            raise ValueError(f"The driver of {scenario.name} gave a future that is not finite.")
        due = np.zeros((len(view), steps))
        due[:, : view.due.shape[1]] = view.due[:, :steps]
        signing, shared = self._market(view, steps, beyond)
        price = self._end_price(view) if self.terminal == "linear" and not ends else 0.0
        first = Problem(scenario, paths[0], 0.0, due[0], signing[:steps], shared, True, price)

        out = np.zeros((len(view), scenario.count + 2))
        if self.solver != "cvxpy" and not beyond and first.count <= 1:
            out[:, [0, 1, -1]] = search.decide_alike(first, paths, due, view.level)
            return out
        for i, level in enumerate(view.level):
            tail = (
                self._tail(view, paths[i, :, FORWARD, steps:], signing[steps:]) if beyond else None
            )
            problem = replace(
                first, paths=paths[i, ..., :steps], level=level, due=due[i], tail=tail
            )
            decision = decide(problem, self.solver)
            contracts = decision.contracts[: scenario.count]
            out[i, 0], out[i, 1 : 1 + len(contracts)], out[i, -1] = (
                decision.value,
                contracts,
                decision.level,
            )
        return out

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


class StochasticMPC(MPC):
    """MPC over sampled futures, which share this step's level and contracts.

    The samples depend on `seed` and the time left alone, so an observation always gets the same
    action, alone or in a batch. Under real timing, and with one real-time price, that price is the
    sample's forward price plus its expected spread.

    :param samples: the number of futures
    :param stratified: draw them as a Latin hypercube, which takes most of the sampling noise out of
        the contract
    """

    name = "stochastic-mpc"

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        samples: int = 40,
        horizon: int | None = None,
        terminal: str = "linear",
        solver: str = "auto",
        stratified: bool = True,
    ) -> None:
        super().__init__(scenario, seed, horizon, terminal, solver)
        self.samples = whole("samples", samples, 1)
        if self.samples * self.horizon > MAX_SAMPLED_STEPS:
            raise ValueError(
                f"samples * horizon must be at most {MAX_SAMPLED_STEPS:,}, "
                f"got {self.samples:,} * {self.horizon:,}."
            )
        self.stratified = stratified
        # A sample's plan knows its own prices. That is far off where no step will know them, and
        # where one price, with its spikes, is all that the battery trades on.
        one_price = np.array_equal(*scenario.statistics.mean[BUY:])
        self.sample_prices = scenario.timing != "real" and not one_price
        self._designs: dict[int, Array] = {}

    def noise(self, design: int) -> Array:
        """Standard normal draws in the shape (samples, shocks, steps)."""
        if design in self._designs:
            return self._designs[design]
        rng = np.random.default_rng([self.seed, 2, design + 1])
        steps = self.horizon + (
            self.scenario.timeline.window if self.terminal == "quadratic" else 0
        )
        shape = (self.samples, self.scenario.statistics.shocks, steps)
        noise = latin_hypercube(rng, shape) if self.stratified else rng.standard_normal(shape)
        if self.samples * steps <= BATCH_STEPS:
            self._designs[design] = noise
        return noise

    def paths(self, view: View, steps: int) -> Array:
        scenario = self.scenario
        # Plain samples are noisy enough that reusing them would leave a lasting bias.
        design = view.steps_left % DESIGNS if self.stratified else view.steps_left % 997
        paths = view.with_known(
            scenario.driver.future(scenario, view, self.noise(design)[..., :steps])
        )
        if not self.sample_prices:
            forward = paths[:, :, FORWARD, None]
            paths[:, :, BUY:] = forward + (paths[:, :, BUY:] - forward).mean(1, keepdims=True)
            return view.with_known(paths)
        return paths


class RecedingHorizon(StochasticMPC):
    """Sampat and Kumar's section 4.3: at each gate, the extensive form over the next day.

    All samples share every position of the horizon, not the next one alone.
    """

    name = "receding-horizon"

    def __init__(
        self, scenario: Scenario, seed: int = 0, samples: int = 50, horizon: int | None = None
    ) -> None:
        day = max(scenario.day_steps, scenario.timeline.window)
        super().__init__(scenario, seed, samples, day if horizon is None else horizon)

    def is_shared(self, signing: Array) -> Array:
        return (signing >= 0) & (signing == 0).any()
