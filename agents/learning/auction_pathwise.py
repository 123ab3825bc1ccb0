"""The pathwise agent at a daily auction, where all of an episode's decisions are made at once.

Neither of its networks reads the battery's level, and the bids read no earlier bid. So one call
gives every contract of a batch of episodes, and one more every step's band. Only the level then
runs from step to step.

The gradient leaves out how a bid changes the later bands. Where those are the best, that changes
the profit by nothing to first order.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from agents import water_values as water
from agents.interface import HOURS, Interface
from agents.learning.learner import Learner
from agents.learning.network import Network
from agents.learning.torch_twin import TorchTwin
from wind_storage_env.model.episode import FORWARD, WIND, Episode
from wind_storage_env.model.table_rows import DUE
from wind_storage_env.simulation.simulator import Simulator
from wind_storage_env.support.checks import Array


class AuctionLearner(Learner):
    """Each update plays `num_envs` new episodes to their end."""

    def prepare(self) -> None:
        """Build the network that the day's hours share, and the optimiser."""
        scenario = self.interface.scenario
        self.twin = TorchTwin(scenario)
        at_a_gate = self.interface.inputs.decode(np.ones((1, len(scenario.observations.names))))
        outputs = self.interface.outputs
        features = outputs.hour_features(at_a_gate, outputs.plan(at_a_gate)).shape[-1]
        hidden = [self.settings["width"]] * self.settings["depth"]
        pace = np.array([self.settings["contract_pace"]])
        self.hours = Network([features, *hidden, 1], np.zeros(1), pace)
        self.parameters = [*self.network.parameters(), *self.hours.parameters()]
        self.optimizer = torch.optim.Adam(self.parameters, betas=(0.9, 0.99), fused=True)
        self.parts = {"network": self.network, "hours": self.hours, "optimizer": self.optimizer}

    def weights(self) -> dict[str, Tensor]:
        """:return: the weights of both networks, by name"""
        return super().weights() | {HOURS + name: x for name, x in self.hours.weights().items()}

    def learn(self, until: int, stage: int) -> dict[str, float]:
        """Take a gradient step on each batch of new episodes.

        :param until: the count of `steps` to reach
        :param stage: its number, which chooses the episodes
        :return: the mean norm of the gradient, for the log
        """
        scenario = self.interface.scenario
        rng = np.random.default_rng(self.episode_seed(stage))
        batch = self.settings["num_envs"]
        norms = []
        while self.steps < until:
            episodes = [scenario.driver.sample(scenario, rng) for _ in range(batch)]
            self.optimizer.zero_grad()
            (-self.scores(episodes).mean() / scenario.reward_scale).backward()
            # A price spike must not swamp the rest.
            norms.append(float(torch.nn.utils.clip_grad_norm_(self.parameters, 1.0)))
            self.optimizer.param_groups[0]["lr"] = self.falling("learning_rate")
            self.optimizer.step()
            self.advance(batch * scenario.steps)
        return {"train/gradient_norm": float(np.mean(norms))}

    def scores(self, episodes: list[Episode]) -> Tensor:
        """Play episodes with the weights as they stand.

        :param episodes: all of one length
        :return: the score of each, with a gradient
        """
        scenario = self.interface.scenario
        steps = np.arange(len(episodes[0]))
        simulator = Simulator(scenario, len(episodes), len(steps))
        simulator.load(np.arange(len(episodes)), episodes)
        series = _tensor(simulator.table[:, :DUE].transpose(1, 0, 2))  # by series, step, episode

        due = self._contracts(simulator)
        paid = _tensor(scenario.discount ** scenario.timeline.signing_step(steps))
        edges = self._edges(simulator, due.detach().numpy())
        return paid @ (due * series[FORWARD]) + self._settled(series, due, edges)

    def _contracts(self, simulator: Simulator) -> Tensor:
        """The energy due, by step and episode."""
        timeline = self.interface.scenario.timeline
        outputs = self.interface.outputs
        steps = np.arange(len(simulator.table))
        gates = np.arange(timeline.gate, len(steps), timeline.period)
        if not len(gates):
            return torch.zeros(len(steps), simulator.size)
        observations = np.concatenate([_observed(simulator, t) for t in gates.tolist()])
        decoded = self.interface.inputs.decode(observations)
        plan = outputs.plan(decoded)
        corrections = self.hours(_tensor(outputs.hour_features(decoded, plan)))[..., 0].tanh()
        contracts = outputs.corrected(_tensor(plan.anchor), corrections)

        in_turn = contracts.reshape(len(gates), simulator.size, -1).transpose(1, 2).flatten(0, 1)
        contract_of_step = ((steps - timeline.gate - timeline.lead) // timeline.block).clip(0)
        signed = _tensor(timeline.contractable(steps, len(steps)))
        return in_turn[contract_of_step] * signed[:, None]

    def _edges(self, simulator: Simulator, due: Array) -> Tensor:
        """The band's edges, by edge, step and episode."""
        interface: Interface = self.interface
        timeline = interface.scenario.timeline
        observations = []
        for t in range(len(due)):
            observations.append(_observed(simulator, t))
            if t >= timeline.gate and (t - timeline.gate) % timeline.period == 0:
                signed = slice(t + timeline.lead, t + timeline.window)
                simulator.table[signed, DUE] = due[signed]
        decoded = interface.inputs.decode(np.concatenate(observations))
        edges = interface.outputs.edges(
            _tensor(decoded.water_values),
            _tensor(decoded.prospects[:, [water.BUY, water.SELL], 0]),
            _tensor(decoded.price_unit),
            self.network(_tensor(interface.inputs.features(decoded))).tanh(),
        )
        return torch.stack(edges).reshape(-1, *due.shape)

    def _settled(self, series: Tensor, due: Tensor, edges: Tensor) -> Tensor:
        """Each episode's discounted profit, forward revenue aside.

        Autograd would spend most of its time on the chain of levels. So the chain is run without
        it, all steps are then taken at once from those levels, and `_level_worth` links them up.
        """
        scenario = self.interface.scenario
        wind = series[WIND]
        imbalance = wind - due
        spare = self.twin.spillable(wind, series[FORWARD])
        by_step = (imbalance, wind, due, spare, *edges)

        def moved(level: Tensor, imbalance: Tensor, *rest: Tensor) -> Tensor:
            wind, due, spare, *edges = rest
            target = self.interface.outputs.target_within(level, imbalance, edges)
            return self.twin.next_level(level, target, wind, due, spare)

        levels = [torch.full_like(wind[0], scenario.start_level)]
        with torch.no_grad():
            for step in zip(*by_step, strict=True):
                levels.append(moved(levels[-1], *step))
        before = torch.stack(levels[:-1]).requires_grad_()
        after = moved(before, *by_step)
        discounts = scenario.discount ** torch.arange(len(due))[:, None]
        profits = discounts * self.twin.settlement(before, after, due, series)
        # The second term is 0, but its gradient is what a step's move does to the later steps.
        return (profits + _level_worth(before, after, profits) * (after - after.detach())).sum(0)


def _level_worth(before: Tensor, after: Tensor, profits: Tensor) -> Tensor:
    """The derivative of all later profits by the level after each step: the chain's adjoint."""
    (earned,) = torch.autograd.grad(profits.sum(), before, retain_graph=True)
    (carried,) = torch.autograd.grad(after.sum(), before, retain_graph=True)
    earned_array = earned.numpy()
    carried_array = carried.numpy()
    worth = np.zeros_like(earned_array)
    for t in range(len(worth) - 1, 0, -1):
        worth[t - 1] = earned_array[t] + carried_array[t] * worth[t]
    return torch.from_numpy(worth)


def _observed(simulator: Simulator, step: int) -> Array:
    simulator.envs["step"] = step
    return simulator.observe()


def _tensor(values: Any) -> Tensor:
    return torch.as_tensor(np.ascontiguousarray(values, np.float32))
