"""The pathwise agent: gradient ascent on the profit itself, through the simulator.

No action changes the weather or the prices. So on a sampled episode the profit is a piecewise
smooth function of the weights, and its gradient is an unbiased estimate of the expected profit's.
"""

import numpy as np
import torch

from agents.learning.differentiable import BatchState, DifferentiableEpisodes
from agents.learning.learner import Learner
from agents.learning.torch_twin import check_rules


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
