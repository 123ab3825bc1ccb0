"""Simulating the model: the compiled step, a batch of envs, rollouts and pictures."""
