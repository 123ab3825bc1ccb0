"""Train PPO with a plain PyTorch loop, in the style of CleanRL, and score it on the leaderboard.

    python examples/cleanrl_style.py [STEPS]
    wind-storage leaderboard --scenario pjm-blocks --policies examples/cleanrl_style.py:trained

The first command trains three seeds and saves them in runs/cleanrl. The second scores them, as one
row of the leaderboard. The default STEPS is only a quick trial: pass 200000 to see the agent learn.
"""

import sys
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import wind_storage_bench as bench
import wind_storage_env as ws

FOLDER = Path("runs/cleanrl")
ENVS = 32
ROLLOUT = 64  # steps of each env between updates
DISCOUNT = 0.99
TRACE = 0.9  # the lambda of generalised advantage estimation
CLIP = 0.2


def network(outputs):
    return nn.Sequential(
        nn.Linear(13, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    )


class ActorCritic(nn.Module):
    def __init__(self):
        super().__init__()
        self.actor = network(2)
        self.critic = network(1)
        self.log_std = nn.Parameter(torch.full((2,), -1.0))

    def distribution(self, observations):
        return torch.distributions.Normal(self.actor(observations), self.log_std.exp())


def train(steps, seed):
    """Train one agent, on episode seeds that the leaderboard does not use."""
    torch.manual_seed(seed)
    mode = gym.vector.AutoresetMode.SAME_STEP
    envs = gym.make_vec("WindStorage-v0", ENVS, autoreset_mode=mode)
    envs = ws.for_learning(envs)
    observations = torch.as_tensor(envs.reset(seed=10_000 + ENVS * seed)[0])
    agent = ActorCritic()
    optimiser = torch.optim.Adam(agent.parameters(), 1e-3)
    for _ in range(max(steps // (ENVS * ROLLOUT), 1)):
        with torch.no_grad():
            observations, batch = collect(envs, agent, observations)
        for _ in range(5):
            for rows in torch.randperm(ENVS * ROLLOUT).split(256):
                optimiser.zero_grad()
                loss(agent, *(column[rows] for column in batch)).backward()
                optimiser.step()
    return agent


def collect(envs, agent, observations):
    """Collect one rollout. Return the next observations, and the arguments for `loss`."""
    rows = []
    for _ in range(ROLLOUT):
        actions = agent.distribution(observations).sample()
        following, rewards, ended, _, _ = envs.step(actions.numpy())
        rows.append((observations, actions, torch.tensor(rewards).float(), torch.tensor(~ended)))
        observations = torch.tensor(following)
    seen, actions, rewards, going = map(torch.stack, zip(*rows, strict=True))
    values = agent.critic(torch.cat([seen, observations[None]]))[..., 0]
    advantages = rewards + DISCOUNT * going * values[1:] - values[:-1]
    for step in reversed(range(ROLLOUT - 1)):
        advantages[step] += DISCOUNT * TRACE * going[step] * advantages[step + 1]
    log_probability = agent.distribution(seen).log_prob(actions).sum(-1)
    batch = seen, actions, log_probability, advantages, advantages + values[:-1]
    return observations, [column.flatten(0, 1) for column in batch]


def loss(agent, seen, actions, log_probability, advantages, returns):
    ratio = (agent.distribution(seen).log_prob(actions).sum(-1) - log_probability).exp()
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    gain = torch.minimum(ratio * advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * advantages)
    return (agent.critic(seen)[:, 0] - returns).square().mean() / 2 - gain.mean()


def act(agent, observation: np.ndarray) -> np.ndarray:
    """Map one observation to one action, which is all that a benchmark needs."""
    with torch.no_grad():
        return agent.actor(torch.as_tensor(observation)).numpy()


def entries():
    """Load each saved seed as a benchmark policy, with the wrapper that it was trained under."""
    found = []
    for file in sorted(FOLDER.glob("seed-*.pt")):
        agent = ActorCritic()
        agent.load_state_dict(torch.load(file))
        found.append(bench.Wrapped(partial(act, agent), ws.for_learning))
    return found


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    for seed in range(3):
        agent = train(int(sys.argv[1]) if sys.argv[1:] else 2048, seed)
        torch.save(agent.state_dict(), FOLDER / f"seed-{seed}.pt")
    result = bench.benchmark("pjm-blocks", {"mine": entries(), "mpc": "mpc"}, episodes=4)
    print(result.summary[["gain", "seeds", "seeds_low", "seeds_high"]].round())
else:
    trained = entries()
