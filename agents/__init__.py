"""Agents that decide by learning: PPO, SAC and a pathwise-gradient agent.

Training needs the `rl` extra. Loading an agent and running it does not.
"""

from agents.agent import Agent
from agents.loading import load, shipped
from agents.settings import ALGORITHMS
from agents.training import train

__all__ = ["ALGORITHMS", "Agent", "load", "shipped", "train"]
