"""What a user may list as a policy, and the label that each has in the results."""

import hashlib
import inspect
import re
import sys
import types
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Union

import cloudpickle
import gymnasium as gym

from wind_storage_bench.running.tasks import reason
from wind_storage_bench.selection.identity import is_users
from wind_storage_env.simulation.rollout import Predictor
from wind_storage_env.support.checks import unknown

REFERENCE = "(no battery)"
CEILING = "(clairvoyant)"

FORM = re.compile(r"(?P<file>.+\.py)(:(?P<name>[^:/\\]*))?")


def seed_labels(label: str, count: int) -> list[str]:
    """The labels of an agent's training seeds, in the tables of a result.

    :param label: the agent's own, which stands for their mean
    :param count: how many there are
    :return: such as `mine[0]` and `mine[1]`
    """
    return [f"{label}[{index}]" for index in range(count)]


@dataclass(frozen=True)
class FromFile:
    """An entry that was loaded from a file.

    :param text: `FILE.py:NAME`, as it was typed
    :param content: what the name stands for
    """

    text: str
    content: Any = field(compare=False)

    def __str__(self) -> str:
        return self.text


def from_file(text: str) -> FromFile | None:
    """Run a file, and take one of its names.

    :param text: an entry as it was typed
    :return: None if that is not of the form `FILE.py:NAME`
    """
    found = FORM.fullmatch(text)
    if found is None:
        return None
    path = Path(found["file"]).expanduser()
    if not found["name"]:
        raise ValueError(f"Say which name in {path} is the policy, as {path}:NAME.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no Python file {path}, for the policy {text}.")
    names = vars(_run(path.resolve()))
    if found["name"] not in names:
        public = [name for name in names if not name.startswith("_")]
        raise unknown(f"name in {path}:", found["name"], public)
    return FromFile(text, names[found["name"]])


def _run(path: Path) -> types.ModuleType:
    """Run a file as a module, whose code then travels to workers that cannot import it."""
    # The name is of the content alone, so that a study can move to another folder.
    source = path.read_bytes()
    module = types.ModuleType(f"policy_file_{hashlib.sha256(source).hexdigest()[:12]}")
    module.__file__ = str(path)
    known = set(sys.modules) - {module.__name__}
    sys.modules[module.__name__] = module
    sys.path.insert(0, str(path.parent))  # as for a script, which may import its neighbours
    try:
        with redirect_stdout(sys.stderr):  # standard output is for the result
            exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(
            f"{path} failed as it was loaded ({reason(error)}). Put what only a script should do "
            'under `if __name__ == "__main__":`.'
        ) from error
    finally:
        sys.path.remove(str(path.parent))
    for name in set(sys.modules) - known:
        file = getattr(sys.modules[name], "__file__", None)
        if file and is_users(name) and Path(file).is_relative_to(path.parent):
            cloudpickle.register_pickle_by_value(sys.modules[name])
    return module


Wrap = Callable[[gym.Env[Any, Any]], Any]
# A sequence is one agent's training seeds.
Entry = Union[str, Path, Predictor, Callable[[Any], Any], "Wrapped", FromFile, Sequence["Entry"]]
Entries = Entry | Iterable[Entry] | Mapping[str, Entry]


@dataclass(frozen=True)
class Wrapped:
    """A policy that runs through its own Gymnasium wrappers, as it was trained.

    ::

        def wrap(env):
            return gym.wrappers.FrameStackObservation(env, 4)

        bench.benchmark("pjm-blocks", [bench.Wrapped(model, wrap)])

    The score is the env's own profit, whatever the wrappers make of the reward.

    :param policy: an object with `predict`, a function from an observation to an action, the path
        of a model, or a list of these for several training seeds
    :param wrap: takes the env and returns it wrapped, or as a Stable-Baselines3 `VecEnv` of that
        one env. It is called anew for each episode.
    """

    policy: Entry
    wrap: Wrap

    def __post_init__(self) -> None:
        if not callable(self.wrap):
            raise ValueError(
                "Wrapped needs a function that wraps an env, such as "
                f"lambda env: FrameStackObservation(env, 4), got {self.wrap!r}."
            )


def labelled(policies: Entries) -> dict[str, Entry]:
    """Give each policy its label, and load those that are named as `FILE.py:NAME`.

    :param policies: one entry, several, or a dict of label to entry
    :return: the entries by their labels
    """
    entries: dict[str, Any] = {}
    if isinstance(policies, Mapping):
        entries = {str(label): entry for label, entry in policies.items()}
    else:
        single = isinstance(policies, str) or callable(policies)
        listed: Any = policies if isinstance(policies, Iterable) and not single else [policies]
        for entry in listed:
            name = name_of(entry)
            if is_named(entry) and entries.get(name) == entry:
                raise ValueError(f"The policy {name!r} is listed twice: keep one.")
            label = name
            count = 1
            while label in entries:
                count += 1
                label = f"{name}-{count}"
            entries[label] = entry
    if not entries:
        raise ValueError("The list of policies is empty: name one, or leave the list out.")
    return {label: loaded(entry) for label, entry in entries.items()}


def loaded(entry: Entry) -> Entry:
    """Run the file that an entry names as `FILE.py:NAME`, so that a study does so only once.

    :param entry: of any kind
    :return: a `FromFile` for such a name, and otherwise the entry itself
    """
    return (isinstance(entry, str | Path) and from_file(str(entry))) or entry


def is_named(entry: Entry) -> bool:
    """Whether a command line can name an entry.

    :param entry: of any kind
    :return: true if `str(entry)` does
    """
    return isinstance(entry, str | Path | FromFile)


def name_of(entry: Entry) -> str:
    """What to call an entry that was given no label.

    :param entry: of any kind
    :return: its text, its `name`, or the name of its function or its class
    """
    if is_named(entry):
        return str(entry)
    if isinstance(entry, Wrapped):
        return name_of(entry.policy)
    if isinstance(entry, list | tuple) and entry:
        return name_of(entry[0])
    if inspect.isroutine(entry):
        return entry.__name__.strip("<>")
    name = getattr(entry, "name", None)
    return name if isinstance(name, str) and name else type(entry).__name__


def training_seeds(entry: Entry) -> list[Entry]:
    """The policies that make up an entry's row.

    :param entry: of any kind
    :return: one for each training seed of a list, and otherwise just one
    """
    if isinstance(entry, FromFile):
        return training_seeds(entry.content)
    if isinstance(entry, Wrapped):
        return [Wrapped(each, entry.wrap) for each in training_seeds(loaded(entry.policy))]
    if not isinstance(entry, list | tuple):
        return [entry]
    if not entry:
        raise ValueError("A list of an agent's training seeds is empty: give one or more.")
    return [seed for each in entry for seed in training_seeds(loaded(each))]
