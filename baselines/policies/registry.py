"""The baselines by name."""

import inspect
from typing import Any

from baselines.planning import linear_quadratic
from baselines.planning.newsvendor import has_one_price
from baselines.policies import schedule
from baselines.policies.balancing import BidForecast, SmallBattery, Threshold, is_single_interval
from baselines.policies.clairvoyant import Clairvoyant
from baselines.policies.lq import LQ
from baselines.policies.mpc import MPC
from baselines.policies.newsvendor import Newsvendor
from baselines.policies.program1 import Program1
from baselines.policies.random import Random
from baselines.policies.sddp import SDDP
from baselines.policies.steering import Steering
from baselines.policies.stochastic_mpc import RecedingHorizon, StochasticMPC
from baselines.policy import Policy
from baselines.supported_rules import unhandled
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.support.checks import choice

POLICIES: dict[str, type[Policy]] = {
    policy.name: policy
    for policy in (
        Random,
        Newsvendor,
        BidForecast,
        SmallBattery,
        Threshold,
        Program1,
        LQ,
        schedule.Schedule,
        Steering,
        MPC,
        StochasticMPC,
        RecedingHorizon,
        SDDP,
        Clairvoyant,
    )
}


def policy_names() -> list[str]:
    """Every name that `make` takes.

    :return: a new list
    """
    return list(POLICIES)


def make(name: str, scenario: ScenarioLike, **options: Any) -> Policy:
    """Build a baseline policy for a scenario. docs/baselines.md lists them, with their options.

    >>> import gymnasium as gym
    >>> import baselines
    >>> env = gym.make("WindStorage-v0", scenario="pjm-blocks")
    >>> policy = baselines.make("mpc", "pjm-blocks", horizon=12)
    >>> action, _ = policy.predict(env.reset(seed=0)[0])
    >>> *_, info = env.step(action)
    >>> print(f"It bids {info['contract']:.0f} MWh, and stores {info['level']:.0f} MWh.")
    It bids 260 MWh, and stores 200 MWh.

    :param name: one of `policy_names()`
    :param scenario: a scenario, its name or its file
    :param options: the policy's own, such as `seed` or `horizon`
    :return: the policy; if it cannot run on the scenario, ValueError says why
    """
    if name in ("ppo", "sac", "pathwise"):
        raise ValueError(f"{name!r} is a trained agent: use agents.load({name!r}, scenario).")
    policy = POLICIES[choice("policy", name, POLICIES)]
    for option in options:
        choice(f"option of {name}:", option, list(inspect.signature(policy).parameters)[1:])
    return policy(load_scenario(scenario), **options)


def default_policies(scenario: ScenarioLike) -> list[str]:
    """The baselines that have a meaning on `scenario` and need no long preparation.

    :param scenario: a scenario, its name or its file
    :return: their names, without any that would refuse one of the scenario's rules
    """
    scenario = load_scenario(scenario)
    names = ["random", "newsvendor", "small-battery", "program1"]
    if scenario.statistics.wind_forecast:
        names.insert(2, "bid-forecast")
    if is_single_interval(scenario):
        names.append("threshold")
    if linear_quadratic.why_not(scenario) is None:
        names.append("lq")
    # With no forecast on show it bids the mean output, which is costly under two prices.
    suits_schedule = scenario.statistics.wind_forecast or has_one_price(scenario)
    if suits_schedule and schedule.why_not(scenario) is None:
        names.append("schedule")
    names += ["mpc", "stochastic-mpc", "clairvoyant"]
    return [name for name in names if not unhandled(scenario, POLICIES[name].handles)]
