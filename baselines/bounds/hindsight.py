"""The perfect-foresight bound: the best score on an episode that is known in advance."""

from baselines.planning.problem import Problem
from baselines.planning.solving import best_value
from wind_storage_env.model.episode import Episode
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario


def clairvoyant_bound(
    scenario: ScenarioLike, episode: Episode, *, solver: str = "auto", exact: bool = False
) -> float:
    """The best score on `episode`, which no sequence of actions beats.

    Where losses meet negative prices this is the LP's relaxation, in which the battery burns energy
    by charging and discharging at once, and so lies above what can be simulated.

    :param scenario: a scenario, its name or its file
    :param episode: the wind and the prices, known in full
    :param solver: "auto" for the exact backward recursion wherever contracts are single steps, or
        "cvxpy"
    :param exact: solve the mixed-integer program, which forbids that burning
    :return: the discounted sum of the profits
    """
    scenario = load_scenario(scenario)
    return best_value(Problem.of_episode(scenario, episode), solver, exact)
