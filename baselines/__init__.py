"""Policies and bounds from the literature. Every policy has Stable-Baselines3's `predict`."""

from baselines import building
from baselines.bounds.certified import optimal_bound
from baselines.bounds.closed_forms import (
    assumption_breaks,
    infinite_battery_bound,
    linear_bound,
    marginal_value,
    upper_bound,
)
from baselines.bounds.crossings import (
    crossing_value,
    independent_crossing_value,
    optimal_offer,
    quantile_contract,
)
from baselines.bounds.information_relaxation import Penalty, clairvoyant_bound, gradient_penalty
from baselines.planning.problem import SolverError
from baselines.policies.registry import default_policies, make, policy_names
from baselines.policy import Policy

__all__ = [
    "Penalty",
    "Policy",
    "SolverError",
    "assumption_breaks",
    "building",
    "clairvoyant_bound",
    "crossing_value",
    "default_policies",
    "gradient_penalty",
    "independent_crossing_value",
    "infinite_battery_bound",
    "linear_bound",
    "make",
    "marginal_value",
    "optimal_bound",
    "optimal_offer",
    "policy_names",
    "quantile_contract",
    "upper_bound",
]
