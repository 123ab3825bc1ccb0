"""What a user may list as a policy, and the label that each has in the results."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Union

import gymnasium as gym

from wind_storage_bench.scoring.python_files import FromFile, from_file
from wind_storage_env.simulation.playing import Predictor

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
