"""SAC's replay buffer for a daily auction."""

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import NStepReplayBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples

from agents.network_inputs import GATE_FEATURE

GATE_SHARE = 0.6  # of a batch


class GateReplayBuffer(NStepReplayBuffer):
    """Draws steps with an open gate far more often than they come.

    They are one step in a day, and hold all that a critic can learn of the bids and the offers. It
    draws whole steps of the envs, so it works as far as their gates open together.
    """

    def sample(self, batch_size: int, env: Any = None) -> ReplayBufferSamples:
        """Draw a batch.

        :param batch_size: the number of transitions
        :param env: Stable-Baselines3's normaliser, if any
        :return: the transitions, with their returns of several steps
        """
        # The global generator is the one that Stable-Baselines3 draws from, and that a run seeds.
        steps = np.random.randint(self.size(), size=batch_size)  # noqa: NPY002
        first_envs = self.observations[: self.size(), 0]
        at_gates = np.flatnonzero(first_envs[:, GATE_FEATURE])
        if len(at_gates):
            count = int(GATE_SHARE * batch_size)
            steps[:count] = np.random.choice(at_gates, count)  # noqa: NPY002
        return self._get_samples(steps, env)
