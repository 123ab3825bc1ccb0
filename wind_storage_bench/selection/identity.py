"""What makes two studies the same: scenarios, episodes and policies in plain, stable values."""

import dataclasses
import hashlib
import sys
import sysconfig
import types
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from pathlib import Path, PurePath
from typing import Any

import numpy as np

import baselines
import wind_storage_env
from wind_storage_env.env import WindStorageEnv
from wind_storage_env.model.driver import Extras
from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable, to_dict
from wind_storage_env.vector import WindStorageVectorEnv

MAX_DEPTH = 12
PACKAGES = ("wind_storage_env", "baselines", "agents", "wind_storage_bench")
LIBRARIES = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
Plain = str | bytes | int | float | np.generic | PurePath | None


def describe(scenario: Scenario) -> dict[str, Any]:
    """The whole scenario, with a hash of what settings do not show: data, or a user's driver.

    :param scenario: any scenario
    :return: plain values
    """
    driver = scenario.driver
    if (of_data := Extras(driver).fingerprint(scenario)) is not None:
        return {**to_dict(scenario), "fingerprint": of_data}
    if not is_storable(scenario):
        return {**to_dict(scenario), "fingerprint": fingerprint([driver, scenario.sample(0)])}
    return to_dict(scenario)


def fingerprint(value: Any) -> str:
    """A hash of an object's own state and its `predict`, which is the same in every process.

    A hash of its pickle would not be: torch, for one, writes memory addresses there.

    :param value: any object
    :return: 16 hexadecimal digits
    """
    return _digest(_walk(value, (), None))


def signature(value: Any) -> str:
    """A `fingerprint` that also covers every method of a user's classes, and the globals they name.

    It can change when the object's behaviour has not, as when a global counts the calls.

    :param value: any object
    :return: 16 hexadecimal digits
    """
    return _digest(_walk(value, (), {}))


def scenarios_in(value: Any) -> list[Scenario]:
    """The scenarios that an object holds or names, as through an env that decodes for it.

    :param value: any object
    :return: each as often as it is met
    """
    return [item for item in _walk(value, (), {}) if isinstance(item, Scenario)]


@cache
def own_signature() -> str:
    """A hash of the code behind a baseline's scores, which may be edited between two releases.

    :return: 16 hexadecimal digits
    """
    folders = [Path(package.__path__[0]) for package in (wind_storage_env, baselines)]
    folders += [Path(__file__).parents[1] / name for name in ("selection", "measuring")]
    return _digest(path.read_bytes() for each in folders for path in sorted(each.rglob("*.py")))


@cache
def is_users(module: str | None) -> bool:
    """Whether a module is a user's own, and not of this project or an installed library.

    :param module: its name
    :return: true for a script, a notebook, or a file beside them
    """
    if module in sys.builtin_module_names or str(module).partition(".")[0] in PACKAGES:
        return False
    file = getattr(sys.modules.get(str(module)), "__file__", None)
    return not (file and any(Path(file).is_relative_to(folder) for folder in LIBRARIES))


def _digest(items: Iterable[Any]) -> str:
    digest = hashlib.sha256()
    for item in items:
        if isinstance(item, bytes):
            digest.update(item)
        elif isinstance(item, Plain):
            digest.update(repr(item).encode())
        elif _is_numeric(item):
            digest.update(repr(item.shape).encode() + item.tobytes())
        else:
            digest.update(repr(type(item).__qualname__).encode())
    return digest.hexdigest()[:16]


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype != object


def _walk(value: Any, above: tuple[int, ...], met: dict[int, Any] | None) -> Iterator[Any]:
    """`value`, and then all that it is made of.

    :param above: the ids of the objects that hold it, so that a circle ends
    :param met: None to leave code's surroundings out, or else the objects that were entered
    """
    if isinstance(value, Plain) or _is_numeric(value):
        yield value
        return
    if id(value) in above or len(above) >= MAX_DEPTH or (met and id(value) in met):
        return
    yield value
    parts = _parts(value)
    if met is not None:
        met[id(value)] = value  # held, so that no later object takes its id
        parts += _surroundings(value)
    for part in parts:
        yield from _walk(part, (*above, id(value)), met)


def _parts(value: Any) -> list[Any]:
    """What an object itself holds."""
    kind = type(value)
    if isinstance(value, WindStorageEnv | WindStorageVectorEnv):
        return [value.scenario]  # the rest is buffers, and whichever episode was simulated last
    if isinstance(value, Scenario):
        return [to_dict(value)]
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, list | tuple | np.ndarray):
        return list(value)
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, type | types.ModuleType):
        return [value.__name__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.FunctionType):
        cells = []
        for cell in value.__closure__ or ():
            with suppress(ValueError):  # a variable that has no value yet
                cells.append(cell.cell_contents)
        return [value.__code__, value.__defaults__, cells]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, np.random.Generator):
        return [value.bit_generator.state]
    if _is_torch(value, "Module"):
        return [value.state_dict()]
    if _is_torch(value, "Tensor"):
        return [value.detach().cpu().numpy()]
    if hasattr(kind, "to_numpy"):
        return [value.to_numpy()]
    code = getattr(getattr(kind, "predict", None), "__code__", None)
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if field.compare]
        return [code, *(getattr(value, name, None) for name in names)]
    return [code, getattr(value, "__dict__", None)]


def _is_torch(value: Any, name: str) -> bool:
    """Whether `value` is of torch's class `name`, without importing torch."""
    bases = type(value).__mro__
    return any(base.__name__ == name and base.__module__.startswith("torch") for base in bases)


def _surroundings(value: Any) -> list[Any]:
    """What else a user's code can reach: a class's members, and the globals that it names."""
    if isinstance(value, types.FunctionType):
        if not is_users(value.__module__):
            return []
        names = _names(value.__code__)
        found = [value.__globals__[name] for name in names if name in value.__globals__]
        # Of a module that the user wrote, the code may name any member: `config.weights`.
        modules = [m for m in found if isinstance(m, types.ModuleType) and is_users(m.__name__)]
        members = [vars(m)[name] for m in modules for name in names if name in vars(m)]
        return [value.__kwdefaults__, *found, *members]
    if isinstance(value, type):
        own = [base for base in value.__mro__ if is_users(base.__module__)]
        # Python keeps caches of its own under names with two underscores.
        return [
            member
            for base in own
            for name, member in vars(base).items()
            if callable(member) or not name.startswith("__")
        ]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if _is_torch(value, "Module"):
        settings = {name: part for name, part in vars(value).items() if not name.startswith("_")}
        settings.pop("optimizer", None)
        return [type(value), settings, *value.children()]
    return [type(value)] if is_users(type(value).__module__) else []


def _names(code: types.CodeType) -> list[str]:
    """The globals and attributes that code names, in its inner functions too."""
    inner = [each for each in code.co_consts if isinstance(each, types.CodeType)]
    return [*code.co_names, *(name for each in inner for name in _names(each))]
