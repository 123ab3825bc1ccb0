"""What makes two studies the same: scenarios, episodes and policies in plain, stable values."""

import dataclasses
import hashlib
import types
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import PurePath
from typing import Any

import numpy as np

from wind_storage_env.model.scenario import Scenario
from wind_storage_env.scenarios.files import is_storable, to_dict

MAX_DEPTH = 12


def describe(scenario: Scenario) -> dict[str, Any]:
    """The whole scenario, with a hash of what settings do not show: data, or a user's driver."""
    driver: Any = scenario.driver
    if hasattr(driver, "fingerprint"):
        return {**to_dict(scenario), "fingerprint": driver.fingerprint(scenario)}
    if not is_storable(scenario):
        return {**to_dict(scenario), "fingerprint": fingerprint([driver, scenario.sample(0)])}
    return to_dict(scenario)


def fingerprint(value: Any) -> str:
    """A hash of an object's state and code that is the same in every process.

    A hash of its pickle would not be: torch, for one, writes memory addresses there.
    """
    digest = hashlib.sha256()
    for piece in _pieces(value, ()):
        digest.update(piece if isinstance(piece, bytes) else repr(piece).encode())
    return digest.hexdigest()[:16]


def _pieces(value: Any, above: tuple[int, ...]) -> Iterator[Any]:
    if isinstance(value, str | bytes | int | float | np.generic | PurePath | None):
        yield value
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield from (value.shape, value.tobytes())
    elif id(value) not in above and len(above) < MAX_DEPTH:
        yield type(value).__qualname__
        for part in _parts(value):
            yield from _pieces(part, (*above, id(value)))


def _parts(value: Any) -> list[Any]:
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
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return [value.__code__, value.__defaults__, cells]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, np.random.Generator):
        return [value.bit_generator.state]
    if hasattr(type(value), "state_dict"):  # a torch module
        return [value.state_dict()]
    if hasattr(type(value), "detach") and hasattr(type(value), "cpu"):  # a torch tensor
        return [value.detach().cpu().numpy()]
    if hasattr(type(value), "to_numpy"):
        return [value.to_numpy()]
    code = getattr(getattr(type(value), "predict", None), "__code__", None)
    if dataclasses.is_dataclass(value):
        return [
            code,
            *(getattr(value, f.name, None) for f in dataclasses.fields(value) if f.compare),
        ]
    return [code, getattr(value, "__dict__", None)]
