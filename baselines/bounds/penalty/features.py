"""The features of wind and prices that the penalty's networks read, by when they become known."""

from collections.abc import Sequence

import numpy as np

from baselines.bounds.penalty.auction import DELIVERED, DRAWN, STORED, auction_plans
from baselines.bounds.penalty.information import Information, MarketCalendar
from baselines.planning.problem import usable_energy
from wind_storage_env.drivers.latent import Latent
from wind_storage_env.model.episode import BUY, FORWARD, SELL, WIND
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.support.checks import Array

HARMONICS = (1, 2, 3, 4)


def columns(parts: Sequence[Array], shape: tuple[int, ...]) -> Array:
    """Stack arrays as columns. Each is by step, by episode and step, or already has columns."""
    blocks = [part if part.ndim == 3 else np.broadcast_to(part, shape)[..., None] for part in parts]
    return np.concatenate(blocks, -1, dtype=np.float32)


def lagged(values: Array, steps: int, start: float = 0.0) -> Array:
    """`values` by episode and step, as they were `steps` earlier, and `start` before the first."""
    padded = np.pad(values, ((0, 0), (steps, 0)), constant_values=start)
    return padded[:, : values.shape[1]]


def _clock(scenario: Scenario, steps: Array) -> list[Array]:
    """Time features: the time of day, the time since the gate, and the episode's two ends."""
    timeline = scenario.timeline
    turns = [harmonic * steps / scenario.statistics.cycle for harmonic in HARMONICS]
    turns.append((steps - timeline.gate) % timeline.period / timeline.period)
    waves = [wave(2 * np.pi * turn) for turn in turns for wave in (np.sin, np.cos)]
    signed = timeline.contractable(steps, len(steps))
    return [
        *waves,
        signed,
        np.exp(-steps / timeline.window),
        np.exp(-steps[::-1] / timeline.window),
    ]


class Features:
    """Some episodes, as arrays by episode and step. Nothing here depends on any decision.

    :param latent: the scenario's factors
    :param seeds: of the episodes
    :param samples: as for `auction_plans`
    :ivar paths: by episode, series and step: the wind and prices of the inner problem
    :ivar at_gate: inputs that are known at the step's gate
    :ivar before: inputs that are known a step before it
    :ivar now: inputs that are known when its state of charge is chosen
    :ivar gate_estimate: each step as it looked at its gate, from `gate_scores`
    :ivar last_estimate: each step as it looked a step before
    :ivar spreads: `Estimate.spreads` in the step itself, with the wind as forecast at the gate
    :ivar plans: of an auction, or None where a gate has one contract
    """

    def __init__(self, latent: Latent, seeds: Sequence[int], samples: int) -> None:
        scenario = latent.scenario
        info = Information(latent, seeds)
        steps = info.steps
        gates = info.gates
        self.scenario = scenario
        self.info = info
        self.shape = (len(seeds), len(steps))
        seen = info.as_seen()
        # Profit is linear in the real-time prices, so a policy that cannot see them expects the
        # same of their means. But unmet load takes the cheaper of two prices, which is not linear.
        self.paths = seen if scenario.unmet_load_factor == 1 else info.paths
        self.market = MarketCalendar(scenario)

        self.gate_estimate, self.gate_scores = info.estimate(gates)
        self.last_estimate, last_scores = info.estimate(steps - 1)
        # How the real-time factors alone have moved the prices since then
        market = info.of_role("market")
        cleared = {name: factor.forecast(steps, steps)[0] for name, factor in market.items()}
        cleared = self.gate_scores | cleared
        cleared_price = latent.forward(cleared, steps)
        self.spreads = info.spreads(cleared, cleared_price, steps)
        self.spreads_since_gate = self.spreads - info.spreads(cleared, cleared_price, gates)
        self.spreads_since_last = info.spreads(last_scores, self.last_estimate.forward, steps)
        self.spreads_since_last -= self.last_estimate.spreads

        self.plans = auction_plans(info, samples) if scenario.count > 1 else None
        self.at_gate, self.before, self.now = self._inputs(seen)

    def _inputs(self, seen: Array) -> tuple[Array, Array, Array]:
        scenario = self.scenario
        info = self.info
        steps = info.steps
        gates = info.gates
        clock = _clock(scenario, steps)
        forward = seen[:, FORWARD]
        # Each coming price less this step's, of those that have cleared
        shape_ahead = self.market.cleared.pool(forward)
        shape_ahead -= (
            self.market.cleared.pool(np.ones(self.shape)) * self.last_estimate.forward[..., None]
        )

        gate = self.gate_estimate
        at_gate = [*clock, gate.wind, gate.wind_range, gate.forward, *gate.spreads]
        at_gate += info.states(gates)
        at_gate += [lagged(gate.forward, lag * scenario.block) - gate.forward for lag in (1, 2, 3)]
        last = self.last_estimate
        before = [*clock, last.wind_range, last.forward, *last.spreads, shape_ahead]
        before += [last.wind - gate.wind, *info.states(steps - 1)]
        now = [*clock, seen[:, WIND], seen[:, WIND] - gate.wind, forward, shape_ahead]
        now += [seen[:, BUY] - forward, seen[:, SELL] - forward]
        now += info.states(steps)
        if self.plans is not None:
            at_gate += [self.plans.forecast, self.plans.expected]
            before.append(self.market.cleared.pool(self.plans.cleared[..., STORED])[..., :2])
            now += [self.plans.expected, self.plans.cleared]
        return columns(at_gate, self.shape), columns(before, self.shape), columns(now, self.shape)

    def planned(self, which: str) -> tuple[Array, Array]:
        """The net delivery and the stored energy in one of the `Plans`; or idle and half full."""
        if self.plans is None:
            return np.zeros(self.shape), np.full(self.shape, usable_energy(self.scenario) / 2)
        plan = getattr(self.plans, which)
        return plan[..., DELIVERED] - plan[..., DRAWN], plan[..., STORED]
