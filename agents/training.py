"""`train`: it checks its arguments and the output folder before it imports torch."""

import json
import shlex
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from agents.agent import Agent, as_json, read_agent
from agents.hyperparameters import RUN_FORMAT, settings_for
from agents.loading import AGENT_FILE, RUN_FILE
from wind_storage_env import __version__
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import ScenarioLike, load_scenario, scenario_flags, to_dict
from wind_storage_env.support.checks import check_format, whole
from wind_storage_env.support.folders import write_atomically

EXTRA = ("torch", "stable_baselines3", "tensorboard")
REMEDY = "Choose another folder, or delete this one."


def train(
    algorithm: str,
    scenario: ScenarioLike = "pjm-blocks",
    *,
    steps: int | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    progress: bool = False,
    **settings: Any,
) -> Agent:
    """Train `ppo`, `sac` or `pathwise`. Historical data are replaced by a model fitted to them.

    This run is far too short to learn much. Leave out the settings to use the tuned ones.

    >>> import agents
    >>> short = {"steps": 2048, "num_envs": 8, "evaluations": 2, "evaluation_episodes": 2}
    >>> agent = agents.train("ppo", "pjm-blocks", **short)
    >>> [int(steps) for steps in agent.curve["steps"]]  # when it was validated
    [0, 1024, 2048]

    :param algorithm: one of `ALGORITHMS`
    :param scenario: a scenario, its name or its file
    :param steps: env steps to learn from; the default is tuned for the scenario
    :param seed: of the first weights, the episodes and the exploration
    :param out: a folder for the agent, its learning curve, checkpoints and TensorBoard logs. The
        same call resumes a run that was interrupted there, and loads one that has finished.
    :param progress: show a progress bar on standard error
    :param settings: overrides of the tuned settings, which docs/training.md lists
    :return: the agent with its last weights
    :raises ValueError: for a bad setting, a folder that holds another run, or `pathwise` under a
        rule that the PyTorch simulator does not handle
    """
    source = scenario
    scenario = load_scenario(source)
    given = settings if steps is None else {"steps": steps, **settings}
    folder = None if out is None else Path(out)
    found = _stored_run(folder) if folder else None
    run_format = found["format"] if found else RUN_FORMAT
    run = {
        "algorithm": algorithm,
        "seed": whole("seed", seed, 0, 2**32 - 1),
        "settings": settings_for(algorithm, scenario, given, run_format),
        "scenario": as_json(to_dict(scenario)),
    }
    if folder and found:
        _check_same_run(folder, found, run)
        if (folder / AGENT_FILE).is_file():
            return read_agent(folder / AGENT_FILE)
    if not all(find_spec(module) for module in EXTRA):
        raise ImportError("Training needs the rl extra: pip install 'wind-storage-env[rl]'")
    # Only here, so that loading and inference need no torch.
    from agents.learning.training_run import TrainingRun

    command = _command(algorithm, source, scenario, seed, given)
    training_run = TrainingRun(
        scenario, {**run, "command": command, "version": __version__}, folder, run_format
    )
    if folder:
        write_atomically(folder / RUN_FILE, json.dumps({"format": run_format, **run}, indent=1))
    return training_run.complete(progress)


def _stored_run(folder: Path) -> dict[str, Any] | None:
    """The contents of the `run.json` in `folder`, or None if there is none."""
    path = folder / RUN_FILE
    if folder.is_file():
        raise ValueError(f"out must be a folder, and {folder} is a file.")
    if not path.exists():
        if (folder / AGENT_FILE).exists():
            raise ValueError(f"{folder} already holds an agent. {REMEDY}")
        return None
    try:
        found = dict(json.loads(path.read_text(encoding="utf-8")))
    except (ValueError, TypeError):
        raise ValueError(f"{path} is damaged, or was not written by `train`. {REMEDY}") from None
    check_format(str(path), found.get("format"), 1 if found.get("format") == 1 else RUN_FORMAT)
    return found


def _check_same_run(folder: Path, found: dict[str, Any], run: dict[str, Any]) -> None:
    """Raise a ValueError unless the run that was `found` in `folder` equals `run`."""
    for key, value in run.items():
        if found.get(key) != value:
            difference = _difference(key, found.get(key), value)
            raise ValueError(f"{folder} holds a different run: its {difference}. {REMEDY}")


def _difference(key: str, old: Any, new: Any) -> str:
    """Describe how a run's `key` differs. For a table, name the first setting that differs."""
    if isinstance(old, dict) and isinstance(new, dict):
        key = next(name for name in {**new, **old} if old.get(name) != new.get(name))
        old = old.get(key)
        new = new.get(key)
    return f"{key} differs" if isinstance(new, dict) else f"{key} differs ({old}, not {new})"


def _command(
    algorithm: str, source: ScenarioLike, scenario: Scenario, seed: int, given: dict[str, Any]
) -> str:
    """The shell command that repeats a run, or the Python call if no command can express it."""
    flags = scenario_flags(scenario, source if isinstance(source, str | Path) else None)
    if flags is None or given.keys() - {"steps"}:
        options = "".join(f", {name}={value}" for name, value in given.items())
        return f'agents.train("{algorithm}", scenario, seed={seed}{options})'
    steps = ["--steps", str(given["steps"])] if given else []
    return shlex.join(["wind-storage", "train", algorithm, *flags, "--seed", str(seed), *steps])
