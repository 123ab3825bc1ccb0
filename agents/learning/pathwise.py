"""The pathwise agent: gradient ascent on the profit itself, through the simulator.

No action changes the weather or the prices. So on a sampled episode the profit is a piecewise
smooth function of the weights, and its gradient is an unbiased estimate of the expected profit's.

With a plan, or with no bids, no network reads the state of charge, and no bid depends on an earlier
one. So one call gives all the bids of a batch of episodes, and one more gives every step's band.
Only the state of charge is computed step by step.

The gradient ignores the effect of a bid on later bands. By the envelope theorem that effect is zero
where those bands are optimal.
"""

import numpy as np
import torch
from torch import Tensor

from agents.encoding import water_values as water
from agents.encoding.interface import HOURS, Interface
from agents.learning.differentiable import (
    BatchState,
    DifferentiableEpisodes,
    TorchDynamics,
    as_tensor,
    check_rules,
)
from agents.learning.learner import Learner, Network
from wind_storage_env.model.episode import FORWARD, WIND, Episode
from wind_storage_env.model.kernel_arrays import DUE
from wind_storage_env.simulation.simulator import Simulator
from wind_storage_env.support.checks import Array


class PathwiseLearner(Learner):
    """Truncated backpropagation through time: each update trains `stride` steps' decisions.

    The simulation then continues with detached weights until their last contract is delivered, and
    for `tail` more steps. The rough terminal value therefore hardly biases the gradient.
    """

    def prepare(self) -> None:
        """Refuse a rule that the PyTorch simulator lacks, and build the optimiser."""
        check_rules(self.interface.scenario)
        self.optimizer = torch.optim.Adam(self.network.parameters(), betas=(0.9, 0.99), fused=True)
        self.parts = {"network": self.network, "optimizer": self.optimizer}

    def learn(self, until: int, stage: int) -> dict[str, float]:
        """Simulate batches of new episodes, with an update for each stride: see `Learner.learn`."""
        scenario = self.interface.scenario
        rng = np.random.default_rng(self.episode_seed(stage))
        norms = []
        while self.steps < until:
            episodes = [
                scenario.driver.sample(scenario, rng) for _ in range(self.settings["num_envs"])
            ]
            batch = DifferentiableEpisodes(self.interface, episodes)
            state = batch.start
            while state.step < batch.steps and self.steps < until:
                state, norm = self._update(batch, state)
                norms.append(norm)
        return {"train/gradient_norm": float(np.mean(norms))}

    def _update(self, batch: DifferentiableEpisodes, state: BatchState) -> tuple[BatchState, float]:
        """Take one gradient step. Return where the next one starts, and the gradient's norm."""
        scenario = self.interface.scenario
        steps_left = batch.steps - state.step
        stride = self.settings["stride"]
        held_steps = scenario.timeline.window + self.settings["tail"]
        if steps_left <= stride + held_steps:  # the episode ends anyway, so train on all of it
            stride = steps_left
            held_steps = 0

        live = list(self.network.weights().values())
        held = [weight.detach() for weight in live]
        profits, states = batch.simulate(state, [live] * stride + [held] * held_steps)
        flows = torch.cat([profits, batch.terminal_value(states[-1])[None]]).mean(1)
        discounts = scenario.discount ** torch.arange(len(flows))
        norm = self.ascend(self.optimizer, flows @ discounts / scenario.reward_scale)
        self.advance(stride * len(state.level))
        return states[stride].detached(), norm


class EpisodeLearner(Learner):
    """For networks that do not read the state of charge. An update simulates whole episodes."""

    def prepare(self) -> None:
        """Build the optimiser."""
        self.dynamics = TorchDynamics(self.interface.scenario)
        networks = self._networks()
        parameters = [x for network in networks.values() for x in network.parameters()]
        self.optimizer = torch.optim.Adam(parameters, betas=(0.9, 0.99), fused=True)
        self.parts = {**networks, "optimizer": self.optimizer}

    def _networks(self) -> dict[str, Network]:
        return {"network": self.network}

    def learn(self, until: int, stage: int) -> dict[str, float]:
        """Take a gradient step on each batch of new episodes: see `Learner.learn`."""
        scenario = self.interface.scenario
        rng = np.random.default_rng(self.episode_seed(stage))
        batch = self.settings["num_envs"]
        norms = []
        while self.steps < until:
            episodes = [scenario.driver.sample(scenario, rng) for _ in range(batch)]
            objective = self.scores(episodes).mean() / scenario.reward_scale
            norms.append(self.ascend(self.optimizer, objective))
            self.advance(batch * scenario.steps)
        return {"train/gradient_norm": float(np.mean(norms))}

    def scores(self, episodes: list[Episode]) -> Tensor:
        """Simulate episodes with the weights as they stand.

        :param episodes: all of one length
        :return: the score of each, with a gradient
        """
        scenario = self.interface.scenario
        steps = np.arange(len(episodes[0]))
        simulator = Simulator(scenario, len(episodes), len(steps))
        simulator.load(np.arange(len(episodes)), episodes)
        series = as_tensor(simulator.table[:, :DUE].transpose(1, 0, 2))  # by series, step, episode

        due = self._contracts(simulator)
        paid = as_tensor(scenario.discount ** scenario.timeline.signing_step(steps))
        edges = self._edges(simulator, due.detach().numpy())
        return paid @ (due * series[FORWARD]) + self._settled(series, due, edges)

    def _contracts(self, simulator: Simulator) -> Tensor:
        """The energy due, by step and episode."""
        return torch.zeros(len(simulator.table), simulator.size)

    def _edges(self, simulator: Simulator, due: Array) -> Tensor:
        """What the outputs' `target_within` takes, by edge, step and episode."""
        inputs = self.interface.inputs
        observations = np.concatenate([_observed(simulator, t) for t in range(len(due))])
        outputs = self.network(as_tensor(inputs.features(inputs.decode(observations)))).tanh()
        return torch.stack(self.interface.outputs.edges(outputs)).reshape(-1, *due.shape)

    def _settled(self, series: Tensor, due: Tensor, edges: Tensor) -> Tensor:
        """Each episode's discounted profit, without the forward revenue.

        Autograd is slow on a long recurrence. So the state of charge is first simulated without
        gradients, all steps are then repeated in parallel, and `_level_adjoint` links them.
        """
        scenario = self.interface.scenario
        wind = series[WIND]
        imbalance = wind - due
        max_curtailed = self.dynamics.curtailable(wind, series[FORWARD])
        by_step = (imbalance, wind, due, max_curtailed, *edges)

        def moved(level: Tensor, imbalance: Tensor, *rest: Tensor) -> Tensor:
            wind, due, max_curtailed, *edges = rest
            target = self.interface.outputs.target_within(level, imbalance, edges)
            return self.dynamics.next_level(level, target, wind, due, max_curtailed)

        levels = [torch.full_like(wind[0], scenario.start_level)]
        with torch.no_grad():
            for step in zip(*by_step, strict=True):
                levels.append(moved(levels[-1], *step))
        before = torch.stack(levels[:-1]).requires_grad_()
        after = moved(before, *by_step)
        discounts = scenario.discount ** torch.arange(len(due))[:, None]
        profits = discounts * self.dynamics.settlement(before, after, due, series)
        # The second term is 0, but its gradient is what a step's move does to the later steps.
        return (profits + _level_adjoint(before, after, profits) * (after - after.detach())).sum(0)


class AuctionLearner(EpisodeLearner):
    """For the design "plan", which also learns a day's bids."""

    def _networks(self) -> dict[str, Network]:
        """Add the network that the day's hours share."""
        scenario = self.interface.scenario
        at_a_gate = self.interface.inputs.decode(np.ones((1, len(scenario.observations.names))))
        outputs = self.interface.outputs
        features = outputs.hour_features(at_a_gate, outputs.plan(at_a_gate)).shape[-1]
        hidden = [self.settings["width"]] * self.settings["depth"]
        pace = np.array([self.settings["contract_pace"]])
        self.hours = Network([features, *hidden, 1], np.zeros(1), pace)
        return {"network": self.network, "hours": self.hours}

    def weights(self) -> dict[str, Tensor]:
        """:return: the weights of both networks, by name"""
        return super().weights() | {HOURS + name: x for name, x in self.hours.weights().items()}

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
        corrections = self.hours(as_tensor(outputs.hour_features(decoded, plan)))[..., 0].tanh()
        contracts = outputs.corrected(as_tensor(plan.base_bids), corrections)

        in_turn = contracts.reshape(len(gates), simulator.size, -1).transpose(1, 2).flatten(0, 1)
        contract_of_step = ((steps - timeline.gate - timeline.lead) // timeline.block).clip(0)
        signed = as_tensor(timeline.contractable(steps, len(steps)))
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
            as_tensor(decoded.water_values),
            as_tensor(decoded.expectations[:, [water.BUY, water.SELL], 0]),
            as_tensor(decoded.price_unit),
            self.network(as_tensor(interface.inputs.features(decoded))).tanh(),
        )
        return torch.stack(edges).reshape(-1, *due.shape)


def _level_adjoint(before: Tensor, after: Tensor, profits: Tensor) -> Tensor:
    """The adjoint: the derivative of all later profits in the state of charge after each step."""
    (earned,) = torch.autograd.grad(profits.sum(), before, retain_graph=True)
    (carried,) = torch.autograd.grad(after.sum(), before, retain_graph=True)
    earned_array = earned.numpy()
    carried_array = carried.numpy()
    adjoint = np.zeros_like(earned_array)
    for t in range(len(adjoint) - 1, 0, -1):
        adjoint[t - 1] = earned_array[t] + carried_array[t] * adjoint[t]
    return torch.from_numpy(adjoint)


def _observed(simulator: Simulator, step: int) -> Array:
    simulator.envs["step"] = step
    return simulator.observe()
