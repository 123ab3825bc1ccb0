"""Stable-Baselines3 models on disk: a .zip of `model.save`, and the run folders of RL Zoo.

These files hold pickles, so loading one runs whatever code it has.
"""

import inspect
import pickle
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import gymnasium as gym

from wind_storage_bench.running.tasks import reason
from wind_storage_bench.selection.sb3_models import BYSTANDERS, SB3Model
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import load_scenario

STATISTICS = "vecnormalize.pkl"
CONFIG = "config.yml"
# These serve training alone, and may be pickled from a package that is not installed here.
SCHEDULES = "learning_rate", "lr_schedule", "clip_range", "clip_range_vf", "exploration_schedule"


def saved_model(path: Path) -> SB3Model | None:
    """Load a model, with all that its folder says of its training.

    RL Zoo keeps `ENV.zip`, `best_model.zip` and checkpoints in a run's folder, and their settings
    and statistics in its subfolder `ENV`.

    :param path: a .zip, a run folder of RL Zoo, or a folder with one .zip and any vecnormalize.pkl
    :return: None if `path` is none of these
    """
    statistics: Path | None
    if path.is_dir():
        run = _zoo_settings(path)
        files = [path / f"{run.name}.zip"] if run else sorted(path.glob("*.zip"))
        if not files or (path / "run.json").exists():  # that marks a run of `agents.train`
            return None
        if len(files) > 1 or not files[0].exists():
            names = ", ".join(sorted(file.name for file in path.glob("*.zip"))) or "none"
            raise ValueError(f"{path} has no one final model: name a .zip in it (it has {names}).")
        file = files[0]
        statistics = (run or path) / STATISTICS
    elif path.suffix.lower() == ".zip":
        file = path
        run = _zoo_settings(path.parent)
        # Only RL Zoo's layout shows that statistics nearby are this model's own.
        statistics = run / STATISTICS if run else None
    else:
        return None
    model = _read_zip(file)
    # A checkpoint may have the statistics of its own moment.
    own = file.with_name(file.stem.replace("rl_model_", "rl_model_vecnormalize_") + ".pkl")
    if file.stem.startswith("rl_model_") and own.exists():
        statistics = own
    if statistics and statistics.exists():
        model.vector_steps.append(_read_statistics(statistics))
    if run and (run / CONFIG).exists():
        _read_zoo_run(run, model)
    return model


def _zoo_settings(folder: Path) -> Path | None:
    """The subfolder with a run's settings, if `folder` is a run of RL Zoo."""
    found = {file.parent for name in (CONFIG, STATISTICS) for file in folder.glob(f"*/{name}")}
    return next((each for each in sorted(found) if each.name in gym.registry), None)


def _read_zip(path: Path) -> SB3Model:
    """The network in a file of `model.save`, whichever algorithm trained it."""
    try:
        from stable_baselines3.common.save_util import load_from_zip_file
    except ImportError:
        raise ImportError(
            f'{path} needs the rl extra to load: pip install "wind-storage-env[rl]"'
        ) from None
    try:
        saved: Any = load_from_zip_file(path, custom_objects=dict.fromkeys(SCHEDULES), device="cpu")
        data, weights, _ = saved
        kind = data["policy_class"]
        options = dict(data["policy_kwargs"])
        parameters = inspect.signature(kind).parameters
        if "use_sde" in parameters:
            options["use_sde"] = data["use_sde"]
        if "lr_schedule" in parameters:
            options["lr_schedule"] = _no_learning
        network = kind(data["observation_space"], data["action_space"], **options)
        network.load_state_dict(weights["policy"])
    except ImportError as error:
        raise ImportError(f"{path} needs a package that is not installed ({error}).") from None
    except Exception as error:
        raise ValueError(
            f"{path} is not a model that Stable-Baselines3 saved, or is damaged ({error})."
        ) from None
    return SB3Model(network, data)


def _no_learning(progress: float) -> float:
    return 0.0


def _read_statistics(path: Path) -> Any:
    from stable_baselines3.common.vec_env import VecNormalize

    try:
        scaling = pickle.loads(path.read_bytes())
    except Exception as error:
        raise ValueError(f"{path} is damaged ({reason(error)}).") from None
    if not isinstance(scaling, VecNormalize):
        raise ValueError(f"{path} is not a file of VecNormalize.save.")
    # Without these, which a copy drops, VecNormalize cannot be copied again.
    vars(scaling).update(class_attributes={}, returns=None)
    return scaling


def _read_zoo_run(run: Path, model: SB3Model) -> None:
    """Fill in a run's wrappers, which RL Zoo applies in this order, and its scenario."""
    config = _read_yaml(run / CONFIG)
    wrappers = _wrappers(config.get("env_wrapper"), run)
    vector_wrappers = _wrappers(config.get("vec_env_wrapper"), run)
    model.wrappers = _telling(wrappers + vector_wrappers)
    # Vector wrappers of a user's own are not rebuilt, so the user must then give them all.
    if wrappers and not _telling(vector_wrappers):
        model.wrap = partial(_wrap, wrappers)
    if config.get("normalize") and not model.vector_steps:
        raise ValueError(f"This run was trained with normalize, but {run / STATISTICS} is missing.")
    if config.get("frame_stack"):
        model.vector_steps.append(int(config["frame_stack"]))
    arguments = _read_yaml(run / "args.yml") if (run / "args.yml").exists() else {}
    model.home = _home(run.name, arguments.get("env_kwargs") or config.get("env_kwargs") or {})


def _read_yaml(path: Path) -> dict[str, Any]:
    import yaml

    try:
        # RL Zoo writes Python objects here, and the model beside it is a pickle in any case.
        return dict(yaml.unsafe_load(path.read_bytes()))
    except Exception as error:
        raise ValueError(f"{path} cannot be read as RL Zoo's ({reason(error)}).") from None


def _wrappers(listed: Any, run: Path) -> list[tuple[Any, dict[str, Any]]]:
    """Each class and its arguments, from a name, a {name: arguments}, or a list of these."""
    found = []
    for each in listed if isinstance(listed, list) else filter(None, [listed]):
        kind, options = next(iter(each.items())) if isinstance(each, dict) else (each, {})
        if isinstance(kind, str):
            module, _, name = kind.rpartition(".")
            try:
                kind = getattr(import_module(module), name)
            except (ImportError, AttributeError, ValueError) as error:
                raise ValueError(
                    f"{run / CONFIG} names the wrapper {kind}, which cannot be imported "
                    f"({reason(error)}): install it, or put its folder on PYTHONPATH."
                ) from None
        found.append((kind, dict(options or {})))
    return found


def _telling(wrappers: list[tuple[Any, dict[str, Any]]]) -> list[str]:
    """The names of the classes among these that change what a policy sees or does."""
    names = [kind.__name__ for kind, _ in wrappers if isinstance(kind, type)]
    return [name for name in names if name not in BYSTANDERS]


def _wrap(wrappers: list[tuple[Any, dict[str, Any]]], env: Any) -> Any:
    for kind, options in wrappers:
        env = kind(env, **options)
    return env


def _home(env_id: str, arguments: dict[str, Any]) -> Scenario | None:
    """The scenario of a run, unless its files are no longer at hand."""
    settings = {**gym.spec(env_id).kwargs, **arguments}
    settings.pop("render_mode", None)
    try:
        home = load_scenario(**settings)
        _ = home.statistics
    except (ValueError, TypeError, OSError):
        return None
    return home
