"""The pathwise agent: gradient ascent on the profit itself, through the simulator.

No action changes the weather or the prices. So on a sampled episode the profit is a piecewise
smooth function of the weights, and its gradient is an unbiased estimate of the expected profit's.
"""

import numpy as np
import torch

from agents.learning.differentiable import DifferentiableEpisodes, TwinState
from agents.learning.learner import Learner
from agents.learning.torch_twin import check_rules


class PathwiseLearner(Learner):
    """Each update trains the decisions of `stride` steps.

    Play then runs on with the weights held, until their last contract has been delivered and for
    `tail` steps more. So the rough worth of what is left at the cut hardly biases the gradient.
    """

    def prepare(self) -> None:
        """Refuse a rule that the twin lacks, and build the optimiser."""
        check_rules(self.interface.scenario)
        self.optimizer = torch.optim.Adam(self.network.parameters(), betas=(0.9, 0.99), fused=True)
        self.parts = {"network": self.network, "optimizer": self.optimizer}

    def learn(self, until: int, stage: int) -> dict[str, float]:
        """Play batches of new episodes through, with an update for each stride.

        :param until: the count of `steps` to reach
        :param stage: its number, which chooses the episodes
        :return: the mean norm of the gradient, for the log
        """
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

    def _update(self, batch: DifferentiableEpisodes, state: TwinState) -> tuple[TwinState, float]:
        """Take one gradient step. Return where the next one starts, and the gradient's norm."""
        scenario = self.interface.scenario
        steps_left = batch.steps - state.step
        stride = self.settings["stride"]
        held_steps = scenario.timeline.window + self.settings["tail"]
        if steps_left <= stride + held_steps:  # play reaches the end anyway, so all of it trains
            stride = steps_left
            held_steps = 0

        live = list(self.network.weights().values())
        held = [weight.detach() for weight in live]
        profits, states = batch.play(state, [live] * stride + [held] * held_steps)
        flows = torch.cat([profits, batch.worth(states[-1])[None]]).mean(1)
        discounts = scenario.discount ** torch.arange(len(flows))
        objective = flows @ discounts / scenario.reward_scale

        self.optimizer.zero_grad()
        (-objective).backward()
        # A price spike must not swamp the rest.
        norm = torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
        self.optimizer.param_groups[0]["lr"] = self.falling("learning_rate")
        self.optimizer.step()
        self.advance(stride * len(state.level))
        return states[stride].detached(), float(norm)
