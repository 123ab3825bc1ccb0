"""Model predictive control over sampled futures: `stochastic-mpc` and `receding-horizon`."""

from dataclasses import replace

import numpy as np

from baselines.planning.newsvendor import has_one_price, imbalance_is_free, newsvendor_contracts
from baselines.planning.problem import usable_energy
from baselines.policies.mpc import BATCH_STEPS, MPC
from baselines.statistics import latin_hypercube
from wind_storage_env.model.episode import BUY, FORWARD, SELL, View
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array, whole
from wind_storage_env.support.compiling import kernel

MAX_SAMPLED_STEPS = 2_000_000
DESIGNS = 29  # sets of samples, used in turn: a prime, so that no phase keeps to a few


@kernel
def _even_out_spreads(paths: Array, known: Array) -> None:
    """Make each sample's real-time prices its day-ahead price plus the samples' mean spread.

    :param known: `View.known`, whose prices stay as they are
    """
    batch, samples, _, steps = paths.shape
    for i in range(batch):
        for row in (BUY, SELL):
            spread = np.zeros(steps)
            for k in range(samples):
                for t in range(steps):
                    spread[t] += paths[i, k, row, t] - paths[i, k, FORWARD, t]
            for t in range(steps):
                spread[t] /= samples
            for k in range(samples):
                for t in range(steps):
                    paths[i, k, row, t] = paths[i, k, FORWARD, t] + spread[t]
            for t in range(min(steps, known.shape[2])):
                for k in range(0 if np.isnan(known[i, row, t]) else samples):
                    paths[i, k, row, t] = known[i, row, t]


class StochasticMPC(MPC):
    """MPC over sampled futures, which share this step's state of charge and bids.

    The samples depend on `seed` and the time left alone, so an observation always gets the same
    action, alone or in a batch. Under real timing, and with one real-time price, that price is the
    sample's forward price plus its expected spread. Under one price with no fee and no impact, the
    contracts are the newsvendor's, unless a trade limit ties them to the battery. It offers no
    reserve capacity.

    :param scenario: the battery, the market and the driver
    :param seed: for whatever is drawn at random
    :param samples: the number of futures
    :param horizon: the steps of a plan
    :param terminal: as for `MPC`
    :param solver: "auto" for the fast planners where they apply, or "cvxpy"
    :param stratified: draw them as a Latin hypercube, which takes most of the sampling noise out of
        the contract
    """

    name = "stochastic-mpc"
    sells_capacity = False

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
        self._options = {
            "samples": samples,
            "horizon": horizon,
            "terminal": terminal,
            "solver": solver,
            "stratified": stratified,
        }
        self.samples = whole("samples", samples, 1)
        if self.samples * self.horizon > MAX_SAMPLED_STEPS:
            raise ValueError(
                f"samples * horizon must be at most {MAX_SAMPLED_STEPS:,}, "
                f"got {self.samples:,} * {self.horizon:,}."
            )
        self.stratified = stratified
        # A sample's plan knows its own prices. That is far off where no step will know them, and
        # where one price, with its spikes, is all that the battery trades on.
        self.sample_prices = scenario.timing != "real" and not has_one_price(scenario)
        # Only a trade limit then ties the contracts to the battery.
        tied = np.isfinite(scenario.plant[0]["trade_limit"]) and usable_energy(scenario) > 0
        self._bids_apart = imbalance_is_free(scenario) and not tied
        self._designs: dict[int, Array] = {}

    def decide(self, view: View) -> tuple[Array, ...]:
        if not self._bids_apart:
            return super().decide(view)
        # Each contract goes to a limit by the sign of the expected spread, which samples would
        # only blur. The battery's plan is the same whatever is signed.
        levels = super().decide(replace(view, gate_open=False) if view.gate_open else view)[1]
        return newsvendor_contracts(self.scenario, view), levels

    def noise(self, design: int) -> Array:
        """Standard normal draws in the shape (samples, shocks, steps).

        :param design: which of the sets of samples
        :return: the same draws whenever `design` is the same
        """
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
            _even_out_spreads(paths, np.ascontiguousarray(view.known, float))
        return paths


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
