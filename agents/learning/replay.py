"""SAC's replay buffer for a daily auction."""

from typing import Any

import numpy as np
from stable_baselines3.common.buffers import NStepReplayBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples

from agents.network_inputs import GATE_FEATURE

GATE_SHARE = 0.6  # of a batch


class GateReplayBuffer(NStepReplayBuffer):
    """Oversamples the steps in which the gate is open.

    They occur once a day, and are the critic's only evidence on bids and offers. Steps are drawn
    for all envs together, so the envs' gates must open in the same step.
    """

    def sample(self, batch_size: int, env: Any = None) -> ReplayBufferSamples:
        """Draw `batch_size` transitions with their n-step returns, normalised by `env` if given."""
        # The global generator is the one that Stable-Baselines3 draws from, and that a run seeds.
        steps = np.random.randint(self.size(), size=batch_size)  # noqa: NPY002
        first_envs = self.observations[: self.size(), 0]
        at_gates = np.flatnonzero(first_envs[:, GATE_FEATURE])
        if len(at_gates):
            count = int(GATE_SHARE * batch_size)
            steps[:count] = np.random.choice(at_gates, count)  # noqa: NPY002
        return self._get_samples(steps, env)
