"""Reinforcement-learning agents: PPO, SAC and a pathwise-gradient agent.

Training needs the `rl` extra. Loading an agent and running it does not.
"""

from agents.agent import Agent
from agents.encoding.interface import STOCK
from agents.hyperparameters import ALGORITHMS
from agents.loading import load, shipped
from agents.training import train

__all__ = ["ALGORITHMS", "STOCK", "Agent", "load", "shipped", "train"]
