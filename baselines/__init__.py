"""Policies and bounds from the literature. Every policy has Stable-Baselines3's `predict`."""

from baselines.clairvoyant import clairvoyant_bound
from baselines.planning.problem import SolverError
from baselines.policy import Policy
from baselines.registry import default_policies, make, policy_names
from baselines.sddp.bound import optimal_bound

__all__ = [
    "Policy",
    "SolverError",
    "clairvoyant_bound",
    "default_policies",
    "make",
    "optimal_bound",
    "policy_names",
]
