"""Finding an agent: in a run's folder, in a file, or among those that ship with the package."""

from functools import cache
from pathlib import Path

from agents.agent import OTHER_DRIVER, Agent, read_agent
from agents.encoding.interface import STOCK, WRAPPED_PPO
from agents.hyperparameters import ALGORITHMS
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario
from wind_storage_env.support.checks import unknown, whole

WEIGHTS = Path(__file__).parent / "weights"  # SCENARIO/ALGORITHM-SEED.npz
AGENT_FILE = "agent.npz"
RUN_FILE = "run.json"


def load(
    path_or_name: str | Path, scenario: ScenarioLike | None = None, *, seed: int | None = None
) -> Agent:
    """Load a trained agent. It needs no torch.

    >>> import agents
    >>> import wind_storage_env as ws
    >>> agent = agents.load("ppo", "pjm-blocks", seed=1)
    >>> print(f"{ws.rollout('pjm-blocks', agent, seed=0).score / 1e6:.2f} million USD")
    1.10 million USD

    :param path_or_name: a folder of `train`, an agent's file, or the name of a shipped agent:
        one of `ALGORITHMS` or of `STOCK`
    :param scenario: what it is to run on. The default is its own, and pjm-blocks for a name.
    :param seed: the training seed of a shipped agent; 0 by default
    :return: the agent, reading and acting in the units of `scenario`
    """
    if not isinstance(path_or_name, str | Path):
        raise ValueError(f"An agent is loaded by a name or a path, got {path_or_name!r}.")
    if path_or_name in (*ALGORITHMS, *STOCK):
        scenario = load_scenario("pjm-blocks" if scenario is None else scenario)
        path = _shipped_file(str(path_or_name), scenario, whole("seed", seed or 0))
    elif seed is not None:
        raise ValueError(f"seed chooses among shipped agents, and {path_or_name} is one agent.")
    else:
        path = _saved_file(Path(path_or_name))
    agent = read_agent(path)
    return agent if scenario is None else agent.for_scenario(scenario)


def shipped(scenario: ScenarioLike, *, stock: bool = False) -> dict[str, list[int]]:
    """List the shipped agents that can run on a scenario.

    :param scenario: a scenario, its name or its file
    :param stock: add those of `STOCK`, if they were trained for this very scenario. The one under
        `for_learning` may have been trained on other wind and prices.
    :return: the training seeds of each algorithm that has such agents
    """
    scenario = load_scenario(scenario)
    found = {algorithm: sorted(_files(algorithm, scenario)) for algorithm in ALGORITHMS}
    for name in STOCK if stock else ():
        allowed = {OTHER_DRIVER} if name == WRAPPED_PPO else set()
        trained = _seed_zero_agents(name).values()
        if any(allowed >= {*agent._changes(scenario)} for agent in trained):
            found[name] = sorted(_files(name, scenario))
    return {algorithm: seeds for algorithm, seeds in found.items() if seeds}


def _saved_file(path: Path) -> Path:
    if path.is_file():
        return path
    if (path / AGENT_FILE).is_file():
        return path / AGENT_FILE
    if (path / RUN_FILE).is_file():
        raise ValueError(f"The run in {path} has not finished: repeat its command to resume it.")
    if path.is_dir() or path.suffix or len(path.parts) > 1:
        raise FileNotFoundError(f"There is no agent at {path}: give a folder that `train` wrote.")
    raise ValueError(f"{unknown('agent', str(path), ALGORITHMS)} Or give the folder of a run.")


def _shipped_file(algorithm: str, scenario: Scenario, seed: int) -> Path:
    files = _files(algorithm, scenario)
    if not files:
        _refuse_other_history(algorithm, scenario)
        trained_for = ", ".join(agent._home.name for agent in _seed_zero_agents(algorithm).values())
        remedy = "benchmarks/stock_agents.py" if algorithm in STOCK else "wind-storage train"
        raise ValueError(
            f"No shipped {algorithm} agent has the spaces of this scenario ({scenario.name}): they "
            f"were trained for {trained_for}. Train one with `{remedy} {algorithm}`."
        )
    if seed not in files:
        raise ValueError(
            f"The shipped {algorithm} agents for {scenario.name} have the seeds {sorted(files)}, "
            f"got {seed}."
        )
    return files[seed]


def _refuse_other_history(algorithm: str, scenario: Scenario) -> None:
    """Name the settings to change, if a shipped agent only needs another `price_history`."""
    for agent in _seed_zero_agents(algorithm).values():
        home = agent._home
        if home.price_history > 1 and _files(
            algorithm, scenario.replace(price_history=home.price_history)
        ):
            raise ValueError(
                f"The shipped {algorithm} agents for {scenario.name} read the last "
                f"{home.price_history} real-time prices, and the scenario shows "
                f"{scenario.price_history}. Add --set price_history={home.price_history} --set "
                f"participation={home.participation}, or give those settings to load_scenario."
            )


@cache
def _seed_zero_agents(algorithm: str) -> dict[Path, Agent]:
    return {path.parent: read_agent(path) for path in sorted(WEIGHTS.glob(f"*/{algorithm}-0.npz"))}


def _trained_on_record(agent: Agent) -> bool:
    return bool(agent.metadata["scenario"]["driver"]["kind"] == "record")


def _files(algorithm: str, scenario: Scenario) -> dict[int, Path]:
    """The files, by seed, of the compatible agents whose training is closest to `scenario`."""
    is_record = Extras(scenario.driver).is_record  # which breaks a tie
    distances = {
        folder: (len(agent._changes(scenario)), _trained_on_record(agent) != is_record)
        for folder, agent in _seed_zero_agents(algorithm).items()
        if not agent._mismatch(scenario)
    }
    if not distances:
        return {}
    nearest = min(distances, key=distances.__getitem__)
    files = nearest.glob(f"{algorithm}-*.npz")
    return {int(path.stem.rpartition("-")[2]): path for path in files}
